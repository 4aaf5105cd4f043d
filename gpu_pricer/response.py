"""The answers. A field that does not apply is left out of the JSON; one that applies but has no value is null."""

import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict


class Answer(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    def to_json(self, indent: int | None = None) -> str:
        return self.model_dump_json(exclude_unset=True, indent=indent)


class Estimate(Answer):
    price: float
    """The present value."""
    standard_error: float
    confidence_interval: tuple[float, float]
    """At 95%."""
    variance: float | None
    """Of one path's discounted payoff; null unless paths were simulated."""


class CashFlow(Answer):
    leg: str
    payment: float
    payment_date: datetime.date | None = None
    start: float | None = None
    start_date: datetime.date | None = None
    end: float | None = None
    end_date: datetime.date | None = None
    fixing: float | None = None
    fixing_date: datetime.date | None = None
    accrual: float | None = None
    notional: float | None = None
    """Negative where the flow is paid."""
    rate: float | None = None
    """The fixed rate, or the fixing or forward rate with any spread."""
    expected_amount: float
    """present_value / discount_factor."""
    discount_factor: float
    present_value: float
    standard_error: float


class Named(Answer):
    id: str


class TradeResult(Estimate, Named):
    clean_price: float | None = None
    accrued: float | None = None
    par_rate: float | None = None
    par_spread: float | None = None
    """The spread on a basis swap's receive leg that makes it worth nothing."""
    annuity: float | None = None
    """The present value of a rate of 1 on the fixed leg."""
    normal_vol: float | None = None
    black_vol: float | None = None
    cash_flows: list[CashFlow] | None = None


class Run(Answer):
    """How the prices were made. The same request with this seed and backend gives the same bits."""

    method: str
    backend: str
    device: str
    paths: int
    seed: int | None
    antithetic: bool | None = None
    steps_per_year: int | None = None
    steps: int | None = None
    model: dict[str, Any]
    """What the model chose for itself, such as the LMM's grid."""
    seconds: float
    version: str


class PriceResponse(Answer):
    results: list[TradeResult]
    total: Estimate
    warnings: list[str]
    run: Run


class CurvePoints(Answer):
    discount_factors: list[float]
    zero_rates: list[float]
    """Continuously compounded."""
    forward_rates: list[float]
    """Simple, from the time before (or from today) to each time."""


class CurvesResponse(CurvePoints):
    times: list[float]
    forward_curves: dict[str, CurvePoints]


class BackendStatus(Answer):
    available: bool
    detail: str
    """What it runs on, or why it cannot run."""


class Health(Answer):
    status: str
    version: str
    backend: str
    """The one that `auto` uses: the first available of cuda, cpu and numpy."""
    backends: dict[str, BackendStatus]

    def describe(self, name: str) -> str:
        status = self.backends[name]
        state = "in use" if name == self.backend else "available" if status.available else "not available"
        return f"Backend {name} is {state}: {status.detail}"
