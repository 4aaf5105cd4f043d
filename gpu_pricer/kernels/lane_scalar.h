// The lane of a CUDA thread: one path in a plain double. No standard header is used, as NVRTC has none.
#pragma once

#define LANE_FUNCTION __device__ __forceinline__
#define LANE_SUBROUTINE LANE_FUNCTION
#define LANE_LAMBDA
#define UNROLL _Pragma("unroll")

using Word = unsigned long long;

LANE_FUNCTION Word as_bits(double x) { return Word(__double_as_longlong(x)); }
LANE_FUNCTION double as_real(Word x) { return __longlong_as_double((long long)x); }
LANE_FUNCTION Word multiply_low_halves(Word a, unsigned b) { return Word(unsigned(a)) * b; }
LANE_FUNCTION double square_root(double x) { return sqrt(x); }
// A NaN in the second argument comes through, as in the SIMD lane.
LANE_FUNCTION double larger(double a, double b) { return a > b ? a : b; }
LANE_FUNCTION double smaller(double a, double b) { return a < b ? a : b; }
LANE_FUNCTION bool any_lane(bool mask) { return mask; }
LANE_FUNCTION double choose(bool mask, double a, double b) { return mask ? a : b; }

struct Extent {
  double largest = 0;
  LANE_FUNCTION void include(double x) { largest = larger(largest, larger(x, -x)); }
  LANE_FUNCTION bool exceeds(double bound) const { return largest > bound; }
};

// One path's column in a [row][path] array, so that neighbouring threads touch neighbouring addresses.
template <class Real>
struct Rows {
  Real* first;
  long long stride;
  LANE_FUNCTION Real& operator[](int row) const { return first[row * stride]; }
  LANE_FUNCTION Rows from(int row) const { return {first + row * stride, stride}; }
};
