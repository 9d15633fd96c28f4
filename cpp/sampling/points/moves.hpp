// Moves that leave a density invariant, whatever the model.
#pragma once

#include <algorithm>
#include <cmath>

#include "sampling/random.hpp"

namespace modulant::sampling::points {

// Shrinks (low, high) towards `current` until a uniform point of it is above `level`.
template <class LogDensity>
double shrink(double current, double low, double high, double level, const LogDensity& log_density,
              Random& random) {
  for (int tries = 0; tries < 200; ++tries) {  // by then the bracket is one number wide
    const double x = random.uniform(low, high);
    if (log_density(x) > level) return x;
    (x < current ? low : high) = x;
  }
  return current;
}

// Slice sampling on (low, high), which must not depend on `current` (Neal 2003).
template <class LogDensity>
double slice(double current, double low, double high, const LogDensity& log_density,
             Random& random) {
  const double level = log_density(current) - random.exponential();
  return shrink(current, low, high, level, log_density, random);
}

struct Rotation {
  double keep, mix;
  double operator()(double current, double fresh) const { return keep * current + mix * fresh; }
};

// Elliptical slice sampling (Murray, Adams and MacKay 2010): how far to rotate a Gaussian vector
// towards a fresh draw from its prior.
template <class LogLikelihood>
Rotation elliptical_slice(const LogLikelihood& log_likelihood, Random& random) {
  constexpr double kTurn = 6.283185307179586;
  const auto by = [](double angle) { return Rotation{std::cos(angle), std::sin(angle)}; };
  const auto at = [&](double angle) { return log_likelihood(by(angle)); };
  const double high = kTurn * random.uniform();
  return by(slice(0, high - kTurn, high, at, random));
}

// Random-walk Metropolis in one dimension, for densities too costly to slice.
class RandomWalk {
 public:
  double propose(Random& random) const {
    // Two humps, since short steps cost as much as long ones (Yang and Rodríguez 2013).
    return step_ * ((random.uniform() < 0.5 ? -1 : 1) + 0.33 * random.normal());
  }

  // While `tune` holds, the step is steered towards the best acceptance rate.
  bool accepts(double log_ratio, bool tune, Random& random) {
    const double chance = log_ratio < 0 ? std::exp(log_ratio) : log_ratio >= 0;  // NaN: 0
    if (tune) step_ = std::min(2.0, step_ * std::exp((chance - 0.33) * 2 / std::sqrt(++n_tuned_)));
    return random.uniform() < chance;
  }

 private:
  double step_ = 0.5, n_tuned_ = 3;
};

}  // namespace modulant::sampling::points
