// Cox-Ingersoll-Ross, dr = a(b - r)dt + s sqrt(r) dW, by Andersen's quadratic-exponential step.
// The tables are CirTables in models/cir.py, which explains the deflator.
#pragma once
#include "random.h"
#include "tables.h"

struct Cir {
  template <class Real>
  static LANE_FUNCTION Real next_rate(const Real& mean, const Real& variance, const Real& uniform) {
    constexpr double TINY = 1e-150;  // keeps 0 / 0 away from a rate that rests at zero
    const Real mean_squared = mean * mean;
    const Real centre = square_root(larger(0.0, mean_squared - 0.5 * variance));
    const Real spread = 0.5 * variance / (mean + centre + TINY);
    const Real z = lane_normal_quantile(uniform);
    const Real quadratic = larger(0.0, centre + z * (spread * z + 2.0 * square_root(centre * spread)));

    const auto near_zero = variance > 1.5 * mean_squared;
    if (!any_lane(near_zero)) return quadratic;
    const Real scale = (variance + mean_squared) / (2.0 * mean + TINY);
    const Real exponential = scale * lane_log(larger(1.0, mean / (scale * (1.0 - uniform) + TINY)));
    return choose(near_zero, exponential, quadratic);
  }

  template <class Real>
  static LANE_FUNCTION void simulate(TableReader in, Draws<Real>& draws, Rows<Real>, Rows<Real> zeros) {
    Real rate = in.real();
    const int events = in.integer();
    const int* steps = in.integers();
    const double *decay = in.reals(), *mean_base = in.reals();
    const double *variance_slope = in.reals(), *variance_base = in.reals();
    const double *bond_intercept = in.reals(), *bond_slope = in.reals();
    const double *surprise_weight = in.reals(), *bridge_variance = in.reals();
    const int* first_zero = in.integers();
    const double *intercept = in.reals(), *slope = in.reals();

    Real log_deflator = 0.0;
    for (int event = 0; event < events; ++event) {
      const double weight = surprise_weight[event];
      Real rate_sum = 0.0;
      for (int step = 0; step < steps[event]; ++step) {
        const Real mean = rate * decay[event] + mean_base[event];
        const Real variance = rate * variance_slope[event] + variance_base[event];
        const Real next = next_rate(mean, variance, draws.uniform());
        log_deflator = log_deflator + (bond_intercept[event] - rate * bond_slope[event]) -
                       weight * (next - mean + variance * (0.5 * weight));
        rate_sum = rate_sum + rate + next;
        rate = next;
      }
      const Real unseen = rate_sum * bridge_variance[event];
      log_deflator = log_deflator - square_root(unseen) * draws.normal() - 0.5 * unseen;
      for (int zero = first_zero[event]; zero < first_zero[event + 1]; ++zero)
        zeros[zero] = lane_exp(log_deflator + intercept[zero] - rate * slope[zero]);
    }
  }
};
