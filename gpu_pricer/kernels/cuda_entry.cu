// The CUDA entry points: a thread a path. Arrays are [row][path].
#include "lane_scalar.h"
#include "models.h"
#include "settle.h"

template <class Model>
__device__ void simulate_path(TableReader model_tables, TableReader sampling_tables, Word first_path, int paths,
                              double* scratch, double* zeros) {
  const int path = blockIdx.x * blockDim.x + threadIdx.x;
  if (path >= paths) return;
  const Sampling sampling(sampling_tables);
  Draws<double> draws(sampling, sampling.number(first_path + path));
  Model::simulate(model_tables, draws, Rows<double>{scratch + path, paths}, Rows<double>{zeros + path, paths});
}

#define TABLES(name) const double* __restrict__ name##_reals, const int* __restrict__ name##_integers
#define READ(name) TableReader(name##_reals, name##_integers)
#define SIMULATE_KERNEL(name, Model)                                                                      \
  extern "C" __global__ void simulate_##name(TABLES(model), TABLES(sampling), Word first_path, int paths, \
                                             double* __restrict__ scratch, double* __restrict__ zeros) {  \
    simulate_path<Model>(READ(model), READ(sampling), first_path, paths, scratch, zeros);                 \
  }
EACH_MODEL(SIMULATE_KERNEL)

// The grid's second dimension shares out the rows.
extern "C" __global__ void settle(TABLES(claims), int rows, int paths, double* __restrict__ zeros,
                                  double* __restrict__ output) {
  const int path = blockIdx.x * blockDim.x + threadIdx.x;
  if (path >= paths) return;
  const Settlement settlement{READ(claims)};
  const Rows<double> own_zeros{zeros + path, paths}, own_output{output + path, paths};
  for (int row = blockIdx.y; row < rows; row += gridDim.y) own_output[row] = settlement.row(row, own_zeros);
}
