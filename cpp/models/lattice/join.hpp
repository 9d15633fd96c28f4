// The lattice of two stretches in a row: C(k) = Σⱼ A(j) B(k - j), and the reverse of that.
#pragma once

#include "models/lattice/levels.hpp"

namespace modulant::lattice {

enum class Outcome { kDone, kNeedsWide, kNeedsRoom };

template <class Real, int D>
class Join {
 public:
  Join(Index d, const Levels<Real>& early, const Levels<Real>& late) : d_(d), a_(early), b_(late) {}

  // Fills level k of `c`. `a_is_cut` and `b_is_cut` tell whether levels above theirs can occur:
  // then the last term taken must be negligible in every entry.
  Outcome forward(Index k, Levels<Real>& c, bool a_is_cut, bool b_is_cut) const {
    const auto [first, last] = range(k);
    if (first > last) return Outcome::kNeedsRoom;
    Block total(size());
    const double top = for_terms(k, [&](Index j, Real weight) {
      add_product<D>(d_, weight, a_[j], b_[k - j], total.data());
    });
    if ((a_is_cut && last < k && matters(last, k, top, total)) ||
        (b_is_cut && first > 0 && matters(first, k, top, total))) {
      return Outcome::kNeedsRoom;
    }
    std::copy_n(total.begin(), size(), c[k]);
    return c.normalise(k, top) ? Outcome::kDone : Outcome::kNeedsWide;
  }

  // Passes `weight`, the derivative by block k of `c`, on to the blocks of A and B.
  void backward(Index k, const Levels<Real>& c, const Real* weight, Real* by_a, Real* by_b) const {
    Block scaled(size());
    const Real factor = power_of_two<Real>(peak(k).first - c.exponent[k]);
    for (Index e = 0; e < size(); ++e) scaled[e] = weight[e] * factor;
    for_terms(k, [&](Index j, Real share) {
      add_product<D, false, true>(d_, share, scaled.data(), b_[k - j], by_a + j * size());
      add_product<D, true, false>(d_, share, a_[j], scaled.data(), by_b + (k - j) * size());
    });
  }

 private:
  using Block = Array<Real, squared(D)>;
  static constexpr double kNegligible = -60;  // as a power of two

  Index size() const { return D == kDynamic ? d_ * d_ : D * D; }
  std::pair<Index, Index> range(Index k) const {
    return {std::max<Index>(k - b_.cut(), 0), std::min(k, a_.cut())};
  }
  double exponent(Index j, Index k) const { return a_.exponent[j] + b_.exponent[k - j]; }

  // The largest term's exponent, near enough, and its j. Exponents change slowly with the level.
  std::pair<double, Index> peak(Index k) const {
    const auto [first, last] = range(k);
    std::pair best{exponent(last, k), last};
    for (Index j = first; j < last; j += j - first < 8 || last - j < 16 ? 1 : 8) {
      if (exponent(j, k) > best.first) best = {exponent(j, k), j};
    }
    return best;
  }

  // Calls visit(j, weight) for the terms that can reach the last digit of some entry. Weights are
  // relative to the power of two that is returned.
  template <class Visit>
  MODULANT_INLINE double for_terms(Index k, const Visit& visit) const {
    const auto [first, last] = range(k);
    const auto [top, best] = peak(k);
    const double floor = Levels<Real>::kScaled
                             ? a_.smallest[best] + b_.smallest[k - best] + kNegligible
                             : -kInfinity;
    for (Index j = first; j <= last; ++j) {
      const double power = exponent(j, k) - top;
      if (power >= floor) visit(j, power_of_two<Real>(power));
    }
    return top;
  }

  bool matters(Index j, Index k, double top, const Block& total) const {
    Block term(size());
    add_product<D>(d_, power_of_two<Real>(exponent(j, k) - top), a_[j], b_[k - j], term.data());
    for (Index e = 0; e < size(); ++e) {
      if (term[e] > total[e] * 1e-13) return true;
    }
    return false;
  }

  Index d_;
  const Levels<Real>&a_, &b_;
};

}  // namespace modulant::lattice
