// One thread's model and memory for passes over a stretch, and the parts that all passes share.
#pragma once

#include "inference/record.hpp"

namespace modulant {

template <class Model>
struct Workspace {
  using Real = typename Model::Real;
  using Log = Plain<Real>;
  using State = Array<Real, Model::kSize>;

  Workspace(const Record& record, const Model& model)
      : record(record), model(model), log_weights_(model.size()) {}

  void prepare(const typename Stretch<Real>::Starts& starts, Index length) {
    stretch.assign(record, starts, length);
    model.prepare(stretch);
    lost = 0;
    const Evidence& e = record.evidence;
    if (e.empty()) return;
    const Index d = model.size();
    features.resize(length * e.n_features);
    for (Index f = 0; f < e.n_features; ++f) {
      stretch.gather(&features[f], e.n_features,
                     [&](Index k) { return e.features[k * e.n_features + f]; });
    }
    if (e.offsets == nullptr) return;
    offsets_.resize(length * d);
    for (Index j = 0; j < d; ++j) {
      stretch.gather(&offsets_[j], d, [&](Index k) { return e.offsets[k * d + j]; });
    }
  }

  // The density of step s's marks in each state, over the largest, whose logarithm is returned.
  MODULANT_INLINE Log weigh(Index s, State& weights) {
    const Evidence& e = record.evidence;
    const Index d = weights.size();
    Log top = Log{} - std::numeric_limits<double>::max();
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) {
      Log value = e.offsets != nullptr ? offsets_[s * d + j] : Log{};
      for (Index f = 0; f < e.n_features; ++f) {
        value += features[s * e.n_features + f] * e.coefficients[f * d + j];
      }
      log_weights_[j] = value;
      top = larger(top, value);
    }
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) weights[j] = exp_negative(log_weights_[j] - top);
    return top;
  }

  // Lane l of α becomes δ times `mass`.
  template <class Mass>
  MODULANT_INLINE void restart(int l, Mass mass, State& alpha) const {
    for (Index j = 0; j < alpha.size(); ++j) set_lane(alpha[j], l, mass * record.initial[j]);
  }

  MODULANT_INLINE Rescaling<Real> rescale(State& alpha) {
    const Real total = sum(alpha);
    if constexpr (kWidth<Real> > 1) lost |= lanes_below(total, broadcast(1e-50));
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
  unsigned lost = 0;  // lanes in which the marks left too little of α to trust

 private:
  std::vector<Log> offsets_;
  Array<Log, Model::kSize> log_weights_;
};

template <class State>
MODULANT_INLINE void copy_lane(const State& from, int l, State& to) {
  for (Index j = 0; j < from.size(); ++j) set_lane(to[j], l, lane(from[j], l));
}

// Writes each lane of `state`, normalised, to its step's row of `table`.
template <class Real, class State>
void write_rows(const Stretch<Real>& stretch, Index s, const State& state, double* table) {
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
