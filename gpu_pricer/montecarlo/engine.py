"""Runs a plan block by block and merges the blocks in order, so that the threads cannot change a bit."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from gpu_pricer.backends.base import Backend
from gpu_pricer.montecarlo.draws import Sampling
from gpu_pricer.montecarlo.moments import Moments
from gpu_pricer.montecarlo.plan import Plan

Progress = Callable[[int, int], None]
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def estimate(plan: Plan, backend: Backend, sampling: Sampling, paths: int, progress: Progress | None = None) -> Moments:
    run, block, xp = backend.load(plan.program), backend.block_paths(plan.program), backend.xp

    def block_moments(first_path: int) -> Moments:
        count = min(block, paths - first_path)
        # Overflow shows as a result that is not finite, which the caller refuses.
        with np.errstate(all="ignore"):
            rows = run(sampling, first_path, count)
            for payoff in plan.payoffs:
                amounts = payoff.function(xp, rows[payoff.inputs, :])
                for row in payoff.outputs:
                    rows[row, :] += amounts
            rows[plan.trades, :] = xp.sum(rows[: plan.trades, :], axis=0)
            found = backend.moments(rows[: plan.estimated_rows, :], sampling.antithetic)
        return Moments(count // (1 + sampling.antithetic), *found)

    total, firsts = None, range(0, paths, block)
    for moments in ordered_map(block_moments, firsts, min(backend.threads, len(firsts))):
        with np.errstate(all="ignore"):
            total = moments if total is None else total.merged(moments)
        if progress:
            progress(total.units * (1 + sampling.antithetic), paths)
    assert total is not None
    return total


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
