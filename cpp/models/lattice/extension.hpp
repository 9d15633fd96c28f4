// The lattices of many intervals that are a little longer than one whose lattice A is known.
//
// With G the generator of the state and the number of newcomers, and ρ its largest leaving rate,
//   A exp(G δ) = exp(-ρ δ) Σₘ (δ / h)ᵐ Vₘ,   Vₘ = A ((G + ρ) h)ᵐ / m!,   for any δ up to h.
// The intervals share the Vₘ, and each costs one polynomial at the levels that it needs. No term is
// negative, so every entry keeps its relative accuracy.
#pragma once

#include "models/lattice/series.hpp"

namespace modulant::lattice {

// All levels are held in the units of A's, 2^exponent.
template <class Real>
class Extension {
 public:
  // `spell` lasts h, and `base` has room for those who leave during it.
  void expand(const Spell& spell, const Levels<Real>& base, Index n_terms) {
    spell_ = spell;
    cut_ = base.cut();
    n_terms_ = n_terms;
    rho_ = spell.leaving_rate() + spell.mu * cut_;
    stay_.assign(spell.generator, spell.generator + size());
    arrive_.resize(size());
    for (Index i = 0; i < d(); ++i) {
      stay_[i * d() + i] = spell.leaving_rate() - spell.leaving_rate(i);
      for (Index a = 0; a < d(); ++a) arrive_[a * d() + i] = spell.marker.in(i) * spell.rates[i];
    }
    up_.assign(cut_ + 2, Real{});
    down_ = up_;
    for (Index k = 1; k <= cut_; ++k) {
      const double fall = base.exponent[k - 1] - base.exponent[k];
      up_[k] = power_of_two<Real>(fall);
      down_[k] = power_of_two<Real>(-fall) * (spell.mu * k);
    }
    terms_.resize(place(n_terms, 0));
    std::copy(base.blocks.begin(), base.blocks.end(), &terms_[place(0, 0)]);
    with_block_size<Real>(d(), [&](auto fixed) {
      for (Index m = 1; m < n_terms; ++m) add_term<fixed()>(m);
    });
  }

  // Writes levels `first` to `last` of the interval that is longer than A's by δ.
  void evaluate(double delta, Index first, Index last, Levels<Real>& levels) const {
    const Real share = delta / spell_.duration, unit = std::exp(-rho_ * delta);
    const Index n = (last - first + 1) * size();
    Real* total = levels[first];
    std::fill_n(total, n, Real{});
    Real power = unit;
    for (Index m = 0; m < n_terms_; ++m, power *= share)
      add_multiple(n, power, &terms_[place(m, first)], total);
  }

  // The reverse of `evaluate`, after `clear_weights`. `weights` is by level, from 0.
  void add_weights(double delta, Index first, Index last, const Real* weights) {
    const Real share = delta / spell_.duration;
    const Index n = (last - first + 1) * size();
    Real power = std::exp(-rho_ * delta);
    for (Index m = 0; m < n_terms_; ++m, power *= share)
      add_multiple(n, power, weights + first * size(), &weights_[place(m, first)]);
  }

  void clear_weights() { weights_.assign(terms_.size(), Real{}); }

  // Adds the derivative by the blocks of A to `by_base`.
  SpellStatistics backward(Real* by_base) {
    SpellStatistics result =
        with_block_size<Real>(d(), [&](auto fixed) { return undo_terms<fixed()>(); });
    add_multiple((cut_ + 1) * size(), Real(1.0), weights_.data(), by_base);
    return result;
  }

 private:
  Index d() const { return spell_.d; }
  Index size() const { return d() * d(); }
  Index place(Index m, Index k) const { return (m * (cut_ + 1) + k) * size(); }
  double spare(Index k) const { return spell_.mu * (cut_ - k); }  // unused departure rate

  template <int D>
  void add_term(Index m) {
    const double step = spell_.duration / m;
    Array<Real, squared(D)> value(size());
    for (Index k = 0; k <= cut_; ++k) {
      // Beyond the ends the factors are 0, and any block will do.
      const Real* same = &terms_[place(m - 1, k)];
      const Real *above = k < cut_ ? same + size() : same, *below = k > 0 ? same - size() : same;
      const Real up = up_[k] * step, down = down_[k + 1] * step, idle = step * spare(k);
#pragma omp simd
      for (Index e = 0; e < value.size(); ++e)
        value[e] = up * arrive_[e] * below[e] + down * above[e] + idle * same[e];
      add_product<D>(d(), Real(step), same, stay_.data(), value.data());
      std::copy_n(value.begin(), value.size(), &terms_[place(m, k)]);
    }
  }

  template <int D>
  SpellStatistics undo_terms() {
    Array<Real, squared(D)> integral(size()), arrivals(size()), left(size()), present(size()),
        value(size());
    const std::vector<Real> stay_back = transposed(stay_, d());
    for (Index m = n_terms_ - 2; m >= 0; --m) {
      const double step = spell_.duration / (m + 1);
      for (Index k = 0; k <= cut_; ++k) {
        const Real *own = &terms_[place(m, k)], *same = &weights_[place(m + 1, k)];
        const Real *above = k < cut_ ? same + size() : same, *below = k > 0 ? same - size() : same;
        const Real up = up_[k + 1] * step, down = down_[k] * step, idle = step * spare(k);
        const Real people = step * k;
        Real* weight = &weights_[place(m, k)];
#pragma omp simd
        for (Index e = 0; e < value.size(); ++e) {
          const Real arrival = up * arrive_[e] * above[e], departure = down * below[e];
          arrivals[e] += own[e] * arrival;
          left[e] += own[e] * departure;
          present[e] += own[e] * same[e] * people;
          value[e] = weight[e] + arrival + departure + idle * same[e];
        }
        add_product<D, true>(d(), Real(step), own, same, integral.data());
        add_product<D>(d(), Real(step), same, stay_back.data(), value.data());
        std::copy_n(value.begin(), value.size(), weight);
      }
    }
    SpellStatistics result{WideVector(size()), Array<double>(d()), static_cast<double>(sum(left)),
                           static_cast<double>(sum(present))};
    std::copy_n(integral.begin(), size(), result.integral.begin());
    for (Index e = 0; e < size(); ++e) result.arrivals[e % d()] += static_cast<double>(arrivals[e]);
    return result;
  }

  Spell spell_{};
  Index cut_ = 0, n_terms_ = 0;
  double rho_ = 0;
  std::vector<Real> stay_, arrive_;
  std::vector<Real> up_, down_;  // from level k - 1 to k and back, with the change of unit
  std::vector<Real> terms_, weights_;
};

}  // namespace modulant::lattice
