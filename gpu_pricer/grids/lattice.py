"""What backward induction needs from a method."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.interpolate import CubicSpline

from gpu_pricer.arrays import INSTANT, Floats, Integers, offsets
from gpu_pricer.models.diffusion import Diffusion


class Lattice(ABC):
    """States at each of the `times`, of which the first is 0 and has the one initial state."""

    diffusion: Diffusion
    times: Floats
    smooths = True

    @abstractmethod
    def states(self, event: int) -> Floats: ...

    @abstractmethod
    def roll_back(self, values: Floats, event: int) -> Floats:
        """Values at this event's states, discounted to those of the event before."""

    def zeros(self, event: int, maturities: Floats) -> Floats:
        """[state][maturity]."""
        intercepts, slopes = self.diffusion.log_bonds(self.times[event], maturities)
        return np.exp(intercepts - np.outer(self.states(event), slopes))


class MeshLattice(Lattice):
    """The same states at every time after today."""

    def __init__(self, diffusion: Diffusion, times: Floats, mesh: Floats) -> None:
        self.diffusion, self.times, self.mesh = diffusion, times, mesh

    def states(self, event: int) -> Floats:
        return self.mesh if event else np.array([self.diffusion.initial_state])

    def at_initial_state(self, values: Floats) -> Floats:
        start = max(0, min(int(self.mesh.searchsorted(self.diffusion.initial_state)) - 3, len(self.mesh) - 6))
        return CubicSpline(self.mesh[start : start + 6], values[start : start + 6])(self.states(0))


def with_times(times: Floats, more: Floats) -> Floats:
    """Adds those of `more` that fall between the times."""
    extra = more[(more > 0) & (more < times[-1])]
    return np.union1d(times, [time for time in extra if np.abs(times - time).min() > INSTANT])


def step_counts(times: Floats, per_year: float, before_an_event: int) -> Integers:
    """For each interval: `per_year` a year, or more if an event would have too few steps behind it."""
    return np.ceil(np.diff(times) * np.maximum(per_year, before_an_event / times[1:]) - INSTANT).clip(1).astype(int)


def subdivided(times: Floats, counts: Integers) -> Floats:
    return np.interp(np.arange(counts.sum() + 1), offsets(counts), times)


def second_differences(mesh: Floats) -> tuple[Floats, Floats, Floats]:
    """The weights of the lower, own and upper values in the second derivative at each inner state."""
    below, above = np.diff(mesh)[:-1], np.diff(mesh)[1:]
    return 2 / (below * (below + above)), -2 / (below * above), 2 / (above * (below + above))
