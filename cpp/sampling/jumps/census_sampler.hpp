// A population whose rates move with the path summed out. A path of n jumps would hold them to
// within 1 / √n, however little the data say.
//
// A sweep moves the hidden sizes of the census, then the rates given the census, and then draws the
// path afresh. Nothing else depends on that path, so a long one is drawn only now and then.
#pragma once

#include <numeric>
#include <utility>

#include "sampling/jumps/census.hpp"
#include "sampling/jumps/graph.hpp"

namespace modulant::sampling {

class CensusSampler : public BirthDeathSampler {
 public:
  CensusSampler(Reals spans, BirthDeathModel model, Sightings sightings, std::uint64_t seed)
      : BirthDeathSampler(std::move(spans), std::move(model), std::move(sightings), seed),
        census_(spans_, model_, sightings_),
        laws_(census_.laws(model_.rates)),
        log_rates_(logarithms(parameters())) {
    for (int i = 0; i < 3; ++i) {
      for (int j = 0; j < 3; ++j) {
        if (is_sampled(i) && is_sampled(j)) moves_.push_back({i, j, {0.5}});
      }
    }
    if (moves_.size() > 1) moves_.push_back({kAll, kAll, {0.5}});
  }

  // Makes the paths true at these times, or with none at all times. A sweep may leave them undrawn.
  void complete_paths(const Stamps* times = nullptr) {
    if (!has_paths_) draw_bridges(times);
  }

 private:
  // Multiplies one rate, or all. Another may make up for it, to keep the drift at the mean size.
  struct Move {
    int scaled, balancing;
    StepSize step;
  };

  static constexpr int kAll = -1;
  // What a sweep may spend, on average: jumps, cells of a grid, and transition probabilities.
  static constexpr double kJumps = 0x1p14, kCells = 0x1p13, kChances = 0x1p11;
  static constexpr Index kLongestWait = 64;  // between sweeps on a grid, or there are none

  bool is_sampled(int rate) const { return model_.prior.shapes[rate] > 0; }

  double expected_jumps() const {
    const auto& [immigration, birth, death] = model_.rates;
    return (immigration + (birth + death) * census_.mean_size()) *
           std::accumulate(spans_.begin(), spans_.end(), 0.0);
  }

  void find_paths(const Poll& poll) override {
    for (Index g = 0; g < n_sequences(); ++g) {
      poll();
      census_.find(g);
      bands_[g] = {kEndless, 0};
    }
    has_census_ = true;
  }

  // How often things are done is settled here, since later it must not depend on the draws.
  void adapt() override {
    will_adapt_ = true;
    n_sweeps_ = 0;
    const double size = census_.mean_size(), n_jumps = expected_jumps();
    const auto period = [](double cost) { return 1 + static_cast<Index>(std::min(cost, 1e9)); };
    path_period_ = moves_.empty() ? 1 : period(n_jumps / kJumps);
    const double n_cells = 4 * (n_jumps + n_sequences()) * 12 * std::sqrt(size + 4);
    grid_period_ = period(n_cells / (kCells + 16 * census_.n_knots()));
    if (census_.n_hidden() == 0 || grid_period_ > kLongestWait) grid_period_ = 0;
  }

  // A sweep on a grid, where that is cheap, redraws all sizes at once, which suits any noise.
  void draw_path(Index sequence) override {
    if (!has_census_) {  // the paths were given
      for (Index g = 0; g < n_sequences(); ++g) census_.read(g, paths_[g]);
      has_census_ = has_paths_ = true;
      grid_period_ = census_.n_hidden() > 0;
    }
    if (sequence == 0) {
      is_adapting_ = std::exchange(will_adapt_, false);
      is_on_grid_ = grid_period_ > 0 && draw_index(grid_period_, random_) == 0;
      if (is_on_grid_) complete_paths();
      if (is_on_grid_ && (is_adapting_ || bands_[0].size() < 0)) BirthDeathSampler::adapt();
      has_paths_ = false;
    }
    if (is_on_grid_) {
      BirthDeathSampler::draw_path(sequence);
      census_.read(sequence, paths_[sequence]);
    }
    const double n_rounds = kChances / 4 / static_cast<double>(census_.n_hidden() + 1);
    census_.shift(sequence, laws_, static_cast<int>(std::clamp(n_rounds, 1.0, 4.0)), is_adapting_,
                  random_);
  }

  // The path is counted once the rates have moved, and never if they are held.
  void count() override {}

  void draw_parameters() override {
    if (!moves_.empty()) move_rates();
    if (is_adapting_ || n_sweeps_++ % path_period_ > 0) return;
    if (path_period_ == 1) {
      draw_bridges(nullptr);
      BirthDeathSampler::count();
    } else {
      count_unkept();
    }
  }

  void set_parameters(const Reals& values) override {
    BirthDeathSampler::set_parameters(values);
    laws_ = census_.laws(model_.rates);
    has_paths_ = false;
  }

  void move_rates() {
    const double n_moves = kChances / static_cast<double>(census_.gather() + 1);
    const double size = census_.mean_size() + 0.5;
    const std::array<double, 3> drifts{1, size, -size};
    double current = census_.log_likelihood(laws_);
    for (Index n = 0; n < length(moves_) && n < std::max(n_moves, 4.0); ++n) {
      Move& move = moves_[next_move_++ % moves_.size()];
      // A prior with a small shape spreads the logarithm over about 1 / shape, so some steps do
      // too.
      const double shape = move.scaled == kAll ? 1 : model_.prior.shapes[move.scaled];
      const bool is_leap = shape < 0.5 && random_.uniform() < 0.5;
      const double step = (is_leap ? 1 / shape : move.step.size) * random_.normal();
      Reals logs = log_rates_;
      for (int i = 0; i < 3; ++i) {
        if (is_sampled(i) && (move.scaled == i || move.scaled == kAll)) logs[i] += step;
      }
      double log_ratio = 0;
      if (const int i = move.scaled, j = move.balancing; i != j) {
        const double loss = std::exp(log_rates_[i] - logs[j]) - std::exp(logs[i] - logs[j]);
        const double change = std::log1p(loss * drifts[i] / drifts[j]);
        logs[j] += change;
        log_ratio -= change;  // the Jacobian
      }
      const bool is_accepted = propose(logs, log_ratio, current);
      if (is_adapting_ && !is_leap) move.step.adapt(is_accepted, 1e-9, 20);
    }
  }

  // The logarithms are the chain's state, since a vague prior visits rates that would underflow.
  bool propose(const Reals& logs, double log_ratio, double& log_likelihood) {
    Reals values = parameters();
    for (int i = 0; i < 3; ++i) {
      if (!is_sampled(i)) continue;
      const double value = std::max(std::exp(logs[i]), 1e-100);
      log_ratio += model_.prior.shapes[i] * (logs[i] - log_rates_[i]) -
                   model_.prior.rates[i] * (value - values[i]);
      values[i] = value;
    }
    const BirthDeathRates rates{values[0], values[1], values[2]};
    if (!std::isfinite(log_ratio) || (model_.is_stationary && rates.birth >= rates.death)) {
      return false;
    }
    std::vector<Lineages> laws = census_.laws(rates);
    const double proposed = census_.log_likelihood(laws);
    if (!std::isfinite(proposed) || !accepts(log_ratio + proposed - log_likelihood)) return false;
    model_.rates = rates;
    log_rates_ = logs;
    laws_ = std::move(laws);
    log_likelihood = proposed;
    return true;
  }

  // Calls enter(time, size) along a fresh path through the census. With `times`, it leaps over any
  // gap that holds none of them.
  template <class Enter>
  void walk(Index sequence, const Stamps* times, const Enter& enter) {
    const Census::Sequence& own = census_[sequence];
    const Index last = length(own.sizes) - 1;
    const auto is_wanted = [&](Index k) {
      if (times == nullptr) return true;
      const Index end = times->offsets[sequence + 1];
      const Index i =
          times->seek(times->offsets[sequence], end, std::nextafter(own.grid[k], kInfinity));
      return i < end && (k == last || times->times[i] < own.grid[k + 1]);
    };
    const auto check = [&](Index size, double time) {
      require_room(model_.rates.leaving(size) * time);
    };
    enter(0.0, own.sizes[0]);
    for (Index k = 0; k < last; ++k) {
      const double start = std::nextafter(own.grid[k], kInfinity), end = own.grid[k + 1];
      if (!is_wanted(k)) {
        enter(end, own.sizes[k + 1]);
        continue;
      }
      check(std::min(own.sizes[k], own.sizes[k + 1]), end - start);
      laws_[own.gaps[k + 1]].bridge(
          own.sizes[k], own.sizes[k + 1], random_, splits_,
          [&](double left, Index size) { enter(std::max(end - left, start), size); });
    }
    if (!is_wanted(last)) return;
    Index size = own.sizes[last];
    for (double time = own.grid[last], end = spans_[sequence];;) {
      const double rate = model_.rates.leaving(size);
      time += random_.exponential() / rate;
      if (!(time < end)) return;
      check(size, end - time);
      size += random_.uniform() * rate < model_.rates.up(size) ? 1 : -1;
      enter(time, size);
    }
  }

  void draw_bridges(const Stamps* times) {
    for (Index g = 0; g < n_sequences(); ++g) {
      Path& path = paths_[g];
      path.clear();
      walk(g, times, [&](double time, Index size) {
        require_room(4 * static_cast<double>(path.size()));
        path.enter(time, size);
      });
      path.times.push_back(spans_[g]);
    }
    has_paths_ = times == nullptr;
  }

  // The tally of paths that may be too long to keep.
  void count_unkept() {
    require_room(expected_jumps() / 4);
    tally_.reset(0, 0);
    for (Index g = 0; g < n_sequences(); ++g) {
      double since = 0;
      Index held = -1;
      walk(g, nullptr, [&](double time, Index size) {
        if (size >= length(tally_.time_in_state)) {
          tally_.time_in_state.resize(size + 1);
          tally_.jump_counts.resize(2 * (size + 1));
        }
        if (held >= 0) {
          tally_.time_in_state[held] += time - since;
          ++tally_.jump_counts[2 * held + (size < held)];
        }
        since = time;
        held = size;
      });
      tally_.time_in_state[held] += spans_[g] - since;
    }
  }

  Census census_;
  std::vector<Lineages> laws_;
  Reals log_rates_, splits_;
  std::vector<Move> moves_;
  std::size_t next_move_ = 0;
  Index n_sweeps_ = 0, path_period_ = 1, grid_period_ = 0;
  bool has_census_ = false, has_paths_ = false, is_on_grid_ = false;
  bool will_adapt_ = false, is_adapting_ = false;
};

}  // namespace modulant::sampling
