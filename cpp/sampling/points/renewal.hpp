// A gamma renewal process with the hazard  intensity(t) * h(age)  (Rao 2012, chapter 5).
//
// Time is in units of the mean wait at intensity 1. Candidates come at the rate ceiling * h(age),
// the dependent thinning of Rao's chapter 6. That takes `shape` times fewer points than a constant
// rate would, and leaves the sigmoid as the only cause of rejection.
//
// On a coarse clock the events' times within their ticks are drawn too: see waits.hpp.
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
#include "sampling/points/waits.hpp"
#include "sampling/random.hpp"

namespace modulant::sampling::points {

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

  // The events that may move within their ticks do so in every `stride`-th sweep.
  RenewalChain(std::vector<Wait> waits, std::size_t stride, const RenewalPriors& priors,
               std::uint64_t seed)
      : random_(seed),
        waits_(std::move(waits)),
        stride_(stride),
        priors_(priors),
        hazard_(samples_shape() ? 1 + random_.uniform(0.2, 2) : priors.fixed_shape),
        intensity_(events(), priors.bound, priors.kernel, typical_intensity(), random_) {}

  void sweep(const std::vector<Point>& probes, bool tune) {
    const auto nothing = [](const std::vector<Point>&) {};
    const auto never = [](const Point&) { return false; };
    intensity_.update(draw_candidates(), probes, nothing, never, tune, random_);
    const bool is_settling = tune && n_sweeps_ < kSettlingSweeps;
    if (stride_ > 0 && n_sweeps_++ % stride_ == 0 && !is_settling) move_events();
    if (samples_shape()) move_shape(tune);
    intensity_.draw_bound(exposure(hazard_), random_);
  }

  template <class Recorder>
  void report(Recorder& recorder) const {
    recorder.add("shape", hazard_.shape());
    intensity_.report(recorder);
  }

 private:
  static constexpr double kAgeless = -1;  // the mark of a site is its age
  // Events would follow a first shape that is too large, and a rough intensity then uphold it.
  static constexpr std::size_t kSettlingSweeps = 15;

  bool samples_shape() const { return priors_.fixed_shape == 0; }

  std::vector<Site> events() const {
    std::vector<Site> sites;
    for (std::size_t w = 0; w < waits_.size(); ++w) {
      const Wait& wait = waits_[w];
      const double age = wait.follows_event ? wait.length : kAgeless;
      if (wait.ends_in_event) sites.push_back({{wait.end()}, Role::kEvent, age, w});
    }
    return sites;
  }

  double typical_intensity() const {
    return (priors_.bound.shape + events().size()) / (priors_.bound.rate + exposure(hazard_));
  }

  double exposure(const GammaHazard& hazard) const {
    double sum = 0;
    for (const Wait& wait : waits_) {
      if (!wait.is_observed) continue;
      sum += wait.follows_event ? hazard.at(wait.length).cumulative : wait.length;
    }
    return sum;
  }

  std::vector<Site> draw_candidates() {
    const double ceiling = intensity_.draw_ceiling(random_);
    std::vector<Site> sites;
    double expected = 0;
    for (std::size_t w = 0; w < waits_.size(); ++w) {
      const Wait& wait = waits_[w];
      if (!wait.is_observed) continue;
      const double peak = wait.follows_event ? hazard_(wait.length) : 1;  // h never falls
      require_room(expected += ceiling * peak * wait.length);
      for (double age = 0; (age += random_.exponential() / (ceiling * peak)) < wait.length;) {
        if (!wait.follows_event) {
          sites.push_back({{wait.start + age}, Role::kCandidate, kAgeless, w});
        } else if (random_.uniform() * peak < hazard_(age)) {
          sites.push_back({{wait.start + age}, Role::kCandidate, age, w});
        }
      }
    }
    return sites;
  }

  // Blocks of events wander under all of the density but their sigmoids, which then decide whether
  // each block stays where it got to. So one draw of z serves many moves.
  void move_events() {
    Wander wander(waits_, {waits_, intensity_.sites()}, hazard_, intensity_.bound());
    const std::vector<Block> blocks = wander.run(random_);
    std::vector<Point> places;
    for (const Wait& wait : wander.waits()) places.push_back({wait.end()});
    const std::vector<double> proposed = intensity_.scout(places, random_);

    std::vector<double> z(waits_.size());
    for (const Site& site : intensity_.sites()) {
      if (site.role == Role::kEvent) z[site.owner] = site.z;
    }
    for (const auto& [first, stop] : blocks) {
      double gain = 0;
      for (std::size_t w = first; w < stop; ++w) {
        if (!waits_[w].ends_in_event) continue;
        gain += intensity_.log_sigmoid(proposed[w]) - intensity_.log_sigmoid(z[w]);
      }
      if (!(gain > -random_.exponential())) continue;
      std::copy(&wander.waits()[first], &wander.waits()[stop] + 1, &waits_[first]);
      std::copy(&proposed[first], &proposed[stop], &z[first]);
    }
    intensity_.revise([&](Site& site) {
      if (site.role == Role::kEvent) {
        site.at[0] = waits_[site.owner].end();
        site.z = z[site.owner];
      } else {
        site.owner = wait_at(waits_, site.owner, site.at[0]);
      }
      const Wait& wait = waits_[site.owner];
      const double age = site.role == Role::kEvent ? wait.length : site.at[0] - wait.start;
      site.mark = wait.follows_event ? std::max(age, kYoungest) : kAgeless;
    });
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
  std::size_t stride_, n_sweeps_ = 0;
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
