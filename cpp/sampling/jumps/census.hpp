// The sizes of a population at its knots: the start of each sequence, and each time it was seen.
// Given these, the path between them can be summed out.
#pragma once

#include <tuple>

#include "sampling/jumps/lineages.hpp"

namespace modulant::sampling {

// The size of a random-walk step, which tunes itself towards an acceptance rate of 0.4.
struct StepSize {
  double size = 1, n_tries = 0;

  void adapt(bool is_accepted, double low, double high) {
    size = std::clamp(size * std::exp((is_accepted - 0.4) * 2 / std::sqrt(++n_tries)), low, high);
  }
};

class Census {
 public:
  struct Sequence {
    Reals grid;  // the knots' times, then the span
    Indices sizes;
    Indices gaps;                              // before each knot, as a position in `gaps_`
    Index n_hidden = 0;                        // the first so many sizes are not seen exactly
    std::vector<std::vector<StepSize>> steps;  // for runs of 1, 2, 4... of those, by position
  };

  Census(const Reals& spans, const BirthDeathModel& model, Sightings& sightings)
      : model_(model), sightings_(sightings), sequences_(spans.size()), gaps_{kInfinity} {
    const Stamps& stamps = sightings.stamps;
    for (Index g = 0; g < length(spans); ++g) {
      Sequence& own = sequences_[g];
      const Index first = stamps.offsets[g], end = stamps.offsets[g + 1];
      own.grid = {0};
      for (Index i = first; i < end; ++i) {
        if (stamps.times[i] == own.grid.back()) continue;
        gaps_.push_back(stamps.times[i] - own.grid.back());
        own.grid.push_back(stamps.times[i]);
      }
      const bool is_noisy = sightings.log_likelihoods.rows() > 0;
      own.n_hidden = is_noisy ? length(own.grid) : first == end || stamps.times[first] > 0;
      own.sizes.resize(own.grid.size());
      own.grid.push_back(spans[g]);
      for (Index run = 1; run < 2 * own.n_hidden; run *= 2) {
        own.steps.emplace_back(own.n_hidden / run + 1);
      }
      n_knots_ += length(own.sizes);
      n_hidden_ += own.n_hidden;
    }
    std::sort(gaps_.begin(), gaps_.end());
    gaps_.erase(std::unique(gaps_.begin(), gaps_.end()), gaps_.end());
    for (Sequence& own : sequences_) {
      for (Index k = 0; k < length(own.sizes); ++k) {
        const double gap = k == 0 ? kInfinity : own.grid[k] - own.grid[k - 1];
        own.gaps.push_back(std::lower_bound(gaps_.begin(), gaps_.end(), gap) - gaps_.begin());
      }
    }
  }

  const Sequence& operator[](Index sequence) const { return sequences_[sequence]; }
  Index n_knots() const { return n_knots_; }
  Index n_hidden() const { return n_hidden_; }

  // The law of each distinct gap.
  std::vector<Lineages> laws(const BirthDeathRates& rates) const {
    std::vector<Lineages> all;
    all.reserve(gaps_.size());
    for (const double gap : gaps_) all.emplace_back(rates, gap);
    return all;
  }

  // Over time, roughly.
  double mean_size() const {
    double area = 0, time = 0;
    for (const Sequence& own : sequences_) {
      for (Index k = 0; k < length(own.sizes); ++k) {
        area += own.sizes[k] * (own.grid[k + 1] - own.grid[k]);
      }
      time += own.grid.back();
    }
    return time > 0 ? area / time : 0;
  }

  // Sizes that agree with the data, each near the next. Throws Impossible if there are none.
  void find(Index sequence) {
    Sequence& own = sequences_[sequence];
    const auto evidence = sightings_.evidence(sequence, own.grid);
    const Indices& ranks = sightings_.ranks;
    std::vector<std::vector<Option>> options(own.sizes.size());
    Reals logs;
    for (Index k = 0; k < length(options); ++k) {
      const Index seen = k < own.n_hidden ? -1 : sightings_.codes[ranks[k]];
      const Range range = seen < 0 ? Range{0, model_.highest + 1} : Range{seen, seen + 1};
      require_room(2 * static_cast<double>(range.size() * own.n_hidden));
      logs.assign(range.size(), 0);
      evidence(k, range, logs.data());
      for (Index s = range.low; s < range.high; ++s) {
        const double log_weight = logs[s - range.low] + (k == 0 ? log_start(s) : 0);
        if (log_weight > -kInfinity && (k == 0 || is_reached(options[k - 1], s))) {
          options[k].push_back({s, log_weight});
        }
      }
      if (options[k].empty()) throw Impossible{0, ranks[k + 1] - 1};
    }
    for (Index k = length(options) - 1, next = -1; k >= 0; --k) {
      const auto score = [&](const Option& option) {
        if (next < 0) return option.log_weight;
        const double distance = std::abs(option.size - next) / std::sqrt(next + 1.0);
        return can_reach(option.size, next) ? option.log_weight - distance : -kInfinity;
      };
      const auto is_worse = [&](const Option& x, const Option& y) { return score(x) < score(y); };
      next = own.sizes[k] = std::max_element(options[k].begin(), options[k].end(), is_worse)->size;
    }
  }

  void read(Index sequence, const Path& path) {
    Sequence& own = sequences_[sequence];
    for (Index k = 0, i = 0; k < length(own.sizes); ++k) {
      while (i + 1 < path.size() && path.times[i + 1] <= own.grid[k]) ++i;
      own.sizes[k] = path.states[i];
    }
  }

  // Metropolis steps that raise or lower hidden sizes: each alone, then runs of a random length.
  void shift(Index sequence, const std::vector<Lineages>& laws, int n_rounds, bool adapting,
             Random& random) {
    Sequence& own = sequences_[sequence];
    if (own.n_hidden == 0) return;
    sightings_.locate(sequence, own.grid);
    logs_.resize(std::min(own.n_hidden + 1, length(own.sizes)));
    for (Index k = 0; k < length(logs_); ++k) logs_[k] = log_factor(own, k, laws);
    for (int round = 0; round < 2 * n_rounds; ++round) {
      const Index n_levels = length(own.steps);
      const Index level =
          round % 2 == 0 || n_levels == 1 ? 0 : 1 + draw_index(n_levels - 1, random);
      const Index run = Index{1} << level;
      for (Index low = -draw_index(run, random); low < own.n_hidden; low += run) {
        const Range knots{std::max<Index>(low, 0), std::min(low + run, own.n_hidden)};
        StepSize& step = own.steps[level][knots.low / run];
        const auto reach = 1 + static_cast<Index>(step.size * random.exponential());
        const bool is_accepted =
            try_shift(own, knots, random.uniform() < 0.5 ? reach : -reach, laws, random);
        if (adapting) step.adapt(is_accepted, 0.5, 1 + model_.highest);
      }
    }
  }

  // Gathers the distinct changes of size for `log_likelihood`, and returns their number.
  Index gather() {
    if (n_hidden_ == 0 && !changes_.empty()) return length(changes_);
    std::vector<Change> all;
    for (const Sequence& own : sequences_) {
      for (Index k = !model_.is_stationary; k < length(own.sizes); ++k) {
        all.push_back({own.gaps[k], k > 0 ? own.sizes[k - 1] : 0, own.sizes[k]});
      }
    }
    std::sort(all.begin(), all.end());
    changes_.clear();
    for (const Change& change : all) {
      if (changes_.empty() || changes_.back().first != change) changes_.emplace_back(change, 0);
      ++changes_.back().second;
    }
    return length(changes_);
  }

  // Of the rates, given the sizes that were gathered.
  double log_likelihood(const std::vector<Lineages>& laws) const {
    double total = 0;
    for (const auto& [change, count] : changes_) {
      total += count * laws[change[0]].log_chance(change[1], change[2]);
    }
    return total;
  }

 private:
  using Change = std::array<Index, 3>;  // a gap, and the sizes at its ends

  struct Option {
    Index size;
    double log_weight;
  };

  bool can_reach(Index from, Index to) const {
    return from == to || (to > from ? model_.rates.up(from) : model_.rates.death) > 0;
  }

  // From any of some rising sizes. Those on either side of it and the largest speak for all.
  bool is_reached(const std::vector<Option>& from, Index to) const {
    const auto is_below = [](const Option& option, Index size) { return option.size < size; };
    const auto near = std::lower_bound(from.begin(), from.end() - 1, to, is_below);
    return can_reach(near->size, to) || can_reach(near[-(near != from.begin())].size, to) ||
           can_reach(from.back().size, to);
  }

  // A stationary start is flat here, where it allows the size.
  double log_start(Index size) const {
    if (model_.is_stationary) return can_reach(0, size) ? 0 : -kInfinity;
    if (model_.initial.empty()) return 0;
    return size < length(model_.initial) ? std::log(model_.initial[size]) : -kInfinity;
  }

  // The probability of knot k's size given the one before, and of what was seen there.
  double log_factor(const Sequence& own, Index k, const std::vector<Lineages>& laws) {
    const Index size = own.sizes[k];
    if (size < 0) return -kInfinity;
    double total = 0;
    sightings_.weigh(k, {size, size + 1}, &total);
    if (k == 0 && !model_.is_stationary) return total + log_start(size);
    return total + laws[own.gaps[k]].log_chance(k > 0 ? own.sizes[k - 1] : 0, size);
  }

  bool try_shift(Sequence& own, Range knots, Index change, const std::vector<Lineages>& laws,
                 Random& random) {
    for (Index k = knots.low; k < knots.high; ++k) own.sizes[k] += change;
    double log_ratio = 0;
    trial_.clear();
    for (Index k = knots.low; k <= knots.high && k < length(logs_) && log_ratio > -kInfinity; ++k) {
      trial_.push_back(log_factor(own, k, laws));
      log_ratio += trial_.back() - logs_[k];
    }
    if (log_ratio > -random.exponential()) {
      std::copy(trial_.begin(), trial_.end(), logs_.begin() + knots.low);
      return true;
    }
    for (Index k = knots.low; k < knots.high; ++k) own.sizes[k] -= change;
    return false;
  }

  const BirthDeathModel& model_;
  Sightings& sightings_;
  std::vector<Sequence> sequences_;
  Reals gaps_;  // distinct and rising; the last is endless, and leads to a stationary start
  Index n_knots_ = 0, n_hidden_ = 0;
  std::vector<std::pair<Change, double>> changes_;
  Reals logs_, trial_;
};

}  // namespace modulant::sampling
