// Event times, fast: exp((Q - Λ) τ) = V exp(D τ) V⁻¹ costs d exponentials and O(d²) an event.
//
// Every entry of every forward step is held against the spectrum's error bound. A lane that fails
// takes that one step in the exact model. The backward step needs no test of its own: its error
// counts only through α, and is then bounded by the same sum of absolute values.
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
  using State = Array<Lanes, D>;
  using Square = Array<Lanes, squared(D)>;
  using Tally = SpectralTally<D>;
  static constexpr int kSize = D;

  SpectralEventModel(const EventData& data, const Regimes& regimes, const Spectrum& spectrum)
      : data_(data),
        regimes_(regimes),
        spectrum_(spectrum),
        modes_(spectrum),
        exact_(data, regimes),
        top_rate_(*std::max_element(regimes.rates(0), regimes.rates(0) + size())),
        log_top_rate_(std::log(top_rate_)),
        rates_(size()),
        input_(size()),
        output_(size()),
        z_(size()),
        z_after_(size()),
        w_(size()),
        w_before_(size()) {
    for (Index j = 0; j < size(); ++j) rates_[j] = regimes.rates(0)[j] / top_rate_;
  }

  Index size() const { return modes_.size(); }
  unsigned lost() const { return lost_; }
  Tally tally() const { return Tally(size()); }
  SpectralTotal total() const { return {regimes_, spectrum_}; }

  void prepare(const Stretch<Lanes>& stretch) {
    stretch_ = &stretch;
    lost_ = 0;
    const Index n = stretch.length();
    escaped_.assign(n, 0);
    gaps_.resize(n);
    stretch.gather(gaps_.data(), 1, [clock = data_.clock](Index k) { return clock[k]; });
    if (!data_.cumulative) return;
    Lanes previous{};
    for (int l = 0; l < kLanes; ++l)
      previous[l] = data_.clock[std::max<Index>(stretch.step(-1, l), 0)];
    for (Index s = 0; s < n; ++s) {
      const Lanes time = gaps_[s];
      gaps_[s] = time - previous;
      previous = time;
      stretch.for_lanes(s, kRestart | kIdle, [&](int l) {
        gaps_[s][l] = 0;
        if (stretch.step(s, l) < 0) previous[l] = data_.clock[0];
      });
    }
  }

  MODULANT_INLINE Lanes forward(Index s, State& alpha) {
    propagate(s, alpha);
    apply_rates(s, output_);
    if (escaped_[s] != 0) escape_forward(s);
    alpha = output_;
    return log_factor(s);
  }

  MODULANT_INLINE Lanes split(Index s, const State& alpha, Square& terms) {
    propagate(s, alpha);  // a column's largest term is within a factor d of its vouched-for sum
    const Index d = size();
    for (Index i = 0; i < d; ++i) {
      modes_.unit_to_modes(i, alpha[i], z_);
      modes_.template evolve<1>(z_, z_after_);
      modes_.row_from_modes(z_after_, output_);
      apply_rates(s, output_);
      std::copy_n(output_.begin(), d, &terms[i * d]);
    }
    if (escaped_[s] != 0) escape_split(s, terms);
    return log_factor(s);
  }

  MODULANT_INLINE void rewind(Index s, State& beta) {
    apply_rates(s, beta);
    modes_.set_time(gaps_[s]);
    modes_.column_to_modes(beta, w_);
    modes_.template evolve<-1>(w_, w_before_);
    modes_.column_from_modes(w_before_, beta);
  }

  MODULANT_INLINE void backward(Index s, const State& alpha, State& beta, const State& posterior,
                                Tally& tally) {
    output_ = posterior;
    stretch_->for_lanes(s, kNoEvent | kIdle, [&](int l) { clear_lane(l, output_); });
    if (escaped_[s] != 0) {
      input_ = alpha, w_ = beta;
      escape_backward(s, tally);
      beta = w_;
    }
    rewind(s, beta);
    modes_.row_to_modes(alpha, z_);
    modes_.template evolve<1>(z_, z_after_);
    tally.add(modes_, gaps_[s], z_, z_after_, w_, w_before_, output_);
    if (escaped_[s] == 0) return;
    for_escaped(s, [&](int l) {
      for (Index j = 0; j < size(); ++j) beta[j][l] = input_[j][l];
    });
  }

 private:
  // output_ = α exp((A - slowest) τ), and the lanes in which that will not do.
  MODULANT_INLINE void propagate(Index s, const State& alpha) {
    input_ = alpha;
    modes_.set_time(gaps_[s]);
    modes_.row_to_modes(alpha, z_);
    modes_.template evolve<1>(z_, z_after_);
    modes_.row_from_modes(z_after_, output_);
    unsigned lanes = modes_.doubtful(input_, output_);
    stretch_->for_lanes(s, kUnobserved, [&](int l) { lanes |= 1U << l; });
    stretch_->for_lanes(s, kIdle, [&](int l) { lanes &= ~(1U << l); });
    stretch_->for_lanes(s, kRestart, [&](int l) {
      if (gaps_[s][l] != 0) return;
      copy_lane(input_, l, output_);  // δ may hold exact zeros, and they stay so
      lanes &= ~(1U << l);
    });
    escaped_[s] = lanes & ~lost_;
  }

  MODULANT_INLINE void apply_rates(Index s, State& vector) {
    Lanes keep{};
    stretch_->for_lanes(s, kNoEvent, [&](int l) { keep[l] = 1; });
    const bool any = (stretch_->any_kind(s) & kNoEvent) != 0;
    MODULANT_UNROLL
    for (Index j = 0, d = size(); j < d; ++j) {
      vector[j] *= any ? (keep > 0 ? keep : broadcast(rates_[j])) : broadcast(rates_[j]);
    }
  }

  MODULANT_INLINE Lanes log_factor(Index s) const {
    Lanes log = spectrum_.slowest * gaps_[s] + log_top_rate_;
    stretch_->for_lanes(s, kNoEvent | kUnobserved, [&](int l) { log[l] = log_factor(s, l); });
    return log;
  }

  double log_factor(Index s, int l) const {
    const unsigned kind = stretch_->kind(s, l);
    return ((kind & kUnobserved) != 0 ? 0 : spectrum_.slowest * gaps_[s][l]) +
           ((kind & kNoEvent) != 0 ? 0 : log_top_rate_);
  }

  template <class Visit>
  MODULANT_INLINE void for_escaped(Index s, const Visit& visit) const {
    for (int l = 0; l < kLanes; ++l) {
      if ((escaped_[s] >> l & 1U) != 0) visit(l);
    }
  }

  static void clear_lane(int l, State& vector) {
    for (Lanes& entry : vector) entry[l] = 0;
  }

  static WideVector widen(const State& vector, int l, Wide factor = 1.0) {
    WideVector wide(vector.size());
    for (Index j = 0; j < vector.size(); ++j) wide[j] = vector[j][l] * factor;
    return wide;
  }

  // The exact model's step for lane l, from input_, scaled as the fast one would be.
  WideVector exact_step(Index s, int l) {
    WideVector alpha = widen(input_, l, Wide::exp(-log_factor(s, l)));
    exact_.forward(stretch_->step(s, l), alpha);
    const bool has_event = (stretch_->kind(s, l) & kNoEvent) == 0;
    for (Index j = 0; j < size(); ++j) {
      const double floor = Modes<D>::kSmallest * (has_event ? rates_[j] : 1);
      if (alpha[j] < floor || alpha[j] > 1e100) lost_ |= 1U << l;
    }
    return alpha;
  }

  __attribute__((noinline)) void escape_forward(Index s) {
    for_escaped(s, [&](int l) {
      const WideVector alpha = exact_step(s, l);
      for (Index j = 0; j < size(); ++j) set_lane(output_[j], l, alpha[j]);
    });
  }

  __attribute__((noinline)) void escape_split(Index s, Square& terms) {
    for_escaped(s, [&](int l) {
      exact_step(s, l);
      WideVector wide(terms.size());
      exact_.split(stretch_->step(s, l), widen(input_, l, Wide::exp(-log_factor(s, l))), wide);
      for (Index k = 0; k < wide.size(); ++k) set_lane(terms[k], l, wide[k]);
    });
  }

  // Takes α from input_, β from w_ and the posterior from output_. Leaves the new β in input_,
  // and nothing in the other two, so that the fast step adds nothing for these lanes.
  __attribute__((noinline)) void escape_backward(Index s, Tally& tally) {
    if (tally.exact.empty()) tally.exact.assign(kLanes, exact_.tally());
    for_escaped(s, [&](int l) {
      WideVector beta = widen(w_, l, Wide::exp(-log_factor(s, l)));
      exact_.backward(stretch_->step(s, l), widen(input_, l), beta, widen(output_, l),
                      tally.exact[l]);
      for (Index j = 0; j < size(); ++j) set_lane(input_[j], l, beta[j]);
      clear_lane(l, w_);
      clear_lane(l, output_);
    });
  }

  EventData data_;
  Regimes regimes_;
  const Spectrum& spectrum_;
  Modes<D> modes_;
  EventModel exact_;
  double top_rate_, log_top_rate_;
  Array<double, D> rates_;  // over the top one
  const Stretch<Lanes>* stretch_ = nullptr;
  std::vector<Lanes> gaps_;
  std::vector<std::uint16_t> escaped_;  // by step, the lanes that took it in the exact model
  unsigned lost_ = 0;
  State input_, output_, z_, z_after_, w_, w_before_;
};

}  // namespace modulant
