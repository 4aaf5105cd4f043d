"""The CUDA backend, checked as far as it can be without a GPU, and on one where there is one."""

import array_api_strict as strict
import numpy as np
import pytest
from host_cupy import HostCupy
from kernel_support import SHIMS, assert_paths_match_numpy, needs_compiler, plan_of, shared_library
from support import BOOK, HULL_WHITE, MODELS, each_model, prices, simulate

import gpu_pricer
from gpu_pricer.backends.base import UnavailableError
from gpu_pricer.backends.cuda import CudaBackend, cuda_source
from gpu_pricer.backends.numpy import NumpyBackend
from gpu_pricer.montecarlo.draws import Sampling
from gpu_pricer.montecarlo.engine import Engine
from gpu_pricer.selection import choose_backend, verified


@pytest.fixture(scope="module")
def compiled():
    compile_cuda = pytest.importorskip("tools.compile_cuda", reason="NVRTC is not installed")
    return {architecture: compile_cuda.compile_kernels(architecture) for architecture in compile_cuda.ARCHITECTURES}


def host_library(source, folder):
    (folder / "kernels.cu").write_text(source)
    return shared_library(folder / "kernels.cu", folder, "-O1", "-include", SHIMS / "cuda_on_host.h")


@pytest.fixture(scope="module")
def host(compiled, tmp_path_factory):
    library = host_library(cuda_source(), tmp_path_factory.mktemp("cuda"))
    return lambda **options: CudaBackend(HostCupy(library, compiled["sm_80"][0], **options), strict)


def test_every_kernel_compiles_without_spills(compiled):
    for _, usages in compiled.values():
        assert {"settle", "simulate_lmm_3"} <= set(usages)
        for name, usage in usages.items():
            assert usage.spilled_bytes == 0, name
            # Only the kernel for any number of factors indexes an array at run time.
            assert usage.local_bytes == 0 or "many" in name, name


@needs_compiler
@each_model
def test_the_entry_points_match_numpy_through_the_launcher(host, model):
    assert_paths_match_numpy(host(), model)


@needs_compiler
def test_payoffs_and_statistics_stay_on_the_device(host):
    plan, sampling = plan_of(HULL_WHITE), Sampling(1, True)
    found, wanted = (Engine(plan, backend).tally(sampling, 300).moments for backend in (host(), NumpyBackend()))
    np.testing.assert_allclose([found.mean, found.path_variance], [wanted.mean, wanted.path_variance], rtol=1e-9)


@needs_compiler
def test_a_block_that_does_not_fit_is_run_in_halves(host):
    assert_paths_match_numpy(host(most_values=200 * plan_of(HULL_WHITE).program.zeros), HULL_WHITE, paths=701)


@needs_compiler
def test_the_start_up_trial_launches_every_kernel(host):
    cupy = verified(host()).cupy
    assert cupy.launched == set(cupy.parameters)


@needs_compiler
def test_the_start_up_trial_refuses_a_device_that_misprices(compiled, tmp_path):
    faulty = cuda_source().replace("return sqrt(x);", "return sqrt(x) * 1.000001;")
    with pytest.raises(UnavailableError, match="mispriced a trial"):
        verified(CudaBackend(HostCupy(host_library(faulty, tmp_path), compiled["sm_80"][0]), strict))


@pytest.fixture
def gpu():
    status = gpu_pricer.health().backends["cuda"]
    assert "trial" not in status.detail
    if not status.available:
        pytest.skip("no GPU")
    return choose_backend("cuda")


@pytest.mark.gpu
def test_a_gpu_matches_numpy(gpu):
    for model in MODELS.values():
        assert_paths_match_numpy(gpu, model, paths=5003)
        found, wanted = (prices(simulate(model, BOOK, paths=20_000, backend=name)) for name in ("cuda", "numpy"))
        assert found == pytest.approx(wanted, rel=1e-9)
