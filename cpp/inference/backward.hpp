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

// What begins a step back in any model: the α before it, the posterior after it, and its marks.
template <class Model, class State>
MODULANT_INLINE void begin_step(Workspace<Model>& work, Index s, bool marked, State& alpha,
                                State& beta, State& posterior, Sums<Model>& sums) {
  const Index d = beta.size(), n_features = work.record.evidence.n_features;
  MODULANT_UNROLL
  for (Index j = 0; j < d; ++j) {
    posterior[j] = work.alphas[(s + 1) * d + j] *= beta[j];
    alpha[j] = work.alphas[s * d + j];
    beta[j] *= work.factors[marked ? s * d + j : s];
  }
  for (Index f = 0; marked && f < n_features; ++f) {
    const auto feature = work.weights.feature(s, f);
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) sums.features[f * d + j] += feature * plain(posterior[j]);
  }
}

// Takes steps back from s for as long as they are ordinary, and returns the first that is not. The
// loop calls nothing, so β never leaves its registers.
template <class Model, class State>
MODULANT_COLD Index sprint_back(Workspace<Model>& work, Index s, State& state, Sums<Model>& sums) {
  const bool marked = !work.record.evidence.empty();
  State beta = state, alpha(state.size()), posterior(state.size());
  for (; s >= 0 && work.model.is_ordinary(s); --s) {
    begin_step(work, s, marked, alpha, beta, posterior, sums);
    work.model.ordinary_backward(s, alpha, beta, posterior, sums.model);
  }
  state = beta;
  return s;
}

// Takes `beta`, at the end of the stretch that `forward` has just kept, to its start.
template <class Model, class State = typename Workspace<Model>::State>
MODULANT_COLD void backward(Workspace<Model>& work, State& beta, Sums<Model>& sums,
                            const Outputs out) {
  using Real = typename Model::Real;
  using Log = Plain<Real>;
  const Stretch<Real>& stretch = work.stretch;
  const Index d = beta.size(), n = stretch.length();
  const bool marked = !work.record.evidence.empty();

  Real overlap{};
  for (Index j = 0; j < d; ++j) overlap += work.alphas[n * d + j] * beta[j];
  for (Index j = 0; j < d; ++j) beta[j] = beta[j] / overlap;

  State after(d), alpha(d), posterior(d);
  for (Index s = n - 1; s >= 0; --s) {
    if constexpr (kWidth<Real> > 1) {
      s = sprint_back(work, s, beta, sums);
      if (s < 0) break;
    }
    const Kinds<Real> kinds = stretch.kinds(s);
    if (kinds.any()) after = beta;
    begin_step(work, s, marked, alpha, beta, posterior, sums);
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
    kinds.replace(kIdle, beta, after);
  }
  for (Index s = 0; out.smoothed != nullptr && s < n; ++s) {
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) posterior[j] = work.alphas[(s + 1) * d + j];
    write_rows(stretch, s, posterior, out.smoothed);
  }
}

// A backward pass with no forward one before it: a guess at the direction of β.
template <class Model, class State = typename Workspace<Model>::State>
void rewind(Workspace<Model>& work, State& state) {
  const Index d = state.size();
  State beta = state;
  for (Index s = work.stretch.length() - 1; s >= 0; --s) {
    if (!work.record.evidence.empty()) {
      MODULANT_UNROLL
      for (Index j = 0; j < d; ++j) beta[j] *= work.weights.of(s)[j];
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
