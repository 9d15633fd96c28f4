// Exact draws of ω ~ PG(1, logit), given which a logistic likelihood is Gaussian in the logit
// (Polson, Scott and Windle 2013). 4ω is drawn by Devroye's alternating series, from an envelope
// that is inverse Gaussian below a cut and exponential above it.
#pragma once

#include <cmath>

#include "sampling/random.hpp"

namespace modulant::sampling::points {
namespace polya_gamma_detail {

inline constexpr double kPi = 3.14159265358979323846;
inline constexpr double kCut = 0.64;

// The envelope's mass above the cut, as a share of the whole.
inline double upper_share(double tilt, double decay) {
  if (tilt > 30) return 0;  // below 1e-100
  const double scale = 1 / std::sqrt(2 * kCut), growth = std::exp(tilt);
  const double lower =
      std::erfc(scale * (1 - kCut * tilt)) / growth + std::erfc(scale * (1 + kCut * tilt)) * growth;
  const double upper = kPi / (2 * decay) * std::exp(-decay * kCut);
  return upper / (lower + upper);
}

// Inverse Gaussian with mean 1 / tilt and shape 1, given that it is below the cut.
inline double below_cut(double tilt, Random& random) {
  while (tilt * kCut < 1) {  // 1 / sqrt(x) is then the tail of a normal, gently tilted
    const double excess = random.exponential(), root = 1 + kCut * excess;
    const double x = kCut / (root * root);
    if (2 * random.exponential() > kCut * excess * excess + tilt * tilt * x) return x;
  }
  for (;;) {
    const double normal = random.normal(), half = normal * normal / (2 * tilt);
    const double stretch = 1 + half + std::sqrt(half * (2 + half));
    const double x = (random.uniform() * (1 + stretch) < stretch ? 1 / stretch : stretch) / tilt;
    if (!(x >= kCut)) return x;
  }
}

// Whether u lies under density / envelope = Σ (-1)^n (2n + 1) exp(-n (n + 1) rate).
inline bool is_under_density(double x, double u) {
  if (u < 0.99) return true;  // the ratio is above 0.994 everywhere
  const double rate = x < kCut ? 2 / x : kPi * kPi * x / 2;
  double sum = 1;
  for (int n = 1;; n += 2) {
    sum -= (2 * n + 1) * std::exp(-n * (n + 1) * rate);
    if (!(u > sum)) return true;
    sum += (2 * n + 3) * std::exp(-(n + 1) * (n + 2) * rate);
    if (u > sum) return false;
  }
}

}  // namespace polya_gamma_detail

inline double polya_gamma(double logit, Random& random) {
  using namespace polya_gamma_detail;
  const double tilt = std::abs(logit) / 2, decay = kPi * kPi / 8 + tilt * tilt / 2;
  const double share = upper_share(tilt, decay);
  for (;;) {
    const double x =
        random.uniform() < share ? kCut + random.exponential() / decay : below_cut(tilt, random);
    if (is_under_density(x, random.uniform())) return x / 4;
  }
}

}  // namespace modulant::sampling::points
