// The state's posterior over time, as cubic arcs between knots at which it is computed.
//
// With a(u) the forward vector and b(u) the backward one, scaled so that a · b = 1,
//   pⱼ = aⱼ bⱼ,   pⱼ' = Σᵢ (aᵢ qᵢⱼ bⱼ - aⱼ qⱼᵢ bᵢ).
#pragma once

#include "models/bridge/law.hpp"

namespace modulant::bridge {

template <int D>
struct Knot {
  Law<D> law, slope;
};

// The cubic with the values and slopes of two knots.
template <int D>
struct Arc {
  const Knot<D>&left, &right;
  double start, length;

  Index size() const { return left.law.size(); }

  // The time that each state is expected to hold.
  MODULANT_INLINE Law<D> times() const {
    const double half = 0.5 * length, bulge = length * length * (1.0 / 12);
    return {size(), [&](Index r) MODULANT_FLAT {
              return half * (left.law(r) + right.law(r)) + bulge * (left.slope(r) - right.slope(r));
            }};
  }

  // Whether `factor` times its bend reaches `bound`. The bend is how far the tangent at one end
  // misses the other end, and the arc strays from its chord by a quarter of that at most.
  MODULANT_INLINE bool bends(double factor, double bound) const {
    return any_reaches(left.law, bound, [&](Index r) MODULANT_FLAT {
      const Lanes rise = right.law(r) - left.law(r);
      return factor * larger(magnitude(length * left.slope(r) - rise),
                             magnitude(length * right.slope(r) - rise));
    });
  }

  // At the fraction u of its length.
  MODULANT_INLINE Knot<D> at(double u) const {
    const double v = 1 - u, per_length = 1 / length;
    const auto rise = [&](Index r) MODULANT_FLAT { return right.law(r) - left.law(r); };
    const auto early = [&](Index r) MODULANT_FLAT { return length * left.slope(r) - rise(r); };
    const auto late = [&](Index r) MODULANT_FLAT { return length * right.slope(r) - rise(r); };
    const auto law = [&](Index r) MODULANT_FLAT {
      return left.law(r) + u * (rise(r) + v * (v * early(r) - u * late(r)));
    };
    const auto slope = [&](Index r) MODULANT_FLAT {
      return (rise(r) + v * (v - 2 * u) * early(r) + u * (u - 2 * v) * late(r)) * per_length;
    };
    return {{size(), law}, {size(), slope}};
  }

  // Calls visit(part) for the part between these times, if they overlap the arc.
  template <class Visit>
  void clip(double from, double to, const Visit& visit) const {
    if (from <= start && to >= start + length) return visit(*this);
    from = std::max(from, start);
    to = std::min(to, start + length);
    if (to > from)
      visit(Arc{at((from - start) / length), at((to - start) / length), from, to - from});
  }
};

// Turns the arc between two knots into its chord.
template <int D>
void straighten(Knot<D>& left, Knot<D>& right, double length) {
  left.slope.fill([&](Index r) { return (right.law(r) - left.law(r)) / length; });
  right.slope = left.slope;
}

}  // namespace modulant::bridge
