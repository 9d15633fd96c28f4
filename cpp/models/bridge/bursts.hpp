// Bursts that a bin's count proves, but whose place in the bin is too uncertain to lead anywhere.
#pragma once

#include <optional>

#include "models/bridge/knots.hpp"

namespace modulant::bridge {

// `arrivals` are the bin's expected events by state. Sets `loss` to the time that the burst is
// expected to label wrongly, beyond what the likeliest state would.
template <int D>
std::optional<Burst> find_burst(const BinKnots& knots, const BinKnots::Bin& bin,
                                const Law<D>& arrivals, const double* generator, double& loss) {
  const Index d = arrivals.size(), state = likeliest(arrivals), last = bin.first + bin.count - 1;
  const double share = arrivals[state] / sum(arrivals), width = knots.times[last];
  if (!(arrivals[state] > 0.5)) return std::nullopt;
  for (Index n = bin.first; n <= last; ++n) {
    if (likeliest(knots.knot<D>(n, d).law) == state) return std::nullopt;
  }
  Law<D> times(d);
  double moment = 0;
  for (Index n = bin.first; n < last; ++n) {
    const Knot<D> left = knots.knot<D>(n, d), right = knots.knot<D>(n + 1, d);
    const Arc<D> arc{left, right, knots.times[n], knots.times[n + 1] - knots.times[n]};
    times += arc.times();
    moment += arc.times()[state] * (arc.start + arc.length / 2);
  }
  const Index usual = likeliest(times);
  if (!(arrivals[usual] < 0.1 * sum(arrivals))) return std::nullopt;  // it may have done without
  // Where the usual state does not last a bin either, the bin holds no single burst.
  double leaving = 0;
  for (Index j = 0; j < d; ++j) leaving += j == usual ? 0 : generator[usual * d + j];
  const double length = times[state];
  if (leaving * width > 1 || !(length > 0)) return std::nullopt;
  loss = length * (times[usual] - length) / width;
  return Burst{state, std::max(std::min(moment / length, width - length / 2), length / 2), length,
               share};
}

// The factor for the lengths of all bursts, so that they cost at most half a point of the time that
// is labelled rightly, or in a short record a quarter of a bin.
inline double burst_scale(double loss, double observed_time, double widest_bin) {
  return std::min(1.0, std::max(0.005 * observed_time, widest_bin / 4) / loss);
}

}  // namespace modulant::bridge
