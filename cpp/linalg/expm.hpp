// The exponential of a real matrix, by scaling and squaring.
#pragma once

#include <Eigen/LU>

#include "linalg/uniformization.hpp"

namespace modulant {

namespace detail {

inline double norm1(const Matrix& a) { return a.cwiseAbs().colwise().sum().maxCoeff(); }

// Halvings that the [13/13] Padé approximant needs (Al-Mohy and Higham, 2009). Norms of powers,
// unlike the norm itself, do not overscale a matrix that is far from normal.
inline int halvings(const Matrix& a) {
  const double norm = norm1(a);
  if (norm <= 1) return 0;
  const Matrix unit = a / norm, a2 = unit * unit, a4 = a2 * a2, a6 = a4 * a2;
  const double d6 = std::pow(norm1(a6), 1.0 / 6), d8 = std::pow(norm1(a4 * a4), 1.0 / 8);
  const double d10 = std::pow(norm1(a4 * a6), 1.0 / 10);
  const double size = norm * std::min(std::max(d6, d8), std::max(d8, d10));
  // The first neglected term, c |A|²⁷, guards against powers that are small by cancellation.
  Eigen::RowVectorXd columns = Eigen::RowVectorXd::Ones(a.rows());
  for (int k = 0; k < 27; ++k) columns = columns * unit.cwiseAbs();
  const double by_error = std::log2(norm) + std::log2(8.83e-36 * columns.maxCoeff() / 0x1p-53) / 26;
  const double by_range = std::log2(norm) - 64;
  return static_cast<int>(std::ceil(std::max({0.0, std::log2(size / 4.25), by_error, by_range})));
}

inline Matrix pade_expm(const Matrix& matrix) {
  constexpr int kDegree = 13;
  std::array<double, kDegree + 1> c{1.0};
  for (int k = 1; k <= kDegree; ++k)
    c[k] = c[k - 1] * (kDegree + 1 - k) / (k * (2 * kDegree + 1 - k));
  const int squarings = halvings(matrix);
  const Matrix a = matrix * std::ldexp(1.0, -squarings), a2 = a * a, a4 = a2 * a2, a6 = a4 * a2;
  const auto every_second_term = [&](int k) -> Matrix {
    const Matrix high = c[k + 12] * a6 + c[k + 10] * a4 + c[k + 8] * a2;
    Matrix terms = a6 * high;
    terms += c[k + 6] * a6 + c[k + 4] * a4 + c[k + 2] * a2;
    terms.diagonal().array() += c[k];
    return terms;
  };
  const Matrix even = every_second_term(0), odd = a * every_second_term(1);
  Matrix result = Eigen::PartialPivLU<Matrix>(even - odd).solve(even + odd);
  for (int s = 0; s < squarings; ++s) result = result * result;
  return result;
}

}  // namespace detail

// A generator, or one with losses, gets a result that is accurate in its smallest entries too.
inline Matrix expm(const Matrix& a) {
  const Index d = a.rows();
  Matrix jumps = a;
  jumps.diagonal().setZero();
  Vector losses = -a.rowwise().sum();
  const Vector rounding = d * kEpsilon * a.diagonal().cwiseAbs();
  if (d > kMaxStates || jumps.minCoeff() < 0 || (losses + rounding).minCoeff() < 0) {
    return detail::pade_expm(a);
  }
  losses = (losses.array() > rounding.array()).select(losses, 0.0);
  Uniformization flow(d);
  flow.assign(jumps.data(), losses.data());
  const WideVector& wide = flow.exponential(1);
  Matrix result(d, d);
  for (Index k = 0; k < d * d; ++k) result.data()[k] = static_cast<double>(wide[k]);
  return result;
}

}  // namespace modulant
