// The priors that the point processes use, and the limit on what a sweep may allocate.
#pragma once

#include <cmath>
#include <stdexcept>

#include "sampling/random.hpp"

namespace modulant::sampling::points {

// On the rate of a Poisson process.
struct GammaPrior {
  double shape, rate;

  double log_density_of_log(double x) const { return shape * std::log(x) - rate * x; }

  // Of `count` points at given places, with the rate integrated out, up to a term in the count.
  double log_evidence(double count, double exposure) const {
    return -(shape + count) * std::log(rate + exposure);
  }

  double draw_posterior(double count, double exposure, Random& random) const {
    return random.gamma(shape + count, rate + exposure);
  }
};

// A spread of 0 fixes the quantity at its median.
struct LogNormalPrior {
  double median, spread;

  bool is_fixed() const { return spread == 0; }

  double log_density_of_log(double x) const {
    const double score = is_fixed() ? 0 : std::log(x / median) / spread;
    return -score * score / 2;
  }

  // Apart enough for chains to show disagreement, yet not so far out that warm-up is spent on it.
  double draw_start(Random& random) const {
    return median * std::exp(std::fmin(spread, 1) * random.uniform(-1, 1));
  }
};

struct KernelPriors {
  LogNormalPrior length_scale, amplitude;
};

inline void require_room(double n_points) {
  if (!(n_points < 2e7)) {
    throw std::length_error(
        "a sweep would need more than 20 million thinned points or pairs of points; check that "
        "the window, the priors and the fixed parameters are in the units of the data");
  }
}

}  // namespace modulant::sampling::points
