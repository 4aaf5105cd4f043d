"""Runs a plan block by block and merges the blocks in order, so that the threads cannot change a bit."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gpu_pricer.arrays import DeviceArray, Floats
from gpu_pricer.backends.base import Backend, Stopper
from gpu_pricer.exercise.observations import GAIN, at_stops, of_kind
from gpu_pricer.exercise.policy import Policy
from gpu_pricer.montecarlo.draws import Sampling
from gpu_pricer.montecarlo.moments import Moments
from gpu_pricer.montecarlo.plan import EarlyExercise, Plan

Progress = Callable[[int, int], None]
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Tally:
    moments: Moments
    stops: list[Floats]
    """For each trade with rights, how many paths took each opportunity, and last how many took none."""

    def merged(self, other: "Tally") -> "Tally":
        with np.errstate(all="ignore"):
            return Tally(
                self.moments.merged(other.moments), [a + b for a, b in zip(self.stops, other.stops, strict=True)]
            )


class Engine:
    def __init__(self, plan: Plan, backend: Backend, policies: Sequence[Policy] = (), foresees: bool = False) -> None:
        self.plan, self.backend, self.foresees = plan, backend, foresees
        self.run, self.block = backend.load(plan.program), backend.block_paths(plan.program)
        self.stoppers = [backend.stopper(policy) for policy in policies]

    def tally(self, sampling: Sampling, paths: int, progress: Progress | None = None) -> Tally:
        def one_block(first_path: int) -> Tally:
            # Overflow shows as a result that is not finite, which the caller refuses.
            with np.errstate(all="ignore"):
                return self._tally_block(sampling, first_path, min(self.block, paths - first_path))

        total, firsts = None, range(0, paths, self.block)
        for found in ordered_map(one_block, firsts, min(self.backend.threads, len(firsts))):
            total = found if total is None else total.merged(found)
            if progress:
                progress(total.moments.units * (1 + sampling.antithetic), paths)
        assert total is not None
        return total

    def _tally_block(self, sampling: Sampling, first_path: int, paths: int) -> Tally:
        plan, xp, rows = self.plan, self.backend.xp, self.run(sampling, first_path, paths)
        for payoff in plan.payoffs:
            amounts = payoff.function(xp, rows[payoff.inputs, :])
            for row in payoff.outputs:
                rows[row, :] += amounts
        stops = [self._exercise(rows, *pair) for pair in zip(plan.exercises, self.stoppers, strict=True)]
        rows[plan.trades, :] = xp.sum(rows[: plan.trades, :], axis=0)
        found = self.backend.moments(rows[: plan.estimated_rows, :], sampling.antithetic)
        return Tally(Moments(paths // (1 + sampling.antithetic), *found), stops)

    def _exercise(self, rows: DeviceArray, exercise: EarlyExercise, stopper: Stopper) -> Floats:
        xp, rights, seen = self.backend.xp, exercise.rights, rows[exercise.seen, :]
        stops = stopper(seen, 0)
        amounts = rights.scale * at_stops(xp, rows[exercise.payments, :], stops)
        for row in exercise.outputs:
            rows[row, :] += amounts
        if self.foresees:
            party, gains = int(rights.parties[0]), of_kind(seen, GAIN, len(rights))
            best = party * xp.clip(xp.max(party * gains, axis=0), 0.0, None)
            rows[exercise.foresight_row, :] = rows[exercise.trade, :] + rights.scale * (
                best - at_stops(xp, gains, stops)
            )
        return self.backend.count(stops, len(rights) + 1)


def ordered_map(function: Callable[[Item], Outcome], items: Iterable[Item], threads: int) -> Iterator[Outcome]:
    """Like map, on threads, and with only a few items under way, so that memory is flat in their number."""
    if threads == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="paths")
    under_way: deque[Future[Outcome]] = deque()
    try:
        for item in items:
            under_way.append(pool.submit(function, item))
            if len(under_way) > 4 * threads:
                yield under_way.popleft().result()
        while under_way:
            yield under_way.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
