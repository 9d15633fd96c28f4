// How probable each step of another model would be, given the past under this one.
#pragma once

#include "inference/parallel.hpp"
#include "inference/workspace.hpp"

namespace modulant {

// mass[k] = filtered[k - 1] Tₖ 1. With Tₖ for "no event in the gap" or "at most this count", that
// is the one-step predictive distribution function.
template <class Model>
void predictive_mass(const Record& record, Model model, const double* filtered, double* mass,
                     const Executor& executor) {
  const Index d = model.size();
  Stretch<Wide> stretch;
  stretch.assign(record, {0}, record.n_steps);
  model.prepare(stretch);
  WideVector alpha(d);
  for (Index k = 0; k < record.n_steps; ++k) {
    const bool first = k == 0 || (record.kinds[k] & kRestart) != 0;
    std::copy_n(first ? record.initial.data() : filtered + (k - 1) * d, d, alpha.begin());
    const double log_scale = model.forward(k, alpha);
    mass[k] = plain(sum(alpha) * Wide::exp(log_scale));
    if (k % 1024 == 0) executor.poll();
  }
}

}  // namespace modulant
