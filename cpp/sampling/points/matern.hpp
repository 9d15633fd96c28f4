// A Matérn type III process on the rectangle from the origin to `corner` (Rao 2012, chapter 8).
// Given the pattern, the primary points that it removed are Poisson on its shadow.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include "sampling/points/cell_index.hpp"
#include "sampling/points/priors.hpp"
#include "sampling/points/shadow.hpp"
#include "sampling/points/sigmoid_intensity.hpp"
#include "sampling/points/squared_exponential.hpp"
#include "sampling/random.hpp"

namespace modulant::sampling::points {

class MaternChain {
  using Intensity = SigmoidIntensity<SquaredExponentialProcess<2>>;

 public:
  using Point = Location;

  // Without a kernel the intensity is constant, and `prior` is on it. With one it is on its bound.
  MaternChain(const std::vector<Location>& points, const Location& corner, const Repulsion& start,
              const GammaPrior& prior, const std::optional<KernelPriors>& kernel,
              std::uint64_t seed)
      : random_(seed),
        corner_(corner),
        n_points_(points.size()),
        prior_(prior),
        shadow_(points, corner, start, random_),
        level_((prior.shape + n_points_) / (prior.rate + area())) {
    if (!kernel) return;
    std::vector<Intensity::Site> events;
    events.reserve(points.size());
    for (const Location& at : points) events.push_back({at, Role::kEvent});
    varying_.emplace(std::move(events), prior, *kernel, level_, random_);
  }

  void sweep(const std::vector<Location>& probes, bool tune) {
    varying_ ? thin_varying(*varying_, probes, tune) : thin_constant();
    shadow_.update(random_);
  }

  const Shadow& shadow() const { return shadow_; }

  template <class Recorder>
  void report(Recorder& recorder) const {
    if (!varying_) recorder.add("intensity", level_);
    shadow_.report(recorder);
    if (varying_) varying_->report(recorder);
  }

 private:
  double area() const { return corner_[0] * corner_[1]; }

  // A Poisson process, from left to right, so that lookups in the index stay close in memory.
  std::vector<Location> draw_places(double rate) {
    require_room(rate * area());
    std::vector<Location> places;
    for (double x = 0; (x += random_.exponential() / (rate * corner_[1])) < corner_[0];) {
      places.push_back({x, random_.uniform(0, corner_[1])});
    }
    return places;
  }

  void thin_constant() {
    if (shadow_.samples_common_radius()) {
      shadow_.explore(draw_places(Shadow::kScouts * level_), random_);
    }
    shadow_.clear(random_);
    for (const Location& at : draw_places(level_)) shadow_.hides(at, random_);
    level_ = prior_.draw_posterior(n_points_ + shadow_.n_hidden(), area(), random_);
  }

  void thin_varying(Intensity& intensity, const std::vector<Location>& probes, bool tune) {
    std::vector<Intensity::Site> sites;
    for (const Location& at : draw_places(intensity.draw_ceiling(random_))) {
      sites.push_back({at, Role::kCandidate});
    }
    for (const Location& at : draw_places(Shadow::kScouts * intensity.bound())) {
      sites.push_back({at, Role::kScout});
    }
    const auto prepare = [this](const std::vector<Location>& scouts) {
      shadow_.explore(scouts, random_);
      shadow_.clear(random_);
    };
    const auto hides = [this](const Location& at) { return shadow_.hides(at, random_); };
    intensity.update(std::move(sites), probes, prepare, hides, tune, random_);
    intensity.draw_bound(area(), random_);
  }

  Random random_;
  Location corner_;
  std::size_t n_points_;
  GammaPrior prior_;
  Shadow shadow_;
  double level_;
  std::optional<Intensity> varying_;
};

// Which primary points survive, when they are given in order of birth.
inline std::vector<std::int64_t> thin_pattern(const std::vector<Location>& points,
                                              const std::vector<double>& radii,
                                              const Location& corner, double probability,
                                              Random& random) {
  const CellIndex index(points, corner);
  std::vector<bool> is_removed(points.size());
  std::vector<std::int64_t> survivors;
  for (std::size_t i = 0; i < points.size(); ++i) {
    if (is_removed[i]) continue;
    survivors.push_back(static_cast<std::int64_t>(i));
    index.each_near(points[i], radii[i], [&](std::size_t rank, double) {
      if (index.row(rank) > i && random.uniform() < probability) is_removed[index.row(rank)] = true;
    });
  }
  return survivors;
}

}  // namespace modulant::sampling::points
