"""A stand-in for CuPy that runs the real CUDA entry points on the host, thread by thread.

It is stricter than CuPy: arguments must match the PTX parameter list, arrays must have been uploaded, a write outside
an array is caught, and array code runs under array-api-strict on a device that refuses host arrays.
"""

import ctypes
import itertools
import re
import threading
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import array_api_strict as strict
import numpy as np
from scipy import special

DEVICE = strict.Device("device1")
GUARD, GUARD_SIZE = -(2.0**100), 256


class HostCupy:
    __version__ = "on the host"

    def __init__(self, builds, most_values=np.inf, devices=1):
        """`builds` has a host library and the PTX for doubles, and the same for floats."""
        self.builds, self.most_values, self.launched = builds, most_values, set()
        runtime = SimpleNamespace(getDeviceProperties=lambda _: {"name": b"Host"}, memGetInfo=lambda: (2**30, 2**31))
        runtime.getDeviceCount, self.used, self.turn = lambda: devices, [], threading.RLock()
        self.cuda = SimpleNamespace(runtime=runtime, Device=self._device)

    @contextmanager
    def _device(self, number):
        """The host's kernels share their thread indices, so the devices take turns."""
        with self.turn:
            self.used.append(number)
            yield

    def get_default_memory_pool(self):
        return SimpleNamespace(free_bytes=lambda: 0)

    def RawModule(self, code, options):
        single = "-DSINGLE_PRECISION" in options
        return SimpleNamespace(get_function=lambda name: partial(self._launch, single, name))

    def kernels(self, single):
        """The type of each parameter of each kernel."""
        entries = re.findall(r"\.entry (\w+)\((.*?)\)", self.builds[single][1], re.DOTALL)
        return {name: re.findall(r"\.param \.([a-z]\d+)", listed) for name, listed in entries}

    def ndtr(self, array):
        return self.asarray(special.ndtr(self.asnumpy(array)))

    def asarray(self, values):
        return strict.asarray(np.array(values), device=DEVICE)

    def asnumpy(self, array):
        assert array.device == DEVICE
        return array._array.copy()

    def empty(self, shape, dtype=float):
        size = int(np.prod(shape))
        if size > self.most_values:
            raise MemoryError
        memory = np.full(size + 2 * GUARD_SIZE, GUARD, dtype)
        memory[GUARD_SIZE:-GUARD_SIZE] = np.nan
        array = strict.empty(0, device=DEVICE)
        array._array = memory[GUARD_SIZE:-GUARD_SIZE].reshape(shape)
        return array

    def _launch(self, single, name, grid, block, arguments, shared_mem):
        self.launched.add((single, name))
        library = ctypes.CDLL(self.builds[single][0])
        assert shared_mem <= 48 * 1024
        kinds, values = zip(*map(self._argument, arguments), strict=True)
        assert list(kinds) == [kind.replace("s", "u") for kind in self.kernels(single)[name]]
        indices = {
            key: (ctypes.c_uint * 3).in_dll(library, key) for key in ("threadIdx", "blockIdx", "blockDim", "gridDim")
        }
        grid, block = (*grid, 1, 1)[:3], (*block, 1, 1)[:3]
        assert 0 < block[0] <= 1024
        assert min(grid) > 0
        assert max(grid[1:]) <= 65535
        indices["gridDim"][:], indices["blockDim"][:] = grid, block
        kernel = getattr(library, name)
        for indices["blockIdx"][:] in itertools.product(*map(range, grid)):
            for ctypes.c_int.in_dll(library, "stop_at_barrier").value in [1] * bool(shared_mem) + [0]:
                for indices["threadIdx"][0] in range(block[0]):
                    kernel(*values)
        for argument in arguments:
            if (
                (memory := getattr(getattr(argument, "_array", None), "base", None)) is not None
                and memory.ndim == 1
                and memory[0] == GUARD
            ):
                assert np.all(memory[:GUARD_SIZE] == GUARD)
                assert np.all(memory[-GUARD_SIZE:] == GUARD)

    @staticmethod
    def _argument(argument):
        if isinstance(argument, np.generic):
            kind = "f" if argument.dtype.kind == "f" else "u"
            return f"{kind}{8 * argument.itemsize}", np.ctypeslib.as_ctypes_type(argument.dtype)(argument.item())
        assert argument.device == DEVICE
        assert argument._array.flags.c_contiguous
        return "u64", ctypes.c_void_p(argument._array.ctypes.data)
