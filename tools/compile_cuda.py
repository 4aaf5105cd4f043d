"""Compile the CUDA kernels with NVRTC, which needs no GPU, and print what each uses."""

import re
from dataclasses import dataclass

from cuda.bindings import nvrtc

from gpu_pricer.backends.cuda import COMPILE_OPTIONS, cuda_source

ARCHITECTURES = ("sm_75", "sm_80", "sm_90")
_USAGE = re.compile(
    r"entry function '(\w+)'.*?(\d+) bytes stack frame, (\d+) bytes spill stores.*?Used (\d+) registers", re.DOTALL
)


@dataclass(frozen=True)
class Usage:
    local_bytes: int
    spilled_bytes: int
    registers: int


def compile_kernels(architecture: str) -> tuple[str, dict[str, Usage]]:
    """The PTX, and each kernel's use of the device."""
    _, program = nvrtc.nvrtcCreateProgram(cuda_source().encode(), b"kernels.cu", 0, [], [])
    options = [option.encode() for option in (*COMPILE_OPTIONS, f"-arch={architecture}", "--ptxas-options=-v")]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), options)
    log = bytearray(nvrtc.nvrtcGetProgramLogSize(program)[1])
    nvrtc.nvrtcGetProgramLog(program, log)
    if status != nvrtc.nvrtcResult.NVRTC_SUCCESS or b"warning" in log:
        raise RuntimeError(log.decode())
    ptx = bytearray(nvrtc.nvrtcGetPTXSize(program)[1])
    nvrtc.nvrtcGetPTX(program, ptx)
    return ptx.decode(), {name: Usage(*map(int, figures)) for name, *figures in _USAGE.findall(log.decode())}


def main() -> None:
    usages = [compile_kernels(architecture)[1] for architecture in ARCHITECTURES]
    print(f"| Kernel | Registers ({', '.join(ARCHITECTURES)}) | Spilled bytes | Local bytes |\n|---|---|---|---|")
    for name in sorted(usages[0]):
        each = [usage[name] for usage in usages]
        registers = ", ".join(str(usage.registers) for usage in each)
        print(f"| `{name}` | {registers} | {max(u.spilled_bytes for u in each)} | {max(u.local_bytes for u in each)} |")


if __name__ == "__main__":
    main()
