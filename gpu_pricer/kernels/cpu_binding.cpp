// The Python module gpu_pricer._cpu. backends/cpu.py is its one caller.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/pair.h>

#include <cstdint>
#include <stdexcept>

#include "cpu_entry.h"

namespace nb = nanobind;

template <class Scalar, int DIMENSIONS>
using Array = nb::ndarray<Scalar, nb::ndim<DIMENSIONS>, nb::c_contig, nb::device::cpu>;
using RealTable = Array<const double, 1>;
using Tables = std::pair<RealTable, Array<const int, 1>>;

namespace {

void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

nb::list instruction_sets() {
  nb::list found;
  const auto add = [&](const InstructionSet& kernels) { found.append(nb::cast(&kernels, nb::rv_policy::reference)); };
#ifdef WITH_X86_KERNELS
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) add(avx512_kernels);
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) add(avx2_kernels);
#endif
  add(baseline_kernels);
  return found;
}

PackedTables packed(const Tables& tables) { return {tables.first.data(), tables.second.data()}; }

void simulate(const InstructionSet& kernels, const char* model, Tables model_tables, Tables settlement, Tables sampling,
              std::uint64_t first_path, int scratch_rows, Array<double, 1> workspace, Array<double, 2> output) {
  require(reinterpret_cast<std::uintptr_t>(workspace.data()) % 64 == 0, "the workspace must be 64-byte aligned");
  const int rows = int(output.shape(0)), paths = int(output.shape(1));
  const Block block{model, packed(model_tables), packed(settlement), packed(sampling), first_path,
                    paths, rows, scratch_rows, workspace.data(), output.data()};
  nb::gil_scoped_release release;
  require(kernels.simulate(block), "no kernel has this name");
}

void stop(const InstructionSet& kernels, Tables policy, Array<const double, 2> seen, int first, Array<double, 1> stops) {
  require(seen.shape(1) == stops.size(), "the output has the wrong shape");
  nb::gil_scoped_release release;
  kernels.stop(packed(policy), seen.data(), int(stops.size()), first, stops.data());
}

void moments(const InstructionSet& kernels, Array<const double, 2> values, bool antithetic, Array<double, 2> output) {
  const std::size_t rows = values.shape(0), paths = values.shape(1);
  require(output.shape(0) == rows && output.shape(1) == MOMENT_COUNT, "the output has the wrong shape");
  require(paths > 0 && !(antithetic && paths % 2), "the paths must make whole units");
  nb::gil_scoped_release release;
  for (std::size_t row = 0; row < rows; ++row)
    kernels.moments(values.data() + row * paths, int(paths), antithetic, output.data() + row * MOMENT_COUNT);
}

void evaluate(const InstructionSet& kernels, const char* function, RealTable input, Array<double, 1> output) {
  require(input.size() == output.size(), "the output has the wrong shape");
  require(kernels.evaluate(function, input.data(), int(input.size()), output.data()), "no function has this name");
}

}  // namespace

NB_MODULE(_cpu, module) {
  nb::class_<InstructionSet>(module, "InstructionSet")
      .def_ro("name", &InstructionSet::name)
      .def_ro("lanes", &InstructionSet::lanes)
      .def("simulate", &simulate)
      .def("stop", &stop)
      .def("moments", &moments)
      .def("evaluate", &evaluate);
  module.def("instruction_sets", &instruction_sets, "The instruction sets that this processor runs, best first.");
}
