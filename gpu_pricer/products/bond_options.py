"""Options on zero-coupon and fixed-rate bonds."""

from typing import Annotated, Literal

import numpy as np

from gpu_pricer.arrays import INSTANT
from gpu_pricer.claims import Claims
from gpu_pricer.errors import InputError, located
from gpu_pricer.market.market import MarketView
from gpu_pricer.market.times import Time
from gpu_pricer.products.bonds import BondTerms
from gpu_pricer.products.contract import Contract, Flows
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
    exercise: Annotated[Literal["european"], AnyCase] = "european"
    notional: Notional = 1.0

    def resolve(self, market: MarketView) -> Contract:
        expiry = market.clock.time(self.expiry, "expiry")
        if expiry < -INSTANT:
            return Contract()
        with located("bond"):
            bond = self.bond.schedule(market, 1.0)
        if not bond.outstanding(expiry):
            raise InputError("the bond must mature after the expiry; make the expiry earlier", "expiry")
        payments = Claims.joined([flows.claims for flows in bond.flows()])
        payments = payments.select(payments.times > expiry + INSTANT)
        maturities = np.append(payments.maturities, expiry)
        weights = np.append(payments.weights, -self.strike - bond.accrued(expiry)) * (1 if self.right == "call" else -1)
        option = Claims.single(expiry, maturities, weights, self.sign * self.notional, optional=True)
        return Contract([Flows("exercise", option, np.array([expiry]))])
