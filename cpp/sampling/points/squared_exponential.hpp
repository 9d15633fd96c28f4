// A Gaussian process in D = 1 or 2 dimensions with the kernel exp(-distance² / 2 length_scale²).
//
// K is singular to working precision, so it is never factorised without noise. It is Φ Φᵀ to within
// 1e-9, where Φ holds Gaussian bumps on a lattice; draws and products go through Φ in linear time.
// Only `Factor` is dense, and cubic.
#pragma once

#include <Eigen/Cholesky>
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <stdexcept>
#include <vector>

#include "sampling/random.hpp"

namespace modulant::sampling::points {

template <std::size_t D>
class SquaredExponentialProcess {
 public:
  using Point = std::array<double, D>;
  static constexpr int kKernelMoves = 1;

  SquaredExponentialProcess(const std::vector<Point>& points, double length_scale)
      : points_(points) {
    double n_nodes = 1;
    for (std::size_t axis = 0; axis < D && !points.empty(); ++axis) {
      const auto [low, high] = std::minmax_element(
          points.begin(), points.end(), [&](auto& a, auto& b) { return a[axis] < b[axis]; });
      const double unit = kSpacing * length_scale, origin = (*low)[axis];
      const double size = std::floor(((*high)[axis] - origin) / unit) + kWidth;
      n_nodes *= size;
      if (!(n_nodes < 5e7)) {
        throw std::length_error(
            "the length scale is too short for the window; choose a longer one");
      }
      for (Point& point : points_) point[axis] = (point[axis] - origin) / unit;
      row_length_ = static_cast<std::size_t>(size);
    }
    n_nodes_ = static_cast<std::size_t>(n_nodes);
  }

  // A draw from N(0, K).
  std::vector<double> draw(Random& random) const {
    std::vector<double> nodes(n_nodes_);
    for (double& node : nodes) node = random.normal();
    return gather(nodes);
  }

  // K weights
  std::vector<double> smooth(const std::vector<double>& weights) const {
    std::vector<double> nodes(n_nodes_);
    for (std::size_t i = 0; i < points_.size(); ++i) {
      if (weights[i] == 0) continue;
      each_bump(points_[i], [&](std::size_t k, double height) { nodes[k] += height * weights[i]; });
    }
    return gather(nodes);
  }

  // The factor in L Lᵀ = amplitude² K + diag(noise).
  class Factor {
   public:
    Factor(const std::vector<Point>& points, const std::vector<double>& noise, double length_scale,
           double amplitude) {
      if (points.size() > 12000) {
        throw std::length_error(
            "the squared-exponential kernel is dense, and cannot handle the more than 12,000 "
            "observed and thinned points that this posterior needs; use fewer points or a prior "
            "that favours a lower bound, or for events in time kernel='matern'");
      }
      const auto n = static_cast<Eigen::Index>(points.size());
      const double decay = 0.5 / (length_scale * length_scale);
      lower_.resize(n, n);
      for (Eigen::Index j = 0; j < n; ++j) {
        for (Eigen::Index i = j; i < n; ++i) {
          double square = 0;
          for (std::size_t axis = 0; axis < D; ++axis) {
            square += (points[i][axis] - points[j][axis]) * (points[i][axis] - points[j][axis]);
          }
          // The floor, 2e-22, keeps slow subnormal numbers out of the factorisation.
          lower_(i, j) = amplitude * amplitude * std::exp(-std::min(decay * square, 50.0));
        }
        lower_(j, j) += noise[j];
      }
      const Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>> in_place(lower_);
    }

    double log_determinant() const { return lower_.diagonal().array().log().sum(); }

    // L⁻¹ y
    std::vector<double> whiten(std::vector<double> y) const {
      for (Eigen::Index j = 0, n = lower_.rows(); j < n; ++j) {
        const double solved = y[j] /= lower_(j, j);
        for (Eigen::Index i = j + 1; i < n; ++i) y[i] -= lower_(i, j) * solved;
      }
      return y;
    }

    // (L Lᵀ)⁻¹ y
    std::vector<double> solve(const std::vector<double>& y) const {
      std::vector<double> x = whiten(y);
      for (Eigen::Index n = lower_.rows(), j = n; j-- > 0;) {
        double rest = x[j];
        for (Eigen::Index i = j + 1; i < n; ++i) rest -= lower_(i, j) * x[i];
        x[j] = rest / lower_(j, j);
      }
      return x;
    }

   private:
    Eigen::MatrixXd lower_;
  };

 private:
  static constexpr double kSpacing = 0.45;   // of the lattice, in length scales
  static constexpr std::size_t kWidth = 22;  // nodes per axis that reach a point
  using Heights = std::array<double, kWidth>;

  // exp(-(kSpacing * offset)²) for the nodes around x, scaled so that the squares sum to 1.
  static Heights heights(double x) {
    constexpr double kSquare = kSpacing * kSpacing, kRootTwoOverPi = 0.7978845608028654;
    const double offset = x - std::floor(x) + kWidth / 2.0 - 1;
    double height = std::sqrt(kSpacing * kRootTwoOverPi) * std::exp(-kSquare * offset * offset);
    double ratio = std::exp(kSquare * (2 * offset - 1));
    Heights heights;
    for (double& next : heights) {
      next = height;
      height *= ratio;
      ratio *= std::exp(-2 * kSquare);
    }
    return heights;
  }

  // Visits the nonzero entries in one point's row of Φ.
  template <class Visit>
  void each_bump(const Point& point, const Visit& visit) const {
    const auto along = [&, row = heights(point[D - 1])](std::size_t start, double scale) {
      start += static_cast<std::size_t>(point[D - 1]);
      for (std::size_t k = 0; k < kWidth; ++k) visit(start + k, scale * row[k]);
    };
    if constexpr (D == 1) {
      along(0, 1);
    } else {
      auto row = static_cast<std::size_t>(point[0]);
      for (const double height : heights(point[0])) along(row++ * row_length_, height);
    }
  }

  std::vector<double> gather(const std::vector<double>& nodes) const {
    std::vector<double> values;
    values.reserve(points_.size());
    for (const Point& point : points_) {
      double sum = 0;
      each_bump(point, [&](std::size_t k, double height) { sum += height * nodes[k]; });
      values.push_back(sum);
    }
    return values;
  }

  std::vector<Point> points_;  // in lattice units
  std::size_t row_length_ = 0, n_nodes_ = 0;
};

}  // namespace modulant::sampling::points
