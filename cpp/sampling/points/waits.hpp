// The waits of a renewal process, and Metropolis moves of its events within their ticks.
//
// Apart from the sigmoids, the density of the events and of the rejected points is
//
//   Π h(age of each point) · exp(-bound · Σ H(length of each wait)).
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <utility>
#include <vector>

#include "sampling/points/gamma_hazard.hpp"
#include "sampling/points/sigmoid_intensity.hpp"
#include "sampling/random.hpp"

namespace modulant::sampling::points {

inline constexpr double kYoungest = 1e-300;  // an age that rounding has taken to zero

// A stretch of time with no event inside. Unless it follows an event, h is 1 on it. One that was
// not observed only makes room for the first or the last event of a record to move.
struct Wait {
  double start, length;
  bool follows_event, ends_in_event, is_observed = true;
  double earliest = 0, latest = 0;  // the tick of its end. If that may move, the next wait follows.

  double end() const { return start + length; }
  bool may_move() const { return earliest < latest; }
};

// The wait that now holds a time, which lay in wait `w` before the events moved.
inline std::size_t wait_at(const std::vector<Wait>& waits, std::size_t w, double time) {
  while (w > 0 && waits[w - 1].may_move() && time < waits[w].start) --w;
  while (waits[w].may_move() && time >= waits[w + 1].start) ++w;
  return w;
}

// The points that the sigmoid rejected, wait after wait.
class RejectedTimes {
 public:
  template <class Site>
  RejectedTimes(const std::vector<Wait>& waits, const std::vector<Site>& sorted_sites)
      : firsts(waits.size() + 1) {
    for (const Site& site : sorted_sites) firsts[site.owner + 1] += site.role == Role::kRejected;
    for (std::size_t w = 0; w < waits.size(); ++w) firsts[w + 1] += firsts[w];
    times.resize(firsts.back());
    std::vector<std::size_t> next = firsts;
    for (const Site& site : sorted_sites) {
      if (site.role == Role::kRejected) times[next[site.owner]++] = site.at[0];
    }
  }

  std::vector<std::size_t> firsts;
  std::vector<double> times;
};

// The ends of the waits from `first` up to `stop` move, and that of wait `stop` does not.
struct Block {
  std::size_t first, stop;
};

// Reversible moves within blocks that share no wait, and so do not feel each other.
class Wander {
 public:
  Wander(std::vector<Wait> waits, RejectedTimes rejected, const GammaHazard& hazard, double bound)
      : waits_(std::move(waits)),
        rejected_(std::move(rejected)),
        hazard_(hazard),
        bound_(bound),
        logs_(waits_.size()) {
    for (std::size_t w = 0; w < waits_.size(); ++w) {
      logs_[w] = log_density(waits_[w], rejected_.firsts[w], rejected_.firsts[w + 1]);
    }
  }

  const std::vector<Wait>& waits() const { return waits_; }

  std::vector<Block> run(Random& random) {
    std::vector<Block> blocks;
    for (std::size_t first = 0; first < waits_.size();) {
      const auto size = static_cast<std::size_t>(kLargestBlock * random.uniform());
      std::size_t stop = first;
      while (stop < first + size && waits_[stop].may_move()) ++stop;
      if (stop > first) blocks.push_back({first, stop});
      for (std::size_t i = 0; i < kMovesPerEvent * (stop - first); ++i) {
        move(first + static_cast<std::size_t>((stop - first) * random.uniform()), random);
      }
      first = stop + 1;
    }
    return blocks;
  }

 private:
  static constexpr std::size_t kLargestBlock = 32, kMovesPerEvent = 3;

  // Of one wait, which holds these rejected points.
  double log_density(const Wait& wait, std::size_t first, std::size_t stop) const {
    if (!wait.is_observed) return first == stop ? 0 : -std::numeric_limits<double>::infinity();
    if (!wait.follows_event || hazard_.shape() == 1) return -bound_ * wait.length;
    const GammaHazard::Value whole = hazard_.at(std::max(wait.length, kYoungest));
    double sum = (wait.ends_in_event ? whole.log_hazard : 0) - bound_ * whole.cumulative;
    for (std::size_t i = first; i < stop; ++i) {
      sum += hazard_.at(std::max(rejected_.times[i] - wait.start, kYoungest)).log_hazard;
    }
    return sum;
  }

  // To anywhere that the tick and the neighbours allow, or by a short step if waits are regular.
  void move(std::size_t w, Random& random) {
    Wait before = waits_[w], after = waits_[w + 1];
    const double end = after.end();
    const double low = std::max(before.earliest, before.start), high = std::min(before.latest, end);
    const double reach =
        std::min(high - low, 2 * (end - before.start) / std::sqrt(hazard_.shape()));
    const double time = reach == high - low ? random.uniform(low, high)
                                            : after.start + reach * random.uniform(-0.5, 0.5);
    if (!(time > low && time < high)) return;
    before.length = time - before.start;
    after.start = time;
    after.length = end - time;
    const std::size_t first = rejected_.firsts[w], stop = rejected_.firsts[w + 2];
    std::size_t middle = first;
    while (middle < stop && rejected_.times[middle] < time) ++middle;
    const double left = log_density(before, first, middle),
                 right = log_density(after, middle, stop);
    if (!(left + right - logs_[w] - logs_[w + 1] > -random.exponential())) return;
    waits_[w] = before;
    waits_[w + 1] = after;
    rejected_.firsts[w + 1] = middle;
    logs_[w] = left;
    logs_[w + 1] = right;
  }

  std::vector<Wait> waits_;
  RejectedTimes rejected_;
  GammaHazard hazard_;
  double bound_;
  std::vector<double> logs_;  // of each wait's part of the density
};

}  // namespace modulant::sampling::points
