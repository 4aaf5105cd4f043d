"""The CPU backend: the kernels' headers in SIMD, on as many threads as there are cores."""

import importlib
import threading
from typing import Any

import numpy as np

from gpu_pricer.arrays import Floats, Integers
from gpu_pricer.backends.base import Backend, Run, Stopper, UnavailableError, power_of_two_within
from gpu_pricer.backends.packing import pack
from gpu_pricer.exercise.policy import Policy
from gpu_pricer.montecarlo.draws import Sampling
from gpu_pricer.montecarlo.plan import Program

# A block is long enough to hide the Python around it, and its output stays in the last-level cache.
BLOCK_WORK = 4e7
BLOCK_VALUES = 2**20
WIDEST_LANE = 32


def instruction_sets() -> dict[str, Any]:
    """The compiled kernels that this processor can run, best first."""
    try:
        extension = importlib.import_module("gpu_pricer._cpu")
    except ModuleNotFoundError:
        mend = "install GCC or Clang and Python's headers, then reinstall gpu-pricer"
        raise UnavailableError(f"gpu-pricer was installed without a C++ compiler; {mend}") from None
    except ImportError as error:
        raise UnavailableError(f"the compiled kernels do not load ({error}); reinstall gpu-pricer") from None
    return {kernels.name: kernels for kernels in extension.instruction_sets()}


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, kernels: Any, threads: int) -> None:
        self.kernels, self.threads = kernels, threads
        self.description = f"{kernels.name}, {threads} thread{'s' * (threads > 1)}"

    def load(self, program: Program) -> Run:
        simulation, rows, memory = program.simulation, program.settlement.rows, threading.local()
        tables = simulation.kernel, pack(simulation.tables), pack(program.settlement)

        def run(sampling: Sampling, first_path: int, paths: int) -> Floats:
            # Fresh memory for each block would cost more in page faults than a light model does in arithmetic.
            if len(getattr(memory, "output", ())) < rows * paths:
                memory.workspace = _aligned((simulation.scratch_rows + program.zeros + 1) * self.kernels.lanes)
                memory.output = _aligned(rows * paths)
            output: Floats = memory.output[: rows * paths].reshape(rows, paths)
            if getattr(memory, "sampling", None) is not sampling:
                memory.sampling, memory.draws = sampling, pack(sampling.tables())
            self.kernels.simulate(*tables, memory.draws, first_path, simulation.scratch_rows, memory.workspace, output)
            return output

        return run

    def block_paths(self, program: Program) -> int:
        wanted = min(BLOCK_WORK / program.work, BLOCK_VALUES / program.settlement.rows)
        return power_of_two_within(wanted, WIDEST_LANE, 2**16)

    def moments(self, values: Floats, antithetic: bool) -> Floats:
        found = np.empty((len(values), 5))
        self.kernels.moments(values, antithetic, found)
        return found.T

    def count(self, values: Integers, kinds: int) -> Floats:
        return np.bincount(values, minlength=kinds).astype(float)

    def stopper(self, policy: Policy) -> Stopper:
        tables = pack(policy)

        def stops(seen: Floats, first: int) -> Integers:
            found = np.empty(seen.shape[1])
            self.kernels.stop(tables, seen, first, found)
            return found.astype(np.int64)

        return stops


def _aligned(size: int) -> Floats:
    memory = np.empty(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size]
