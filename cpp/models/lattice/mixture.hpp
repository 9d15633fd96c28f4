// The lattice of large counts. Given the path, a count is Poisson with the mean X = ∫ λ, so
//   P(n) = Σₘ Wₘ Poisson(n; xₘ),
// over the atoms of the law of X and the points of a quadrature of its density. No Wₘ has a negative
// entry, so small entries and far tails keep their digits. A level takes only the points that
// matter to it, which are about as many for any n.
#pragma once

#include "models/lattice/integrated_rate.hpp"
#include "models/lattice/quadrature.hpp"
#include "models/lattice/survivors.hpp"

namespace modulant::lattice {

template <class Real>
class Mixture {
 public:
  Mixture(const Spell& spell, const std::vector<bool>& wanted, const std::function<void()>& poll)
      : spell_(spell),
        wanted_(wanted),
        poll_(poll),
        cut_(static_cast<Index>(wanted.size()) - 1),
        size_(spell.d * spell.d),
        law_(spell, poll),
        points_(quadrature(law_.knots(), spell.jump_rate() * spell.duration + 2 * spell.d, cut_)),
        basis_(spell.most_jumps()) {
    for (const Point& point : points_) means_.push_back(point.x);
    means_.insert(means_.end(), law_.knots().begin(), law_.knots().end());
    for (const double mean : means_) log_means_.push_back(std::log(mean));
    for (Index k = 1; k < order(); ++k) binomial_ratios_.push_back((order() - k + 0.0) / k);
  }

  bool forward(Levels<Real>& levels) {
    levels = Levels<Real>(cut_, spell_.d);
    bool is_held = weigh_points(law_.forward(false));
    for (Index first = 0; is_held && first <= cut_; first = last_ + 1) {
      if (!begin_run(first)) continue;
      for_levels([&](Index n, Wide scale) {
        const auto [mantissa, power] = scale.binary();
        for (Index e = 0; e < size_; ++e)
          levels[n][e] = mantissa * dot(n_chosen(), chances_.data(), &gathered_[e * n_chosen()]);
        is_held = is_held && levels.normalise(n, power);
      });
    }
    return is_held;
  }

  // Given the path, each of n arrivals is in state i with the probability λᵢ tᵢ / X. So the
  // arrivals are λᵢ times the expected times, once every term has a weight n / xₘ.
  SpellStatistics backward(const Levels<Real>& levels, const std::vector<Real>& weights) {
    weigh_points(law_.forward(true));
    std::vector<Real> by_block(blocks_.size()), by_count(blocks_.size()), sums, count_sums;
    for (Index first = 0; first <= cut_; first = last_ + 1) {
      if (!begin_run(first)) continue;
      sums.assign(gathered_.size(), Real{});
      count_sums = sums;
      for_levels([&](Index n, Wide scale) {
        const Real factor = static_cast<Real>(scale * Wide::power_of_two(-levels.exponent[n]));
        for (Index e = 0; e < size_; ++e) {
          const Real weight = factor * weights[n * size_ + e];
          add_multiple(n_chosen(), weight, chances_.data(), &sums[e * n_chosen()]);
          add_multiple(n_chosen(), weight * static_cast<double>(n), chances_.data(),
                       &count_sums[e * n_chosen()]);
        }
      });
      for (Index c = 0; c < n_chosen(); ++c) {
        const Index m = chosen_[c];
        const Real inverse = means_[m] > 0 ? 1 / means_[m] : 0;
        for (Index e = 0; e < size_; ++e) {
          by_block[m * size_ + e] += sums[e * n_chosen() + c];
          by_count[m * size_ + e] += count_sums[e * n_chosen() + c] * inverse;
        }
      }
    }
    SpellStatistics result{law_.backward(by_spline(by_block)), Array<double>(spell_.d)};
    const WideVector times = law_.backward(by_spline(by_count));
    for (Index i = 0; i < spell_.d; ++i)
      result.arrivals[i] = plain(times[i * spell_.d + i] * spell_.rates[i]);
    return result;
  }

 private:
  static constexpr bool kScaled = Levels<Real>::kScaled;
  static constexpr double kNegligible = -42;  // the logarithm of a term's share
  static constexpr double kSmallest = 1e-250;

  Index order() const { return static_cast<Index>(basis_.size()); }
  Index n_points() const { return static_cast<Index>(points_.size()); }
  Index n_means() const { return static_cast<Index>(means_.size()); }
  Index n_chosen() const { return static_cast<Index>(chosen_.size()); }
  Index atom(Index e) const { return (n_points() + law_.knot_of(e % spell_.d)) * size_ + e; }
  Index piece(Index e, Index m) const { return (e * law_.n_pieces() + points_[m].piece) * order(); }

  // The Bernstein polynomials at a point, times its weight. The one of the nearer knot is at least
  // 2^-order, so that the others can start from it.
  void evaluate_basis(const Point& point) {
    const Real odds = point.distance / (1 - point.distance);
    Real value = Real(std::exp((order() - 1) * std::log1p(-point.distance))) * point.weight;
    for (Index k = 0;; value *= odds * binomial_ratios_[k++]) {
      basis_[point.is_upper ? order() - 1 - k : k] = value;
      if (k == order() - 1) return;
    }
  }

  // Finds every Wₘ, and bounds on its entries. Returns false if doubles will not do.
  bool weigh_points(const Spline<Real>& spline) {
    blocks_.resize(n_means() * size_);
    for (Index e = 0; e < size_; ++e) blocks_[atom(e)] = spline.atoms[e];
    for (Index m = 0; m < n_points(); ++m) {
      if (m % 1024 == 1023) poll_();
      evaluate_basis(points_[m]);
      for (Index e = 0; e < size_; ++e)
        blocks_[m * size_ + e] = dot(order(), basis_.data(), &spline.coefficients[piece(e, m)]);
    }
    // Doubles are alike enough for one pair of bounds to serve a block. Wide entries each have one.
    const Index group = kScaled ? size_ : 1;
    for (Index e = 0; e < size_; e += group) {
      for (Index m = 0; m < n_means(); ++m) {
        const Real* block = &blocks_[m * size_ + e];
        const auto [low, high] = std::minmax_element(block, block + group);
        if (kScaled && (m < n_points() || points_.empty()) && !(*low > kSmallest)) return false;
        log_lows_.push_back(Wide(*low).log());
        log_highs_.push_back(Wide(*high).log());
      }
    }
    return true;
  }

  Spline<Real> by_spline(const std::vector<Real>& by_block) {
    Spline<Real> result = law_.zero(order());
    for (Index e = 0; e < size_; ++e) result.atoms[e] = by_block[atom(e)];
    for (Index m = 0; m < n_points(); ++m) {
      if (m % 1024 == 1023) poll_();
      const Real* weights = &by_block[m * size_];
      if (std::none_of(weights, weights + size_, [](Real w) { return w > 0.0; })) continue;
      evaluate_basis(points_[m]);
      for (Index e = 0; e < size_; ++e)
        add_multiple(order(), weights[e], basis_.data(), &result.coefficients[piece(e, m)]);
    }
    return result;
  }

  // Neighbouring levels share their points. Returns false if none of this run is wanted.
  bool begin_run(Index first) {
    last_ = std::min<Index>(first + 2 * std::sqrt(first), cut_);
    for (first_ = first; first_ <= last_ && !wanted_[first_];) ++first_;
    if (first_ > last_) return false;
    while (!wanted_[last_]) --last_;
    poll_();
    choose_points();
    gathered_.resize(size_ * n_chosen());
    for (Index c = 0; c < n_chosen(); ++c) {
      for (Index e = 0; e < size_; ++e)
        gathered_[e * n_chosen() + c] = blocks_[chosen_[c] * size_ + e];
    }
    return true;
  }

  // The logarithm of the ratio of two terms is linear in n, so the ends of the run bound it.
  void choose_points() {
    const auto power = [&](double n, Index m) { return n > 0 ? n * log_means_[m] : 0; };
    const double first = first_, last = last_, middle = (first + last) / 2;
    is_chosen_.assign(n_means(), 0);
    double largest = -kInfinity;
    for (std::size_t group = 0; group < log_lows_.size(); group += n_means()) {
      const double *lows = &log_lows_[group], *highs = &log_highs_[group];
      Index best = -1;
      double top = -kInfinity;
      for (Index m = 0; m < n_means(); ++m) {
        const double term = lows[m] - means_[m] + power(middle, m);
        if (term > top) top = term, best = m;
      }
      if (best < 0) continue;
      const double floor = lows[best] - means_[best] + kNegligible;
      const double at_first = floor + power(first, best), at_last = floor + power(last, best);
      for (Index m = 0; m < n_means(); ++m) {
        const double term = highs[m] - means_[m];
        if (term + power(first, m) >= at_first || term + power(last, m) >= at_last)
          is_chosen_[m] = 1;
      }
      if (top > largest) reference_ = best, largest = top;
    }
    chosen_.clear();
    for (Index m = 0; m < n_means(); ++m) {
      if (is_chosen_[m] != 0) chosen_.push_back(m);
    }
  }

  // log(Poisson(n; x) / Poisson(n; centre)), from terms no larger than x - centre.
  static double log_ratio(Index n, double x, double centre) {
    const double excess = x - centre;
    if (n == 0) return -excess;
    return n * (x > centre / 2 ? std::log1p(excess / centre) : std::log(x / centre)) - excess;
  }

  // Calls visit(n, scale) for the wanted levels of the run, with Poisson(n; xₘ) = scale · chances_.
  template <class Visit>
  void for_levels(const Visit& visit) {
    const double centre = means_[reference_];
    // Doubles are scaled so that the terms are about 1, and from there they can only fall.
    const double shift = kScaled ? std::round(log_highs_[reference_] / kLn2) : 0;
    const Wide unit = Wide::power_of_two(-shift);
    double largest = 0;
    for (const Index m : chosen_) largest = std::max(largest, means_[m]);
    chances_.clear();
    ratios_.clear();
    for (const Index m : chosen_) {
      chances_.push_back(static_cast<Real>(Wide::exp(log_ratio(first_, means_[m], centre)) * unit));
      ratios_.push_back(largest > 0 ? means_[m] / largest : 0);
    }
    const long double power = first_ > 0 ? first_ * std::log(static_cast<long double>(centre)) : 0;
    Wide scale = Wide::exp(power - centre - log_factorial(first_)) / unit;
    for (Index n = first_;; scale *= largest / ++n) {
      if (wanted_[n]) visit(n, scale);
      if (n == last_) return;
      multiply_by(n_chosen(), ratios_.data(), chances_.data());
    }
  }

  Spell spell_;
  const std::vector<bool>& wanted_;
  const std::function<void()>& poll_;
  Index cut_, size_;
  IntegratedRate<Real> law_;
  std::vector<Point> points_;
  std::vector<Real> basis_, binomial_ratios_;
  // By point, and then by atom.
  std::vector<double> means_, log_means_, log_lows_, log_highs_;
  std::vector<Real> blocks_;
  // The run of levels at hand, its points, the one with the largest term, and their blocks by entry.
  Index first_ = 0, last_ = 0, reference_ = 0;
  std::vector<std::uint8_t> is_chosen_;
  std::vector<Index> chosen_;
  std::vector<Real> gathered_, chances_, ratios_;
};

}  // namespace modulant::lattice
