// The lane of the CPU: VECTORS hardware vectors of VECTOR_WIDTH paths each, interleaved to hide latency.
// It uses the vector extensions of GCC and Clang, and intrinsics for the few operations they lack.
#pragma once

#define LANE_FUNCTION inline __attribute__((always_inline))
// For code that is long or seldom run: inlining it everywhere would only slow the build.
#define LANE_SUBROUTINE __attribute__((noinline))
#define LANE_LAMBDA __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 10")
#define EACH_VECTOR UNROLL for (int v = 0; v < VECTORS; ++v)

using Word = unsigned long long;
typedef double RealVector __attribute__((vector_size(8 * VECTOR_WIDTH)));
typedef Word WordVector __attribute__((vector_size(8 * VECTOR_WIDTH)));

constexpr int VECTORS = 4;
constexpr int LANES = VECTORS * VECTOR_WIDTH;

#if VECTOR_WIDTH == 8 && defined(__AVX512DQ__)
#define INTRINSIC(name) _mm512_##name
using NativeWords = __m512i;
LANE_FUNCTION bool any_set(WordVector mask) { return _mm512_movepi64_mask(NativeWords(mask)); }
#elif VECTOR_WIDTH == 4 && defined(__AVX2__)
#define INTRINSIC(name) _mm256_##name
using NativeWords = __m256i;
LANE_FUNCTION bool any_set(WordVector mask) { return _mm256_movemask_pd(RealVector(mask)); }
#else
LANE_FUNCTION bool any_set(WordVector mask) {
  Word found = 0;
  for (int i = 0; i < VECTOR_WIDTH; ++i) found |= mask[i];
  return found;
}
#endif

#ifdef INTRINSIC
LANE_FUNCTION RealVector vector_root(RealVector x) { return INTRINSIC(sqrt_pd)(x); }
LANE_FUNCTION RealVector vector_larger(RealVector a, RealVector b) { return INTRINSIC(max_pd)(a, b); }
LANE_FUNCTION RealVector vector_smaller(RealVector a, RealVector b) { return INTRINSIC(min_pd)(a, b); }
LANE_FUNCTION WordVector vector_product(WordVector a, WordVector b) {
  return WordVector(INTRINSIC(mul_epu32)(NativeWords(a), NativeWords(b)));
}
#else
LANE_FUNCTION RealVector vector_root(RealVector x) {
  for (int i = 0; i < VECTOR_WIDTH; ++i) x[i] = __builtin_sqrt(x[i]);
  return x;
}
LANE_FUNCTION RealVector vector_larger(RealVector a, RealVector b) { return a > b ? a : b; }
LANE_FUNCTION RealVector vector_smaller(RealVector a, RealVector b) { return a < b ? a : b; }
LANE_FUNCTION WordVector vector_product(WordVector a, WordVector b) { return (a & 0xffffffffull) * b; }
#endif

template <class Vector, class Scalar>
struct Pack {
  Vector part[VECTORS];
  Pack() = default;
  LANE_FUNCTION Pack(Scalar value) { EACH_VECTOR part[v] = value - Vector{}; }
  // Spelled out, because GCC would otherwise copy through memory in narrow pieces.
  LANE_FUNCTION Pack(const Pack& other) { EACH_VECTOR part[v] = other.part[v]; }
  LANE_FUNCTION Pack& operator=(const Pack& other) {
    EACH_VECTOR part[v] = other.part[v];
    return *this;
  }
};
using Reals = Pack<RealVector, double>;
using Words = Pack<WordVector, Word>;

#define LANEWISE(Result, signature, expression) \
  LANE_FUNCTION Result signature {              \
    Result result;                              \
    EACH_VECTOR result.part[v] = expression;    \
    return result;                              \
  }
#define LANEWISE_OPERATOR(Type, op) \
  LANEWISE(Type, operator op(const Type& a, const Type& b), a.part[v] op b.part[v])

LANEWISE_OPERATOR(Reals, +)
LANEWISE_OPERATOR(Reals, -)
LANEWISE_OPERATOR(Reals, *)
LANEWISE_OPERATOR(Reals, /)
LANEWISE_OPERATOR(Words, +)
LANEWISE_OPERATOR(Words, -)
LANEWISE_OPERATOR(Words, &)
LANEWISE_OPERATOR(Words, |)
LANEWISE_OPERATOR(Words, ^)
LANEWISE(Words, operator<<(const Words& a, int bits), a.part[v] << bits)
LANEWISE(Words, operator>>(const Words& a, int bits), a.part[v] >> bits)
LANEWISE(Words, operator>(const Reals& a, const Reals& b), WordVector(a.part[v] > b.part[v]))
LANEWISE(Words, as_bits(const Reals& x), WordVector(x.part[v]))
LANEWISE(Reals, as_real(const Words& x), RealVector(x.part[v]))
LANEWISE(Words, multiply_low_halves(const Words& a, unsigned b), vector_product(a.part[v], Word(b) - WordVector{}))
LANEWISE(Reals, square_root(const Reals& x), vector_root(x.part[v]))
// A NaN in the second argument comes through.
LANEWISE(Reals, larger(const Reals& a, const Reals& b), vector_larger(a.part[v], b.part[v]))
LANEWISE(Reals, smaller(const Reals& a, const Reals& b), vector_smaller(a.part[v], b.part[v]))

LANE_FUNCTION Reals choose(const Words& mask, const Reals& a, const Reals& b) {
  return as_real(as_bits(b) ^ (mask & (as_bits(a) ^ as_bits(b))));
}

LANE_FUNCTION bool any_lane(const Words& mask) {
  WordVector found{};
  EACH_VECTOR found |= mask.part[v];
  return any_set(found);
}

// The largest magnitude among the lanes; a NaN may be missed.
struct Extent {
  RealVector largest{};
  LANE_FUNCTION void include(const Reals& x) {
    static_assert(VECTORS == 4);
    const Reals size = as_real(as_bits(x) & 0x7fffffffffffffffull);
    const RealVector* part = size.part;
    largest = vector_larger(largest, vector_larger(vector_larger(part[0], part[1]), vector_larger(part[2], part[3])));
  }
  LANE_FUNCTION bool exceeds(double bound) const { return any_set(WordVector(largest > bound)); }
};

// Rows of scratch memory for the paths of one lane.
template <class Real>
struct Rows {
  Real* first;
  LANE_FUNCTION Real& operator[](int row) const { return first[row]; }
  LANE_FUNCTION Rows from(int row) const { return {first + row}; }
};
