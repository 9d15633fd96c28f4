// Observations that depend on the state at given times.
#pragma once

#include <functional>

#include "sampling/jumps/thinning.hpp"

namespace modulant::sampling {

struct Sightings {
  Stamps stamps;
  Indices codes;
  // log p(code | state), a row per code. With no rows, a code is the state itself.
  Matrix log_likelihoods;
  // For endless states: gives the table with so many columns.
  std::function<Matrix(Index)> widen;
  Indices ranks;  // of the grid that was last located

  void locate(Index sequence, const Reals& grid) { stamps.locate(sequence, grid, ranks); }

  // Adds the log likelihood of cell k in each state of the range.
  void weigh(Index k, Range range, double* logs) {
    for (Index i = ranks[k]; i < ranks[k + 1]; ++i) {
      if (log_likelihoods.rows() > 0 && range.high > log_likelihoods.cols()) {
        log_likelihoods = widen(2 * range.high);
      }
      for (Index s = range.low; s < range.high; ++s) logs[s - range.low] += log_likelihood(i, s);
    }
  }

  // The two above, as a callable for the steps of a chain.
  auto evidence(Index sequence, const Reals& grid) {
    locate(sequence, grid);
    return [this](Index k, Range range, double* logs) { weigh(k, range, logs); };
  }

  // The log likelihood gained if the state in [from, to) were `other`.
  double gain(Index sequence, double from, double to, Index state, Index other) const {
    const Index end = stamps.offsets[sequence + 1];
    double total = 0;
    for (Index i = stamps.seek(stamps.offsets[sequence], end, from);
         i < end && stamps.times[i] < to; ++i) {
      total += log_likelihood(i, other) - log_likelihood(i, state);
    }
    return total;
  }

  // Adds one for each observation, by its code and the state that it was made in.
  void count(const std::vector<Path>& paths, Matrix& counts) const {
    Indices cuts;
    for (Index g = 0; g < length(paths); ++g) {
      const Path& path = paths[g];
      stamps.locate(g, path.times, cuts);
      for (Index k = 0; k < path.size(); ++k) {
        for (Index i = cuts[k]; i < cuts[k + 1]; ++i) ++counts(codes[i], path.states[k]);
      }
    }
  }

  double log_likelihood(Index i, Index state) const {
    if (log_likelihoods.rows() > 0) return log_likelihoods(codes[i], state);
    return codes[i] == state ? 0 : -kInfinity;
  }
};

}  // namespace modulant::sampling
