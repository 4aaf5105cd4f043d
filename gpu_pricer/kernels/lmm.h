// The shifted LIBOR market model. models/lmm/tables.py defines the tables and the terms used here.
// A forward is held as y = accrual * (rate + shift), so its period grows money by base + y.
// Exponents are in base 2, which spares the hot loop a multiplication.
#pragma once
#include "random.h"
#include "tables.h"

constexpr int MOST_FACTORS = 64;

// FACTORS is the number of factors, or 0 to read it from the tables.
template <int FACTORS>
struct Lmm {
  static constexpr int CAPACITY = FACTORS ? FACTORS : MOST_FACTORS;

  // Moves forwards over one interval. `push` starts as the Brownian increment and gathers the drift as the sweep
  // passes each forward; `correction` gathers half the change of that drift at the predicted rates.
  template <class Real>
  struct Sweep {
    int count;
    const double *loadings, *base;
    double elapsed;
    Real push[CAPACITY], correction[CAPACITY];

    LANE_FUNCTION int factors() const { return FACTORS ? FACTORS : count; }
    LANE_FUNCTION const double* loading(int forward) const { return loadings + forward * (factors() + 1); }
    LANE_FUNCTION double convexity(int forward) const { return loading(forward)[factors()] * elapsed; }

    LANE_FUNCTION Real dot(int forward, const Real* vector, Real sum) const {
      for (int f = 0; f < factors(); ++f) sum = sum + vector[f] * loading(forward)[f];
      return sum;
    }
    LANE_FUNCTION Real dot(int forward, const Real* vector) const {
      Real sum = vector[0] * loading(forward)[0];
      for (int f = 1; f < factors(); ++f) sum = sum + vector[f] * loading(forward)[f];
      return sum;
    }
    LANE_FUNCTION void gather(int forward, Real* vector, const Real& weight) const {
      for (int f = 0; f < factors(); ++f) vector[f] = vector[f] + weight * loading(forward)[f];
    }

    // The spot drift of a forward sums over those up to it; the terminal drift over those after it, negated.
    // Each loop does one short job, so that the processor overlaps many forwards.
    template <bool TERMINAL>
    LANE_SUBROUTINE void run(Rows<Real> from, Rows<Real> to, Rows<Real> held, Rows<Real> exponent, int first, int end,
                             bool corrects) {
      if (first >= end) return;
      const Sweep fixed = *this;  // a local copy, which no store to the rows can touch
      const double time = TERMINAL ? -elapsed : elapsed;
      const int start = TERMINAL ? end - 1 : first, stop = TERMINAL ? first - 1 : end, stride = TERMINAL ? -1 : 1;
      Real sum[CAPACITY], before = 0.0;
      for (int f = 0; f < factors(); ++f) sum[f] = push[f];
      const auto predict = [&](int k) LANE_LAMBDA {
        // time * (1 - y / (base + y)), written so that an infinite y is harmless
        const Real rest = time * fixed.base[k] / (from[k] + fixed.base[k]);
        if (corrects) held[k] = rest;
        if (!TERMINAL) fixed.gather(k, sum, time - rest);
        const Real power = fixed.dot(k, sum, fixed.convexity(k)), gap = power - before;
        if (TERMINAL) fixed.gather(k, sum, time - rest);
        exponent[k] = gap;
        before = power;
        return gap;
      };
      Extent gaps;
      predict(start);
      for (int k = start + stride; k != stop; k += stride) gaps.include(predict(k));
      if (TERMINAL)
        for (int f = 0; f < factors(); ++f) push[f] = sum[f];

      // Neighbours move almost alike, so each one's growth is its neighbour's times a short polynomial.
      Real power = exponent[start], growth = lane_exp2(power);
      to[start] = from[start] * growth;
      const int second = start + stride;
      if (!gaps.exceeds(1.0 / 256)) {
        for (int k = second; k != stop; k += stride) to[k] = from[k] * (growth = growth * exp2_tiny(exponent[k]));
      } else if (!gaps.exceeds(1.0 / 16)) {
        for (int k = second; k != stop; k += stride) to[k] = from[k] * (growth = growth * exp2_small(exponent[k]));
      } else {
        for (int k = second; k != stop; k += stride) to[k] = from[k] * lane_exp2(power = power + exponent[k]);
      }
      if (!corrects) return;

      for (int f = 0; f < factors(); ++f) sum[f] = 2.0 * correction[f];
      Extent sizes;
      for (int k = start; k != stop; k += stride) {
        const Real change = held[k] - time * fixed.base[k] / (to[k] + fixed.base[k]);
        if (!TERMINAL) fixed.gather(k, sum, change);
        const Real mend = 0.5 * fixed.dot(k, sum);
        if (TERMINAL) fixed.gather(k, sum, change);
        sizes.include(mend);
        exponent[k] = mend;
      }
      if (TERMINAL)
        for (int f = 0; f < factors(); ++f) correction[f] = 0.5 * sum[f];
      if (!sizes.exceeds(1.0 / 256)) {
        for (int k = first; k < end; ++k) to[k] = to[k] * exp2_tiny(exponent[k]);
      } else {
        for (int k = first; k < end; ++k) to[k] = to[k] * lane_exp2(exponent[k]);
      }
    }
  };

  template <class Real>
  static LANE_FUNCTION void simulate(TableReader in, Draws<Real>& draws, Rows<Real> scratch, Rows<Real> zeros) {
    const int forwards = in.integer(), table_factors = in.integer(), ticks = in.integer();
    const bool terminal = in.integer(), corrects = in.integer(), compounds = in.integer(), shadows = in.integer();
    const double last_discount = in.real();
    const double *initial = in.reals(), *base = in.reals(), *loadings = in.reals();
    const double *root_length = in.reals(), *elapsed = in.reals();
    const double *fade = in.reals(), *fade_noise = in.reals(), *faded_time = in.reals(), *faded_variance = in.reals();
    const int *ends_step = in.integers(), *ends_period = in.integers(), *reach = in.integers();
    const int *first_reading = in.integers(), *first_zero = in.integers();
    const int *reading_zero = in.integers(), *reading_period = in.integers();
    const double *early_weight = in.reals(), *late_weight = in.reals();

    const int factors = FACTORS ? FACTORS : table_factors;
    const Rows<Real> state = scratch, aside = scratch.from(forwards);
    const Rows<Real> held = scratch.from(2 * forwards), exponent = scratch.from(3 * forwards);
    for (int k = 0; k < forwards; ++k) state[k] = initial[k];
    for (int reading = 0; reading < first_reading[0]; ++reading) zeros[reading_zero[reading]] = 1.0;

    int front = 0;
    Real opening = 1.0, accruing = initial[0], faded_shock = 0.0, brownian[CAPACITY];
    for (int f = 0; f < factors; ++f) brownian[f] = 0.0;

    for (int tick = 0; tick < ticks; ++tick) {
      Sweep<Real> sweep;
      sweep.count = factors, sweep.loadings = loadings, sweep.base = base, sweep.elapsed = elapsed[tick] * LOG2_E;
      const double front_variance = -2.0 * sweep.loading(front)[factors];
      for (int f = 0; f < factors; ++f) {
        const Real shock = draws.normal() * (root_length[tick] * LOG2_E);
        if (compounds) faded_shock = faded_shock + shock * (fade[tick] * sweep.loading(front)[f]);
        sweep.push[f] = brownian[f] = brownian[f] + shock;
        sweep.correction[f] = 0.0;
      }

      Real accrued = accruing;
      if (compounds) {
        faded_shock = faded_shock + draws.normal() * (fade_noise[tick] * LOG2_E);
        const double variance = front_variance * faded_variance[tick] * LOG2_E, time = faded_time[tick] * LOG2_E;
        accrued = accruing * lane_exp2(faded_shock - 0.5 * variance);
        if (!terminal) {
          const Real weight = accruing / (accruing + base[front]);
          accrued = accrued * lane_exp2(weight * variance);
          const Real change = (corrects ? 0.5 : 0.0) * (accrued / (accrued + base[front]) - weight);
          accrued = accrued * lane_exp2(change * variance);
          sweep.gather(front, sweep.push, weight * time);
          sweep.gather(front, sweep.correction, change * time);
        }
      }

      // A tick inside a step looks aside from the step's start, so dates off the grid leave the state alone.
      const Rows<Real> now = ends_step[tick] ? state : aside;
      Real front_move = 0.0;
      if (terminal) sweep.template run<true>(state, now, held, exponent, front + 1, reach[tick], corrects);
      if (shadows || compounds) front_move = sweep.dot(front, sweep.push, sweep.dot(front, sweep.correction));
      if (!terminal) sweep.template run<false>(state, now, held, exponent, front + 1, reach[tick], corrects);
      now[front] = shadows ? state[front] * lane_exp2(front_move + sweep.convexity(front)) : state[front];
      if (compounds && terminal) {
        const Real drift = front_move - sweep.dot(front, brownian);
        accrued = accrued * lane_exp2(drift * (faded_time[tick] / elapsed[tick]));
      }

      const Real closing = opening / (accrued + base[front]);
      Real late = closing, early = closing * (now[front] + base[front]);
      int period = front;
      for (int reading = first_reading[tick]; reading < first_reading[tick + 1]; ++reading) {
        while (period < reading_period[reading]) {
          ++period;
          early = late;
          late = late / (now[period] + base[period]);
        }
        zeros[reading_zero[reading]] = early * early_weight[reading] + late * late_weight[reading];
      }
      if (terminal && first_zero[tick] < first_zero[tick + 1]) {
        while (++period < forwards) late = late / (now[period] + base[period]);
        const Real numeraire_change = last_discount / late;
        for (int zero = first_zero[tick]; zero < first_zero[tick + 1]; ++zero)
          zeros[zero] = zeros[zero] * numeraire_change;
      }

      if (!ends_step[tick]) continue;
      loadings += forwards * (factors + 1);
      for (int f = 0; f < factors; ++f) brownian[f] = 0.0;
      faded_shock = 0.0;
      accruing = accrued;
      if (ends_period[tick] && front + 1 < forwards) {
        opening = closing;
        ++front;
        // Past this cap the deflator is zero in any case; the cap keeps 0 * infinity away.
        accruing = state[front] = smaller(1e100, state[front]);
      }
    }
  }
};
