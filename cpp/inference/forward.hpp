// The forward pass over a stretch: αₛ₊₁ = αₛ Mₛ, rescaled at each step.
#pragma once

#include "inference/workspace.hpp"

namespace modulant {

template <class Real>
MODULANT_COLD void write_scores(const Stretch<Real>& stretch, Index s, Plain<Real> log_step,
                                Real growth, double* scores) {
  for (int l = 0; l < kWidth<Real>; ++l) {
    const Index k = stretch.step(s, l);
    if (k >= 0) scores[k] = lane(log_step, l) + Wide(lane(growth, l)).log();
  }
}

// What ends a step in any model: its marks, and the rescaling. Returns the logarithm taken out.
template <class Model, class State>
MODULANT_INLINE auto finish_step(Workspace<Model>& work, Index s, bool marked, bool keep,
                                 State& alpha) {
  using Real = typename Model::Real;
  const Index d = alpha.size();
  if (!marked) {
    const Rescaling<Real> scale = work.rescale(alpha);
    if (keep) work.factors[s] = scale.factor;
    return scale.log;
  }
  const Real* const weights = work.weights.of(s);
  MODULANT_UNROLL
  for (Index j = 0; j < d; ++j) alpha[j] *= weights[j];
  const Rescaling<Real> scale = work.rescale(alpha);
  if (keep) {
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) work.factors[s * d + j] = weights[j] * scale.factor;
  }
  return work.weights.log_scale(s) + scale.log;
}

// Takes steps from s on for as long as they are ordinary, and returns the first that is not. The
// loop calls nothing, so α never leaves its registers.
template <bool kMarked, class Model, class State>
MODULANT_COLD Index sprint(Workspace<Model>& work, Index s, State& state, Lanes& log_total) {
  const Index d = state.size(), n = work.stretch.length();
  const bool keep = work.keep;
  State alpha = state;
  Lanes total = log_total, log_step{};
  for (; s < n && !work.stretch.kinds(s).any(); ++s) {
    if (keep) store(alpha, &work.alphas[s * d]);
    if (MODULANT_RARELY(!work.model.try_forward(s, alpha, log_step))) break;
    total += log_step + finish_step(work, s, kMarked, keep, alpha);
  }
  state = alpha;
  log_total = total;
  return s;
}

// Advances α to the stretch's end and returns the logarithm of all that was factored out.
template <class Model, class State = typename Workspace<Model>::State>
auto forward(Workspace<Model>& work, State& alpha, const Outputs& out) {
  using Real = typename Model::Real;
  using Log = Plain<Real>;
  const Stretch<Real>& stretch = work.stretch;
  const Index d = alpha.size(), n = stretch.length();
  const bool marked = !work.record.evidence.empty();

  State before(d);
  Log log_total{};
  for (Index s = 0; s < n; ++s) {
    if constexpr (kWidth<Real> > 1) {
      if (out.filtered == nullptr && out.scores == nullptr) {
        s = marked ? sprint<true>(work, s, alpha, log_total)
                   : sprint<false>(work, s, alpha, log_total);
        if (s == n) break;
      }
    }
    const Kinds<Real> kinds = stretch.kinds(s);
    if (work.keep) store(alpha, &work.alphas[s * d]);
    if (kinds.any() || out.scores != nullptr) before = alpha;
    if (kinds.any(kRestart)) work.restart(kinds, sum(alpha), alpha);
    Log log_step = work.model.forward(s, alpha);
    log_step += finish_step(work, s, marked, work.keep, alpha);
    kinds.replace(kIdle, alpha, before);
    if (kinds.any(kIdle)) log_step = kinds.choose(kIdle, Log{}, log_step);
    log_total += log_step;

    if (out.filtered != nullptr) write_rows(stretch, s, alpha, out.filtered);
    if (out.scores != nullptr)
      write_scores(stretch, s, log_step, sum(alpha) / sum(before), out.scores);
  }
  if (work.keep) store(alpha, &work.alphas[n * d]);
  return log_total;
}

}  // namespace modulant
