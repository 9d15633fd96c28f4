// One Markov chain over the paths of several sequences and the parameters that they share.
#pragma once

#include <functional>
#include <stdexcept>
#include <utility>

#include "sampling/jumps/thinning.hpp"

namespace modulant::sampling {

// Called now and then during long work; it throws to stop it.
using Poll = std::function<void()>;

// No path agrees with a track's observations up to the one at `position`.
struct Impossible : std::exception {
  Index track, position;

  Impossible(Index track, Index position) : track(track), position(position) {}
};

// Sums over all sequences. Jumps are numbered as the model's graph numbers them.
struct Tally {
  Reals time_in_state, jump_counts;

  void reset(Index n_states, Index n_edges) {
    time_in_state.assign(n_states, 0);
    jump_counts.assign(n_edges, 0);
  }
};

// Independent gamma laws on some rates. With no shapes, the rates are fixed.
struct GammaPrior {
  Reals shapes, rates;

  bool is_fixed() const { return shapes.empty(); }

  // Never zero, which would forbid for good what is only unlikely.
  double draw(Index i, double count, double exposure, Random& random) const {
    return std::max(random.gamma(shapes[i] + count), 1e-60) / (rates[i] + exposure);
  }
};

class Sampler {
 public:
  // A track is one process to follow: a network has one for each node.
  Sampler(Reals spans, Index n_tracks, std::uint64_t seed)
      : spans_(std::move(spans)), paths_(spans_.size() * n_tracks), random_(seed) {}
  virtual ~Sampler() = default;

  // Finds first paths that agree with the data, or throws Impossible.
  void start(const Poll& poll) {
    find_paths(poll);
    for (int i = 0; i < kSettlingSweeps; ++i) {
      adapt();
      draw_paths(poll);
    }
    is_started_ = true;
  }

  // Starts from known paths instead. Nothing is tuned to them, so the next sweep is exact.
  void start(std::vector<Path> paths) {
    paths_ = std::move(paths);
    is_started_ = true;
  }

  // While `adapting`, the chain tunes itself and its draws are not from the posterior.
  void sweep(bool adapting, const Poll& poll) {
    if (adapting) adapt();
    if (!is_held_) move_together(adapting, poll);
    if (std::exchange(is_behind_, false)) catch_up();
    draw_paths(poll);
    count();
    if (!is_held_) draw_parameters();
  }

  // From now on only paths are drawn, given these parameters.
  void hold(const Reals& values) {
    is_held_ = true;
    is_behind_ = is_behind_ || values != parameters();
    set_parameters(values);
  }

  virtual Reals parameters() const = 0;
  virtual Index n_states(Index track) const = 0;

  bool is_started() const { return is_started_; }
  const Reals& spans() const { return spans_; }
  const std::vector<Path>& paths() const { return paths_; }  // track by track
  const Tally& tally() const { return tally_; }

 protected:
  virtual void find_paths(const Poll& poll) = 0;
  virtual void adapt() = 0;
  virtual void draw_path(Index sequence) = 0;
  virtual void count() = 0;
  virtual void draw_parameters() = 0;
  virtual void set_parameters(const Reals& values) = 0;
  // Before a sweep, a sampler may move the parameters and the paths at once; or, if parameters were
  // changed by `hold`, help the paths to follow.
  virtual void move_together(bool /*adapting*/, const Poll& /*poll*/) {}
  virtual void catch_up() {}

  Index n_sequences() const { return length(spans_); }

  // A Metropolis-Hastings decision. NaN is refused.
  bool accepts(double log_ratio) { return log_ratio >= 0 || log_ratio > -random_.exponential(); }

  double n_jumps(Index track = 0) const {
    Index total = 0;
    for (Index g = 0; g < n_sequences(); ++g) total += paths_[track * n_sequences() + g].size() - 1;
    return static_cast<double>(total);
  }

  // Labels the cells of `grid_`. Returns the first cell that cannot be reached, or -1.
  template <class Steps>
  Index try_labels(Steps& steps) {
    const Index n_cells = length(grid_) - 1;
    const Index reached = trellis_.sample(steps, n_cells, random_, labels_);
    return reached < n_cells ? reached : -1;
  }

  // For a grid that holds the current path, which is always one way to label it.
  static void expect_labels(Index failed_cell) {
    if (failed_cell >= 0) throw std::range_error("the current path has no probability");
  }

  // Lays ever finer grids until `attempt`, which answers as try_labels does, succeeds. No path
  // needs more than `per_gap.high` jumps between two stamps.
  template <class Attempt>
  void refine(const Stamps& stamps, Index track, Index sequence, Range per_gap,
              const Attempt& attempt) {
    for (Index points = per_gap.low;; points *= 2) {
      lay_grid(stamps, sequence, spans_[sequence], points, random_, grid_);
      const Index cell = attempt();
      if (cell < 0) return;
      if (points < per_gap.high) continue;
      Indices ranks;
      stamps.locate(sequence, grid_, ranks);
      throw Impossible{track, ranks[cell + 1] - 1};
    }
  }

  Reals spans_;
  std::vector<Path> paths_;
  Random random_;
  Tally tally_;
  Reals grid_;
  Indices labels_;

 private:
  // A first path has the wrong number of jumps, and would drag the parameters with it.
  static constexpr int kSettlingSweeps = 20;

  void draw_paths(const Poll& poll) {
    for (Index g = 0; g < n_sequences(); ++g) {
      if (g % 64 == 0) poll();
      draw_path(g);
    }
  }

  Trellis trellis_;
  bool is_started_ = false, is_held_ = false, is_behind_ = false;
};

}  // namespace modulant::sampling
