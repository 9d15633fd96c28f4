// Event times under conditions that recur, fast: each lane reads the spectrum of its own condition.
//
// A step is taken in rounds, of one piece in each lane. A lane with fewer pieces than another waits
// through the first rounds. As in spectral_events.hpp, every forward entry is held against the
// error bound, and a lane that fails takes that one piece by the series.
#pragma once

#include "inference/viterbi.hpp"
#include "models/piece_series.hpp"
#include "models/varying_tally.hpp"

namespace modulant {

template <int D>
class VaryingEventModel {
 public:
  using Real = Lanes;
  using State = States<Lanes, D>;
  using Tally = VaryingTally;
  using Total = VaryingTotal;
  static constexpr int kSize = D;

  VaryingEventModel(const EventData& data, const Conditions& conditions,
                    const SpectrumTable& spectra)
      : data_(data),
        conditions_(conditions),
        spectra_(spectra),
        series_(data, conditions),
        n_factors_(MixedModes<D>::n_factors(spectra, size())),
        endings_(Matrix::Ones(conditions.count, size() + 1)),
        places_(conditions.count) {
    for (Index r = 0; r < conditions.count; ++r) {
      const double* const rates = conditions.rates(r);
      const double top =
          data.silent ? 1 : std::max(*std::max_element(rates, rates + size()), 1e-300);
      for (Index j = 0; !data.silent && j < size(); ++j) endings_(r, j) = rates[j] / top;
      endings_(r, size()) = std::log(top);
    }
  }

  Index size() const { return D == kDynamic ? conditions_.n_states : D; }
  unsigned lost() const { return lost_; }
  Tally tally() const { return {size(), spectra_.oscillates()}; }
  Total total() const { return {conditions_, spectra_}; }

  void prepare(const Stretch<Lanes>& stretch) {
    stretch_ = &stretch;
    lost_ = 0;
    places_.clear();
    steps_.resize(stretch.length());
    Index n_rounds = 0;
    for (Index s = 0; s < stretch.length(); ++s) n_rounds = lay_out(s, n_rounds);
    for (Index r = 0; r < n_rounds; ++r) modes(r).fill_factors(&factors_[r * n_factors_]);
    grow(alphas_, n_rounds * (size() + 1));
  }

  // 0 in the lanes where the step has no length.
  Lanes gap(Index s) const {
    Lanes total{};
    for (Index r = steps_[s].first; r <= steps_[s].last; ++r) total += factors(r)[0];
    return total;
  }

  // result = α exp((A - slowest) τ), in a step that `is_ordinary`.
  MODULANT_INLINE void carry(Index s, const State& alpha, State& result) const {
    modes(steps_[s].last).carry(factors(steps_[s].last), alpha, result);
  }

  MODULANT_INLINE bool try_forward(Index s, State& alpha, Lanes& log_step) const {
    if (!is_ordinary(s)) return false;
    const Index r = steps_[s].last;
    State result(size());
    carry(s, alpha, result);
    if (!modes(r).is_clear(result)) return false;
    MODULANT_UNROLL
    for (Index j = 0, d = size(); j < d; ++j) alpha[j] = result[j] * ending(r, j);
    log_step = modes(r).slowest() * factors(r)[0] + ending(r, size());
    return true;
  }

  MODULANT_COLD Lanes forward(Index s, State& alpha) {
    const Index d = size();
    Step& step = steps_[s];
    Lanes log_step{};
    for (Index r = step.first; r <= step.last; ++r) {
      const Lanes elapsed = r > step.first ? factors(r - 1)[0] : Lanes{};
      const Rescaling<Lanes> scale = rescaling(elapsed > 0 ? sum(alpha) : broadcast(1));
      for (Index j = 0; j < d; ++j) alphas_[r * (d + 1) + j] = alpha[j] *= scale.factor;
      alphas_[r * (d + 1) + d] = scale.factor;
      log_step += scale.log + cross(s, r, alpha);
    }
    step.is_ordinary &= rounds_[step.last].escaped == 0;

    // With no time for the states to mix, a small entry may owe something to underflow.
    const Kinds<Lanes> kinds = stretch_->kinds(s);
    const Lanes smallest = gap(s) == 0 ? broadcast(kSmallestEntry) : Lanes{};
    for (Index j = 0; j < d; ++j)
      lost_ |= lanes_below(alpha[j], kinds.choose(kRestart | kIdle, Lanes{}, smallest));
    apply_rates(s, alpha);
    return log_step + kinds.choose(kNoEvent, Lanes{}, ending(step.last, d));
  }

  void rewind(Index s, State& beta) const {
    State w(size()), w_before(size());
    apply_rates(s, beta);
    for (Index r = steps_[s].last; r >= steps_[s].first; --r)
      modes(r).carry_back(factors(r), beta, w, w_before);
  }

  MODULANT_INLINE bool is_ordinary(Index s) const { return steps_[s].is_ordinary; }

  MODULANT_INLINE void ordinary_backward(Index s, const State& alpha, State& beta,
                                         const State& posterior, Tally& tally) const {
    const Index r = steps_[s].last;
    MODULANT_UNROLL
    for (Index j = 0, d = size(); j < d; ++j) beta[j] *= ending(r, j);
    cross_back(r, alpha, beta, posterior, tally);
  }

  // An ordinary step may have gone by `try_forward`. Any other has left its α in each round.
  MODULANT_COLD void backward(Index s, const State& alpha, State& beta, const State& posterior,
                              Tally& tally) {
    const Index d = size();
    const Kinds<Lanes> kinds = stretch_->kinds(s);
    State events(d), before = alpha, others(d);
    for (Index j = 0; j < d; ++j) events[j] = kinds.choose(kNoEvent | kIdle, Lanes{}, posterior[j]);
    apply_rates(s, beta);
    for (Index r = steps_[s].last; r >= steps_[s].first; --r) {
      for (Index j = 0; j < d; ++j) {
        if (!is_ordinary(s)) before[j] = alphas_[r * (d + 1) + j];
        others[j] = factors(r)[0] == 0 ? beta[j] : Lanes{};
        beta[j] = factors(r)[0] == 0 ? Lanes{} : beta[j];
      }
      if (rounds_[r].escaped != 0) exact_backward(s, r, before, beta, others, tally);
      cross_back(r, before, beta, events, tally);
      const Lanes factor = is_ordinary(s) ? broadcast(1) : alphas_[r * (d + 1) + d];
      for (Index j = 0; j < d; ++j) {
        beta[j] = (beta[j] + others[j]) * factor;
        events[j] = Lanes{};
      }
    }
  }

 private:
  struct Step {
    Index first, last;  // of its rounds
    bool is_ordinary;   // one round of ordinary pieces, which all have a length
  };

  struct Round {
    std::array<int, kLanes> conditions;
    unsigned escaped;  // the lanes that take it by the series
  };

  MODULANT_INLINE const Lanes* factors(Index r) const { return &factors_[r * n_factors_]; }
  MODULANT_INLINE MixedModes<D> modes(Index r) const {
    return {spectra_, size(), rounds_[r].conditions};
  }

  // Each state's rate over the top one, and in place d the logarithm of that.
  MODULANT_INLINE Lanes ending(Index r, Index j) const {
    const double* const column = endings_.data() + j;
    return by_lane([&](int l)
                       MODULANT_FLAT { return column[rounds_[r].conditions[l] * (size() + 1)]; });
  }

  MODULANT_INLINE Index piece(Index s, Index r, int l) const {
    return data_.pieces.offsets[stretch_->step(s, l) + 1] - 1 - (steps_[s].last - r);
  }

  // Step s takes the rounds from `first` on. Returns the next step's first.
  MODULANT_INLINE Index lay_out(Index s, Index first) {
    const auto [offsets, durations, conditions] = data_.pieces;
    const Kinds<Lanes> kinds = stretch_->kinds(s);
    std::array<Index, kLanes> begins, ends;
    Index count = 1;
    MODULANT_UNROLL
    for (int l = 0; l < kLanes; ++l) {
      const Index k = stretch_->step(s, l);
      begins[l] = offsets[std::max<Index>(k, 0)];
      ends[l] = k < 0 ? begins[l] : offsets[k + 1];
      count = std::max(count, ends[l] - begins[l]);
    }
    if (first + count > static_cast<Index>(rounds_.size())) {
      rounds_.resize(first + count + stretch_->length() - s);
      factors_.resize(rounds_.size() * n_factors_);
    }
    bool is_ordinary = count == 1 && !kinds.any();
    for (Index r = first; r < first + count; ++r) {
      Round& round = rounds_[r];
      round.escaped = 0;
      const Lanes time = by_lane([&](int l) MODULANT_FLAT {
        const Index p = ends[l] - (first + count - r);
        round.conditions[l] = static_cast<int>(conditions[std::max(p, begins[l])]);
        if (p < begins[l]) return 0.0;
        if (MODULANT_RARELY(!spectra_[round.conditions[l]] || kinds.in(l, kUnobserved)))
          round.escaped |= durations[p] > 0 ? 1U << l : 0;
        return durations[p];
      });
      factors_[r * n_factors_] = time;
      is_ordinary &= (round.escaped | lanes_below(time, broadcast(1e-300))) == 0;
    }
    steps_[s] = {first, first + count - 1, is_ordinary};
    return first + count;
  }

  // What a round's matrix is over, as a logarithm.
  MODULANT_INLINE Lanes log_decay(Index s, Index r) const {
    return stretch_->kinds(s).choose(kUnobserved, Lanes{}, modes(r).slowest() * factors(r)[0]);
  }

  // Takes α over one round, and returns its `log_decay`.
  MODULANT_INLINE Lanes cross(Index s, Index r, State& alpha) {
    State result(size());
    const Lanes time = factors(r)[0];
    modes(r).carry(factors(r), alpha, result);
    if (!modes(r).is_clear(result)) {
      const unsigned lanes = modes(r).beyond_bound(factors(r), alpha, result);
      rounds_[r].escaped |= lanes & lanes_below(Lanes{}, time) & ~lost_;
    }
    if (rounds_[r].escaped != 0) exact_forward(s, r, alpha, result);
    for (Index j = 0; j < size(); ++j) alpha[j] = time == 0 ? alpha[j] : result[j];
    return log_decay(s, r);
  }

  MODULANT_INLINE void cross_back(Index r, const State& alpha, State& beta, const State& events,
                                  Tally& tally) const {
    const Index d = size();
    State w(d), w_before(d), z(d), z_after(d);
    const MixedModes<D> own = modes(r);
    own.carry_back(factors(r), beta, w, w_before);
    own.row_to_modes(factors(r), alpha, z, z_after);
    tally.template add<D>(places_, rounds_[r].conditions, factors(r)[0], z, z_after, w, w_before,
                          events);
  }

  void apply_rates(Index s, State& vector) const {
    const Kinds<Lanes> kinds = stretch_->kinds(s);
    for (Index j = 0; j < size(); ++j)
      vector[j] *= kinds.choose(kNoEvent, broadcast(1), ending(steps_[s].last, j));
  }

  bool is_observed(Index s, int l) const { return !stretch_->kinds(s).in(l, kUnobserved); }

  // Writes the escaped lanes of `result`.
  MODULANT_COLD void exact_forward(Index s, Index r, const State& alpha, State& result) {
    for (int l = 0; l < kLanes; ++l) {
      if ((rounds_[r].escaped >> l & 1U) == 0) continue;
      WideVector wide = widen(alpha, l, log_decay(s, r)[l]);
      series_.forward(piece(s, r, l), is_observed(s, l), wide);
      for (Index j = 0; j < size(); ++j) {
        if (wide[j] < kSmallestEntry || wide[j] > 1e100) lost_ |= 1U << l;
        set_lane(result[j], l, wide[j]);
      }
    }
  }

  // Moves the escaped lanes of β, back over the round, into `result`.
  MODULANT_COLD void exact_backward(Index s, Index r, const State& alpha, State& beta,
                                    State& result, Tally& tally) {
    for (int l = 0; l < kLanes; ++l) {
      if ((rounds_[r].escaped >> l & 1U) == 0) continue;
      WideVector wide = widen(beta, l, log_decay(s, r)[l]);
      const bool is_seen = is_observed(s, l);
      const WideVector& integral = series_.backward(piece(s, r, l), is_seen, widen(alpha, l), wide);
      tally.integrals.push_back({l, rounds_[r].conditions[l], is_seen, integral});
      for (Index j = 0; j < size(); ++j) {
        set_lane(result[j], l, wide[j]);
        beta[j][l] = 0;
      }
    }
  }

  EventData data_;
  Conditions conditions_;
  const SpectrumTable& spectra_;
  PieceSeries series_;
  Index n_factors_;
  Matrix endings_;
  mutable RowPlaces places_;  // in the tally of this stretch
  const Stretch<Lanes>* stretch_ = nullptr;
  std::vector<Step> steps_;
  std::vector<Round> rounds_;
  std::vector<Lanes> factors_;  // by round; see MixedModes
  std::vector<Lanes> alphas_;   // by round: α before it, and the factor that it was rescaled by
  unsigned lost_ = 0;
};

// Viterbi needs each step's whole matrix, which piece_matrices.hpp gives.
template <int D>
inline constexpr bool kDecodes<VaryingEventModel<D>> = false;

}  // namespace modulant
