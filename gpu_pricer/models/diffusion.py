"""A model with one state x, as the grid methods see it: the short rate is x plus a deterministic path."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import NamedTuple

from gpu_pricer.arrays import Floats


class Law(NamedTuple):
    """Of the state at the end of an interval, under that date's forward measure, from each starting state."""

    means: Floats
    variances: Floats
    shortfalls: Floats
    """[start][point]: the mean of (point - state)+."""


class Diffusion(ABC):
    initial_state: float
    changes: Floats
    """The times at which the parameters change."""
    is_gaussian: bool

    def prepare(self, times: Floats) -> None:  # noqa: B027
        """A chance to work out at once what the steps between these times will ask for."""

    @abstractmethod
    def log_bonds(self, time: float, maturities: Floats) -> tuple[Floats, Floats]:
        """A and B of log P(time, maturity) = A - B x."""

    @abstractmethod
    def mesh(self, first_time: float, last_time: float, horizon: float, nodes: int) -> Floats:
        """States that cover the law up to the last time, for zeros up to the horizon, and resolve it at the first."""

    @abstractmethod
    def drift_and_variance(self, time: float, states: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def deterministic_discount(self, start: float, end: float) -> float:
        """From the part of the short rate that is not x."""

    @abstractmethod
    def law_key(self, start: float, end: float) -> Hashable:
        """The same for intervals with the same law."""

    @abstractmethod
    def law(self, start: float, end: float, states: Floats, points: Floats) -> Law: ...

    def step_moments(self, start: float, end: float) -> tuple[float, float, float]:
        """Of a Gaussian model: the state's decay, and the variances that it and its integral gather."""
        raise NotImplementedError
