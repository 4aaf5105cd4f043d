"""The pricing equation by central differences and TR-BDF2, which is second order and damps the payoff's kinks."""

import math

import numpy as np
from scipy.linalg.lapack import dgttrf, dgttrs

from gpu_pricer.arrays import Floats, Integers
from gpu_pricer.grids.lattice import MeshLattice, second_differences
from gpu_pricer.models.diffusion import Diffusion

# With this share of a step for the trapezoid stage, both stages solve with one matrix.
GAMMA = 2 - math.sqrt(2)


class FiniteDifferences(MeshLattice):
    def __init__(self, diffusion: Diffusion, times: Floats, mesh: Floats, counts: Integers) -> None:
        super().__init__(diffusion, times, mesh)
        self.counts, self._gaps, self._curvature = counts, np.diff(mesh), second_differences(mesh)
        self._last: tuple[tuple[float, int], list[Floats]] | None = None
        diffusion.prepare(times)

    def _factors(self, time: float, length: float) -> list[Floats]:
        """Of 1 - (GAMMA / 2) length L, for the generator L. At the edges only the drift acts, from inside."""
        key = round(length, 11), int(self.diffusion.changes.searchsorted(time))
        if self._last is None or self._last[0] != key:
            drift, variance = self.diffusion.drift_and_variance(time, self.mesh)
            gaps, (from_lower, _, from_upper) = self._gaps, self._curvature
            lower = np.append(from_lower * (variance[1:-1] - drift[1:-1] * gaps[1:]) / 2, -min(drift[-1], 0) / gaps[-1])
            upper = np.append(max(drift[0], 0) / gaps[0], from_upper * (variance[1:-1] + drift[1:-1] * gaps[:-1]) / 2)
            own = -np.append(0, lower) - np.append(upper, 0) - self.mesh
            weight = GAMMA * length / 2
            self._last = key, dgttrf(-weight * lower, 1 - weight * own, -weight * upper)[:-1]
        return self._last[1]

    def roll_back(self, values: Floats, event: int) -> Floats:
        start, end, count = self.times[event - 1], self.times[event], int(self.counts[event - 1])
        factors, divisor = self._factors((start + end) / 2, (end - start) / count), GAMMA * (2 - GAMMA)
        for _ in range(count):
            # The trapezoid stage is twice the implicit half step, less the start.
            blend = dgttrs(*factors, values)[0] * (2 / divisor) - values * ((1 + (1 - GAMMA) ** 2) / divisor)
            values = dgttrs(*factors, blend)[0]
        values = values * self.diffusion.deterministic_discount(start, end)
        return values if event > 1 else self.at_initial_state(values)
