// The lattice of a short stretch of time, by uniformization of de Gunst's equations (29), and the
// expected statistics, by running that backwards, which solves their equations (30)-(32).
#pragma once

#include "models/lattice/levels.hpp"
#include "models/lattice/rows.hpp"

namespace modulant::lattice {

// A count that a Poisson variable of this mean exceeds with a probability below 1e-16.
inline double poisson_bound(double mean, double variance, double margin = 1) {
  return std::ceil(mean + margin * (8.5 * std::sqrt(variance) + 10));
}

// ∫₀ᵗ e^(-μu) du: the time during which one must arrive to be there still at t.
inline double effective_time(double t, double mu) { return mu > 0 ? -std::expm1(-mu * t) / mu : t; }

// A weight for arrivals, counted or not: 1, but to differentiate by.
struct Marker {
  double weight = 1;
  Index state = -1;  // in which it applies, or -1 for all

  double in(Index i) const { return state < 0 || state == i ? weight : 1; }
};

// Arrivals in one condition for `duration`, of whom only the share `survival` is counted.
struct Spell {
  Index d;
  const double *generator, *rates;
  double mu, duration, survival;
  Marker marker;

  double top_rate() const { return survival * *std::max_element(rates, rates + d); }
  double mean_bound() const { return top_rate() * effective_time(duration, mu); }

  double jump_rate(Index i) const {
    double rate = 0;
    for (Index j = 0; j < d; ++j) rate += j == i ? 0 : generator[i * d + j];
    return rate;
  }
  double leaving_rate(Index i) const {
    return jump_rate(i) + rates[i] * (survival + (1 - survival) * (1 - marker.in(i)));
  }
  double leaving_rate() const {
    double rate = 0;
    for (Index i = 0; i < d; ++i) rate = std::max(rate, leaving_rate(i));
    return rate;
  }

  // The rate at which the chain alone is uniformized, and the steps that it then takes. A count in
  // the tail may force it through all states and back.
  double jump_rate() const {
    double rate = 0.1 / duration;
    for (Index i = 0; i < d; ++i) rate = std::max(rate, jump_rate(i));
    return rate;
  }
  Index most_jumps() const {
    return poisson_bound(jump_rate() * duration, jump_rate() * duration) + 2 * d;
  }

  // Those who come and go within the spell need room above the levels that are asked for.
  double visitors() const {
    return top_rate() * std::max(duration - effective_time(duration, mu), 0.0);
  }
  Index room(Index cut) const {
    return mu > 0 && top_rate() > 0 ? cut + poisson_bound(visitors(), visitors()) : cut;
  }

  double uniform_rate(Index cut) const { return leaving_rate() + mu * room(cut); }

  // How many of the series' steps may leave the level unchanged, or be undone by a departure.
  Index band(Index cut) const {
    const double lowest = survival * *std::min_element(rates, rates + d);
    const double mean = std::max((uniform_rate(cut) - lowest) * duration, 0.0) + 2 * visitors();
    return poisson_bound(mean, mean) + 2 * d;
  }
};

struct SpellStatistics {
  WideVector integral;  // as in Statistics::add_integral
  Array<double> arrivals;
  double departures = 0, person_time = 0;
};

// Term (j, k) is the part of the series' term j + k that lies at level k, over mᵏ / k!, where m is
// the spell's mean bound. That scale keeps the terms within a double's range at any level.
template <class Real, int D>
class Series {
 public:
  Series(const Spell& spell, Index cut)
      : spell_(spell),
        d_(spell.d),
        cut_(cut),
        room_(spell.room(cut)),
        band_(spell.band(cut)),
        mean_(spell.mean_bound()),
        rho_(spell.uniform_rate(cut)),
        stay_(d() * d()),
        arrive_(d()) {
    for (Index i = 0; i < d(); ++i) {
      for (Index j = 0; j < d(); ++j) stay_[i * d() + j] = spell.generator[i * d() + j];
      stay_[i * d() + i] = std::max(rho_ - spell.mu * room_ - spell.leaving_rate(i), 0.0);
      arrive_[i] = mean_ > 0 ? spell.marker.in(i) * spell.survival * spell.rates[i] / mean_ : 0;
    }
  }

  bool forward(Levels<Real>& levels) {
    levels = Levels<Real>(cut_, d());
    expand(3, [&](Index k, const Real* term) {
      for (Index e = 0; e < d() * d(); ++e) levels[k][e] += term[e];
    });
    Wide scale = 1.0;
    for (Index k = 0; k <= cut_; scale *= Wide(mean_) * (1.0 / ++k)) {
      const auto [mantissa, power] = scale.binary();
      for (Index e = 0; e < d() * d(); ++e) levels[k][e] *= mantissa;
      if (!levels.normalise(k, power)) return false;
    }
    return true;
  }

  // `weights` holds the derivative of the log-likelihood by each entry of the blocks of `levels`.
  SpellStatistics backward(const Levels<Real>& levels, std::vector<Real> weights) {
    const Index size = d() * d();
    weights.resize((room_ + 2) * size);
    Wide scale = 1.0;
    for (Index k = 0; k <= cut_; scale *= Wide(mean_) * (1.0 / ++k)) {
      const Real factor = static_cast<Real>(scale * Wide::power_of_two(-levels.exponent[k]));
      for (Index e = 0; e < size; ++e) weights[k * size + e] *= factor;
    }
    expand(band_ + 1, [](Index, const Real*) {});

    // The weight of term (j, k) gathers those of (j + 1, k), (j, k + 1) and (j + 2, k - 1).
    std::vector<Real> rows(3 * (room_ + 2) * size);
    const auto weight = [&](Index j, Index k) { return &rows[(j % 3 * (room_ + 2) + k) * size]; };
    Array<Real, squared(D)> integral(size), stays(size);
    const auto stay_back = transposed(stay_, d());
    Array<Real, D> arrivals(d());
    Real departures{}, person_time{};
    for (Index j = band_; j >= 0; --j) {
      for (Index k = room_; k >= 0; --k) {
        const Real step = spell_.duration / (j + k + 1), up = step * (k + 1.0);
        const Real down = k > 0 ? step * (spell_.mu * mean_) : 0.0, idle = step * spare(k);
        const Real *own = term(j, k), *same = weight(j + 1, k), *above = weight(j, k + 1);
        const Real* below = weight(j + 2, std::max<Index>(k - 1, 0));
        Real time{}, left{};
        MODULANT_UNROLL
        for (Index a = 0, end = d(); a < end; ++a) {
          MODULANT_UNROLL
          for (Index i = 0, end = d(); i < end; ++i) {
            const Index e = a * d() + i;
            const Real arrival = up * arrive_[i] * above[e];
            arrivals[i] += own[e] * arrival;
            left += own[e] * below[e];
            time += own[e] * same[e];
            stays[e] = weights[k * size + e] + arrival + down * below[e] + idle * same[e];
          }
        }
        departures += down * left;
        person_time += step * time * static_cast<double>(k);
        add_product<D, true>(d_, step, own, same, integral.data());
        add_product<D>(d_, step, same, stay_back.data(), stays.data());
        std::copy_n(stays.begin(), size, weight(j, k));
      }
    }
    SpellStatistics result{WideVector(size), Array<double>(d()), static_cast<double>(departures),
                           static_cast<double>(person_time)};
    std::copy_n(integral.begin(), size, result.integral.begin());
    for (Index i = 0; i < d(); ++i) result.arrivals[i] = static_cast<double>(arrivals[i]);
    return result;
  }

 private:
  Index d() const { return D == kDynamic ? d_ : D; }
  double spare(Index k) const { return spell_.mu * (room_ - k); }  // unused departure rate
  Real* term(Index j, Index k) {
    return &terms_[((j + 2) % rows_ * (room_ + 3) + k + 1) * d() * d()];
  }

  // Computes the terms, keeping `rows` values of j, and shows `visit` those at the wanted levels.
  template <class Visit>
  void expand(Index rows, const Visit& visit) {
    const Index size = d() * d();
    rows_ = rows > 3 ? rows + 2 : rows;
    terms_.assign(rows_ * (room_ + 3) * size, Real{});
    Array<Real, squared(D)> value(size);
    for (Index j = 0; j <= band_; ++j) {
      Real* row = term(j, 0);
      const Real *last = term(j - 1, 0), *second_last = term(j - 2, 0);
      for (Index k = 0; k <= room_; ++k) {
        const Real step = spell_.duration / std::max<Index>(j + k, 1),
                   up = step * static_cast<double>(k);
        const Real down = step * (spell_.mu * mean_), idle = step * spare(k);
        const Real *same = last + k * size, *above = second_last + (k + 1) * size;
        const Real* below = row + (k - 1) * size;
        MODULANT_UNROLL
        for (Index a = 0, end = d(); a < end; ++a) {
          MODULANT_UNROLL
          for (Index i = 0, end = d(); i < end; ++i) {
            const Index e = a * d() + i;
            value[e] = up * arrive_[i] * below[e] + down * above[e] + idle * same[e];
          }
        }
        add_product<D>(d_, step, same, stay_.data(), value.data());
        for (Index i = 0; j + k == 0 && i < d(); ++i)
          value[i * d() + i] = std::exp(-rho_ * spell_.duration);
        std::copy_n(value.begin(), size, row + k * size);
        if (k <= cut_) visit(k, value.data());
      }
    }
  }

  Spell spell_;
  Index d_, cut_, room_, band_, rows_ = 0;
  double mean_, rho_;
  Array<Real, squared(D)> stay_;
  Array<Real, D> arrive_;
  std::vector<Real> terms_;
};

}  // namespace modulant::lattice
