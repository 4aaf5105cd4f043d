import numpy as np
import pytest
from scipy import stats
from support import CIR, HULL_WHITE, exact, lmm, simulate

from gpu_pricer.montecarlo.moments import Moments, block_moments

CAP = {"type": "cap", "strike": 0.03, "start": 0.5, "end": 3, "frequency": "6M"}
BOOK = [CAP, {"type": "zero_bond", "maturity": 3, "notional": 0.3}]
SEEDS = 400


@pytest.mark.parametrize("model", [HULL_WHITE, CIR, lmm()], ids=lambda model: model["type"])
@pytest.mark.parametrize("antithetic", [True, False])
def test_intervals_cover_the_true_price_95_times_in_100(model, antithetic):
    truth = exact(model, BOOK)
    runs = [simulate(model, BOOK, paths=2000, seed=seed, antithetic=antithetic) for seed in range(SEEDS)]
    for pick in (lambda run: run.results[0], lambda run: run.results[1], lambda run: run.total):
        covered = sum(low <= pick(truth).price <= high for low, high in (pick(run).confidence_interval for run in runs))
        assert stats.binomtest(covered, SEEDS, 0.95).pvalue > 0.001, covered
    assert not any(run.warnings for run in runs)


def test_antithetic_pairs_lower_the_error_and_every_path_counts():
    paired, plain = (simulate(HULL_WHITE, CAP, paths=10_001, antithetic=flag) for flag in (True, False))
    assert paired.total.standard_error < 0.8 * plain.total.standard_error
    assert (paired.run.paths, plain.run.paths) == (10_002, 10_001)


def test_merged_blocks_keep_a_small_variance_on_a_large_mean():
    values = 1e9 + np.random.default_rng(2).standard_normal((1, 3000))
    blocks = [Moments(len(part[0]), *block_moments(np, part, False)) for part in np.split(values, [7, 1000], axis=1)]
    merged = blocks[0].merged(blocks[1]).merged(blocks[2])
    assert merged.path_variance[0] == pytest.approx(np.var(values - 1e9, ddof=1), rel=1e-7)
    assert (merged.lowest[0], merged.highest[0]) == (values.min(), values.max())


def test_an_error_that_rests_on_few_paths_is_flagged():
    remote = [CAP | {"strike": strike, "start": 2.5} for strike in (0.03, 0.08, 0.3)]
    warnings = simulate(HULL_WHITE, remote, paths=4000).warnings
    assert [warning[:24] for warning in warnings] == ["trades[1]: a single path", "trades[2]: no path paid "]
    assert "few paths" in simulate(HULL_WHITE, CAP, paths=20).warnings[0]
