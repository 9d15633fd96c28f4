// Gibbs sampling of a network's paths, one node at a time (Rao 2012, section 4.2.1). The parents
// select the node's rates, and the children's paths are evidence. The rates are fixed.
#pragma once

#include <utility>

#include "sampling/jumps/network.hpp"
#include "sampling/jumps/sightings.hpp"

namespace modulant::sampling {

class CtbnSampler : public Sampler {
 public:
  CtbnSampler(Reals spans, Network network, std::vector<Sightings> sightings, Method method,
              std::uint64_t seed)
      : Sampler(std::move(spans), length(network.nodes), seed),
        nodes_(std::move(network.nodes)),
        sightings_(std::move(sightings)),
        candidate_rates_(nodes_.size(), CandidateRate(method, spans_)) {}

  Reals parameters() const override { return {}; }
  Index n_states(Index track) const override { return nodes_[track].graph.n_states(); }

 private:
  // A stretch over which a node's state and setting both hold still. It ends with a jump along
  // `edge`, or with a parent's (-1).
  struct Piece {
    double end;
    Index state, setting, edge;
  };

  // A node's pieces, and how far the forward pass has read them.
  struct Story {
    std::vector<Piece> pieces;
    Index next = 0;
  };

  template <class Evidence>
  struct Steps {
    CtbnSampler& self;
    const Node& node;
    const CandidateRate& candidate_rate;
    const Evidence& evidence;

    Idling idling(Index state, Index setting) const {
      return candidate_rate.idling(node.leaving(state, setting), node.fastest[setting]);
    }

    Range labels(Index k, Range previous) const { return node.graph.reach(k, previous); }

    template <class Visit>
    void sources(Index k, Index state, Range /*previous*/, const Visit& visit) const {
      const Index setting = self.settings_[k];
      visit(state, idling(state, setting).thinned_rate);
      const Range edges = node.graph.into(state);
      for (Index e = edges.low; e < edges.high; ++e) {
        visit(node.graph.source(e), node.rates(setting, e));
      }
    }

    void weigh(Index k, Range range, double* logs) const {
      const auto add = [&](const auto& term) {
        for (Index s = range.low; s < range.high; ++s) logs[s - range.low] += term(s);
      };
      if (k == 0) add([&](Index s) { return node.log_initial[s]; });
      self.read(self.own_, k, [&](const Piece& piece, double duration, bool /*ends*/) {
        add([&](Index s) { return -idling(s, piece.setting).decay * duration; });
      });
      for (Index c = 0; c < length(node.children); ++c) {
        const Node& child = self.nodes_[node.children[c].node];
        const Index stride = node.children[c].stride;
        self.read(self.children_[c], k, [&](const Piece& piece, double duration, bool ends) {
          const double* leaving = &child.leaving(piece.state, piece.setting);
          add([&](Index s) { return -leaving[s * stride] * duration; });
          if (!ends || piece.edge < 0) return;
          const double* log_rates = &child.log_rates(piece.edge, piece.setting);
          add([&](Index s) { return log_rates[s * stride]; });
        });
      }
      evidence(k, range, logs);
    }
  };

  Path& path(Index node, Index sequence) { return paths_[node * n_sequences() + sequence]; }

  // Visits the parts of pieces that lie in cell k.
  template <class Visit>
  void read(Story& story, Index k, const Visit& visit) const {
    if (k == 0) story.next = 0;
    for (double from = grid_[k]; story.next < length(story.pieces); ++story.next) {
      const Piece& piece = story.pieces[story.next];
      const bool ends = piece.end <= grid_[k + 1];
      visit(piece, std::min(piece.end, grid_[k + 1]) - from, ends);
      if (!ends) return;
      from = piece.end;
    }
  }

  // Cuts node n's path wherever a parent jumps. The parent `absent` is taken to be in state 0.
  void cut(Index n, Index sequence, Index absent, std::vector<Piece>& pieces) {
    changes_.clear();
    Index setting = 0;
    for (const Link& parent : nodes_[n].parents) {
      if (parent.node == absent) continue;
      const Path& other = path(parent.node, sequence);
      setting += parent.stride * other.states[0];
      for (Index i = 1; i < other.size(); ++i) {
        changes_.emplace_back(other.times[i],
                              parent.stride * (other.states[i] - other.states[i - 1]));
      }
    }
    std::stable_sort(changes_.begin(), changes_.end(),
                     [](const auto& x, const auto& y) { return x.first < y.first; });
    const Path& own = path(n, sequence);
    pieces.clear();
    auto change = changes_.begin();
    for (Index i = 0; i < own.size(); ++i) {
      for (; change != changes_.end() && change->first < own.times[i + 1]; ++change) {
        pieces.push_back({change->first, own.states[i], setting, -1});
        setting += change->second;
      }
      const Index edge =
          i + 1 < own.size() ? nodes_[n].graph.edge(own.states[i], own.states[i + 1]) : -1;
      pieces.push_back({own.times[i + 1], own.states[i], setting, edge});
    }
  }

  void draw_node(Index n, Index sequence) {
    const Node& node = nodes_[n];
    cut(n, sequence, -1, own_.pieces);
    if (children_.size() < node.children.size()) children_.resize(node.children.size());
    for (Index c = 0; c < length(node.children); ++c) {
      cut(node.children[c].node, sequence, n, children_[c].pieces);
    }
    grid_.assign(1, 0.0);
    settings_.assign(1, 0);
    double from = 0;
    for (const Piece& piece : own_.pieces) {
      const Idling idling = candidate_rates_[n].idling(node.leaving(piece.state, piece.setting),
                                                       node.fastest[piece.setting]);
      scatter(from, piece.end, idling.thinned_rate, random_, grid_);
      if (piece.edge >= 0) grid_.push_back(piece.end);
      settings_.resize(grid_.size(), piece.setting);
      from = piece.end;
    }
    grid_.push_back(spans_[sequence]);

    const auto evidence = sightings_[n].evidence(sequence, grid_);
    Steps<decltype(evidence)> steps{*this, node, candidate_rates_[n], evidence};
    expect_labels(try_labels(steps));
    path(n, sequence).assign(grid_, labels_);
  }

  void draw_path(Index sequence) override {
    for (Index n = 0; n < length(nodes_); ++n) draw_node(n, sequence);
  }

  // Each node starts alone, with its rates averaged over the settings.
  void find_paths(const Poll& poll) override {
    for (Index n = 0; n < length(nodes_); ++n) {
      const Node& node = nodes_[n];
      const Reals rates = node.mean_rates();
      for (Index g = 0; g < n_sequences(); ++g) {
        refine(sightings_[n].stamps, n, g, {2, n_states(n)}, [&] {
          poll();
          const auto idling = idling_on(grid_, Reals(n_states(n)));
          const auto evidence = sightings_[n].evidence(g, grid_);
          MarkovSteps<decltype(evidence)> steps{node.graph,       rates.data(), idling,
                                                node.log_initial, grid_,        evidence};
          return try_labels(steps);
        });
        path(n, g).assign(grid_, labels_);
      }
    }
    reconcile(poll);
  }

  // Such paths may jump when their parents forbid it. Sample from a network in which that is merely
  // unlikely, and ever more so for a node that keeps offending, which makes its parents give way.
  void reconcile(const Poll& poll) {
    const std::vector<Node> strict = nodes_;
    Indices offences(nodes_.size());
    const auto relax = [&](Index n) {
      nodes_[n] = strict[n];
      nodes_[n].relax(std::pow(0.1, 1 + offences[n] % 40));
    };
    for (Index n = 0; n < length(nodes_); ++n) relax(n);
    for (Index g = 0; g < n_sequences(); ++g) {
      Index offender = find_clash(strict, g).track;
      for (int sweep = 1; offender >= 0; ++sweep) {
        if (sweep == kMostSearchSweeps) throw find_clash(strict, g);
        if (sweep % 16 == 0) {
          ++offences[offender];
          relax(offender);
        }
        poll();
        draw_path(g);
        offender = find_clash(strict, g).track;
      }
    }
    nodes_ = strict;
  }

  // A node that makes a forbidden jump, and its next sighting. The node is -1 if none does.
  Impossible find_clash(const std::vector<Node>& strict, Index sequence) {
    for (Index n = 0; n < length(nodes_); ++n) {
      cut(n, sequence, -1, own_.pieces);
      for (const Piece& piece : own_.pieces) {
        if (piece.edge < 0 || strict[n].rates(piece.setting, piece.edge) > 0) continue;
        const Stamps& stamps = sightings_[n].stamps;
        const Index first = stamps.offsets[sequence], end = stamps.offsets[sequence + 1];
        return {n, first == end ? -1 : std::min(stamps.seek(first, end, piece.end), end - 1)};
      }
    }
    return {-1, -1};
  }

  void adapt() override {
    for (Index n = 0; n < length(nodes_); ++n) candidate_rates_[n].adapt(n_jumps(n));
  }

  void count() override { count_by_node(nodes_, paths_, tally_); }

  void draw_parameters() override {}
  void set_parameters(const Reals& /*values*/) override {}

  static constexpr int kMostSearchSweeps = 10000;

  std::vector<Node> nodes_;
  std::vector<Sightings> sightings_;
  std::vector<CandidateRate> candidate_rates_;

  Story own_;
  std::vector<Story> children_;
  Indices settings_;  // at each candidate
  std::vector<std::pair<double, Index>> changes_;
};

}  // namespace modulant::sampling
