// Points and weights for ∫ f(x) xⁿ e⁻ˣ dx between two knots, where f is a Bernstein polynomial with
// no negative coefficient.
//
// The integrand is a sum of positive terms (x - low)ᵏ (high - x)ˡ xⁿ e⁻ˣ, each with one peak. A
// rule that is right for every term is right for the sum, in relative terms. So a panel of the
// Gauss-Legendre rule spans a few standard deviations of the narrowest peak that can lie there.
// Panels shrink toward the knots, against which a count in the tail presses its peak.
#pragma once

#include <utility>

#include "linalg/wide.hpp"

namespace modulant::lattice {

// On [0, 1], by Newton's method on the Legendre polynomial.
struct GaussLegendre {
  static constexpr int kSize = 24;

  GaussLegendre() {
    for (int i = 0; i < kSize; ++i) {
      long double x = std::cos(3.141592653589793 * (i + 0.75) / (kSize + 0.5)), slope = 0;
      for (int iteration = 0; iteration < 6; ++iteration) {
        long double value = x, last = 1;
        for (int n = 2; n <= kSize; ++n)
          last = std::exchange(value, ((2 * n - 1) * x * value - (n - 1) * last) / n);
        slope = kSize * (x * value - last) / (x * x - 1);
        x -= value / slope;
      }
      places[i] = (1 - x) / 2;
      weights[i] = 1 / ((1 - x * x) * slope * slope);
    }
  }

  std::array<double, kSize> places{}, weights{};
};

// The stretch of a piece that lies `from` to `to` away from its nearer knot.
struct Panel {
  Index piece;
  double knot, direction, length, from, to;

  bool is_upper() const { return direction < 0; }
  double point(int i) const { return knot + direction * distance(i); }
  double share(int i) const { return distance(i) / length; }
  double weight(int i) const { return (to - from) * rule().weights[i]; }
  double distance(int i) const { return from + (to - from) * rule().places[i]; }

  static const GaussLegendre& rule() {
    static const GaussLegendre rule;
    return rule;
  }
};

// For counts up to `cut`, and terms with k + l up to `degree`.
inline std::vector<Panel> quadrature(const std::vector<double>& knots, double degree, double cut) {
  constexpr double kReach = 3.2;  // half a panel, in standard deviations
  const double growth = std::min(std::exp(2 * kReach / std::sqrt(degree)), 4.0);
  const auto square = [](double x) { return x * x; };
  std::vector<Panel> panels;
  for (Index piece = 0; piece + 1 < static_cast<Index>(knots.size()); ++piece) {
    const double length = knots[piece + 1] - knots[piece];
    for (const bool is_upper : {false, true}) {
      const double knot = knots[piece + (is_upper ? 1 : 0)], sign = is_upper ? -1 : 1;
      // The steepest that the logarithm of the other factors can rise toward this knot.
      const double slope = (is_upper ? cut / knot : 1) + 2 * degree / length;
      for (double from = 0; from < length / 2;) {
        const double for_power =
            std::max(square(std::sqrt(from) + kReach / std::sqrt(slope)), from * growth);
        const double root = std::max(std::sqrt(knot + sign * from) + sign * kReach, 0.0);
        const double to = std::min({for_power, sign * (square(root) - knot), length / 2});
        panels.push_back({piece, knot, sign, length, from, to});
        from = to;
      }
    }
  }
  return panels;
}

}  // namespace modulant::lattice
