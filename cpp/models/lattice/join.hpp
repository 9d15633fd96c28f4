// The lattice of two stretches in a row: C(k) = Σⱼ A(j) B(k - j), and the reverse of that.
#pragma once

#include "models/lattice/levels.hpp"
#include "models/lattice/strides.hpp"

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
    const auto [top, floor] = peak(k);
    for_terms(k, top, floor, [&](Index j, Real weight) MODULANT_FLAT {
      add_product<D>(d_, weight, a_[j], b_[k - j], total.data());
    });
    if ((a_is_cut && last < k && matters(last, k, top, total)) ||
        (b_is_cut && first > 0 && matters(first, k, top, total))) {
      return Outcome::kNeedsRoom;
    }
    std::copy_n(total.begin(), size(), c[k]);
    return c.normalise(k, top) ? Outcome::kDone : Outcome::kNeedsWide;
  }

  // Passes `weights`, the derivative by the blocks of `c`, on to the blocks of A and B.
  template <class Poll>
  void backward(const Levels<Real>& c, const std::vector<bool>& wanted, const Real* weights,
                Real* by_a, Real* by_b, const Poll& poll) const {
    const std::vector<Real> b_back = transposed(b_.blocks, d_);
    Block scaled(size());
    for (Index k = 0; k <= c.cut(); ++k) {
      if (!wanted[k]) continue;
      const Peak top = peak(k);
      const Real factor = power_of_two<Real>(top.exponent - c.exponent[k]);
      for (Index e = 0; e < size(); ++e) scaled[e] = weights[k * size() + e] * factor;
      // A term's posterior weight is at most its share times this, and most levels have none.
      const double bound = Wide(sum(scaled) * (4.0 * d_)).log() / kLn2;
      const double floor =
          std::max(top.floor, Levels<Real>::kScaled ? kNegligible - bound : -kInfinity);
      if (floor > 8) continue;
      for_terms(k, top.exponent, floor, [&](Index j, Real share) MODULANT_FLAT {
        add_product<D>(d_, share, scaled.data(), &b_back[(k - j) * size()], by_a + j * size());
        add_product<D, true>(d_, share, a_[j], scaled.data(), by_b + (k - j) * size());
      });
      if (k % 256 == 255) poll();
    }
  }

 private:
  using Block = Array<Real, squared(D)>;
  static constexpr double kNegligible = -60;  // as a power of two

  Index size() const { return D == kDynamic ? d_ * d_ : D * D; }
  std::pair<Index, Index> range(Index k) const {
    return {std::max<Index>(k - b_.cut(), 0), std::min(k, a_.cut())};
  }
  double exponent(Index j, Index k) const { return a_.exponent[j] + b_.exponent[k - j]; }

  // The largest term of a level is about 2^exponent. One below 2^floor times that cannot reach the
  // last digit of any entry.
  struct Peak {
    double exponent, floor;
  };

  // No peak is narrower than the root of its distance to an end, so the squares will find it.
  Peak peak(Index k) const {
    const auto [first, last] = range(k);
    Index best = exponent(first, k) > exponent(last, k) ? first : last;
    double top = exponent(best, k);
    for (Index root = 1; root * root <= k / 2 + root; ++root) {
      for (const Index j : {root * root, k - root * root}) {
        if (j > first && j < last && exponent(j, k) > top) top = exponent(best = j, k);
      }
    }
    if (!Levels<Real>::kScaled) return {top, -kInfinity};
    return {top, a_.smallest[best] + b_.smallest[k - best] + kNegligible};
  }

  // Calls visit(j, weight) for the terms above the floor, with weights relative to 2^top.
  template <class Visit>
  MODULANT_INLINE void for_terms(Index k, double top, double floor, const Visit& visit) const {
    const auto [first, last] = range(k);
    const double *early = a_.exponent.data(), *late = b_.exponent.data();
    for_strides(k, first, last, [&](Index j, double weight) MODULANT_FLAT {
      const double power = early[j] + late[k - j] - top;
      if (power >= floor) visit(j, power_of_two<Real>(power) * weight);
    });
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
