// The hazard of gamma waiting times with mean 1 and shape k >= 1. With x = k * age,
//
//   h(age) = k x^(k-1) e^-x / Γ(k, x),    H(age) = ∫ h = -log(Γ(k, x) / Γ(k)).
//
// h rises from 0 towards k. Neither is formed from the survival function, which underflows.
#pragma once

#include <cmath>
#include <unsupported/Eigen/SpecialFunctions>

namespace modulant::sampling::points {

class GammaHazard {
 public:
  static constexpr double kMaxShape = 1e6;  // the sums below take about sqrt(shape) terms

  struct Value {
    double log_hazard, cumulative;
  };

  // std::lgamma writes the global `signgam`, on which parallel chains would race.
  explicit GammaHazard(double shape)
      : shape_(shape), log_shape_(std::log(shape)), log_gamma_(Eigen::numext::lgamma(shape)) {}

  double shape() const { return shape_; }
  double operator()(double age) const { return std::exp(at(age).log_hazard); }

  Value at(double age) const {
    if (shape_ == 1) return {0, age};
    const double x = shape_ * age, log_x = std::log(x);
    const double log_density = (shape_ - 1) * log_x - x - log_gamma_;
    if (x < shape_ + 1) {
      const double log_survival = std::log1p(-std::exp(log_density) * x * lower_series(x));
      return {log_shape_ + log_density - log_survival, -log_survival};
    }
    const double log_ratio = std::log(upper_fraction(x) / x);
    return {log_shape_ + log_ratio, log_ratio - log_density};
  }

 private:
  static constexpr double kTolerance = 1e-14;

  // (Γ(k) - Γ(k, x)) e^x / x^k = Σ x^n / (k (k + 1) ... (k + n))
  double lower_series(double x) const {
    double term = 1 / shape_, sum = term;
    for (int n = 1; term > kTolerance * sum; ++n) sum += term *= x / (shape_ + n);
    return sum;
  }

  // x^k e^-x / Γ(k, x), by Legendre's continued fraction summed as a series of corrections.
  double upper_fraction(double x) const {
    const double first = x + 1 - shape_;
    double ratio = 1 / (first + 2), step = (shape_ - 1) * ratio, sum = first + step;
    for (int n = 2; std::abs(step) > kTolerance * sum; ++n) {
      const double weight = n * (shape_ - n) * ratio;
      ratio = 1 / (first + 2 * n + weight);
      sum += step *= -weight * ratio;
    }
    return sum;
  }

  double shape_, log_shape_, log_gamma_;
};

}  // namespace modulant::sampling::points
