// The most probable states at the steps' ends: the forward pass with a maximum for the sum.
// What happens inside a step is summed over, as are the states at a window's two ends.
#pragma once

#include "inference/workspace.hpp"

namespace modulant {

template <class Model, class State = typename Workspace<Model>::State>
auto viterbi(Workspace<Model>& work, State& best, const Outputs& out) {
  using Real = typename Model::Real;
  using Log = Plain<Real>;
  const Stretch<Real>& stretch = work.stretch;
  const Index d = best.size();
  State before(d), weights(d);
  Array<Real, squared(Model::kSize)> terms(d * d);

  Log log_total{};
  for (Index s = 0; s < stretch.length(); ++s) {
    before = best;
    stretch.for_lanes(s, kRestart, [&](int l) { work.restart(l, 1.0, best); });
    Log log_step = work.model.split(s, best, terms);

    stretch.for_lanes(s, kRestart, [&](int l) {
      for (Index j = 0; j < d; ++j) {
        auto column = lane(terms[j], l);
        for (Index i = 1; i < d; ++i) column += lane(terms[i * d + j], l);
        for (Index i = 0; i < d; ++i) set_lane(terms[i * d + j], l, lane(before[i], l) * column);
      }
    });
    stretch.for_lanes(s, kClosing, [&](int l) {
      for (Index i = 0; i < d; ++i) {
        auto row = lane(terms[i * d], l);
        for (Index j = 1; j < d; ++j) row += lane(terms[i * d + j], l);
        for (Index j = 0; j < d; ++j) set_lane(terms[i * d + j], l, row);
      }
    });

    for (Index j = 0; j < d; ++j) {
      Real top = terms[j];
      Log from{};
      MODULANT_UNROLL
      for (Index i = 1; i < d; ++i) {
        from = terms[i * d + j] > top ? Log{} + static_cast<double>(i) : from;
        top = larger(terms[i * d + j], top);
      }
      best[j] = top;
      for (int l = 0; out.pointers != nullptr && l < kWidth<Real>; ++l) {
        const Index k = stretch.step(s, l);
        if (k >= 0) out.pointers[k * d + j] = static_cast<std::uint8_t>(lane(from, l));
      }
    }
    if (!work.record.evidence.empty()) {
      log_step += work.weigh(s, weights);
      for (Index j = 0; j < d; ++j) best[j] *= weights[j];
    }
    stretch.for_lanes(s, kIdle, [&](int l) {
      copy_lane(before, l, best);
      set_lane(log_step, l, 0.0);
    });
    log_total += log_step + work.rescale(best).log;
  }
  return log_total;
}

// Follows the pointers back from the best last state.
inline void backtrack(const std::uint8_t* pointers, const WideVector& last, Index n_steps,
                      std::int64_t* states) {
  Index state = std::max_element(last.begin(), last.end()) - last.begin();
  for (Index k = n_steps - 1; k >= 0; --k) {
    states[k] = state;
    state = pointers[k * last.size() + state];
  }
}

}  // namespace modulant
