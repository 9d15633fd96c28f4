// The most probable states at the steps' ends: the forward pass with a maximum for the sum.
// What happens inside a step is summed over, as are the states at a window's two ends.
#pragma once

#include "inference/workspace.hpp"

namespace modulant {

// Where a step restarts, its first state is summed over, and any state before it may lead there.
// Where it closes a window, its last state is summed over.
template <class Real, class State, class Square>
MODULANT_COLD void sum_over_ends(Kinds<Real> kinds, State before, Square& terms) {
  const Index d = before.size();
  for (Index j = 0; j < d; ++j) {
    Real column{};
    for (Index i = 0; i < d; ++i) column += terms[i * d + j];
    for (Index i = 0; i < d; ++i)
      terms[i * d + j] = kinds.choose(kRestart, before[i] * column, terms[i * d + j]);
  }
  for (Index i = 0; i < d; ++i) {
    Real row{};
    for (Index j = 0; j < d; ++j) row += terms[i * d + j];
    for (Index j = 0; j < d; ++j) terms[i * d + j] = kinds.choose(kClosing, row, terms[i * d + j]);
  }
}

template <class Model, class State = typename Workspace<Model>::State>
MODULANT_COLD auto viterbi(Workspace<Model>& work, State& state, const Outputs out) {
  using Real = typename Model::Real;
  using Log = Plain<Real>;
  const Stretch<Real>& stretch = work.stretch;
  const Index d = state.size();
  State best = state, weights(d);
  States<Log, Model::kSize> sources(d);
  Array<Real, squared(Model::kSize)> terms(d * d);

  Log log_total{};
  for (Index s = 0; s < stretch.length(); ++s) {
    const Kinds<Real> kinds = stretch.kinds(s);
    if (kinds.any()) {
      state = best;
      work.restart(kinds, Real{} + 1.0, best);
    }
    Log log_step = work.model.split(s, best, terms);
    if (kinds.any(kRestart | kClosing)) sum_over_ends(kinds, state, terms);

    const Real* const table = terms.data();
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) {
      Real top = table[j];
      Log from{}, index{};
      MODULANT_UNROLL
      for (Index i = 1; i < d; ++i) {
        index += 1;
        from = table[i * d + j] > top ? index : from;
        top = larger(table[i * d + j], top);
      }
      best[j] = top;
      sources[j] = from;
    }
    for (int l = 0; out.pointers != nullptr && l < kWidth<Real>; ++l) {
      if (stretch.step(s, l) < 0) continue;
      std::uint8_t* const row = out.pointers + stretch.step(s, l) * d;
      MODULANT_UNROLL
      for (Index j = 0; j < d; ++j) row[j] = static_cast<std::uint8_t>(lane(sources[j], l));
    }
    if (!work.record.evidence.empty()) {
      log_step += work.weigh(s, weights);
      MODULANT_UNROLL
      for (Index j = 0; j < d; ++j) best[j] *= weights[j];
    }
    kinds.replace(kIdle, best, state);
    if (kinds.any(kIdle)) log_step = kinds.choose(kIdle, Log{}, log_step);
    log_total += log_step + work.rescale(best).log;
  }
  state = std::move(best);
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
