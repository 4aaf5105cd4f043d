"""Runs a plan block by block and merges the blocks in order, so that the threads cannot change a bit."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gpu_pricer.arrays import DeviceArray, Floats
from gpu_pricer.backends.base import Backend, Run
from gpu_pricer.exercise.observations import GAIN, at_stops, of_kind, path_observations
from gpu_pricer.exercise.policy import Policy
from gpu_pricer.montecarlo.draws import REPLICATES, Sampling
from gpu_pricer.montecarlo.moments import Estimates, Moments, group_means
from gpu_pricer.montecarlo.plan import EarlyExercise, Plan, Program
from gpu_pricer.products.contract import Measure

# Less work than this is done before a second thread would have started.
SHARED_WORK = 5e7
Progress = Callable[[int, int], None]
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Tally:
    paths: int
    moments: Moments
    sums: Floats
    """[row][replicate], and then the same for the squares."""
    stops: list[Floats]
    """For each trade with rights, how many paths took each opportunity, and last how many took none."""

    def merged(self, other: "Tally") -> "Tally":
        stops: list[Floats] = [a + b for a, b in zip(self.stops, other.stops, strict=True)]
        with np.errstate(all="ignore"):
            return Tally(self.paths + other.paths, self.moments.merged(other.moments), self.sums + other.sums, stops)

    def group_means(self, pairs_neighbours: bool) -> Floats:
        return group_means(self.sums[:, :REPLICATES], self.paths, pairs_neighbours)

    def variance_errors(self, sampling: Sampling) -> Floats:
        """Of each row's path variance, from how it differs between independent groups."""
        sums, squares = np.split(self.sums, 2, axis=1)
        groups = group_means(squares - 2 * self.moments.mean[:, None] * sums, self.paths, sampling.pairs_neighbours)
        return np.where(self.moments.path_variance > 0, Estimates.from_groups(groups).standard_error, 0.0)

    def estimates(self, sampling: Sampling) -> Estimates:
        moments = self.moments
        if not sampling.is_sobol:
            return Estimates(moments.mean, moments.standard_error, moments.units - 1)
        # Adding up replicates of unequal length would give a constant row rounding noise for an error.
        means = np.where(moments.squares[:, None] == 0, moments.mean[:, None], self.group_means(False))
        return Estimates.from_groups(means)


class Engine:
    def __init__(
        self,
        plan: Plan,
        backend: Backend,
        sampling: Sampling,
        policies: Sequence[Policy] = (),
        *,
        controls: Sequence[Callable[..., DeviceArray]] = (),
        measures: Mapping[int, Measure] | None = None,
        single: bool = False,
        foresees: bool = False,
        leader: "Engine | None" = None,
    ) -> None:
        """With a `leader`, each path exercises when it does in that engine."""
        self.plan, self.backend, self.sampling = plan, backend, sampling
        self.controls, self.foresees, self.leader = controls, foresees, leader
        self.measures = measures or {}
        self.run = backend.load(plan.program, sampling, single)
        self.stoppers = [backend.stopper(policy) for policy in policies]

    def tally(self, paths: range, progress: Progress | None = None, so_far: Tally | None = None) -> Tally:
        def one_block(block: range) -> Tally:
            # Overflow shows as a result that is not finite, which the caller refuses.
            with np.errstate(all="ignore"):
                return self._tally_block(block)

        for found in over_blocks(one_block, paths, self.backend, self.plan.program):
            so_far = found if so_far is None else so_far.merged(found)
            if progress:
                progress(so_far.paths, paths.stop)
        assert so_far is not None
        return so_far

    def observe(self, block: range) -> DeviceArray:
        """The rows, with all that the exercise policies see."""
        rows = self.run(block)
        for early in self.plan.exercises:
            if path := early.rights.path:
                plain = rows[early.seen.start : early.seen.stop - path.features * len(early.rights), :]
                found = path_observations(self.backend.xp, path, plain, rows[early.path_inputs, :])
                rows[early.seen.start : early.payments.stop, :] = found
        return rows

    def stops(self, rows: DeviceArray) -> list[DeviceArray]:
        return [
            stopper(rows[early.seen, :], 0) for early, stopper in zip(self.plan.exercises, self.stoppers, strict=True)
        ]

    def values(self, block: range) -> tuple[DeviceArray, list[DeviceArray]]:
        """The rows with each trade's payoff finished, and the stops."""
        plan, xp, leader = self.plan, self.backend.xp, self.leader
        rows = self.observe(block)
        stops = leader.stops(leader.observe(block)) if leader and plan.exercises else self.stops(rows)
        for payoff in plan.payoffs:
            parts = payoff.function(xp, rows[payoff.inputs, :])
            for part in parts:
                rows[payoff.trade, :] += xp.sum(part, axis=0)
            if (first := payoff.first_flow) is not None:
                rows[first : first + sum(part.shape[0] for part in parts), :] = xp.concat(parts)
            if measure := self.measures.get(payoff.trade):
                for row, amounts in zip(payoff.statistic_rows.values(), measure(rows[payoff.inputs, :]), strict=True):
                    rows[row, :] = amounts
        for early, own_stops in zip(plan.exercises, stops, strict=True):
            self._exercise(rows, early, own_stops)
        rows[plan.trades, :] = xp.sum(rows[: plan.trades, :], axis=0)
        return rows, stops

    def _tally_block(self, block: range) -> Tally:
        plan, backend, (rows, stops) = self.plan, self.backend, self.values(block)
        if self.controls:
            rows[plan.plain_rows[plan.trades], :] = rows[plan.trades, :]
        for (trade, inputs), control in zip(plan.control_inputs.items(), self.controls, strict=bool(self.controls)):
            amounts = control(rows[inputs, :], *plan.rights_of(trade, rows, stops))
            rows[plan.plain_rows[trade], :] = rows[trade, :]
            for row in (trade, plan.trades):
                rows[row, :] -= amounts
        estimated, pairs = rows[: plan.estimated_rows, :], self.sampling.pairs_neighbours
        found = backend.moments(estimated, pairs)
        moments, sums = Moments(len(block) // (1 + pairs), *found[:5]), found[5:].T
        counts = [backend.count(own, len(early.rights) + 1) for early, own in zip(plan.exercises, stops, strict=True)]
        return Tally(len(block), moments, sums, counts)

    def _exercise(self, rows: DeviceArray, early: EarlyExercise, stops: DeviceArray) -> None:
        xp, rights = self.backend.xp, early.rights
        amounts = rights.scale * at_stops(xp, rows[early.payments, :], stops)
        for row in early.outputs:
            rows[row, :] += amounts
        if self.foresees:
            party = int(rights.parties[0])
            gains = rows[early.payments, :] if rights.path else of_kind(rows[early.seen, :], GAIN, len(rights))
            best = party * xp.clip(xp.max(party * gains, axis=0), 0.0, None)
            rows[early.foresight_row, :] = rows[early.trade, :] + rights.scale * (best - at_stops(xp, gains, stops))


def over_blocks(
    function: Callable[[range], Outcome], paths: range, backend: Backend, program: Program
) -> Iterator[Outcome]:
    """A short run is cut finer, so that the threads can share it. The cut never depends on how many there are."""
    size = backend.block_paths(program)
    if backend.splits_short_runs:
        parts = min(8, 1 + int(len(paths) * program.work / SHARED_WORK))
        size = min(size, math.ceil(len(paths) / (parts + parts % 2 * (parts > 1)) / REPLICATES) * REPLICATES)
    firsts = range(paths.start, paths.stop, size)
    blocks = (range(first, min(first + size, paths.stop)) for first in firsts)
    return ordered_map(function, blocks, min(backend.threads, len(firsts)), len(firsts))


def simulate_all(backend: Backend, program: Program, run: Run, paths: range, count: int | None = None) -> DeviceArray:
    """[row][path] for all the paths at once."""
    rows = backend.xp.empty(
        (count or program.settlement.rows, len(paths)), device=backend.to_device(np.empty(0)).device
    )

    def fill(block: range) -> None:
        with np.errstate(all="ignore"):
            rows[:, block.start - paths.start : block.stop - paths.start] = run(block)

    deque(over_blocks(fill, paths, backend, program), maxlen=0)
    return rows


def ordered_map(
    function: Callable[[Item], Outcome], items: Iterable[Item], threads: int, count: int = 0
) -> Iterator[Outcome]:
    """Like map, on threads, and with only a few items under way, so that memory is flat in their number."""
    if threads <= 1:
        yield from map(function, items)
        return
    if count == threads:
        # With an item a thread, this thread takes one itself instead of waiting for another to start.
        first, *others = items
        helpers = ThreadPoolExecutor(threads - 1, thread_name_prefix="paths")
        later = helpers.map(function, others)
        helpers.shutdown(wait=False)
        yield function(first)
        yield from later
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
