// The action and the integrals of exp(A t), accurate entry by entry, for A = Q - diag(losses).
//
// With ρ the fastest rate of leaving a state, P = I + A / ρ has no negative entry, so
//   exp(A t) = e^(-ρt) Σₖ (ρt)ᵏ / k! Pᵏ
// has no cancellation, whatever the spectrum of A. Long times are reached by squaring.
#pragma once

#include "linalg/series.hpp"

namespace modulant {

class Uniformization {
 public:
  explicit Uniformization(Index n_states)
      : d_(n_states), series_(d_), scaled_(d_), leak_(d_), next_(d_) {}

  // `generator` is row-major and its diagonal is not read. No `losses` means none.
  void assign(const double* generator, const double* losses) {
    rho_ = 0;
    squared_to_ = -1;
    for (Index i = 0; i < d_; ++i) {
      leak_[i] = losses != nullptr ? losses[i] : 0;
      rho_ = std::max(rho_, leaving_rate(generator, i));
    }
    if (rho_ == 0) rho_ = std::numeric_limits<double>::min();
    for (Index i = 0; i < d_; ++i) {
      for (Index j = 0; j < d_; ++j) {
        series_.step[i * d_ + j] =
            (i == j ? rho_ - leaving_rate(generator, i) : generator[i * d_ + j]) / rho_;
      }
      leak_[i] /= rho_;
    }
  }

  // α ← α exp(A t)
  void forward(double t, WideVector& alpha) {
    if (t == 0) return;
    if (is_short(t) && scaled_.forward(series_.step, rho_ * t, alpha)) return;
    if (is_short(t)) return series_.forward(rho_ * t, alpha);
    square_up(t);
    multiply(alpha, powers_.back().data(), next_);
    alpha = next_;
  }

  // β ← exp(A t) β, and integral(i, j) += ∫₀ᵗ [α exp(A u)]ᵢ [exp(A (t - u)) β]ⱼ du. That integral
  // (Van Loan, 1978) is the derivative of α exp(A t) β by A, so `forward` is run in reverse.
  // The vectors must be scaled so that this product is near 1.
  void backward(double t, const WideVector& alpha, WideVector& beta, Wide* integral) {
    if (t == 0) return;
    if (is_short(t) && scaled_.backward(series_.step, rho_ * t, t, alpha, beta, integral)) return;
    if (is_short(t)) return series_backward(t, alpha, beta, integral);
    const double base = square_up(t);
    WideVector weight(d_ * d_), row(d_);
    for (Index i = 0; i < d_; ++i) {
      for (Index j = 0; j < d_; ++j) weight[i * d_ + j] = alpha[i] * beta[j];
    }
    for (auto power = powers_.rbegin() + 1; power != powers_.rend(); ++power) {
      weight = before_squaring(weight, *power);
    }
    for (Index i = 0; i < d_; ++i) {
      std::copy_n(&weight[i * d_], d_, row.begin());
      series_backward(base, unit(i), row, integral);
    }
    times_column(powers_.back(), beta, next_);
    beta = next_;
  }

  // exp(A t), row-major.
  const WideVector& exponential(double t) {
    square_up(t);
    return powers_.back();
  }

 private:
  double leaving_rate(const double* generator, Index i) const {
    double rate = leak_[i];
    for (Index j = 0; j < d_; ++j) rate += j == i ? 0 : generator[i * d_ + j];
    return rate;
  }

  // The series costs about ρt products with a vector, and squaring some twenty with a matrix.
  bool is_short(double t) const { return rho_ * t <= 24.0 * d_; }

  WideVector unit(Index i) const {
    WideVector e(d_);
    e[i] = 1.0;
    return e;
  }

  void series_backward(double t, WideVector alpha, WideVector& beta, Wide* integral) {
    series_.forward(rho_ * t, alpha);
    series_.backward(rho_ * t, t, beta, integral);
  }

  // Fills `powers_` with exp(A h), exp(A 2h), ..., exp(A t), and returns h.
  double square_up(double t) {
    const int squarings = rho_ * t > 1 ? std::ilogb(rho_) + std::ilogb(t) + 2 : 0;
    const double h = std::ldexp(t, -squarings);
    if (t == squared_to_) return h;  // Viterbi asks once for each state
    squared_to_ = t;
    powers_.assign(squarings + 1, WideVector(d_ * d_));
    for (Index i = 0; i < d_; ++i) {
      WideVector row = unit(i);
      series_.forward(rho_ * h, row);
      std::copy(row.begin(), row.end(), &powers_[0][i * d_]);
    }
    WideVector lost = lost_within(h), row(d_);
    for (int s = 0; s < squarings; ++s) {
      times_column(powers_[s], lost, next_);
      for (Index i = 0; i < d_; ++i) lost[i] += next_[i];
      for (Index i = 0; i < d_; ++i) {
        std::copy_n(&powers_[s][i * d_], d_, row.begin());
        multiply(row, powers_[s].data(), next_);
        // Each squaring doubles the rounding error in a row's sum, which for a slow state soon
        // exceeds its true decay. What the row has lost is known well, so that sets the sum.
        const double kept = 1 - static_cast<double>(lost[i]);
        const Wide correction = kept > 0.5 ? kept / sum(next_) : 1.0;
        for (Index j = 0; j < d_; ++j) powers_[s + 1][i * d_ + j] = next_[j] * correction;
      }
    }
    return h;
  }

  // 1 - exp(A h) 1 for ρh <= 1, without the subtraction.
  WideVector lost_within(double h) {
    WideVector lost(d_), within_k_steps(d_);
    Wide poisson = Wide::exp(-rho_ * h);
    for (Index k = 1; k < 20 + d_; ++k) {
      poisson *= rho_ * h / k;
      times_column(series_.step, within_k_steps, next_);
      for (Index i = 0; i < d_; ++i) {
        within_k_steps[i] = next_[i] + leak_[i];
        lost[i] += poisson * within_k_steps[i];
      }
    }
    return lost;
  }

  // The weight W of E² gives E the weight W Eᵀ + Eᵀ W.
  WideVector before_squaring(const WideVector& w, const WideVector& e) const {
    WideVector result(d_ * d_);
    for (Index i = 0; i < d_; ++i) {
      for (Index j = 0; j < d_; ++j) {
        for (Index k = 0; k < d_; ++k) {
          result[i * d_ + j] += w[i * d_ + k] * e[j * d_ + k] + e[k * d_ + i] * w[k * d_ + j];
        }
      }
    }
    return result;
  }

  Index d_;
  double rho_ = 1, squared_to_ = -1;
  Series<Wide> series_;
  ScaledSeries scaled_;
  Array<double> leak_;
  WideVector next_;
  std::vector<WideVector> powers_;
};

}  // namespace modulant
