// Sums and products of rows of numbers whose length is known only at run time. Doubles go in lanes.
#pragma once

#include "linalg/lanes.hpp"

namespace modulant::lattice {

MODULANT_INLINE Lanes load_lanes(const double* from) {
  Lanes values;
  std::memcpy(&values, from, sizeof values);
  return values;
}

MODULANT_INLINE void store_lanes(Lanes values, double* to) {
  std::memcpy(to, &values, sizeof values);
}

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

// y = Σₘ a[m] xₘ, for rows xₘ of length n that are `stride` apart.
template <class Real>
void combine_rows(Index n_rows, const Real* a, const Real* x, Index stride, Index n, Real* y) {
  Index k = 0;
  if constexpr (std::is_same_v<Real, double>) {
    const auto take = [&](auto sums) MODULANT_FLAT {
      for (const Index width = sums.size() * kLanes; k + width <= n; k += width, sums = {}) {
        for (Index m = 0; m < n_rows; ++m) {
          MODULANT_UNROLL
          for (std::size_t r = 0; r < sums.size(); ++r)
            sums[r] += a[m] * load_lanes(x + m * stride + k + r * kLanes);
        }
        MODULANT_UNROLL
        for (std::size_t r = 0; r < sums.size(); ++r) store_lanes(sums[r], y + k + r * kLanes);
      }
    };
    take(Registers<4>{});
    take(Registers<1>{});
  }
  for (; k < n; ++k) {
    Real total{};
    for (Index m = 0; m < n_rows; ++m) total += a[m] * x[m * stride + k];
    y[k] = total;
  }
}

// The reverse: xₘ += a[m] y.
template <class Real>
void spread_row(Index n_rows, const Real* a, const Real* y, Index n, Real* x, Index stride) {
  Index k = 0;
  if constexpr (std::is_same_v<Real, double>) {
    const auto take = [&](auto values) MODULANT_FLAT {
      for (const Index width = values.size() * kLanes; k + width <= n; k += width) {
        MODULANT_UNROLL
        for (std::size_t r = 0; r < values.size(); ++r) values[r] = load_lanes(y + k + r * kLanes);
        for (Index m = 0; m < n_rows; ++m) {
          const double factor = a[m];
          MODULANT_UNROLL
          for (std::size_t r = 0; r < values.size(); ++r) {
            double* to = x + m * stride + k + r * kLanes;
            store_lanes(load_lanes(to) + factor * values[r], to);
          }
        }
      }
    };
    take(Registers<4>{});
    take(Registers<1>{});
  }
  for (; k < n; ++k) {
    for (Index m = 0; m < n_rows; ++m) x[m * stride + k] += a[m] * y[k];
  }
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
    store_lanes(exp_negative(load_lanes(&logs[k]) - top), values + k);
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

// So many lanes' width of c += a b, by blocks of rows whose sums stay in registers. Rows beyond the
// last repeat it.
template <int kRows, int kColumns>
MODULANT_INLINE void add_columns(Strided<double> a, const double* b, Index width, double* c) {
  for (Index first = 0; first < a.n_rows; first += kRows) {
    std::array<const double*, kRows> rows{};
#pragma GCC unroll 8
    for (int r = 0; r < kRows; ++r)
      rows[r] = a.values + std::min(first + r, a.n_rows - 1) * a.row_stride;
    Registers<kRows * kColumns> sums{};
    for (Index k = 0; k < a.n_columns; ++k) {
#pragma GCC unroll 12
      for (int s = 0; s < kRows * kColumns; ++s) {
        sums[s] += rows[s / kColumns][k * a.column_stride] *
                   load_lanes(b + k * width + s % kColumns * kLanes);
      }
    }
#pragma GCC unroll 12
    for (int s = 0; s < kRows * kColumns; ++s) {
      if (first + s / kColumns >= a.n_rows) break;
      double* to = c + (first + s / kColumns) * width + s % kColumns * kLanes;
      store_lanes(load_lanes(to) + sums[s], to);
    }
  }
}

// c += a b, where the rows of b and c are `width` long, in whole lanes.
MODULANT_COLD inline void add_product(Strided<double> a, const double* b, Index width, double* c) {
  Index j = 0;
  for (; j + 2 * kLanes <= width; j += 2 * kLanes) add_columns<6, 2>(a, b + j, width, c + j);
  if (j < width) add_columns<8, 1>(a, b + j, width, c + j);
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
