"""Longstaff-Schwartz for the one-factor Bermudan, written once and run by NumPy or, jitted, by JAX."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.peers.inputs import STEP, VOLATILITY, Peer, summary
from benchmarks.peers.with_jax import in_batches

RATE, FIRST_EXERCISE, FORWARDS = 0.1, 4, 43
TRAINING_PATHS = 16_384
NUMPY_BATCH = 2048


def _dates(xp: Any, normals: Any) -> Iterator[tuple[Any, Any, list[Any]]]:
    """At each exercise date: the deflator, the swap's value, and a basis in that value and the short rate."""
    loading, below = VOLATILITY * np.sqrt(STEP), np.tril(np.ones((FORWARDS, FORWARDS)))
    rates, deflator = xp.full((FORWARDS, normals.shape[1]), RATE), 1 / (1 + STEP * RATE)
    for step in range(FORWARDS):
        # A product with a triangle is faster than a cumulative sum in both libraries.
        drift = loading**2 * below[step:, step:] @ (STEP * rates / (1 + STEP * rates))
        rates = rates * xp.exp(drift + (loading * normals[step] - loading**2 / 2))
        if step + 1 >= FIRST_EXERCISE:
            swap = 0.0
            for rate in rates[::-1] if xp is np else ():
                swap = (swap + STEP * (rate - RATE)) / (1 + STEP * rate)
            if xp is jnp:
                swap = jax.lax.scan(
                    lambda s, r: ((s + STEP * (r - RATE)) / (1 + STEP * r), None), 0 * rates[0], rates, reverse=True
                )[0]
            yield (
                deflator + 0 * swap,
                swap,
                [1 + 0 * swap, swap, swap * swap, swap * swap * swap, rates[0], rates[0] * swap],
            )
        deflator, rates = deflator / (1 + STEP * rates[0]), rates[1:]


def _fit(dates: list[tuple[Any, Any, list[Any]]]) -> np.ndarray:
    value, coefficients = 0.0 * np.asarray(dates[0][0]), []
    for deflator, swap, basis in reversed(dates):
        deflator, swap = np.asarray(deflator), np.asarray(swap)
        chosen = np.flatnonzero(swap > 0)
        design = np.array(basis)[:, chosen]
        coefficients.append(np.linalg.lstsq(design @ design.T, design @ (value / deflator)[chosen])[0])
        stops = chosen[swap[chosen] > coefficients[-1] @ design]
        value[stops] = (deflator * swap)[stops]
    return np.array(coefficients[::-1])


def _payoffs(xp: Any, coefficients: Any, normals: Any) -> Any:
    value = xp.zeros(normals.shape[1])
    for place, (deflator, swap, basis) in enumerate(_dates(xp, normals)):
        waiting = sum(coefficients[place, k] * function for k, function in enumerate(basis))
        value = xp.where((value == 0) & (swap > xp.maximum(waiting, 0)), deflator * swap, value)
    return value


def with_numpy(paths: int) -> tuple[float, float]:
    draw = np.random.default_rng(1).standard_normal
    coefficients = _fit(list(_dates(np, draw((FORWARDS, TRAINING_PATHS)))))
    batches = (_payoffs(np, coefficients, draw((FORWARDS, NUMPY_BATCH))) for _ in range(paths // NUMPY_BATCH))
    return summary(np.concatenate(list(batches)))


def with_jax() -> Peer:
    """Each call trains again. The fit is the same each time, so the compiled pricer may hold it as a constant."""
    simulate = jax.jit(lambda key: list(_dates(jnp, jax.random.normal(key, (FORWARDS, TRAINING_PATHS)))))
    coefficients = _fit(simulate(jax.random.key(0)))
    price = in_batches(lambda key, paths: _payoffs(jnp, coefficients, jax.random.normal(key, (FORWARDS, paths))), 1024)

    def run(paths: int) -> tuple[float, float]:
        _fit(simulate(jax.random.key(0)))
        return price(paths)

    return run
