// exp((Q - Λ) t) of one condition, through its spectrum, for one wide vector at a time.
//
// Where rates vary with time the lanes would each need another spectrum, so such a record runs in
// the exact model. This stands in for its series in every piece that passes the error bound.
#pragma once

#include "models/spectral_tally.hpp"

namespace modulant {

class SpectralFlow {
  using State = Modes<kDynamic>::State;  // with the same number in every lane

 public:
  SpectralFlow(Index condition, Spectrum spectrum, double tolerance)
      : condition_(condition),
        spectrum_(std::move(spectrum)),
        modes_(spectrum_, tolerance),
        factors_(size()) {}

  Index condition() const { return condition_; }

  // As Uniformization::forward, or else false, and α is left as it was.
  bool forward(double t, WideVector& alpha) {
    const Wide total = sum(alpha);
    State z(size()), z_after(size()), result(size());
    if (!carry(t, alpha, total, z, z_after, result)) return false;
    widen(result, total * decay_, alpha);
    return true;
  }

  // Likewise for Uniformization::backward. The integrals are kept until `hand_over`.
  bool backward(double t, const WideVector& alpha, WideVector& beta) {
    const Wide total = sum(alpha);
    State z(size()), z_after(size()), w(size()), w_before(size()), column(size());
    if (!carry(t, alpha, total, z, z_after, column)) return false;
    narrow(beta, total * decay_, column);
    modes_.carry_back(factors_.data(), column, w, w_before);
    widen(column, 1.0 / total, beta);
    if (!tally_) tally_.emplace(size());
    tally_->add(modes_, factors_[0], z, z_after, w, w_before);
    return true;
  }

  void hand_over(const Conditions& conditions, Statistics& statistics) {
    if (!tally_) return;
    Matrix cross = Matrix::Zero(size(), size()), drift = cross;
    tally_->add_lane_to(0, spectrum_, cross, drift);
    statistics.add_integral(conditions, condition_, spectrum_.integral(cross, drift).data(), true);
    tally_.reset();
  }

 private:
  Index size() const { return modes_.size(); }

  // result = α exp((A - slowest) t) / total, by way of z and z_after. Returns whether that will do.
  bool carry(double t, const WideVector& alpha, Wide total, State& z, State& z_after,
             State& result) {
    if (!(t > 0)) return false;  // the exact zeros in α must stay so
    if (t != factors_[0][0]) {
      factors_[0] = broadcast(t);
      modes_.fill_factors<1>(factors_.data(), 1);
      decay_ = Wide::exp(spectrum_.slowest * t);
    }
    State row(size());
    narrow(alpha, 1.0 / total, row);
    modes_.row_to_modes(row, z);
    modes_.evolve<1>(factors_.data(), z, z_after);
    modes_.row_from_modes(z_after, result);
    return modes_.is_clear(result) || modes_.beyond_bound(factors_.data(), row, result) == 0;
  }

  static void narrow(const WideVector& from, Wide factor, State& to) {
    for (Index j = 0; j < to.size(); ++j) to[j] = broadcast(plain(from[j] * factor));
  }

  static void widen(const State& from, Wide factor, WideVector& to) {
    for (Index j = 0; j < to.size(); ++j) to[j] = from[j][0] * factor;
  }

  Index condition_;
  Spectrum spectrum_;
  Modes<kDynamic> modes_;
  Array<Lanes> factors_;  // the last t, and what Modes makes of that
  Wide decay_;            // e^(slowest t)
  std::optional<SpectralTally<kDynamic>> tally_;
};

}  // namespace modulant
