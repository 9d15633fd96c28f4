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

// c += weight · a b, with a or b transposed on request.
template <int D, bool kTransposeA = false, bool kTransposeB = false, class Real>
MODULANT_INLINE void add_product(Index size, Real weight, const Real* __restrict a,
                                 const Real* __restrict b, Real* __restrict c) {
  const Index d = D == kDynamic ? size : D;
  MODULANT_UNROLL
  for (Index i = 0; i < d; ++i) {
    MODULANT_UNROLL
    for (Index m = 0; m < d; ++m) {
      const Real left = weight * (kTransposeA ? a[m * d + i] : a[i * d + m]);
      MODULANT_UNROLL
      for (Index j = 0; j < d; ++j)
        c[i * d + j] += left * (kTransposeB ? b[j * d + m] : b[m * d + j]);
    }
  }
}

}  // namespace modulant::lattice
