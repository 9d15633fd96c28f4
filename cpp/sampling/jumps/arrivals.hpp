// Poisson events as evidence. A stretch with n events in an observed time t has the likelihood
// λⁿ exp(-λt), so events are counted and, unless they have marks, never visited.
#pragma once

#include <optional>
#include <utility>

#include "sampling/jumps/calendar.hpp"
#include "sampling/jumps/graph.hpp"
#include "sampling/jumps/observations.hpp"
#include "sampling/jumps/sightings.hpp"
#include "sampling/jumps/ticks.hpp"

namespace modulant::sampling {

class Arrivals {
 public:
  // `holes` has the start and the end, in turn, of each stretch that was not observed.
  // With `ticks`, the times of the events and of their marks are only a start.
  Arrivals(Calendar events, std::optional<Ticks> ticks, Stamps holes,
           std::optional<Sightings> marks, const Reals& rates)
      : events_(std::move(events)),
        ticks_(std::move(ticks)),
        holes_(std::move(holes)),
        marks_(std::move(marks)),
        lost_(holes_.times.size() + 1) {
    measure_holes(0, length(holes_.times));
    set_rates(rates);
  }

  const Stamps& events() const { return events_.stamps(); }
  // The times at which something may rule a state out.
  const Stamps& stamps() const { return marks_ ? marks_->stamps : events_.stamps(); }
  const Reals& rates() const { return rates_; }
  Sightings* marks() { return marks_ ? &*marks_ : nullptr; }
  Index size() const { return length(events().times) + length(holes_.times); }

  void set_rates(const Reals& rates) {
    rates_ = rates;
    log_rates_ = logarithms(rates);
  }

  // Draws the events' times within their ticks, if they have any.
  void redraw(Index sequence, const Path& path, Random& random) {
    if (!ticks_) return;
    ticks_->redraw(sequence, path, rates_, holes_, marks(), random);
    measure_holes(holes_.offsets[sequence], holes_.offsets[sequence + 1]);
  }

  // Appends the state at each event of the ticks, at times that are drawn afresh.
  void draw_states(Index sequence, const Path& path, Random& random, Indices& states) {
    redraw(sequence, path, random);
    if (ticks_) ticks_->states_at_events(sequence, holes_, random, states);
  }

  // Appends the sequence's events, marks and edges of holes, in order of time.
  void observe(Index sequence, const Path& path, Random& random, Observations& seen) {
    redraw(sequence, path, random);
    const Stamps& events = ticks_ ? ticks_->events(sequence, random) : events_.stamps();
    const auto time_of = [&](const Stamps& stamps, Index i) {
      return i < stamps.offsets[sequence + 1] ? stamps.times[i] : kInfinity;
    };
    Index event = events.offsets[sequence], edge = holes_.offsets[sequence];
    Index mark = marks_ ? marks_->stamps.offsets[sequence] : 0;
    for (;;) {
      const double at_event = time_of(events, event), at_edge = time_of(holes_, edge);
      const double at_mark = marks_ ? time_of(marks_->stamps, mark) : kInfinity;
      const double time = std::min({at_event, at_edge, at_mark});
      if (time == kInfinity) return;
      const Index code = marks_ && at_mark == time ? marks_->codes[mark++] : -1;
      seen.steps.push_back({time, code, edge % 2 == 0, at_event == time});
      event += at_event == time;
      edge += at_edge == time;
    }
  }

  // The position of the sequence's first event at or after `time`.
  Index rank(Index sequence, double time, Random& random) {
    const Index rank = events_.rank(sequence, time);
    return ticks_ ? ticks_->rank(sequence, time, rank, random) : rank;
  }

  // As Stamps::locate.
  void locate(Index sequence, const Reals& grid, Indices& ranks, Random& random) {
    events_.locate(sequence, grid, ranks);
    for (Index k = 1; ticks_ && k + 1 < length(grid); ++k) {
      ranks[k] = ticks_->rank(sequence, grid[k], ranks[k], random);
    }
  }

  double exposure(Index sequence, double from, double to) const {
    return observed(sequence, to) - observed(sequence, from);
  }

  // A callable that adds, for a cell of the grid and a range of states, the log likelihood.
  auto evidence(Index sequence, const Reals& grid, Random& random) {
    locate(sequence, grid, ranks_, random);
    if (marks_) marks_->locate(sequence, grid);
    return [this, sequence, &grid](Index k, Range range, double* logs) {
      const double time = exposure(sequence, grid[k], grid[k + 1]);
      for (Index s = range.low; s < range.high; ++s) {
        logs[s - range.low] += log_likelihood(s, ranks_[k + 1] - ranks_[k], time);
      }
      if (marks_) marks_->weigh(k, range, logs);
    };
  }

  // The log likelihood gained if the state in [from, to), with so many events, were `other`.
  double gain(Index sequence, double from, double to, Index n_events, Index state,
              Index other) const {
    const double time = exposure(sequence, from, to);
    return log_likelihood(other, n_events, time) - log_likelihood(state, n_events, time) +
           (marks_ ? marks_->gain(sequence, from, to, state, other) : 0);
  }

  // How fast the events tell two states apart: the rate at which the Hellinger affinity decays.
  double contrast(Index state, Index other) const {
    const double gap = std::sqrt(rates_[state]) - std::sqrt(rates_[other]);
    return gap * gap / 2;
  }

 private:
  double log_likelihood(Index state, Index n_events, double exposure) const {
    const double silence = -rates_[state] * exposure;
    return n_events == 0 ? silence : silence + static_cast<double>(n_events) * log_rates_[state];
  }

  void measure_holes(Index first, Index end) {
    for (Index i = first; i + 1 < end; i += 2) {
      lost_[i + 1] = lost_[i];
      lost_[i + 2] = lost_[i] + (holes_.times[i + 1] - holes_.times[i]);
    }
  }

  // A clock that stands still in the holes.
  double observed(Index sequence, double time) const {
    const Index first = holes_.offsets[sequence], end = holes_.offsets[sequence + 1];
    if (first == end) return time;
    const Index i = holes_.seek(first, end, time);
    return (i % 2 == 1 ? holes_.times[i - 1] : time) - (lost_[i] - lost_[first]);
  }

  Calendar events_;
  std::optional<Ticks> ticks_;
  Stamps holes_;
  std::optional<Sightings> marks_;
  Reals lost_;  // the length of the holes that end before each of their stamps
  Reals rates_, log_rates_;
  Indices ranks_;
};

}  // namespace modulant::sampling
