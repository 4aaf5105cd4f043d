// Enough of CUDA to compile the real entry points for the host. The test sets the indices before each call.
#include <math.h>
#include <string.h>

#define __global__
#define __device__
#define __shared__
// Threads run one after another, so the test runs a block twice: first only up to the barrier.
#define __syncthreads() \
  if (stop_at_barrier) return
#define __forceinline__ inline

struct Indices {
  unsigned x, y, z;
};
extern "C" {
Indices threadIdx, blockIdx, blockDim, gridDim;
int stop_at_barrier;
}

template <class To, class From>
To same_bits(From from) {
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}
#define __double_as_longlong same_bits<long long>
#define __float_as_int same_bits<int>
#define __int_as_float same_bits<float>
#define __longlong_as_double same_bits<double>
