// Storage whose size is a template argument for few states and a run-time value for many.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <type_traits>
#include <vector>

// For the short loops of the hot kernels, whose operands must stay in registers.
#define MODULANT_FLAT __attribute__((always_inline))
#define MODULANT_INLINE inline MODULANT_FLAT
#define MODULANT_UNROLL _Pragma("GCC unroll 4")

namespace modulant {

using Index = Eigen::Index;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

inline constexpr int kDynamic = Eigen::Dynamic;
inline constexpr int kMaxStates = 128;

constexpr int squared(int size) { return size == kDynamic ? kDynamic : size * size; }

template <class T, int N = kDynamic>
struct Array : std::array<T, N> {
  explicit Array(Index /*size*/) : std::array<T, N>{} {}
  static constexpr Index size() { return N; }
};

template <class T>
struct Array<T, kDynamic> : std::vector<T> {
  explicit Array(Index size = 0) : std::vector<T>(size) {}
  Index size() const { return std::vector<T>::size(); }
};

template <class T, int N>
MODULANT_INLINE T sum(const Array<T, N>& x) {
  T total = x[0];
  MODULANT_UNROLL
  for (Index i = 1, d = x.size(); i < d; ++i) total += x[i];
  return total;
}

// y = x M, for a row-major square M. Four columns at a time hide the latency of the additions.
template <class T, int N, class Entry>
MODULANT_INLINE void multiply(const Array<T, N>& x, const Entry* matrix, Array<T, N>& y) {
  const Index d = x.size();
  Index j = 0;
  for (; j + 4 <= d; j += 4) {
    const Entry* row = matrix + j;
    T y0 = x[0] * row[0], y1 = x[0] * row[1], y2 = x[0] * row[2], y3 = x[0] * row[3];
    MODULANT_UNROLL
    for (Index i = 1; i < d; ++i) {
      row += d;
      y0 += x[i] * row[0], y1 += x[i] * row[1], y2 += x[i] * row[2], y3 += x[i] * row[3];
    }
    y[j] = y0, y[j + 1] = y1, y[j + 2] = y2, y[j + 3] = y3;
  }
  MODULANT_UNROLL
  for (; j < d; ++j) {
    T total = x[0] * matrix[j];
    MODULANT_UNROLL
    for (Index i = 1; i < d; ++i) total += x[i] * matrix[i * d + j];
    y[j] = total;
  }
}

// Calls `kernel` with the number of states as a compile-time constant, or with kDynamic.
template <class Kernel>
auto with_size(Index n_states, const Kernel& kernel) {
  switch (n_states) {
    case 2:
      return kernel(std::integral_constant<int, 2>{});
    case 3:
      return kernel(std::integral_constant<int, 3>{});
    case 4:
      return kernel(std::integral_constant<int, 4>{});
    default:
      return kernel(std::integral_constant<int, kDynamic>{});
  }
}

}  // namespace modulant
