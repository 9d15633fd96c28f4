// The sums of spectral_tally.hpp, for each condition that a lane has met.
#pragma once

#include "linalg/mixed_modes.hpp"
#include "models/conditions.hpp"

namespace modulant {

// Where one tally has the row of each condition and lane. A thread keeps one for all its tallies,
// since a table for each would make memory quadratic if conditions grow with the record.
class RowPlaces {
 public:
  explicit RowPlaces(Index n_conditions) : places_(n_conditions * kLanes, -1) {}

  int operator[](int key) const { return places_[key]; }

  void set(int key, int place) {
    places_[key] = place;
    keys_.push_back(key);
  }

  void clear() {
    for (const int key : keys_) places_[key] = -1;
    keys_.clear();
  }

 private:
  std::vector<int> places_, keys_;
};

class VaryingTally {
 public:
  // A piece that went through the series.
  struct Integral {
    int lane, condition;
    bool is_observed;
    WideVector values;
  };

  VaryingTally(Index d, bool oscillates) : size_(d * d + (oscillates ? 4 : 2) * d) {}

  // z and w are α and β in the eigenbasis, each also carried across the piece.
  template <int D, class State>
  MODULANT_INLINE void add(RowPlaces& places, const std::array<int, kLanes>& conditions, Lanes time,
                           const State& z, const State& z_after, const State& w,
                           const State& w_before, const State& events) {
    const Index d = z.size();
    std::array<double*, kLanes> rows;
    MODULANT_UNROLL
    for (int l = 0; l < kLanes; ++l) {
      if (MODULANT_RARELY(places[conditions[l] * kLanes + l] < 0))
        add_row(places, conditions[l] * kLanes + l);
    }
    MODULANT_UNROLL
    for (int l = 0; l < kLanes; ++l) rows[l] = &sums_[places[conditions[l] * kLanes + l]];
    const auto add_to = [&](Index place, Lanes term) MODULANT_FLAT {
      MODULANT_UNROLL
      for (int l = 0; l < kLanes; ++l) rows[l][place] += term[l];
    };
    for_states<D>(d, [&](Index m) MODULANT_FLAT {
      for_states<D>(d, [&](Index n) MODULANT_FLAT {
        add_to(m * d + n, z_after[m] * w[n] - z[m] * w_before[n]);
      });
      add_to(d * d + m, time * z_after[m] * w[m]);
      add_to(d * d + d + m, events[m]);
    });
    for (Index m = 2; size_ > d * d + 2 * d && m < d; ++m) {
      add_to(d * d + 2 * d + m, time * z_after[m - 1] * w[m]);
      add_to(d * d + 3 * d + m, time * z_after[m] * w[m - 1]);
    }
  }

  std::vector<Integral> integrals;

 private:
  friend class VaryingTotal;

  MODULANT_COLD void add_row(RowPlaces& places, int key) {
    places.set(key, static_cast<int>(sums_.size()));
    keys_.push_back(key);
    sums_.resize(sums_.size() + size_);
  }

  Index size_;  // of a row: cross, the drift's diagonal, events, and the drift beside that
  std::vector<int> keys_;  // of each row: its condition times kLanes, plus its lane
  std::vector<double> sums_;
};

// The tallies of all chunks, taken back to the states' basis once for each condition.
class VaryingTotal {
 public:
  VaryingTotal(const Conditions& conditions, const SpectrumTable& spectra)
      : conditions_(conditions),
        spectra_(spectra),
        d_(conditions.n_states),
        sums_(Matrix::Zero(conditions.count, d_ * d_ + 4 * d_)),
        rest_(conditions.count, d_) {}

  void add(const VaryingTally& tally, int l) {
    const double* row = tally.sums_.data();
    for (const int key : tally.keys_) {
      for (Index e = 0; key % kLanes == l && e < tally.size_; ++e) sums_(key / kLanes, e) += row[e];
      row += tally.size_;
    }
    for (const auto& [lane, condition, is_observed, values] : tally.integrals) {
      if (lane == l) rest_.add_integral(conditions_, condition, values.data(), is_observed);
    }
  }

  void add_to(Statistics& statistics) const {
    statistics += rest_;
    statistics.events += sums_.middleCols(d_ * d_ + d_, d_).cwiseMax(0.0);
    Matrix drift = Matrix::Zero(d_, d_);
    for (Index r = 0; r < conditions_.count; ++r) {
      const std::optional<Spectrum>& spectrum = spectra_[r];
      if (!spectrum) continue;
      const double* const rest = &sums_(r, d_ * d_);
      for (Index m = 0; m < d_; ++m) drift(m, m) = rest[m];
      for (Index m = 2; m < d_; ++m) {
        drift(m - 1, m) = rest[2 * d_ + m];
        drift(m, m - 1) = rest[3 * d_ + m];
      }
      const Matrix cross = Eigen::Map<const Matrix>(&sums_(r, 0), d_, d_);
      statistics.add_integral(conditions_, r, spectrum->integral(cross, drift).data(), true);
    }
  }

 private:
  const Conditions& conditions_;
  const SpectrumTable& spectra_;
  Index d_;
  Matrix sums_;
  Statistics rest_;
};

}  // namespace modulant
