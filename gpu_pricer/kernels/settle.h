// Turns a path's deflated zeros into one row of output: a sum of claims, each a weighted sum of zeros or the
// positive part of one. The tables are SettlementTables in montecarlo/settlement.py.
#pragma once
#include "tables.h"

struct Settlement {
  const double *scale, *constant, *weight;
  const int *first_claim, *optional, *first_term, *zero;

  LANE_FUNCTION explicit Settlement(TableReader in) {
    first_claim = in.integers();
    optional = in.integers();
    scale = in.reals();
    constant = in.reals();
    first_term = in.integers();
    zero = in.integers();
    weight = in.reals();
  }

  template <class Real>
  LANE_FUNCTION Real row(int index, Rows<Real> zeros) const {
    Real total = 0.0;
    for (int claim = first_claim[index]; claim < first_claim[index + 1]; ++claim) {
      Real value = constant[claim];
      for (int term = first_term[claim]; term < first_term[claim + 1]; ++term)
        value = value + zeros[zero[term]] * weight[term];
      if (optional[claim]) value = larger(0.0, value);
      total = total + value * scale[claim];
    }
    return total;
  }
};
