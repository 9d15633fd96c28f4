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
inline double lone_cost(Index cut) { return 30 * (cut + 1.0); }

// Infinite where the method does not apply.
inline double mixture_cost(const Spell& spell, double n_readings, bool has_many_lengths) {
  constexpr double kMostJumps = 400;  // so that exp(-jumps) is well within a double's range
  if (spell.mu > 0 || spell.marker.weight != 1 || spell.mean_bound() < kLeastMean) return kInfinity;
  if (spell.jump_rate() * spell.duration > kMostJumps) return kInfinity;
  const std::vector<double> knots = knots_of(spell);
  const auto is_close = [](double low, double high) { return high - low < kLeastMean; };
  if (std::adjacent_find(knots.begin(), knots.end(), is_close) != knots.end()) return kInfinity;

  const double order = spell.most_jumps(), terms = has_many_lengths ? order : 1;
  const double pieces = knots.size() - 1.0, coefficients = pieces * order * order / 2;
  const double points = pieces > 0 ? 8 * std::sqrt(spell.mean_bound()) + 200 * pieces : 1;
  const double held = std::max(coefficients, 4 * terms * points) * spell.d * spell.d;
  if (held > kMostTerms) return kInfinity;
  return coefficients * (5 + terms) + points * (30 + terms * order / 8) +
         n_readings * (60 + std::min(points, 150.0) * terms / 8);
}

}  // namespace modulant::lattice
