"""The requests: one schema for HTTP, the command line and Python."""

from typing import Annotated, Literal

from pydantic import Field

from gpu_pricer import limits
from gpu_pricer.market.curves import Times
from gpu_pricer.market.market import Market
from gpu_pricer.models import AnyModel
from gpu_pricer.products import AnyTrade
from gpu_pricer.terms import AnyCase, Terms, Whole, by_type


class MonteCarlo(Terms):
    type: Literal["monte_carlo"] = "monte_carlo"
    paths: Annotated[int, Field(ge=4, le=limits.PATHS), Whole] = 100_000
    """Every simulated path counts. An odd number is rounded up for antithetic pairs."""
    seed: Annotated[int, Field(ge=0, lt=2**64), Whole] | None = None
    """Drawn, and reported, if left out."""
    backend: Annotated[Literal["auto", "cuda", "cpu", "numpy"], AnyCase] = "auto"
    antithetic: bool = True
    steps_per_year: Annotated[int, Field(ge=1, le=limits.STEPS_PER_YEAR), Whole] | None = None
    """For the LMM and CIR, which choose their own if it is left out. The Gaussian models step exactly."""


class Analytic(Terms):
    type: Literal["analytic"]


AnyMethod = Annotated[MonteCarlo | Analytic, Field(discriminator="type"), by_type(default="monte_carlo")]


class PriceRequest(Terms):
    market: Market = Market()
    model: AnyModel
    trades: list[AnyTrade] = Field(min_length=1, max_length=limits.TRADES)
    method: AnyMethod = MonteCarlo()
    cash_flows: bool = False
    """Adds each trade's cash-flow table to its result."""


class CurvesRequest(Terms):
    market: Market
    times: Times
    """In increasing order."""
