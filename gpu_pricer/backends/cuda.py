"""The CUDA backend: the kernels' headers compiled by NVRTC through CuPy, a thread a path."""

import importlib
import re
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_pricer.arrays import DeviceArray, Floats, Namespace
from gpu_pricer.backends.base import Backend, Run, UnavailableError, power_of_two_within
from gpu_pricer.backends.packing import pack
from gpu_pricer.montecarlo.draws import Sampling
from gpu_pricer.montecarlo.plan import Program

COMPILE_OPTIONS = ("--std=c++17",)
THREADS_IN_A_BLOCK = 128
MOST_ROW_GROUPS = 1024
BLOCK_VALUES = 2**27
_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)


def cuda_source() -> str:
    """The entry points with their headers pasted in: CuPy's cache would not notice a change in an included file."""
    folder, seen = resources.files("gpu_pricer") / "kernels", set()

    def expand(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (folder / name).read_text(encoding="utf-8").replace("#pragma once", "")
        return _INCLUDE.sub(lambda match: expand(match[1]), text)

    return expand("cuda_entry.cu")


class CudaBackend(Backend):
    name = "cuda"

    def __init__(self, cupy: Any, xp: Namespace) -> None:
        self.cupy, self.xp = cupy, xp
        device = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
        self.description = f"{device['name'].decode()}, CuPy {cupy.__version__}"
        self.module = cupy.RawModule(code=cuda_source(), options=COMPILE_OPTIONS)

    @classmethod
    def open(cls) -> "CudaBackend":
        """Call this in the process that will price, never at import: CUDA does not survive a fork."""
        try:
            return cls(importlib.import_module("cupy"), importlib.import_module("array_api_compat.cupy"))
        except ModuleNotFoundError as error:
            raise UnavailableError(f"{error.name} is not installed; install the cuda12 or cuda13 extra") from None
        except OSError as error:
            raise UnavailableError(f"CuPy cannot start ({error}); is CUPY_CACHE_DIR writable?") from None
        except Exception as error:
            raise UnavailableError(f"no usable CUDA device or driver ({error})") from None

    def load(self, program: Program) -> Run:
        cupy, simulation, rows = self.cupy, program.simulation, program.settlement.rows
        simulate, settle = self.module.get_function(f"simulate_{simulation.kernel}"), self.module.get_function("settle")
        model_tables = [cupy.asarray(table) for table in pack(simulation.tables)]
        settlement_tables = [cupy.asarray(table) for table in pack(program.settlement)]

        def launch(sampling: Sampling, first_path: int, paths: int) -> DeviceArray:
            # CuPy checks no argument, so each scalar is given its C type here.
            scratch, zeros = (cupy.empty((max(count, 1), paths)) for count in (simulation.scratch_rows, program.zeros))
            output, blocks, threads = cupy.empty((rows, paths)), -(-paths // THREADS_IN_A_BLOCK), (THREADS_IN_A_BLOCK,)
            draws = [cupy.asarray(table) for table in pack(sampling.tables())]
            simulate(
                (blocks,), threads, (*model_tables, *draws, np.uint64(first_path), np.int32(paths), scratch, zeros)
            )
            arguments = (*settlement_tables, np.int32(rows), np.int32(paths), zeros, output)
            settle((blocks, min(rows, MOST_ROW_GROUPS)), threads, arguments)
            return output

        def run(sampling: Sampling, first_path: int, paths: int) -> DeviceArray:
            try:
                return launch(sampling, first_path, paths)
            except MemoryError:
                if paths <= THREADS_IN_A_BLOCK:
                    raise
            half = paths // 2
            halves = [run(sampling, first_path, half), run(sampling, first_path + half, paths - half)]
            return self.xp.concat(halves, axis=1)

        return run

    def block_paths(self, program: Program) -> int:
        values = program.simulation.scratch_rows + program.zeros + 4 * program.settlement.rows
        return power_of_two_within(BLOCK_VALUES / values, THREADS_IN_A_BLOCK, 2**20)

    def to_device(self, array: NDArray[Any]) -> DeviceArray:
        return self.cupy.asarray(array)

    def to_host(self, array: DeviceArray) -> Floats:
        return np.asarray(self.cupy.asnumpy(array))
