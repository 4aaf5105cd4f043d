"""European swaptions, settled physically or in cash."""

from functools import partial
from typing import Annotated, Literal

import numpy as np

from gpu_pricer.arrays import INSTANT, DeviceArray, Namespace
from gpu_pricer.claims import Claims
from gpu_pricer.errors import InputError
from gpu_pricer.market.market import MarketView
from gpu_pricer.market.schedules import Periods
from gpu_pricer.market.times import Time
from gpu_pricer.products.contract import Contract, Flows, OptionStrip
from gpu_pricer.products.swaps import SwapLegs, SwapTerms
from gpu_pricer.products.trade import Strikes
from gpu_pricer.terms import AnyCase


class Swaption(SwapTerms):
    type: Literal["swaption"]
    start: Time
    strike: Strikes
    exercise: Annotated[Literal["european"], AnyCase] = "european"
    expiry: Time | None = None
    """The start less the fixing lag, if left out."""
    settlement: Annotated[Literal["physical", "cash_price", "cash_par_yield"], AnyCase] = "physical"
    """cash_price pays the swap's value; cash_par_yield discounts the annuity at the swap rate itself."""

    def resolve(self, market: MarketView) -> Contract:
        fixed, floating = self.schedules(market)
        first_fixing = min(floating.fixings[0], floating.rate_starts[0])
        expiry = float(first_fixing) if self.expiry is None else market.clock.time(self.expiry, "expiry")
        if expiry < -INSTANT:
            return Contract()
        kept = _starting_from(fixed, expiry), _starting_from(floating, expiry)
        if not len(fixed[kept[0]]) or not len(floating[kept[1]]):
            raise InputError("no period starts on or after the expiry; make it earlier", "expiry")
        legs = self.legs(market, (fixed, floating), kept, "strike")
        if not legs.figures:
            raise InputError("the swap has no notional; give a positive one", "notional")

        annuity, par_rate = legs.figures["annuity"], legs.figures["par_rate"]
        strike = float(legs.annuities @ legs.fixed_rates) / annuity
        if self.settlement == "cash_par_yield":
            flows = self._par_yield_settlement(legs, expiry, strike)
            annuity = float(market.discounting.discount(flows.payments[0]) * _cash_annuity(legs, par_rate))
        else:
            swap = Claims.joined([leg.claims for leg in legs.flows(self.direction)])
            option = Claims.single(expiry, swap.maturities, swap.weights, self.sign, optional=True)
            flows = Flows("exercise", option, np.array([expiry]))
        strip = OptionStrip(self.side == "payer", *np.array([[self.sign * annuity], [par_rate], [strike], [expiry]]))
        return Contract([flows], legs.figures, strip, [legs.floating.periods])

    def _par_yield_settlement(self, legs: SwapLegs, expiry: float, strike: float) -> Flows:
        if np.ptp(legs.fixed_rates) > 0:
            raise InputError("cash_par_yield needs one strike; give one, or settle by cash_price", "settlement")
        floating = legs.flows(1)[1].claims
        observed = [
            Claims.single(expiry, floating.maturities, floating.weights),
            Claims.single(expiry, legs.fixed.payments, legs.fixed_notionals * legs.fixed.accruals),
            Claims.single(expiry, legs.fixed.starts[:1], np.array([self.sign])),
        ]
        payoff = partial(_par_yield_payoff, legs, strike, self.direction)
        return Flows("exercise", Claims.joined(observed), legs.fixed.starts[:1], payoff=payoff)


def _starting_from(periods: Periods, time: float) -> slice:
    return slice(int(periods.starts.searchsorted(time - INSTANT)), None)


def _cash_annuity(legs: SwapLegs, swap_rate: DeviceArray) -> DeviceArray:
    annuity = 0.0
    for notional, accrual in zip(legs.fixed_notionals[::-1].tolist(), legs.fixed.accruals[::-1].tolist(), strict=True):
        annuity = (annuity + notional * accrual) / (1 + accrual * swap_rate)
    return annuity


def _par_yield_payoff(legs: SwapLegs, strike: float, direction: float, xp: Namespace, seen: DeviceArray) -> DeviceArray:
    floating_value, annuity, deflator = seen[0, :], seen[1, :], seen[2, :]
    # A path whose rates have exploded has an annuity of zero, and a deflator of zero too.
    swap_rate = floating_value / xp.clip(annuity, 1e-300, None)
    return deflator * _cash_annuity(legs, swap_rate) * xp.clip(direction * (swap_rate - strike), 0.0, None)
