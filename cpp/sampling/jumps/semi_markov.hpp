// A semi-Markov process with Weibull hazards, by dependent thinning (Rao 2012, chapter 6).
//
// Thinned events come at the rate of the hazards themselves, plus a steady rate. The label of a
// cell is entry * n_states + state, where `entry` is the candidate at which the stay began.
// Below shape 1 a stay can be far shorter than the rounding error of its start, so ages are sums
// of lengths and never differences of times.
//
// Parameters: the shapes by edge, then the weights.
#pragma once

#include <utility>

#include "sampling/jumps/sightings.hpp"
#include "sampling/jumps/weibull.hpp"

namespace modulant::sampling {

struct SemiMarkovModel {
  Graph graph;
  std::vector<Weibull> hazards;
  GammaPrior shape_prior, weight_prior;
  Reals initial;
  double memory;  // how many candidates a stay may span before it is sliced (section 6.7)
};

class SemiMarkovSampler : public Sampler {
 public:
  SemiMarkovSampler(Reals spans, SemiMarkovModel model, Sightings sightings, std::uint64_t seed)
      : Sampler(std::move(spans), 1, seed),
        model_(std::move(model)),
        sightings_(std::move(sightings)),
        candidate_rate_(Method::kThinning, spans_),
        slice_{model_.memory, 0.25},
        log_initial_(logarithms(model_.initial)),
        d_(model_.graph.n_states()),
        n_edges_(model_.graph.n_edges()),
        stays_(spans_.size()) {}

  Reals parameters() const override {
    Reals values;
    for (const Weibull& hazard : model_.hazards) values.push_back(hazard.shape);
    for (const Weibull& hazard : model_.hazards) values.push_back(hazard.weight);
    return values;
  }

  Index n_states(Index /*track*/) const override { return d_; }

  // The chain on the grid, as Trellis asks for it.
  Range labels(Index k, Range previous) const {
    return {std::max(previous.low, oldest_[k] * d_), (k + 1) * d_};
  }

  template <class Visit>
  void sources(Index k, Index label, Range previous, const Visit& visit) {
    if (label < k * d_) {
      // Going backward the table is stale, but a lone source needs no weight.
      return visit(label, tabulated_ == k ? thinned_[label] : 1);
    }
    if (tabulated_ != k) tabulate(k, previous.low / d_);
    const Range edges = model_.graph.into(label - k * d_);
    for (Index entry = previous.low / d_; entry < k; ++entry) {
      for (Index e = edges.low; e < edges.high; ++e) {
        visit(entry * d_ + model_.graph.source(e), hazards_[entry * n_edges_ + e]);
      }
    }
  }

  void weigh(Index k, Range range, double* logs) {
    seen_.assign(d_, 0);
    sightings_.weigh(k, {0, d_}, seen_.data());
    for (Index label = range.low; label < k * d_; ++label) logs[label - range.low] += spent_[label];
    tabulate(k + 1, range.low / d_);
    for (Index entry = range.low / d_; entry <= k; ++entry) {
      const double sliced = slice_.log_weight(static_cast<double>(k - entry));
      for (Index s = std::max<Index>(range.low - entry * d_, 0); s < d_; ++s) {
        const Index label = entry * d_ + s;
        double& weight = logs[label - range.low];
        weight = std::min(weight - spent_[label], 0.0) + sliced + seen_[s];
        if (k == 0) weight += log_initial_[s];
      }
    }
  }

 private:
  // A hazard stops adding thinned events once it has summed to this. Otherwise a stay that is far
  // too long, as a first guess may be, would draw them without end.
  static constexpr double kMostThinned = 8;
  static constexpr double kShortest = 1e-150;

  // For stays that began at `oldest` or later, the state of the hazards at candidate k.
  void tabulate(Index k, Index oldest) {
    tabulated_ = k;
    const double steady = candidate_rate_.steady_rate();
    double age = 0;
    for (Index entry = k - 1; entry >= oldest; --entry) {
      age += cells_[entry];
      const double log_age = std::log(age), per_age = 1 / age;
      std::fill_n(&spent_[entry * d_], d_, 0.0);
      std::fill_n(&thinned_[entry * d_], d_, steady);
      for (Index e = 0; e < n_edges_; ++e) {
        const Weibull& law = model_.hazards[e];
        const Index label = entry * d_ + model_.graph.source(e);
        const double total = law.cumulative(log_age);
        const double hazard = std::max(law.shape * total * per_age, 1e-60 * steady);
        hazards_[entry * n_edges_ + e] = hazard;
        spent_[label] += total + std::min(total, kMostThinned);
        if (total < kMostThinned) thinned_[label] += hazard;
      }
    }
  }

  void draw_candidates(Index sequence) {
    const Path& path = paths_[sequence];
    grid_.clear();
    cells_.clear();
    oldest_.clear();
    for (Index i = 0; i < path.size(); ++i) {
      const double stay = stays(sequence)[i];
      ages_.assign(1, 0.0);
      for (Index e = 0; e < n_edges_; ++e) {
        if (model_.graph.source(e) != path.states[i]) continue;
        const Weibull& law = model_.hazards[e];
        const Index first = length(ages_);
        scatter(0, std::min(law.cumulative(std::log(stay)), kMostThinned), 1, random_, ages_);
        for (Index j = first; j < length(ages_); ++j)
          ages_[j] = std::min(law.age_at(ages_[j]), stay);
      }
      scatter(0, stay, candidate_rate_.steady_rate(), random_, ages_);
      std::sort(ages_.begin(), ages_.end());
      ages_.push_back(stay);
      for (Index j = 0; j + 1 < length(ages_); ++j) {
        const double limit = slice_.limit(static_cast<double>(j), random_);
        oldest_.push_back(std::max<Index>(length(grid_) - static_cast<Index>(limit), 0));
        grid_.push_back(std::min(path.times[i] + ages_[j], path.times[i + 1]));
        cells_.push_back(std::max(ages_[j + 1] - ages_[j], kShortest));
      }
    }
    grid_.push_back(spans_[sequence]);
  }

  void draw_path(Index sequence) override {
    draw_candidates(sequence);
    sightings_.locate(sequence, grid_);
    require_room(static_cast<double>(cells_.size()) * static_cast<double>(n_edges_));
    spent_.resize(cells_.size() * d_);
    thinned_.resize(cells_.size() * d_);
    hazards_.resize(cells_.size() * n_edges_);
    expect_labels(try_labels(*this));

    Path& path = paths_[sequence];
    Reals& stays = stays_[sequence];
    path.clear();
    stays.clear();
    for (Index k = 0; k < length(labels_); ++k) {
      if (labels_[k] >= k * d_) {
        path.enter(grid_[k], labels_[k] - k * d_);
        stays.push_back(0);
      }
      stays.back() += cells_[k];
    }
    path.times.push_back(spans_[sequence]);
  }

  const Reals& stays(Index sequence) {
    const Path& path = paths_[sequence];
    for (Index i = length(stays_[sequence]); i < path.size(); ++i) {  // only for a first path
      stays_[sequence].push_back(std::max(path.duration(i), kShortest));
    }
    return stays_[sequence];
  }

  // The Markov process with the same scales can produce the same sightings.
  void find_paths(const Poll& poll) override {
    Reals rates, leaving(d_);
    for (const Weibull& hazard : model_.hazards) rates.push_back(1 / hazard.age_at(1));
    model_.graph.sum_rates(rates.data(), leaving.data());
    for (Index g = 0; g < n_sequences(); ++g) {
      refine(sightings_.stamps, 0, g, {2, d_}, [&] {
        poll();
        const auto idling = idling_on(grid_, leaving);
        const auto evidence = sightings_.evidence(g, grid_);
        MarkovSteps<decltype(evidence)> steps{model_.graph, rates.data(), idling,
                                              log_initial_, grid_,        evidence};
        return try_labels(steps);
      });
      paths_[g].assign(grid_, labels_);
    }
  }

  void adapt() override { candidate_rate_.adapt(n_jumps()); }
  void count() override { model_.graph.count(paths_, tally_); }

  void draw_parameters() override {
    if (model_.shape_prior.is_fixed() && model_.weight_prior.is_fixed()) return;
    std::vector<Reals> log_stays(d_);
    Reals sums(n_edges_);
    for (Index g = 0; g < n_sequences(); ++g) {
      const Indices& states = paths_[g].states;
      for (Index i = 0; i < length(states); ++i) {
        const double log_stay = std::log(stays_[g][i]);
        if (spans_[g] > 0) log_stays[states[i]].push_back(log_stay);
        if (i + 1 < length(states)) sums[model_.graph.edge(states[i], states[i + 1])] += log_stay;
      }
    }
    for (Index e = 0; e < n_edges_; ++e) {
      const Lifetimes seen{log_stays[model_.graph.source(e)], tally_.jump_counts[e], sums[e]};
      model_.hazards[e].draw(e, seen, model_.shape_prior, model_.weight_prior, random_);
    }
  }

  void set_parameters(const Reals& values) override {
    for (Index e = 0; e < n_edges_; ++e) {
      model_.hazards[e].shape = values[e];
      model_.hazards[e].weight = values[n_edges_ + e];
    }
  }

  SemiMarkovModel model_;
  Sightings sightings_;
  CandidateRate candidate_rate_;
  Slice slice_;
  Reals log_initial_;
  Index d_, n_edges_;
  std::vector<Reals> stays_;  // the length of each stay of each path

  Reals cells_;     // the length of each cell of the grid
  Indices oldest_;  // the earliest entry that each cell's slice variable allows
  Index tabulated_ = 0;
  Reals hazards_;          // by entry and edge
  Reals spent_, thinned_;  // by label: the integral of all rates, and the rate of thinned events
  Reals ages_, seen_;
};

}  // namespace modulant::sampling
