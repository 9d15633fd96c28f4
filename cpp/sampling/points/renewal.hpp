// A gamma renewal process with the hazard  intensity(t) * h(age)  (Rao 2012, chapter 5).
//
// Time is in units of the mean wait at intensity 1. Candidates come at the rate ceiling * h(age),
// the dependent thinning of Rao's chapter 6. That takes `shape` times fewer points than a constant
// rate would, and leaves the sigmoid as the only cause of rejection.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "sampling/points/gamma_hazard.hpp"
#include "sampling/points/moves.hpp"
#include "sampling/points/priors.hpp"
#include "sampling/points/sigmoid_intensity.hpp"
#include "sampling/random.hpp"

namespace modulant::sampling::points {

// A stretch of observed time with no event inside. Unless it follows an event, h is 1 on it.
struct Wait {
  double start, length;
  bool follows_event, ends_in_event;
};

struct RenewalPriors {
  double fixed_shape;  // 0 when it is sampled
  double shape_rate;   // shape - 1 is exponential
  GammaPrior bound;
  KernelPriors kernel;
};

template <class Process>
class RenewalChain {
  using Intensity = SigmoidIntensity<Process>;
  using Site = typename Intensity::Site;

 public:
  using Point = typename Process::Point;

  RenewalChain(std::vector<Wait> waits, const RenewalPriors& priors, std::uint64_t seed)
      : random_(seed),
        waits_(std::move(waits)),
        priors_(priors),
        hazard_(samples_shape() ? 1 + random_.uniform(0.2, 2) : priors.fixed_shape),
        intensity_(events(), priors.bound, priors.kernel, typical_intensity(), random_) {}

  void sweep(const std::vector<Point>& probes, bool tune) {
    const auto nothing = [](const std::vector<Point>&) {};
    const auto never = [](const Point&) { return false; };
    intensity_.update(draw_candidates(), probes, nothing, never, tune, random_);
    if (samples_shape()) move_shape(tune);
    intensity_.draw_bound(exposure(hazard_), random_);
  }

  template <class Record>
  void report(Record& record) const {
    record.add("shape", hazard_.shape());
    intensity_.report(record);
  }

 private:
  static constexpr double kAgeless = -1;  // the mark of a site is its age

  bool samples_shape() const { return priors_.fixed_shape == 0; }

  std::vector<Site> events() const {
    std::vector<Site> sites;
    for (const Wait& wait : waits_) {
      const double age = wait.follows_event ? wait.length : kAgeless;
      if (wait.ends_in_event) sites.push_back({{wait.start + wait.length}, Role::kEvent, age});
    }
    return sites;
  }

  double typical_intensity() const {
    return (priors_.bound.shape + events().size()) / (priors_.bound.rate + exposure(hazard_));
  }

  double exposure(const GammaHazard& hazard) const {
    double sum = 0;
    for (const Wait& wait : waits_) {
      sum += wait.follows_event ? hazard.at(wait.length).cumulative : wait.length;
    }
    return sum;
  }

  std::vector<Site> draw_candidates() {
    const double ceiling = intensity_.draw_ceiling(random_);
    std::vector<Site> sites;
    double expected = 0;
    for (const Wait& wait : waits_) {
      const double peak = wait.follows_event ? hazard_(wait.length) : 1;  // h never falls
      require_room(expected += ceiling * peak * wait.length);
      for (double age = 0; (age += random_.exponential() / (ceiling * peak)) < wait.length;) {
        if (!wait.follows_event) {
          sites.push_back({{wait.start + age}, Role::kCandidate, kAgeless});
        } else if (random_.uniform() * peak < hazard_(age)) {
          sites.push_back({{wait.start + age}, Role::kCandidate, age});
        }
      }
    }
    return sites;
  }

  // Of log(shape - 1), with the bound integrated out.
  double log_density(const GammaHazard& hazard) const {
    const double excess = hazard.shape() - 1;
    double sum = std::log(excess) - priors_.shape_rate * excess;
    for (const Site& site : intensity_.sites()) {
      if (site.mark != kAgeless) sum += hazard.at(site.mark).log_hazard;
    }
    return sum + intensity_.log_evidence(exposure(hazard));
  }

  void move_shape(bool tune) {
    const GammaHazard proposed(1 + (hazard_.shape() - 1) * std::exp(shape_walk_.propose(random_)));
    if (proposed.shape() > GammaHazard::kMaxShape) return;
    const double gain = log_density(proposed) - log_density(hazard_);
    if (shape_walk_.accepts(gain, tune, random_)) hazard_ = proposed;
  }

  Random random_;
  std::vector<Wait> waits_;
  RenewalPriors priors_;
  GammaHazard hazard_;
  Intensity intensity_;
  RandomWalk shape_walk_;
};

// Which of the sorted candidates become events: those where h(age) is above their level.
// `follows_event` puts an event at time 0.
inline std::vector<std::int64_t> thin_renewal(const std::vector<double>& times,
                                              const std::vector<double>& levels, double shape,
                                              bool follows_event) {
  const GammaHazard hazard(shape);
  std::vector<std::int64_t> events;
  for (std::size_t i = 0; i < times.size(); ++i) {
    if (!(levels[i] < shape)) continue;
    const double age = events.empty() ? times[i] : times[i] - times[events.back()];
    if (levels[i] < (follows_event || !events.empty() ? hazard(age) : 1)) {
      events.push_back(static_cast<std::int64_t>(i));
    }
  }
  return events;
}

}  // namespace modulant::sampling::points
