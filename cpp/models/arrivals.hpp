// The expected number of arrivals in each interval, given all sizes.
//
// With a weight e^θ on every arrival, log(α T(θ) β) is their cumulant generating function. One
// central difference of the table therefore serves all intervals, to about eight digits.
#pragma once

#include "inference/sweep.hpp"
#include "models/population.hpp"
#include "models/table.hpp"

namespace modulant {

inline Vector expected_arrivals(const Record& record, const PopulationData& data,
                                const Conditions& conditions, double departure_rate,
                                const std::int64_t* entries, const Executor& executor) {
  constexpr double kStep = 1e-5;
  const Index n = record.n_steps, size = conditions.n_states * conditions.n_states;
  const auto table_by_step = [&](double theta) {
    const auto lattices =
        population_table(data, conditions, {departure_rate, {std::exp(theta)}}, executor.poll);
    WideVector table(n * size);
    for (Index k = 0; k < n; ++k)
      std::copy_n(&lattices->table()[entries[k] * size], size, &table[k * size]);
    return table;
  };
  std::vector<std::int64_t> steps(n);
  std::iota(steps.begin(), steps.end(), 0);
  const WideVector table = table_by_step(0);
  const TableModel model(conditions.n_states, table, steps.data());
  const WideVector weights = sweep(record, model, Pass::kForwardBackward, {}, executor).sums.model;

  Vector means = Vector::Zero(n);
  for (const double theta : {kStep, -kStep}) {
    const WideVector tilted = table_by_step(theta);
    for (Index k = 0; k < n; ++k) {
      Wide moment;
      for (Index e = k * size; e < (k + 1) * size; ++e) moment += weights[e] * tilted[e];
      means[k] += moment.log() / (2 * theta);
    }
  }
  return means.cwiseMax(0.0);
}

}  // namespace modulant
