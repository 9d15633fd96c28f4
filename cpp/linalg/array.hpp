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
#define MODULANT_COLD __attribute__((noinline))
#define MODULANT_UNROLL _Pragma("GCC unroll 4")
#define MODULANT_RARELY(condition) __builtin_expect_with_probability(condition, false, 0.999)

#ifndef MODULANT_FEW_STATES
#define MODULANT_FEW_STATES 4
#endif

namespace modulant {

using Index = Eigen::Index;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

inline constexpr int kDynamic = Eigen::Dynamic;
inline constexpr int kMaxStates = 128;
inline constexpr int kFewStates = MODULANT_FEW_STATES;  // up to which kernels are compiled by size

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

// One value for each of many states, on the stack, so that a kernel's temporaries cost nothing.
template <class T>
class StackArray {
 public:
  // GCC cannot see that there is at least one state.
  explicit StackArray(Index size) : size_(size) { values_[0] = T{}; }
  StackArray(const StackArray& other) : size_(other.size_) { *this = other; }
  MODULANT_INLINE StackArray& operator=(const StackArray& other) {  // NOLINT(*-self-assignment)
    for (Index i = 0; i < size_; ++i) values_[i] = other[i];
    return *this;
  }
  Index size() const { return size_; }
  T& operator[](Index i) { return values_[i]; }
  const T& operator[](Index i) const { return values_[i]; }

 private:
  Index size_;
  std::array<T, kMaxStates> values_;
};

// Calls visit(i) for each of d states. Unlike MODULANT_UNROLL it unrolls only if D says how many
// there are, which keeps nested loops quick to compile.
template <int D, class Visit>
MODULANT_INLINE void for_states(Index d, const Visit& visit) {
  if constexpr (D == kDynamic) {
    for (Index i = 0; i < d; ++i) visit(i);
  } else {
#pragma GCC unroll 8
    for (Index i = 0; i < D; ++i) visit(i);
  }
}

template <class State>
MODULANT_INLINE auto sum(const State& x) {
  auto total = x[0];
  MODULANT_UNROLL
  for (Index i = 1, d = x.size(); i < d; ++i) total += x[i];
  return total;
}

template <class T>
void grow(std::vector<T>& buffer, Index size) {
  if (static_cast<Index>(buffer.size()) < size) buffer.resize(size);
}

template <class T, class State>
MODULANT_INLINE void store(const State& from, T* to) {
  const Index d = from.size();
  MODULANT_UNROLL
  for (Index j = 0; j < d; ++j) to[j] = from[j];
}

// Columns j .. j + N - 1 of y = x M. Several at a time hide the latency of the additions.
template <int N, class State, class Entry>
MODULANT_INLINE void multiply_columns(const State& x, const Entry* matrix, Index j, State& y) {
  const Index d = x.size();
  std::array<std::decay_t<decltype(x[0])>, N> totals;
#pragma GCC unroll 8
  for (Index n = 0; n < N; ++n) totals[n] = x[0] * matrix[j + n];
#pragma GCC unroll 3
  for (Index i = 1; i < d; ++i) {
#pragma GCC unroll 8
    for (Index n = 0; n < N; ++n) totals[n] += x[i] * matrix[i * d + j + n];
  }
#pragma GCC unroll 8
  for (Index n = 0; n < N; ++n) y[j + n] = totals[n];
}

// y = x M, for a row-major square M.
template <class T, int N, class Entry>
MODULANT_INLINE void multiply(const Array<T, N>& x, const Entry* matrix, Array<T, N>& y) {
  if constexpr (N != kDynamic) {
    multiply_columns<N>(x, matrix, 0, y);
  } else {
    for (Index j = 0; j < x.size(); ++j) multiply_columns<1>(x, matrix, j, y);
  }
}

template <class T>
void multiply(const StackArray<T>& x, const double* matrix, StackArray<T>& y) {
  // The last block overlaps the one before it, which is cheaper than a narrow one.
  const Index d = x.size();
  Index j = 0;
  for (; d >= 8 && j + 4 < d; j += 8) multiply_columns<8>(x, matrix, std::min(j, d - 8), y);
  for (; d >= 4 && j < d; j += 4) multiply_columns<4>(x, matrix, std::min(j, d - 4), y);
  for (; j < d; ++j) multiply_columns<1>(x, matrix, j, y);
}

// Calls `kernel` with the number of states as a compile-time constant, or beyond kMost with
// kDynamic.
template <int kMost = kFewStates, int D = 1, class Kernel>
auto with_size(Index n_states, const Kernel& kernel) {
  if constexpr (D > kMost) {
    return kernel(std::integral_constant<int, kDynamic>{});
  } else {
    if (n_states == D) return kernel(std::integral_constant<int, D>{});
    return with_size<kMost, D + 1>(n_states, kernel);
  }
}

}  // namespace modulant
