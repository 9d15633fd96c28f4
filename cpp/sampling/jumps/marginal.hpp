// The likelihood of a few states with the path summed out,
//   δ ∏ₖ [exp((Q - Λ) τₖ) Λ P(yₖ)] 1,
// in which a step may lack any factor but exp(Q τ); a path drawn afresh from it; and a quick
// gradient, which need not be exact to steer a proposal.
#pragma once

#include <memory>

#include "sampling/jumps/observations.hpp"

namespace modulant::sampling {

class Marginal {
 public:
  struct Chain {
    Matrix jumps;  // with a zero diagonal
    Vector rates, initial;
  };

  // Posterior expectations, which are the gradient too.
  struct Expected {
    Vector starts, events, watched_time, time;
    Matrix by_jump;  // the number of each jump, over its rate
  };

  virtual ~Marginal() = default;

  // The log-likelihood but for a constant, or NaN where doubles cannot be trusted with it.
  virtual double filter(const Observations& seen, const Chain& chain) = 0;
  // After a `filter` that gave a number. False if rounding left no room for a jump.
  virtual bool draw(const Observations& seen, Index sequence, Random& random, Path& path) const = 0;
  // With every length rounded, so that a step is one product. False if the rates are too extreme.
  virtual bool expect(const Observations& seen, const Chain& chain, Expected& expected) = 0;
};

template <int D>
class SizedMarginal final : public Marginal {
  using Square = typename Propagator<D>::Square;
  using Column = typename Propagator<D>::Column;
  using Weights = std::array<double, Propagator<D>::kMost>;
  using Step = Observations::Step;

 public:
  double filter(const Observations& seen, const Chain& chain) override {
    constexpr double kUnknown = std::numeric_limits<double>::quiet_NaN();
    if (!assign(seen, chain)) return kUnknown;
    // Rates enter per some time of the record, so that no time unit changes the rounding.
    const double top_rate = rates_.maxCoeff() * RoundTime::at(seen.round_times[1].high);
    double total = seen.n_events > 0 ? seen.n_events * std::log(top_rate) : 0;
    for (Index g = 0; g < seen.n_sequences(); ++g) {
      Column beta = Column::Ones(rates_.size());
      for (Index k = seen.offsets[g + 1] - 1; k >= seen.offsets[g]; --k) {
        const Step& step = seen.steps[k];
        weigh(seen, step, beta);
        afters_[k] = beta;
        if (step.rounded != 0) total += flows_[step.is_watched].backward(seen.duration(g, k), beta);
        if (is_faint(beta, beta.maxCoeff())) return kUnknown;
        if (const double size = rescale(beta); size != 1) total += std::log(size);
      }
      firsts_[g] = initial_.cwiseProduct(beta);
      total += std::log(firsts_[g].sum());
    }
    return std::isfinite(total) ? total : kUnknown;
  }

  // A stay ends when its hazard, given all the data, has added up to an exponential draw.
  bool draw(const Observations& seen, Index sequence, Random& random, Path& path) const override {
    Index state = pick(firsts_[sequence], random);
    path.clear();
    path.enter(0, state);
    double budget = random.exponential(), now = 0;
    for (Index k = seen.offsets[sequence]; k < seen.offsets[sequence + 1]; ++k) {
      const Step& step = seen.steps[k];
      const Column decay = decays(step.is_watched);
      Column beta;
      // How much likelier the data are than they would be if the state held from `time` to the
      // step's end, and there had the weight `held`.
      const auto log_odds = [&](double time, double held = 1) {
        beta = afters_[k];
        const double rest = step.end - time, scale = flows_[step.is_watched].backward(rest, beta);
        return scale + decay[state] * rest + std::log(beta[state] / held);
      };
      while (now < step.end) {
        if (const double hazard = log_odds(now, afters_[k][state]); hazard <= budget) {
          budget -= hazard;
          break;
        }
        const double level = log_odds(now) - budget;
        now = crossing(now, step.end, [&](double time) {  // leaves each jump's weight in β
          const double miss = level - log_odds(time), held = beta[state];
          for (Index j = 0; j < beta.size(); ++j) beta[j] *= jumps_(state, j);
          return std::pair(miss, beta.sum() / held);
        });
        if (!(beta.sum() > 0)) return false;
        path.enter(now, state = pick(beta, random));
        budget = random.exponential();
      }
      now = step.end;
    }
    path.times.push_back(now);
    return true;
  }

  bool expect(const Observations& seen, const Chain& chain, Expected& expected) override {
    if (!assign(seen, chain)) return false;
    Column starts = Column::Zero(rates_.size()), events = starts;
    for (Index g = 0; g < seen.n_sequences(); ++g) {
      const Range steps{seen.offsets[g], seen.offsets[g + 1]};
      const Column first = initial_.cwiseProduct(rough_backward(seen, steps));
      starts += first / first.sum();
      events += rough_forward(seen, steps);
    }
    const auto slope = [&](bool is_watched) -> Square {
      return seen.round_times[is_watched].size() > 0 ? flows_[is_watched].slope()
                                                     : Square(0 * jumps_);
    };
    const Square watched = slope(true), all = watched + slope(false);
    expected = {starts, events, watched.diagonal(), all.diagonal(), all};
    return true;
  }

 private:
  bool assign(const Observations& seen, const Chain& chain) {
    jumps_ = chain.jumps;
    rates_ = chain.rates;
    initial_ = chain.initial;
    factors_ = rates_ / std::max(rates_.maxCoeff(), 1e-300);
    afters_.resize(seen.steps.size(), Column::Zero(rates_.size()));
    firsts_.resize(seen.n_sequences());
    for (const bool is_watched : {false, true}) {
      const Range times = seen.round_times[is_watched];
      Square a = jumps_;
      a.diagonal() = -decays(is_watched);
      if (times.size() > 0 && !flows_[is_watched].assign(a, times.low, times.high)) return false;
    }
    return true;
  }

  // These two are where the time goes, and plain loops keep their vectors in registers.
  Column rough_backward(const Observations& seen, Range steps) {
    const Index d = rates_.size();
    const auto each = [d](const auto& visit) MODULANT_FLAT { for_states<D>(d, visit); };
    Weights beta{}, after{};
    each([&](Index i) { beta[i] = 1; });
    for (Index k = steps.high - 1; k >= steps.low; --k) {
      const Step& step = seen.steps[k];
      weigh(seen, step, beta);
      each([&](Index i) { afters_[k][i] = after[i] = beta[i]; });
      if (step.rounded != 0) {
        const Square& flow = entry(step).matrix;
        each([&](Index i) { beta[i] = sum_of([&](Index j) { return flow(i, j) * after[j]; }); });
      }
      rescale(beta);
    }
    Column first(d);
    each([&](Index i) { first[i] = beta[i]; });
    return first;
  }

  // Adds to the entries' slopes, and returns the events in each state.
  Column rough_forward(const Observations& seen, Range steps) {
    const Index d = rates_.size();
    const auto each = [d](const auto& visit) MODULANT_FLAT { for_states<D>(d, visit); };
    Weights alpha{}, before{}, after{}, events{};
    each([&](Index i) { alpha[i] = initial_[i]; });
    for (Index k = steps.low; k < steps.high; ++k) {
      const Step& step = seen.steps[k];
      each([&](Index i) { before[i] = alpha[i]; });
      if (step.rounded != 0) {
        const Square& flow = entry(step).matrix;
        each([&](Index j) { alpha[j] = sum_of([&](Index i) { return before[i] * flow(i, j); }); });
      }
      const double scale = 1 / sum_of([&](Index j) { return alpha[j] * afters_[k][j]; });
      each([&](Index j) { after[j] = afters_[k][j] * scale; });
      if (step.rounded != 0) {
        Square& slope = entry(step).slope;
        each([&](Index j) { each([&](Index i) { slope(i, j) += before[i] * after[j]; }); });
      }
      if (step.has_event) each([&](Index j) { events[j] += alpha[j] * after[j]; });
      weigh(seen, step, alpha);
      rescale(alpha);
    }
    Column counts(d);
    each([&](Index j) { counts[j] = events[j]; });
    return counts;
  }

  // The sum of a term for each state.
  template <class Term>
  MODULANT_INLINE double sum_of(const Term& term) const {
    double total = -0.0;  // which, unlike 0, the compiler may drop
    for_states<D>(rates_.size(), [&](Index i) { total += term(i); });
    return total;
  }

  // Keeps the weights far from the limits of a double. Returns what it divided them by.
  template <class Values>
  MODULANT_INLINE double rescale(Values& weights) const {
    const double size = sum_of([&](Index i) { return weights[i]; });
    if (!MODULANT_RARELY(size < 1e-20 || size > 1e20)) return 1;
    for_states<D>(rates_.size(), [&](Index i) { weights[i] /= size; });
    return size;
  }

  // Where in (low, high] a rising function is zero, by Newton's method within a bracket. `at` gives
  // its value and its slope, and is called last at the answer.
  template <class Function>
  static double crossing(double low, double high, const Function& at) {
    double time = low;
    for (int n = 0;; ++n) {
      if (n > 20 || !(low < time && time < high)) time = (low + high) / 2;
      if (!(low < time && time < high)) break;
      const auto [value, slope] = at(time);
      if (std::abs(value) < 1e-12) return time;
      (value > 0 ? high : low) = time;
      time -= value / slope;
    }
    at(high);
    return high;
  }

  static Index pick(const Column& weights, Random& random) {
    return static_cast<Index>(random.categorical(weights.data(), weights.size()));
  }

  MODULANT_INLINE auto& entry(const Step& step) { return flows_[step.is_watched][step.rounded]; }

  Column decays(bool is_watched) const {
    return jumps_.rowwise().sum() + (is_watched ? 1.0 : 0.0) * rates_;
  }

  template <class Values>
  MODULANT_INLINE void weigh(const Observations& seen, const Step& step, Values& weights) const {
    const Index d = rates_.size();
    if (step.has_event) for_states<D>(d, [&](Index i) { weights[i] *= factors_[i]; });
    if (step.code < 0) return;
    for_states<D>(d, [&](Index i) { weights[i] *= seen.likelihoods(step.code, i); });
  }

  Square jumps_;
  Column rates_, factors_, initial_;
  std::array<Propagator<D>, 2> flows_;  // by `is_watched`
  std::vector<Column> afters_;          // β at each step's end, with its observation
  std::vector<Column> firsts_;          // δ β at each sequence's start
};

// Null where there are too many states, or no path to sum over.
inline std::unique_ptr<Marginal> new_marginal(Index n_states) {
  if (n_states < 2 || n_states > kMostSummedStates) return nullptr;
  return with_size<kFewStates, 2>(n_states, [](auto size) -> std::unique_ptr<Marginal> {
    return std::make_unique<SizedMarginal<decltype(size)::value>>();
  });
}

}  // namespace modulant::sampling
