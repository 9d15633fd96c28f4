// Points and weights for ∫ f(x) xⁿ e⁻ˣ dx between two knots, where f is a Bernstein polynomial with
// no negative coefficient.
//
// The integrand is a sum of positive terms (x - low)ᵏ (high - x)ˡ xⁿ e⁻ˣ, each with one peak. A
// rule that is right for every term is right for the sum, in relative terms. So a panel of the
// Gauss-Legendre rule spans a few standard deviations of the narrowest peak that can lie there.
// A count that lies beyond a knot presses its peak against it. For such counts the stretch beside
// the knot has a second set of panels, which shrink toward it.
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
  double mild = 0;  // the steepness up to which the wide panels serve
  bool is_for_mild = true, is_for_steep = true;

  // How fast log(xⁿ e⁻ˣ) may rise toward the knot, for counts from `fewest` to `most`.
  double steepness(double fewest, double most) const {
    if (is_upper()) return std::max(most / knot - 1, 0.0);
    return fewest > knot ? 0 : knot > 0 ? 1 - fewest / knot : 1;
  }
  bool serves(double fewest, double most) const {
    return steepness(fewest, most) > mild ? is_for_steep : is_for_mild;
  }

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

// Adds the panels from the knot of `panel` to the middle of its piece.
inline void add_half_piece(Panel panel, double degree, double steepness,
                           std::vector<Panel>& panels) {
  constexpr double kReach = 3.2;  // half a panel, in standard deviations
  const double growth = std::min(std::exp(2 * kReach / std::sqrt(degree)), 4.0);
  // The power of the distance t peaks at power / slope, and is no narrower than t / √degree.
  const auto advance = [&](double slope, double end) {
    const double t = panel.from = panel.to;
    const double by_power = std::sqrt(t) + kReach / std::sqrt(slope + 2 * degree / panel.length);
    const double by_count =
        std::max(std::sqrt(panel.knot + panel.direction * t) + panel.direction * kReach, 0.0);
    panel.to = std::min({std::max(by_power * by_power, t * growth),
                         panel.direction * (by_count * by_count - panel.knot), end});
  };
  panel.mild = std::min(5 / std::sqrt(panel.knot), steepness);
  const std::size_t first = panels.size();
  double doubled = 0;  // how far the wide panels are too wide for steep counts
  while (panel.to < panel.length / 2) {
    advance(panel.mild, panel.length / 2);
    if (steepness > panel.mild && panel.to > panel.from * growth) doubled = panel.to;
    panels.push_back(panel);
  }
  for (std::size_t p = first; p < panels.size(); ++p)
    panels[p].is_for_steep = panels[p].to > doubled;
  panel.is_for_mild = false;
  for (panel.to = 0; panel.to < doubled; panels.push_back(panel)) advance(steepness, doubled);
}

// For counts from `fewest` to `most`, and terms with k + l up to `degree`.
inline std::vector<Panel> quadrature(const std::vector<double>& knots, double degree, double fewest,
                                     double most) {
  std::vector<Panel> panels;
  for (Index piece = 0; piece + 1 < static_cast<Index>(knots.size()); ++piece) {
    const double low = knots[piece], high = knots[piece + 1];
    for (const Panel& start :
         {Panel{piece, low, 1, high - low, 0, 0}, Panel{piece, high, -1, high - low, 0, 0}}) {
      add_half_piece(start, degree, start.steepness(fewest, most), panels);
    }
  }
  return panels;
}

}  // namespace modulant::lattice
