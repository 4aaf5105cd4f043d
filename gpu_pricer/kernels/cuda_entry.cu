// The CUDA entry points: a thread a path. Arrays are [row][path].
#include "lane_scalar.h"
#include "models.h"
#include "settle.h"

#define SIMULATE_KERNEL(name, Model)                                                                            \
  extern "C" __global__ void simulate_##name(const double* __restrict__ reals, const int* __restrict__ integers, \
                                             Word seed, unsigned stream, int antithetic, Word first_path,       \
                                             int paths, double* __restrict__ scratch,                           \
                                             double* __restrict__ zeros) {                                      \
    const int path = blockIdx.x * blockDim.x + threadIdx.x;                                                     \
    if (path >= paths) return;                                                                                  \
    Draws<double> draws(Sampling{seed, stream, antithetic}, first_path + path);                                 \
    Model::simulate(TableReader(reals, integers), draws, Rows<double>{scratch + path, paths},                   \
                    Rows<double>{zeros + path, paths});                                                         \
  }
EACH_MODEL(SIMULATE_KERNEL)

// The grid's second dimension shares out the rows.
extern "C" __global__ void settle(const double* __restrict__ reals, const int* __restrict__ integers, int rows,
                                  int paths, double* __restrict__ zeros, double* __restrict__ output) {
  const int path = blockIdx.x * blockDim.x + threadIdx.x;
  if (path >= paths) return;
  const Settlement settlement{TableReader(reals, integers)};
  const Rows<double> own_zeros{zeros + path, paths}, own_output{output + path, paths};
  for (int row = blockIdx.y; row < rows; row += gridDim.y) own_output[row] = settlement.row(row, own_zeros);
}
