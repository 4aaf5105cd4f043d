"""The workloads as plain arrays, worked out without gpu_pricer so that agreeing prices are a real check."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.workloads import REBONATO, WORKLOADS

Peer = Callable[[int], tuple[float, float]]
STEP = 0.25
VOLATILITY = 0.2
CAP_RATE = 0.04
GILES_RATE = 0.05
GILES_PERIODS = np.array([round((trade["end"] - 10) / STEP) for trade in WORKLOADS["B"]["trades"]])
GILES_STRIKES = np.array([trade["strike"] for trade in WORKLOADS["B"]["trades"]])


def summary(totals: np.ndarray) -> tuple[float, float]:
    return float(totals.mean()), float(totals.std(ddof=1) / np.sqrt(len(totals)))


def cap_loadings() -> np.ndarray:
    """[forward][factor] for the 39 forwards that fix after today, times the root of a step."""
    fixings = STEP * np.arange(1, 40)
    decay = REBONATO["decay"] + REBONATO["decay_slope"] * np.maximum.outer(fixings, fixings)
    fading = np.exp(-decay * np.abs(np.subtract.outer(fixings, fixings)))
    values, vectors = np.linalg.eigh(REBONATO["long_term"] + (1 - REBONATO["long_term"]) * fading)
    leading = vectors[:, -3:] * np.sqrt(values[-3:])
    return leading / np.linalg.norm(leading, axis=1, keepdims=True) * VOLATILITY * np.sqrt(STEP)


@dataclass(frozen=True)
class HullWhiteBook:
    """Workload C on its quarterly dates. A deflated zero is exp(intercept - slope * x[date] - integral[date]).

    A trade is a sum of parts, and a part is a weighted sum of zeros, floored at zero if it is optional.
    """

    step: np.ndarray  # decay, duration, and the Cholesky factor of one step's noise
    dates: np.ndarray
    intercepts: np.ndarray
    slopes: np.ndarray
    part_trades: np.ndarray
    optional: np.ndarray
    first_terms: np.ndarray
    term_zeros: np.ndarray
    term_weights: np.ndarray


def _parts(trade: dict) -> list[tuple[bool, list[tuple[int, int, float]]]]:
    """Each part as (optional, [(date, maturity, weight)]), with dates in quarters."""
    kind, bond = trade["type"], trade.get("bond", trade)
    start, end = (
        round(trade.get("start", trade.get("expiry", 0)) / STEP),
        round(trade.get("end", bond.get("maturity")) / STEP),
    )
    if "coupon" in bond:
        flows = [(k, bond["coupon"] / 2 + (k == end)) for k in range(end, start, -2)]
        if kind == "bond":
            return [(False, [(k, k, amount) for k, amount in flows])]
        return [(True, [(start, start, -trade["strike"]), *((start, k, amount) for k, amount in flows)])]
    sign = 1 if kind == "cap" or trade.get("side") == "payer" else -1
    if kind in ("cap", "floor"):
        growth = 1 + STEP * trade["strike"]
        return [(True, [(k, k, sign), (k, k + 1, -sign * growth)]) for k in range(start, end)]
    rate, years = trade.get("strike", trade.get("fixed_rate")), range(end, start, -4)
    if kind == "swaption":
        return [(True, [(start, start, sign), *((start, k, -sign * (rate + (k == end))) for k in years)])]
    floating = [term for k in range(start, end) for term in ((k, k, sign), (k, k + 1, -sign))]
    return [(False, floating + [(k, k, -sign * rate) for k in years])]


def hull_white_book() -> HullWhiteBook:
    workload = WORKLOADS["C"]
    a, s, rate = (
        workload["model"]["mean_reversion"],
        workload["model"]["volatility"],
        workload["market"]["curve"]["rate"],
    )
    parts = [(place, *part) for place, trade in enumerate(workload["trades"]) for part in _parts(trade)]
    zeros = {key: place for place, key in enumerate(sorted({term[:2] for *_, terms in parts for term in terms}))}
    dates, maturities = np.array(list(zeros)).T

    def span(t: np.ndarray, speed: float = a) -> np.ndarray:
        return -np.expm1(-speed * t) / speed

    def covariances(t: np.ndarray) -> tuple[np.ndarray, ...]:
        return s**2 * span(t, 2 * a), s**2 * span(t) ** 2 / 2, (s / a) ** 2 * (t - 2 * span(t) + span(t, 2 * a))

    slopes, (state, cross, integral) = span(STEP * (maturities - dates)), covariances(STEP * dates)
    intercepts = -rate * STEP * maturities - (integral + 2 * slopes * cross + slopes**2 * state) / 2
    state, cross, integral = covariances(STEP)
    step = np.array(
        [np.exp(-a * STEP), span(STEP), state**0.5, cross / state**0.5, (integral - cross**2 / state) ** 0.5]
    )
    terms = [term for *_, part in parts for term in part]
    return HullWhiteBook(
        step,
        dates,
        intercepts,
        slopes,
        np.array([part[0] for part in parts]),
        np.array([part[1] for part in parts]),
        np.cumsum([0, *(len(part[2]) for part in parts)]),
        np.array([zeros[term[:2]] for term in terms]),
        np.array([term[2] for term in terms], dtype=float),
    )


CIR = WORKLOADS["D"]["model"]
CIR_STEPS, CIR_STEP, CIR_STRIKE = 120, 1 / 12, WORKLOADS["D"]["trades"][0]["strike"]


def cir_constants() -> tuple[float, ...]:
    """A step's mean and variance as linear functions of the rate, and the five-year zero's A and B."""
    a, b, s = CIR["mean_reversion"], CIR["long_term_mean"], CIR["volatility"]
    decay, gamma = np.exp(-a * CIR_STEP), np.sqrt(a * a + 2 * s * s)
    divisor = (gamma + a) * np.expm1(5 * gamma) + 2 * gamma
    bond = (2 * gamma * np.exp(2.5 * (a + gamma)) / divisor) ** (2 * a * b / s**2), 2 * np.expm1(5 * gamma) / divisor
    return decay, b * (1 - decay), s * s * decay * (1 - decay) / a, b * s * s * (1 - decay) ** 2 / (2 * a), *bond
