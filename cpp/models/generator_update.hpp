// The M-step for jump rates when sequences start in the stationary law δ(Q). It maximises
//   Σ jumps(i, j) log q(i, j) - exposure(i, j) q(i, j)  +  Σ starts(i) log δᵢ(Q).
// Leaving out the last sum, and plugging δ in afterwards, stops short of the maximum.
#pragma once

#include <cmath>

#include "linalg/stationary.hpp"

namespace modulant {

inline Matrix update_jump_rates(Matrix rates, const Matrix& jumps, const Matrix& exposure,
                                const Vector& starts, const Matrix& floor) {
  const auto allowed = (floor.array() > 0).eval();
  const auto objective = [&](const Matrix& q) {
    const Vector law = StationaryLaw(q).probabilities();
    return allowed.select(jumps.array() * q.array().log() - exposure.array() * q.array(), 0).sum() +
           (starts.array() > 0 && law.array() > 0)
               .select(starts.array() * law.array().log(), 0)
               .sum();
  };
  double value = objective(rates);
  for (int iteration = 0; iteration < 50; ++iteration) {
    // A fixed-point step, in which the start's pull counts as more jumps or as more time.
    const Matrix pull = StationaryLaw(rates).log_gradient(starts);
    const Matrix target = (jumps.array() + rates.array() * pull.array().max(0.0)) /
                          (exposure.array() + (-pull.array()).max(0.0) + 1e-300);
    Matrix next = allowed.select(target.cwiseMax(floor), 0);
    double next_value = objective(next);
    for (int halving = 0; halving < 20 && !(next_value >= value); ++halving) {
      next = next.cwiseSqrt().cwiseProduct(rates.cwiseSqrt());
      next_value = objective(next);
    }
    if (!(next_value >= value)) break;
    const double gain = next_value - value;
    rates = next;
    value = next_value;
    if (gain < 1e-10) break;
  }
  return rates;
}

}  // namespace modulant
