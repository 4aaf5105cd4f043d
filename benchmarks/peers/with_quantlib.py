"""The workloads on QuantLib's path generators, through its Python bindings, with the payoffs in NumPy.

QuantLib is single-threaded. Its bindings have one LMM evolver, a predictor-corrector in the terminal measure.
"""

import numpy as np
import QuantLib as ql
from scipy import sparse

from benchmarks.peers import inputs
from benchmarks.peers.inputs import (
    CAP_RATE,
    CIR_STEP,
    CIR_STEPS,
    CIR_STRIKE,
    GILES_RATE,
    STEP,
    VOLATILITY,
    Peer,
    summary,
)
from benchmarks.workloads import REBONATO, WORKLOADS


def _evolver(forwards: int, steps: int, rate: float, factors: int) -> ql.MarketModelEvolver:
    times = [STEP * (place + 1) for place in range(forwards + 1)]
    long_term = REBONATO["long_term"] if factors > 1 else 0.99
    correlation = ql.ExponentialForwardCorrelation(times, long_term, REBONATO["decay"])
    evolution = ql.EvolutionDescription(times, times[:steps])
    ones = np.ones(forwards)
    model = ql.AbcdVol(
        0, 0, 1, VOLATILITY, list(ones), correlation, evolution, factors, list(rate * ones), list(0 * ones)
    )
    return ql.LogNormalFwdRateIpc(model, ql.MTBrownianGeneratorFactory(1), [forwards] * steps)


def _cap() -> Peer:
    evolver, last_discount = _evolver(39, 39, CAP_RATE, 3), (1 + STEP * CAP_RATE) ** -40

    def path_total() -> float:
        evolver.startNewPath()
        total = 0.0
        for step in range(39):
            evolver.advanceStep()
            state = evolver.currentState()
            if (excess := state.forwardRate(step) - CAP_RATE) > 0:
                total += STEP * excess * state.discountRatio(step + 1, 39)
        return last_discount * total

    return lambda paths: summary(np.array([path_total() for _ in range(paths)]))


def _giles() -> Peer:
    evolver, last_discount = _evolver(79, 40, GILES_RATE, 1), (1 + STEP * GILES_RATE) ** -80

    def last_rates() -> tuple[float, ...]:
        evolver.startNewPath()
        for _ in range(40):
            evolver.advanceStep()
        return evolver.currentState().forwardRates()[39:]

    def run(paths: int) -> tuple[float, float]:
        zeros = np.cumprod(1 / (1 + STEP * np.array([last_rates() for _ in range(paths)])), axis=1)
        last = inputs.GILES_PERIODS - 1
        swaps = 1 - zeros[:, last] - inputs.GILES_STRIKES * STEP * np.cumsum(zeros, axis=1)[:, last]
        return summary(100 * last_discount * np.maximum(swaps, 0).sum(axis=1) / zeros[:, -1])

    return run


def _normals(count: int) -> ql.GaussianRandomSequenceGenerator:
    return ql.GaussianRandomSequenceGenerator(ql.UniformRandomSequenceGenerator(count, ql.UniformRandomGenerator(1)))


def _flat_curve(rate: float) -> ql.YieldTermStructureHandle:
    return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), rate, ql.Actual365Fixed()))


def _book() -> Peer:
    book, model = inputs.hull_white_book(), WORKLOADS["C"]["model"]
    steps = int(book.dates.max())
    process = ql.OrnsteinUhlenbeckProcess(model["mean_reversion"], model["volatility"])
    generator = ql.GaussianPathGenerator(process, STEP * steps, steps, _normals(steps), False)
    terms = sparse.csr_array((book.term_weights, book.term_zeros, book.first_terms))
    floors = np.where(book.optional, 0, -np.inf)[:, None]

    def batch() -> np.ndarray:
        states = np.array([list(generator.next().value()) for _ in range(64)]).T
        integrals = STEP * np.cumsum(states[1:] + states[:-1], axis=0) / 2
        zeros = np.exp(book.intercepts[:, None] - book.slopes[:, None] * states[book.dates] - integrals[book.dates - 1])
        return np.maximum(terms @ zeros, floors).sum(axis=0)

    return lambda paths: summary(np.concatenate([batch() for _ in range(paths // 64)]))


def _cir() -> Peer:
    """The bindings have no CIR process; Heston's variance is one, with the quadratic-exponential step."""
    terms, (*_, bond_scale, bond_slope) = inputs.CIR, inputs.cir_constants()
    parameters = terms["r0"], terms["mean_reversion"], terms["long_term_mean"], terms["volatility"]
    process = ql.HestonProcess(_flat_curve(0), _flat_curve(0), ql.QuoteHandle(ql.SimpleQuote(1)), *parameters, 0.0)
    generator = ql.GaussianMultiPathGenerator(process, ql.TimeGrid(10, CIR_STEPS), _normals(2 * CIR_STEPS), False)

    def run(paths: int) -> tuple[float, float]:
        rates = np.array([list(generator.next().value()[1]) for _ in range(paths)])
        payoffs = np.maximum(bond_scale * np.exp(-bond_slope * rates[:, -1]) - CIR_STRIKE, 0)
        return summary(np.exp(-np.trapezoid(rates, dx=CIR_STEP)) * payoffs)

    return run


def peers() -> dict[str, Peer]:
    return {"A": _cap(), "B": _giles(), "C": _book(), "D": _cir()}
