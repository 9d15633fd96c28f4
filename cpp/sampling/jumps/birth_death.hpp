// A population with no upper bound (Rao 2012, section 7.3). At size s it grows at the rate
// immigration + birth s and shrinks at the rate death s; M/M/∞ has no births.
//
// Parameters: immigration, birth, death. Edge 2s leads up from s, and edge 2s + 1 down.
#pragma once

#include <array>
#include <utility>

#include "sampling/jumps/sampler.hpp"
#include "sampling/jumps/sightings.hpp"

namespace modulant::sampling {

struct BirthDeathRates {
  double immigration, birth, death;

  double up(Index size) const { return immigration + birth * static_cast<double>(size); }
  double down(Index size) const { return death * static_cast<double>(size); }
  double leaving(Index size) const { return up(size) + down(size); }

  // Poisson with no births, negative binomial with them. Fills in the sizes below logs.size().
  void log_stationary(Reals& logs) const {
    logs[0] = birth > 0 ? immigration / birth * std::log1p(-birth / death) : -immigration / death;
    for (Index s = 1; s < length(logs); ++s) logs[s] = logs[s - 1] + std::log(up(s - 1) / down(s));
  }
};

struct BirthDeathModel {
  BirthDeathRates rates;
  GammaPrior prior;  // a shape of zero fixes that rate
  bool is_stationary;
  Reals initial;  // otherwise; empty is flat
  Method method;
  Index highest;  // a size that is enough to explain any sighting
  double margin;  // how far, in standard deviations, sizes may stray before they are sliced
};

class BirthDeathSampler : public Sampler {
 public:
  BirthDeathSampler(Reals spans, BirthDeathModel model, Sightings sightings, std::uint64_t seed)
      : Sampler(std::move(spans), 1, seed),
        model_(std::move(model)),
        sightings_(std::move(sightings)),
        candidate_rate_(model_.method, spans_),
        bands_(spans_.size(), Range{0, model_.highest}) {}

  Reals parameters() const override {
    return {model_.rates.immigration, model_.rates.birth, model_.rates.death};
  }

  Index n_states(Index /*track*/) const override { return kEndless; }

 protected:
  static constexpr Index kEndless = Index{1U << 26U};

  // The chain on the grid. Cell k keeps within limits[k] of the centre.
  template <class Evidence, class Idle>
  struct Steps {
    BirthDeathSampler& self;
    double centre;
    Slice slice;
    const Evidence& evidence;
    const Idle& idling;

    Range labels(Index k, Range previous) const {
      const double limit = self.limits_[k];
      const Range allowed{static_cast<Index>(std::ceil(std::max(centre - limit, 0.0))),
                          static_cast<Index>(centre + limit) + 1};
      if (k == 0) return allowed;
      return {std::max(previous.low - 1, allowed.low), std::min(previous.high + 1, allowed.high)};
    }

    template <class Visit>
    void sources(Index /*k*/, Index size, Range /*previous*/, const Visit& visit) const {
      visit(size - 1, self.model_.rates.up(size - 1));
      visit(size, idling(size).thinned_rate);
      visit(size + 1, self.model_.rates.down(size + 1));
    }

    void weigh(Index k, Range range, double* logs) const {
      const double duration = self.grid_[k + 1] - self.grid_[k];
      for (Index s = range.low; s < range.high; ++s) {
        logs[s - range.low] += slice.log_weight(std::abs(s - centre)) - idling(s).decay * duration;
      }
      if (k == 0) self.weigh_start(range, logs);
      evidence(k, range, logs);
    }
  };

  template <class Idle>
  Index label(Index sequence, double centre, Slice slice, const Idle& idling) {
    const auto evidence = sightings_.evidence(sequence, grid_);
    Steps<decltype(evidence), Idle> steps{*this, centre, slice, evidence, idling};
    const Index failed_cell = try_labels(steps);
    if (failed_cell < 0) paths_[sequence].assign(grid_, labels_);
    return failed_cell;
  }

  void weigh_start(Range range, double* logs) {
    if (model_.is_stationary) {
      law_.resize(range.high);
      model_.rates.log_stationary(law_);
      for (Index s = range.low; s < range.high; ++s) logs[s - range.low] += law_[s];
    } else if (!model_.initial.empty()) {
      for (Index s = range.low; s < range.high; ++s) {
        logs[s - range.low] +=
            s < length(model_.initial) ? std::log(model_.initial[s]) : -kInfinity;
      }
    }
  }

  void find_paths(const Poll& poll) override {
    const auto idling = [&](Index size) { return idling_on(grid_, model_.rates.leaving(size)); };
    const auto highest = static_cast<double>(model_.highest);
    for (Index g = 0; g < n_sequences(); ++g) {
      refine(sightings_.stamps, 0, g, {4, model_.highest}, [&] {
        poll();
        limits_.assign(grid_.size(), highest);
        return label(g, 0, {kInfinity, 1}, idling);
      });
      bands_[g] = {kEndless, 0};  // adapt() widens it from nothing
    }
  }

  void adapt() override {
    candidate_rate_.adapt(n_jumps());
    for (Index g = 0; g < n_sequences(); ++g) {
      const auto [low, high] =
          std::minmax_element(paths_[g].states.begin(), paths_[g].states.end());
      const auto room = static_cast<Index>(model_.margin * std::sqrt(*high + 4.0));
      bands_[g] = {std::min(bands_[g].low, *low - room), std::max(bands_[g].high, *high + room)};
    }
  }

  // Sizes within the sequence's band are always on offer. Slice variables admit those beyond, so
  // the band affects the speed of mixing and not the answer.
  void draw_path(Index sequence) override {
    const auto idling = [&](Index size) {
      return candidate_rate_.idling(model_.rates.leaving(size), kInfinity);
    };
    const Path& path = paths_[sequence];
    draw_grid(path, [&](Index size) { return idling(size).thinned_rate; }, random_, grid_);

    const Range band = bands_[sequence];
    const double centre = static_cast<double>(band.low + band.high) / 2;
    const Slice slice{static_cast<double>(band.size()) / 2 + 1, 6};
    limits_.resize(grid_.size() - 1);
    for (Index k = 0, i = 0; k < length(limits_); ++k) {
      if (i + 1 < path.size() && grid_[k] >= path.times[i + 1]) ++i;
      limits_[k] = slice.limit(std::abs(path.states[i] - centre), random_);
    }
    expect_labels(label(sequence, centre, slice, idling));
  }

  void count() override {
    Index n_sizes = 0;
    for (const Path& path : paths_) {
      n_sizes = std::max(n_sizes, 1 + *std::max_element(path.states.begin(), path.states.end()));
    }
    tally_.reset(n_sizes, 2 * n_sizes);
    for (const Path& path : paths_) {
      for (Index i = 0; i < path.size(); ++i) {
        const Index size = path.states[i];
        tally_.time_in_state[size] += path.duration(i);
        if (i + 1 < path.size()) ++tally_.jump_counts[2 * size + (path.states[i + 1] < size)];
      }
    }
  }

  // Once each step up is put down to immigration or to birth, all three rates are conjugate.
  void draw_parameters() override {
    const BirthDeathRates& rates = model_.rates;
    std::array<double, 3> counts{}, exposures{};
    for (Index s = 0; s < length(tally_.time_in_state); ++s) {
      for (auto n = static_cast<Index>(tally_.jump_counts[2 * s]); n > 0; --n) {
        ++counts[rates.birth > 0 && random_.uniform() * rates.up(s) > rates.immigration];
      }
      counts[2] += tally_.jump_counts[2 * s + 1];
      exposures[0] += tally_.time_in_state[s];
      exposures[2] = exposures[1] += static_cast<double>(s) * tally_.time_in_state[s];
    }
    for (Index i = 0; i < 3; ++i) {
      if (model_.prior.shapes[i] == 0) continue;
      Reals values = parameters();
      values[i] = model_.prior.draw(i, counts[i], exposures[i], random_);
      const double log_ratio = log_start({values[0], values[1], values[2]}) - log_start(rates);
      if (accepts(log_ratio)) set_parameters(values);
    }
  }

  // What the first sizes say about the rates.
  double log_start(const BirthDeathRates& rates) {
    if (!model_.is_stationary) return 0;
    if (rates.birth >= rates.death) return -kInfinity;
    law_.resize(tally_.time_in_state.size());
    rates.log_stationary(law_);
    double total = 0;
    for (const Path& path : paths_) total += law_[path.states[0]];
    return total;
  }

  void set_parameters(const Reals& values) override {
    model_.rates = {values[0], values[1], values[2]};
  }

  BirthDeathModel model_;
  Sightings sightings_;
  CandidateRate candidate_rate_;
  std::vector<Range> bands_;
  Reals limits_, law_;
};

}  // namespace modulant::sampling
