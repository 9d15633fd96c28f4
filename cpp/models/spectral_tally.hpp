// The E-step's sums in the eigenbasis, where they cost O(d²) an event. See Spectrum::integral.
#pragma once

#include "linalg/modes.hpp"
#include "models/conditions.hpp"

namespace modulant {

template <int D>
struct SpectralTally {
  using State = States<Lanes, D>;

  explicit SpectralTally(Index d) : cross(d * d), own(d), mate(d), events(d) {}

  // z and w are α and β in the eigenbasis, each also carried across the gap.
  MODULANT_INLINE void add(const Modes<D>& modes, Lanes gap, const State& z, const State& z_after,
                           const State& w, const State& w_before) {
    const Index d = z.size();
    MODULANT_UNROLL
    for (Index m = 0; m < d; ++m) {
      const Lanes early = z[m], late = z_after[m];
      Lanes* row = &cross[m * d];
      MODULANT_UNROLL
      for (Index n = 0; n < d; ++n) row[n] = (row[n] + late * w[n]) - early * w_before[n];
      own[m] += gap * late * w[m];
    }
    if (!modes.oscillates()) return;
    MODULANT_UNROLL
    for (Index m = 1; m < d; ++m) {
      if (!modes.starts_pair(m)) continue;
      mate[m] += gap * z_after[m] * w[m + 1];
      mate[m + 1] += gap * z_after[m + 1] * w[m];
    }
  }

  // In the form that Spectrum::integral takes.
  void add_lane_to(int l, const Spectrum& spectrum, Matrix& all_cross, Matrix& drift) const {
    for (Index k = 0; k < cross.size(); ++k) all_cross.data()[k] += cross[k][l];
    for (Index m = 0; m < own.size(); ++m) {
      drift(m, m) += own[m][l];
      drift(m, spectrum.partner(m)) += mate[m][l];
    }
  }

  Array<Lanes, squared(D)> cross;
  Array<Lanes, D> own, mate;  // the drift's entries (m, m) and (m, partner of m)
  Array<Lanes, D> events;
  Lanes leaked{}, excess_error{};
  std::vector<Statistics> exact;  // by lane, once a step has gone to the exact model
};

// The tallies of all chunks, taken back to the states' basis once.
class SpectralTotal {
 public:
  SpectralTotal(const Conditions& conditions, const Spectrum& spectrum)
      : conditions_(conditions),
        spectrum_(spectrum),
        cross_(Matrix::Zero(conditions.n_states, conditions.n_states)),
        drift_(cross_),
        rest_(1, conditions.n_states) {}

  template <int D>
  void add(const SpectralTally<D>& tally, int l) {
    tally.add_lane_to(l, spectrum_, cross_, drift_);
    for (Index m = 0; m < conditions_.n_states; ++m) {
      rest_.events(0, m) += std::max(tally.events[m][l], 0.0);
    }
    rest_.leaked += tally.leaked[l];
    rest_.excess_error += tally.excess_error[l];
    if (!tally.exact.empty()) rest_ += tally.exact[l];
  }

  void add_to(Statistics& statistics) const {
    statistics.add_integral(conditions_, 0, spectrum_.integral(cross_, drift_).data(), true);
    statistics += rest_;
  }

 private:
  const Conditions& conditions_;
  const Spectrum& spectrum_;
  Matrix cross_, drift_;
  Statistics rest_;
};

}  // namespace modulant
