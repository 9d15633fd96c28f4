// A continuous-time Bayesian network: each node jumps at rates that its parents' states select.
#pragma once

#include <queue>
#include <utility>

#include "sampling/jumps/graph.hpp"

namespace modulant::sampling {

// A node's setting is Σ stride × state over its parents.
struct Link {
  Index node, stride;
};

struct Node {
  Graph graph;   // the jumps that some setting allows
  Matrix rates;  // by setting and edge
  Reals initial;
  std::vector<Link> parents;

  // These follow from the above.
  std::vector<Link> children{};  // with this node's stride in each child's setting
  Matrix leaving{};              // by state and setting: a child's is read across settings
  Matrix log_rates{};            // by edge and setting
  Reals fastest{}, log_initial{};

  void tabulate() {
    const Index n_settings = rates.rows();
    leaving.resize(graph.n_states(), n_settings);
    log_rates.resize(graph.n_edges(), n_settings);
    fastest.resize(n_settings);
    Reals sums(graph.n_states());
    for (Index p = 0; p < n_settings; ++p) {
      fastest[p] = graph.sum_rates(rates.row(p).data(), sums.data());
      for (Index s = 0; s < graph.n_states(); ++s) leaving(s, p) = sums[s];
      for (Index e = 0; e < graph.n_edges(); ++e) log_rates(e, p) = std::log(rates(p, e));
    }
    log_initial = logarithms(initial);
  }

  Reals mean_rates() const {
    Reals means(graph.n_edges());
    for (Index e = 0; e < graph.n_edges(); ++e) means[e] = rates.col(e).mean();
    return means;
  }

  // Lets each jump happen in every setting, at `leak` times its mean rate where it could not.
  void relax(double leak) {
    const Reals means = mean_rates();
    for (Index p = 0; p < rates.rows(); ++p) {
      for (Index e = 0; e < length(means); ++e) {
        if (rates(p, e) == 0) rates(p, e) = leak * means[e];
      }
    }
    tabulate();
  }
};

// The nodes' tallies, one after the other, from the paths of each in turn.
inline void count_by_node(const std::vector<Node>& nodes, const std::vector<Path>& paths,
                          Tally& tally) {
  const Index n_sequences = length(paths) / length(nodes);
  tally.reset(0, 0);
  for (Index n = 0; n < length(nodes); ++n) {
    const Graph& graph = nodes[n].graph;
    const Index states = length(tally.time_in_state), edges = length(tally.jump_counts);
    tally.time_in_state.resize(states + graph.n_states());
    tally.jump_counts.resize(edges + graph.n_edges());
    for (Index g = 0; g < n_sequences; ++g) {
      graph.count(paths[n * n_sequences + g], &tally.time_in_state[states],
                  tally.jump_counts.data() + edges);
    }
  }
}

struct Network {
  std::vector<Node> nodes;

  explicit Network(std::vector<Node> all) : nodes(std::move(all)) {
    for (Index n = 0; n < length(nodes); ++n) {
      nodes[n].tabulate();
      for (const Link& parent : nodes[n].parents) {
        nodes[parent.node].children.push_back({n, parent.stride});
      }
    }
  }

  // A path for each node. A jump restarts the clocks of the node and of its children.
  std::vector<Path> simulate(double span, Random& random, const Poll& poll) const {
    std::vector<Path> paths(nodes.size());
    Indices settings(nodes.size());
    for (Index n = 0; n < length(nodes); ++n) {
      const Reals& law = nodes[n].initial;
      paths[n].enter(0, static_cast<Index>(random.categorical(law.data(), law.size())));
      for (const Link& child : nodes[n].children) {
        settings[child.node] += child.stride * paths[n].states[0];
      }
    }
    using Alarm = std::pair<double, Index>;
    std::priority_queue<Alarm, std::vector<Alarm>, std::greater<>> alarms;
    Reals due(nodes.size()), weights;
    const auto restart = [&](Index n, double now) {
      due[n] = now + random.exponential() / nodes[n].leaving(paths[n].states.back(), settings[n]);
      if (due[n] < span) alarms.emplace(due[n], n);
    };
    for (Index n = 0; n < length(nodes); ++n) restart(n, 0);
    for (Index n_alarms = 0; !alarms.empty(); ++n_alarms) {
      const auto [now, n] = alarms.top();
      alarms.pop();
      if (n_alarms % 1024 == 0) poll();
      if (now != due[n]) continue;
      const Node& node = nodes[n];
      const Index from = paths[n].states.back();
      weights.assign(node.graph.n_states(), 0);
      for (Index e = 0; e < node.graph.n_edges(); ++e) {
        if (node.graph.source(e) == from)
          weights[node.graph.target(e)] = node.rates(settings[n], e);
      }
      const auto to = static_cast<Index>(random.categorical(weights.data(), weights.size()));
      require_room(2 * static_cast<double>(n_alarms));
      paths[n].enter(now, to);
      restart(n, now);
      for (const Link& child : node.children) {
        settings[child.node] += child.stride * (to - from);
        restart(child.node, now);
      }
    }
    for (Path& path : paths) path.times.push_back(span);
    return paths;
  }
};

}  // namespace modulant::sampling
