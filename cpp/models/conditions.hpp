// Parameters that may change with time, and the statistics that go with them.
#pragma once

#include <cstdint>

#include "linalg/wide.hpp"

namespace modulant {

// A condition is one set of rates: those of one slot of a period, one setting of the covariates, or
// unobserved time. A plain record has only one.
struct Conditions {
  Index n_states = 0, count = 1;
  const double* all_rates = nullptr;       // conditions × states
  const double* all_generators = nullptr;  // (conditions or 1) × states × states
  bool one_generator = true;

  const double* rates(Index r) const { return all_rates + r * n_states; }
  const double* generator(Index r) const {
    return all_generators + (one_generator ? 0 : r * n_states * n_states);
  }
};

// Stretch i of time is made of the pieces offsets[i] .. offsets[i + 1] - 1, in order.
struct Pieces {
  const std::int64_t* offsets = nullptr;
  const double* durations = nullptr;
  const std::int64_t* conditions = nullptr;
};

// Posterior expectations, by condition. They are EM's statistics and, by Fisher's identity, the
// gradient: ∂ log L / ∂ log λᵢ = eventsᵢ - λᵢ observed_timeᵢ, and likewise for the jumps.
struct Statistics {
  Statistics(Index n_conditions, Index d)
      : events(Matrix::Zero(n_conditions, d)),
        observed_time(events),
        time(events),
        jumps(Matrix::Zero(n_conditions, d * d)) {}

  // Adds ∫ [α exp(A u)]ᵢ [exp(A (t - u)) β]ⱼ du, row-major, for time spent in condition r.
  template <int D = kDynamic, class Number>
  void add_integral(const Conditions& conditions, Index r, const Number* integral, bool observed) {
    const Index d = D == kDynamic ? conditions.n_states : D;
    const double* const generator = conditions.generator(r);
    double *const stays = &time(r, 0), *const seen = &observed_time(r, 0),
                  *const counts = &jumps(r, 0);
    for_states<D>(d, [&](Index i) MODULANT_FLAT {
      const double stay = std::max(static_cast<double>(integral[i * d + i]), 0.0);
      stays[i] += stay;
      if (observed) seen[i] += stay;
      for_states<D>(d, [&](Index j) MODULANT_FLAT {
        const Index e = i * d + j;
        if (j != i) counts[e] += std::max(static_cast<double>(integral[e] * generator[e]), 0.0);
      });
    });
  }

  Statistics& operator+=(const Statistics& other) {
    events += other.events;
    observed_time += other.observed_time;
    time += other.time;
    jumps += other.jumps;
    leaked += other.leaked;
    excess_error += other.excess_error;
    return *this;
  }

  Matrix events, observed_time, time, jumps;
  double leaked = 0, excess_error = 0;  // see spectral_events.hpp
};

}  // namespace modulant
