"""Prices of a book with its inputs moved, as means of groups of paths, [trade, then the total][group].

Every run uses the same draws, so a difference of two has the small error that its groups show. A method without paths
has two equal groups, and so no error.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpu_pricer.arrays import Floats
from gpu_pricer.book import Book
from gpu_pricer.exercise.policies import Policies
from gpu_pricer.models.base import Stepping
from gpu_pricer.montecarlo.adjoint import Piece
from gpu_pricer.montecarlo.engine import Engine
from gpu_pricer.programs.draws import Sampling
from gpu_pricer.programs.moments import group_means
from gpu_pricer.programs.plan import Plan, make_plan
from gpu_pricer.simulated import SimulatedBook
from gpu_pricer.valuation import Valuation


class Repricer(ABC):
    slope_bump: float
    """The move, in rate or volatility, of a central first difference."""

    @abstractmethod
    def prices(self, book: Book, keeps_exercise: bool) -> Floats: ...

    def has_adjoints(self) -> bool:
        return False

    def adjoint_slopes(self, bumps: Sequence[tuple[Book, float]], by_trade: bool) -> Floats:
        """[bump][trade, then the total][group]."""
        raise NotImplementedError

    def step_bias(self) -> Floats | None:
        return None


class ExactRepricer(Repricer):
    slope_bump = 1e-5

    def __init__(self, value: Callable[[Book], Valuation]) -> None:
        self.value = value

    def prices(self, book: Book, keeps_exercise: bool) -> Floats:
        return np.repeat(self.value(book).prices[:, None], 2, axis=1)


class SimulatedRepricer(Repricer):
    slope_bump = 1e-4

    def __init__(self, simulated: SimulatedBook) -> None:
        self.simulated, self.backend = simulated, simulated.backend

    def _sampling(self, plan: Plan | Piece) -> Sampling:
        usual = self.simulated.sampling
        return Sampling.of(plan.program.simulation.noise, usual.seed, usual.antithetic, sobol=usual.is_sobol)

    @cached_property
    def _base(self) -> Engine:
        """Without the controls, and in float64."""
        book = self.simulated.book
        plan = make_plan(book.contracts, book.model, self.simulated.stepping)
        return Engine(plan, self.backend, self._sampling(plan), self.simulated.policies.of())

    def _means(self, engine: Engine) -> Floats:
        tally = engine.tally(range(self.simulated.paths))
        return tally.group_means(engine.sampling.pairs_neighbours)[: engine.plan.trades + 1]

    def prices(self, book: Book, keeps_exercise: bool) -> Floats:
        """Keeping each path's exercise is right to first order. For more, the policies are trained again."""
        simulated, base = self.simulated, self._base
        plan = make_plan(book.contracts, book.model, Stepping(counts=base.plan.program.simulation.step_counts))
        if keeps_exercise:
            return self._means(Engine(plan, self.backend, base.sampling, leader=base))
        policies = simulated.policies
        if book is not simulated.book:
            policies = Policies(book, simulated.method, self.backend, simulated.seed)
            policies.train()
        return self._means(Engine(plan, self.backend, base.sampling, policies.of()))

    def has_adjoints(self) -> bool:
        """Array payoffs have no adjoint, and may jump."""
        return (
            self.backend.is_compiled
            and not self.simulated.plan.payoffs
            and bool(self.simulated.book.model.for_adjoints())
        )

    def adjoint_slopes(self, bumps: Sequence[tuple[Book, float]], by_trade: bool) -> Floats:
        simulated, book = self.simulated, self.simulated.book
        live = [trade for trade, contract in enumerate(book.contracts) if not contract.is_expired]
        alone = [trade for trade in live if by_trade or book.contracts[trade].rights]
        together = sorted(set(live) - set(alone))
        pairs = simulated.sampling.pairs_neighbours
        slopes = np.zeros((len(bumps), len(book.contracts) * by_trade + 1, 32 if pairs else 64))
        for trades in filter(None, [*([trade] for trade in alone), together]):
            policy = next(iter(simulated.policies.of(trades)), None)
            piece = Piece(book, trades, trades[0] if policy else None, simulated.stepping)
            means = group_means(
                piece.sums(self.backend, self._sampling(piece), simulated.paths, policy, bumps), simulated.paths, pairs
            )
            slopes[:, -1] += means
            if by_trade:
                slopes[:, trades[0]] = means
        return slopes

    def step_bias(self) -> Floats | None:
        """Twice the change from halving the steps: all the bias of a first-order scheme, and more of a better one."""
        if not self.simulated.method.estimate_bias:
            return None
        book, base = self.simulated.book, self._base
        coarse = base.plan.program.simulation
        if coarse.step_counts is None or not len(coarse.noise):
            return np.zeros((base.plan.trades + 1, 2))
        plan = make_plan(book.contracts, book.model, Stepping(counts=2 * coarse.step_counts))
        sampling = replace(
            base.sampling, bridge=base.sampling.bridge.refined(coarse.noise, plan.program.simulation.noise)
        )
        return 2 * (self._means(base) - self._means(Engine(plan, self.backend, sampling, leader=base)))
