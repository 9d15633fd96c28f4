// Sums and products of rows of numbers whose length is known only at run time. Doubles go in lanes.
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

inline double dot(Index n, const double* x, const double* y) {
  using Row = Eigen::Map<const Vector>;
  return Row(x, n).dot(Row(y, n));
}

inline Wide dot(Index n, const Wide* x, const Wide* y) {
  Wide total;
  for (Index k = 0; k < n; ++k) total += x[k] * y[k];
  return total;
}

constexpr Index whole_lanes(Index n) { return (n + kLanes - 1) / kLanes * kLanes; }

// Writes exp(logs - top), and returns top, the largest. There are whole lanes of them.
inline double exponentials(const std::vector<double>& logs, double* values) {
  const auto n = static_cast<Index>(logs.size());
  const double top = Eigen::Map<const Vector>(logs.data(), n).maxCoeff();
  for (Index k = 0; k < n; k += kLanes) {
    Lanes x;
    std::memcpy(&x, &logs[k], sizeof x);
    x = exp_negative(x - top);
    std::memcpy(values + k, &x, sizeof x);
  }
  return top;
}

inline double exponentials(const std::vector<double>& logs, Wide* values) {
  const double top = *std::max_element(logs.begin(), logs.end());
  for (const double log : logs) *values++ = Wide::exp(log - top);
  return top;
}

// A matrix with entry (i, k) at values[i · row_stride + k · column_stride].
template <class Real>
struct Strided {
  const Real* values;
  Index n_rows, n_columns, row_stride, column_stride;

  Strided transposed() const { return {values, n_columns, n_rows, column_stride, row_stride}; }
};

// c += a b, where the rows of b and c are `width` long, in whole lanes.
MODULANT_COLD inline void add_product(Strided<double> a, const double* b, Index width, double* c) {
  constexpr int kRows = 8;  // as many sums as hide the latency. Those beyond the last row repeat it
  for (Index first = 0; first < a.n_rows; first += kRows) {
    std::array<const double*, kRows> rows{};
    for (int r = 0; r < kRows; ++r)
      rows[r] = a.values + std::min(first + r, a.n_rows - 1) * a.row_stride;
    for (Index j = 0; j < width; j += kLanes) {
      Registers<kRows> sums{};
      for (Index k = 0; k < a.n_columns; ++k) {
        Lanes right;
        std::memcpy(&right, b + k * width + j, sizeof right);
#pragma GCC unroll 8
        for (int r = 0; r < kRows; ++r) sums[r] += rows[r][k * a.column_stride] * right;
      }
#pragma GCC unroll 8
      for (int r = 0; r < kRows; ++r) {
        if (first + r >= a.n_rows) break;
        Lanes total;
        std::memcpy(&total, c + (first + r) * width + j, sizeof total);
        total += sums[r];
        std::memcpy(c + (first + r) * width + j, &total, sizeof total);
      }
    }
  }
}

MODULANT_COLD inline void add_product(Strided<Wide> a, const Wide* b, Index width, Wide* c) {
  for (Index k = 0; k < a.n_columns; ++k) {
    for (Index j = 0; j < width; ++j) {
      const Wide right = b[k * width + j];
      for (Index i = 0; i < a.n_rows && !right.is_zero(); ++i)
        c[i * width + j] += a.values[i * a.row_stride + k * a.column_stride] * right;
    }
  }
}

}  // namespace modulant::lattice
