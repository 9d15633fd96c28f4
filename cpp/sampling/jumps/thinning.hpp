// The thinning core (Rao 2012, chapters 3, 6 and 7).
//
// A state s with leaving rate A_s also has thinned events, at any positive rate R_s. Given the path
// they are Poisson. Given the grid of all candidates, jumps and thinned events alike, the states
// form a chain that stays with weight R_s, jumps with weight A_ss', and survives a cell of length
// t with weight exp(-(A_s + R_s) t).
#pragma once

#include <cmath>

#include "sampling/jumps/path.hpp"
#include "sampling/jumps/trellis.hpp"

namespace modulant::sampling {

// How candidates are laid, and at what multiple k > 1 of a leaving rate.
struct Method {
  enum Kind { kAuto, kUniformization, kThinning };

  Kind kind;
  double factor;

  Method(Kind kind, double factor = 2) : kind(kind), factor(factor) {}
};

// What the chain on the grid needs to know of a state. A term of `decay` that all states share
// may be left out.
struct Idling {
  double thinned_rate, decay;
};

// Chooses A_s + R_s = max(Ω, k A_s) + floor. Uniformization has Ω = k max A_s, which mixes best,
// and state-dependent thinning has Ω = 0, which costs least. Left to itself, it uniformizes up to
// a few times the rate at which the paths jumped during warm-up.
class CandidateRate {
 public:
  // The floor keeps absorbing and sluggish states supplied with candidates.
  CandidateRate(Method method, const Reals& spans) : method_(method) {
    for (const double span : spans) total_time_ += span;
    if (total_time_ == 0) total_time_ = 1;
    floor_ = std::max(static_cast<double>(spans.size()), 16.0) / total_time_;
  }

  void adapt(double n_jumps) {
    const double rate = n_jumps / total_time_;
    jump_rate_ = jump_rate_ == 0 ? rate : 0.9 * jump_rate_ + 0.1 * rate;
  }

  Idling idling(double leaving, double fastest) const {
    const double k = method_.factor, omega = uniform_rate(fastest);
    return {std::max(omega - leaving, (k - 1) * leaving) + floor_,
            std::max(k * leaving - omega, 0.0)};
  }

  // About the rate at which the paths jump, and never zero.
  double steady_rate() const { return jump_rate_ + floor_; }

  double total_time() const { return total_time_; }

  // About how many there are in all sequences.
  double n_jumps() const { return jump_rate_ * total_time_; }
  double n_candidates(double fastest) const {
    return (std::max(uniform_rate(fastest), method_.factor * jump_rate_) + floor_) * total_time_;
  }

 private:
  // Ω
  double uniform_rate(double fastest) const {
    if (method_.kind == Method::kUniformization) return method_.factor * fastest;
    return method_.kind == Method::kAuto ? method_.factor * std::min(fastest, 2 * jump_rate_) : 0;
  }

  Method method_;
  double total_time_ = 0, floor_, jump_rate_ = 0;
};

inline Index draw_index(Index size, Random& random) {
  return static_cast<Index>(random.uniform() * static_cast<double>(size));
}

// Appends the points of a Poisson process on (from, to).
inline void scatter(double from, double to, double rate, Random& random, Reals& points) {
  require_room(4 * (static_cast<double>(points.size()) + rate * (to - from)));
  const double mean_gap = 1 / rate;
  for (double t = random.exponential() * mean_gap; from + t < to;) {
    points.push_back(from + t);
    t += random.exponential() * mean_gap;
  }
}

// The path's own times, and thinned events at the rate `thinned_rate(state)`.
template <class Rate>
void draw_grid(const Path& path, const Rate& thinned_rate, Random& random, Reals& grid) {
  grid.clear();
  for (Index i = 0; i < path.size(); ++i) {
    grid.push_back(path.times[i]);
    scatter(path.times[i], path.times[i + 1], thinned_rate(path.states[i]), random, grid);
  }
  grid.push_back(path.times.back());
}

// A grid for a first path: `per_gap` points between each stamp and the next.
inline void lay_grid(const Stamps& stamps, Index sequence, double span, Index per_gap,
                     Random& random, Reals& grid) {
  const Index first = stamps.offsets[sequence], end = stamps.offsets[sequence + 1];
  require_room(4 * static_cast<double>(per_gap) * static_cast<double>(end - first + 1));
  grid.assign(1, 0.0);
  double from = 0;
  for (Index i = first; i <= end; ++i) {
    const double to = i < end ? stamps.times[i] : span;
    for (Index j = 0; j < per_gap && from < to; ++j) {
      const double share = (static_cast<double>(j) + random.uniform(0.1, 0.9)) / per_gap;
      grid.push_back(from + (to - from) * share);
    }
    from = to;
  }
  grid.push_back(span);
}

// On a laid grid these weights are a Riemann sum of the path's density: a fair first guess.
inline Idling idling_on(const Reals& grid, double leaving) {
  return {grid.back() > 0 ? static_cast<double>(grid.size()) / grid.back() : 1, leaving};
}

inline std::vector<Idling> idling_on(const Reals& grid, const Reals& leaving) {
  std::vector<Idling> all(leaving.size());
  for (Index s = 0; s < length(all); ++s) all[s] = idling_on(grid, leaving[s]);
  return all;
}

// Bounds an unbounded label without changing its law (a slice variable; Rao's sections 6.7 and
// 7.3). Given a label of some size, the limit is Pareto above max(size, free). Given the limit,
// each size below it gains the weight max(size, free)^tail.
struct Slice {
  double free, tail;

  double limit(double size, Random& random) const {
    return std::min(std::max(size, free) * std::exp(random.exponential() / tail), 1e15);
  }

  double log_weight(double size) const { return size > free ? tail * std::log(size / free) : 0; }
};

}  // namespace modulant::sampling
