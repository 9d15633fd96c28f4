// A Gaussian process on sorted times with the Matérn 3/2 kernel, at a cost linear in their number.
//
// With x = sqrt(3) * gap / length_scale the kernel is (1 + x) e^-x. The value and its scaled slope
// form a Markov chain with stationary covariance I (Hartikainen and Särkkä 2010):
//
//   state' = A state + N(0, I - A Aᵀ),    A = e^-x [1 + x, x; -x, 1 - x].
//
// Nothing here inverts I - A Aᵀ, so times may be arbitrarily close, or equal.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <vector>

#include "sampling/random.hpp"

namespace modulant::sampling::points {

class StateSpaceProcess {
  struct State {
    double value = 0, slope = 0;
  };

  struct Step {
    double x, decay;

    State operator()(State s) const {
      const double drift = x * (s.value + s.slope);
      return {decay * (s.value + drift), decay * (s.slope - drift)};
    }

    State transposed(State s) const {
      const double drift = x * (s.value - s.slope);
      return {decay * (s.value + drift), decay * (s.slope + drift)};
    }

    State noise(Random& random) const {
      const double y = 2 * x, square = decay * decay;
      const double value =
          y < 0.02 ? square * y * y * y / 6 * series(y) : 1 - square * (1 + y + y * y / 2);
      const double slope_sd = std::sqrt(value + 2 * y * square), shared = x * y * square / slope_sd;
      const double first = random.normal(), second = random.normal();
      return {shared * first + std::sqrt(value - shared * shared) * second, slope_sd * first};
    }

    // 6 (e^y - 1 - y - y² / 2) / y³, where the subtraction would cancel.
    static double series(double y) { return 1 + y / 4 * (1 + y / 5 * (1 + y / 6 * (1 + y / 7))); }
  };

  // The first step is long enough to forget everything, and so starts the chain.
  static std::vector<Step> steps(const std::vector<std::array<double, 1>>& times, double scale) {
    constexpr double kInstant = 1e-50, kForever = 100;
    const double speed = std::sqrt(3.0) / scale;
    std::vector<Step> steps(times.size());
    for (std::size_t i = 0; i < times.size(); ++i) {
      const double gap = i ? speed * (times[i][0] - times[i - 1][0]) : kForever;
      const double x = std::clamp(gap, kInstant, kForever);
      steps[i] = {x, std::exp(-x)};
    }
    return steps;
  }

 public:
  using Point = std::array<double, 1>;
  static constexpr int kKernelMoves = 2;

  StateSpaceProcess(const std::vector<Point>& times, double length_scale)
      : steps_(steps(times, length_scale)) {}

  // A draw from N(0, K).
  std::vector<double> draw(Random& random) const {
    std::vector<double> values(steps_.size());
    State state;
    for (std::size_t i = 0; i < steps_.size(); ++i) {
      const State mean = steps_[i](state), noise = steps_[i].noise(random);
      state = {mean.value + noise.value, mean.slope + noise.slope};
      values[i] = state.value;
    }
    return values;
  }

  // K weights, as what comes from the past plus what comes from the future.
  std::vector<double> smooth(const std::vector<double>& weights) const {
    std::vector<double> sums(steps_.size());
    State past, future;
    for (std::size_t i = 0; i < steps_.size(); ++i) {
      past = steps_[i](past);
      sums[i] = past.value += weights[i];
    }
    for (std::size_t i = steps_.size(); i-- > 0;) {
      sums[i] += future.value;
      future = steps_[i]({future.value + weights[i], future.slope});
    }
    return sums;
  }

  // The factor in L Lᵀ = amplitude² K + diag(noise), which is a Kalman filter.
  class Factor {
   public:
    Factor(const std::vector<Point>& times, const std::vector<double>& noise, double length_scale,
           double amplitude)
        : steps_(steps(times, length_scale)), gains_(times.size()), scales_(times.size()) {
      const double variance = amplitude * amplitude;
      double vv = 0, vs = 0, ss = 0;  // the state's covariance, less the stationary one
      for (std::size_t i = 0; i < steps_.size(); ++i) {
        const State left = steps_[i]({vv, vs}), right = steps_[i]({vs, ss});
        const State top = steps_[i]({left.value, right.value});
        const State cross{top.value + variance, top.slope};
        const double precision = 1 / (cross.value + noise[i]);
        gains_[i] = {cross.value * precision, cross.slope * precision};
        scales_[i] = std::sqrt(precision);
        vv = top.value - gains_[i].value * cross.value;
        vs = top.slope - gains_[i].value * cross.slope;
        ss = steps_[i]({left.slope, right.slope}).slope - gains_[i].slope * cross.slope;
      }
    }

    double log_determinant() const {
      double sum = 0;
      for (const double scale : scales_) sum -= std::log(scale);
      return sum;
    }

    // L⁻¹ y
    std::vector<double> whiten(std::vector<double> y) const {
      State state;
      for (std::size_t i = 0; i < y.size(); ++i) {
        state = steps_[i](state);
        const double surprise = y[i] - state.value;
        state.value += gains_[i].value * surprise;
        state.slope += gains_[i].slope * surprise;
        y[i] = surprise * scales_[i];
      }
      return y;
    }

    // (L Lᵀ)⁻¹ y
    std::vector<double> solve(const std::vector<double>& y) const {
      std::vector<double> x = whiten(y);
      State later;
      for (std::size_t i = x.size(); i-- > 0;) {
        x[i] = x[i] * scales_[i] - gains_[i].value * later.value - gains_[i].slope * later.slope;
        later = steps_[i].transposed({later.value + x[i], later.slope});
      }
      return x;
    }

   private:
    std::vector<Step> steps_;
    std::vector<State> gains_;
    std::vector<double> scales_;
  };

 private:
  std::vector<Step> steps_;
};

}  // namespace modulant::sampling::points
