"""A stand-in for CuPy that runs the real CUDA entry points on the host, thread by thread.

It is stricter than CuPy: arguments must match the PTX parameter list, arrays must have been uploaded, a write outside
an array is caught, and array code runs under array-api-strict on a device that refuses host arrays.
"""

import ctypes
import itertools
import re
from types import SimpleNamespace

import array_api_strict as strict
import numpy as np

DEVICE = strict.Device("device1")
GUARD, GUARD_SIZE = -7.5e300, 256


class HostCupy:
    __version__ = "on the host"

    def __init__(self, library, ptx, most_values=np.inf):
        self.library, self.most_values = ctypes.CDLL(library), most_values
        entries = re.findall(r"\.entry (\w+)\((.*?)\)", ptx, re.DOTALL)
        self.parameters = {name: re.findall(r"\.param \.([a-z]\d+)", listed) for name, listed in entries}
        runtime = SimpleNamespace(getDevice=lambda: 0, getDeviceProperties=lambda _: {"name": b"Host"})
        self.cuda, self.launched = SimpleNamespace(runtime=runtime), set()

    def RawModule(self, code, options):
        return SimpleNamespace(get_function=lambda name: lambda *launch: self._launch(name, *launch))

    def asarray(self, values):
        return strict.asarray(np.array(values), device=DEVICE)

    def asnumpy(self, array):
        assert array.device == DEVICE
        return array._array.copy()

    def empty(self, shape, dtype=float):
        size = int(np.prod(shape))
        if size > self.most_values:
            raise MemoryError
        memory = np.full(size + 2 * GUARD_SIZE, GUARD)
        memory[GUARD_SIZE:-GUARD_SIZE] = np.nan
        array = strict.empty(0, device=DEVICE)
        array._array = memory[GUARD_SIZE:-GUARD_SIZE].reshape(shape)
        return array

    def _launch(self, name, grid, block, arguments):
        self.launched.add(name)
        kinds, values = zip(*map(self._argument, arguments), strict=True)
        assert list(kinds) == [kind.replace("s", "u") for kind in self.parameters[name]]
        indices = {
            key: (ctypes.c_uint * 3).in_dll(self.library, key)
            for key in ("threadIdx", "blockIdx", "blockDim", "gridDim")
        }
        grid, block = (*grid, 1, 1)[:3], (*block, 1, 1)[:3]
        assert 0 < block[0] <= 1024
        assert min(grid) > 0
        assert max(grid[1:]) <= 65535
        indices["gridDim"][:], indices["blockDim"][:] = grid, block
        kernel = getattr(self.library, name)
        for indices["blockIdx"][:] in itertools.product(*map(range, grid)):
            for indices["threadIdx"][0] in range(block[0]):
                kernel(*values)
        for argument in arguments:
            if (memory := getattr(getattr(argument, "_array", None), "base", None)) is not None and memory[0] == GUARD:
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
