// What a step's end tells of the state besides its time: marks, and a rate that the past has
// raised.
#pragma once

#include <cstdint>
#include <utility>

#include "linalg/array.hpp"

namespace modulant {

// A value for each step and state, from a table with few rows.
struct Lookup {
  Index n_rows = 0;
  const double* table = nullptr;       // rows × states
  const std::int64_t* rows = nullptr;  // by step, or none if all take the first

  Index row(Index k) const { return rows != nullptr ? rows[k] : 0; }
};

// With y = value - centre, the log density constant + slope y - (sharpness y)², or 0 for NaN.
struct Parabola {
  const double* values;        // by step
  const double* coefficients;  // for each state, those four in that order
};

// Step k weighs the states by
//   exp(features(k) · coefficients + offsets(k) + Σ labels(k) + Σ parabolas(k)) (rates(k) +
//   added(k)).
// Any of them may be absent.
struct Evidence {
  Index n_features = 0;
  const double* features = nullptr;      // steps × features
  const double* coefficients = nullptr;  // features × states
  const double* offsets = nullptr;       // steps × states
  std::vector<Lookup> labels;
  std::vector<Parabola> parabolas;
  Lookup rates;
  const double* added = nullptr;  // by step; NaN where the last factor is left out

  bool has_offsets() const { return offsets != nullptr || !labels.empty() || !parabolas.empty(); }
  bool has_logs() const { return n_features > 0 || has_offsets(); }
  bool empty() const { return !has_logs() && added == nullptr; }
};

// The derivative of the log-likelihood by a table of labels, from the posterior of each step.
inline Matrix by_labels(const Lookup& labels, const Eigen::Map<const Matrix>& smoothed) {
  Matrix sums = Matrix::Zero(labels.n_rows, smoothed.cols());
  with_size(smoothed.cols(), [&](auto size) {
    const Index d = size() == kDynamic ? smoothed.cols() : size();
    for (Index k = 0; k < smoothed.rows(); ++k) {
      double* const row = &sums(labels.row(k), 0);
      MODULANT_UNROLL
      for (Index j = 0; j < d; ++j) row[j] += smoothed.data()[k * d + j];
    }
  });
  return sums;
}

// Likewise by the table of rates. That by `added` is written to `by_added`.
inline Matrix by_rates(const Evidence& evidence, const Eigen::Map<const Matrix>& smoothed,
                       double* by_added) {
  Matrix sums = Matrix::Zero(evidence.rates.n_rows, smoothed.cols());
  with_size(smoothed.cols(), [&](auto size) {
    const Index d = size() == kDynamic ? smoothed.cols() : size();
    Array<double, size()> run(d);
    for (Index k = 0; k < smoothed.rows();) {  // by runs of one row, whose sums stay in registers
      const Index row = evidence.rates.row(k);
      for (; k < smoothed.rows() && evidence.rates.row(k) == row; ++k) {
        double total = 0;
        for_states<size()>(d, [&](Index j) MODULANT_FLAT {
          const double rate = evidence.rates.table[row * d + j] + evidence.added[k];
          const double weight = rate > 1e-300 ? smoothed.data()[k * d + j] / rate : 0;
          run[j] += weight;
          total += weight;
        });
        by_added[k] = total;
      }
      for_states<size()>(d,
                         [&](Index j) MODULANT_FLAT { sums(row, j) += std::exchange(run[j], 0); });
    }
  });
  return sums;
}

}  // namespace modulant
