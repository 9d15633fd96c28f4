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
MODULANT_COLD void backward(Workspace<Model>& work, State& state, Sums<Model>& sums,
                            const Outputs out) {
  using Real = typename Model::Real;
  using Log = Plain<Real>;
  const Stretch<Real>& stretch = work.stretch;
  const Index d = state.size(), n = stretch.length(), n_features = work.record.evidence.n_features;
  const bool marked = !work.record.evidence.empty();
  const Real* const alphas = work.alphas.data();
  const Real* const factors = work.factors.data();

  Real overlap{};
  for (Index j = 0; j < d; ++j) overlap += alphas[n * d + j] * state[j];
  for (Index j = 0; j < d; ++j) state[j] = state[j] / overlap;

  State beta = state, alpha(d), posterior(d);
  for (Index s = n - 1; s >= 0; --s) {
    const Kinds<Real> kinds = stretch.kinds(s);
    if (kinds.any()) state = beta;
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) {
      posterior[j] = alphas[(s + 1) * d + j] * beta[j];
      alpha[j] = alphas[s * d + j];
      beta[j] *= factors[marked ? s * d + j : s];
    }
    if (MODULANT_RARELY(out.smoothed != nullptr)) write_rows(stretch, s, posterior, out.smoothed);
    for (Index f = 0; f < n_features; ++f) {
      const Log feature = work.features[s * n_features + f];
      MODULANT_UNROLL
      for (Index j = 0; j < d; ++j) sums.features[f * d + j] += feature * plain(posterior[j]);
    }
    if (kinds.any()) {
      MODULANT_UNROLL
      for (Index j = 0; j < d; ++j) beta[j] = kinds.choose(kIdle, Real{}, beta[j]);
      work.restart(kinds, sum(alpha), alpha);
    }

    work.model.backward(s, alpha, beta, posterior, sums.model);

    if (!kinds.any()) continue;
    // What came before a restart learns nothing from what follows it.
    const Real flat = 1.0 / sum(alpha);
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) {
      sums.starts[j] += kinds.choose(kRestart, plain(alpha[j] * beta[j]), Log{});
      beta[j] = kinds.choose(kRestart, flat, beta[j]);
    }
    kinds.replace(kIdle, beta, state);
  }
  state = std::move(beta);
}

// A backward pass with no forward one before it: a guess at the direction of β.
template <class Model, class State = typename Workspace<Model>::State>
void rewind(Workspace<Model>& work, State& state) {
  const Index d = state.size();
  State beta = state, weights(d);
  for (Index s = work.stretch.length() - 1; s >= 0; --s) {
    if (!work.record.evidence.empty()) {
      work.weigh(s, weights);
      MODULANT_UNROLL
      for (Index j = 0; j < d; ++j) beta[j] *= weights[j];
    }
    work.model.rewind(s, beta);
    if (const Kinds<Lanes> kinds = work.stretch.kinds(s); kinds.any(kRestart)) {
      MODULANT_UNROLL
      for (Index j = 0; j < d; ++j) beta[j] = kinds.choose(kRestart, broadcast(1), beta[j]);
    }
    work.rescale(beta);
  }
  state = beta;
}

}  // namespace modulant
