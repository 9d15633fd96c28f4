// One number for each state, side by side in vector registers and never on the heap.
#pragma once

#include "linalg/lanes.hpp"

namespace modulant::bridge {

constexpr Index registers_for(Index n_states) { return (n_states + kLanes - 1) / kLanes; }

template <int D>
struct StateCount {
  explicit StateCount(Index /*n_states*/) {}
  static constexpr Index size() { return D; }
};

template <>
struct StateCount<kDynamic> {
  explicit StateCount(Index n_states) : n_states(n_states) {}
  Index size() const { return n_states; }
  Index n_states;
};

// The lanes beyond the last state hold 0.
template <int D>
class Law : public StateCount<D> {
 public:
  MODULANT_INLINE explicit Law(Index n_states) : StateCount<D>(n_states) {
    fill([](Index) MODULANT_FLAT { return Lanes{}; });
  }

  // Register r is value(r).
  template <class Value>
  MODULANT_INLINE Law(Index n_states, const Value& value) : StateCount<D>(n_states) {
    fill(value);
  }

  MODULANT_INLINE Law(const Law& other) : StateCount<D>(other) { *this = other; }
  MODULANT_INLINE Law& operator=(const Law& other) {  // NOLINT(*-self-assignment)
    fill([&](Index r) MODULANT_FLAT { return other(r); });
    return *this;
  }

  template <class Value>
  MODULANT_INLINE void fill(const Value& value) {
    each([&](Index r) MODULANT_FLAT { registers_[r] = value(r); });
  }

  template <class Visit>
  MODULANT_INLINE void each(const Visit& visit) const {
    visit(0);
    if constexpr (D > kLanes) visit(1);
    if constexpr (D == kDynamic) {
      for (Index r = 1; r < width(); ++r) visit(r);
    }
  }

  Index width() const { return registers_for(this->size()); }
  Lanes operator()(Index r) const { return registers_[r]; }
  double operator[](Index j) const { return data()[j]; }
  double& operator[](Index j) { return reinterpret_cast<double*>(registers_.data())[j]; }
  const double* data() const { return reinterpret_cast<const double*>(registers_.data()); }

 private:
  static_assert(D <= 2 * kLanes);
  std::array<Lanes, registers_for(D == kDynamic ? kMaxStates : D)> registers_;
};

MODULANT_INLINE Lanes magnitude(Lanes x) {
  return bit_cast<Lanes>(bit_cast<LaneBits>(x) << 1 >> 1);
}

// Whether value(r) is at least `bound` for any state of `shape`. NaN is not.
template <int D, class Value>
MODULANT_INLINE bool any_reaches(const Law<D>& shape, double bound, const Value& value) {
  constexpr unsigned kAll = (1U << unsigned{kLanes}) - 1;
  unsigned below = kAll;
  shape.each([&](Index r) MODULANT_FLAT { below &= lanes_below(value(r), broadcast(bound)); });
  return below != kAll;
}

template <int D>
MODULANT_INLINE Law<D> load(const double* values, Index n_states) {
  const Index d = D == kDynamic ? n_states : D;
  return {d, [&](Index r) MODULANT_FLAT {
            Lanes x{};
            MODULANT_UNROLL
            for (Index l = 0; l < kLanes; ++l)
              x[l] = r * kLanes + l < d ? values[r * kLanes + l] : 0;
            return x;
          }};
}

template <int D>
MODULANT_INLINE Law<D> get(const Lanes* place, Index n_states) {
  return {n_states, [&](Index r) MODULANT_FLAT { return place[r]; }};
}

template <int D>
MODULANT_INLINE void put(const Law<D>& law, Lanes* place) {
  law.each([&](Index r) MODULANT_FLAT { place[r] = law(r); });
}

template <int D>
MODULANT_INLINE void scale(Law<D>& x, double factor) {
  x.fill([&](Index r) MODULANT_FLAT { return x(r) * factor; });
}

template <int D>
MODULANT_INLINE Law<D> operator*(const Law<D>& x, const Law<D>& y) {
  return {x.size(), [&](Index r) MODULANT_FLAT { return x(r) * y(r); }};
}

template <int D>
MODULANT_INLINE void operator+=(Law<D>& x, const Law<D>& y) {
  x.fill([&](Index r) MODULANT_FLAT { return x(r) + y(r); });
}

// The b for which a ∘ b is `law`. A state that a has lost to underflow gets no weight.
template <int D>
MODULANT_INLINE Law<D> quotient(const Law<D>& law, const Law<D>& a) {
  return {a.size(), [&](Index r) MODULANT_FLAT { return a(r) > 1e-250 ? law(r) / a(r) : Lanes{}; }};
}

template <int D>
double distance(const Law<D>& x, const Law<D>& y) {
  return sum(Law<D>(x.size(), [&](Index r) { return magnitude(x(r) - y(r)); }));
}

template <int D>
Index likeliest(const Law<D>& law) {
  return std::max_element(law.data(), law.data() + law.size()) - law.data();
}

// x M, for a square M whose rows are laid out as laws are.
template <int D>
MODULANT_INLINE Law<D> row_times(const Law<D>& x, const Lanes* rows) {
  const Index d = x.size(), width = x.width();
  return {d, [&](Index r) MODULANT_FLAT {
            Lanes total = x[0] * rows[r];
            MODULANT_UNROLL
            for (Index i = 1; i < d; ++i) total += x[i] * rows[i * width + r];
            return total;
          }};
}

// x M and M x, for a row-major square M.
template <int D>
MODULANT_INLINE Law<D> row_times(const Law<D>& x, const double* matrix) {
  const Index d = x.size();
  Law<D> y(d);
  MODULANT_UNROLL
  for (Index i = 0; i < d; ++i) {
    const Law<D> row = load<D>(matrix + i * d, d);
    y.fill([&](Index r) MODULANT_FLAT { return y(r) + x[i] * row(r); });
  }
  return y;
}

template <int D>
MODULANT_INLINE Law<D> times_column(const double* matrix, const Law<D>& x) {
  const Index d = x.size();
  Law<D> y(d);
  MODULANT_UNROLL
  for (Index i = 0; i < d; ++i) {
    double total = 0;
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) total += matrix[i * d + j] * x[j];
    y[i] = total;
  }
  return y;
}

}  // namespace modulant::bridge
