"""Array types and the small array routines that several layers share."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
# An array, or an array-API namespace, of whichever backend runs the paths.
DeviceArray = Any
Namespace = Any

# Times closer than this, in years, are the same instant.
INSTANT = 1e-9


def snapped(times: ArrayLike) -> Floats:
    """Times without the rounding noise that would make two events of one."""
    return np.round(np.asarray(times, dtype=float), 12)


@lru_cache(maxsize=4096, typed=True)
def repeated(value: float, count: int) -> NDArray[Any]:
    """A shared, read-only array of one value. The trades of a book ask for the same few over and over."""
    array = np.full(count, value)
    array.flags.writeable = False
    return array


def offsets(sizes: ArrayLike) -> Integers:
    """Where each group starts when groups of these sizes lie end to end, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def group_sums(groups: Integers, values: Floats, count: int) -> Floats:
    return np.bincount(groups, values, count).astype(float)


def changes(*columns: NDArray[Any]) -> Flags:
    """Which rows of a sorted table differ from the row before."""
    different = np.ones(len(columns[0]), dtype=bool)
    different[1:] = np.logical_or.reduce([column[1:] != column[:-1] for column in columns])
    return different


def solve_increasing(
    value_and_slope: Callable[[Floats], tuple[Floats, Floats]], low: Floats, high: Floats, guess: Floats
) -> Floats:
    """The roots of many increasing functions at once, by Newton steps that fall back on bisection.

    SciPy's element-wise solver costs milliseconds a call, which is more than a small request may take in all.
    """
    point = np.minimum(np.maximum(guess, low), high)
    for _ in range(100):
        value, slope = value_and_slope(point)
        low, high = np.where(value < 0, point, low), np.where(value > 0, point, high)
        with np.errstate(all="ignore"):
            newton = np.where(value == 0, point, point - value / slope)
        previous, point = point, np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        # A Newton step this short leaves an error of about its square.
        if (np.abs(point - previous) <= 1e-15 + np.where(point == newton, 1e-7, 1e-13) * np.abs(point)).all():
            break
    return point
