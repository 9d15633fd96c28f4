// A = Q - Λ as V D V⁻¹ in real arithmetic, with a measured bound on the error of using it.
//
// D is diagonal but for a 2 × 2 block [a b; -b a] for each pair of eigenvalues a ± bi. Mode 0 is
// the slowest, and its decay is factored out of exp(D t), so long gaps do not underflow.
#pragma once

#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <complex>
#include <numeric>
#include <optional>

#include "linalg/stationary.hpp"
#include "linalg/wide.hpp"

namespace modulant {

struct Spectrum {
  double slowest;      // the largest eigenvalue
  Vector decay;        // real parts, less `slowest`
  Vector frequency;    // +b and then -b for a pair, 0 for a real mode
  Matrix right, left;  // V and V⁻¹
  // For α >= 0, α V exp((D - slowest) t) V⁻¹ is off by at most
  //   kRounding · (α |V|) |exp((D - slowest) t)| |V⁻¹|  +  (1 + |slowest| t) α misfit.
  Matrix misfit;
  double separation;  // the least distance between eigenvalues, over the condition of V
  bool is_reducible;  // and then the product is exactly zero where the chain cannot go

  static constexpr double kRounding = 2 * kEpsilon;

  // None for a (nearly) defective A.
  static std::optional<Spectrum> of(const Matrix& generator, const Vector& rates);

  // The sum over gaps of ∫₀ᵗ [α exp(A u)]ᵢ [exp(A (t - u)) β]ⱼ du. With z = α V, w = V⁻¹ β and a
  // prime for a factor exp(D t), one gap gives (z'ₘ wₙ - zₘ w'ₙ) / (Dₘ - Dₙ) in the complex
  // eigenbasis, and t z'ₘ wₘ on its diagonal. `cross` sums those numerators in the real basis,
  // and `drift` sums t z'ₘ wₙ within each block.
  Matrix integral(const Matrix& cross, const Matrix& drift) const;

  // For each state, a result above this is within the tolerance, for any t and any α that sums to
  // less than 2.
  Vector floors(double tolerance) const;

  Index partner(Index m) const { return frequency[m] > 0 ? m + 1 : frequency[m] < 0 ? m - 1 : m; }
};

inline std::optional<Spectrum> Spectrum::of(const Matrix& generator, const Vector& rates) {
  // Extended precision, where there is any, leaves little but the final rounding in the bound.
  using Long = Eigen::Matrix<long double, kDynamic, kDynamic>;
  const Index d = rates.size();
  const auto reach = reachability(generator);
  Long a = generator.cast<long double>();
  a.diagonal().setZero();
  a.diagonal() = -(a.rowwise().sum() + rates.cast<long double>()).eval();
  // The solver keeps the zeros of a matrix that is triangular by blocks.
  const std::vector<Index> states = upstream_first(reach);
  Long sorted(d, d);
  for (Index k = 0; k < d * d; ++k) sorted(k / d, k % d) = a(states[k / d], states[k % d]);
  const Eigen::EigenSolver<Long> solver(sorted);
  if (solver.info() != Eigen::Success) return std::nullopt;
  const auto& values = solver.eigenvalues();

  Index top = 0;
  values.real().maxCoeff(&top);
  if (values[top].imag() != 0) return std::nullopt;
  std::vector<Index> order(d);
  std::iota(order.begin(), order.end(), 0);
  std::rotate(order.begin(), order.begin() + top, order.begin() + top + 1);

  Spectrum s{static_cast<double>(values[top].real()),
             Vector(d),
             Vector(d),
             {},
             {},
             {},
             kInfinity,
             !reach.all()};
  const Long inverse = Eigen::PartialPivLU<Long>(solver.pseudoEigenvectors()).inverse();
  Long v(d, d), w(d, d), blocks = Long::Zero(d, d);
  for (Index m = 0; m < d; ++m) {
    const std::complex<long double> value = values[order[m]];
    for (Index i = 0; i < d; ++i) {
      v(states[i], m) = solver.pseudoEigenvectors()(i, order[m]);
      w(m, states[i]) = inverse(order[m], i);
    }
    s.decay[m] = value.real() - values[top].real();
    s.frequency[m] = value.imag();
    blocks(m, s.partner(m)) = value.imag();
    blocks(m, m) = value.real();
    for (Index n = 0; n < m; ++n) {
      s.separation = std::min<double>(s.separation, std::abs(value - values[order[n]]));
    }
  }
  s.right = v.cast<double>();
  s.left = w.cast<double>();

  // A = V (D + F) V⁻¹. An entry of F acts until the faster of its two modes has died away.
  const Long residual = a.lazyProduct(v) - v.lazyProduct(blocks);
  Matrix f = w.lazyProduct(residual).cwiseAbs().cast<double>();
  for (Index m = 0; m < d; ++m) {
    for (Index n = 0; n < d; ++n) f(m, n) /= -std::min({s.slowest, s.decay[m], s.decay[n]});
  }
  const Matrix abs_right = s.right.cwiseAbs(), abs_left = s.left.cwiseAbs();
  s.misfit = (v.lazyProduct(w) - Long::Identity(d, d)).cwiseAbs().cast<double>();
  s.misfit += abs_right.lazyProduct(f).eval().lazyProduct(abs_left);
  const double condition = (abs_right * abs_left.rowwise().sum()).maxCoeff();
  s.separation /= condition;
  if (!(s.slowest < 0 && s.misfit.allFinite() && kRounding * condition < 1e-11))
    return std::nullopt;
  for (Index k = 0; s.is_reducible && k < d * d; ++k) {
    if (!reach(k / d, k % d) && abs_right.row(k / d).dot(abs_left.col(k % d)) != 0)
      return std::nullopt;
  }
  return s;
}

inline Vector Spectrum::floors(double tolerance) const {
  Matrix spread = right.cwiseAbs();
  for (Index m = 0; m < decay.size(); ++m) {
    if (partner(m) != m) spread.col(m) += right.col(partner(m)).cwiseAbs();
  }
  const Matrix worst = kRounding * spread.lazyProduct(left.cwiseAbs()) + misfit;
  return 2 * worst.colwise().maxCoeff() / tolerance;
}

inline Matrix Spectrum::integral(const Matrix& cross, const Matrix& drift) const {
  using Complex = std::complex<double>;
  const Index d = decay.size();
  // The complex eigenvectors are the columns of V U, for a unitary U with the blocks of D.
  const auto u = [&](Index row, Index mode) -> Complex {
    if (frequency[mode] == 0) return 1;
    const double half = std::sqrt(0.5);
    return frequency[row] > 0 ? Complex(half) : Complex(0, frequency[mode] > 0 ? half : -half);
  };
  const auto over_block = [&](Index m, Index n, const auto& visit) {
    for (Index i = std::min(m, partner(m)); i <= std::max(m, partner(m)); ++i) {
      for (Index j = std::min(n, partner(n)); j <= std::max(n, partner(n)); ++j) {
        visit(i, j, u(i, m) * std::conj(u(j, n)));
      }
    }
  };
  Matrix modal = Matrix::Zero(d, d);
  for (Index m = 0; m < d; ++m) {
    for (Index n = 0; n < d; ++n) {
      Complex entry = 0;
      over_block(m, n,
                 [&](Index i, Index j, Complex c) { entry += c * (m == n ? drift : cross)(i, j); });
      if (m != n) entry /= Complex(decay[m] - decay[n], frequency[m] - frequency[n]);
      over_block(
          m, n, [&](Index i, Index j, Complex c) { modal(i, j) += (entry * std::conj(c)).real(); });
    }
  }
  return left.transpose().lazyProduct(modal).eval().lazyProduct(right.transpose());
}

}  // namespace modulant
