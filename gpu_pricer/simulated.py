"""The monte_carlo method: from a book to its valuation."""

import secrets
from typing import Any

import numpy as np

from gpu_pricer import limits
from gpu_pricer.book import Book
from gpu_pricer.errors import InputError, trades_named
from gpu_pricer.exercise.duality import Duality
from gpu_pricer.exercise.results import bound_fields, exercise_result
from gpu_pricer.exercise.training import Exerciser, train
from gpu_pricer.montecarlo.diagnostics import path_warnings, require_finite
from gpu_pricer.montecarlo.draws import Sampling
from gpu_pricer.montecarlo.engine import Engine, Progress, Tally
from gpu_pricer.montecarlo.plan import make_plan
from gpu_pricer.request import MonteCarlo
from gpu_pricer.selection import backend_warnings, choose_backend
from gpu_pricer.valuation import Valuation

# Of one opportunity on one training path, in the units of limits.WORK.
REGRESSION_WORK = 1000


class SimulatedBook:
    def __init__(self, book: Book, method: MonteCarlo) -> None:
        self.book, self.method, self.backend = book, method, choose_backend(method.backend)
        self.plan = make_plan(book.contracts, book.model, method.steps_per_year, book.request.cash_flows)
        self.paths = method.paths + method.paths % 2 * method.antithetic
        # A drawn seed stays small enough to survive JavaScript and spreadsheets.
        self.seed = secrets.randbits(48) if method.seed is None else method.seed
        self.exercisers = [
            Exerciser.of(early.rights, book.model, method.steps_per_year) for early in self.plan.exercises
        ]
        self.training_paths = [each.training_paths(self.paths, method.training_paths) for each in self.exercisers]
        self.inner_bits = (method.inner_paths - 1).bit_length()
        self._require_affordable()

    def _require_affordable(self) -> None:
        budget, name = limits.WORK / self.backend.slowness, self.backend.name
        for each, paths in zip(self.exercisers, self.training_paths, strict=True):
            budget -= paths * (each.program.work + REGRESSION_WORK * len(each.rights))
        if budget < 0:
            raise InputError(f"their exercise policies are too much work for {name}; split the book", "trades")
        if self.paths > (most := int(budget / self.plan.program.work)):
            message = f"this book may have {most:,} paths at most on {name}; use fewer paths or steps, or split it"
            raise InputError(message, "method", "paths")
        nested = sum((len(each.rights) - 1) * each.program.work for each in self.exercisers) * 2**self.inner_bits
        if self.method.upper_bound and nested * self.method.outer_paths > budget:
            mend = "use fewer outer or inner paths, fewer exercise dates, or fewer trades"
            raise InputError(f"the bounds may have {int(budget / nested):,} on {name}; {mend}", "method", "outer_paths")

    def value(self, progress: Progress | None) -> Valuation:
        method, plan, backend = self.method, self.plan, self.backend
        with np.errstate(all="ignore"):
            trained = []
            for each, paths in zip(self.exercisers, self.training_paths, strict=True):
                trained.append(train(each, backend, self.seed, paths))
                if progress:
                    progress(len(trained), len(self.exercisers))
        engine = Engine(plan, backend, [policy for policy, _ in trained], method.perfect_foresight)
        tally = engine.tally(Sampling(self.seed, method.antithetic), self.paths, progress)
        moments = tally.moments
        require_finite(moments.mean, moments.squares, moments.within)

        simulation, errors, priced = plan.program.simulation, moments.standard_error, slice(plan.trades + 1)
        run: dict[str, Any] = {"backend": backend.name, "device": backend.description, "paths": self.paths}
        run |= {"seed": self.seed, "antithetic": method.antithetic}
        run |= {"steps_per_year": method.steps_per_year, "steps": simulation.steps}
        if method.upper_bound:
            run |= {"outer_paths": method.outer_paths, "inner_paths": 2**self.inner_bits}
        warnings = simulation.warnings + path_warnings(plan, moments, self.book.model.curve, self.book.contracts)
        return Valuation(
            moments.mean[priced],
            errors[priced],
            moments.half_width()[priced],
            moments.path_variance[priced],
            moments.mean[plan.cash_flows],
            errors[plan.cash_flows],
            run,
            self._exercise_details(tally, trained, progress),
            warnings + self._exercise_warnings() + backend_warnings(method.backend, backend),
        )

    def _exercise_details(
        self, tally: Tally, trained: list[Any], progress: Progress | None
    ) -> dict[int, dict[str, Any]]:
        method, details = self.method, {}
        means, errors, half_widths = tally.moments.mean, tally.moments.standard_error, tally.moments.half_width()
        for place, early in enumerate(self.plan.exercises):
            row, clock = early.foresight_row, self.book.market.clock
            foresight = (means[row], errors[row]) if method.perfect_foresight else None
            result = exercise_result(early.rights, clock, tally.stops[place], self.training_paths[place], foresight)
            details[early.trade] = {"exercise": result}
            if method.upper_bound:
                policy, hedges = trained[place]
                duality = Duality(self.exercisers[place], policy, hedges, self.backend, self.seed, self.inner_bits)
                with np.errstate(all="ignore"):
                    gaps = duality.gaps(method.outer_paths, progress)
                require_finite(*gaps.values())
                estimate = (column[early.trade] for column in (means, errors, half_widths))
                details[early.trade] |= bound_fields(early.rights, gaps, *estimate)
        return details

    def _exercise_warnings(self) -> list[str]:
        warnings, exercises = [], self.plan.exercises
        if american := [early.trade for early in exercises if early.rights.is_continuous]:
            warnings.append(
                f"{trades_named(american)}: American exercise is simulated on a grid of dates, which the price and its "
                "bounds are for; more steps_per_year, or the pde method, comes closer."
            )
        if self.method.perfect_foresight and (games := [early.trade for early in exercises if early.rights.is_game]):
            warnings.append(f"{trades_named(games)}: perfect foresight bounds nothing where both parties have rights.")
        return warnings
