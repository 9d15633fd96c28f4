// What each method would cost, roughly, in products of blocks. The plan chooses by these, and no
// result depends on them beyond its rounding.
#pragma once

#include "models/lattice/integrated_rate.hpp"

namespace modulant::lattice {

inline constexpr double kMostTerms = 1 << 23;  // numbers that one method may hold at a time
inline constexpr double kLeastMean = 1e-100;   // whose inverse is safe to multiply by

inline double series_cost(const Spell& spell, Index cut) {
  return (spell.room(cut) + 1.0) * spell.band(cut);
}

inline double join_cost(Index cut) {
  return (cut + 1.0) * std::min((cut + 1.0) / 2, 100 + 4 * std::sqrt(cut + 1.0));
}

// A short series, or a sliver and its join.
inline double lone_cost(Index cut) { return 80 * (cut + 1.0); }

// With the lattice that they start from.
inline double extensions_cost(Index cut, double steps) { return (cut + 1.0) * (8 * steps + 130); }

// For lengths down to the share `shortest` of the spell. Infinite where the method does not apply.
inline double mixture_cost(const Spell& spell, double n_readings, double shortest = 1) {
  constexpr double kMostJumps = 400;  // so that exp(-jumps) is well within a double's range
  if (spell.mu > 0 || spell.marker.weight != 1 || spell.mean_bound() < kLeastMean) return kInfinity;
  if (spell.jump_rate() * spell.duration > kMostJumps) return kInfinity;
  const std::vector<double> knots = knots_of(spell);
  const auto is_close = [](double low, double high) { return high - low < kLeastMean; };
  if (std::adjacent_find(knots.begin(), knots.end(), is_close) != knots.end()) return kInfinity;

  const double order = spell.most_jumps(), splines = shortest < 1 ? order : 1;
  const double steps = (1 - shortest) * (spell.jump_rate() * spell.duration + 0.1 * spell.d);
  const double terms = std::min(splines, steps + 8.5 * std::sqrt(steps) + 7);
  const double pieces = knots.size() - 1.0, coefficients = pieces * order * order / 2;
  const double points = pieces > 0 ? 8 * std::sqrt(spell.mean_bound()) + 200 * pieces : 1;
  const double held = std::max(coefficients, 4 * splines * points) * spell.d * spell.d;
  if (held > kMostTerms) return kInfinity;
  return coefficients * (3 + 2 * splines) + points * (30 + terms * order / 8) +
         n_readings * (60 + std::min(points, 100.0) * terms / 12);
}

}  // namespace modulant::lattice
