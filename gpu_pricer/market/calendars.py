"""Calendars, roll rules, day counts and schedules, from QuantLib's stateless classes.

Nothing here reads QuantLib's evaluation date or fixing store, so requests cannot affect each other. A day is
QuantLib's serial number. The caches spare a large book most of its calls into QuantLib.
"""

import datetime
import re
from functools import lru_cache
from typing import Annotated, Any, Literal

import QuantLib as ql
from pydantic import BeforeValidator, Field

from gpu_pricer.errors import quoted
from gpu_pricer.market.times import Tenor
from gpu_pricer.terms import AnyCase, Whole

_CALENDARS = {
    "NONE": ql.NullCalendar(),
    "WEEKENDS": ql.WeekendsOnly(),
    "TARGET": ql.TARGET(),
    "US": ql.UnitedStates(ql.UnitedStates.Settlement),
    "US_BONDS": ql.UnitedStates(ql.UnitedStates.GovernmentBond),
    "US_FED": ql.UnitedStates(ql.UnitedStates.FederalReserve),
    "SOFR": ql.UnitedStates(ql.UnitedStates.SOFR),
    "UK": ql.UnitedKingdom(),
    "SWITZERLAND": ql.Switzerland(),
    "JAPAN": ql.Japan(),
    "CANADA": ql.Canada(),
    "AUSTRALIA": ql.Australia(),
    "NEW_ZEALAND": ql.NewZealand(),
    "SWEDEN": ql.Sweden(),
    "NORWAY": ql.Norway(),
    "DENMARK": ql.Denmark(),
    "POLAND": ql.Poland(),
}
_CALENDAR_ALIASES = {
    **dict.fromkeys(["TARGET2", "EUTA"], "TARGET"),
    **dict.fromkeys(["UNITEDSTATES", "NEWYORK", "USNY"], "US"),
    **dict.fromkeys(["UNITEDKINGDOM", "LONDON", "GBLO"], "UK"),
    **dict.fromkeys(["ZURICH", "CHZU"], "SWITZERLAND"),
    **dict.fromkeys(["TOKYO", "JPTO"], "JAPAN"),
    **dict.fromkeys(["TORONTO", "CATO"], "CANADA"),
    "USGS": "US_BONDS",
    "WEEKENDSONLY": "WEEKENDS",
}
ICMA = "ACT/ACT ICMA"
_DAY_COUNTS = {
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "30U/360": ql.Thirty360(ql.Thirty360.USA),
    "ACT/ACT ISDA": ql.ActualActual(ql.ActualActual.ISDA),
    ICMA: ql.ActualActual(ql.ActualActual.ISMA),
}
_DAY_COUNT_ALIASES = {"ACT/365": "ACT/365F", "ACT/365FIXED": "ACT/365F", "ACT/ACTISMA": ICMA}
_ROLLS = {
    "following": ql.Following,
    "modified_following": ql.ModifiedFollowing,
    "preceding": ql.Preceding,
    "modified_preceding": ql.ModifiedPreceding,
    "unadjusted": ql.Unadjusted,
}
_SERIAL_OFFSET = datetime.date(1899, 12, 30).toordinal()
_cached = lru_cache(maxsize=2**17)


def squeezed(name: str) -> str:
    """A name in capitals, without the spaces and marks that people vary."""
    return re.sub(r"[\s_()-]", "", name).upper()


_CALENDAR_NAMES = {squeezed(name): name for name in _CALENDARS} | _CALENDAR_ALIASES
_DAY_COUNT_NAMES = {squeezed(name): name for name in _DAY_COUNTS} | _DAY_COUNT_ALIASES


def _read_calendar(given: Any) -> str:
    names = {_CALENDAR_NAMES.get(squeezed(part), "") for part in str(given).split("+")}
    if "" in names:
        raise ValueError(f"{quoted(given)} is not a known calendar; use {', '.join(_CALENDARS)}, or join them with +")
    return "+".join(sorted(names))


def _read_day_count(given: Any) -> str:
    name = _DAY_COUNT_NAMES.get(squeezed(str(given)).replace("ACTUAL", "ACT"))
    if name is None:
        raise ValueError(f"{quoted(given)} does not name one day count; use {', '.join(_DAY_COUNTS)}")
    return name


Calendar = Annotated[str, BeforeValidator(_read_calendar)]
DayCount = Annotated[str, BeforeValidator(_read_day_count)]
Roll = Annotated[Literal["following", "modified_following", "preceding", "modified_preceding", "unadjusted"], AnyCase]
Stub = Annotated[Literal["short_first", "long_first", "short_last", "long_last"], AnyCase]
Lag = Annotated[int, Field(ge=0, le=10), Whole]


def day_of(date: datetime.date) -> int:
    return date.toordinal() - _SERIAL_OFFSET


def date_of(day: int) -> datetime.date:
    return datetime.date.fromordinal(day + _SERIAL_OFFSET)


@lru_cache(maxsize=256)
def _calendar(name: str) -> Any:
    first, _, others = name.partition("+")
    return ql.JointCalendar(_CALENDARS[first], _calendar(others)) if others else _CALENDARS[first]


def _period(tenor: Tenor, multiple: int = 1) -> Any:
    return ql.Period(multiple * tenor.months, ql.Months) if tenor.months else ql.Period(multiple * tenor.days, ql.Days)


@_cached
def rolled(calendar: str, roll: str, day: int) -> int:
    return int(_calendar(calendar).adjust(ql.Date(day), _ROLLS[roll]).serialNumber())


@_cached
def business_days_after(calendar: str, count: int, day: int) -> int:
    """With a count of zero, the first business day on or after this one."""
    return int(_calendar(calendar).advance(ql.Date(day), count, ql.Days).serialNumber())


def tenors_after(day: int, tenor: Tenor, multiple: int = 1, end_of_month: bool = False) -> int:
    """Unadjusted. With `end_of_month`, a tenor in months gives the last day of its month."""
    date = ql.Date(day) + _period(tenor, multiple)
    return int((ql.Date.endOfMonth(date) if end_of_month and tenor.months else date).serialNumber())


def ends_month(calendar: str, day: int) -> bool:
    return bool(_calendar(calendar).isEndOfMonth(ql.Date(day)))


@_cached
def year_fraction(day_count: str, start: int, end: int, regular_start: int = 0, regular_end: int = 0) -> float:
    """ACT/ACT ICMA also needs the regular period that the dates are part of."""
    reference = (ql.Date(regular_start), ql.Date(regular_end)) if regular_end else ()
    return float(_DAY_COUNTS[day_count].yearFraction(ql.Date(start), ql.Date(end), *reference))


@lru_cache(maxsize=2**12)
def schedule_days(
    start: int, end: int, tenor: Tenor, calendar: str, roll: str, stub: str, end_of_month: bool
) -> tuple[tuple[int, ...], bool]:
    """The rolled boundaries of a leg's periods, and whether it has a stub."""
    backward = stub.endswith("first")
    rule = ql.DateGeneration.Backward if backward else ql.DateGeneration.Forward
    conventions = _calendar(calendar), _ROLLS[roll], _ROLLS[roll], rule, end_of_month and tenor.months > 0
    schedule = ql.Schedule(ql.Date(start), ql.Date(end), _period(tenor), *conventions)
    days = list(dict.fromkeys(date.serialNumber() for date in schedule.dates()))
    has_stub = not schedule.isRegular(1 if backward else len(schedule) - 1)
    if has_stub and stub.startswith("long") and len(days) > 2:
        del days[1 if backward else -2]
    return tuple(days), has_stub
