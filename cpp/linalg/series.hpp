// The series of uniformization, Σₖ e⁻ˣ xᵏ / k! α Pᵏ with x = ρt, and its derivative.
#pragma once

#include <utility>

#include "linalg/wide.hpp"

namespace modulant {

// y = M x, for a row-major square M.
template <class Number>
MODULANT_INLINE void times_column(const Array<Number>& matrix, const Array<Number>& x,
                                  Array<Number>& y) {
  const Index d = x.size();
  for (Index i = 0; i < d; ++i) {
    Number total = matrix[i * d] * x[0];
    for (Index j = 1; j < d; ++j) total += matrix[i * d + j] * x[j];
    y[i] = total;
  }
}

template <class Number>
class Series {
 public:
  using Numbers = Array<Number>;

  explicit Series(Index d) : step(d * d), d_(d), next_(d), adjoint_(d) {}

  // α ← α exp(A t). Sums until every entry, however small, has converged.
  void forward(double x, Numbers& alpha) {
    const Index d = d_;
    const Number negligible = kEpsilon / 16;
    decay_ = static_cast<Number>(Wide::exp(-x));
    grow(terms_, d);
    for (Index j = 0; j < d; ++j) terms_[j] = alpha[j] *= decay_;
    n_terms_ = 0;
    for (int open = 1; open != 0;) {
      grow(terms_, (++n_terms_ + 1) * d);
      Number* const term = &terms_[n_terms_ * d];
      const Number weight = x / n_terms_;
      open = 0;
      for (Index j = 0; j < d; ++j) {
        Number total = term[-d] * step[j];
        for (Index i = 1; i < d; ++i) total += term[i - d] * step[i * d + j];
        alpha[j] += term[j] = total * weight;
        open += term[j] > alpha[j] * negligible;
      }
    }
  }

  // Runs the last `forward` in reverse. See Uniformization::backward.
  void backward(double x, double t, Numbers& beta, Number* integral) {
    const Index d = d_;
    adjoint_ = beta;
    for (Index k = n_terms_; k > 0; --k) {
      const Number share = t / k, weight = x / k;
      for (Index i = 0; i < d; ++i) {
        const Number left = terms_[(k - 1) * d + i] * share;
        for (Index j = 0; j < d; ++j) integral[i * d + j] += left * adjoint_[j];
      }
      times_column(step, adjoint_, next_);
      for (Index i = 0; i < d; ++i) adjoint_[i] = beta[i] + weight * next_[i];
    }
    for (Index i = 0; i < d; ++i) beta[i] = adjoint_[i] * decay_;
  }

  Numbers step;  // P, row-major

 private:
  Index d_, n_terms_ = 0;
  Number decay_{};
  Numbers terms_, next_, adjoint_;
};

// The same for wide vectors, but in doubles, which are several times as fast.
//
// State j is measured in units of the largest αᵢ that can reach it. Then no entry of α or P is
// above 1, and what underflows cannot show in a result above kLeast. Where one is not, the methods
// return false and change nothing.
class ScaledSeries {
 public:
  explicit ScaledSeries(Index d) : d_(d), series_(d), units_(d), row_(d), integral_(d * d) {}

  bool forward(const WideVector& step, double x, WideVector& alpha) {
    if (!run(step, x, alpha)) return false;
    for (Index j = 0; j < d_; ++j) alpha[j] = row_[j] * units_[j];
    return true;
  }

  // For α exp(A t) β near 1. An entry of β is lost only if no α can give it any weight.
  bool backward(const WideVector& step, double x, double t, const WideVector& alpha,
                WideVector& beta, Wide* integral) {
    if (!run(step, x, alpha)) return false;
    for (Index j = 0; j < d_; ++j) row_[j] = static_cast<double>(beta[j] * units_[j]);
    std::fill(integral_.begin(), integral_.end(), 0.0);
    series_.backward(x, t, row_, integral_.data());
    for (Index j = 0; j < d_; ++j) {
      const Wide per_unit = 1.0 / units_[j];
      beta[j] = row_[j] * per_unit;
      for (Index i = 0; i < d_; ++i)
        integral[i * d_ + j] += integral_[i * d_ + j] * units_[i] * per_unit;
    }
    return true;
  }

 private:
  static constexpr double kLeast = 1e-150, kLongest = 100;

  bool run(const WideVector& step, double x, const WideVector& alpha) {
    if (x > kLongest) return false;
    find_units(step, alpha);
    for (Index j = 0; j < d_; ++j) {
      const Wide per_unit = 1.0 / units_[j];
      row_[j] = static_cast<double>(alpha[j] * per_unit);
      for (Index i = 0; i < d_; ++i)
        series_.step[i * d_ + j] = static_cast<double>(step[i * d_ + j] * units_[i] * per_unit);
    }
    series_.forward(x, row_);
    for (Index j = 0; j < d_; ++j) {
      if (row_[j] < kLeast && !units_[j].is_zero()) return false;
    }
    return true;
  }

  void find_units(const WideVector& step, const WideVector& alpha) {
    units_ = alpha;
    for (bool has_grown = true; std::exchange(has_grown, false);) {
      for (Index i = 0; i < d_; ++i) {
        for (Index j = 0; j < d_; ++j) {
          if (step[i * d_ + j].is_zero() || !(units_[i] > units_[j])) continue;
          units_[j] = units_[i];
          has_grown = true;
        }
      }
    }
  }

  Index d_;
  Series<double> series_;
  WideVector units_;
  Array<double> row_, integral_;
};

}  // namespace modulant
