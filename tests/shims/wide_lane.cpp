// The AVX-512 build's lane, for processors without AVX-512. With SIMDe installed its intrinsics are
// emulated too; without, the lane's portable operations stand in for them.
#if __has_include(<simde/x86/avx512.h>)
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>
#define __AVX512DQ__
#endif
#define INSTRUCTION_SET avx512
#define VECTOR_BYTES 64
#include "cpu_entry.cpp"

extern "C" bool simulate_block(const Block* block) { return simulate(*block); }

#ifndef SINGLE_PRECISION
const PathKernels avx512_singles{};
#endif
