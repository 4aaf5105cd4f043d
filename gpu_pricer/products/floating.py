"""Floating rates as claims: term or compounded, on any projection curve, with past fixings."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np

from gpu_pricer.arrays import INSTANT, Flags, Floats
from gpu_pricer.claims import Claims
from gpu_pricer.errors import InputError
from gpu_pricer.market.calendars import Lag
from gpu_pricer.market.indices import Index, IndexName
from gpu_pricer.market.market import MarketView
from gpu_pricer.market.schedules import Periods, Span, first_given
from gpu_pricer.market.times import Tenor
from gpu_pricer.products.contract import Flows
from gpu_pricer.terms import AnyCase, Terms


class FloatingRate(Terms):
    index: IndexName | None = None
    """Brings the conventions, the projection curve and the fixings."""
    reset: Annotated[Literal["advance", "compounded"], AnyCase] | None = None
    """compounded (in arrears) for an overnight index, and else advance, if left out."""
    fixing_lag: Lag | None = None

    def find_index(self, market: MarketView) -> Index | None:
        index = market.terms.index(self.index, "index") if self.index else None
        if index and self.reset == "compounded" and not index.overnight:
            raise InputError(f"{self.index} is a term rate; leave reset out, or name an overnight index", "reset")
        return index

    def is_compounded(self, index: Index | None) -> bool:
        return self.reset == "compounded" if self.reset else bool(index and index.overnight)

    def lag(self, index: Index | None) -> int:
        return first_given(self.fixing_lag, index.fixing_lag if index else 0)

    def rate_periods(self, span: Span, index: Index | None, frequency: Tenor | None, day_count: str | None) -> Periods:
        day_count = day_count or (index.day_count if index else None)
        return span.periods(frequency, day_count, index, self.lag(index), self.is_compounded(index))


def usual_frequency(given: Tenor | None, index: Index | None, field: str) -> Tenor:
    frequency = given or (index and (index.tenor or index.fixed_frequency))
    if not frequency:
        raise InputError('give the length of a period, like "6M", or an index that brings it', field)
    return frequency


@dataclass(frozen=True)
class FloatingLeg:
    """The rate of period i is (multiplier * P(t, start) / P(t, end) - 1) / rate_accrual, seen at t = observed.

    The multiplier holds the basis between the projection and discount curves, and the growth already fixed.
    Where the rate is known, start, end and observed are all the payment time.
    """

    periods: Periods
    compounded: bool
    known: Flags
    forwards: Floats
    multipliers: Floats
    observed: Floats
    starts: Floats
    ends: Floats
    discounts: Floats
    delay_factors: Floats
    """Today's discount factor from a rate's end to its payment."""

    @classmethod
    def of(cls, terms: FloatingRate, index: Index | None, periods: Periods, market: MarketView) -> Self:
        """`periods` are those whose payments are still to come."""
        compounded, count = terms.is_compounded(index), len(periods)
        starts, ends, observed = periods.rate_starts.copy(), periods.rate_ends.copy(), periods.fixings.copy()
        growths, known = np.ones(count), np.zeros(count, dtype=bool)
        for place in np.flatnonzero((starts if compounded else observed) < INSTANT):
            if compounded:
                growth, starts[place] = market.fixings.growth(terms.index, index, starts[place], ends[place])
                growths[place], known[place] = growth, starts[place] > ends[place] - INSTANT
            elif (rate := market.fixings.term_rate(terms.index, observed[place])) is not None:
                growths[place], known[place] = 1 + rate * periods.rate_accruals[place], True
        starts[known] = ends[known] = observed[known] = periods.payments[known]

        times = np.array([starts, ends, periods.payments])
        logs, projection = market.discounting.log_discount(times), market.projection(terms.index)
        projected = logs if projection is market.discounting else projection.log_discount(times[:2])
        log_growths = projected[0] - projected[1]
        forwards = (growths * np.expm1(log_growths) + (growths - 1)) / periods.rate_accruals
        multipliers = growths * np.exp(log_growths - (logs[0] - logs[1]))
        discounts, delay_factors = np.exp(logs[2]), np.exp(logs[2] - logs[1])
        return cls(periods, compounded, known, forwards, multipliers, observed, starts, ends, discounts, delay_factors)

    def value(self, notionals: Floats, spreads: Floats | float = 0.0) -> float:
        return float((notionals * self.periods.accruals * (self.forwards + spreads)) @ self.discounts)

    def coupons(self, leg: str, notionals: Floats, spreads: Floats) -> Flows:
        """Each coupon is its forward amount on the payment date, plus the rate's surprise at the rate's end.

        Where the two dates differ, by days, the surprise is discounted between them at today's curve. The coupon is
        then worth its forward value in every model, as desks quote it, and stays a sum of zeros.
        """
        periods, amounts = self.periods, notionals * self.periods.accruals
        surprise = np.where(self.known, 0.0, amounts * self.delay_factors / periods.rate_accruals)
        expected = amounts * (self.forwards + spreads)
        maturities: list[Any] = [self.starts, self.ends, periods.payments]
        weights = [surprise * self.multipliers, -surprise * (1 + self.forwards * periods.rate_accruals), expected]
        if np.array_equal(self.ends, periods.payments):
            maturities, weights = maturities[:2], [weights[0], weights[1] + expected]
        claims = Claims.of(self.observed, np.array(maturities).T, np.array(weights).T)
        return Flows(leg, claims, periods.payments, periods, notionals, self.forwards + spreads, floats=True)

    def options(self, leg: str, notionals: Floats, strikes: Floats, is_call: bool) -> Flows:
        periods = self.periods
        weights = np.array([self.multipliers, -1 - strikes * periods.rate_accruals]).T * (1 if is_call else -1)
        scales = notionals * periods.accruals * self.delay_factors / periods.rate_accruals
        claims = Claims.of(self.observed, np.array([self.starts, self.ends]).T, weights, scales, optional=True)
        return Flows(leg, claims, periods.payments, periods, notionals, self.forwards, floats=True)

    def variance_times(self) -> Floats:
        """The times over which each rate gathers variance; a compounded rate's fades through its period."""
        if not self.compounded:
            return np.where(self.known, 0.0, self.observed)
        length, left = self.periods.rate_ends - self.periods.rate_starts, self.ends - self.starts
        return np.where(self.known, 0.0, self.starts + left**3 / (3 * length**2))


def to_come(periods: Periods) -> slice:
    """A payment on or before the valuation date is gone."""
    return slice(int(np.searchsorted(periods.payments, INSTANT)), None)


def fixed_coupons(leg: str, periods: Periods, notionals: Floats, rates: Floats) -> Flows:
    claims = Claims.payments(periods.payments, notionals * periods.accruals * rates)
    return Flows(leg, claims, periods.payments, periods, notionals, rates)
