// A move on the rates with the path summed out, after which the path is drawn afresh.
//
// Given a path the rates are known far better than the data know them, so drawing each in turn
// crawls. This move costs in proportion to the observations and a sweep only to the jumps, so it
// is made once in so many sweeps: the more often, the more the path was seen to hold the rates
// back in warm-up. Costs are counted, not timed, so that a seed fixes the draws.
//
// The rates are those of the events by state, if there are any, and then the jumps' by edge.
#pragma once

#include <numeric>
#include <utility>

#include "sampling/jumps/hamiltonian.hpp"
#include "sampling/jumps/marginal.hpp"
#include "sampling/jumps/markov.hpp"

namespace modulant::sampling {

class CollapsedSampler : public MarkovSampler {
 public:
  // `n_observations` need only be about right. `has_nameless_states` says that nothing but its
  // event rate tells which part a state plays.
  CollapsedSampler(Reals spans, MarkovModel model, GammaPrior event_prior, Index n_observations,
                   bool has_nameless_states, std::uint64_t seed)
      : MarkovSampler(std::move(spans), std::move(model), seed),
        event_prior_(std::move(event_prior)),
        marginal_(new_marginal(n_states())),
        n_free_(marginal_ ? length(event_prior_.shapes) + length(jump_prior().shapes) : 0),
        shapes_(of_free(event_prior_.shapes, jump_prior().shapes)),
        exposures_(of_free(event_prior_.rates, jump_prior().rates)),
        n_observations_(static_cast<double>(n_observations + n_sequences())),
        unit_(candidate_rate().total_time()),
        sorts_(has_nameless_states && n_free_ == n_states() * n_states()),
        hamiltonian_(n_free_) {}

  // The move itself, which a sweep makes when it is due.
  void move(bool adapting, const Poll& poll) {
    if (n_free_ == 0) return;
    look();
    const Target target{*this, arrangement(free_rates()), poll};
    Point x = coordinates(target.order);
    if (!hamiltonian_.move(x, target, adapting, random_)) return refresh_paths();
    if (!draw_filtered_paths()) return;  // the last filter was at the new rates
    const auto [events, jumps] = all_rates(target.rates(x));
    set_event_rates(events);
    set_jump_rates(jumps.data());
  }

  // What the move sees: the log posterior density, but for a constant, of the logarithms of the
  // free rates, and its rough gradient.
  std::pair<double, Vector> log_posterior() {
    if (n_free_ == 0) return {0, {}};
    look();
    return {log_density(free_rates()), gradient(free_rates())};
  }

 protected:
  const GammaPrior& event_prior() const { return event_prior_; }

  virtual void observe(Observations& seen) = 0;
  virtual Reals event_rates() const { return Reals(n_states()); }
  virtual void set_event_rates(const Reals& /*rates*/) {}
  virtual Reals event_counts() const { return {}; }

 private:
  using Point = Hamiltonian::Point;

  static constexpr double kLeastPeriod = 3;
  static constexpr double kSmallCost = 4.2e5;  // for each sweep: a few seconds in a whole fit

  // The posterior of x = ∛(rate · unit), in which a gamma law is nearly normal (Wilson and
  // Hilferty 1931). `order` has the free rate behind each coordinate.
  struct Target {
    CollapsedSampler& sampler;
    Indices order;
    const Poll& poll;

    Vector rates(const Point& x) const {
      Vector all(x.size());
      for (Index i = 0; i < x.size(); ++i) all[order[i]] = x[i] * x[i] * x[i] / sampler.unit_;
      return all;
    }
    double log_density(const Point& x) const {
      return sampler.log_density(rates(x)) - x.log().sum();
    }
    Point gradient(const Point& x) const {
      poll();
      return (3 * in_order(sampler.gradient(rates(x)), order) - 1) / x;
    }
    // The way back must have the same scales, and so the same order.
    bool may_end(const Point& x) const { return sampler.arrangement(rates(x)) == order; }
  };

  void move_together(bool adapting, const Poll& poll) override {
    if (++n_waited_ < period_) return;
    n_waited_ = 0;
    move(adapting, poll);
  }

  // A path that was drawn under other parameters is forgotten at once, where that is cheap.
  void catch_up() override {
    if (!marginal_ || fresh_cost() > 8 * sweep_cost()) return;
    look();
    refresh_paths();
  }

  void look() {
    observe(seen_);
    seen_.finish();
  }

  void refresh_paths() {
    if (!std::isnan(marginal_->filter(seen_, chain(free_rates())))) draw_filtered_paths();
  }

  bool draw_filtered_paths() {
    fresh_.resize(paths_.size());
    for (Index g = 0; g < n_sequences(); ++g) {
      if (!marginal_->draw(seen_, g, random_, fresh_[g])) return false;
    }
    std::swap(paths_, fresh_);
    return true;
  }

  void adapt() override {
    MarkovSampler::adapt();
    if (n_free_ == 0) return;
    recent_cost_.add(Point::Constant(1, sweep_cost()));
    const double sweep = recent_cost_.value[0];
    double allowance = sweep / 4;  // for each sweep
    if (!tally_.jump_counts.empty()) {
      // Given the path a rate is gamma, and its cube root has about the variance x² / (9 shape).
      const Indices order = arrangement(free_rates());
      const Point x = coordinates(order);
      const Point shapes = in_order(shapes_ + of_free(event_counts(), tally_.jump_counts), order);
      hamiltonian_.learn(x, x.square() / (9 * shapes.max(1.0)));
      const double need = std::pow(hamiltonian_.excess() / 4, 2);
      allowance = std::min(std::clamp(need, 0.25, 10.0) * sweep, std::max(sweep, kSmallCost));
    }
    const double cost = (hamiltonian_.n_steps() + 4) * gradient_cost() + fresh_cost();
    period_ = std::max(cost / allowance, kLeastPeriod);
  }

  // In about nanoseconds.
  double gradient_cost() const {
    const auto d = static_cast<double>(n_states());
    return (n_observations_ + 400) * (d > kFewStates ? 3 : 1.3) * (d * d + 3);
  }
  double fresh_cost() const { return 6 * gradient_cost() + 1000 * candidate_rate().n_jumps(); }
  double sweep_cost() const {
    const auto d = static_cast<double>(n_states());
    return (candidate_rate().n_candidates(fastest_rate()) + 2 * n_sequences()) * (110 + 25 * d);
  }

  // Of the logarithms of the free rates.
  double log_density(const Vector& rates) {
    if (!is_in_range(rates)) return std::nan("");
    const Marginal::Chain model = chain(rates);
    double value = marginal_->filter(seen_, model) +
                   shapes_.dot((rates * unit_).array().log().matrix()) - exposures_.dot(rates);
    for (Index s = 0; s < n_states(); ++s) {
      if (tilt(s) != 0) value += tilt(s) * std::log(model.jumps.row(s).sum() * unit_);
    }
    return value;
  }

  Vector gradient(const Vector& rates) {
    Vector slopes = Vector::Constant(n_free_, std::nan(""));
    if (!is_in_range(rates)) return slopes;
    const Marginal::Chain model = chain(rates);
    Marginal::Expected expected;
    if (!marginal_->expect(seen_, model, expected)) return slopes;
    if (is_stationary()) {
      expected.by_jump += StationaryLaw(model.jumps).log_gradient(expected.starts);
    }
    for (Index s = 0; s < n_free_events(); ++s) {
      slopes[s] = expected.events[s] / rates[s] - expected.watched_time[s];
    }
    for (Index e = 0; e < n_free_ - n_free_events(); ++e) {
      const Index s = graph().source(e);
      slopes[n_free_events() + e] = expected.by_jump(s, graph().target(e)) - expected.time[s] +
                                    tilt(s) / model.jumps.row(s).sum();
    }
    return shapes_ + rates.cwiseProduct(slopes - exposures_);
  }

  bool is_in_range(const Vector& rates) const {
    return (rates.array() * unit_ > 1e-50 && rates.array() * unit_ < 1e50).all();
  }

  Marginal::Chain chain(const Vector& free) const {
    const auto [events, jumps] = all_rates(free);
    const Matrix matrix = spread(jumps);
    return {matrix, Vector::Map(events.data(), n_states()), initial_law(matrix)};
  }

  Index n_free_events() const { return marginal_ ? length(event_prior_.shapes) : 0; }

  // A value for each free rate, from those for the events and for the jumps.
  Vector of_free(const Reals& by_state, const Reals& by_edge) const {
    Vector values(n_free_);
    std::copy_n(by_edge.begin(), n_free_ - n_free_events(),
                std::copy_n(by_state.begin(), n_free_events(), values.begin()));
    return values;
  }

  Vector free_rates() const { return of_free(event_rates(), jump_rates()); }

  // Those of the events and those of the jumps, with these for the free ones.
  std::pair<Reals, Reals> all_rates(const Vector& free) const {
    std::pair<Reals, Reals> rates{event_rates(), jump_rates()};
    std::copy_n(free.begin(), n_free_events(), rates.first.begin());
    std::copy(free.begin() + n_free_events(), free.end(), rates.second.begin());
    return rates;
  }

  static Point in_order(const Vector& values, const Indices& order) {
    return Point::NullaryExpr(values.size(), [&](Index i) { return values[order[i]]; });
  }

  Point coordinates(const Indices& order) const {
    return in_order(free_rates() * unit_, order).unaryExpr([](double x) { return std::cbrt(x); });
  }

  // The free rate behind each coordinate. States that can swap parts are taken by rising event
  // rate, so that the scales follow the parts and not their labels.
  Indices arrangement(const Vector& rates) const {
    Indices order(n_free_);
    std::iota(order.begin(), order.end(), 0);
    if (!sorts_) return order;
    const Index d = n_states();
    std::sort(order.begin(), order.begin() + d,
              [&](Index i, Index j) { return rates[i] < rates[j]; });
    for (Index e = 0; e < graph().n_edges(); ++e) {
      order[d + e] = d + graph().edge(order[graph().source(e)], order[graph().target(e)]);
    }
    return order;
  }

  GammaPrior event_prior_;
  std::unique_ptr<Marginal> marginal_;
  Index n_free_;
  Vector shapes_, exposures_;  // the priors' shapes and rates
  double n_observations_, unit_;
  bool sorts_;
  Hamiltonian hamiltonian_;
  RecentMean recent_cost_;            // of a sweep
  double period_ = 1, n_waited_ = 0;  // in sweeps
  Observations seen_;
  std::vector<Path> fresh_;
};

}  // namespace modulant::sampling
