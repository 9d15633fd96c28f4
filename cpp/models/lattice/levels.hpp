// A lattice: for k = 0 .. cut, the matrix of P(k newcomers, end state | start state).
#pragma once

#include "linalg/lanes.hpp"

namespace modulant::lattice {

// Level k is 2^exponent[k] times a row-major block. Blocks of doubles have their largest entry in
// [1, 2). If their entries spread too far for that, the whole lattice is redone with Wide blocks.
template <class Real>
struct Levels {
  static constexpr bool kScaled = std::is_same_v<Real, double>;
  static constexpr double kSmallest = 1e-140;

  Levels() = default;
  Levels(Index cut, Index d)
      : block_size(d * d), blocks((cut + 1) * d * d), exponent(cut + 1), smallest(cut + 1) {}

  Index cut() const { return static_cast<Index>(exponent.size()) - 1; }
  Real* operator[](Index k) { return &blocks[k * block_size]; }
  const Real* operator[](Index k) const { return &blocks[k * block_size]; }

  // Records that level k holds 2^power times its block. Returns false if doubles will not do.
  bool normalise(Index k, double power) {
    exponent[k] = power;
    if constexpr (kScaled) {
      double* block = (*this)[k];
      const auto [low, high] = std::minmax_element(block, block + block_size);
      if (!(*low > kSmallest * *high && *high > kSmallest && *high < kInfinity)) return false;
      const int shift = std::ilogb(*high);
      smallest[k] = std::ilogb(*low) - shift;
      exponent[k] += shift;
      const double factor = std::ldexp(1.0, -shift);
      for (Index e = 0; e < block_size; ++e) block[e] *= factor;
    }
    return true;
  }

  Index block_size = 0;
  std::vector<Real> blocks;
  std::vector<double> exponent, smallest;  // `smallest`: log2 of a block's least entry
};

// 2^n for a whole n, which for doubles must be below 1024.
template <class Real>
MODULANT_INLINE Real power_of_two(double n) {
  if constexpr (std::is_same_v<Real, Wide>) {
    return Wide::power_of_two(n);
  } else {
    return n < -1022 ? 0 : bit_cast<double>(static_cast<std::int64_t>(n + 1023) << 52);
  }
}

// c += weight · a b, with a transposed on request. Whole rows of b and c go in one register.
template <int D, bool kTransposeA = false, class Real>
MODULANT_INLINE void add_product(Index size, Real weight, const Real* a, const Real* b, Real* c) {
  const Index d = D == kDynamic ? size : D;
  const auto entry = [&](Index i, Index m) { return kTransposeA ? a[m * d + i] : a[i * d + m]; };
  if constexpr (std::is_same_v<Real, double> && D != kDynamic) {
    using Row = Eigen::Matrix<double, 1, D>;
    std::array<Row, D> rows;
    MODULANT_UNROLL
    for (Index m = 0; m < D; ++m) rows[m] = weight * Eigen::Map<const Row>(b + m * D);
    MODULANT_UNROLL
    for (Index i = 0; i < D; ++i) {
      Row total = Eigen::Map<const Row>(c + i * D);
      MODULANT_UNROLL
      for (Index m = 0; m < D; ++m) total += entry(i, m) * rows[m];
      Eigen::Map<Row>(c + i * D) = total;
    }
  } else {
    for (Index i = 0; i < d; ++i) {
      for (Index m = 0; m < d; ++m) {
        const Real left = weight * entry(i, m);
#pragma omp simd
        for (Index j = 0; j < d; ++j) c[i * d + j] += left * b[m * d + j];
      }
    }
  }
}

// Calls `kernel` with the D of `add_product`.
template <class Real, class Kernel>
auto with_block_size(Index d, const Kernel& kernel) {
  if constexpr (Levels<Real>::kScaled) {
    return with_size(d, kernel);
  } else {
    return kernel(std::integral_constant<int, kDynamic>());
  }
}

// Square blocks end to end, each transposed.
template <class Blocks>
Blocks transposed(Blocks blocks, Index d) {
  for (Index first = 0; first < static_cast<Index>(blocks.size()); first += d * d) {
    for (Index i = 0; i < d; ++i) {
      for (Index j = 0; j < i; ++j) std::swap(blocks[first + i * d + j], blocks[first + j * d + i]);
    }
  }
  return blocks;
}

}  // namespace modulant::lattice
