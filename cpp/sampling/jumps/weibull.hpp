// Competing Weibull hazards, one for each edge: H(age) = weight (age / unit)^shape.
#pragma once

#include "sampling/jumps/graph.hpp"

namespace modulant::sampling {

// What the paths say about one edge.
struct Lifetimes {
  const Reals& log_stays;       // every stay in its source, ended or not
  double n_jumps, sum_of_logs;  // over the stays that it ended
};

struct Weibull {
  double shape, weight, log_unit;

  // Capped, so that a hopeless age has a huge finite cost.
  double cumulative(double log_age) const {
    return weight * std::exp(std::min(shape * (log_age - log_unit), 200.0));
  }

  double age_at(double cumulative) const {
    return std::exp(log_unit + std::log(cumulative / weight) / shape);
  }

  // The shape moves by a random walk on its logarithm. A weight that is sampled too is integrated
  // out of that step, since the two are strongly dependent, and is conjugate afterwards.
  void draw(Index edge, const Lifetimes& seen, const GammaPrior& shape_prior,
            const GammaPrior& weight_prior, Random& random) {
    const auto exposure = [&](double power) {
      double total = 0;
      for (const double x : seen.log_stays) total += Weibull{power, 1, log_unit}.cumulative(x);
      return total;
    };
    const auto log_density = [&](double power, double total) {
      const double survival = weight_prior.is_fixed()
                                  ? -weight * total
                                  : -(weight_prior.shapes[edge] + seen.n_jumps) *
                                        std::log(weight_prior.rates[edge] + total);
      return survival + (shape_prior.shapes[edge] + seen.n_jumps) * std::log(power) +
             power * (seen.sum_of_logs - seen.n_jumps * log_unit - shape_prior.rates[edge]);
    };
    double total = exposure(shape);
    for (int i = 0; i < 3 && !shape_prior.is_fixed(); ++i) {
      const double spread = 1.8 / std::sqrt(1 + shape_prior.shapes[edge] + seen.n_jumps);
      const double proposal = shape * std::exp(spread * random.normal());
      const double new_total = exposure(proposal);
      if (log_density(proposal, new_total) - log_density(shape, total) > -random.exponential()) {
        shape = proposal;
        total = new_total;
      }
    }
    if (!weight_prior.is_fixed()) weight = weight_prior.draw(edge, seen.n_jumps, total, random);
  }
};

}  // namespace modulant::sampling
