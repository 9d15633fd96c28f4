// The density of marks that share a tick, in no known order, given the states at its two ends.
//
// Given how the tick's time was shared among the states, its marks are independent draws from one
// blend of their laws. The density is therefore Σ chance(route) ∏ blend(y), over the routes that
// the chain may have taken between those ends. Python says what the routes are.
#pragma once

#include "linalg/lanes.hpp"

namespace modulant {

// A cell is a kind of tick, as in the table of ticks.
struct Routes {
  Index d = 0, n_blends = 0, count = 0;
  const double* times = nullptr;         // blends × states: the shares of the tick
  const std::int64_t* blends = nullptr;  // of each route
  const std::int64_t* ends = nullptr;    // of each route: d · its first state + its last
  const double* rates = nullptr;         // cells × states
  const double* chances = nullptr;       // cells × routes, given their ends
};

class TickMarks {
 public:
  explicit TickMarks(const Routes& routes)
      : routes_(routes),
        d_(routes.d),
        shares_(routes.n_blends * d_),
        products_(routes.n_blends),
        scaled_(routes.n_blends),
        sums_(d_ * d_) {}

  void begin_tick() {
    std::fill(products_.begin(), products_.end(), Wide(1.0));
    log_scale_ = 0;
    densities_.clear();
    blended_.clear();
  }

  // Takes in one event, from its marks' log density in each state.
  void add(const double* logs, Index cell) {
    select(cell);
    const double top = std::max(*std::max_element(logs, logs + d_), -1e300);
    const Index first = densities_.size();
    for (Index k = 0; k < d_; ++k) densities_.push_back(std::exp(logs[k] - top));
    log_scale_ += top;
    for (Index m = 0; m < routes_.n_blends; ++m) {
      double total = 0;
      for (Index k = 0; k < d_; ++k) total += shares_[m * d_ + k] * densities_[first + k];
      blended_.push_back(total);
      products_[m] *= total;
    }
  }

  // The log density of the marks so far, by start and end state.
  void write_logs(double* out) {
    const double log_top = sum_routes();
    for (Index e = 0; e < d_ * d_; ++e) out[e] = log_scale_ + log_top + std::log(sums_[e]);
  }

  // From the probability of each pair of ends: adds that of each route to `route_uses`, and writes
  // that of each state for each of the tick's events to `weights`.
  void backward(const double* uses, double* route_uses, double* weights) {
    sum_routes();
    for (Index e = 0; e < d_ * d_; ++e) sums_[e] = sums_[e] > 1e-300 ? uses[e] / sums_[e] : 0;
    blend_uses_.assign(routes_.n_blends, 0);
    for (Index r = 0; r < routes_.count; ++r) {
      const double use = sums_[routes_.ends[r]] * chances()[r] * scaled_[routes_.blends[r]];
      route_uses[r] += use;
      blend_uses_[routes_.blends[r]] += use;
    }
    const Index n = static_cast<Index>(densities_.size()) / d_;
    std::fill_n(weights, n * d_, 0.0);
    for (Index event = 0; event < n; ++event, weights += d_) {
      for (Index m = 0; m < routes_.n_blends; ++m) {
        const double factor =
            blend_uses_[m] / std::max(blended_[event * routes_.n_blends + m], 1e-300);
        for (Index k = 0; k < d_; ++k) weights[k] += factor * shares_[m * d_ + k];
      }
      for (Index k = 0; k < d_; ++k) weights[k] *= densities_[event * d_ + k];
    }
  }

 private:
  const double* chances() const { return routes_.chances + cell_ * routes_.count; }

  // A state's share of the events is in proportion to its rate times its share of the time.
  void select(Index cell) {
    const double* const rates = routes_.rates + cell * d_;
    const bool is_known = cell_ >= 0 && std::equal(rates, rates + d_, routes_.rates + cell_ * d_);
    cell_ = cell;
    for (Index m = 0; !is_known && m < routes_.n_blends; ++m) {
      double* const shares = &shares_[m * d_];
      double total = 0;
      for (Index k = 0; k < d_; ++k) total += shares[k] = rates[k] * routes_.times[m * d_ + k];
      for (Index k = 0; total > 0 && k < d_; ++k) shares[k] /= total;
    }
  }

  // Fills `sums_`, over the largest product, whose logarithm is returned.
  double sum_routes() {
    const Wide top = *std::max_element(products_.begin(), products_.end()), inverse = 1.0 / top;
    for (Index m = 0; m < routes_.n_blends; ++m) scaled_[m] = plain(products_[m] * inverse);
    std::fill(sums_.begin(), sums_.end(), 0.0);
    for (Index r = 0; r < routes_.count; ++r)
      sums_[routes_.ends[r]] += chances()[r] * scaled_[routes_.blends[r]];
    return top.log();
  }

  const Routes& routes_;
  Index d_, cell_ = -1;
  double log_scale_ = 0;
  Array<double> shares_;  // blends × states, of the events
  WideVector products_;
  Array<double> scaled_, sums_;
  std::vector<double> densities_, blended_;  // of each event so far: by state, and by blend
  std::vector<double> blend_uses_;
};

}  // namespace modulant
