// exp, log and the normal quantile, the same for every lane type.
#pragma once
#include "polynomials.h"

constexpr double LOG2_E = 1.4426950408889634;
constexpr double LN_2 = 0.6931471805599453;
constexpr double TWO_TO_52 = 4503599627370496.0;
constexpr Word BITS_OF_TWO_TO_52 = 0x4330000000000000ull;

template <class Real>
using WordsOf = decltype(as_bits(Real()));

// 2^x. The caller keeps |x| below 1020.
template <class Real>
LANE_FUNCTION Real lane_exp2(const Real& x) {
  // Adding 1.5 * 2^52 rounds to a whole number and leaves it in the low bits.
  const Real rounded = x + 1.5 * TWO_TO_52;
  const Real fraction = x - (rounded - 1.5 * TWO_TO_52);
  return as_real(as_bits(exp2_reduced(fraction)) + (as_bits(rounded) << 52));
}

// e^x, held between 2^-1020 and 2^1020.
template <class Real>
LANE_FUNCTION Real lane_exp(const Real& x) {
  return lane_exp2(smaller(1020.0, larger(-1020.0, x * LOG2_E)));
}

// The logarithm of a positive normal number.
template <class Real>
LANE_FUNCTION Real lane_log(const Real& x) {
  // Split x into 2^exponent times a mantissa between sqrt(1/2) and sqrt(2).
  constexpr Word ROOT_HALF = 0x3fe6a09e667f3bcdull, ONE = 0x3ff0000000000000ull;
  const auto moved = as_bits(x) + (ONE - ROOT_HALF);
  const Real exponent = as_real((moved >> 52) | BITS_OF_TWO_TO_52) - (TWO_TO_52 + 1023);
  const Real mantissa = as_real((moved & 0x000fffffffffffffull) + ROOT_HALF);
  const Real s = (mantissa - 1.0) / (mantissa + 1.0);
  return exponent * LN_2 + s * log_reduced(s * s);
}

// The normal quantile for 2^-33 <= u <= 1 - 2^-33, in the variable of Giles, "Approximating the erfinv
// function": one polynomial serves 99.9% of the draws, so lanes seldom part.
template <class Real>
LANE_SUBROUTINE Real lane_normal_quantile(const Real& u) {
  const Real w = 0.0 - lane_log(4.0 * u * (1.0 - u));
  Real ratio = normal_centre(w - 3.0);
  const auto in_tail = w > 6.0;
  if (any_lane(in_tail)) ratio = choose(in_tail, normal_tail(square_root(w) - 3.55), ratio);
  return ratio * (2.0 * u - 1.0);
}
