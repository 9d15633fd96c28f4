// exp((A - slowest) t) through a spectrum, as in modes.hpp, but with another A in each lane too.
//
// The lanes may pair their modes differently, so exp(D t) is held as a tridiagonal matrix: each
// mode's decay times a cosine, and beside it that decay times a sine, which is 0 outside a pair.
#pragma once

#include "linalg/modes.hpp"

namespace modulant {

// Many spectra, each as one row of doubles.
class SpectrumTable {
 public:
  // Where each part of a row begins.
  struct Layout {
    explicit constexpr Layout(Index d)
        : turns(halvings + d),
          floors(turns + d),
          right(floors + d),
          left(right + d * d),
          misfit(left + d * d),
          size(misfit + d * d) {}

    Index slowest = 0, halvings = 1, turns, floors, right, left, misfit, size;
  };

  // A matrix that has no spectrum gets the identity.
  SpectrumTable(std::vector<std::optional<Spectrum>> spectra, Index d, double tolerance)
      : spectra_(std::move(spectra)),
        at_(d),
        tolerance_(tolerance),
        rows_(spectra_.size() * at_.size) {
    for (std::size_t r = 0; r < spectra_.size(); ++r) {
      const auto write = [&](Index place, const Matrix& part) {
        std::copy_n(part.data(), part.size(), &rows_[r * at_.size + place]);
      };
      const std::optional<Spectrum>& s = spectra_[r];
      write(at_.right, s ? s->right : Matrix::Identity(d, d));
      write(at_.left, s ? s->left : Matrix::Identity(d, d));
      if (!s) continue;
      rows_[r * at_.size + at_.slowest] = s->slowest;
      write(at_.halvings, s->decay / kLn2);
      write(at_.turns, s->frequency / (2 * EIGEN_PI));
      write(at_.floors, s->floors(tolerance));
      write(at_.misfit, s->misfit);
      oscillates_ |= !s->frequency.isZero(0);
    }
  }

  const std::optional<Spectrum>& operator[](Index r) const { return spectra_[r]; }
  const double* row(Index r) const { return &rows_[r * at_.size]; }
  double tolerance() const { return tolerance_; }
  bool oscillates() const { return oscillates_; }

 private:
  std::vector<std::optional<Spectrum>> spectra_;
  Layout at_;
  double tolerance_;
  bool oscillates_ = false;
  std::vector<double> rows_;
};

// One row of the table in each lane. `factors` are t, d - 1 diagonal entries, and then the sines.
template <int D>
class MixedModes {
 public:
  using State = States<Lanes, D>;

  MODULANT_INLINE MixedModes(const SpectrumTable& table, Index d,
                             const std::array<int, kLanes>& rows)
      : table_(table), d_(d) {
    MODULANT_UNROLL
    for (int l = 0; l < kLanes; ++l) rows_[l] = table.row(rows[l]);
  }

  static Index n_factors(const SpectrumTable& table, Index d) {
    return table.oscillates() ? 2 * d : d;
  }

  MODULANT_INLINE Lanes slowest() const { return read(at().slowest); }

  // From `factors[0]`.
  MODULANT_INLINE void fill_factors(Lanes* factors) const {
    const Index d = size();
    MODULANT_UNROLL
    for (Index m = 1; m < d; ++m)
      factors[m] = exp2_of<1>({read(at().halvings + m) * factors[0]})[0];
    for (Index m = 1; table_.oscillates() && m < d; ++m) {
      const Lanes turns = read(at().turns + m);
      Lanes cos, sin;
      cos_sin_of_turns(turns * factors[0], cos, sin);
      factors[d + m] = turns > 0 ? factors[m] * sin : Lanes{};
      factors[m] *= cos;
    }
  }

  // z = x V, and z_after = z exp(D t).
  MODULANT_INLINE void row_to_modes(const Lanes* factors, const State& x, State& z,
                                    State& z_after) const {
    times<false>(at().right, x, z);
    evolve<1>(factors, z, z_after);
  }

  // y = x exp((A - slowest) t)
  MODULANT_INLINE void carry(const Lanes* factors, const State& x, State& y) const {
    State z(size()), z_after(size());
    row_to_modes(factors, x, z, z_after);
    times<false>(at().left, z_after, y);
  }

  // As in Modes.
  MODULANT_INLINE void carry_back(const Lanes* factors, State& y, State& w, State& w_before) const {
    times<true>(at().left, y, w);
    evolve<-1>(factors, w, w_before);
    times<true>(at().right, w_before, y);
  }

  MODULANT_INLINE bool is_clear(const State& result) const {
    unsigned lanes = 0;
    for_states<D>(size(), [&](Index j) MODULANT_FLAT {
      lanes |= lanes_below(result[j], read(at().floors + j));
    });
    return lanes == 0;
  }

  MODULANT_COLD unsigned beyond_bound(const Lanes* factors, const State& alpha,
                                      const State& result) const {
    const Index d = size();
    State modal(d), evolved(d), rounding(d), misfit(d);
    const auto magnitude = [](Lanes x) MODULANT_FLAT { return larger(x, -x); };
    times<false>(at().right, alpha, modal, magnitude);
    evolved[0] = modal[0];
    for (Index m = 1; m < d; ++m) evolved[m] = modal[m] * magnitude(factors[m]);
    for (Index m = 1; table_.oscillates() && m + 1 < d; ++m) {
      // A pair's cosine and sine are each right only relative to their amplitude.
      const Lanes sin = magnitude(factors[d + m]);
      const Lanes both = (modal[m] + modal[m + 1]) * (magnitude(factors[m]) + sin);
      for (const Index n : {m, m + 1}) evolved[n] = sin > 0 ? both : evolved[n];
    }
    times<false>(at().left, evolved, rounding, magnitude);
    times<false>(at().misfit, alpha, misfit);
    const Lanes units = 1 - slowest() * factors[0];
    unsigned lanes = 0;
    for (Index j = 0; j < d; ++j) {
      const Lanes error = Spectrum::kRounding * rounding[j] + units * misfit[j];
      lanes |= beyond_tolerance(result[j], error, units, table_.tolerance());
    }
    return lanes;
  }

 private:
  struct Same {
    MODULANT_INLINE Lanes operator()(Lanes x) const { return x; }
  };

  MODULANT_INLINE Index size() const { return D == kDynamic ? d_ : D; }
  MODULANT_INLINE SpectrumTable::Layout at() const { return SpectrumTable::Layout(size()); }
  MODULANT_INLINE Lanes read(Index place) const {
    return by_lane([&](int l) MODULANT_FLAT { return rows_[l][place]; });
  }

  // y = x M or M x, for the matrix that begins at `place`.
  template <bool kColumn, class Map = Same>
  MODULANT_INLINE void times(Index place, const State& x, State& y, const Map& map = {}) const {
    const Index d = size(), along = kColumn ? 1 : d, across = kColumn ? d : 1;
    for_states<D>(d, [&](Index j) MODULANT_FLAT {
      Lanes total = x[0] * map(read(place + j * across));
      for_states<D>(d, [&](Index i) MODULANT_FLAT {
        if (i > 0) total += x[i] * map(read(place + j * across + i * along));
      });
      y[j] = total;
    });
  }

  template <int kSign>
  MODULANT_INLINE void evolve(const Lanes* factors, const State& z, State& evolved) const {
    const Index d = size();
    evolved[0] = z[0];
    MODULANT_UNROLL
    for (Index m = 1; m < d; ++m) evolved[m] = z[m] * factors[m];
    if (!table_.oscillates()) return;
    MODULANT_UNROLL
    for (Index m = 2; m < d; ++m) {
      const Lanes sin = kSign * factors[d + m - 1];
      evolved[m - 1] -= sin * z[m];
      evolved[m] += sin * z[m - 1];
    }
  }

  const SpectrumTable& table_;
  Index d_;
  std::array<const double*, kLanes> rows_;
};

}  // namespace modulant
