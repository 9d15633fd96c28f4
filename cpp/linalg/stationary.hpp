// The stationary law of a generator, and its derivative, by state reduction (Grassmann, Taksar
// and Heyman, 1985). Nothing is subtracted, so rates of any spread keep their precision.
#pragma once

#include "linalg/array.hpp"

namespace modulant {

// reach(i, j) tells whether the chain can get from i to j.
inline Eigen::Matrix<bool, kDynamic, kDynamic> reachability(const Matrix& generator) {
  Eigen::Matrix<bool, kDynamic, kDynamic> reach = generator.array() > 0;
  reach.diagonal().setConstant(true);
  for (Index via = 0; via < reach.rows(); ++via) {
    for (Index j = 0; j < reach.rows(); ++j) {
      if (reach(via, j)) reach.col(j) = reach.col(j).array() || reach.col(via).array();
    }
  }
  return reach;
}

// The states in an order in which none leads back to an earlier class, and each class is a run.
inline std::vector<Index> upstream_first(const Eigen::Matrix<bool, kDynamic, kDynamic>& reach) {
  std::vector<std::array<Index, 3>> keys;
  for (Index i = 0; i < reach.rows(); ++i) {
    Index first_of_class = 0;
    while (!(reach(i, first_of_class) && reach(first_of_class, i))) ++first_of_class;
    keys.push_back({-reach.row(i).count(), first_of_class, i});
  }
  std::sort(keys.begin(), keys.end());
  std::vector<Index> states(keys.size());
  std::transform(keys.begin(), keys.end(), states.begin(), [](const auto& key) { return key[2]; });
  return states;
}

class StationaryLaw {
 public:
  explicit StationaryLaw(const Matrix& generator) : d_(generator.rows()) {
    // The state that is reduced last must be one that all others lead to.
    const auto reach = reachability(generator);
    while (root_ < d_ && !reach.col(root_).all()) ++root_;
    if (!is_unique()) return;
    rates_ = swap_root(generator);
    exits_.resize(d_);
    for (Index k = d_ - 1; k > 0; --k) {
      exits_[k] = rates_.row(k).head(k).sum();
      rates_.row(k).head(k) /= exits_[k];
      for (Index i = 0; i < k; ++i) rates_.row(i).head(k) += rates_(i, k) * rates_.row(k).head(k);
    }
    mass_ = Vector::Ones(d_);
    for (Index k = 1; k < d_; ++k) mass_[k] = mass_.head(k).dot(rates_.col(k).head(k)) / exits_[k];
    mass_ /= mass_.sum();
  }

  bool is_unique() const { return root_ < d_; }

  Vector probabilities() const {
    Vector law = mass_;
    std::swap(law[0], law[root_]);
    return law;
  }

  // The derivative of Σᵢ weightsᵢ log δᵢ by each jump rate: the reduction above, in reverse.
  Matrix log_gradient(Vector weights) const {
    std::swap(weights[0], weights[root_]);
    Vector by_mass = (mass_.array() > 0).select(weights.cwiseQuotient(mass_), 0.0);
    by_mass.array() -= weights.sum();
    Matrix by_rates = Matrix::Zero(d_, d_);
    Vector by_exits = Vector::Zero(d_);
    for (Index k = d_ - 1; k > 0; --k) {
      const double by_inflow = by_mass[k] / exits_[k];
      by_exits[k] = -by_inflow * mass_[k];
      by_rates.col(k).head(k) = by_inflow * mass_.head(k);
      by_mass.head(k) += by_inflow * rates_.col(k).head(k);
    }
    for (Index k = 1; k < d_; ++k) {
      auto by_row = by_rates.row(k).head(k);
      for (Index i = 0; i < k; ++i) {
        by_rates(i, k) += by_rates.row(i).head(k).dot(rates_.row(k).head(k));
        by_row += rates_(i, k) * by_rates.row(i).head(k);
      }
      const double by_exit = by_exits[k] - by_row.dot(rates_.row(k).head(k)) / exits_[k];
      by_row = by_row.array() / exits_[k] + by_exit;
    }
    return swap_root(by_rates);
  }

 private:
  Matrix swap_root(Matrix matrix) const {
    matrix.row(0).swap(matrix.row(root_));
    matrix.col(0).swap(matrix.col(root_));
    return matrix;
  }

  Index d_, root_ = 0;
  Matrix rates_;
  Vector exits_, mass_;
};

}  // namespace modulant
