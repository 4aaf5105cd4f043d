"""The benchmark workloads, as requests."""

from typing import Any

import numpy as np

Request = dict[str, Any]
REBONATO = {"type": "rebonato", "long_term": 0.3, "decay": 0.12, "decay_slope": 0.005}
HULL_WHITE = {"type": "hull_white", "mean_reversion": 0.03, "volatility": 0.01}


def flat(rate: float, compounding: str = "continuous") -> Request:
    return {"curve": {"type": "flat", "rate": rate, "compounding": compounding}}


def lmm(factors: int, scheme: str) -> Request:
    model = {"type": "lmm", "tenor": "3M", "volatility": {"type": "flat", "value": 0.2}, "scheme": scheme}
    return model | {"factors": factors, "correlation": REBONATO} if factors > 1 else model


def swaption(strike: float, start: float, end: float, frequency: str, side: str = "payer") -> Request:
    frequencies = {"fixed_frequency": frequency, "float_frequency": frequency}
    return {"type": "swaption", "side": side, "strike": strike, "start": start, "end": end, **frequencies}


def mixed_book(size: int) -> list[Request]:
    """Equal numbers of bonds, swaps, caps, swaptions and bond options, of up to 30 years, on quarterly dates."""
    random, trades = np.random.default_rng(1), []
    for place in range(size):
        start = int(random.integers(1, 41)) / 4
        end, rate = start + int(random.integers(1, 21)), round(float(random.uniform(0.02, 0.04)), 4)
        side, dates = str(random.choice(["payer", "receiver"])), {"start": start, "end": end}
        bond = {"coupon": rate, "frequency": "6M", "maturity": end}
        swap = {"side": side, "fixed_rate": rate, "fixed_frequency": "1Y", "float_frequency": "3M", **dates}
        kinds = [
            {"type": "bond", **bond},
            {"type": "swap", **swap},
            {"type": "cap" if side == "payer" else "floor", "strike": rate, "frequency": "3M", **dates},
            swaption(rate, start, end, "1Y", side),
            {"type": "bond_option", "right": "call", "strike": 1.0, "expiry": start, "bond": bond},
        ]
        trades.append(kinds[place % len(kinds)])
    return trades


WORKLOADS: dict[str, Request] = {
    "A": {
        "market": flat(0.04, "quarterly"),
        "model": lmm(3, "predictor_corrector"),
        "trades": [{"type": "cap", "strike": 0.04, "start": 0.25, "end": 10, "frequency": "3M"}],
    },
    "B": {
        "market": flat(0.05, "quarterly"),
        "model": lmm(1, "log_euler"),
        "trades": [
            swaption(strike, 10, 10 + years, "3M") | {"notional": 100}
            for years in (1, 2, 5, 7, 10)
            for strike in (0.045, 0.05, 0.055)
        ],
    },
    "C": {"market": flat(0.03), "model": HULL_WHITE, "trades": mixed_book(1000)},
    "D": {
        "model": {"type": "cir", "r0": 0.03, "mean_reversion": 0.4, "long_term_mean": 0.05, "volatility": 0.15},
        "trades": [{"type": "bond_option", "right": "call", "strike": 0.8, "expiry": 10, "bond": {"maturity": 15}}],
        "method": {"steps_per_year": 12},
    },
}


SWAPTION = WORKLOADS["A"] | {"trades": [swaption(0.04, 5, 10, "3M")]}


_REVERTING = {"r0": 0.04, "mean_reversion": 0.5, "long_term_mean": 0.05}
_VARIANCE = {"v0": 0.001, "variance_mean_reversion": 1, "long_term_variance": 0.001, "variance_volatility": 0.06}
_GARCH = {"variance": 1.1e-4, "omega": 1e-5, "beta": 0.8, "alpha": 0.1, "periods_per_year": 252}
# One for each kernel.
MODELS: dict[str, Request] = {
    "hull_white": HULL_WHITE,
    "g2": {"type": "g2", "mean_reversions": [0.5, 0.05], "volatilities": [0.015, 0.009], "correlation": -0.78},
    "cir": WORKLOADS["D"]["model"],
    "black_karasinski": {"type": "black_karasinski", "mean_reversion": 0.1, "volatility": 0.25},
    "bdt": {"type": "bdt", "times": [1], "short_rate_volatilities": [0.2]},
    "ckls": {"type": "ckls", **_REVERTING, "volatility": 0.3, "elasticity": 1},
    "cheyette": {"type": "cheyette", "mean_reversion": 0.05, "volatility": 0.09, "elasticity": 0.7},
    "fong_vasicek": {"type": "fong_vasicek", **_REVERTING, **_VARIANCE, "correlation": -0.6},
    "ngarch": {"type": "ngarch", "spot": 50, **_GARCH},
    "lmm": WORKLOADS["A"]["model"],
}


def bermudan(factors: int, scheme: str = "log_euler") -> Request:
    """One year into ten, quarterly, at the money on a flat 10%: the set-up of Andersen and Broadie."""
    trade = swaption(0.1, 1, 11, "3M") | {"exercise": "bermudan"}
    return {"market": flat(0.1, "quarterly"), "model": lmm(factors, scheme), "trades": [trade]}


def plain(name: str, paths: int, **method: Any) -> Request:
    """A workload with no variance reduction."""
    workload = WORKLOADS[name]
    return workload | {
        "method": workload.get("method", {})
        | {"paths": paths, "seed": 1, "sampler": "pseudo", "antithetic": False}
        | method
    }


SWISS = {"type": "bond", "coupon": 0.0425, "frequency": "1Y", "maturity": 20.172, "notice": 0.1666}
SWISS["calls"] = [{"time": 10.172 + year, "price": max(1.025 - 0.005 * year, 1)} for year in range(10)]
SWISS_MODELS = {
    "vasicek": {"mean_reversion": 0.44178462, "long_term_mean": 0.098397028, "volatility": 0.13264223},
    "cir": {"mean_reversion": 0.14294371, "long_term_mean": 0.133976855, "volatility": 0.38757496},
}
