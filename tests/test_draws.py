import mpmath
import numpy as np
import pytest
from kernel_support import each_instruction_set, kernels_for
from scipy import special, stats

from gpu_pricer.montecarlo.draws import Draws, Sampling, philox

# The known answers published with Random123.
KNOWN_ANSWERS = [
    ((0, 0, 0, 0), 0, (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((0xFFFFFFFF,) * 4, 2**64 - 1, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        0x299F31D0_A4093822,
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


@pytest.mark.parametrize(("counter", "key", "answer"), KNOWN_ANSWERS)
def test_philox_gives_its_known_answers(counter, key, answer):
    words = philox(tuple(np.array([word], dtype=np.uint64) for word in counter), key)
    assert tuple(int(word[0]) for word in words) == answer


def table(sampling, first_path, paths, count=9):
    draws = Draws(sampling, first_path, paths)
    return np.array([draws.normal() for _ in range(count)])


def test_a_path_has_the_same_draws_in_any_block():
    assert np.array_equal(table(Sampling(1, True), 0, 100)[:, 37:50], table(Sampling(1, True), 37, 13))


def test_an_antithetic_path_mirrors_its_partner():
    normals = table(Sampling(1, True), 0, 100)
    np.testing.assert_allclose(normals[:, 1::2], -normals[:, 0::2], atol=1e-14)


def test_draws_are_normal_and_independent_across_seeds_streams_and_steps():
    samplings = Sampling(1, False), Sampling(2, False), Sampling(1 + 2**32, False), Sampling(1, False, stream=1)
    normals = np.vstack([table(sampling, 0, 20_000) for sampling in samplings])
    assert stats.kstest(normals.ravel(), "norm").pvalue > 0.001
    assert np.abs(np.corrcoef(normals) - np.eye(len(normals))).max() < 4.5 / np.sqrt(20_000)


def evaluate(instruction_set, name, points):
    values = np.empty(len(points))
    kernels_for(instruction_set).evaluate(name, points, values)
    return values


@each_instruction_set
def test_exp_is_as_accurate_as_its_argument(instruction_set):
    points = np.append(np.linspace(-700, 700, 20_001), np.linspace(-1, 1, 20_001))
    errors = evaluate(instruction_set, "exp", points) / np.exp(points) - 1
    assert np.all(np.abs(errors) < 1e-15 + 2.3e-16 * np.abs(points))


@each_instruction_set
def test_exp_saturates_and_passes_nan_on(instruction_set):
    low, high, unknown = evaluate(instruction_set, "exp", np.array([-1e9, 1e9, np.nan]))
    assert (0 <= low < 1e-300, high > 1e300, np.isnan(unknown)) == (True, True, True)


@each_instruction_set
@pytest.mark.parametrize(("name", "reach", "tolerance"), [("exp2_small", 1 / 16, 3e-15), ("exp2_tiny", 1 / 256, 5e-16)])
def test_short_exponentials(instruction_set, name, reach, tolerance):
    points = np.linspace(-reach, reach, 10_001)
    np.testing.assert_allclose(evaluate(instruction_set, name, points), np.exp2(points), rtol=tolerance)


@each_instruction_set
def test_log(instruction_set):
    points = np.append(np.geomspace(1e-300, 1e300, 20_001), np.linspace(0.5, 2, 20_001))
    np.testing.assert_allclose(evaluate(instruction_set, "log", points), np.log(points), rtol=1e-15)


@each_instruction_set
def test_normal_quantile_over_every_size_of_draw(instruction_set):
    words = np.unique(np.append(np.geomspace(1, 2**31, 20_000).astype(int) - 1, np.arange(0, 2**31, 2**17)))
    points = (np.append(words, 2**32 - 1 - words) + 0.5) / 2**32
    found = evaluate(instruction_set, "normal_quantile", points)
    np.testing.assert_allclose(found, special.ndtri(points), rtol=5e-15)
    assert float(mpmath.ncdf(found[0])) == pytest.approx(2**-33, rel=1e-13)
