"""Greeks, shocks and the time-step bias, for any method that can reprice a book."""

from functools import cached_property
from typing import Any

import numpy as np

from gpu_pricer import limits
from gpu_pricer.arrays import Floats
from gpu_pricer.book import Book
from gpu_pricer.errors import InputError, dotted
from gpu_pricer.inputs import Input, moved, value_at, within
from gpu_pricer.montecarlo.diagnostics import require_finite
from gpu_pricer.programs.moments import Estimates
from gpu_pricer.request import PriceRequest, Shock
from gpu_pricer.response import Figure, Greeks, Sensitivity, ShockResult
from gpu_pricer.risk.repricers import Repricer
from gpu_pricer.terms import BASIS_POINT
from gpu_pricer.valuation import Valuation
from gpu_pricer.watch import Progress

# Tables are smooth in the inputs, so their bump need only stand clear of rounding.
TABLE_BUMP = 1e-7
# Enough paths must cross a jump in the payoff: rates move by this much, and volatilities by this share of themselves.
JUMP_BUMP, JUMP_SHARE = 3 * BASIS_POINT, 0.03
GAMMA_BUMP = 10 * BASIS_POINT
# Each bump resolves the book again: this many trades, and twice limits.CASH_FLOWS, in all.
MOST_RESOLVED_TRADES = 250_000
ADJOINT_RUNS = 4
Moves = list[tuple[Input, float]]


class Risk:
    """Made before any pricing, so that a request for too much is refused before the work starts."""

    def __init__(self, book: Book) -> None:
        self.book, request = book, book.request
        self.wanted = set(request.greeks)
        asked = bool(self.wanted or request.shocks)
        self.rates, self.volatilities = (
            (self._rate_inputs(), within(request.model.volatility_inputs(), "model")) if asked else ([], [])
        )
        self.sloped = self.rates * bool(self.wanted & {"delta", "dv01"}) + self.volatilities * ("vega" in self.wanted)
        others = 2 * (len(self.rates) + 1) * ("gamma" in self.wanted) + len(request.shocks)
        bumps, flows = len(self.sloped) + others, sum(contract.cash_flow_count for contract in book.contracts) * asked
        if (
            bumps > limits.RISK_INPUTS
            or bumps * len(request.trades) > MOST_RESOLVED_TRADES
            or bumps * flows > 2 * limits.CASH_FLOWS
        ):
            raise InputError(f"{bumps:,} bumps are too many for this book; ask for fewer, or split the book", "greeks")
        has_payoff = any(flows.payoff for contract in book.contracts for flows in contract.flows)
        self.has_jumps = any(flows.has_jumps for contract in book.contracts for flows in contract.flows)
        by_adjoint = book.model.for_adjoints() and not has_payoff and getattr(request.method, "backend", "") != "numpy"
        self.runs = others + bool(others) + (ADJOINT_RUNS * bool(self.sloped) if by_adjoint else 2 * len(self.sloped))
        self.shocks = [self._moves(shock, place) for place, shock in enumerate(request.shocks)]

    def _rate_inputs(self) -> list[Input]:
        market, clock = self.book.request.market, self.book.market.clock
        inputs = within(self.book.request.model.rate_inputs(), "model")
        if not inputs and market.curve:
            inputs = within(market.curve.inputs(clock), "market", "curve")
        for name, curve in market.forward_curves.items():
            inputs += within(curve.inputs(clock), "market", "forward_curves", name)
        return within(self.book.request.model.spot_inputs(), "model") + inputs

    def _moves(self, shock: Shock, place: int) -> Moves:
        moves: Moves = []
        for field, inputs in (("curve", self.rates), ("volatility", self.volatilities)):
            given = getattr(shock, field)
            sizes = given if isinstance(given, list) else [size for _, size in self._parallel(inputs, given)]
            if len(sizes) != len(inputs):
                raise InputError(
                    f"there are {len(sizes)} moves for {len(inputs)} inputs; give one each", "shocks", place, field
                )
            for each, size in zip(inputs, sizes, strict=True):
                if not self._may_move(each, size):
                    raise InputError(
                        f"this takes {dotted(each.location)} below zero; make it smaller", "shocks", place, field
                    )
                moves += [(each, size)] * bool(size)
        return moves

    def _parallel(self, inputs: list[Input], size: float) -> Moves:
        return [(each, each.parallel_move(value_at(self.book.request, each.location), size)) for each in inputs]

    def _may_move(self, each: Input, size: float) -> bool:
        return each.is_signed or value_at(self.book.request, each.location) + size >= 0

    @cached_property
    def _pinned(self) -> PriceRequest:
        request = self.book.request
        trades = [trade.pinned(contract) for trade, contract in zip(request.trades, self.book.contracts, strict=True)]
        return request.model_copy(update={"trades": trades, "cash_flows": False})

    def _moved(self, moves: Moves, *blamed: str | int) -> Book:
        request = self._pinned
        for each, size in moves:
            request = moved(request, each.location, size)
        # Contracts depend on the curves alone, and an equilibrium model's curve on all of it.
        keeps_curves = request.model.needs_curve and all(each.location[0] == "model" for each, _ in moves)
        try:
            return Book(request, self.book.contracts if keeps_curves else None)
        except InputError as error:
            raise InputError(f"the moved market cannot be priced ({error})", *(blamed or ["greeks"])) from None

    def _around(
        self, repricer: Repricer, each: Input | None, size: float, keeps_exercise: bool
    ) -> tuple[list[Floats], bool]:
        """Prices with an input (or for None, the curves) moved down and up by this size.

        Where down is out of bounds, they are moved up twice and once, and the flag is true.
        """

        def moves(times: int) -> Moves:
            return [(each, times * size)] if each else self._parallel(self.rates, times * size)

        at_edge = not all(self._may_move(*move) for move in moves(-1))
        return [
            repricer.prices(self._moved(moves(times)), keeps_exercise) for times in (2 if at_edge else -1, 1)
        ], at_edge

    def _slopes(self, repricer: Repricer, progress: Progress | None) -> Floats:
        if repricer.has_adjoints():
            bumps = [(self._moved([(each, TABLE_BUMP * each.unit)]), TABLE_BUMP * each.unit) for each in self.sloped]
            return repricer.adjoint_slopes(bumps, self.book.request.greeks_by_trade)
        slopes = []
        for each in self.sloped:
            size = repricer.slope_bump * each.unit
            if self.has_jumps:
                relative = 0.0 if each in self.rates else JUMP_SHARE * abs(value_at(self.book.request, each.location))
                size = max(JUMP_BUMP * each.unit * (each in self.rates), relative, size)
            (other, up), at_edge = self._around(repricer, each, size, keeps_exercise=True)
            change = 4 * up - other - 3 * repricer.prices(self.book, keeps_exercise=False) if at_edge else up - other
            slopes.append(change / (2 * size))
            if progress:
                progress(len(slopes), len(self.sloped))
        return np.array(slopes)

    def _curvatures(self, repricer: Repricer, base: Floats) -> Floats:
        """For each rate, and last for a parallel move."""
        found = []
        for each in [*self.rates, None]:
            size = GAMMA_BUMP * (each.unit if each else 1)
            (other, up), at_edge = self._around(repricer, each, size, keeps_exercise=False)
            found.append((other - 2 * up + base if at_edge else other - 2 * base + up) / size**2)
        return np.array(found)

    def add_to(self, valuation: Valuation, repricer: Repricer, progress: Progress | None) -> None:
        if (bias := repricer.step_bias()) is not None:
            found = _estimates(bias)
            for place, (value, error) in enumerate(zip(found.mean, found.standard_error, strict=True)):
                valuation.add_details(place, time_step_bias=Figure(value=value, standard_error=error))
        base = (
            repricer.prices(self.book, keeps_exercise=False) if self.shocks or "gamma" in self.wanted else np.zeros(0)
        )
        if self.wanted:
            self._add_greeks(valuation, repricer, base, progress)
        if self.shocks:
            books = (self._moved(moves, "shocks", place) for place, moves in enumerate(self.shocks))
            changes = _estimates(np.array([repricer.prices(book, keeps_exercise=False) - base for book in books]))
            names = [
                f"shock-{n}" if shock.id is None else shock.id for n, shock in enumerate(self.book.request.shocks, 1)
            ]
            for place, price in enumerate(valuation.prices):
                each = zip(names, changes.mean[:, place], changes.standard_error[:, place], strict=True)
                listed = [
                    ShockResult(id=name, price=price + change, change=change, standard_error=error)
                    for name, change, error in each
                ]
                valuation.add_details(place, shocks=listed)

    def _add_greeks(self, valuation: Valuation, repricer: Repricer, base: Floats, progress: Progress | None) -> None:
        tables: dict[str, tuple[list[Input], Estimates]] = {}
        if self.sloped:
            slopes = self._slopes(repricer, progress)
            if self.wanted & {"delta", "dv01"}:
                tables["delta"] = self.rates, _with_total(self.rates, slopes[: len(self.rates)])
            if "vega" in self.wanted:
                tables["vega"] = self.volatilities, _with_total(self.volatilities, slopes[-len(self.volatilities) :])
        if "gamma" in self.wanted:
            tables["gamma"] = self.rates, _estimates(self._curvatures(repricer, base))

        total = len(self.book.contracts)
        for place in range(0 if self.book.request.greeks_by_trade else total, total + 1):
            greeks: dict[str, Any] = {name: _sensitivity(*table, place - total - 1) for name, table in tables.items()}
            if "dv01" in self.wanted:
                delta = greeks["delta"]
                greeks["dv01"] = Figure(
                    value=BASIS_POINT * delta.total, standard_error=BASIS_POINT * delta.total_standard_error
                )
            valuation.add_details(place, greeks=Greeks(**{name: greeks[name] for name in self.wanted}))


def _estimates(groups: Floats) -> Estimates:
    require_finite(groups, groups**2)
    return Estimates.from_groups(groups)


def _with_total(inputs: list[Input], slopes: Floats) -> Estimates:
    return _estimates(np.concatenate([slopes, np.tensordot([[each.parallel for each in inputs]], slopes, 1)]))


def _sensitivity(inputs: list[Input], found: Estimates, place: int) -> Sensitivity:
    (*values, total), (*errors, total_error) = found.mean[:, place].tolist(), found.standard_error[:, place].tolist()
    names = [dotted(each.location) for each in inputs]
    return Sensitivity(
        inputs=names, values=values, standard_errors=errors, total=total, total_standard_error=total_error
    )
