// A vector register of doubles, and the few functions of it that the kernels need.
//
// The algorithms are written for a number type `Real`, which is either `Lanes`, to work on several
// stretches of time at once, or `Wide`, to work on one without underflow. A model that watches for
// underflow itself may also work on one in plain doubles.
#pragma once

#if defined(__SSE2__)
#include <immintrin.h>
#endif

#include "linalg/wide.hpp"

namespace modulant {

#if defined(__AVX2__)
inline constexpr int kLanes = 4;
#else
inline constexpr int kLanes = 2;
#endif

using Lanes = double __attribute__((vector_size(8 * kLanes)));
using LaneBits = std::uint64_t __attribute__((vector_size(8 * kLanes)));

template <class Real>
inline constexpr int kWidth = std::is_same_v<Real, Lanes> ? kLanes : 1;

// The type of what cannot underflow or may be negative: logarithms, data and expectations.
template <class Real>
using Plain = std::conditional_t<std::is_same_v<Real, Lanes>, Lanes, double>;

// One number for each state: in registers if there are few.
template <class Real, int D>
using States = std::conditional_t<std::is_same_v<Real, Lanes> && D == kDynamic, StackArray<Real>,
                                  Array<Real, D>>;

MODULANT_INLINE Lanes plain(Lanes x) { return x; }
MODULANT_INLINE double plain(double x) { return x; }
MODULANT_INLINE double plain(Wide x) { return static_cast<double>(x); }

MODULANT_INLINE double lane(const Lanes& x, int l) { return x[l]; }
MODULANT_INLINE double lane(double x, int /*l*/) { return x; }
MODULANT_INLINE Wide lane(Wide x, int /*l*/) { return x; }
MODULANT_INLINE void set_lane(Lanes& x, int l, double value) { x[l] = value; }
MODULANT_INLINE void set_lane(Lanes& x, int l, Wide value) { x[l] = plain(value); }
MODULANT_INLINE void set_lane(double& x, int /*l*/, double value) { x = value; }
MODULANT_INLINE void set_lane(double& x, int /*l*/, Wide value) { x = plain(value); }
MODULANT_INLINE void set_lane(Wide& x, int /*l*/, Wide value) { x = value; }

MODULANT_INLINE Lanes broadcast(double x) { return x - Lanes{}; }

// read(l) in each lane l.
template <class Read>
MODULANT_INLINE Lanes by_lane(const Read& read) {
#if defined(__AVX2__)
  return Lanes{read(0), read(1), read(2), read(3)};
#else
  return Lanes{read(0), read(1)};
#endif
}

// Lane l of a vector, over e^log_scale.
template <class State>
WideVector widen(const State& vector, int l, double log_scale = 0) {
  WideVector wide(vector.size());
  for (Index j = 0; j < vector.size(); ++j) wide[j] = vector[j][l] * Wide::exp(-log_scale);
  return wide;
}

template <class T>
MODULANT_INLINE T larger(T a, T b) {
  return a > b ? a : b;
}

#if defined(__AVX2__)
MODULANT_INLINE Lanes larger(Lanes a, Lanes b) { return _mm256_max_pd(a, b); }
#endif

// One bit for each lane in which a >= b does not hold, as when either is NaN.
MODULANT_INLINE unsigned lanes_below(Lanes a, Lanes b) {
#if defined(__AVX2__)
  return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_NGE_UQ));
#elif defined(__SSE2__)
  return _mm_movemask_pd(_mm_cmpnge_pd(a, b));
#else
  return unsigned{!(a[0] >= b[0])} | unsigned{!(a[1] >= b[1])} << 1U;
#endif
}

template <std::size_t N>
using Registers = std::array<Lanes, N>;

namespace detail {

// Adding this leaves a number's nearest integer in the low bits of the sum.
inline constexpr double kRounder = 0x1.8p52;

// Taylor coefficients x^k / k!, for k = first, first + stride, ...
template <int N>
constexpr std::array<double, N> taylor(long double x, int first, int stride) {
  std::array<double, N> coefficients{};
  long double term = 1;
  for (int k = 0, n = 0; n < N; term *= x / ++k) {
    if (k == first + n * stride) coefficients[n++] = term;
  }
  return coefficients;
}

// Horner's rule is a chain of operations that wait for each other, so it pays to run several.
template <std::size_t K, std::size_t N>
MODULANT_INLINE Registers<N> polynomial(const std::array<double, K>& coefficients,
                                        const Registers<N>& x) {
  Registers<N> value;
#pragma GCC unroll 8
  for (std::size_t n = 0; n < N; ++n) value[n] = broadcast(coefficients[K - 1]);
#pragma GCC unroll 16
  for (std::size_t k = 2; k <= K; ++k) {
#pragma GCC unroll 8
    for (std::size_t n = 0; n < N; ++n) value[n] = value[n] * x[n] + coefficients[K - k];
  }
  return value;
}

}  // namespace detail

// 2^x for x < 1000, to two units in the last place. It stops at 2^-700, short of the slow
// subnormals.
template <std::size_t N>
MODULANT_INLINE Registers<N> exp2_of(Registers<N> x) {
  using namespace detail;
  constexpr auto kSeries = taylor<13>(0.693147180559945309417L, 0, 1);
  Registers<N> shifted;
#pragma GCC unroll 8
  for (std::size_t n = 0; n < N; ++n) {
    x[n] = larger(x[n], broadcast(-700));
    shifted[n] = x[n] + kRounder;
    x[n] -= shifted[n] - kRounder;
  }
  x = polynomial(kSeries, x);
#pragma GCC unroll 8
  for (std::size_t n = 0; n < N; ++n) {
    x[n] = bit_cast<Lanes>(bit_cast<LaneBits>(x[n]) + (bit_cast<LaneBits>(shifted[n]) << 52));
  }
  return x;
}

MODULANT_INLINE Lanes exp_negative(Lanes x) { return exp2_of<1>({x * (1 / kLn2)})[0]; }
MODULANT_INLINE Wide exp_negative(double x) { return Wide::exp(x); }

// The cosine and sine of 2π · turns: series for a quarter of the angle, then two doublings.
MODULANT_INLINE void cos_sin_of_turns(Lanes turns, Lanes& cos, Lanes& sin) {
  using namespace detail;
  constexpr long double kQuarterTurn = 1.570796326794896619231L;
  constexpr auto kCos = taylor<9>(kQuarterTurn, 0, 2);
  constexpr auto kSin = taylor<8>(kQuarterTurn, 1, 2);
  const Lanes x = turns - ((turns + kRounder) - kRounder);
  cos = polynomial(kCos, Registers<1>{-x * x})[0];
  sin = polynomial(kSin, Registers<1>{-x * x})[0] * x;
  MODULANT_UNROLL
  for (int doubling = 0; doubling < 2; ++doubling) {
    const Lanes twice_sin = sin + sin;
    const Lanes next_cos = 1 - twice_sin * sin;
    sin = twice_sin * cos;
    cos = next_cos;
  }
}

// A factor that brings `total` near 1, and the logarithm of what it takes out.
template <class Real>
struct Rescaling {
  Real factor;
  Plain<Real> log;
};

// A power of two is exact, and costs neither a division nor a logarithm.
MODULANT_INLINE Rescaling<Lanes> rescaling(Lanes total) {
  using namespace detail;
  const LaneBits exponent = bit_cast<LaneBits>(total) >> 52;
  const Lanes power = bit_cast<Lanes>(exponent | 0x4330000000000000U) - (0x1p52 + 1023);
  return {bit_cast<Lanes>((2046 - exponent) << 52), power * kLn2};
}

MODULANT_INLINE Rescaling<double> rescaling(double total) {
  if (total > 0x1p-64 && total < 0x1p64) return {1.0, 0.0};
  return {1.0 / total, std::log(total)};
}

MODULANT_INLINE Rescaling<Wide> rescaling(Wide total) {
  if (total > 0x1p-64 && total < 0x1p64) return {1.0, 0.0};
  return {1.0 / total, total.log()};
}

}  // namespace modulant
