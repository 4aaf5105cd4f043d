"""Runs programs on backends, path by path."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import BOOK, request

import gpu_pricer
from gpu_pricer.backends.base import UnavailableError
from gpu_pricer.backends.cpu import instruction_sets
from gpu_pricer.backends.numpy import NumpyBackend
from gpu_pricer.book import Book
from gpu_pricer.montecarlo.draws import Sampling
from gpu_pricer.montecarlo.plan import make_plan

KERNELS = Path(gpu_pricer.__file__).parent / "kernels"
SHIMS = Path(__file__).parent / "shims"
each_instruction_set = pytest.mark.parametrize("instruction_set", ["avx512", "avx2", "baseline"])
needs_compiler = pytest.mark.skipif(not shutil.which("c++"), reason="no C++ compiler")


def kernels_for(instruction_set):
    try:
        return instruction_sets()[instruction_set]
    except KeyError:
        pytest.skip(f"this processor does not run {instruction_set}")
    except UnavailableError:
        if shutil.which("c++"):
            raise
        pytest.skip("no C++ compiler")


def plan_of(model, trades=BOOK):
    book = Book(gpu_pricer.PriceRequest.read(request(model, trades)))
    return make_plan(book.contracts, book.model, None, by_cash_flow=False)


def assert_paths_match_numpy(backend, model, paths=203):
    """An odd count leaves a ragged last lane, and a late first path sets the high word of the counter."""
    for trades, antithetic in ((BOOK, True), (BOOK[3:4], False)):
        program, sampling = plan_of(model, trades).program, Sampling(2**63 + 5, antithetic, stream=3)
        found = backend.to_host(backend.load(program)(sampling, 2**33 + 6, paths))
        wanted = NumpyBackend().load(program)(sampling, 2**33 + 6, paths)
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-11)
        assert np.ptp(wanted[0]) > 0


def shared_library(source, folder, *flags):
    library = folder / f"{source.stem}.so"
    command = ["c++", "-std=c++17", "-shared", "-fPIC", "-w", f"-I{KERNELS}", *flags, "-x", "c++", source]
    subprocess.run([*command, "-o", library], check=True)
    return library
