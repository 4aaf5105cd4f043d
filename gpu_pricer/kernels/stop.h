// Applies an exercise policy to a lane of paths. programs/policy.py defines it, and states this in array code.
#pragma once
#include "tables.h"

struct Policy {
  static constexpr int MOST_FEATURES = 9, POWERS = 4;
  int count, features, screens;
  const Scalar *party, *whitening, *coefficients;

  LANE_FUNCTION explicit Policy(TableReader in) {
    count = in.integer(), features = in.integer(), screens = in.integer();
    party = in.reals(), whitening = in.reals(), coefficients = in.reals();
  }

  // The first opportunity from `first` on that is taken, or `count`. `row` loads a row of observations.
  template <class Row>
  LANE_FUNCTION Reals stop(const Row& row, int first) const {
    Reals stop = Scalar(count);
    for (int i = first; i < count; ++i) {
      auto open = stop > count - 0.5;
      if (!any_lane(open)) break;
      const Reals gain = row(count + i) * party[i];
      open = open & (row(i) > 0.0);
      if (screens) open = open & (gain > 0.0) & (row(2 * count + i) * party[i] > 0.0);
      if (!any_lane(open)) continue;

      const Reals inflator = 1.0 / larger(1e-300, row(i));
      const Scalar* mix = whitening + i * features * (features + 1);
      Reals seen[MOST_FEATURES], white[MOST_FEATURES];
      for (int f = 0; f < features; ++f) seen[f] = row((f + 1) * count + i) * inflator;
      for (int f = 0; f < features; ++f, mix += features + 1) {
        white[f] = mix[0];
        for (int j = 0; j < features; ++j) white[f] = white[f] + seen[j] * mix[j + 1];
      }
      const Scalar* c = coefficients + i * (POWERS + 3 * features - 1);
      const Reals level = white[0] / square_root(1.0 + white[0] * white[0] * 0.25);
      Reals regret = c[0] + white[0] * c[1] + level * (c[2] + level * (c[3] + level * (c[4] + level * c[5])));
      c += POWERS + 2;
      for (int f = 1; f < features; ++f, c += 3) {
        const Reals shape = smaller(4.0, larger(-4.0, white[f]));
        regret = regret + shape * (c[0] + level * c[1] + shape * c[2]);
      }
      stop = choose(open & (0.0 > regret), Scalar(i), stop);
    }
    return stop;
  }
};
