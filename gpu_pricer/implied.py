"""The one normal or Black volatility that reprices a cap, floor or swaption."""

from collections.abc import Callable, Sequence

import numpy as np

from gpu_pricer.arrays import Floats, group_sums, solve_increasing
from gpu_pricer.formulas import bachelier, black
from gpu_pricer.products.contract import OptionStrip

Formula = Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]


def implied_volatilities(strips: Sequence[OptionStrip], prices: Floats) -> tuple[Floats, Floats]:
    """Normal and Black volatilities, with NaN where none gives the price."""
    count = len(strips)
    owners = np.repeat(np.arange(count), [len(strip.weights) for strip in strips])
    weights, forwards, strikes, expiries = (
        np.concatenate([getattr(strip, name) for strip in strips])
        for name in ("weights", "forwards", "strikes", "expiries")
    )
    prices = prices * np.sign(group_sums(owners, weights, count))
    weights, roots = np.abs(weights), np.sqrt(expiries)
    calls = np.array([1.0 if strip.is_call else -1.0 for strip in strips])[owners]
    intrinsic = group_sums(owners, weights * np.maximum(calls * (forwards - strikes), 0), count)
    time_values = prices - intrinsic
    # By parity, the time value is the price of whichever option is out of the money.
    side = np.where(forwards > strikes, -1.0, 1.0)

    def solve(formula: Formula, guesses: Floats, highest: float) -> Floats:
        def value_and_slope(volatilities: Floats) -> tuple[Floats, Floats]:
            values, vegas = formula(side * forwards, side * strikes, volatilities[owners] * roots)
            return group_sums(owners, weights * values, count), group_sums(owners, weights * vegas * roots, count)

        def log_error(volatilities: Floats) -> tuple[Floats, Floats]:
            values, slopes = value_and_slope(volatilities)
            values = np.maximum(values, 1e-300)
            return np.where(solvable, np.log(values) - np.log(np.maximum(time_values, 1e-300)), 0.0), slopes / values

        top = np.full(count, highest)
        solvable = (time_values > 1e-12 * intrinsic + 1e-200) & (time_values < value_and_slope(top)[0])
        found = solve_increasing(log_error, np.zeros(count), top, np.where(solvable, guesses, highest))
        return np.where(solvable, found, np.nan)

    at_the_money_vega = np.maximum(group_sums(owners, weights * roots, count), 1e-300) / np.sqrt(2 * np.pi)
    with np.errstate(over="ignore"):
        normal = solve(bachelier, np.maximum(time_values / at_the_money_vega, 0.005), 2.0)
    typical_rates = group_sums(owners, np.abs(forwards + strikes) / 2, count) / np.bincount(owners, minlength=count)
    lognormal = solve(black, np.nan_to_num(normal, nan=0.01) / np.maximum(typical_rates, 1e-4), 10.0)
    has_negative = group_sums(owners, ((forwards <= 0) | (strikes <= 0)) * roots, count) > 0
    return normal, np.where(has_negative, np.nan, lognormal)
