// The lattices of many intervals that are a little longer than one whose lattice A is known.
//
// With G the generator of the state and the number of newcomers, and ρ its largest leaving rate,
//   A exp(G δ) = exp(-ρ δ) Σₘ (δ / h)ᵐ Vₘ,   Vₘ = A ((G + ρ) h)ᵐ / m!,   for any δ up to h.
// The intervals share the Vₘ, and each costs one polynomial at the levels that it needs. No term is
// negative, so every entry keeps its relative accuracy.
#pragma once

#include "models/lattice/series.hpp"

namespace modulant::lattice {

// A bound on the mean of m, by unit of δ, at a level. A path's steps spread evenly over its time.
// They are its newcomers, perhaps a tour of the states, and fewer than a Poisson number besides.
inline double extension_steps(const Spell& spell, double start, Index cut, Index level) {
  return spell.leaving_rate() + spell.mu * cut + (level + 2.0 * spell.d) / start;
}

// All levels are held in the units of A's, 2^exponent.
template <class Real>
class Extension {
 public:
  // `spell` lasts h. `base` is A, which lasts `start` and has room for those who will leave.
  void expand(const Spell& spell, const Levels<Real>& base, double start) {
    spell_ = spell;
    start_ = start;
    cut_ = base.cut();
    size_ = base.block_size;
    rho_ = spell.leaving_rate() + spell.mu * cut_;
    steps_ = extension_steps(spell, start, cut_, 0);
    n_terms_ = n_terms(spell.duration, cut_);
    stay_.assign(spell.generator, spell.generator + size_);
    arrive_.resize(size_);
    for (Index i = 0, d = spell.d; i < d; ++i) {
      stay_[i * d + i] = spell.leaving_rate() - spell.leaving_rate(i);
      for (Index a = 0; a < d; ++a) arrive_[a * d + i] = spell.marker.in(i) * spell.rates[i];
    }
    up_.assign(cut_ + 2, Real{});
    down_ = up_;
    for (Index k = 1; k <= cut_; ++k) {
      const double fall = base.exponent[k - 1] - base.exponent[k];
      up_[k] = power_of_two<Real>(fall);
      down_[k] = power_of_two<Real>(-fall) * (spell.mu * k);
    }
    terms_.resize(place(n_terms_, 0));
    std::copy(base.blocks.begin(), base.blocks.end(), terms_.begin());
    with_block_size<Real>(spell.d, [&](auto fixed) { add_terms<fixed()>(); });
  }

  // Writes levels `first` to `last` of the interval that is longer than A's by δ.
  void evaluate(double delta, Index first, Index last, Levels<Real>& levels) {
    const Index n = find_powers(delta, last);
    combine_rows(n, powers_.data(), &terms_[place(0, first)], place(1, 0),
                 (last - first + 1) * size_, levels[first]);
  }

  void clear_weights() { weights_.assign(terms_.size(), Real{}); }

  // The reverse of `evaluate`, after `clear_weights`. `weights` is by level, from 0.
  void add_weights(double delta, Index first, Index last, const Real* weights) {
    const Index n = find_powers(delta, last);
    spread_row(n, powers_.data(), weights + first * size_, (last - first + 1) * size_,
               &weights_[place(0, first)], place(1, 0));
  }

  // Adds the derivative by the blocks of A to `by_base`.
  SpellStatistics backward(Real* by_base) {
    SpellStatistics result =
        with_block_size<Real>(spell_.d, [&](auto fixed) { return undo_terms<fixed()>(); });
    add_multiple(place(1, 0), Real(1.0), weights_.data(), by_base);
    return result;
  }

 private:
  Index place(Index m, Index k) const { return (m * (cut_ + 1) + k) * size_; }

  Index n_terms(double delta, Index level) const {
    const double mean = delta * (steps_ + level / start_);
    return poisson_bound(mean, mean);
  }

  Index find_powers(double delta, Index level) {
    const Index n = std::min(n_terms(delta, level), n_terms_);
    const Real share = delta / spell_.duration, square = share * share;
    grow(powers_, n + 1);
    Real even = std::exp(-rho_ * delta), odd = even * share;
    for (Index m = 0; m < n; m += 2, even *= square, odd *= square)
      powers_[m] = even, powers_[m + 1] = odd;
    return n;
  }

  // Beyond the first and last level the factors are 0, so that any block can stand there.
  template <int D>
  void add_terms() {
    Array<Real, squared(D)> arrive(size_), stay(size_);
    std::copy_n(arrive_.begin(), size_, arrive.begin());
    std::copy_n(stay_.begin(), size_, stay.begin());
    const Index size = stay.size();
    const double mu = spell_.mu;
    for (Index m = 1; m < n_terms_; ++m) {
      const double step = spell_.duration / m;
      const Real* same = &terms_[place(m - 1, 0)];
      Real* term = &terms_[place(m, 0)];
      for (Index k = 0; k <= cut_; ++k, same += size, term += size) {
        const Real *above = k < cut_ ? same + size : same, *below = k > 0 ? same - size : same;
        const Real up = up_[k] * step, down = down_[k + 1] * step, idle = step * mu * (cut_ - k);
#pragma omp simd
        for (Index e = 0; e < size; ++e)
          term[e] = up * arrive[e] * below[e] + down * above[e] + idle * same[e];
        add_product<D>(spell_.d, Real(step), same, stay.data(), term);
      }
    }
  }

  template <int D>
  SpellStatistics undo_terms() {
    Array<Real, squared(D)> integral(size_), arrivals(size_), left(size_), present(size_);
    const std::vector<Real> stay_back = transposed(stay_, spell_.d);
    const Index size = integral.size(), d = spell_.d;
    const double mu = spell_.mu;
    for (Index m = n_terms_ - 2; m >= 0; --m) {
      const double step = spell_.duration / (m + 1);
      const Real *own = &terms_[place(m, 0)], *same = &weights_[place(m + 1, 0)];
      Real* weight = &weights_[place(m, 0)];
      for (Index k = 0; k <= cut_; ++k, own += size, same += size, weight += size) {
        const Real *above = k < cut_ ? same + size : same, *below = k > 0 ? same - size : same;
        const Real up = up_[k + 1] * step, down = down_[k] * step, idle = step * mu * (cut_ - k);
        const Real people = step * k;
#pragma omp simd
        for (Index e = 0; e < size; ++e) {
          const Real arrival = up * arrive_[e] * above[e], departure = down * below[e];
          arrivals[e] += own[e] * arrival;
          left[e] += own[e] * departure;
          present[e] += own[e] * same[e] * people;
          weight[e] += arrival + departure + idle * same[e];
        }
        add_product<D, true>(d, Real(step), own, same, integral.data());
        add_product<D>(d, Real(step), same, stay_back.data(), weight);
      }
    }
    SpellStatistics result{WideVector(size), Array<double>(d), static_cast<double>(sum(left)),
                           static_cast<double>(sum(present))};
    std::copy_n(integral.begin(), size, result.integral.begin());
    for (Index e = 0; e < size; ++e) result.arrivals[e % d] += static_cast<double>(arrivals[e]);
    return result;
  }

  Spell spell_{};
  Index cut_ = 0, size_ = 0, n_terms_ = 0;
  double start_ = 0, rho_ = 0, steps_ = 0;
  std::vector<Real> stay_, arrive_;
  std::vector<Real> up_, down_;  // from level k - 1 to k and back, with the change of unit
  std::vector<Real> terms_, weights_, powers_;
};

}  // namespace modulant::lattice
