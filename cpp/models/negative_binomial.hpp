// A negative-binomial log probability, in two parts, for a count y, a mean μ and a
// size r, with which the variance is μ + μ² / r.
//
// With δ = (y - μ) / (μ + r), the log probability exceeds its value at μ = y by
//   r log(1 + δ) + y log(1 - r δ / y).
// The terms are as large as the residual and not as the count, so 10¹² keeps its digits. A size of
// 10¹⁰⁰ gives the Poisson law.
#pragma once

#include "linalg/lanes.hpp"

namespace modulant {

// log(1 + x) = power · log 2 + 2 atanh(s), where |s| < 0.18.
class LogOnePlus {
 public:
  // `sum` is 1 + x, found without cancellation. It must be positive.
  MODULANT_INLINE LogOnePlus(Lanes x, Lanes sum) : x_(x) {
    const Rescaling<Lanes> scale = rescaling(larger(sum, broadcast(1e-300)) * kRoot2);
    const Lanes excess = scale.log == 0 ? x : larger(sum, broadcast(1e-300)) * scale.factor - 1;
    shift_ = scale.log;
    s_ = excess / (2 + excess);
    tail_ = 2 * s_ * s_ * detail::polynomial(kSeries, Registers<1>{s_ * s_})[0];
  }

  MODULANT_INLINE Lanes value() const { return shift_ + s_ * (2 + tail_); }

  // x - log(1 + x), which keeps its digits for a small x.
  MODULANT_INLINE Lanes shortfall() const { return shift_ == 0 ? s_ * (x_ - tail_) : x_ - value(); }

 private:
  static constexpr double kRoot2 = 1.4142135623730951;
  static constexpr std::array<double, 10> kSeries{1.0 / 3,  1.0 / 5,  1.0 / 7,  1.0 / 9,  1.0 / 11,
                                                  1.0 / 13, 1.0 / 15, 1.0 / 17, 1.0 / 19, 1.0 / 21};

  Lanes x_, shift_, s_, tail_;
};

// log x! less Stirling's formula for it, and x² times its derivative.
struct StirlingError {
  explicit StirlingError(double x) {
    double far = x, by_x = 0;  // the series holds from 15 on, and a recurrence leads there
    while (far < 15) {
      const double step = std::log1p(1 / far);
      value += (far + 0.5) * step - 1;
      by_x += step - (far + 0.5) / (far * (far + 1));
      far += 1;
    }
    const double inverse = 1 / far, u = std::max(inverse * inverse, 1e-30);
    value +=
        inverse * (1 / 12.0 - u * (1 / 360.0 - u * (1 / 1260.0 - u * (1 / 1680.0 - u / 1188))));
    scaled_slope = -1 / 12.0 + u * (1 / 120.0 - u * (1 / 252.0 - u * (1 / 240.0 - u / 132)));
    if (far > x) scaled_slope = x * x * (by_x + scaled_slope * u);
  }

  double value = 0, scaled_slope = 0;
};

// The log probability of a count at μ = y, and its derivative by 1 / r, for many counts of one
// size.
class Peaks {
 public:
  explicit Peaks(double size) : r_(size), of_size_(size) {}

  std::pair<double, double> operator()(double y) const {
    if (y == 0) return {0, 0};
    const StirlingError of_both(y + r_);
    const double share = r_ / (y + r_),
                 errors = of_both.value - of_size_.value - StirlingError(y).value;
    return {errors - 0.5 * std::log(6.283185307179586 * y / share),
            of_size_.scaled_slope - share * share * of_both.scaled_slope - y * share / 2};
  }

 private:
  double r_;
  StirlingError of_size_;
};

class NegativeBinomial {
 public:
  MODULANT_INLINE NegativeBinomial(Lanes count, Lanes mean, Lanes size)
      : y_(count), mean_(mean), r_(size), inverse_(1 / (mean + size)) {}

  MODULANT_INLINE Lanes log_ratio() const {
    const Lanes per_count = 1 / (y_ > 0 ? y_ : broadcast(1));
    const LogOnePlus of_count(-r_ * delta() * per_count, mean_ * growth() * per_count);
    const Lanes own = mean_ > 0 ? y_ * of_count.value() : broadcast(-kInfinity);
    return r_ * LogOnePlus(delta(), growth()).value() + (y_ > 0 ? own : Lanes{});
  }

  // The derivative by μ is weight · (y / μ - 1), and the information weight / μ.
  MODULANT_INLINE Lanes weight() const { return r_ * inverse_; }

  // The derivative of `log_ratio` by 1 / r.
  MODULANT_INLINE Lanes by_inverse_size() const {
    return r_ * (r_ * LogOnePlus(delta(), growth()).shortfall());
  }

 private:
  MODULANT_INLINE Lanes delta() const { return (y_ - mean_) * inverse_; }
  MODULANT_INLINE Lanes growth() const { return (y_ + r_) * inverse_; }

  Lanes y_, mean_, r_, inverse_;
};

}  // namespace modulant
