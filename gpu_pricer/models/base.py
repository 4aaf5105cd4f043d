"""What a model owes the engine."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

from gpu_pricer.arrays import INSTANT, Floats, Integers
from gpu_pricer.claims import Claims, Zeros
from gpu_pricer.errors import MarketError
from gpu_pricer.market.clock import Clock
from gpu_pricer.market.interpolation import Curve
from gpu_pricer.market.schedules import Periods
from gpu_pricer.models.diffusion import Diffusion
from gpu_pricer.montecarlo.draws import Draws
from gpu_pricer.terms import Terms


class Tables(ABC):
    """A dataclass whose fields are what the model's kernel reads, in the order that it reads them."""

    @abstractmethod
    def simulate(self, draws: Draws) -> Floats:
        """The NumPy statement of the kernel: the deflated zeros, [zero][path]."""


@dataclass(frozen=True)
class Simulation:
    kernel: str
    tables: Tables
    steps: int
    work: float
    """Of one path, in the units of limits.WORK."""
    draw_times: Floats
    draw_counts: Integers
    """How many draws a path takes on its way to each of the draw_times from the one before."""
    scratch_rows: int = 0
    warnings: list[str] = field(default_factory=list)

    def draws_until(self, time: float) -> int:
        return int(self.draw_counts[self.draw_times < time + INSTANT].sum())


@dataclass(frozen=True)
class Setting:
    """What a model may know of the request."""

    clock: Clock
    curve: Curve
    horizon: float
    rate_periods: list[Periods]


class Model(ABC):
    curve: Curve
    closed_forms: str
    """Which options have one, in words that can follow "this model has closed forms for"."""
    deflates_by_bank_account = True
    """If so, Z(t, T) = Z(T, T) for T < t, and the model is asked for the latter."""

    @abstractmethod
    def simulation(self, zeros: Zeros, steps_per_year: int | None) -> Simulation: ...

    @abstractmethod
    def option_values(self, options: Claims) -> Floats:
        """The means of the positive parts, before scaling, or NaN where there is no closed form.

        The options are netted, expire after today, and have weights of both signs.
        """

    @property
    def has_one_state(self) -> bool:
        return self.diffusion() is not None

    def diffusion(self) -> Diffusion | None:
        """The model as the grid methods need it, if it has one state."""
        return None

    def warnings(self) -> list[str]:
        return []

    def settings(self) -> dict[str, Any]:
        """What the model chose for itself, for `run.model`."""
        return {}


class ModelTerms(Terms):
    type: str

    def initial_curve(self, market_curve: Curve | None) -> Curve:
        """Today's discount factors. An equilibrium model makes its own."""
        if market_curve is None:
            example = '{"type": "flat", "rate": 0.03}'
            raise MarketError(f"{self.type} is fitted to a curve; give one, like {example}", "market", "curve")
        return market_curve

    def build(self, setting: Setting) -> Model:
        raise NotImplementedError
