// Loops over rows of numbers whose length is known only at run time. Doubles go in lanes.
#pragma once

#include "linalg/lanes.hpp"

namespace modulant::lattice {

// y += a x
template <class Real>
MODULANT_INLINE void add_multiple(Index n, Real a, const Real* x, Real* y) {
#pragma omp simd
  for (Index k = 0; k < n; ++k) y[k] += a * x[k];
}

// y += a ∘ x
template <class Real>
MODULANT_INLINE void add_products(Index n, const Real* a, const Real* x, Real* y) {
#pragma omp simd
  for (Index k = 0; k < n; ++k) y[k] += a[k] * x[k];
}

// y = a ∘ y
template <class Real>
MODULANT_INLINE void multiply_by(Index n, const Real* a, Real* y) {
#pragma omp simd
  for (Index k = 0; k < n; ++k) y[k] *= a[k];
}

inline double dot(Index n, const double* x, const double* y) {
  using Row = Eigen::Map<const Vector>;
  return Row(x, n).dot(Row(y, n));
}

inline Wide dot(Index n, const Wide* x, const Wide* y) {
  Wide total;
  for (Index k = 0; k < n; ++k) total += x[k] * y[k];
  return total;
}

}  // namespace modulant::lattice
