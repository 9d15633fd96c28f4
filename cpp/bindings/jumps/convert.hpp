// The samplers' inputs from Python, checked so that no value can lead a kernel out of bounds.
#pragma once

#include <limits>
#include <memory>
#include <tuple>

#include "bindings/arrays.hpp"
#include "sampling/jumps/markov.hpp"
#include "sampling/jumps/network.hpp"
#include "sampling/jumps/sightings.hpp"
#include "sampling/jumps/ticks.hpp"

namespace modulant::bindings::jumps {

using Owned = std::unique_ptr<sampling::Sampler>;
using Seed = std::uint64_t;

using sampling::Indices;
using sampling::kInfinity;
using sampling::length;
using sampling::Reals;

using StampArrays = std::tuple<Integers, Doubles>;                     // offsets, times
using PriorArrays = std::optional<std::tuple<Doubles, Doubles>>;       // shapes, rates
using GraphArrays = std::tuple<Index, Integers, Integers>;             // states, sources, targets
using SightingArrays = std::tuple<StampArrays, Integers, py::object>;  // ..., codes, table
using PathArrays = std::tuple<Integers, Doubles, Integers>;            // offsets, starts, states
using TickArrays = std::tuple<StampArrays, Doubles, Integers, Integers, Integers>;
using NodeArrays =
    std::tuple<GraphArrays, Doubles, Doubles, Integers>;  // ..., rates, initial, parents

inline constexpr double kTiniest = std::numeric_limits<double>::min();
inline constexpr Index kMostStates = Index{1U << 24U};

inline Reals reals(const Doubles& array, const char* name, Index size = kAny, double low = 0) {
  const double* data = bounded(array, name, {size}, low, 1e150);
  return {data, data + array.size()};
}

inline Indices indices(const Integers& array, const char* name, Index size, Index end) {
  const auto* data = bounded(array, name, {size}, 0, static_cast<double>(end));
  return {data, data + array.size()};
}

inline Matrix matrix(const Doubles& array, const char* name, Index rows, Index columns,
                     double low) {
  const double* data = bounded(array, name, {rows, columns}, low, 1e150);
  return Eigen::Map<const Matrix>(data, array.shape(0), array.shape(1));
}

inline Reals law(const Doubles& array, Index size) {
  Reals values = reals(array, "initial", size);
  require(std::any_of(values.begin(), values.end(), [](double p) { return p > 0; }), "initial",
          "has no positive value");
  return values;
}

inline Reals spans(const Doubles& array) {
  require(array.size() > 0, "spans", "is empty");
  return reals(array, "spans");
}

inline sampling::Stamps stamps(const StampArrays& arrays, const Reals& spans) {
  const auto& [offsets, times] = arrays;
  sampling::Stamps result{indices(offsets, "offsets", length(spans) + 1, times.size() + 1),
                          reals(times, "times")};
  const Indices& cuts = result.offsets;
  require(
      cuts.front() == 0 && cuts.back() == times.size() && std::is_sorted(cuts.begin(), cuts.end()),
      "offsets", "must rise from 0 to the number of times");
  for (Index g = 0; g < length(spans); ++g) {
    const auto first = result.times.begin() + cuts[g], end = result.times.begin() + cuts[g + 1];
    require(first == end || (std::is_sorted(first, end) && end[-1] <= spans[g]), "times",
            "must rise within each span");
  }
  return result;
}

// From the starts, ends, numbers of events, openings and closings. `n_marks` may be kAny.
inline sampling::Ticks ticks(const TickArrays& arrays, const Reals& spans,
                             const sampling::Stamps& events, const sampling::Stamps& holes,
                             Index n_marks) {
  sampling::Stamps starts = stamps(std::get<0>(arrays), spans);
  const Index n = length(starts.times);
  const Reals ends = reals(std::get<1>(arrays), "ends", n);
  const Indices sizes = indices(std::get<2>(arrays), "sizes", n, length(events.times) + 1);
  const auto* openings = bounded(std::get<3>(arrays), "openings", {n}, -1, length(holes.times));
  const auto* closings = bounded(std::get<4>(arrays), "closings", {n}, -1, length(holes.times));
  std::vector<sampling::Tick> all;
  Index first = 0, first_mark = 0;
  for (Index g = 0; g < length(spans); ++g) {
    for (Index k = starts.offsets[g]; k < starts.offsets[g + 1]; ++k) {
      all.push_back(
          {starts.times[k], ends[k], first, sizes[k], first_mark, openings[k], closings[k]});
      require(sizes[k] + all[k].opens() > 0, "each tick", "must hold an event");
      require(starts.times[k] <= ends[k] && ends[k] <= spans[g], "each tick", "must lie in a span");
      first += sizes[k];
      first_mark += sizes[k] + all[k].opens();
    }
    require(first == events.offsets[g + 1], "ticks", "must hold all events");
  }
  require(n_marks == kAny || n_marks == first_mark, "marks", "must be given for all events");
  return {std::move(all), std::move(starts.offsets), events};
}

inline sampling::GammaPrior prior(const PriorArrays& arrays, Index size, double low = kTiniest) {
  if (!arrays) return {};
  return {reals(std::get<0>(*arrays), "the prior's shapes", size, low),
          reals(std::get<1>(*arrays), "the prior's rates", size, kTiniest)};
}

inline sampling::Graph graph(const GraphArrays& arrays) {
  const auto& [n_states, from, to] = arrays;
  require(n_states > 0 && n_states < kMostStates, "n_states", "is out of range");
  Indices sources = indices(from, "sources", kAny, n_states);
  Indices targets = indices(to, "targets", length(sources), n_states);
  for (Index e = 1; e < length(sources); ++e) {
    require(std::tie(targets[e - 1], sources[e - 1]) < std::tie(targets[e], sources[e]), "edges",
            "must be sorted by target, then by source");
  }
  return {n_states, std::move(sources), std::move(targets)};
}

inline sampling::Method method(const std::string& name, double factor = 2) {
  require(factor > 1 && factor < 1e6, "candidate_factor", "is out of range");
  if (name == "uniformization") return {sampling::Method::kUniformization, factor};
  if (name == "thinning") return {sampling::Method::kThinning, factor};
  require(name == "auto", "method", "is unknown");
  return {sampling::Method::kAuto, factor};
}

inline sampling::MarkovModel markov_model(const GraphArrays& edges, const Doubles& rates,
                                          const PriorArrays& rate_prior,
                                          const std::optional<Doubles>& initial,
                                          sampling::Method candidates,
                                          const std::optional<Doubles>& leaving_shapes) {
  require(rate_prior || !leaving_shapes, "leaving_shapes", "needs jump_prior");
  sampling::Graph jumps = graph(edges);
  const Index n_states = jumps.n_states(), n_edges = jumps.n_edges();
  return {std::move(jumps),
          reals(rates, "jump_rates", n_edges),
          prior(rate_prior, n_edges),
          initial ? law(*initial, n_states) : Reals{},
          candidates,
          leaving_shapes ? reals(*leaving_shapes, "leaving_shapes", n_states, kTiniest) : Reals{}};
}

// The table is None for exact sightings. For endless states (kAny) it is a function that gives the
// table for so many states.
inline sampling::Sightings sightings(const SightingArrays& arrays, const Reals& spans,
                                     Index n_states) {
  const auto& [times, codes, table] = arrays;
  sampling::Sightings result;
  result.stamps = stamps(times, spans);
  Index n_codes = n_states == kAny ? kMostStates : n_states;
  if (!table.is_none()) {
    const auto read = [](const py::object& values, Index rows, Index columns) {
      return matrix(values.cast<Doubles>(), "log_likelihoods", rows, columns, -kInfinity);
    };
    result.log_likelihoods =
        n_states == kAny ? read(table(1), kAny, 1) : read(table, kAny, n_states);
    n_codes = result.log_likelihoods.rows();
    result.widen = [read, n_codes, source = table](Index width) {
      sampling::require_room(static_cast<double>(n_codes) * static_cast<double>(width));
      const py::gil_scoped_acquire gil;
      return read(source(width), n_codes, width);
    };
  }
  result.codes = indices(codes, "codes", length(result.stamps.times), n_codes);
  return result;
}

// The first parent's state changes slowest along a node's settings.
inline sampling::Network network(const std::vector<NodeArrays>& arrays) {
  require(!arrays.empty(), "nodes", "is empty");
  std::vector<sampling::Node> nodes;
  for (const auto& [edges, rates, initial, parents] : arrays) {
    sampling::Graph jumps = graph(edges);
    const Index n_states = jumps.n_states(), n_edges = jumps.n_edges();
    nodes.push_back(
        {std::move(jumps), matrix(rates, "rates", kAny, n_edges, 0), law(initial, n_states), {}});
  }
  for (Index n = 0; n < length(nodes); ++n) {
    const Indices parents = indices(std::get<3>(arrays[n]), "parents", kAny, length(nodes));
    Index stride = 1;
    for (auto parent = parents.rbegin(); parent != parents.rend(); ++parent) {
      require(*parent != n && std::count(parents.begin(), parents.end(), *parent) == 1, "parents",
              "must be distinct other nodes");
      require(stride < kMostStates, "parents", "have too many settings");
      nodes[n].parents.push_back({*parent, stride});
      stride *= nodes[*parent].graph.n_states();
    }
    require(nodes[n].rates.rows() == stride, "rates", "must have a row for each setting");
  }
  return sampling::Network(std::move(nodes));
}

inline PathArrays to_arrays(const std::vector<sampling::Path>& paths) {
  std::vector<std::int64_t> offsets{0}, states;
  Reals starts;
  for (const sampling::Path& path : paths) {
    starts.insert(starts.end(), path.times.begin(), path.times.begin() + path.size());
    states.insert(states.end(), path.states.begin(), path.states.end());
    offsets.push_back(length(states));
  }
  return {Integers(length(offsets), offsets.data()), Doubles(length(starts), starts.data()),
          Integers(length(states), states.data())};
}

inline std::vector<sampling::Path> to_paths(const PathArrays& arrays,
                                            const sampling::Sampler& sampler) {
  const auto& [offsets, starts, all_states] = arrays;
  std::vector<sampling::Path> paths(sampler.paths().size());
  const Index n_sequences = length(sampler.spans());
  Reals ends(paths.size());
  for (Index p = 0; p < length(paths); ++p) ends[p] = sampler.spans()[p % n_sequences];
  const sampling::Stamps jumps = stamps({offsets, starts}, ends);
  const Indices states = indices(all_states, "states", length(jumps.times), kMostStates);
  for (Index p = 0; p < length(paths); ++p) {
    for (Index i = jumps.offsets[p]; i < jumps.offsets[p + 1]; ++i) {
      require(states[i] < sampler.n_states(p / n_sequences), "states", "has a value out of range");
      paths[p].enter(jumps.times[i], states[i]);
    }
    require(paths[p].size() > 0 && paths[p].times[0] == 0, "paths", "must start at 0");
    paths[p].times.push_back(ends[p]);
  }
  return paths;
}

}  // namespace modulant::bindings::jumps
