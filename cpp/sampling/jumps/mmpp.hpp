// The Markov-modulated Poisson process (Rao 2012, section 3.6). A cell of the grid with n events
// in an observed time t has the likelihood λⁿ exp(-λt), so events are counted and never visited.
//
// Parameters: the event rates, then the jump rates by edge.
#pragma once

#include <utility>

#include "sampling/jumps/markov.hpp"

namespace modulant::sampling {

class MmppSampler : public MarkovSampler {
 public:
  // `holes` has the start and the end, in turn, of each stretch that was not observed.
  MmppSampler(Reals spans, MarkovModel model, Stamps events, Stamps holes, Reals rates,
              GammaPrior prior, std::uint64_t seed)
      : MarkovSampler(std::move(spans), std::move(model), seed),
        events_(std::move(events)),
        holes_(std::move(holes)),
        lost_(holes_.times.size() + 1),
        rates_(std::move(rates)),
        log_rates_(logarithms(rates_)),
        prior_(std::move(prior)) {
    for (Index i = 0; i + 1 < length(holes_.times); i += 2) {
      lost_[i + 1] = lost_[i];
      lost_[i + 2] = lost_[i] + (holes_.times[i + 1] - holes_.times[i]);
    }
  }

  Reals parameters() const override {
    Reals values = rates_;
    values.insert(values.end(), jump_rates().begin(), jump_rates().end());
    return values;
  }

 private:
  void set_parameters(const Reals& values) override {
    rates_.assign(values.begin(), values.begin() + n_states());
    log_rates_ = logarithms(rates_);
    set_jump_rates(values.data() + n_states());
  }

  double log_likelihood(Index state, Index n_events, double exposure) const {
    const double silence = -rates_[state] * exposure;
    return n_events == 0 ? silence : silence + static_cast<double>(n_events) * log_rates_[state];
  }

  // A clock that stands still in the holes.
  double observed(Index sequence, double time) const {
    const Index first = holes_.offsets[sequence], end = holes_.offsets[sequence + 1];
    if (first == end) return time;
    const Index i = holes_.seek(first, end, time);
    return (i % 2 == 1 ? holes_.times[i - 1] : time) - (lost_[i] - lost_[first]);
  }

  double exposure(Index sequence, double from, double to) const {
    return observed(sequence, to) - observed(sequence, from);
  }

  auto evidence(Index sequence) {
    events_.locate(sequence, grid_, ranks_);
    return [this, sequence](Index k, Range range, double* logs) {
      const double time = exposure(sequence, grid_[k], grid_[k + 1]);
      for (Index s = range.low; s < range.high; ++s) {
        logs[s - range.low] += log_likelihood(s, ranks_[k + 1] - ranks_[k], time);
      }
    };
  }

  // Candidates come at the pace of the chain, and would be slow to find a short burst in a long
  // record. So the search for a start, and only that, uses grids as fine as the events.
  void find_paths(const Poll& poll) override {
    const int n_rounds = is_held() || prior_.is_fixed() ? 1 : 40;
    for (int round = 0; round < n_rounds; ++round) {
      for (Index g = 0; g < n_sequences(); ++g) {
        poll();
        const auto attempt = [&] { return guess(g, evidence(g)); };
        lay_coarse_grid(g);
        if (attempt() >= 0) refine(events_, 0, g, {1, n_states()}, attempt);
        slide_jumps(g);
      }
      if (round + 1 == n_rounds) break;
      count();
      draw_parameters();
    }
  }

  // About one point for every two events: half of them follow the events, half the clock.
  void lay_coarse_grid(Index sequence) {
    const Index first = events_.offsets[sequence], end = events_.offsets[sequence + 1];
    const double span = spans_[sequence];
    grid_.assign(1, 0.0);
    for (Index i = first + static_cast<Index>(random_.bits() % 4); i + 1 < end; i += 4) {
      const double time = random_.uniform(events_.times[i], events_.times[i + 1]);
      if (time > grid_.back() && time < span) grid_.push_back(time);
    }
    const Index middle = length(grid_);
    if (span > 0) scatter(0, span, static_cast<double>(middle) / span, random_, grid_);
    std::inplace_merge(grid_.begin(), grid_.begin() + middle, grid_.end());
    grid_.push_back(span);
  }

  void draw_path(Index sequence) override {
    draw_candidates(sequence);
    relabel(sequence, evidence(sequence));
    slide_jumps(sequence);
  }

  // Many events pin a jump down so tightly that a candidate seldom falls close enough to replace
  // it. A Metropolis step on the scale of that uncertainty, λ / (λ - λ')², keeps it moving.
  void slide_jumps(Index sequence) {
    Path& path = paths_[sequence];
    events_.locate(sequence, path.times, ranks_);
    if (sequence == 0) {
      event_counts_.assign(n_states(), 0);
      exposures_.assign(n_states(), 0);
    }
    for (Index i = 0; i < path.size(); ++i) {
      if (i + 1 < path.size()) slide(sequence, path, i + 1);
      event_counts_[path.states[i]] += static_cast<double>(ranks_[i + 1] - ranks_[i]);
      exposures_[path.states[i]] += exposure(sequence, path.times[i], path.times[i + 1]);
    }
  }

  void slide(Index sequence, Path& path, Index i) {
    const Index before = path.states[i - 1], after = path.states[i];
    const double contrast = rates_[before] - rates_[after],
                 room = path.times[i + 1] - path.times[i - 1];
    const double blur = 4 * (rates_[before] + rates_[after]) / (contrast * contrast);
    const double old_time = path.times[i];
    const double time =
        old_time + (blur < room ? blur : room) * random_.uniform(-1, 1) * random_.uniform();
    if (!(time > path.times[i - 1] && time < path.times[i + 1])) return;

    const Index rank =
        events_.seek(time < old_time ? ranks_[i - 1] : ranks_[i], ranks_[i + 1], time);
    const Index n_events = rank - ranks_[i];  // all three are negative for a move to the left
    const double seen = exposure(sequence, old_time, time), shift = time - old_time;
    const double log_ratio = log_likelihood(before, n_events, seen) -
                             log_likelihood(after, n_events, seen) -
                             (leaving_rate(before) - leaving_rate(after)) * shift;
    if (log_ratio > -random_.exponential()) {
      path.times[i] = time;
      ranks_[i] = rank;
    }
  }

  void draw_parameters() override {
    draw_jump_rates();
    for (Index s = 0; !prior_.is_fixed() && s < n_states(); ++s) {
      rates_[s] = prior_.draw(s, event_counts_[s], std::max(exposures_[s], 0.0), random_);
      log_rates_[s] = std::log(rates_[s]);
    }
  }

  Stamps events_, holes_;
  Reals lost_;  // the length of the holes that end before each of their stamps
  Reals rates_, log_rates_;
  GammaPrior prior_;
  Reals event_counts_, exposures_;
  Indices ranks_;
};

}  // namespace modulant::sampling
