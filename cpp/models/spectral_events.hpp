// Event times, fast: exp((Q - Λ) τ) = V exp(D τ) V⁻¹ costs d exponentials and O(d²) an event.
//
// Every entry of every forward step is held against the spectrum's error bound. A lane that fails
// takes that one step in the exact model. The backward step needs no test of its own: its error
// counts only through α, and is then bounded by the same sum of absolute values.
//
// In a reducible chain a state that was left behind falls without end, so that α leaves the range
// of a double and never forgets its start. There each step leaks kLeak into every state. The
// backward pass sums the posterior of the paths that begin in a leak, and the caller may use the
// result only if that is negligible.
//
// Where jumps are very rare, some entries are always too small to pass, and seldom matter. A
// lenient model tests none. Its backward pass weighs each entry's bound by β, which gives the error
// of the log-likelihood, and the caller may use the result only if that is within the same
// tolerance.
#pragma once

#include "inference/workspace.hpp"
#include "linalg/modes.hpp"
#include "models/events.hpp"
#include "models/spectral_tally.hpp"

namespace modulant {

template <int D>
class SpectralEventModel {
 public:
  using Real = Lanes;
  using State = States<Lanes, D>;
  using Square = Array<Lanes, squared(D)>;
  using Tally = SpectralTally<D>;
  using Total = SpectralTotal;
  static constexpr int kSize = D;
  static constexpr double kLeak = 1e-100;

  SpectralEventModel(const EventData& data, const Conditions& conditions, const Spectrum& spectrum,
                     double tolerance, bool is_lenient = false)
      : data_(data),
        conditions_(conditions),
        spectrum_(spectrum),
        modes_(spectrum, tolerance),
        exact_(data, conditions),
        slowest_(spectrum.slowest),
        top_rate_(
            data.silent ? 1 : *std::max_element(conditions.rates(0), conditions.rates(0) + size())),
        log_top_rate_(std::log(top_rate_)),
        leaks_(spectrum.is_reducible),
        is_lenient_(is_lenient),
        rates_(size()) {
    for (Index j = 0; j < size(); ++j)
      rates_[j] = data.silent ? 1 : conditions.rates(0)[j] / top_rate_;
  }

  Index size() const { return modes_.size(); }
  unsigned lost() const { return lost_; }
  Tally tally() const { return Tally(size()); }
  Total total() const { return {conditions_, spectrum_}; }

  // All exponentials are taken here, where they need not wait for the recursion.
  void prepare(const Stretch<Lanes>& stretch) {
    stretch_ = &stretch;
    lost_ = 0;
    const Index d = size(), n = stretch.length(), block = Modes<D>::kBlock;
    const Index padded = (n + block - 1) / block * block;
    escaped_.resize(n);
    if (n > 0) std::memset(escaped_.data(), 0, n * sizeof(std::uint16_t));
    grow(factors_, padded * d);
    Lanes* const gaps = factors_.data();
    const double* const clock = data_.clock;
    stretch.gather(gaps, d, [=](Index k) { return clock[k]; });
    if (data_.cumulative) {
      Lanes previous{};
      for (int l = 0; l < kLanes; ++l) previous[l] = clock[std::max<Index>(stretch.step(-1, l), 0)];
      for (Index s = 0; s < n; ++s) {
        const Kinds<Lanes> kinds = stretch.kinds(s);
        const Lanes time = kinds.any() ? kinds.choose(kIdle, previous, gaps[s * d]) : gaps[s * d];
        gaps[s * d] =
            kinds.any() ? kinds.choose(kRestart, Lanes{}, time - previous) : time - previous;
        previous = time;
      }
    }
    modes_.fill_factors(gaps, padded);
  }

  Lanes gap(Index s) const { return factors(s)[0]; }

  // result = α exp((A - slowest) τ), in a step that `is_ordinary`.
  MODULANT_INLINE void carry(Index s, const State& alpha, State& result) const {
    modes_.carry(factors(s), alpha, result);
  }

  // An ordinary step, unless it needs a closer look. Then α is left as it was.
  MODULANT_INLINE bool try_forward(Index s, State& alpha, Lanes& log_step) const {
    State result(size());
    modes_.carry(factors(s), alpha, result);
    if (!modes_.is_clear(result)) {
      if (is_lenient_) {
        keep_positive(result);
      } else if (D != kDynamic || leaks_ || modes_.beyond_bound(factors(s), alpha, result) != 0) {
        return false;
      }
    }
    log_step = end_with_event(s, result, alpha);
    return true;
  }

  // The same, with `largest(j, column)` in place of the sum of αᵢ columnᵢ.
  template <class Largest>
  MODULANT_INLINE bool try_maximum(Index s, State& alpha, Lanes& log_step,
                                   const Largest& largest) const {
    const Index d = size();
    State column(d), result(d);
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) {
      modes_.column(factors(s), j, column);
      result[j] = largest(j, column);
    }
    if (!modes_.is_clear(result)) return false;
    log_step = end_with_event(s, result, alpha);
    return true;
  }

  Lanes forward(Index s, State& alpha) {
    State result(size());
    const unsigned escaped = propagate(s, alpha, result);
    apply_rates(s, result);
    if (MODULANT_RARELY(escaped != 0)) result = exact_forward(s, alpha, result);
    alpha = result;
    return log_factor(s);
  }

  Lanes split(Index s, const State& alpha, Square& terms) {
    const Index d = size();
    State column(d), ending(d);
    // A column's largest term is within a factor d of its sum, which is vouched for.
    const unsigned escaped = propagate(s, alpha, column);
    for (Index j = 0; j < d; ++j) ending[j] = broadcast(1);
    apply_rates(s, ending);
    for (Index j = 0; j < d; ++j) {
      modes_.column(factors(s), j, column);
      for (Index i = 0; i < d; ++i) terms[i * d + j] = alpha[i] * column[i] * ending[j];
    }
    if (MODULANT_RARELY(escaped != 0)) exact_split(s, alpha, terms);
    return log_factor(s);
  }

  MODULANT_INLINE void rewind(Index s, State& beta) const {
    State w(size()), w_before(size());
    apply_rates(s, beta);
    modes_.carry_back(factors(s), beta, w, w_before);
    if (leaks_) add_to_all(kLeak * 1e-50, beta);
  }

  MODULANT_INLINE bool is_ordinary(Index s) const {
    return !stretch_->kinds(s).any() && !MODULANT_RARELY(escaped_[s] != 0);
  }

  MODULANT_INLINE void ordinary_backward(Index s, const State& alpha, State& beta,
                                         const State& posterior, Tally& tally) const {
    if (leaks_) count_leak(beta, tally);
    MODULANT_UNROLL
    for (Index j = 0, d = size(); j < d; ++j) beta[j] *= rates_[j];
    if (is_lenient_) count_error(s, beta, tally);
    cross_gap(s, alpha, beta, posterior, tally);
  }

  // The escaped lanes go to the exact model, and add nothing to the fast step.
  void backward(Index s, const State& alpha, State& beta, const State& posterior, Tally& tally) {
    if (is_ordinary(s)) return ordinary_backward(s, alpha, beta, posterior, tally);
    const Index d = size();
    const Kinds<Lanes> kinds = stretch_->kinds(s);
    if (leaks_) count_leak(beta, tally);
    State events(d), exact(d);
    for (Index j = 0; j < d; ++j) {
      events[j] = kinds.choose(kNoEvent | kIdle, Lanes{}, posterior[j]);
      exact[j] = Lanes{};
    }
    for (int l = 0; l < kLanes; ++l) {
      if (!has_escaped(s, l)) continue;
      if (tally.exact.empty()) tally.exact.assign(kLanes, exact_.tally());
      WideVector wide = widen(beta, l, log_factor(s)[l]);
      exact_.backward(stretch_->step(s, l), widen(alpha, l), wide, widen(events, l),
                      tally.exact[l]);
      for (Index j = 0; j < d; ++j) {
        set_lane(exact[j], l, wide[j]);
        beta[j][l] = events[j][l] = 0;
      }
    }
    apply_rates(s, beta);
    // A restart with no gap was held against no bound, and β may be huge where δ is zero.
    for (Index j = 0; j < d; ++j) {
      exact[j] += gap(s) == 0 ? beta[j] : Lanes{};
      beta[j] = gap(s) == 0 ? Lanes{} : beta[j];
    }
    if (is_lenient_) count_error(s, beta, tally);
    cross_gap(s, alpha, beta, events, tally);
    for (Index j = 0; j < d; ++j) beta[j] += exact[j];
  }

 private:
  const Lanes* factors(Index s) const { return &factors_[s * size()]; }

  // result = α exp((A - slowest) τ). Returns the lanes in which that will not do.
  MODULANT_INLINE unsigned propagate(Index s, const State& alpha, State& result) {
    const Lanes gap = factors(s)[0];
    modes_.carry(factors(s), alpha, result);
    if (leaks_) add_to_all(kLeak, result);
    if (is_lenient_) keep_positive(result);
    unsigned lanes = MODULANT_RARELY(!is_lenient_ && !modes_.is_clear(result))
                         ? modes_.beyond_bound(factors(s), alpha, result)
                         : 0;
    const Kinds<Lanes> kinds = stretch_->kinds(s);
    if (!kinds.any() && !MODULANT_RARELY(lanes != 0)) return 0;

    // A step of no length changes nothing, and any exact zeros in α stay so.
    const Index d = size();
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) result[j] = gap == 0 ? alpha[j] : result[j];
    lanes |= lanes_below(Lanes{}, kinds.choose(kUnobserved, broadcast(1), Lanes{}));
    const Lanes is_moot =
        kinds.choose(kIdle, broadcast(1), kinds.choose(kRestart, broadcast(1), Lanes{}));
    lanes &= ~(lanes_below(gap == 0 ? Lanes{} : broadcast(1), is_moot) | lost_);
    return escaped_[s] = lanes;
  }

  MODULANT_INLINE void add_to_all(double amount, State& vector) const {
    for_states<D>(size(), [&](Index j) MODULANT_FLAT { vector[j] += amount; });
  }

  MODULANT_INLINE void keep_positive(State& vector) const {
    for_states<D>(size(),
                  [&](Index j) MODULANT_FLAT { vector[j] = larger(vector[j], broadcast(kLeak)); });
  }

  MODULANT_INLINE void count_error(Index s, const State& beta, Tally& tally) const {
    tally.excess_error += (1 - slowest_ * gap(s)) * (modes_.share_of_tolerance(beta) - 1);
  }

  // β has yet to meet the rates, which are at most 1. It is also kept clear of the slow subnormals.
  MODULANT_INLINE void count_leak(State& beta, Tally& tally) const {
    for_states<D>(
        size(), [&](Index j) MODULANT_FLAT { tally.leaked += kLeak * larger(beta[j], -beta[j]); });
    add_to_all(kLeak * 1e-50, beta);
  }

  // α = `carried` Λ / c. Returns log c.
  MODULANT_INLINE Lanes end_with_event(Index s, const State& carried, State& alpha) const {
    MODULANT_UNROLL
    for (Index j = 0, d = size(); j < d; ++j) alpha[j] = carried[j] * rates_[j];
    return slowest_ * factors(s)[0] + log_top_rate_;
  }

  // β, which has met the rates, goes back over the gap.
  MODULANT_INLINE void cross_gap(Index s, const State& alpha, State& beta, const State& events,
                                 Tally& tally) const {
    const Index d = size();
    State w(d), w_before(d), z(d), z_after(d);
    modes_.carry_back(factors(s), beta, w, w_before);
    modes_.row_to_modes(alpha, z);
    modes_.template evolve<1>(factors(s), z, z_after);
    tally.add(modes_, factors(s)[0], z, z_after, w, w_before);
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) tally.events[j] += events[j];
  }

  MODULANT_INLINE void apply_rates(Index s, State& vector) const {
    const Kinds<Lanes> kinds = stretch_->kinds(s);
    const Index d = size();
    if (kinds.any(kNoEvent)) {
      MODULANT_UNROLL
      for (Index j = 0; j < d; ++j)
        vector[j] *= kinds.choose(kNoEvent, broadcast(1), broadcast(rates_[j]));
      return;
    }
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) vector[j] *= rates_[j];
  }

  MODULANT_INLINE Lanes log_factor(Index s) const {
    const Kinds<Lanes> kinds = stretch_->kinds(s);
    const Lanes decay = slowest_ * factors(s)[0], rate = broadcast(log_top_rate_);
    if (!kinds.any()) return decay + rate;
    return kinds.choose(kUnobserved, Lanes{}, decay) + kinds.choose(kNoEvent, Lanes{}, rate);
  }

  bool has_escaped(Index s, int l) const { return (escaped_[s] >> l & 1U) != 0; }

  // The cold paths take copies: a reference would force the hot loop's vectors out of registers.
  // NOLINTBEGIN(performance-unnecessary-value-param)

  // `result`, with the escaped lanes from the exact model.
  MODULANT_COLD State exact_forward(Index s, State alpha, State result) {
    for (int l = 0; l < kLanes; ++l) {
      if (!has_escaped(s, l)) continue;
      WideVector wide = widen(alpha, l, log_factor(s)[l]);
      exact_.forward(stretch_->step(s, l), wide);
      for (Index j = 0; j < size(); ++j) {
        const double rate = stretch_->kinds(s).in(l, kNoEvent) ? 1 : rates_[j];
        if (leaks_) wide[j] += kLeak * rate;
        if (wide[j] < kSmallestEntry * rate || wide[j] > 1e100) lost_ |= 1U << l;
        set_lane(result[j], l, wide[j]);
      }
    }
    return result;
  }

  MODULANT_COLD void exact_split(Index s, State alpha, Square& terms) {
    exact_forward(s, alpha, alpha);  // for the lanes that are lost
    WideVector wide(terms.size());
    for (int l = 0; l < kLanes; ++l) {
      if (!has_escaped(s, l)) continue;
      exact_.split(stretch_->step(s, l), widen(alpha, l, log_factor(s)[l]), wide);
      for (Index k = 0; k < wide.size(); ++k) set_lane(terms[k], l, wide[k]);
    }
  }
  // NOLINTEND(performance-unnecessary-value-param)

  EventData data_;
  Conditions conditions_;
  const Spectrum& spectrum_;
  Modes<D> modes_;
  EventModel exact_;
  double slowest_, top_rate_, log_top_rate_;
  bool leaks_, is_lenient_;
  Array<double, D> rates_;  // over the top one
  const Stretch<Lanes>* stretch_ = nullptr;
  std::vector<Lanes> factors_;          // for each step its gap, and then what Modes makes of that
  std::vector<std::uint16_t> escaped_;  // by step, the lanes that took it in the exact model
  unsigned lost_ = 0;
};

}  // namespace modulant
