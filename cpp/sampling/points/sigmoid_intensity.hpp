// The posterior of  intensity = bound * sigmoid(mean + amplitude * z),  z a Gaussian process,
// for a model whose likelihood is  Π intensity(event) exp(-∫ intensity * weight).
//
// The integral is replaced by the points that the sigmoid rejected (Rao 2012, algorithm 5.1), which
// leaves a logistic classification. One update
//   1. makes that Gaussian with Pólya-gamma variables, moves the kernel's parameters with z
//      integrated out, and draws z afresh at the old points and at the candidates;
//   2. thins the candidates, which replace the old latent points;
//   3. moves z by elliptical slice sampling, which is at its best where the sigmoid saturates and
//      step 1 is slow;
//   4. slides the bound along the ridge on which the intensity hardly changes.
// The count of rejected points would pin the bound in step 4. So candidates come at a random
// `ceiling` above it, under which that count says nothing of it, and the excess is dropped last.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "sampling/points/moves.hpp"
#include "sampling/points/polya_gamma.hpp"
#include "sampling/points/priors.hpp"
#include "sampling/points/regression.hpp"
#include "sampling/random.hpp"

namespace modulant::sampling::points {

enum class Role : std::uint8_t {
  kEvent,      // observed
  kHidden,     // passed the sigmoid, and was removed by the model
  kRejected,   // by the sigmoid
  kCandidate,  // yet to be thinned
  kScout,      // a point that the model wants thinned, and that is then forgotten
  kProbe,      // where the caller wants the intensity
  kSpent,
};

template <class Process>
class SigmoidIntensity {
 public:
  using Point = typename Process::Point;

  struct Site {
    Point at;
    Role role;
    double mark = 0;        // the model's own; of a probe, its number
    std::size_t owner = 0;  // the model's own
    double z = 0;
  };

  SigmoidIntensity(std::vector<Site> events, const GammaPrior& bound_prior,
                   const KernelPriors& priors, double typical_intensity, Random& random)
      : sites_(std::move(events)),
        bound_prior_(bound_prior),
        priors_(priors),
        length_scale_(priors.length_scale.draw_start(random)),
        link_{typical_intensity * random.uniform(1.5, 3), 0, priors.amplitude.draw_start(random)} {
    std::stable_sort(sites_.begin(), sites_.end(), precedes);
  }

  const std::vector<Site>& sites() const { return sites_; }

  double bound() const { return link_.bound; }

  // The rate, per unit of weight, at which the next update wants its candidates.
  double draw_ceiling(Random& random) {
    return ceiling_ = link_.bound * std::exp(kHeadroom * random.uniform());
  }

  // `prepare(points)` receives the scouts that pass the sigmoid, at the moment when the model may
  // move with its latent points integrated out. After that, `hides(point)` says whether it removes
  // a candidate that has passed.
  template <class Prepare, class Hides>
  void update(std::vector<Site> candidates, const std::vector<Point>& probes,
              const Prepare& prepare, const Hides& hides, bool tune, Random& random) {
    // Before the first thinning the events stand alone, and would drive the sigmoid to 1.
    const auto data = has_thinned_ ? draw_responses(random) : Responses<Point>{};
    const Regression<Process> regression = move_kernel(data, tune, random);
    insert(std::move(candidates), probes);
    const Process process(locations(), length_scale_);
    if (has_thinned_) draw_posterior(process, regression, data, random);
    prepare(passing_scouts(random));
    thin(hides, random);
    rotate_towards(process.draw(random), random);
    slide_bound(random);
    keep_under_bound(probes.size(), random);
    has_thinned_ = true;
  }

  // Draws z afresh, as in step 1, and returns its values at `places`, where events might move.
  std::vector<double> scout(const std::vector<Point>& places, Random& random) {
    const auto data = draw_responses(random);
    const Regression<Process> regression(data, length_scale_, link_.amplitude);
    insert({}, places);
    draw_posterior(Process(locations(), length_scale_), regression, data, random);
    std::vector<double> values(places.size());
    for (const Site& site : sites_) {
      if (site.role == Role::kProbe) values[static_cast<std::size_t>(site.mark)] = site.z;
    }
    drop_spent();
    return values;
  }

  double log_sigmoid(double z) const { return std::log(link_.sigmoid(z)); }

  // Lets `edit` change the place, the mark and z of each site.
  template <class Edit>
  void revise(const Edit& edit) {
    for (Site& site : sites_) edit(site);
    std::stable_sort(sites_.begin(), sites_.end(), precedes);
  }

  // `exposure` is the integral of the weight.
  double log_evidence(double exposure) const {
    return bound_prior_.log_evidence(sites_.size(), exposure);
  }

  void draw_bound(double exposure, Random& random) {
    link_.bound = bound_prior_.draw_posterior(sites_.size(), exposure, random);
  }

  template <class Recorder>
  void report(Recorder& recorder) const {
    recorder.add("bound", link_.bound);
    recorder.add("length_scale", length_scale_);
    recorder.add("amplitude", link_.amplitude);
    recorder.add("offset", link_.mean);
    for (const double z : probed_) recorder.add("z", z);
  }

 private:
  static constexpr double kHeadroom = 0.7;  // the largest log(ceiling / bound)

  struct Link {
    double bound, mean, amplitude;
    double logit(double z) const { return mean + amplitude * z; }
    double sigmoid(double z) const { return 1 / (1 + std::exp(-logit(z))); }
  };

  static constexpr auto precedes = [](const Site& a, const Site& b) { return a.at[0] < b.at[0]; };
  static bool has_passed(const Site& site) { return site.role <= Role::kHidden; }
  static bool is_evidence(const Site& site) { return site.role <= Role::kRejected; }

  std::vector<Point> locations() const {
    std::vector<Point> points(sites_.size());
    std::transform(sites_.begin(), sites_.end(), points.begin(), [](auto& s) { return s.at; });
    return points;
  }

  Responses<Point> draw_responses(Random& random) const {
    Responses<Point> data{locations(), {}, {}};
    data.noise.reserve(sites_.size());
    data.values.reserve(sites_.size());
    for (const Site& site : sites_) {
      data.noise.push_back(1 / polya_gamma(link_.logit(site.z), random));
      data.values.push_back(data.noise.back() * (has_passed(site) ? 0.5 : -0.5));
    }
    return data;
  }

  Regression<Process> move_kernel(const Responses<Point>& data, bool tune, Random& random) {
    Regression<Process> current(data, length_scale_, link_.amplitude);
    const auto move = [&](double& value, const LogNormalPrior& prior, RandomWalk& walk) {
      if (prior.is_fixed() || !has_thinned_) return;
      const double old = std::exchange(value, value * std::exp(walk.propose(random)));
      Regression<Process> proposed(data, length_scale_, link_.amplitude);
      const double gain = proposed.log_evidence() + prior.log_density_of_log(value) -
                          current.log_evidence() - prior.log_density_of_log(old);
      if (walk.accepts(gain, tune, random)) {
        current = std::move(proposed);
      } else {
        value = old;
      }
    };
    for (int round = 0; round < Process::kKernelMoves; ++round) {
      move(length_scale_, priors_.length_scale, length_scale_walk_);
      move(link_.amplitude, priors_.amplitude, amplitude_walk_);
    }
    return current;
  }

  void insert(std::vector<Site> candidates, const std::vector<Point>& probes) {
    const auto merge = [this](std::vector<Site> fresh) {
      if (!std::is_sorted(fresh.begin(), fresh.end(), precedes)) {
        std::stable_sort(fresh.begin(), fresh.end(), precedes);
      }
      const auto middle = sites_.insert(sites_.end(), fresh.begin(), fresh.end());
      std::inplace_merge(sites_.begin(), middle, sites_.end(), precedes);
    };
    std::vector<Site> probing;
    probing.reserve(probes.size());
    for (const Point& at : probes) {
      probing.push_back({at, Role::kProbe, static_cast<double>(probing.size())});
    }
    merge(std::move(candidates));
    merge(std::move(probing));
  }

  void draw_posterior(const Process& process, const Regression<Process>& regression,
                      const Responses<Point>& data, Random& random) {
    link_.mean = regression.draw_mean(random);
    const std::vector<double> prior = process.draw(random);
    std::vector<double> fitted, weights(sites_.size());
    fitted.reserve(data.points.size());
    for (std::size_t i = 0; i < sites_.size(); ++i) {
      if (is_evidence(sites_[i])) fitted.push_back(link_.logit(prior[i]));
    }
    const auto solved = regression.draw_weights(data, std::move(fitted), random);
    for (std::size_t i = 0, k = 0; i < sites_.size(); ++i) {
      if (is_evidence(sites_[i])) weights[i] = link_.amplitude * solved[k++];
    }
    const std::vector<double> shift = process.smooth(weights);
    for (std::size_t i = 0; i < sites_.size(); ++i) sites_[i].z = prior[i] + shift[i];
  }

  std::vector<Point> passing_scouts(Random& random) const {
    std::vector<Point> points;
    for (const Site& site : sites_) {
      if (site.role != Role::kScout) continue;
      if (random.uniform() < link_.sigmoid(site.z)) points.push_back(site.at);
    }
    return points;
  }

  template <class Hides>
  void thin(const Hides& hides, Random& random) {
    for (Site& site : sites_) {
      if (site.role == Role::kHidden || site.role == Role::kRejected) site.role = Role::kSpent;
      if (site.role != Role::kCandidate) continue;
      const bool passes = random.uniform() * ceiling_ < link_.bound * link_.sigmoid(site.z);
      site.role = !passes ? Role::kRejected : hides(site.at) ? Role::kHidden : Role::kSpent;
    }
  }

  // Of the labels under the ceiling, when site i has the value z(i).
  template <class Values>
  double log_likelihood(const Link& link, const Values& z) const {
    const double share = link.bound / ceiling_;
    double sum = 0, product = 1;
    for (std::size_t i = 0; i < sites_.size(); ++i) {
      if (!is_evidence(sites_[i])) continue;
      const double chance = share * link.sigmoid(z(i));
      product *= has_passed(sites_[i]) ? chance : 1 - chance;
      if (product < 1e-100) sum += std::log(std::exchange(product, 1));
    }
    return sum + std::log(product);
  }

  void rotate_towards(const std::vector<double>& fresh, Random& random) {
    const Rotation rotation = elliptical_slice(
        [&](Rotation by) {
          return log_likelihood(link_, [&](std::size_t i) { return by(sites_[i].z, fresh[i]); });
        },
        random);
    for (std::size_t i = 0; i < sites_.size(); ++i) sites_[i].z = rotation(sites_[i].z, fresh[i]);
  }

  // The mean and the amplitude follow the bound, so that at the typical z the intensity keeps its
  // value and its slope. That change of variables has the Jacobian 1 / (1 - sigmoid).
  void slide_bound(Random& random) {
    double sum = 0, count = 1;
    for (const Site& site : sites_) {
      if (site.role == Role::kEvent) sum += site.z, ++count;
    }
    const double typical = sum / count, share = link_.sigmoid(typical);
    const auto share_at = [&](double shift) { return share * std::exp(-shift); };
    const auto link_at = [&](double shift) {
      const double rest = 1 - share_at(shift);
      const double stretch = priors_.amplitude.is_fixed() ? 1 : (1 - share) / rest;
      const double amplitude = link_.amplitude * stretch;
      const double mean = std::log(share_at(shift) / rest) - amplitude * typical;
      return Link{link_.bound * std::exp(shift), mean, amplitude};
    };
    const auto log_density = [&](double shift) {
      const Link link = link_at(shift);
      return log_likelihood(link, [&](std::size_t i) { return sites_[i].z; }) +
             bound_prior_.log_density_of_log(link.bound) - link.mean * link.mean / 2 +
             priors_.amplitude.log_density_of_log(link.amplitude) - std::log1p(-share_at(shift));
    };
    if (!(share > 0 && share < 1)) return;
    const double high = std::log(ceiling_ / link_.bound);
    link_ =
        link_at(slice(0, std::max(high - kHeadroom, std::log(share)), high, log_density, random));
  }

  void keep_under_bound(std::size_t n_probes, Random& random) {
    probed_.resize(n_probes);
    for (Site& site : sites_) {
      if (site.role == Role::kProbe) probed_[static_cast<std::size_t>(site.mark)] = site.z;
      if (site.role != Role::kRejected) continue;
      const double intensity = link_.bound * link_.sigmoid(site.z);
      if (random.uniform(intensity, ceiling_) > link_.bound) site.role = Role::kSpent;
    }
    drop_spent();
  }

  void drop_spent() {
    const auto is_spent = [](const Site& site) { return !is_evidence(site); };
    sites_.erase(std::remove_if(sites_.begin(), sites_.end(), is_spent), sites_.end());
  }

  std::vector<Site> sites_;  // in order of their first coordinate
  std::vector<double> probed_;
  GammaPrior bound_prior_;
  KernelPriors priors_;
  double length_scale_;
  Link link_;
  double ceiling_ = 0;
  bool has_thinned_ = false;
  RandomWalk length_scale_walk_, amplitude_walk_;
};

}  // namespace modulant::sampling::points
