"""Options on zero-coupon and fixed-rate bonds."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from gpu_pricer.arrays import INSTANT, Floats
from gpu_pricer.claims import Claims
from gpu_pricer.errors import InputError, located
from gpu_pricer.market.market import MarketView
from gpu_pricer.market.times import Time
from gpu_pricer.products.bonds import BondSchedule, BondTerms
from gpu_pricer.products.contract import HOLDER, Contract, Flows
from gpu_pricer.products.rights import ExerciseTimes, Opportunity, exercise_flows, require_few_enough
from gpu_pricer.products.trade import Notional, Trade
from gpu_pricer.terms import AnyCase, FractionOfFace


class UnderlyingBond(BondTerms):
    type: Literal["bond", "zero_bond"] = "bond"


class BondOption(Trade):
    type: Literal["bond_option"]
    right: Annotated[Literal["call", "put"], AnyCase]
    strike: FractionOfFace
    """A clean price: the buyer of the bond also pays the accrued interest."""
    expiry: Time
    bond: UnderlyingBond
    exercise: Annotated[Literal["european", "bermudan", "american"], AnyCase] | None = None
    """european if left out, unless there are exercise_times."""
    exercise_times: ExerciseTimes | None = None
    """Of a Bermudan, besides the expiry; the bond's coupon dates, if left out."""
    notional: Notional = 1.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.exercise_times and self.exercise not in (None, "bermudan"):
            raise InputError('these are for "exercise": "bermudan"; say so, or leave them out', "exercise_times")
        if self.exercise == "bermudan" and not self.exercise_times and self.bond.frequency is None:
            raise InputError("the bond has no coupon dates to exercise on; give the times", "exercise_times")
        return self

    def resolve(self, market: MarketView) -> Contract:
        expiry = market.clock.time(self.expiry, "expiry")
        if expiry < -INSTANT:
            return Contract()
        with located("bond"):
            bond = self.bond.schedule(market, 1.0)
        if not bond.outstanding(expiry):
            raise InputError("the bond must mature after the expiry; make the expiry earlier", "expiry")
        scale = self.sign * self.notional
        if self.exercise in (None, "european") and not self.exercise_times:
            return Contract([Flows("exercise", self._trade_at(expiry, bond, scale, True), np.array([expiry]))])
        times = self._early_times(market, bond, expiry)
        require_few_enough(len(times) + 1, len(bond.periods), "exercise_times" if self.exercise_times else "exercise")
        chances = [Opportunity(time, HOLDER, time, self._trade_at(time, bond)) for time in [*times.tolist(), expiry]]
        return Contract(exercise_flows(chances, scale, expiry, is_continuous=self.exercise == "american"))

    def _early_times(self, market: MarketView, bond: BondSchedule, expiry: float) -> Floats:
        if self.exercise == "american":
            times = market.american_dates(expiry)
        elif self.exercise_times:
            times = market.clock.increasing_times(self.exercise_times, "exercise_times", earliest=-np.inf)
            if times[-1] > expiry + INSTANT:
                raise InputError("this is after the expiry; leave it out", "exercise_times", len(times) - 1)
        else:
            times = bond.periods.payments
        return times[(times > -INSTANT) & (times < expiry - INSTANT)]

    def _trade_at(self, time: float, bond: BondSchedule, scale: float = 1.0, optional: bool = False) -> Claims:
        payments = bond.payments_after(time)
        weights = np.append(payments.weights, -self.strike - bond.accrued(time)) * (1 if self.right == "call" else -1)
        return Claims.single(time, np.append(payments.maturities, time), weights, scale, optional)
