// Seeded random draws. The standard library's distributions differ between vendors, so a seed
// would not mean the same thing everywhere; these are also several times faster.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <stdexcept>

namespace modulant::sampling {

// xoshiro256++ (Blackman and Vigna 2021), with the draws that the samplers need.
class Random {
 public:
  explicit Random(std::uint64_t seed) {
    for (auto& word : state_) {  // SplitMix64, so that neighbouring seeds give unrelated streams
      std::uint64_t z = (seed += 0x9e3779b97f4a7c15ULL);
      z = (z ^ (z >> 30U)) * 0xbf58476d1ce4e5b9ULL;
      z = (z ^ (z >> 27U)) * 0x94d049bb133111ebULL;
      word = z ^ (z >> 31U);
    }
  }

  std::uint64_t bits() {
    auto& [a, b, c, d] = state_;
    const std::uint64_t result = rotate(a + d, 23) + a;
    const std::uint64_t shifted = b << 17U;
    c ^= a;
    d ^= b;
    b ^= c;
    a ^= d;
    c ^= shifted;
    d = rotate(d, 45);
    return result;
  }

  // On the open interval (0, 1), so that its logarithm is finite and never zero.
  double uniform() { return (static_cast<double>(bits() >> 12U) + 0.5) * 0x1p-52; }
  double uniform(double low, double high) { return low + (high - low) * uniform(); }

  // With mean 1.
  double exponential() { return -std::log(uniform()); }

  // Standard normal, by Marsaglia's polar method.
  double normal() {
    if (has_spare_) {
      has_spare_ = false;
      return spare_;
    }
    for (;;) {
      const double x = uniform(-1, 1), y = uniform(-1, 1), square = x * x + y * y;
      if (square >= 1) continue;
      const double stretch = std::sqrt(-2 * std::log(square) / square);
      spare_ = y * stretch;
      has_spare_ = true;
      return x * stretch;
    }
  }

  // With mean shape / rate (Marsaglia and Tsang 2000). A tiny shape can underflow to 0.
  double gamma(double shape, double rate = 1) {
    if (!(shape > 0 && std::isfinite(shape))) {
      throw std::domain_error("a gamma draw needs a positive, finite shape");
    }
    const double boost = shape < 1 ? std::pow(uniform(), 1 / shape) : 1;
    const double d = (shape < 1 ? shape + 1 : shape) - 1.0 / 3, c = 1 / std::sqrt(9 * d);
    for (;;) {
      const double x = normal(), root = 1 + c * x;
      if (root <= 0) continue;
      const double v = root * root * root, u = uniform(), square = x * x;
      if (u < 1 - 0.0331 * square * square ||
          std::log(u) < square / 2 + d * (1 - v + std::log(v))) {
        return boost * d * v / rate;
      }
    }
  }

  std::int64_t poisson(double mean) {
    if (!(mean >= 0 && mean < 1e18)) {
      throw std::domain_error("a Poisson draw needs a mean between 0 and 1e18");
    }
    // The n-th arrival of a unit process is Gamma(n): leap to it, and draw the rest from there.
    // Six standard deviations short of the mean it overshoots about once in 1e9 leaps.
    std::int64_t count = 0;
    while (mean > 64) {
      const double n = std::floor(mean - 6 * std::sqrt(mean)), arrival = gamma(n);
      if (arrival > mean) return count + arrivals_before(mean, n, arrival);
      count += static_cast<std::int64_t>(n);
      mean -= arrival;
    }
    const double floor = std::exp(-mean);
    double product = uniform();
    for (; product > floor; ++count) product *= uniform();
    return count;
  }

  // An index below `size`, in proportion to weights that sum to `total` > 0. Rounding never picks
  // an index of weight zero.
  std::size_t categorical(const double* weights, std::size_t size, double total) {
    double rest = uniform() * total;
    std::size_t chosen = 0;
    for (std::size_t i = 0; i < size && rest >= 0; ++i) {
      if (weights[i] > 0) chosen = i;
      rest -= weights[i];
    }
    return chosen;
  }

  std::size_t categorical(const double* weights, std::size_t size) {
    double total = 0;
    for (std::size_t i = 0; i < size; ++i) total += weights[i];
    return categorical(weights, size, total);
  }

 private:
  static std::uint64_t rotate(std::uint64_t x, unsigned k) { return (x << k) | (x >> (64U - k)); }

  // How many arrivals precede `time`, given that the n-th came later, at `arrival`. The earlier
  // ones are uniform below it, so step down through their order statistics.
  std::int64_t arrivals_before(double time, double n, double arrival) {
    auto left = static_cast<std::int64_t>(n) - 1;
    for (; left > 0; --left) {
      arrival *= std::pow(uniform(), 1 / static_cast<double>(left));
      if (arrival <= time) break;
    }
    return left;
  }

  std::array<std::uint64_t, 4> state_{};
  double spare_ = 0;
  bool has_spare_ = false;
};

}  // namespace modulant::sampling
