// A non-negative number with a double's precision that cannot underflow.
//
// A state whose probability has fallen to 1e-5000 can still carry the whole likelihood later on.
// Logarithms would keep it too, at the price of an exponential in every sum.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>

#include "linalg/array.hpp"

namespace modulant {

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
inline constexpr double kLn2 = 0.693147180559945309417;

template <class To, class From>
MODULANT_INLINE To bit_cast(From from) {
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

// The value is mantissa · 2^(256 · level), and the mantissa lies within 2^±256. Ordinary numbers
// share level 0, so that the branches below are predictable.
class Wide {
 public:
  Wide() = default;
  Wide(double value) {  // NOLINT(google-explicit-constructor): it is a number
    if (!(value > 0)) return;
    mantissa_ = std::min(value, std::numeric_limits<double>::max());
    level_ = 0;
    while (mantissa_ < kDown) mantissa_ *= kUp, --level_;
    while (mantissa_ > kUp) mantissa_ *= kDown, ++level_;
  }

  static Wide exp(double x) {
    if (std::abs(x) < kLogUp) return {std::exp(x), 0};
    if (!(x > -kInfinity)) return {};
    const double rest = std::remainder(x, kLogUp);
    return {std::exp(rest), std::round((x - rest) / kLogUp)};
  }

  // 2^n for a whole n.
  static Wide power_of_two(double n) {
    const double level = std::trunc(n / 256);
    const std::int64_t bits = static_cast<std::int64_t>(n - 256 * level + 1023) << 52;
    return {bit_cast<double>(bits), level};
  }

  // Σᵢ x[i] weights[i · stride], for weights that are 0 or between 2^-400 and 2. It is quick
  // if the sum is on the level of `near`.
  static MODULANT_INLINE Wide dot(const Wide* x, const double* weights, Index stride, Index d,
                                  Wide near) {
    double sum = 0;
    for (Index i = 0; i < d; ++i) {
      const double weight = weights[i * stride], levels = x[i].level_ - near.level_;
      sum += x[i].mantissa_ * (levels == 0 ? weight : weight * unit(levels));
    }
    if (MODULANT_RARELY(!(sum >= kDown && sum <= kUp))) return careful_dot(x, weights, stride, d);
    return {sum, near.level_};
  }

  // a b as a double.
  static MODULANT_INLINE double product(Wide a, Wide b) {
    return a.level_ + b.level_ == 0 ? a.mantissa_ * b.mantissa_ : static_cast<double>(a * b);
  }

  // The value as a mantissa in [1, 2) and a power of two. It must not be zero.
  std::pair<double, double> binary() const {
    const int shift = std::ilogb(mantissa_);
    return {std::ldexp(mantissa_, -shift), 256 * level_ + shift};
  }

  double log() const { return std::log(mantissa_) + level_ * kLogUp; }
  bool is_zero() const { return mantissa_ == 0; }

  explicit operator double() const {
    if (level_ == 0) return mantissa_;
    if (level_ < -5) return 0;
    const double half = level_ < 0 ? -2 : 2;
    return std::abs(level_) < 4 ? mantissa_ * unit(level_)
                                : mantissa_ * unit(half) * unit(level_ - half);
  }

  friend MODULANT_INLINE Wide operator*(Wide a, Wide b) {
    return balanced(a.mantissa_ * b.mantissa_, a.level_ + b.level_);
  }
  // x / 0 is 0: what is conditioned on the impossible has no weight.
  friend Wide operator/(Wide a, Wide b) {
    return b.is_zero() ? Wide() : balanced(a.mantissa_ / b.mantissa_, a.level_ - b.level_);
  }
  friend MODULANT_INLINE Wide operator+(Wide a, Wide b) {
    if (a.level_ == b.level_) return balanced(a.mantissa_ + b.mantissa_, a.level_);
    if (a.level_ < b.level_) std::swap(a, b);
    return balanced(a.mantissa_ + b.mantissa_at(a.level_), a.level_);
  }
  friend bool operator>(Wide a, Wide b) {
    if (a.level_ == b.level_) return a.mantissa_ > b.mantissa_;
    return a.level_ > b.level_ ? a.mantissa_ > b.mantissa_at(a.level_)
                               : a.mantissa_at(b.level_) > b.mantissa_;
  }
  friend bool operator<(Wide a, Wide b) { return b > a; }
  MODULANT_INLINE Wide& operator+=(Wide other) { return *this = *this + other; }
  MODULANT_INLINE Wide& operator*=(Wide other) { return *this = *this * other; }

 private:
  static constexpr double kUp = 0x1p256, kDown = 0x1p-256, kLogUp = 256 * kLn2;

  Wide(double mantissa, double level) : mantissa_(mantissa), level_(level) {}

  // Zero has level -∞, which no step here changes.
  static MODULANT_INLINE Wide balanced(double mantissa, double level) {
    if (mantissa < kDown) return {mantissa * kUp, level - 1};
    if (mantissa > kUp) return {mantissa * kDown, level + 1};
    return {mantissa, level};
  }

  // 2^(256 · levels), but 0 from -4 down, and 2^1023 from 4 up.
  static MODULANT_INLINE double unit(double levels) {
    const double power = 256 * levels, above = power > -1023 ? power : -1023;
    const double biased = (above < 1023 ? above : 1023) + (0x1p52 + 1023);
    return bit_cast<double>(bit_cast<std::uint64_t>(biased) << 52U);
  }

  static MODULANT_COLD Wide careful_dot(const Wide* x, const double* weights, Index stride,
                                        Index d) {
    Wide sum;
    for (Index i = 0; i < d; ++i) sum += x[i] * weights[i * stride];
    return sum;
  }

  double mantissa_at(double higher_level) const {
    const double steps = higher_level - level_;
    return steps == 1 ? mantissa_ * kDown : steps == 2 ? mantissa_ * (kDown * kDown) : 0;
  }

  double mantissa_ = 0;
  double level_ = -kInfinity;
};

using WideVector = Array<Wide>;

}  // namespace modulant
