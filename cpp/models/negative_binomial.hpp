// The part of a negative-binomial log probability that depends on its mean μ, for a count y and a
// size r, with which the variance is μ + μ² / r.
//
// With δ = (y - μ) / (μ + r), the log probability lies below its value at μ = y by
//   -r log(1 + δ) - y log(1 - r δ / y).
// The terms are as large as the residual and not as the count, so 10¹² keeps its digits. A size of
// 10¹⁰⁰ gives the Poisson law.
#pragma once

#include <cmath>

namespace modulant {

class NegativeBinomial {
 public:
  NegativeBinomial(double count, double mean, double size)
      : y_(count), mean_(mean), r_(size), inverse_(1 / (mean + size)) {}

  double log_ratio() const {
    const double total = (y_ + r_) * inverse_, own = r_ * log_one_plus(delta(), total);
    if (y_ == 0) return own;
    return own + y_ * log_one_plus(-r_ * delta() / y_, mean_ * total / y_);
  }

  // The derivative by μ is weight · (y / μ - 1), and the information weight / μ.
  double weight() const { return r_ * inverse_; }

  // The derivative of `log_ratio` by 1 / r, which is r² (δ - log(1 + δ)).
  double by_inverse_size() const {
    const double x = delta();
    if (std::abs(x) < kSmall) return r_ * x * r_ * x * series(x);
    return r_ * r_ * (x - std::log((y_ + r_) * inverse_));
  }

 private:
  static constexpr double kSmall = 0.01;

  double delta() const { return (y_ - mean_) * inverse_; }

  // (x - log(1 + x)) / x², for a small x.
  static double series(double x) {
    double value = 0;
#pragma GCC unroll 8
    for (int k = 9; k >= 2; --k) value = 1.0 / k - x * value;
    return value;
  }

  // `sum` is 1 + x, found without cancellation.
  static double log_one_plus(double x, double sum) {
    return std::abs(x) < kSmall ? x - x * x * series(x) : std::log(sum);
  }

  double y_, mean_, r_, inverse_;
};

}  // namespace modulant
