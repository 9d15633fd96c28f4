// exp((A - slowest) t) applied through a Spectrum, with another t in each lane.
#pragma once

#include "linalg/lanes.hpp"
#include "linalg/spectrum.hpp"

namespace modulant {

// Below this, an entry may owe something to the floor of the vector exponential.
inline constexpr double kSmallestEntry = 1e-140;

// The lanes in which an entry may miss the tolerance, in a step of so many units of log-likelihood.
// However long the gap, it keeps nine digits, for the sake of the probabilities.
MODULANT_INLINE unsigned beyond_tolerance(Lanes entry, Lanes error, Lanes units, double tolerance) {
  const Lanes allowance = -larger(-units * tolerance, broadcast(-1e-9));
  return lanes_below((entry - kSmallestEntry) * allowance, error);
}

template <int D>
class Modes {
 public:
  using State = States<Lanes, D>;
  // A rare path takes copies of few states, so that the caller's own can stay in registers.
  using Argument = std::conditional_t<D == kDynamic, const State&, State>;

  static constexpr Index kBlock = 4;

  // `tolerance` is the relative error allowed in any entry of a step, per unit of its
  // log-likelihood.
  Modes(const Spectrum& s, double tolerance)
      : slowest_(s.slowest),
        tolerance_(tolerance),
        oscillates_(!s.frequency.isZero(0)),
        halvings_(flat<D>(s.decay / kLn2)),
        turns_(flat<D>(s.frequency / (2 * EIGEN_PI))),
        right_(flat(s.right)),
        left_(flat(s.left)),
        right_t_(flat(s.right.transpose())),
        left_t_(flat(s.left.transpose())),
        abs_right_(flat(s.right.cwiseAbs())),
        abs_left_(flat(Spectrum::kRounding * s.left.cwiseAbs())),
        misfit_(flat(s.misfit)),
        floor_(flat<D>(s.floors(tolerance))) {
    if constexpr (kIsTiny) fill_terms(s);
  }

  Index size() const { return halvings_.size(); }
  bool oscillates() const { return oscillates_; }
  bool starts_pair(Index m) const { return oscillates_ && m + 1 < size() && turns_[m] > 0; }

  // What exp(D t) is made of, for each of the times in `factors[s * size()]`: each further mode's
  // decay, and for a pair, that times a cosine and a sine. `n` is a multiple of kAtOnce.
  template <Index kAtOnce = kBlock>
  void fill_factors(Lanes* factors, Index n) const {
    const Index d = size();
    for (Lanes* block = factors; block < factors + n * d; block += kAtOnce * d) {
      for (Index m = 1; m < d; ++m) {
        Registers<kAtOnce> decays;
        MODULANT_UNROLL
        for (Index s = 0; s < kAtOnce; ++s) decays[s] = halvings_[m] * block[s * d];
        decays = exp2_of(decays);
        MODULANT_UNROLL
        for (Index s = 0; s < kAtOnce; ++s) block[s * d + m] = decays[s];
        if (!starts_pair(m)) continue;
        for (Lanes* own = block; own < block + kAtOnce * d; own += d) {
          Lanes cos, sin;
          cos_sin_of_turns(turns_[m] * own[0], cos, sin);
          own[m + 1] = own[m] * sin;
          own[m] *= cos;
        }
        ++m;
      }
    }
  }

  MODULANT_INLINE void row_to_modes(const State& x, State& z) const {
    multiply(x, right_.data(), z);
  }
  MODULANT_INLINE void row_from_modes(const State& z, State& x) const {
    multiply(z, left_.data(), x);
  }
  MODULANT_INLINE void column_to_modes(const State& y, State& w) const {
    multiply(y, left_t_.data(), w);
  }
  MODULANT_INLINE void column_from_modes(const State& w, State& y) const {
    multiply(w, right_t_.data(), y);
  }

  // z exp(D t) for a row, with sign +1, and exp(D t) z for a column, with sign -1.
  template <int kSign, class Entries>
  MODULANT_INLINE void evolve(const Lanes* factors, const Entries& z, State& evolved) const {
    const Index d = size();
    evolved[0] = z[0] - Lanes{};  // z may hold one double for all lanes
    MODULANT_UNROLL
    for (Index m = 1; m < d; ++m) evolved[m] = z[m] * factors[m];
    if (!oscillates_) return;
    MODULANT_UNROLL
    for (Index m = 1; m < d; ++m) {
      if (!starts_pair(m)) continue;
      const Lanes sin = kSign * factors[m + 1];
      evolved[m] -= sin * z[m + 1];
      evolved[m + 1] = factors[m] * z[m + 1] + sin * z[m];
    }
  }

  // Column j of exp((A - slowest) t).
  MODULANT_INLINE void column(const Lanes* factors, Index j, State& y) const {
    if constexpr (kIsTiny) {
      MODULANT_UNROLL
      for (Index i = 0; i < D; ++i) {
        y[i] = terms_[0][i * D + j];
        MODULANT_UNROLL
        for (Index m = 1; m < D; ++m) y[i] += factors[m] * terms_[m][i * D + j];
      }
    } else {
      State w(size());
      evolve<-1>(factors, &left_t_[j * size()], w);
      column_from_modes(w, y);
    }
  }

  // y = x exp((A - slowest) t)
  MODULANT_INLINE void carry(const Lanes* factors, const State& x, State& y) const {
    State z(size()), z_after(size());
    if constexpr (kIsTiny) {
      MODULANT_UNROLL
      for (Index j = 0; j < D; ++j) {
        column(factors, j, z);
        y[j] = x[0] * z[0];
        MODULANT_UNROLL
        for (Index i = 1; i < D; ++i) y[j] += x[i] * z[i];
      }
    } else {
      row_to_modes(x, z);
      evolve<1>(factors, z, z_after);
      row_from_modes(z_after, y);
    }
  }

  // y = exp((A - slowest) t) y. In the eigenbasis, w is the old y and w_before the new.
  MODULANT_INLINE void carry_back(const Lanes* factors, State& y, State& w, State& w_before) const {
    column_to_modes(y, w);
    evolve<-1>(factors, w, w_before);
    column_from_modes(w_before, y);
  }

  // Whether every entry of a step's `result` is so large that no error can matter.
  MODULANT_INLINE bool is_clear(const State& result) const {
    const Index d = size();
    Lanes shortfall = floor_[0] - result[0];
    MODULANT_UNROLL
    for (Index j = 1; j < d; ++j) shortfall = larger(shortfall, floor_[j] - result[j]);
    return lanes_below(Lanes{}, shortfall) == 0;
  }

  // How much of the tolerance a step may take from the log-likelihood, if this β follows it.
  MODULANT_INLINE Lanes share_of_tolerance(const State& beta) const {
    Lanes share{};
    for_states<D>(size(),
                  [&](Index j) MODULANT_FLAT { share += floor_[j] * larger(beta[j], -beta[j]); });
    return share;
  }

  // The lanes in which `result`, computed from `alpha`, may miss the tolerance in some entry.
  MODULANT_COLD unsigned beyond_bound(const Lanes* factors, Argument alpha, Argument result) const {
    State modal(size()), rounding(size()), misfit(size());
    multiply(alpha, abs_right_.data(), modal);
    for (Index m = 1; m < size(); ++m) {
      if (starts_pair(m)) {
        const Lanes amplitude =
            larger(factors[m], -factors[m]) + larger(factors[m + 1], -factors[m + 1]);
        modal[m] = modal[m + 1] = (modal[m] + modal[m + 1]) * amplitude;
      } else if (turns_[m] == 0) {
        modal[m] *= factors[m];
      }
    }
    multiply(modal, abs_left_.data(), rounding);
    multiply(alpha, misfit_.data(), misfit);
    const Lanes units = 1 - slowest_ * factors[0];
    unsigned lanes = 0;
    for (Index j = 0; j < size(); ++j) {
      lanes |= beyond_tolerance(result[j], rounding[j] + units * misfit[j], units, tolerance_);
    }
    return lanes;
  }

 private:
  // With so few states it pays to form a step's whole matrix, which need not wait for α.
  static constexpr bool kIsTiny = D == 2 || D == 3;

  void fill_terms(const Spectrum& s) {
    for (Index m = 0; m < D; ++m) {
      const Index mate = s.partner(m);
      for (Index k = 0; k < D * D; ++k) {
        const auto term = [&](Index a, Index b) { return s.right(k / D, a) * s.left(b, k % D); };
        terms_[m][k] = broadcast(mate == m  ? term(m, m)
                                 : mate > m ? term(m, m) + term(mate, mate)
                                            : term(mate, m) - term(m, mate));
      }
    }
  }

  template <int N = squared(D)>
  static Array<double, N> flat(const Matrix& matrix) {
    Array<double, N> entries(matrix.size());
    std::copy_n(matrix.data(), matrix.size(), entries.begin());
    return entries;
  }

  double slowest_, tolerance_;
  bool oscillates_;
  Array<double, D> halvings_, turns_;  // per unit of time
  Array<double, squared(D)> right_, left_, right_t_, left_t_, abs_right_, abs_left_, misfit_;
  Array<double, D> floor_;
  // exp((A - slowest) t) = terms₀ + Σₘ factorₘ termsₘ
  std::array<Registers<kIsTiny ? D * D : 0>, kIsTiny ? D : 0> terms_{};
};

}  // namespace modulant
