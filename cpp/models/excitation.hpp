// What the past adds to a rate, as a mixture of exponential decays. Each term is a recursion of its
// own, so the cost is linear in the record. A register holds several terms.
#pragma once

#include <cstdint>

#include "linalg/lanes.hpp"

namespace modulant {

// One value for each term of the mixture, read and written a register at a time.
struct Terms {
  Index count;

  Lanes read(const double* values, Index first) const {
    Lanes block{};
    for (int l = 0; l < kLanes && first + l < count; ++l) block[l] = values[first + l];
    return block;
  }

  void write(Lanes block, double* values, Index first) const {
    for (int l = 0; l < kLanes && first + l < count; ++l) values[first + l] = block[l];
  }
};

MODULANT_INLINE double across(Lanes x) {
#if defined(__AVX2__)
  const __m128d halves = _mm256_castpd256_pd128(x) + _mm256_extractf128_pd(x, 1);
  return halves[0] + halves[1];
#else
  return x[0] + x[1];
#endif
}

// exp(-b t), which evenly spaced rows take only once.
class Fading {
 public:
  explicit Fading(Lanes decays) : decays_(decays) {}

  MODULANT_INLINE Lanes over(double time) {
    if (time != time_) kept_ = exp_negative(-decays_ * (time_ = time));
    return kept_;
  }

 private:
  Lanes decays_, kept_ = broadcast(1);
  double time_ = 0;
};

// Calls visit(p, exp(-b gaps[p])) for each p, rising or falling. Several exponentials are taken at
// once, where they need not wait for the recursion.
template <bool kFalling = false, class Visit>
MODULANT_INLINE void for_fadings(const double* gaps, Index count, Lanes decays,
                                 const Visit& visit) {
  constexpr Index kAtOnce = 8;
  const Lanes halvings = decays * (-1 / kLn2);
  const auto point = [&](Index n) MODULANT_FLAT { return kFalling ? count - 1 - n : n; };
  Index n = 0;
  for (; n + kAtOnce <= count; n += kAtOnce) {
    Registers<kAtOnce> shares;
#pragma GCC unroll 8
    for (Index r = 0; r < kAtOnce; ++r) shares[r] = halvings * gaps[point(n + r)];
    shares = exp2_of(shares);
#pragma GCC unroll 8
    for (Index r = 0; r < kAtOnce; ++r) visit(point(n + r), shares[r]);
  }
  for (; n < count; ++n) visit(point(n), exp2_of<1>({halvings * gaps[point(n)]})[0]);
}

// Points in time, of all sequences end to end. Point p adds `sizes[p]` to what later points feel.
struct Points {
  Index count;
  const double* gaps;
  const std::uint8_t* restarts;
  const double* sizes;
};

// For events: the sums Aⱼ(t) = Σₖ sizeₖ exp(-bⱼ (t - tₖ)) over earlier points.
struct EventSums {
  Points points;
  const std::uint8_t* observed;  // whether the gap before each point was
  Terms terms;
  const double* decays;
  const double* rate_weights;
  const double* mass_weights;

  // Adds the rate Σⱼ rate_weightⱼ bⱼ Aⱼ at each point. A point's mass is Σⱼ mass_weightⱼ ∫ bⱼ Aⱼ
  // over the gap before it, if that was observed. Returns their sum, and adds them to any `masses`.
  double evaluate(double* rates, double* masses) const {
    Lanes total{};
    for (Index j = 0; j < terms.count; j += kLanes) {
      const Lanes b = terms.read(decays, j);
      const Lanes to_rate = terms.read(rate_weights, j) * b, to_mass = terms.read(mass_weights, j);
      Lanes sums{}, spent{};
      for_fadings(points.gaps, points.count, b, [&](Index p, Lanes share) MODULANT_FLAT {
        if (MODULANT_RARELY(points.restarts[p] != 0)) sums = Lanes{};
        const Lanes kept = sums * share, lost = (sums - kept) * counted(p);
        rates[p] += across(to_rate * kept);
        if (masses != nullptr) masses[p] += across(to_mass * lost);
        spent += lost;
        sums = sums * share + points.sizes[p];
      });
      total += to_mass * spent;
    }
    return across(total);
  }

  // The gradient of Σₚ by_rateₚ rateₚ - massₚ, by the weights, and by the decays if
  // they are free.
  template <bool kFreeDecays>
  void by_terms(const double* by_rate, double* by_rate_weight, double* by_mass_weight,
                double* by_decay) const {
    for (Index j = 0; j < terms.count; j += kLanes) {
      const Lanes b = terms.read(decays, j);
      Lanes sums{}, slopes{}, felt{}, felt_slope{}, spent{}, spent_slope{};
      for_fadings(points.gaps, points.count, b, [&](Index p, Lanes share) MODULANT_FLAT {
        if (MODULANT_RARELY(points.restarts[p] != 0)) sums = slopes = Lanes{};
        const Lanes kept = sums * share;
        felt += by_rate[p] * kept;
        spent -= counted(p) * (sums - kept);
        sums = sums * share + points.sizes[p];
        if constexpr (kFreeDecays) {
          const Lanes kept_slope = slopes * share - points.gaps[p] * kept;
          felt_slope += by_rate[p] * kept_slope;
          spent_slope -= counted(p) * (slopes - kept_slope);
          slopes = kept_slope;
        }
      });
      terms.write(felt * b, by_rate_weight, j);
      terms.write(spent, by_mass_weight, j);
      if (!kFreeDecays) continue;
      terms.write(terms.read(rate_weights, j) * (felt + b * felt_slope) +
                      terms.read(mass_weights, j) * spent_slope,
                  by_decay, j);
    }
  }

  // Adds the gradient of the same sum by the sizes.
  void by_sizes(const double* by_rate, double* by_size) const {
    for (Index j = 0; j < terms.count; j += kLanes) {
      const Lanes b = terms.read(decays, j);
      const Lanes to_rate = terms.read(rate_weights, j) * b, to_mass = terms.read(mass_weights, j);
      Lanes pull{};
      for_fadings<true>(points.gaps, points.count, b, [&](Index p, Lanes share) MODULANT_FLAT {
        by_size[p] += across(pull);
        pull = share * (pull + by_rate[p] * to_rate) - counted(p) * to_mass * (1 - share);
        if (points.restarts[p] != 0) pull = Lanes{};
      });
    }
  }

  MODULANT_INLINE double counted(Index p) const { return observed[p] != 0 ? 1 : 0; }
};

// For counts: the averages Sⱼ / Wⱼ, where S and W are such sums of the counts and their exposures.
// Exposures are positive, so W is 0 only before a sequence's first bin.
struct CountAverages {
  Points points;
  const double* exposures;
  Terms terms;
  const double* decays;
  const double* start;  // S and then W, before a sequence's first bin
  const double* weights;

  // Adds Σⱼ weightⱼ Sⱼ / Wⱼ, as it stands before each bin.
  void evaluate(double* levels) const {
    for (Index j = 0; j < terms.count; j += kLanes) {
      const Lanes w = terms.read(weights, j);
      sweep(j, [&](Index p, Lanes average, Lanes, Lanes) { levels[p] += across(w * average); });
    }
  }

  // The gradient of Σₚ by_levelₚ levelₚ. That by the exposures is added.
  void gradient(const double* by_level, double* by_weight, double* by_decay,
                double* by_exposure) const {
    std::vector<Lanes> pulls(points.count);
    for (Index j = 0; j < terms.count; j += kLanes) {
      const Lanes w = terms.read(weights, j);
      Lanes total{}, total_slope{}, pull{};
      sweep(j, [&](Index p, Lanes average, Lanes slope, Lanes inverse) {
        total += by_level[p] * average;
        total_slope += by_level[p] * slope;
        pulls[p] = -by_level[p] * w * average * inverse;
      });
      terms.write(total, by_weight, j);
      terms.write(w * total_slope, by_decay, j);
      Fading fading(terms.read(decays, j));
      for (Index p = points.count - 1; p >= 0; --p) {
        by_exposure[p] += across(pull);
        pull = points.restarts[p] != 0 ? Lanes{} : pull * fading.over(points.gaps[p]) + pulls[p];
      }
    }
  }

 private:
  // Calls visit(p, S / W, its derivative by b, 1 / W) before each bin is added.
  template <class Visit>
  MODULANT_INLINE void sweep(Index j, const Visit& visit) const {
    Fading fading(terms.read(decays, j));
    Lanes counts{}, time{}, count_slope{}, time_slope{};
    for (Index p = 0; p < points.count; ++p) {
      if (p == 0 || points.restarts[p] != 0) {
        counts = terms.read(start, j);
        time = terms.read(start + terms.count, j);
        count_slope = time_slope = Lanes{};
      }
      const Lanes inverse = 1 / larger(time, broadcast(1e-300)), average = counts * inverse;
      visit(p, average, (count_slope - average * time_slope) * inverse, inverse);
      const Lanes share = fading.over(points.gaps[p]);
      count_slope = share * (count_slope - points.gaps[p] * counts);
      time_slope = share * (time_slope - points.gaps[p] * time);
      counts = share * counts + points.sizes[p];
      time = share * time + exposures[p];
    }
  }
};

}  // namespace modulant
