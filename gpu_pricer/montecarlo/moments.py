"""Statistics of rows of paths, over independent units: a unit is a path, or the mean of an antithetic pair."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from gpu_pricer.arrays import DeviceArray, Floats, Namespace


@dataclass(frozen=True)
class Moments:
    units: int
    mean: Floats
    squares: Floats
    """The sum of the units' squared deviations from the mean."""
    within: Floats
    """The sum of the squared half-differences within pairs."""
    lowest: Floats
    highest: Floats

    def merged(self, other: "Moments") -> "Moments":
        """The update of Chan, Golub and LeVeque, which never subtracts one large sum from another."""
        units, gap = self.units + other.units, other.mean - self.mean
        return Moments(
            units,
            self.mean + gap * (other.units / units),
            self.squares + other.squares + gap**2 * (self.units * other.units / units),
            self.within + other.within,
            np.minimum(self.lowest, other.lowest),
            np.maximum(self.highest, other.highest),
        )

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.squares / ((self.units - 1) * self.units))

    @property
    def path_variance(self) -> Floats:
        return self.squares / (self.units - 1) + self.within / self.units

    def half_width(self, confidence: float = 0.95) -> Floats:
        return float(stdtrit(self.units - 1, (1 + confidence) / 2)) * self.standard_error


def block_moments(xp: Namespace, values: DeviceArray, antithetic: bool) -> DeviceArray:
    """The array fields of Moments, stacked, for values [row][path]. It runs wherever the values are."""
    first, second = (values[:, 0::2], values[:, 1::2]) if antithetic else (values, values)
    units, half_gaps = (first + second) / 2, (first - second) / 2
    # Measuring from the first unit gives a constant row its exact value and no variance.
    mean = units[:, 0] + xp.mean(units - units[:, :1], axis=1)
    squares, within = xp.sum((units - mean[:, None]) ** 2, axis=1), xp.sum(half_gaps**2, axis=1)
    return xp.stack([mean, squares, within, xp.min(units, axis=1), xp.max(units, axis=1)])
