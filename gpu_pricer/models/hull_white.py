"""Hull-White: dr = (theta(t) - a(t) r) dt + s(t) dW, fitted to the curve."""

from typing import Annotated, Literal

from gpu_pricer.market.steps import BY_FORM, ONE, STEPS, StepFunction, Steps
from gpu_pricer.models.base import Model, ModelTerms, Setting
from gpu_pricer.models.gaussian import GaussianModel
from gpu_pricer.terms import NormalVolatility, SignedSpeed


class SpeedSteps(Steps):
    values: list[SignedSpeed]


class VolatilitySteps(Steps):
    values: list[NormalVolatility]


class HullWhite(ModelTerms):
    type: Literal["hull_white"]
    mean_reversion: Annotated[Annotated[SignedSpeed, ONE] | Annotated[SpeedSteps, STEPS], BY_FORM]
    volatility: Annotated[Annotated[NormalVolatility, ONE] | Annotated[VolatilitySteps, STEPS], BY_FORM]
    """Normal: 0.01 is 100bp a year."""

    def build(self, setting: Setting) -> Model:
        speed = StepFunction.of(self.mean_reversion, setting.clock, "mean_reversion")
        return GaussianModel(setting.curve, speed, StepFunction.of(self.volatility, setting.clock, "volatility"))
