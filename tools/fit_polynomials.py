"""Print gpu_pricer/kernels/polynomials.h: Chebyshev fits made in 50-digit arithmetic."""

from collections.abc import Callable

import mpmath as mp

mp.mp.dps = 50
Function = Callable[[mp.mpf], mp.mpf]


def with_unit_constant(function: Function, slope: mp.mpf) -> Function:
    """(f(x) - 1) / x, so that the polynomial 1 + x p(x) is exact at zero."""
    return lambda x: (function(x) - 1) / x if abs(x) > 1e-20 else slope


def normal_ratio(w: mp.mpf) -> mp.mpf:
    """The normal quantile of u over 2u - 1, as a function of w = -log(4u(1 - u))."""
    centred = mp.sqrt(1 - mp.exp(-w))
    return mp.sqrt(2) * mp.erfinv(centred) / centred


def atanh_ratio(square: mp.mpf) -> mp.mpf:
    return 2 * mp.atanh(mp.sqrt(square)) / mp.sqrt(square)


def emit(name: str, meaning: str, function: Function, interval: list[float], terms: int, unit: bool = False) -> None:
    coefficients, error = mp.chebyfit(function, interval, terms, error=True, asc=False)
    if unit:
        coefficients, error = [*coefficients, 1], error * interval[1]
    print(f"\n// {meaning}; error {float(error):.0e}.")
    print(f"template <class Real>\nLANE_FUNCTION Real {name}(const Real& x) {{")
    print(f"  Real p = Real({float(coefficients[0])!r});")
    for coefficient in coefficients[1:]:
        print(f"  p = p * x + {float(coefficient)!r};")
    print("  return p;\n}")


def main() -> None:
    print("// Written by tools/fit_polynomials.py.\n#pragma once")
    power = with_unit_constant(lambda x: mp.power(2, x), mp.log(2))
    emit("exp2_reduced", "2^x for |x| <= 1/2", power, [-0.5, 0.5], 10, unit=True)
    emit("exp2_small", "2^x for |x| <= 1/16", power, [-1 / 16, 1 / 16], 6, unit=True)
    emit("exp2_tiny", "2^x for |x| <= 1/256", power, [-1 / 256, 1 / 256], 4, unit=True)
    emit("log_reduced", "2 atanh(s) / s at x = s^2 <= 0.0295", atanh_ratio, [0, 0.0295], 8)
    centre, tail = "Normal quantile over 2u - 1 at x = w - 3", "The same at x = sqrt(w) - 3.55"
    emit("normal_centre", f"{centre}, w = -log(4u(1 - u)) <= 6", lambda x: normal_ratio(x + 3), [-3, 3], 21)
    emit("normal_tail", f"{tail}, 6 <= w <= 21.6", lambda x: normal_ratio((x + 3.55) ** 2), [-1.101, 1.1], 23)


if __name__ == "__main__":
    main()
