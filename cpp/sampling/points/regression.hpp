// Gaussian-process regression, for any process with a `Factor`:
//
//   response = mean + amplitude * z + N(0, diag(noise)),    z ~ GP(0, K),    mean ~ N(0, 1).
#pragma once

#include <cmath>
#include <cstddef>
#include <numeric>
#include <utility>
#include <vector>

#include "sampling/random.hpp"

namespace modulant::sampling::points {

template <class Point>
struct Responses {
  std::vector<Point> points;
  std::vector<double> values, noise;
};

template <class Process>
class Regression {
 public:
  using Data = Responses<typename Process::Point>;

  Regression(const Data& data, double length_scale, double amplitude)
      : factor_(data.points, data.noise, length_scale, amplitude) {
    const auto y = factor_.whiten(data.values);
    const auto ones = factor_.whiten(std::vector<double>(y.size(), 1));
    mean_precision_ = 1 + dot(ones, ones);
    mean_ = dot(ones, y) / mean_precision_;
    log_evidence_ = -factor_.log_determinant() -
                    (dot(y, y) - mean_ * mean_ * mean_precision_ + std::log(mean_precision_)) / 2;
  }

  // With z and the mean integrated out, up to a constant.
  double log_evidence() const { return log_evidence_; }

  double draw_mean(Random& random) const {
    return mean_ + random.normal() / std::sqrt(mean_precision_);
  }

  // Matheron's rule: a draw of z from the prior becomes one from the posterior when
  // amplitude * K * weights is added. `fitted` is mean + amplitude * z for that draw.
  std::vector<double> draw_weights(const Data& data, std::vector<double> fitted,
                                   Random& random) const {
    for (std::size_t i = 0; i < fitted.size(); ++i) {
      fitted[i] = data.values[i] - fitted[i] - std::sqrt(data.noise[i]) * random.normal();
    }
    return factor_.solve(fitted);
  }

 private:
  static double dot(const std::vector<double>& a, const std::vector<double>& b) {
    return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
  }

  typename Process::Factor factor_;
  double mean_, mean_precision_, log_evidence_;
};

// A draw of z that passes through the known values, to within 0.001. NaN marks the others.
template <class Process>
std::vector<double> draw_given(const std::vector<typename Process::Point>& points,
                               const std::vector<double>& known, double length_scale,
                               Random& random) {
  constexpr double kSlack = 1e-3;  // keeps the factor clear of singularity
  const Process process(points, length_scale);
  std::vector<double> z = process.draw(random), weights(points.size());
  Responses<typename Process::Point> misses;
  for (std::size_t i = 0; i < points.size(); ++i) {
    if (std::isnan(known[i])) continue;
    misses.points.push_back(points[i]);
    misses.values.push_back(known[i] - z[i] - kSlack * random.normal());
    misses.noise.push_back(kSlack * kSlack);
  }
  if (misses.points.empty()) return z;
  const auto solved =
      typename Process::Factor(misses.points, misses.noise, length_scale, 1).solve(misses.values);
  for (std::size_t i = 0, k = 0; i < points.size(); ++i) {
    if (!std::isnan(known[i])) weights[i] = solved[k++];
  }
  const std::vector<double> shift = process.smooth(weights);
  for (std::size_t i = 0; i < points.size(); ++i) z[i] += shift[i];
  return z;
}

}  // namespace modulant::sampling::points
