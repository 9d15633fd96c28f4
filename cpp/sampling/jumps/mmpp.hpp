// The Markov-modulated Poisson process (Rao 2012, section 3.6).
//
// Candidates come at the speed of the chain. Many events make the posterior far sharper than that,
// so two Metropolis moves work at the scale that the events resolve: one slides a jump, and one
// adds or drops a short stay. They too cost in proportion to the jumps. On a coarse clock the
// times of the events are drawn as well: see ticks.hpp.
//
// Parameters: the event rates, then the jump rates by edge.
#pragma once

#include <utility>

#include "sampling/jumps/arrivals.hpp"
#include "sampling/jumps/collapsed.hpp"

namespace modulant::sampling {

class MmppSampler : public CollapsedSampler {
 public:
  MmppSampler(Reals spans, MarkovModel model, Arrivals arrivals, GammaPrior prior,
              std::uint64_t seed)
      : CollapsedSampler(std::move(spans), std::move(model), std::move(prior), arrivals.size(),
                         arrivals.marks() == nullptr, seed),
        arrivals_(std::move(arrivals)) {}

  Reals parameters() const override {
    Reals values = arrivals_.rates();
    values.insert(values.end(), jump_rates().begin(), jump_rates().end());
    return values;
  }

  // On a coarse clock, a draw of the state at each event.
  Indices states_at_events() {
    Indices states;
    for (Index g = 0; g < n_sequences(); ++g) arrivals_.draw_states(g, paths_[g], random_, states);
    return states;
  }

  // Null if there are none. Their table may be changed between sweeps.
  Sightings* marks() { return arrivals_.marks(); }

 private:
  // A stretch of a sequence, whose jumps are those of `draft_` from position `first` on.
  struct Window {
    Index sequence, first;
    double from, to;
  };

  void set_parameters(const Reals& values) override {
    arrivals_.set_rates(Reals(values.begin(), values.begin() + n_states()));
    set_jump_rates(values.data() + n_states());
  }

  Reals event_rates() const override { return arrivals_.rates(); }
  void set_event_rates(const Reals& rates) override { arrivals_.set_rates(rates); }
  Reals event_counts() const override { return event_counts_; }

  // On a coarse clock the path is summed out given a fresh draw of the times.
  void observe(Observations& seen) override {
    seen.reset(marks(), n_states());
    for (Index g = 0; g < n_sequences(); ++g) {
      arrivals_.observe(g, paths_[g], random_, seen);
      seen.close(spans_[g], true);
    }
  }

  // The search for a start, and only that, uses grids as fine as the events.
  void find_paths(const Poll& poll) override {
    const int n_rounds = event_prior().is_fixed() ? 1 : 30;
    for (int round = 0; round < n_rounds; ++round) {
      for (Index g = 0; g < n_sequences(); ++g) {
        poll();
        const auto attempt = [&] { return guess(g, arrivals_.evidence(g, grid_, random_)); };
        lay_coarse_grid(g);
        if (attempt() >= 0) refine(arrivals_.stamps(), 0, g, {1, n_states()}, attempt);
        slide_jumps(g);
      }
      if (round + 1 == n_rounds) break;
      count();
      draw_parameters();
    }
  }

  // About one point for every two events: half of them follow the events, half the clock.
  void lay_coarse_grid(Index sequence) {
    const Stamps& events = arrivals_.events();
    const Index first = events.offsets[sequence], end = events.offsets[sequence + 1];
    const double span = spans_[sequence];
    grid_.assign(1, 0.0);
    for (Index i = first + draw_index(4, random_); i + 1 < end; i += 4) {
      const double time = random_.uniform(events.times[i], events.times[i + 1]);
      if (time > grid_.back() && time < span) grid_.push_back(time);
    }
    const Index middle = length(grid_);
    if (span > 0) scatter(0, span, static_cast<double>(middle) / span, random_, grid_);
    std::inplace_merge(grid_.begin(), grid_.begin() + middle, grid_.end());
    grid_.push_back(span);
  }

  void draw_path(Index sequence) override {
    arrivals_.redraw(sequence, paths_[sequence], random_);
    draw_candidates(sequence);
    relabel(sequence, arrivals_.evidence(sequence, grid_, random_));
    add_or_drop_stays(sequence);
    slide_jumps(sequence);
  }

  // The log density gained if the state in [from, to) were `other`, apart from the jumps.
  double gain(Index sequence, double from, double to, Index n_events, Index state,
              Index other) const {
    return arrivals_.gain(sequence, from, to, n_events, state, other) +
           (leaving_rate(state) - leaving_rate(other)) * (to - from);
  }

  // Also counts each state's events and exposure, since it has the ranks at hand.
  void slide_jumps(Index sequence) {
    Path& path = paths_[sequence];
    arrivals_.locate(sequence, path.times, ranks_, random_);
    if (sequence == 0) {
      event_counts_.assign(n_states(), 0);
      exposures_.assign(n_states(), 0);
    }
    for (Index i = 0; i < path.size(); ++i) {
      if (i + 1 < path.size()) slide(sequence, path, i + 1);
      event_counts_[path.states[i]] += static_cast<double>(ranks_[i + 1] - ranks_[i]);
      exposures_[path.states[i]] += arrivals_.exposure(sequence, path.times[i], path.times[i + 1]);
    }
  }

  void slide(Index sequence, Path& path, Index i) {
    const Index before = path.states[i - 1], after = path.states[i], old_rank = ranks_[i];
    const double room = path.times[i + 1] - path.times[i - 1], old = path.times[i];
    const double reach = std::min(1 / arrivals_.contrast(before, after), room) * random_.uniform();
    const double time = old + reach * random_.uniform(-1, 1);
    if (!(time > path.times[i - 1] && time < path.times[i + 1])) return;

    const Index rank = arrivals_.rank(sequence, time, random_);
    if (accepts(time < old ? gain(sequence, time, old, old_rank - rank, before, after)
                           : gain(sequence, old, time, rank - old_rank, after, before))) {
      path.times[i] = time;
      ranks_[i] = rank;
    }
  }

  // One reversible jump (Green 1995) in each of a row of windows that ignore the path.
  void add_or_drop_stays(Index sequence) {
    Path& path = paths_[sequence];
    const double span = spans_[sequence], width = 2 / candidate_rate().steady_rate();
    draft_.clear();
    draft_.enter(0, path.states[0]);
    Index i = 1;
    double from = 0, to = width * random_.uniform();
    while (from < span) {
      const Window window{sequence, draft_.size(), from, std::min(to, span)};
      for (; i < path.size() && (path.times[i] < to || to >= span); ++i) {
        draft_.enter(path.times[i], path.states[i]);
      }
      random_.uniform() < 0.5 ? add_stay(window) : drop_stay(window);
      from = std::exchange(to, to + width);
    }
    draft_.times.push_back(span);
    std::swap(path, draft_);
  }

  void add_stay(const Window& window) {
    auto& [times, states] = draft_;
    const double from = random_.uniform(window.from, window.to);
    const Index next =
        std::upper_bound(times.begin() + window.first, times.end(), from) - times.begin();
    const Index host = states[next - 1];
    const Range returns = graph().into(host);
    if (returns.size() == 0) return;
    const Index guest = graph().source(returns.low + draw_index(returns.size(), random_));
    const double to = from + random_.exponential() / brevity(host, guest);
    if (!(to > from && to < (next < draft_.size() ? times[next] : window.to))) return;
    if (accepts(log_odds(window, from, to, host, guest, draft_.size() - window.first + 1))) {
      times.insert(times.begin() + next, {from, to});
      states.insert(states.begin() + next, {guest, host});
    }
  }

  void drop_stay(const Window& window) {
    auto& [times, states] = draft_;
    const Index n_inside = draft_.size() - window.first - 1;
    if (n_inside < 1) return;
    const Index i = window.first + draw_index(n_inside, random_), host = states[i - 1];
    if (host == states[i + 1] &&
        accepts(-log_odds(window, times[i], times[i + 1], host, states[i], n_inside))) {
      times.erase(times.begin() + i, times.begin() + i + 2);
      states.erase(states.begin() + i, states.begin() + i + 2);
    }
  }

  // The rate of the exponential law from which the length of a new stay is proposed.
  double brevity(Index host, Index guest) const {
    return leaving_rate(guest) + arrivals_.contrast(host, guest);
  }

  // The Metropolis-Hastings ratio of adding a stay, which leaves `n_inside` within the window.
  double log_odds(const Window& window, double from, double to, Index host, Index guest,
                  Index n_inside) {
    const Index away = graph().find(host, guest), back = graph().edge(guest, host);
    if (away < 0) return -kInfinity;
    const Index first = arrivals_.rank(window.sequence, from, random_);
    const Index n_events = arrivals_.rank(window.sequence, to, random_) - first;
    const double rate = brevity(host, guest);
    const double choices = static_cast<double>(graph().into(host).size()) / n_inside;
    const double jumps = jump_rates()[away] * (window.to - window.from) * jump_rates()[back] / rate;
    return std::log(jumps * choices) + rate * (to - from) +
           gain(window.sequence, from, to, n_events, host, guest);
  }

  void draw_parameters() override {
    draw_jump_rates();
    if (event_prior().is_fixed()) return;
    Reals rates(n_states());
    for (Index s = 0; s < n_states(); ++s) {
      rates[s] = event_prior().draw(s, event_counts_[s], std::max(exposures_[s], 0.0), random_);
    }
    arrivals_.set_rates(rates);
  }

  Arrivals arrivals_;
  Reals event_counts_, exposures_;
  Indices ranks_;  // of a path's times among the events
  Path draft_;     // the new path, up to the current window
};

}  // namespace modulant::sampling
