"""Checks on finished paths, for the ways in which an estimate can be wrong and still look right."""

from collections.abc import Sequence

import numpy as np

from gpu_pricer.arrays import INSTANT, Flags, Floats
from gpu_pricer.errors import InputError, trades_named
from gpu_pricer.market.interpolation import Curve
from gpu_pricer.montecarlo.moments import Moments
from gpu_pricer.montecarlo.plan import Plan
from gpu_pricer.products.contract import Contract

# A sound run trips the witness check about once in a million.
WITNESS_CONFIDENCE = 1 - 1e-7
FEWEST_TRUSTED_UNITS = 100


def require_finite(*values: Floats) -> None:
    if not all(np.isfinite(value).all() for value in values):
        message = "paths exploded past the range of numbers; lower the volatility, or in the LMM use the spot measure"
        raise InputError(message, "model", "volatility")


def path_warnings(plan: Plan, moments: Moments, curve: Curve, contracts: Sequence[Contract]) -> list[str]:
    if moments.units < FEWEST_TRUSTED_UNITS:
        return ["method.paths: so few paths give unreliable standard errors; use at least 1,000."]
    warnings = []
    means, known = moments.mean[plan.witnesses], curve.discount(plan.witness_maturities)
    misses = np.abs(means - known) > moments.half_width(WITNESS_CONFIDENCE)[plan.witnesses] + 1e-9 * known
    if misses.any():
        worst = int(np.argmax(np.abs(means / known - 1) * misses))
        warnings.append(
            f"model: the paths price the {plan.witness_maturities[worst]:.4g}-year zero at {means[worst]:.6g} "
            f"instead of {known[worst]:.6g}, far outside their error, so do not trust these prices; the paths explode "
            "or the time step is too long."
        )

    trades = slice(plan.trades)
    mean, squares = moments.mean[trades], moments.squares[trades]
    furthest = np.maximum(moments.highest[trades] - mean, mean - moments.lowest[trades])
    is_random = squares > moments.units * (1e-12 * mean) ** 2
    dominated = is_random & (furthest**2 > max(0.25, 60 / moments.units) * squares)
    if dominated.any():
        message = "a single path makes much of the variance, so the standard error is unreliable; use more paths."
        warnings.append(f"{trades_named(np.flatnonzero(dominated))}: {message}")
    unpaid: Flags = (mean == 0) & (squares == 0)
    if places := [place for place in np.flatnonzero(unpaid).tolist() if _has_live_option(contracts[place])]:
        message = "no path paid anything, so the standard error of 0 does not bound the price; use more paths."
        warnings.append(f"{trades_named(places)}: {message}")
    return warnings


def _has_live_option(contract: Contract) -> bool:
    return any(
        np.any((flows.claims.optional | bool(flows.payoff or flows.rights)) & (flows.claims.times > INSTANT))
        for flows in contract.flows
    )
