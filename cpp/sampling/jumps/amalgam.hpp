// The posterior of a small network as one chain on its joint states, of which the first node's
// changes slowest. One backward pass serves every draw, and the draws are independent.
#pragma once

#include <memory>
#include <utility>

#include "sampling/jumps/bridges.hpp"
#include "sampling/jumps/network.hpp"
#include "sampling/jumps/sightings.hpp"

namespace modulant::sampling {

class Amalgam {
 public:
  // `rows` has the time of every sighting, and any others at which marginals are wanted.
  Amalgam(Reals spans, Network network, const Matrix& rates, std::vector<Sightings>& sightings,
          const Stamps& rows, const Poll& poll)
      : spans_(std::move(spans)),
        network_(std::move(network)),
        bridges_(rates, longest_gap(rows), poll),
        strides_(network_.nodes.size(), 1),
        stories_(spans_.size()) {
    for (Index n = n_nodes() - 1; n > 0; --n) strides_[n - 1] = strides_[n] * n_states(n);
    for (Index g = 0; g < length(spans_) && is_possible_; ++g) {
      is_possible_ = look_back(g, sightings, rows, poll);
    }
  }

  // False if the sightings have no probability, or less than a double can hold.
  bool is_possible() const { return is_possible_; }
  const Reals& spans() const { return spans_; }
  const Network& network() const { return network_; }
  Index n_nodes() const { return length(network_.nodes); }
  Index n_states(Index node) const { return network_.nodes[node].graph.n_states(); }
  Index state_of(Index node, Index joint) const { return joint / strides_[node] % n_states(node); }

  // A path of the joint state, without its end.
  void draw(Index sequence, Random& random, Bridges::Workspace& work, Path& path) const {
    const Story& story = stories_[sequence];
    path.clear();
    path.enter(0, static_cast<Index>(random.categorical(story.first.data(), story.first.size())));
    for (const Step& step : story.steps) {
      bridges_.draw(step.piece, step.after, step.before[path.states.back()], random, work, path);
    }
  }

  // A row for each of `rows`, with the nodes' laws side by side.
  Matrix marginals(const Poll& poll) const {
    Index n_rows = 0, width = 0;
    for (const Story& story : stories_) n_rows += length(story.n_steps);
    for (Index n = 0; n < n_nodes(); ++n) width += n_states(n);
    Matrix table = Matrix::Zero(n_rows, width);
    Index row = 0;
    for (const Story& story : stories_) {
      Vector law = story.first;
      auto step = story.steps.begin();
      for (const Index n_steps : story.n_steps) {
        poll();
        for (; step != story.steps.begin() + n_steps; ++step) {
          law = (step->before.array() > 0).select(law.cwiseQuotient(step->before), 0);
          law = bridges_.carry(step->piece, law, true).cwiseProduct(step->after);
        }
        law /= law.sum();
        for (Index n = 0, first = 0; n < n_nodes(); first += n_states(n++)) {
          for (Index s = 0; s < law.size(); ++s) table(row, first + state_of(n, s)) += law[s];
        }
        ++row;
      }
    }
    return table;
  }

 private:
  // The likelihood of all that is seen from a piece's end on, given the state at either end.
  struct Step {
    Bridges::Piece piece;
    Vector before, after;
  };

  struct Story {
    Vector first;  // the posterior at time 0
    std::vector<Step> steps;
    Indices n_steps;  // before each row
  };

  static constexpr double kNegligible = 1e-290;  // and still safe to divide by

  Reals grid(const Stamps& rows, Index sequence) const {
    Reals times{0};
    times.insert(times.end(), rows.times.begin() + rows.offsets[sequence],
                 rows.times.begin() + rows.offsets[sequence + 1]);
    times.push_back(spans_[sequence]);
    return times;
  }

  double longest_gap(const Stamps& rows) const {
    double longest = 0;
    for (Index g = 0; g < length(spans_); ++g) {
      const Reals times = grid(rows, g);
      for (Index k = 1; k < length(times); ++k)
        longest = std::max(longest, times[k] - times[k - 1]);
    }
    return longest;
  }

  bool look_back(Index sequence, std::vector<Sightings>& sightings, const Stamps& rows,
                 const Poll& poll) {
    Story& story = stories_[sequence];
    const Reals times = grid(rows, sequence);
    for (Sightings& seen : sightings) seen.locate(sequence, times);
    std::vector<Bridges::Piece> pieces;
    Indices firsts;
    for (Index k = 0; k + 1 < length(times); ++k) {
      firsts.push_back(length(pieces));
      bridges_.cut(times[k], times[k + 1] - times[k], pieces);
    }
    story.n_steps.assign(firsts.begin() + 1, firsts.end());
    n_cells_ += 2.0 * static_cast<double>(length(pieces) * bridges_.n_states());
    require_room(n_cells_);
    story.steps.resize(pieces.size());
    Vector weights = Vector::Ones(bridges_.n_states());
    for (Index k = length(firsts) - 1, i = length(pieces) - 1; k >= 0; --k) {
      poll();
      for (; i >= firsts[k]; --i) {
        Vector before = bridges_.carry(pieces[i], weights, false);
        before = (before.array() > kNegligible).select(before, 0);
        story.steps[i] = {pieces[i], before, std::move(weights)};
        weights = std::move(before);
      }
      if (!weigh(k, sightings, weights)) return false;
    }
    story.first = weights / weights.sum();
    return true;
  }

  // Takes in what is seen at the start of cell k, and makes the largest weight 1.
  bool weigh(Index k, std::vector<Sightings>& sightings, Vector& weights) const {
    Reals logs(weights.begin(), weights.end()), own;
    logs = logarithms(std::move(logs));
    for (Index n = 0; n < n_nodes(); ++n) {
      own = k == 0 ? network_.nodes[n].log_initial : Reals(n_states(n));
      sightings[n].weigh(k, {0, n_states(n)}, own.data());
      for (Index s = 0; s < length(logs); ++s) logs[s] += own[state_of(n, s)];
    }
    const double top = *std::max_element(logs.begin(), logs.end());
    for (Index s = 0; s < length(logs); ++s) weights[s] = std::exp(logs[s] - top);
    return top > -kInfinity;
  }

  Reals spans_;
  Network network_;
  Bridges bridges_;
  Indices strides_;
  std::vector<Story> stories_;
  double n_cells_ = 0;
  bool is_possible_ = true;
};

// Has a track for each node, as `CtbnSampler` does. Chains share the amalgam.
class AmalgamSampler : public Sampler {
 public:
  AmalgamSampler(std::shared_ptr<const Amalgam> amalgam, std::uint64_t seed)
      : Sampler(amalgam->spans(), amalgam->n_nodes(), seed), amalgam_(std::move(amalgam)) {}

  Reals parameters() const override { return {}; }
  Index n_states(Index track) const override { return amalgam_->n_states(track); }

 private:
  void draw_path(Index sequence) override {
    amalgam_->draw(sequence, random_, work_, joint_);
    joint_.times.push_back(spans_[sequence]);
    labels_.resize(joint_.states.size());
    for (Index n = 0; n < amalgam_->n_nodes(); ++n) {
      for (Index i = 0; i < joint_.size(); ++i)
        labels_[i] = amalgam_->state_of(n, joint_.states[i]);
      paths_[n * n_sequences() + sequence].assign(joint_.times, labels_);
    }
  }

  void count() override { count_by_node(amalgam_->network().nodes, paths_, tally_); }

  void find_paths(const Poll& /*poll*/) override {}
  void adapt() override {}
  void draw_parameters() override {}
  void set_parameters(const Reals& /*values*/) override {}

  std::shared_ptr<const Amalgam> amalgam_;
  Bridges::Workspace work_;
  Path joint_;
};

}  // namespace modulant::sampling
