// Steps that each begin in a known state, so that the likelihood is a product of single entries.
// A step may stand for many that are alike.
#pragma once

#include "inference/record.hpp"

namespace modulant {

struct Changes {
  const std::int64_t* sources;
  const std::int64_t* targets;  // negative where the step may end in any state
  const double* counts;
};

// Σ counts · log T(source, target). With a tally, the expected statistics are added to it.
template <class Model>
double sum_changes(const Record& record, const Changes& changes, Model model,
                   typename Model::Tally* tally) {
  const Index d = model.size();
  Stretch<Wide> stretch;
  stretch.assign(record, {0}, record.n_steps);
  model.prepare(stretch);
  WideVector alpha(d), beta(d), posterior(d);
  double total = 0;
  for (Index s = record.n_steps - 1; s >= 0; --s) {
    for (Index j = 0; j < d; ++j) posterior[j] = alpha[j] = j == changes.sources[s] ? 1 : 0;
    const double log_scale = model.forward(s, posterior);
    const Index target = changes.targets[s];
    const Wide chance = target < 0 ? sum(posterior) : posterior[target];
    if (chance.is_zero()) return -kInfinity;
    total += changes.counts[s] * (log_scale + chance.log());
    if (tally == nullptr) continue;
    const Wide weight = Wide(changes.counts[s]) / chance;
    for (Index j = 0; j < d; ++j) {
      beta[j] = target < 0 || j == target ? weight : Wide();
      posterior[j] *= beta[j];
    }
    model.backward(s, alpha, beta, posterior, *tally);
  }
  return total;
}

}  // namespace modulant
