"""The tree, pde and dynamic_programming methods: from a book to its valuation.

Each leg with optionality has a lattice of its own, so a price does not depend on the rest of the book. The lattices
value zeros by the model's formula, so a leg without optionality needs none.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_pricer import limits
from gpu_pricer.analytic import claim_values
from gpu_pricer.arrays import INSTANT, Floats, Integers
from gpu_pricer.backends.numpy import NumpyBackend
from gpu_pricer.book import Book
from gpu_pricer.errors import InputError, trades_named
from gpu_pricer.exercise.results import opportunities
from gpu_pricer.grids.dynamic_programming import DynamicProgramme
from gpu_pricer.grids.induction import Induction, Ranges, event_times
from gpu_pricer.grids.lattice import Lattice, step_counts, with_times
from gpu_pricer.grids.pde import FiniteDifferences
from gpu_pricer.grids.tree import TrinomialTree
from gpu_pricer.models.diffusion import Diffusion
from gpu_pricer.montecarlo.diagnostics import require_finite
from gpu_pricer.montecarlo.engine import Progress
from gpu_pricer.products.contract import Contract, Flows
from gpu_pricer.request import MeshMethod, Tree
from gpu_pricer.response import Exercise, TreeLevel
from gpu_pricer.valuation import Valuation

# Steps a year, and the fewest before any event, unless the request gives steps_per_year.
USUAL_STEPS = {"tree": (48, 64), "pde": (16, 24), "dynamic_programming": (0, 0)}
# The error's order in the coarse grid's spacing, for the methods that converge smoothly enough to extrapolate.
PDE_ORDER = 2
MOST_TREE_STEPS = 20_000


@dataclass(frozen=True)
class GridPricer:
    book: Book
    method: Tree | MeshMethod

    def _diffusion(self) -> Diffusion:
        """A fresh one for each lattice, as it remembers the steps that it was asked about."""
        diffusion, name = self.book.model.diffusion(), self.book.request.model.type
        if diffusion is None:
            raise InputError(f"{name} has too many states for a grid; use monte_carlo", "method", "type")
        if isinstance(self.method, Tree) and not diffusion.is_gaussian:
            raise InputError(f"{name} has no tree; use pde or dynamic_programming", "method", "type")
        return diffusion

    def _layout(self, events: Floats, coarseness: int = 1) -> tuple[Floats, Integers]:
        times = np.union1d(events, [0.0])
        times = times[np.diff(times, prepend=-1.0) > INSTANT]
        if self.method.type != "dynamic_programming":
            times = with_times(times, self._diffusion().changes)
        per_year, fewest = (
            (self.method.steps_per_year, 0) if self.method.steps_per_year else USUAL_STEPS[self.method.type]
        )
        if isinstance(self.method, MeshMethod):
            return times, step_counts(times, per_year / 2, fewest // 2) * (2 // coarseness)
        counts, fewer = (step_counts(times, per_year / by, fewest // by) for by in (1, coarseness))
        # Where a tree's steps cannot be thinned, the trees that it is compared with have more instead.
        return times, fewer if fewer.sum() * coarseness < 1.3 * counts.sum() else counts * coarseness

    def lattice(self, events: Floats, horizon: float, coarseness: int = 1) -> Lattice:
        diffusion, (times, counts), method = self._diffusion(), self._layout(events, coarseness), self.method
        if isinstance(method, Tree):
            return TrinomialTree(diffusion, self.book.model.curve, times, counts, method.moments == "first_order")
        nodes = method.nodes // 4 * (4 // coarseness) + 1
        # The value bends over the time between two decisions, or before the first.
        first = min(times[1], max(np.diff(times).max(), times[-1] / 50)) if len(times) > 1 else 1.0
        mesh = diffusion.mesh(max(first, 1e-4), max(times[-1], 1e-4), horizon, nodes)
        if method.type == "pde":
            return FiniteDifferences(diffusion, times, mesh, counts)
        return DynamicProgramme(diffusion, times, mesh)

    def work(self, flows: Flows) -> float:
        """In the units of limits.WORK."""
        times, counts = self._layout(event_times(flows))
        steps = int(counts.sum())
        if isinstance(self.method, Tree):
            if steps > MOST_TREE_STEPS:
                raise InputError(f"a tree may have {MOST_TREE_STEPS:,} steps; use fewer", "method", "steps_per_year")
            nodes, stepping = 10 * steps**0.5, steps * (3e6 + 1e4 * steps**0.5)
        elif self.method.type == "pde":
            nodes, stepping = self.method.nodes, steps * (2e5 + 1e3 * self.method.nodes)
        else:
            nodes, lengths = self.method.nodes, len(np.unique(np.diff(times).round(9)))
            stepping = nodes**2 * (3e4 * lengths + 20 * len(times))
        return stepping + 300 * nodes * len(flows.claims.weights) + 5e6 * len(flows.claims)

    def value(self, flows: Flows) -> tuple[float, float, list[Ranges]]:
        """The value, an estimate of its error, and any exercise boundary."""
        events, horizon = event_times(flows), float(flows.claims.maturities.max())
        fine, boundaries = Induction(self.lattice(events, horizon), flows, finds_boundary=True).run()
        lattice = self.lattice(events, horizon, 2)
        coarse = Induction(lattice, flows).run()[0]
        value, error = fine, abs(fine - coarse)
        if self.method.type == "pde":
            value, error = fine + (fine - coarse) / (2**PDE_ORDER - 1), error / (2**PDE_ORDER - 1)
        elif self.method.type == "tree":
            # A tree converges unevenly, so two of them can agree by chance.
            error = max(error, abs(fine - Induction(self.lattice(events, horizon, 3), flows).run()[0]) / 2)
        if flows.rights and flows.rights.is_continuous:
            # What the gaps between dates cost is first order, so halving the dates shows all of it.
            missed = coarse - Induction(lattice, flows, thins=True).run()[0]
            value, error = value + missed, error + abs(missed)
        return value, error, boundaries

    def tree_levels(self, contract: Contract, allowed: int) -> list[TreeLevel]:
        """The trade's tree, taken on to its last payment."""
        events = np.concatenate(
            [np.append(event_times(f), f.claims.maturities.max()) for f in contract.flows if len(f.claims)]
        )
        if self._layout(events)[1].sum() ** 1.5 * 5 > allowed:
            message = f"{limits.EXPORTED_NODES:,} nodes may be exported; use fewer steps_per_year, or fewer trades"
            raise InputError(message, "method", "export_nodes")
        tree = self.lattice(events, 0)
        assert isinstance(tree, TrinomialTree)
        return [
            TreeLevel(time=time, rates=tree.rates(number).tolist(), state_prices=tree.state_prices[number].tolist())
            for number, time in enumerate(tree.level_times[:-1].tolist())
        ]

    def require_supported(self, legs: list[tuple[int, Flows]]) -> None:
        is_gaussian = self._diffusion().is_gaussian

        def looks_back(flows: Flows) -> bool:
            claims = flows.claims
            matured = np.any(claims.maturities < np.repeat(claims.times, claims.sizes) - INSTANT)
            return bool(matured and not (is_gaussian and flows.floats))

        if refused := sorted({trade for trade, flows in legs if looks_back(flows)}):
            message = f"a grid cannot follow the compounded rates of {trades_named(refused)}; use monte_carlo"
            raise InputError(message, "method", "type")
        if sum(self.work(flows) for _, flows in legs) > limits.WORK:
            raise InputError("the grids are too much work; use fewer steps or nodes, or split the book", "method")


def _needs_grid(flows: Flows) -> bool:
    return bool(flows.rights or flows.payoff or flows.claims.optional.any())


def _each_flow(flows: Flows) -> list[Flows]:
    if flows.rights or flows.payoff:
        return [flows]
    places = np.arange(len(flows.claims))
    return [replace(flows, claims=flows.claims.select(places == place)) for place in places]


def value_on_grids(book: Book, method: Tree | MeshMethod, progress: Progress | None = None) -> Valuation:
    pricer, count = GridPricer(book, method), len(book.contracts)
    legs = [
        (trade, part)
        for trade, contract in enumerate(book.contracts)
        for flows in contract.flows
        for part in (_each_flow(flows) if book.request.cash_flows and _needs_grid(flows) else [flows])
    ]
    pricer.require_supported([(trade, flows) for trade, flows in legs if _needs_grid(flows)])
    details: dict[int, dict[str, Any]] = {place: {} for place in range(count + 1)}
    if isinstance(method, Tree) and method.export_nodes:
        allowed = limits.EXPORTED_NODES
        for trade, contract in enumerate(book.contracts):
            details[trade]["tree"] = levels = [] if contract.is_expired else pricer.tree_levels(contract, allowed)
            allowed -= sum(len(level.rates) for level in levels)

    prices, errors = np.zeros((2, count + 1))
    flow_values: list[Floats] = [np.zeros(0)]
    for done, (trade, flows) in enumerate(legs, 1):
        if _needs_grid(flows):
            with np.errstate(all="ignore"):
                value, error, boundaries = pricer.value(flows)
            require_finite(np.array([value, error]))
            flow_values.append(np.array([value]))
            errors[[trade, count]] += error
            if flows.rights:
                listed = opportunities(flows.rights, book.market.clock, "short_rates", boundaries)
                details[trade]["exercise"] = Exercise(opportunities=listed)
        else:
            flow_values.append(claim_values(flows.claims, book.model))
        prices[[trade, count]] += flow_values[-1].sum()
        if progress:
            progress(done, len(legs))

    for place, error in enumerate(errors.tolist()):
        details[place]["error_estimate"] = error
    run: dict[str, Any] = {"backend": NumpyBackend.name, "device": NumpyBackend.description, "paths": 0, "seed": None}
    run |= {"steps_per_year": method.steps_per_year} | (
        {"nodes": method.nodes} if isinstance(method, MeshMethod) else {}
    )
    values, warnings = np.concatenate(flow_values), []
    if len(rough := np.flatnonzero(errors[:-1] > 0.01 * np.abs(prices[:-1]) + 1e-12)):
        warnings.append(f"{trades_named(rough)}: the grid's error may pass 1% of the price; use more steps or nodes.")
    return Valuation(prices, 0 * errors, errors, None, values, 0 * values, run, details, warnings)
