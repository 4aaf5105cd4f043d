// One-factor Gaussian short rates: dx = -a x dt + s dW. x and its integral take one exact step an event.
// The tables are GaussianTables in models/gaussian.py.
#pragma once
#include "random.h"
#include "tables.h"

struct Gaussian {
  template <class Real>
  static LANE_FUNCTION void simulate(TableReader in, Draws<Real>& draws, Rows<Real>, Rows<Real> zeros) {
    const int steps = in.integer();
    const double *decay = in.reals(), *duration = in.reals(), *state_noise = in.reals();
    const double *shared_noise = in.reals(), *own_noise = in.reals();
    const int* first_zero = in.integers();
    const double *intercept = in.reals(), *slope = in.reals();

    Real state = 0.0, integral = 0.0;
    for (int step = 0; step < steps; ++step) {
      const Real shock = draws.normal();
      integral = integral + state * duration[step] + shock * shared_noise[step] + draws.normal() * own_noise[step];
      state = state * decay[step] + shock * state_noise[step];
      for (int zero = first_zero[step]; zero < first_zero[step + 1]; ++zero)
        zeros[zero] = lane_exp(intercept[zero] - integral - state * slope[zero]);
    }
  }
};
