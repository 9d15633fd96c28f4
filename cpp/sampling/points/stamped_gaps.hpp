// Forward and backward passes for a hidden Markov model of gaps whose ends are known only by their
// ticks. What is hidden is the state, and the place of the last event within its tick.
//
// A step moves the chain, and then applies each state's own operator to that state's row of places.
// A law of gaps is a class with
//   size()                        the number of places
//   forward(step, j, α, out)      out = α T / c; returns log c
//   backward(step, j, α, β, out)  out = T β / c, adding α ⊗ β to the law's tally
//   log_mass(step, α)             the chance that the step's event fell in its tick
//   log_waiting(step, j, α)       the chance that no event came before the step's tick
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <vector>

#include "linalg/array.hpp"

namespace modulant::sampling::points {

enum class ChainMove : std::uint8_t { kStay, kMove, kRestart };

// Observed time opens at an event that is given, anywhere in its tick, and closes at its last
// event. Between a closing and an opening all weight is on place 0.
enum class GapAction : std::uint8_t { kGap, kOpen, kClose };

struct GapStep {
  Index number;
  ChainMove move;
  GapAction action;
  Index rank;                  // the events so far in the last event's tick
  double ticks;                // from that tick to this step's: 0 for the same, and 1 for the next
  double width_before, width;  // of those two, which are 1 unless the clock is uneven
};

using Places = Eigen::Map<Eigen::ArrayXd>;
using ConstPlaces = Eigen::Map<const Eigen::ArrayXd>;

inline constexpr double kLogZero = -std::numeric_limits<double>::infinity();

// Results by step. Those left null are not computed.
struct GapOutputs {
  double* log_scales = nullptr;   // steps: what the step's result was divided by
  double* log_masses = nullptr;   // steps × states, on the scale after the step
  double* log_waiting = nullptr;  // steps × states, on the scale before it
  double* smoothed = nullptr;     // steps × states
  double* pairs = nullptr;        // steps × states × states: the posterior before and after
};

template <class Law>
class StampedGaps {
 public:
  StampedGaps(Law& law, const std::vector<GapStep>& steps, const Matrix& transitions,
              const Vector& initial)
      : law_(law),
        steps_(steps),
        transitions_(transitions),
        initial_(initial),
        d_(initial.size()),
        mixed_(d_, law.size()),
        factors_(d_),
        move_counts_(Matrix::Zero(d_, d_)),
        start_counts_(Vector::Zero(d_)) {}

  // Takes α (states × places) through all steps, and returns the log of all that it was divided by.
  template <class Poll>
  double filter(Matrix& alpha, const GapOutputs& out, Poll& poll) {
    Matrix next(alpha.rows(), alpha.cols());
    double total = 0;
    for (const GapStep& step : steps_) {
      if (step.number % 64 == 0) poll();
      const double log_scale = advance(step, alpha.data(), next.data());
      alpha.swap(next);
      total += log_scale;
      if (out.log_scales != nullptr) describe(step, log_scale, alpha, out);
    }
    return total;
  }

  // The same, and then the way back. Only a block of steps is held at a time: the others are
  // filtered again from their first α.
  template <class Poll>
  double smooth(Matrix& alpha, const GapOutputs& out, Poll& poll) {
    const Index n = static_cast<Index>(steps_.size()), width = alpha.size();
    const Index block = std::clamp<Index>(kHeldValues / width, std::sqrt(n), n);
    Matrix alphas(block + 1, width), factors(block, d_), firsts((n + block - 1) / block, width);
    const auto fill = [&](Index b) {
      double total = 0;
      alphas.row(0) = firsts.row(b);
      for (Index i = 0; i < std::min(block, n - b * block); ++i) {
        if (i % 64 == 0) poll();
        total += advance(steps_[b * block + i], &alphas(i, 0), &alphas(i + 1, 0));
        factors.row(i) = factors_;
      }
      return total;
    };
    double total = 0;
    for (Index b = 0; b < firsts.rows(); ++b) {
      const double* first = b == 0 ? alpha.data() : &alphas(block, 0);
      std::copy_n(first, width, &firsts(b, 0));
      total += fill(b);
    }
    std::copy_n(&alphas((n - 1) % block + 1, 0), width, alpha.data());
    if (!(total > kLogZero)) return kLogZero;

    Matrix beta = Matrix::Ones(d_, law_.size()), pulled(d_, law_.size()), pair(d_, d_);
    for (Index k = n - 1; k >= 0; --k) {
      const Index i = k % block;
      if (k % 64 == 0) poll();
      if (i == block - 1 && k < n - 1) fill(k / block);
      retreat(steps_[k], &alphas(i, 0), &alphas(i + 1, 0), &factors(i, 0), beta, pulled, pair);
      if (out.smoothed != nullptr) Places(out.smoothed + k * d_, d_) = pair.colwise().sum();
      if (out.pairs != nullptr) std::copy_n(pair.data(), d_ * d_, out.pairs + k * d_ * d_);
    }
    return total;
  }

  const Matrix& move_counts() const { return move_counts_; }
  const Vector& start_counts() const { return start_counts_; }

 private:
  static constexpr Index kHeldValues = Index{1U << 22U};
  static constexpr double kNegligible = 1e-280;  // so that β, at most 1 / α, cannot overflow

  Places row(double* values, Index j) const { return {values + j * law_.size(), law_.size()}; }
  ConstPlaces row(const double* values, Index j) const {
    return {values + j * law_.size(), law_.size()};
  }
  ConstPlaces mixed(Index j) const { return row(mixed_.data(), j); }

  double chance(const GapStep& step, Index i, Index j) const {
    if (step.move == ChainMove::kMove) return transitions_(i, j);
    return step.move == ChainMove::kRestart ? initial_[j] : static_cast<double>(i == j);
  }

  void mix(const GapStep& step, const double* alpha) {
    for (Index j = 0; j < d_; ++j) {
      Places sum = row(mixed_.data(), j);
      sum = chance(step, 0, j) * row(alpha, 0);
      for (Index i = 1; i < d_; ++i) sum += chance(step, i, j) * row(alpha, i);
    }
  }

  // Leaves in `factors_` what each state's row was multiplied by, to make all sum to one.
  double advance(const GapStep& step, const double* alpha, double* next) {
    mix(step, alpha);
    for (Index j = 0; j < d_; ++j) {
      Places out = row(next, j);
      const double log_factor = law_.forward(step, j, mixed(j), out);
      out = (out < kNegligible).select(0, out);
      factors_[j] = kLogZero;
      if (out.sum() > 0) factors_[j] = log_factor;
    }
    const double top = factors_.maxCoeff();
    double sum = 0;
    for (Index j = 0; j < d_; ++j) {
      factors_[j] = factors_[j] > kLogZero ? std::exp(factors_[j] - top) : 0;
      sum += factors_[j] * row(next, j).sum();
    }
    for (Index j = 0; j < d_; ++j) {
      if (sum > 0) factors_[j] /= sum;
      Places out = row(next, j);
      out = (out * factors_[j] < kNegligible).select(0, out * factors_[j]);
    }
    return top + std::log(sum);
  }

  void retreat(const GapStep& step, const double* alpha, const double* next, const double* factors,
               Matrix& beta, Matrix& pulled, Matrix& pair) {
    mix(step, alpha);
    for (Index j = 0; j < d_; ++j) {
      Places weights = row(beta.data(), j);
      weights = (row(next, j) > 0).select(weights * factors[j], 0);
      law_.backward(step, j, mixed(j), {weights.data(), weights.size()}, row(pulled.data(), j));
    }
    beta.setZero();
    for (Index i = 0; i < d_; ++i) {
      for (Index j = 0; j < d_; ++j) {
        const double p = chance(step, i, j);
        pair(i, j) = p * (row(alpha, i) * row(pulled.data(), j)).sum();
        row(beta.data(), i) += p * row(pulled.data(), j);
      }
    }
    if (step.move == ChainMove::kMove) move_counts_ += pair;
    if (step.move == ChainMove::kRestart) start_counts_ += pair.colwise().sum();
  }

  void describe(const GapStep& step, double log_scale, const Matrix& alpha, const GapOutputs& out) {
    out.log_scales[step.number] = log_scale;
    for (Index j = 0, at = step.number * d_; j < d_; ++j, ++at) {
      out.log_masses[at] = law_.log_mass(step, row(alpha.data(), j));
      out.log_waiting[at] = law_.log_waiting(step, j, mixed(j));
    }
  }

  Law& law_;
  const std::vector<GapStep>& steps_;
  const Matrix& transitions_;
  const Vector& initial_;
  Index d_;
  Matrix mixed_;
  Vector factors_;
  Matrix move_counts_;
  Vector start_counts_;
};

}  // namespace modulant::sampling::points
