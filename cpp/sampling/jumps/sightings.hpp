// Observations of a state at given times.
#pragma once

#include <functional>

#include "sampling/jumps/thinning.hpp"

namespace modulant::sampling {

struct Sightings {
  Stamps stamps;
  Indices codes;
  // log p(code | state), a row per code. With no rows, a code is the state itself.
  Matrix log_likelihoods;
  // For endless states: gives the table with at least so many columns.
  std::function<Matrix(Index)> widen;

  bool is_exact() const { return log_likelihoods.rows() == 0; }

  // A callable that adds, for a cell of the grid and a range of states, the log likelihood.
  auto evidence(Index sequence, const Reals& grid) {
    stamps.locate(sequence, grid, ranks);
    return [this](Index k, Range range, double* logs) {
      for (Index i = ranks[k]; i < ranks[k + 1]; ++i) weigh(codes[i], range, logs);
    };
  }

  void weigh(Index code, Range range, double* logs) {
    if (is_exact()) {
      for (Index s = range.low; s < range.high; ++s) {
        if (s != code) logs[s - range.low] = -kInfinity;
      }
      return;
    }
    if (range.high > log_likelihoods.cols()) log_likelihoods = widen(2 * range.high);
    for (Index s = range.low; s < range.high; ++s) logs[s - range.low] += log_likelihoods(code, s);
  }

  Indices ranks;
};

}  // namespace modulant::sampling
