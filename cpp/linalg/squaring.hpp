// exp(B) for a matrix with no negative entry, and its derivative, with another B in each lane.
//
// Taylor's series for B / 2ˢ, grouped as by Paterson and Stockmeyer (1973), is squared s times.
// Nothing is subtracted, so every entry is right to about 2ˢ roundings, however small it is. The
// derivative is the same computation on pairs of a matrix and its change.
#pragma once

#include "linalg/lanes.hpp"

namespace modulant {

// With kUpper, the entries below the diagonal are zero and are neither read nor written. That
// leaves a third of the work at three states, and a sixth at many.
template <int D, bool kUpper>
class Squaring {
 public:
  using Square = Array<Lanes, squared(D)>;
  static constexpr int kSize = D;

  explicit Squaring(Index d) : d_(d) {}

  Index size() const { return D == kDynamic ? d_ : D; }

  // E = exp(B - norm I), in place. No row of B may sum to more than `norm`.
  void exponential(Square& b, Lanes norm) const { run(b, norm); }

  // `weight` is W, and becomes ∫₀¹ E(u)ᵀ W E(1 - u)ᵀ du, the derivative of Σ Wᵢⱼ Eᵢⱼ by B.
  void derivative(const Square& b, Lanes norm, Square& weight) const {
    Pair pair{b, weight};
    run(pair, norm);
    weight = pair.change;
  }

  // Calls visit(i, j, place) for the entries that are held.
  template <class Visit>
  MODULANT_INLINE void for_entries(const Visit& visit) const {
    const Index d = size();
    for_states<D>(d, [&](Index i) MODULANT_FLAT {
      for_states<D>(d, [&](Index j) MODULANT_FLAT {
        if (!kUpper || j >= i) visit(i, j, i * d + j);
      });
    });
  }

 private:
  struct Pair {
    Square value, change;
  };

  static constexpr auto kSeries = detail::taylor<kMaxStates + 24>(1, 0, 1);

  template <class Number>
  void run(Number& x, Lanes norm) const {
    const Rescaling<Lanes> scale = rescaling(larger(norm + norm, broadcast(1)));
    each([&](Lanes& entry) MODULANT_FLAT { entry *= scale.factor; }, x);
    Number x2 = x, x3 = x, x4 = x, total = x, next = x;
    multiply(x, x, x2);
    multiply(x2, x, x3);
    multiply(x2, x2, x4);
    each([](Lanes& entry) MODULANT_FLAT { entry = Lanes{}; }, next);
    // An entry that is d - 1 jumps away needs as many more terms. A derivative keeps 12 digits.
    const Index n_terms = (std::is_same_v<Number, Pair> ? 12 : 16) + size();
    for (Index k = n_terms / 4 * 4;; k -= 4) {
      const double* c = &kSeries[k];
      each([&](Lanes& to, Lanes rest, Lanes first, Lanes second, Lanes third)
               MODULANT_FLAT { to = c[3] * third + c[2] * second + c[1] * first + rest; },
           total, next, x, x2, x3);
      for_states<D>(size(), [&](Index i) MODULANT_FLAT { value(total)[i * size() + i] += c[0]; });
      if (k == 0) break;
      multiply(total, x4, next);
    }
    const Lanes decay = exp_negative(-norm * scale.factor);
    each([&](Lanes& to, Lanes from) MODULANT_FLAT { to = from * decay; }, x, total);
    for (Lanes done = scale.factor; lanes_below(done, broadcast(1)) != 0; done += done) {
      multiply(x, x, next);
      each([&](Lanes& to, Lanes from) MODULANT_FLAT { to = done < 1 ? from : to; }, x, next);
    }
  }

  static Square& value(Square& x) { return x; }
  static Square& value(Pair& x) { return x.value; }

  // Calls `visit` with the like entries of all these numbers.
  template <class Visit, class First, class... Rest>
  MODULANT_INLINE void each(const Visit& visit, First& first, Rest&... rest) const {
    if constexpr (std::is_same_v<First, Pair>) {
      each(visit, first.value, rest.value...);
      each(visit, first.change, rest.change...);
    } else {
      for_entries([&](Index, Index, Index e) MODULANT_FLAT { visit(first[e], rest[e]...); });
    }
  }

  MODULANT_INLINE void multiply(const Square& a, const Square& b, Square& c) const {
    const Index d = size();
    for_entries([&](Index i, Index j, Index e) MODULANT_FLAT {
      Lanes total = a[i * d + j] * b[j * d + j];
      for_states<D>(d, [&](Index k) MODULANT_FLAT {
        if (k != j && (!kUpper || (i <= k && k < j))) total += a[i * d + k] * b[k * d + j];
      });
      c[e] = total;
    });
  }

  // A change is held transposed, so that of A B is Aᵀ B' + A' Bᵀ.
  MODULANT_INLINE void multiply(const Pair& a, const Pair& b, Pair& c) const {
    const Index d = size();
    multiply(a.value, b.value, c.value);
    for_entries([&](Index i, Index j, Index e) MODULANT_FLAT {
      Lanes early = a.value[i * d + i] * b.change[e], late = a.change[e] * b.value[j * d + j];
      for_states<D>(d, [&](Index k) MODULANT_FLAT {
        if (k != i && (!kUpper || k < i)) early += a.value[k * d + i] * b.change[k * d + j];
        if (k != j && (!kUpper || k > j)) late += a.change[i * d + k] * b.value[j * d + k];
      });
      c.change[e] = early + late;
    });
  }

  Index d_;
};

}  // namespace modulant
