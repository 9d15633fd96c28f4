// One thread's model and memory for passes over a stretch, and the parts that all passes share.
#pragma once

#include "inference/weights.hpp"

namespace modulant {

template <class Model>
struct Workspace {
  using Real = typename Model::Real;
  using Log = Plain<Real>;
  using State = States<Real, Model::kSize>;

  Workspace(const Record& record, const Model& model) : record(record), model(model) {}

  // With `backward_follows`, the forward pass leaves here what the backward one needs.
  void prepare(const typename Stretch<Real>::Starts& starts, Index length,
               bool backward_follows = false) {
    const Evidence& e = record.evidence;
    const Index d = model.size();
    stretch.assign(record, starts, length);
    model.prepare(stretch);
    lost = 0;
    keep = backward_follows;
    if (keep) {
      grow(alphas, (length + 1) * d);
      grow(factors, e.empty() ? length : length * d);
    }
    if (length > 0 && !e.empty()) weights.prepare(e, stretch, d);
  }

  // Where the step restarts, α becomes δ times `mass`.
  MODULANT_INLINE void restart(Kinds<Real> kinds, Real mass, State& alpha) const {
    const Index d = alpha.size();
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j)
      alpha[j] = kinds.choose(kRestart, mass * record.initial[j], alpha[j]);
  }

  MODULANT_INLINE Rescaling<Real> rescale(State& alpha) {
    const Real total = sum(alpha);
    if constexpr (kWidth<Real> > 1) {
      const unsigned low = lanes_below(total, broadcast(1e-50));
      if (MODULANT_RARELY(low != 0)) lost |= low;
    }
    const Rescaling<Real> scale = rescaling(total);
    if constexpr (kWidth<Real> == 1) {
      if (scale.log == 0) return scale;
    }
    MODULANT_UNROLL
    for (Index j = 0, d = alpha.size(); j < d; ++j) alpha[j] *= scale.factor;
    return scale;
  }

  const Record& record;
  Model model;
  Stretch<Real> stretch;
  Weights<Real, Model::kSize> weights;
  // What the backward pass needs of the forward one: α before each step and after the last, and
  // the factor that each step ended with, by state if there are marks. It leaves the posteriors
  // in place of the α that it is done with.
  std::vector<Real> alphas, factors;
  bool keep = false;
  unsigned lost = 0;  // lanes in which the marks left too little of α to trust
};

// Writes each lane of `state`, normalised, to its step's row of `table`.
template <class Real, class State>
MODULANT_INLINE void write_rows(const Stretch<Real>& stretch, Index s, const State& state,
                                double* table) {
  const Index d = state.size();
  const Real scale = 1.0 / sum(state);
  const bool is_padded = stretch.kinds(s).any(kIdle);
  MODULANT_UNROLL
  for (Index j = 0; j < d; ++j) {
    const Plain<Real> share = larger(plain(state[j] * scale), Plain<Real>{});
    MODULANT_UNROLL
    for (int l = 0; l < kWidth<Real>; ++l) {
      if (!is_padded || stretch.step(s, l) >= 0) table[stretch.step(s, l) * d + j] = lane(share, l);
    }
  }
}

}  // namespace modulant
