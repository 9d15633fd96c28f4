// The allowed jumps among finitely many states. Work follows their number, not the states' square.
#pragma once

#include <numeric>
#include <stdexcept>
#include <utility>

#include "sampling/jumps/sampler.hpp"

namespace modulant::sampling {

class Graph {
 public:
  // Edges come sorted by target, then by source.
  Graph(Index n_states, Indices sources, Indices targets)
      : sources_(std::move(sources)), targets_(std::move(targets)), first_(n_states + 1) {
    for (Index e = 0; e < n_edges(); ++e) {
      ++first_[targets_[e] + 1];
      up_ = std::max(up_, targets_[e] - sources_[e]);
      down_ = std::max(down_, sources_[e] - targets_[e]);
    }
    std::partial_sum(first_.begin(), first_.end(), first_.begin());
  }

  Index n_states() const { return length(first_) - 1; }
  Index n_edges() const { return length(sources_); }
  Index source(Index edge) const { return sources_[edge]; }
  Index target(Index edge) const { return targets_[edge]; }
  Range into(Index state) const { return {first_[state], first_[state + 1]}; }

  // -1 if there is no such edge.
  Index find(Index from, Index to) const {
    const auto end = sources_.begin() + first_[to + 1];
    const auto found = std::lower_bound(sources_.begin() + first_[to], end, from);
    return found == end || *found != from ? -1 : found - sources_.begin();
  }

  Index edge(Index from, Index to) const {
    const Index found = find(from, to);
    if (found < 0) throw std::range_error("a path makes a forbidden jump");
    return found;
  }

  // The states that cell k of a grid may be in.
  Range reach(Index k, Range previous) const {
    if (k == 0) return {0, n_states()};
    return {std::max<Index>(previous.low - down_, 0), std::min(previous.high + up_, n_states())};
  }

  // Each state's leaving rate, and the largest of them.
  double sum_rates(const double* rates, double* leaving) const {
    std::fill_n(leaving, n_states(), 0.0);
    for (Index e = 0; e < n_edges(); ++e) leaving[sources_[e]] += rates[e];
    return *std::max_element(leaving, leaving + n_states());
  }

  void count(const Path& path, double* time_in_state, double* jump_counts) const {
    for (Index i = 0; i < path.size(); ++i) {
      time_in_state[path.states[i]] += path.duration(i);
      if (i > 0) ++jump_counts[edge(path.states[i - 1], path.states[i])];
    }
  }

  void count(const std::vector<Path>& paths, Tally& tally) const {
    tally.reset(n_states(), n_edges());
    for (const Path& path : paths) {
      count(path, tally.time_in_state.data(), tally.jump_counts.data());
    }
  }

 private:
  Indices sources_, targets_, first_;
  Index up_ = 0, down_ = 0;
};

// The chain on a grid, for jump rates that do not change. `evidence(k, range, logs)` adds the log
// likelihood of what was seen in cell k.
template <class Evidence>
struct MarkovSteps {
  const Graph& graph;
  const double* rates;
  const std::vector<Idling>& idling;
  const Reals& log_initial;
  const Reals& grid;
  const Evidence& evidence;

  Range labels(Index k, Range previous) const { return graph.reach(k, previous); }

  template <class Visit>
  void sources(Index /*k*/, Index state, Range /*previous*/, const Visit& visit) const {
    visit(state, idling[state].thinned_rate);
    const Range edges = graph.into(state);
    for (Index e = edges.low; e < edges.high; ++e) visit(graph.source(e), rates[e]);
  }

  void weigh(Index k, Range range, double* logs) const {
    const double duration = grid[k + 1] - grid[k];
    for (Index s = range.low; s < range.high; ++s) {
      logs[s - range.low] += (k == 0 ? log_initial[s] : 0) - idling[s].decay * duration;
    }
    evidence(k, range, logs);
  }
};

inline Reals logarithms(Reals values) {
  for (double& value : values) value = std::log(value);
  return values;
}

}  // namespace modulant::sampling
