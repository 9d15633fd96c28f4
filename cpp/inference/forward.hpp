// The forward pass over a stretch: αₛ₊₁ = αₛ Mₛ, rescaled at each step.
#pragma once

#include "inference/workspace.hpp"

namespace modulant {

// Advances `state` to the stretch's end and returns the logarithm of all that was factored out.
// With `keep`, leaves in the workspace what the backward pass needs.
template <class Model, class State = typename Workspace<Model>::State>
auto forward(Workspace<Model>& work, State& state, bool keep, const Outputs& out) {
  using Real = typename Model::Real;
  const Stretch<Real>& stretch = work.stretch;
  const Index d = state.size(), n = stretch.length();
  const bool marked = !work.record.evidence.empty();
  if (keep) {
    work.alphas.resize((n + 1) * d);
    work.factors.resize(marked ? n * d : n);
  }

  State alpha = state, before(d), weights(d);
  Plain<Real> log_total{};
  for (Index s = 0; s < n; ++s) {
    if (keep) std::copy_n(alpha.begin(), d, &work.alphas[s * d]);
    if (stretch.any_kind(s) != 0 || out.scores != nullptr) before = alpha;
    stretch.for_lanes(s, kRestart, [&](int l) { work.restart(l, lane(sum(before), l), alpha); });

    Plain<Real> log_step = work.model.forward(s, alpha);
    if (marked) {
      log_step += work.weigh(s, weights);
      MODULANT_UNROLL
      for (Index j = 0; j < d; ++j) alpha[j] *= weights[j];
    }
    stretch.for_lanes(s, kIdle, [&](int l) {
      copy_lane(before, l, alpha);
      set_lane(log_step, l, 0.0);
    });
    const Rescaling<Real> scale = work.rescale(alpha);
    log_step += scale.log;
    log_total += log_step;

    if (keep && marked) {
      MODULANT_UNROLL
      for (Index j = 0; j < d; ++j) work.factors[s * d + j] = weights[j] * scale.factor;
    } else if (keep) {
      work.factors[s] = scale.factor;
    }
    if (out.filtered != nullptr) write_rows(stretch, s, alpha, out.filtered);
    if (out.scores != nullptr) {
      const Real growth = sum(alpha) / sum(before);
      for (int l = 0; l < kWidth<Real>; ++l) {
        const Index k = stretch.step(s, l);
        if (k >= 0) out.scores[k] = lane(log_step, l) + Wide(lane(growth, l)).log();
      }
    }
  }
  if (keep) std::copy_n(alpha.begin(), d, &work.alphas[n * d]);
  state = alpha;
  return log_total;
}

}  // namespace modulant
