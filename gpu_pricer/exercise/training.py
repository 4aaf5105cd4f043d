"""Longstaff and Schwartz's regression, on paths of its own. Only small sums of products leave the device."""

from dataclasses import dataclass

import numpy as np

from gpu_pricer.arrays import DeviceArray, Floats, least_squares
from gpu_pricer.backends.base import Backend, power_of_two_within
from gpu_pricer.exercise.observations import CARRY, DEFLATOR, GAIN, LONG_ZERO, observations
from gpu_pricer.exercise.policy import Policy, basis, basis_size, is_open
from gpu_pricer.models.base import Model, Stepping
from gpu_pricer.montecarlo.diagnostics import require_finite
from gpu_pricer.montecarlo.draws import TRAINING, Sampling
from gpu_pricer.montecarlo.engine import simulate_all
from gpu_pricer.montecarlo.plan import Program, compile_program
from gpu_pricer.products.contract import Rights

# Training keeps every observation of every path, so its paths are cut to fit this many values (128 MB).
TRAINING_VALUES = 2**24
PATHS_FOR_A_FUNCTION = 8
# A feature with less of the variance than this is rounding noise.
NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Exerciser:
    """One trade's rights, with a program that gives their observations alone."""

    rights: Rights
    features: int
    program: Program

    @classmethod
    def of(cls, rights: Rights, model: Model, stepping: Stepping) -> "Exerciser":
        claims = observations(rights, model)
        features = len(claims) // len(rights) - 1
        return cls(rights, features, compile_program(model, claims, np.arange(len(claims)), len(claims), stepping))

    def training_paths(self, pricing_paths: int, wanted: int | None) -> int:
        fitting = max(1024, TRAINING_VALUES // self.program.settlement.rows // 1024 * 1024)
        return min(fitting, wanted or power_of_two_within(pricing_paths / 4, 2**14, 2**17))


def train(exerciser: Exerciser, backend: Backend, seed: int, paths: int) -> tuple[Policy, Floats]:
    """The policy, and at each opportunity the typical exposure of what follows to the long zero."""
    xp, rights, features, program = backend.xp, exerciser.rights, exerciser.features, exerciser.program
    count, size, screens = len(rights), basis_size(features), not rights.is_game
    sampling = Sampling.of(program.simulation.noise, seed, stream=TRAINING, sobol=True)
    seen = simulate_all(backend, program, backend.load(program, sampling), range(paths))
    seen = xp.reshape(seen, (features + 1, count, paths))
    whitening, coefficients, hedges = (
        np.zeros((count, features, features + 1)),
        np.zeros((count, size)),
        np.zeros((count, 2)),
    )
    value, long_zero = xp.zeros_like(seen[0, 0, :]), xp.asarray(seen[LONG_ZERO, count - 1, :], copy=True)

    for place, party in reversed(list(enumerate(rights.parties.tolist()))):
        now = seen[:, place, :]
        is_candidate = is_open(xp, screens, party, now[GAIN, :], now[CARRY, :]) & (now[DEFLATOR, :] > 1e-200)
        (chosen,) = xp.nonzero(is_candidate)
        if chosen.shape[0] == 0:
            # No path came here. One that does has the gain and the carry in its favour, so let it exercise.
            coefficients[place, 0] = -1
            continue
        picked = xp.stack([xp.take(row, chosen) for row in (*xp.unstack(now), value, long_zero)])
        picked *= 1 / picked[DEFLATOR, :]
        whitening[place] = _whitening(backend, picked[: features + 1, :])
        functions = basis(xp, xp.unstack(backend.to_device(whitening[place]) @ picked[: features + 1, :]))
        # The long zero's later move has mean zero. As a regressor it soaks up noise, and the policy leaves it out.
        move, regret = picked[-1, :] - picked[LONG_ZERO, :], party * (picked[-2, :] - picked[GAIN, :])
        design = xp.stack([*functions, move, move * functions[2], regret])
        products = backend.to_host(design @ design.T)
        require_finite(products)
        fitted = _least_squares(products, size, chosen.shape[0])
        coefficients[place], hedges[place] = fitted[:size], party * fitted[size:]

        stops = xp.zeros_like(is_candidate)
        stops[is_candidate] = backend.to_device(fitted[:size]) @ design[:size, :] < 0
        value, long_zero = xp.where(stops, now[GAIN, :], value), xp.where(stops, now[LONG_ZERO, :], long_zero)
    return Policy(count, features, screens, rights.parties.astype(float), whitening, coefficients), hedges


def _whitening(backend: Backend, rows: DeviceArray) -> Floats:
    """Gram-Schmidt on the rows after the first, which is all ones. A feature that adds nothing becomes 0."""
    means = backend.xp.mean(rows[1:, :], axis=1)
    centred = rows[1:, :] - means[:, None]
    covariance, means = backend.to_host(centred @ centred.T) / rows.shape[1], backend.to_host(means)
    require_finite(covariance)
    mix = np.eye(len(means))
    for place in range(len(means)):
        mix[place] -= (mix[:place] @ covariance[place]) @ mix[:place]
        variance = mix[place] @ covariance @ mix[place]
        adds = variance > NEGLIGIBLE * (covariance[place, place] + NEGLIGIBLE * means[place] ** 2)
        mix[place] *= variance**-0.5 if adds else 0
    return np.column_stack([-mix @ means, mix])


def _least_squares(products: Floats, size: int, paths: int) -> Floats:
    """From the sums of products of the regressors and, last, the target. Few paths get a constant or a line."""
    used = np.arange(
        len(products) - 1 if paths >= PATHS_FOR_A_FUNCTION * size else 1 + (paths >= 2 * PATHS_FOR_A_FUNCTION)
    )
    fitted = np.zeros(len(products) - 1)
    fitted[used] = least_squares(products[np.ix_([*used, -1], [*used, -1])], NEGLIGIBLE * np.sqrt(paths))
    return fitted
