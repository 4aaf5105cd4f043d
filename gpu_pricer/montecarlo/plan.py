"""Everything that a backend needs to simulate a book, worked out once before the first path."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_pricer import limits
from gpu_pricer.arrays import Floats, Integers
from gpu_pricer.claims import Claims
from gpu_pricer.errors import InputError
from gpu_pricer.models.base import Model, Simulation
from gpu_pricer.montecarlo.settlement import SettlementTables, compile_settlement, observe
from gpu_pricer.products.contract import Contract, Payoff

WITNESSES = 4


@dataclass(frozen=True)
class Program:
    """The two stages that a backend runs: the model's zeros, then the rows made of them."""

    simulation: Simulation
    zeros: int
    settlement: SettlementTables

    @property
    def work(self) -> float:
        return self.simulation.work + self.settlement.work


def compile_program(
    model: Model, claims: Claims, claim_rows: Integers, rows: int, steps_per_year: int | None
) -> Program:
    observed = observe(claims, model.deflates_by_bank_account)
    if (dates := len(observed.zeros.events()[0])) > limits.EVENT_DATES:
        raise InputError(
            f"they observe {dates:,} dates and the limit is {limits.EVENT_DATES:,}; split the book", "trades"
        )
    settlement = compile_settlement(claims, claim_rows, rows, observed, model.curve)
    return Program(model.simulation(observed.zeros, steps_per_year), len(observed.zeros), settlement)


@dataclass(frozen=True)
class ArrayPayoff:
    function: Payoff
    inputs: slice
    outputs: list[int]


@dataclass(frozen=True)
class Plan:
    """The rows are: the trades, their total, the witnesses, the cash flows if asked for, and the payoffs' inputs."""

    program: Program
    trades: int
    witness_maturities: Floats
    """A witness is a zero of the book; its known mean tests the paths."""
    cash_flows: slice
    payoffs: list[ArrayPayoff]

    @property
    def witnesses(self) -> slice:
        return slice(self.trades + 1, self.cash_flows.start)

    @property
    def estimated_rows(self) -> int:
        return int(self.cash_flows.stop)


def make_plan(contracts: Sequence[Contract], model: Model, steps_per_year: int | None, by_cash_flow: bool) -> Plan:
    legs = [(trade, flows) for trade, contract in enumerate(contracts) for flows in contract.flows]
    witnesses = _witnesses(Claims.joined([flows.claims for _, flows in legs]))
    first_flow = flow_row = len(contracts) + 1 + len(witnesses)
    last_flow = input_row = first_flow + by_cash_flow * sum(len(flows.payments) for _, flows in legs)

    parts, payoffs = [(witnesses, np.arange(len(contracts) + 1, first_flow))], []
    for trade, flows in legs:
        count = len(flows.claims)
        if flows.payoff:
            parts.append((flows.claims, input_row + np.arange(count)))
            outputs = [trade, flow_row] if by_cash_flow else [trade]
            payoffs.append(ArrayPayoff(flows.payoff, slice(input_row, input_row + count), outputs))
            input_row += count
        else:
            parts.append((flows.claims, np.full(count, trade)))
            if by_cash_flow:
                parts.append((flows.claims, flow_row + np.arange(count)))
        flow_row += len(flows.payments)

    claims, claim_rows = Claims.joined([part for part, _ in parts]), np.concatenate([rows for _, rows in parts])
    program = compile_program(model, claims, claim_rows, input_row, steps_per_year)
    return Plan(program, len(contracts), witnesses.maturities, slice(first_flow, last_flow), payoffs)


def _witnesses(claims: Claims) -> Claims:
    """The longest zero observed in each quarter of the book's life."""
    times = np.repeat(claims.times, claims.sizes)
    edges = np.linspace(0, times.max(initial=0), WITNESSES + 1)
    candidates = (np.flatnonzero((times > low) & (times <= high)) for low, high in itertools.pairwise(edges))
    chosen = [terms[np.argmax(claims.maturities[terms] + times[terms])] for terms in candidates if len(terms)]
    return Claims.of(times[chosen], [(claims.maturities[chosen], np.ones(len(chosen)))])
