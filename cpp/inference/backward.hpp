// The backward pass over a stretch: βₛ = Mₛ βₛ₊₁, with the forward pass's factors, so that
// α · β = 1 throughout and α ∘ β is the posterior.
#pragma once

#include "inference/workspace.hpp"

namespace modulant {

// Posterior sums: the model's own, the first states of the sequences, and the marks' features.
template <class Model>
struct Sums {
  using Log = Plain<typename Model::Real>;

  Sums(const Model& source, Index n_features)
      : model(source.tally()), starts(source.size()), features(n_features * source.size()) {}

  typename Model::Tally model;
  Array<Log> starts, features;
};

// Takes `state`, β at the end of the stretch that `forward` has just kept, to its start.
template <class Model, class State = typename Workspace<Model>::State>
void backward(Workspace<Model>& work, State& state, Sums<Model>& sums, const Outputs& out) {
  using Real = typename Model::Real;
  const Stretch<Real>& stretch = work.stretch;
  const Index d = state.size(), n = stretch.length(), n_features = work.record.evidence.n_features;
  const bool marked = !work.record.evidence.empty();

  State beta = state, alpha(d), posterior(d), after(d);
  for (Index j = 0; j < d; ++j) posterior[j] = work.alphas[n * d + j] * beta[j];
  const Real normaliser = 1.0 / sum(posterior);
  for (Index j = 0; j < d; ++j) beta[j] *= normaliser;

  for (Index s = n - 1; s >= 0; --s) {
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) posterior[j] = work.alphas[(s + 1) * d + j] * beta[j];
    if (out.smoothed != nullptr) write_rows(stretch, s, posterior, out.smoothed);
    for (Index f = 0; f < n_features; ++f) {
      const Plain<Real> feature = work.features[s * n_features + f];
      MODULANT_UNROLL
      for (Index j = 0; j < d; ++j) sums.features[f * d + j] += feature * plain(posterior[j]);
    }

    if (stretch.any_kind(s) != 0) after = beta;
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) {
      alpha[j] = work.alphas[s * d + j];
      beta[j] *= work.factors[marked ? s * d + j : s];
    }
    stretch.for_lanes(s, kIdle, [&](int l) { copy_lane(State(d), l, beta); });
    stretch.for_lanes(s, kRestart, [&](int l) { work.restart(l, lane(sum(alpha), l), alpha); });

    work.model.backward(s, alpha, beta, posterior, sums.model);

    stretch.for_lanes(s, kIdle, [&](int l) { copy_lane(after, l, beta); });
    stretch.for_lanes(s, kRestart, [&](int l) {
      // What came before a restart learns nothing from what follows it.
      const auto flat = 1.0 / lane(sum(alpha), l);
      for (Index j = 0; j < d; ++j) {
        const double first = static_cast<double>(lane(alpha[j], l) * lane(beta[j], l));
        set_lane(sums.starts[j], l, lane(sums.starts[j], l) + first);
        set_lane(beta[j], l, flat);
      }
    });
  }
  state = beta;
}

// A backward pass with no forward one before it: a guess at the direction of β.
template <class Model, class State = typename Workspace<Model>::State>
void rewind(Workspace<Model>& work, State& beta) {
  const Index d = beta.size();
  State weights(d);
  for (Index s = work.stretch.length() - 1; s >= 0; --s) {
    if (!work.record.evidence.empty()) {
      work.weigh(s, weights);
      for (Index j = 0; j < d; ++j) beta[j] *= weights[j];
    }
    work.model.rewind(s, beta);
    work.stretch.for_lanes(s, kRestart, [&](int l) {
      for (Index j = 0; j < d; ++j) set_lane(beta[j], l, 1.0);
    });
    work.rescale(beta);
  }
}

}  // namespace modulant
