// exp((A - slowest) t) applied through a Spectrum, with another t in each lane.
#pragma once

#include "linalg/lanes.hpp"
#include "linalg/spectrum.hpp"

namespace modulant {

template <int D>
class Modes {
 public:
  using State = Array<Lanes, D>;

  // The relative error allowed in any entry of a step, per unit of its log-likelihood.
  static constexpr double kTolerance = 1e-11;
  // Below this, an entry may owe something to the floor of the vector exponential.
  static constexpr double kSmallest = 1e-140;

  explicit Modes(const Spectrum& s)
      : slowest_(s.slowest),
        oscillates_(!s.frequency.isZero(0)),
        halvings_(flat<D>(s.decay / kLn2)),
        turns_(flat<D>(s.frequency / (2 * EIGEN_PI))),
        right_(flat(s.right)),
        left_(flat(s.left)),
        right_t_(flat(s.right.transpose())),
        left_t_(flat(s.left.transpose())),
        abs_right_(flat(s.right.cwiseAbs())),
        abs_left_(flat(Spectrum::kRounding * s.left.cwiseAbs())),
        misfit_(flat(s.misfit)),
        floor_(size()),
        cos_(size()),
        sin_(size()),
        modal_(size()),
        error_(size()) {
    // The bound for any α that sums to less than 2, and for any t.
    Matrix spread = s.right.cwiseAbs();
    for (Index m = 0; m < size(); ++m) {
      if (s.partner(m) != m) spread.col(m) += s.right.col(s.partner(m)).cwiseAbs();
    }
    const Matrix worst = Spectrum::kRounding * spread.lazyProduct(s.left.cwiseAbs()) + s.misfit;
    for (Index j = 0; j < size(); ++j) floor_[j] = 2 * worst.col(j).maxCoeff() / kTolerance;
    cos_[0] = broadcast(1);
  }

  Index size() const { return halvings_.size(); }
  bool oscillates() const { return oscillates_; }
  bool starts_pair(Index m) const { return m + 1 < size() && turns_[m] > 0; }

  MODULANT_INLINE void set_time(Lanes t) {
    time_ = t;
    MODULANT_UNROLL
    for (Index m = 1, d = size(); m < d; ++m) {
      if (turns_[m] < 0) continue;
      cos_[m] = exp2_negative(halvings_[m] * t);
      if (!starts_pair(m)) continue;
      Lanes cos, sin;
      cos_sin_of_turns(turns_[m] * t, cos, sin);
      sin_[m] = cos_[m] * sin;
      cos_[m + 1] = cos_[m] *= cos;
    }
  }

  MODULANT_INLINE void row_to_modes(const State& x, State& z) const {
    multiply(x, right_.data(), z);
  }
  MODULANT_INLINE void row_from_modes(const State& z, State& x) const {
    multiply(z, left_.data(), x);
  }
  MODULANT_INLINE void column_to_modes(const State& y, State& w) const {
    multiply(y, left_t_.data(), w);
  }
  MODULANT_INLINE void column_from_modes(const State& w, State& y) const {
    multiply(w, right_t_.data(), y);
  }

  // z exp(D t) for a row, with sign +1, and exp(D t) z for a column, with sign -1.
  template <int kSign>
  MODULANT_INLINE void evolve(const State& z, State& evolved) const {
    evolved[0] = z[0];
    MODULANT_UNROLL
    for (Index m = 1, d = size(); m < d; ++m) evolved[m] = z[m] * cos_[m];
    if (!oscillates_) return;
    MODULANT_UNROLL
    for (Index m = 1, d = size(); m < d; ++m) {
      if (!starts_pair(m)) continue;
      evolved[m] -= kSign * sin_[m] * z[m + 1];
      evolved[m + 1] += kSign * sin_[m] * z[m];
    }
  }

  // Row i of V, times `weight`.
  MODULANT_INLINE void unit_to_modes(Index i, Lanes weight, State& z) const {
    MODULANT_UNROLL
    for (Index m = 0, d = size(); m < d; ++m) z[m] = weight * right_[i * size() + m];
  }

  // The lanes in which `result`, computed from `alpha`, may miss the tolerance in some entry.
  MODULANT_INLINE unsigned doubtful(const State& alpha, const State& result) {
    unsigned lanes = 0;
    MODULANT_UNROLL
    for (Index j = 0, d = size(); j < d; ++j) lanes |= lanes_below(result[j], broadcast(floor_[j]));
    return __builtin_expect(lanes == 0, 1) ? 0 : beyond_bound(alpha, result);
  }

 private:
  template <int N = squared(D)>
  static Array<double, N> flat(const Matrix& matrix) {
    Array<double, N> entries(matrix.size());
    std::copy_n(matrix.data(), matrix.size(), entries.begin());
    return entries;
  }

  unsigned beyond_bound(const State& alpha, const State& result) {
    multiply(alpha, abs_right_.data(), modal_);
    for (Index m = 1; m < size(); ++m) {
      if (starts_pair(m)) {
        const Lanes amplitude = larger(cos_[m], -cos_[m]) + larger(sin_[m], -sin_[m]);
        modal_[m] = modal_[m + 1] = (modal_[m] + modal_[m + 1]) * amplitude;
      } else if (turns_[m] == 0) {
        modal_[m] *= cos_[m];
      }
    }
    multiply(modal_, abs_left_.data(), error_);
    multiply(alpha, misfit_.data(), modal_);
    const Lanes units = 1 - slowest_ * time_;
    unsigned lanes = 0;
    for (Index j = 0; j < size(); ++j) {
      // However long the gap, an entry keeps nine digits, for the sake of the probabilities.
      const Lanes allowance = -larger(-units, broadcast(-100)) * kTolerance;
      lanes |= lanes_below((result[j] - kSmallest) * allowance, error_[j] + units * modal_[j]);
    }
    return lanes;
  }

  double slowest_;
  bool oscillates_;
  Array<double, D> halvings_, turns_;  // per unit of time
  Array<double, squared(D)> right_, left_, right_t_, left_t_, abs_right_, abs_left_, misfit_;
  Array<double, D> floor_;
  Lanes time_{};
  State cos_, sin_;  // both times the mode's decay
  State modal_, error_;
};

}  // namespace modulant
