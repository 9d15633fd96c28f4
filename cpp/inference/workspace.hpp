// One thread's model and memory for passes over a stretch, and the parts that all passes share.
#pragma once

#include "inference/record.hpp"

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
    if (length == 0) return;  // a warm-up of no steps: the buffers below would have no first row
    grow(features, length * e.n_features);
    for (Index f = 0; f < e.n_features; ++f) {
      stretch.gather(&features[f], e.n_features,
                     [&](Index k) { return e.features[k * e.n_features + f]; });
    }
    if (e.offsets == nullptr) return;
    grow(offsets_, length * d);
    for (Index j = 0; j < d; ++j) {
      stretch.gather(&offsets_[j], d, [&](Index k) { return e.offsets[k * d + j]; });
    }
  }

  // The density of step s's marks in each state, over the largest, whose logarithm is returned.
  MODULANT_INLINE Log weigh(Index s, State& weights) {
    const Evidence& e = record.evidence;
    const Index d = weights.size();
    States<Log, Model::kSize> logs(d);
    Log top = Log{} - std::numeric_limits<double>::max();
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) {
      Log value = e.offsets != nullptr ? offsets_[s * d + j] : Log{};
      for (Index f = 0; f < e.n_features; ++f) {
        value += features[s * e.n_features + f] * e.coefficients[f * d + j];
      }
      logs[j] = value;
      top = larger(top, value);
    }
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) weights[j] = exp_negative(logs[j] - top);
    return top;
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
    MODULANT_UNROLL
    for (Index j = 0, d = alpha.size(); j < d; ++j) alpha[j] *= scale.factor;
    return scale;
  }

  const Record& record;
  Model model;
  Stretch<Real> stretch;
  std::vector<Log> features;
  // What the backward pass needs of the forward one: α before each step and after the last, and
  // the factor that each step ended with, by state if there are marks.
  std::vector<Real> alphas, factors;
  bool keep = false;
  unsigned lost = 0;  // lanes in which the marks left too little of α to trust

 private:
  std::vector<Log> offsets_;
};

// Writes each lane of `state`, normalised, to its step's row of `table`.
template <class Real, class State>
MODULANT_COLD void write_rows(const Stretch<Real>& stretch, Index s, State state, double* table) {
  const Index d = state.size();
  const Real scale = 1.0 / sum(state);
  for (Index j = 0; j < d; ++j) {
    const Plain<Real> share = larger(plain(state[j] * scale), Plain<Real>{});
    for (int l = 0; l < kWidth<Real>; ++l) {
      if (stretch.step(s, l) >= 0) table[stretch.step(s, l) * d + j] = lane(share, l);
    }
  }
}

}  // namespace modulant
