"""The workloads in parallel Numba, with fast math and no allocation inside the path loop."""

import math

import numpy as np
from numba import njit, prange

from benchmarks.peers import inputs
from benchmarks.peers.inputs import (
    CAP_RATE,
    CIR_STEP,
    CIR_STEPS,
    CIR_STRIKE,
    GILES_RATE,
    STEP,
    VOLATILITY,
    Peer,
    summary,
)

compiled = njit(parallel=True, fastmath=True, error_model="numpy")
CHUNK = 64


@compiled
def _cap(paths: int, loadings: np.ndarray) -> np.ndarray:
    totals, count, half_variance = np.empty(paths), len(loadings), VOLATILITY**2 * STEP / 2
    for chunk in prange(paths // CHUNK):
        rates = np.empty(count)
        for path in range(chunk * CHUNK, (chunk + 1) * CHUNK):
            rates[:] = CAP_RATE
            deflator, total = 1 / (1 + STEP * CAP_RATE), 0.0
            for step in range(count):
                z0, z1, z2 = np.random.standard_normal(), np.random.standard_normal(), np.random.standard_normal()
                a0 = a1 = a2 = b0 = b1 = b2 = 0.0
                for k in range(step, count):
                    l0, l1, l2, rate = loadings[k, 0], loadings[k, 1], loadings[k, 2], rates[k]
                    weight = STEP * rate / (1 + STEP * rate)
                    a0, a1, a2 = a0 + weight * l0, a1 + weight * l1, a2 + weight * l2
                    shock, drift = l0 * z0 + l1 * z1 + l2 * z2 - half_variance, l0 * a0 + l1 * a1 + l2 * a2
                    predicted = rate * math.exp(shock + drift)
                    weight = STEP * predicted / (1 + STEP * predicted)
                    b0, b1, b2 = b0 + weight * l0, b1 + weight * l1, b2 + weight * l2
                    rates[k] = rate * math.exp(shock + (drift + l0 * b0 + l1 * b1 + l2 * b2) / 2)
                deflator /= 1 + STEP * rates[step]
                total += deflator * STEP * max(rates[step] - CAP_RATE, 0.0)
            totals[path] = total
    return totals


@compiled
def _giles(paths: int, periods: np.ndarray, strikes: np.ndarray) -> np.ndarray:
    totals, loading = np.empty(paths), VOLATILITY * math.sqrt(STEP)
    for chunk in prange(paths // CHUNK):
        rates, zeros, annuities = np.empty(80), np.empty(40), np.empty(40)
        for path in range(chunk * CHUNK, (chunk + 1) * CHUNK):
            rates[:] = GILES_RATE
            deflator = 1.0
            for step in range(40):
                deflator /= 1 + STEP * rates[step]
                exponent = loading * np.random.standard_normal() - loading**2 / 2
                for k in range(step + 1, 80):
                    exponent += loading**2 * STEP * rates[k] / (1 + STEP * rates[k])
                    rates[k] *= math.exp(exponent)
            zero, annuity, total = 1.0, 0.0, 0.0
            for k in range(40):
                zero /= 1 + STEP * rates[40 + k]
                annuity += STEP * zero
                zeros[k], annuities[k] = zero, annuity
            for trade in range(len(strikes)):
                last = periods[trade] - 1
                total += max(1 - zeros[last] - strikes[trade] * annuities[last], 0.0)
            totals[path] = 100 * deflator * total
    return totals


@compiled
def _book(paths: int, book: tuple) -> tuple[np.ndarray, np.ndarray]:
    """A chunk of paths is the innermost loop, which lets LLVM vectorise the sums."""
    step, dates, intercepts, slopes, part_trades, optional, first_terms, term_zeros, term_weights = book
    trades, groups = part_trades.max() + 1, 16
    totals, sums = np.zeros(paths), np.zeros((groups, 2, trades))
    for group in prange(groups):
        states, integrals = np.zeros((dates.max() + 1, CHUNK)), np.zeros((dates.max() + 1, CHUNK))
        zeros, values, part_values = np.empty((len(dates), CHUNK)), np.empty((trades, CHUNK)), np.empty(CHUNK)
        for chunk in range(group, paths // CHUNK, groups):
            for date in range(1, len(states)):
                for p in range(CHUNK):
                    shared, own, before = np.random.standard_normal(), np.random.standard_normal(), states[date - 1, p]
                    integrals[date, p] = integrals[date - 1, p] + step[1] * before + step[3] * shared + step[4] * own
                    states[date, p] = step[0] * before + step[2] * shared
            for zero in range(len(dates)):
                state, integral = states[dates[zero]], integrals[dates[zero]]
                for p in range(CHUNK):
                    zeros[zero, p] = math.exp(intercepts[zero] - slopes[zero] * state[p] - integral[p])
            values[:] = 0.0
            for part in range(len(optional)):
                part_values[:] = 0.0
                for term in range(first_terms[part], first_terms[part + 1]):
                    weight, row = term_weights[term], zeros[term_zeros[term]]
                    for p in range(CHUNK):
                        part_values[p] += weight * row[p]
                floor, value = 0.0 if optional[part] else -1e300, values[part_trades[part]]
                for p in range(CHUNK):
                    value[p] += max(part_values[p], floor)
            for trade in range(trades):
                first = second = 0.0
                for p in range(CHUNK):
                    first, second = first + values[trade, p], second + values[trade, p] ** 2
                    totals[chunk * CHUNK + p] += values[trade, p]
                sums[group, 0, trade] += first
                sums[group, 1, trade] += second
    return totals, sums


@compiled
def _cir(paths: int, initial: float, constants: tuple) -> np.ndarray:
    decay, mean_base, variance_slope, variance_base, bond_scale, bond_slope = constants
    totals = np.empty(paths)
    for path in prange(paths):
        rate, integral = initial, initial / 2
        for _ in range(CIR_STEPS):
            mean = decay * rate + mean_base
            psi = (variance_slope * rate + variance_base) / mean**2
            if psi <= 1.5:
                square = 2 / psi - 1 + math.sqrt(2 / psi * (2 / psi - 1))
                rate = mean / (1 + square) * (math.sqrt(square) + np.random.standard_normal()) ** 2
            else:
                moving = 2 / (psi + 1)
                rate = mean / moving * math.log(max(moving / (1 - np.random.random()), 1.0))
            integral += rate
        payoff = max(bond_scale * math.exp(-bond_slope * rate) - CIR_STRIKE, 0.0)
        totals[path] = math.exp(-CIR_STEP * (integral - rate / 2)) * payoff
    return totals


def peers() -> dict[str, Peer]:
    loadings, book = inputs.cap_loadings(), tuple(vars(inputs.hull_white_book()).values())
    return {
        "A": lambda paths: summary(_cap(paths, loadings)),
        "B": lambda paths: summary(_giles(paths, inputs.GILES_PERIODS, inputs.GILES_STRIKES)),
        "C": lambda paths: summary(_book(paths, book)[0]),
        "D": lambda paths: summary(_cir(paths, inputs.CIR["r0"], inputs.cir_constants())),
    }
