// The CPU entry points. The build defines INSTRUCTION_SET and VECTOR_WIDTH.
#include "cpu_entry.h"

#include <string.h>
#if defined(__AVX2__)
#include <immintrin.h>
#endif

// Internal linkage, or the linker could hand one instruction set's inline functions to another.
namespace {

#include "lane_simd.h"
#include "models.h"
#include "settle.h"
#include "stop.h"

LANE_FUNCTION int fewer(int a, int b) { return a < b ? a : b; }

LANE_FUNCTION void store(const Reals& value, double* to, int count) {
  if (count >= LANES) {
    EACH_VECTOR memcpy(to + v * VECTOR_WIDTH, &value.part[v], sizeof(RealVector));
  } else {
    const Reals copy = value;
    memcpy(to, copy.part, count * sizeof(double));
  }
}

LANE_FUNCTION Reals load(const double* from, int count, double padding) {
  if (count < LANES) {
    Reals padded = padding;
    memcpy(padded.part, from, count * sizeof(double));
    return padded;
  }
  Reals value;
  EACH_VECTOR memcpy(&value.part[v], from + v * VECTOR_WIDTH, sizeof(RealVector));
  return value;
}

LANE_FUNCTION TableReader reader(const PackedTables& tables) { return {tables.reals, tables.integers}; }

// Both stages run on one lane of paths at a time, so the zeros are settled while they are still in the cache.
template <class Model>
__attribute__((noinline)) void simulate_model(const Block& block) {
  const Rows<Reals> scratch{reinterpret_cast<Reals*>(block.workspace)}, zeros = scratch.from(block.scratch_rows);
  const Settlement settlement{reader(block.settlement_tables)};
  const Sampling sampling(reader(block.sampling_tables));
  Words lane_number = 0;
  for (int i = 0; i < LANES; ++i) lane_number.part[i / VECTOR_WIDTH][i % VECTOR_WIDTH] = i;

  for (int path = 0; path < block.paths; path += LANES) {
    Draws<Reals> draws(sampling, lane_number + sampling.number(block.first_path + path));
    Model::simulate(reader(block.model_tables), draws, scratch, zeros);
    for (int row = 0; row < block.rows; ++row)
      store(settlement.row(row, zeros), block.output + (long long)row * block.paths + path, block.paths - path);
  }
}

bool simulate(const Block& block) {
#define RUN_IF_NAMED(name, Model) \
  if (strcmp(block.model, #name) == 0) return simulate_model<Model>(block), true;
  EACH_MODEL(RUN_IF_NAMED)
  return false;
}

// One row's statistics, as montecarlo/moments.py defines them. A unit is a path, or an antithetic pair.
template <int UNIT>
void unit_moments(const double* values, int units, double* moments) {
  constexpr int BATCH = 2 * VECTOR_WIDTH;
  const auto unit = [=](int i) { return 0.5 * (values[UNIT * i] + values[UNIT * i + UNIT - 1]); };
  const auto for_each_unit = [=](auto visit) {
    int i = 0;
    for (; i + BATCH <= units; i += BATCH) {
#pragma omp simd
      for (int slot = 0; slot < BATCH; ++slot) visit(slot, i + slot);
    }
    for (; i < units; ++i) visit(0, i);
  };

  const double first = unit(0);
  double sum[BATCH] = {}, squares[BATCH] = {}, within[BATCH] = {}, low[BATCH] = {}, high[BATCH] = {};
  for_each_unit([&](int slot, int i) { sum[slot] += unit(i) - first; });
  for (int slot = 1; slot < BATCH; ++slot) sum[0] += sum[slot];
  const double mean = first + sum[0] / units;
  for_each_unit([&](int slot, int i) {
    const double deviation = unit(i) - mean, half_gap = 0.5 * (values[UNIT * i] - values[UNIT * i + UNIT - 1]);
    squares[slot] += deviation * deviation;
    within[slot] += half_gap * half_gap;
    low[slot] = low[slot] < deviation ? low[slot] : deviation;
    high[slot] = high[slot] > deviation ? high[slot] : deviation;
  });
  for (int slot = 1; slot < BATCH; ++slot) {
    squares[0] += squares[slot];
    within[0] += within[slot];
    low[0] = low[0] < low[slot] ? low[0] : low[slot];
    high[0] = high[0] > high[slot] ? high[0] : high[slot];
  }
  const double found[MOMENT_COUNT] = {mean, squares[0], within[0], mean + low[0], mean + high[0]};
  memcpy(moments, found, sizeof found);
}

void moments(const double* values, int paths, bool antithetic, double* result) {
  antithetic ? unit_moments<2>(values, paths / 2, result) : unit_moments<1>(values, paths, result);
}

void stop(PackedTables tables, const double* seen, int paths, int first, double* stops) {
  const Policy policy(reader(tables));
  for (int path = 0; path < paths; path += LANES) {
    const auto row = [&](int index) LANE_LAMBDA { return load(seen + (long long)index * paths + path, paths - path, 1); };
    store(policy.stop<Reals>(row, first), stops + path, paths - path);
  }
}

// Lets tests measure the accuracy of the very functions that the kernels use.
bool evaluate(const char* function, const double* input, int count, double* output) {
  for (int i = 0; i < count; i += LANES) {
    Reals x = load(input + i, count - i, 0.5);
    if (strcmp(function, "exp") == 0) x = lane_exp(x);
    else if (strcmp(function, "exp2_small") == 0) x = exp2_small(x);
    else if (strcmp(function, "exp2_tiny") == 0) x = exp2_tiny(x);
    else if (strcmp(function, "log") == 0) x = lane_log(x);
    else if (strcmp(function, "normal_quantile") == 0) x = lane_normal_quantile(x);
    else return false;
    store(x, output + i, count - i);
  }
  return true;
}

}  // namespace

#define QUOTED(name) #name
#define DEFINE_KERNELS(name) \
  const InstructionSet name##_kernels{QUOTED(name), LANES, simulate, moments, stop, evaluate};
#define DEFINE_KERNELS_OF(name) DEFINE_KERNELS(name)
DEFINE_KERNELS_OF(INSTRUCTION_SET)
