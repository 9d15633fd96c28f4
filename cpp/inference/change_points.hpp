// The step function of greatest Poisson likelihood, by dynamic programming with functional pruning
// (Rigaill, 2015).
//
// Node i is a place where a step may end, with exposure u[i] and n[i] events before it. The cost,
// or negative log-likelihood, of the best steps up to node i is
//
//   F'[i] = min over j and λ of  F[j] + λ (u[i] - u[j]) - (n[i] - n[j]) log λ.
//
// Two choices of j differ by a function of λ that does not depend on i. So a j that is the best for
// no λ never will be, and about log(nodes) of them remain.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <utility>
#include <vector>

namespace modulant {

struct Nodes {
  std::int64_t size;
  const double* exposure;
  const double* events;
  const std::int64_t* reach;  // a step that ends at node i starts at a node before reach[i]
};

// For each rate of the last step, the best node for it to start at.
class StepEnvelope {
 public:
  struct Choice {
    std::int64_t node = 0;
    double cost = std::numeric_limits<double>::infinity();
  };

  explicit StepEnvelope(const Nodes& nodes) : u_(nodes.exposure), n_(nodes.events) {
    const double total = u_[nodes.size - 1];
    double shortest = total;
    for (std::int64_t i = 1; i < nodes.size; ++i) {
      if (u_[i] > u_[i - 1]) shortest = std::min(shortest, u_[i] - u_[i - 1]);
    }
    slowest_ = Rate::of(0.5 / total);
    fastest_ = Rate::of(2 * n_[nodes.size - 1] / std::max(shortest, 1e-100 * total));
  }

  // Let a step start at a node that is later than all others so far.
  void add(Choice start) {
    if (!std::isfinite(start.cost)) return;
    next_.clear();
    const auto give = [&](Rate high) {
      if (next_.empty() || next_.back().start.node != start.node) next_.push_back({start, high});
      next_.back().high = high;
    };
    Rate low = slowest_;
    for (const Piece& piece : pieces_) {
      const Lead lead{start.cost - piece.start.cost, u_[start.node] - u_[piece.start.node],
                      n_[start.node] - n_[piece.start.node]};
      const auto [from, to] = lead.positive_part(low, piece.high);
      if (from.log < to.log) {
        if (low.log < from.log) give(from);
        next_.push_back({piece.start, to});
        if (to.log < piece.high.log) give(piece.high);
      } else {
        give(piece.high);
      }
      low = piece.high;
    }
    if (pieces_.empty()) give(fastest_);
    pieces_.swap(next_);
  }

  // The best start for a step that ends at node i, and the cost of all up to there.
  [[nodiscard]] Choice best(std::int64_t i) const {
    Choice best;
    Rate low = slowest_;
    for (const Piece& piece : pieces_) {
      const double u = u_[i] - u_[piece.start.node], n = n_[i] - n_[piece.start.node];
      const Rate rate = Rate::clamped(n, u, low, piece.high);
      const double cost = piece.start.cost + rate.value * u - n * rate.log;
      if (cost < best.cost) best = {piece.start.node, cost};
      low = piece.high;
    }
    return best;
  }

 private:
  struct Rate {
    double value, log;

    static Rate of(double value) { return {value, std::log(value)}; }

    // n / u, or the nearer of the bounds.
    static Rate clamped(double n, double u, Rate low, Rate high) {
      if (n <= low.value * u) return low;
      return n >= high.value * u ? high : of(n / u);
    }
  };

  // By how much an earlier start beats a later one: concave in log λ.
  struct Lead {
    double cost, u, n;

    [[nodiscard]] double at(Rate rate) const { return cost - rate.value * u + n * rate.log; }

    [[nodiscard]] std::pair<Rate, Rate> positive_part(Rate low, Rate high) const {
      if (at(low) >= 0 && at(high) >= 0) return {low, high};
      const Rate peak = Rate::clamped(n, u, low, high);
      if (!(at(peak) > 0)) return {low, low};
      return {root(low, peak), root(high, peak)};
    }

    // Newton's method, which from outside a concave function's roots never overshoots.
    [[nodiscard]] Rate root(Rate rate, Rate peak) const {
      const auto [least, most] = std::minmax({rate.log, peak.log});
      for (int pass = 0; pass < 300 && at(rate) < 0; ++pass) {
        const double log = std::clamp(rate.log - at(rate) / (n - rate.value * u), least, most);
        if (std::abs(log - rate.log) < 1e-12) break;
        rate = {std::exp(log), log};
      }
      return rate;
    }
  };

  struct Piece {
    Choice start;
    Rate high;  // it begins where the piece before it ends
  };

  const double* u_;
  const double* n_;
  Rate slowest_{}, fastest_{};
  std::vector<Piece> pieces_, next_;
};

// One more step after those that cost `before`, which may be the same array as `after`.
template <class Poll>
std::vector<std::int64_t> add_step(const Nodes& nodes, const double* before, double penalty,
                                   double* after, Poll& poll) {
  std::vector<std::int64_t> starts(nodes.size, 0);
  StepEnvelope envelope(nodes);
  for (std::int64_t i = 1, j = 0; i < nodes.size; ++i) {
    for (; j < std::min(nodes.reach[i], i); ++j) envelope.add({j, before[j]});
    const StepEnvelope::Choice best = envelope.best(i);
    starts[i] = best.node;
    after[i] = best.cost + penalty;
    if (i % 1024 == 0) poll();
  }
  return starts;
}

// The nodes that bound the best `n_steps` steps, from the first node to the last. With no
// `n_steps`, there may be any number, and each costs `penalty`.
template <class Poll>
std::vector<std::int64_t> optimal_steps(const Nodes& nodes, std::int64_t n_steps, double penalty,
                                        Poll poll) {
  constexpr double kNever = std::numeric_limits<double>::infinity();
  std::vector<double> cost(nodes.size, kNever);
  cost[0] = 0;
  std::vector<std::vector<std::int64_t>> starts;
  if (n_steps == 0) starts.push_back(add_step(nodes, cost.data(), penalty, cost.data(), poll));
  for (std::int64_t k = 0; k < n_steps; ++k) {
    std::vector<double> next(nodes.size, kNever);
    starts.push_back(add_step(nodes, cost.data(), 0, next.data(), poll));
    cost.swap(next);
  }
  std::vector<std::int64_t> bounds{nodes.size - 1};
  while (bounds.back() > 0) {
    bounds.push_back(starts.back()[bounds.back()]);
    if (starts.size() > 1) starts.pop_back();
  }
  std::reverse(bounds.begin(), bounds.end());
  return bounds;
}

}  // namespace modulant
