// A sum over j = 0 .. k of A(j) B(k - j) from a fraction of its terms.
//
// Given the path, both counts are Poisson, so the terms are a positive mixture of binomial laws in
// j. Every h-th term of such a law, times h, has the law's own sum to exp(-2π² σ² / h²), where the
// variance σ² is at least half the distance to the nearer end. The stride therefore doubles with
// that distance, and a Gaussian ramp hands the sum from one stride to the next. The error is below
// 10⁻¹⁶ of the sum in every entry.
#pragma once

#include "linalg/wide.hpp"

namespace modulant::lattice {

// The share of the sum that is taken with this stride or longer ones, by distance from the end.
class Ramp {
 public:
  Ramp() = default;
  explicit Ramp(Index h) : stride(h), first(6 * h * h - 17 * h), end(6 * h * h + 25 * h) {
    for (Index j = first; j < end; ++j)
      shares_.push_back(std::erfc(((first + end) / 2.0 - j) / (2.5 * std::sqrt(2.0) * h)) / 2);
  }

  double operator()(Index j) const { return j >= end ? 1 : j < first ? 0 : shares_[j - first]; }

  Index stride = 1, first = 0, end = 0;

 private:
  std::vector<double> shares_;
};

// Calls visit(j, weight) for the terms to take, of those from `first` to `last`.
template <class Visit>
MODULANT_INLINE void for_strides(Index k, Index first, Index last, const Visit& visit) {
  static const std::array<Ramp, 8> ramps{Ramp(),   Ramp(4),  Ramp(8),   Ramp(16),
                                         Ramp(32), Ramp(64), Ramp(128), Ramp(256)};
  std::size_t top = 0;
  while (top + 1 < ramps.size() && 2 * ramps[top + 1].end <= k) ++top;
  // The bands run from the low end to the middle one, and on to the high end.
  for (std::size_t band = 0; band <= 2 * top; ++band) {
    const std::size_t level = std::min(band, 2 * top - band);
    const Ramp &own = ramps[level], &next = ramps[std::min(level + 1, top)];
    const Index h = own.stride, reach = level == top ? k - own.first : next.end;
    const Index from = std::max(first, band > top ? k - reach : own.first);
    const Index to = std::min(last, band > top ? k - own.first : reach);
    for (Index j = (from + h - 1) & -h; j <= to; j += h) {
      const Index distance = std::min(j, k - j);
      visit(j, h * (own(distance) - (level == top ? 0 : next(distance))));
    }
  }
}

}  // namespace modulant::lattice
