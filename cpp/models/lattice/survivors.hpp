// Those present at an interval's start leave independently of the chain, so that
//   P(m → m') = Σⱼ Binomial(m' - j; m, e^(-μΔ)) P(j newcomers).
#pragma once

#include "models/lattice/series.hpp"

namespace modulant::lattice {

inline long double log_factorial(Index n) {
  static const auto kSmall = [] {
    std::array<long double, 128> logs{};
    long double factorial = 1;
    for (std::size_t k = 1; k < logs.size(); ++k) logs[k] = std::log(factorial *= k);
    return logs;
  }();
  if (n < static_cast<Index>(kSmall.size())) return kSmall[n];
  const long double x = n, y = 1 / (x * x);
  const long double series = (1 / 12.0L - y * (1 / 360.0L - y * (1 / 1260.0L - y / 1680))) / x;
  return (x + 0.5L) * std::log(x) - x + 0.918938533204672741780L + series;
}

// One step from `start` to `end` individuals, where `decay` is μΔ.
class Survivors {
 public:
  Survivors(Index start, Index end, double decay) : start_(start), end_(end), decay_(decay) {}

  Index fewest_newcomers() const { return std::max<Index>(end_ - start_, 0); }

  // P(j + 1) / P(j) <= mean_bound / (j + 1) in every entry, so the newcomers are stochastically
  // fewer than under a Poisson law of that mean. This is that case's mode, and a margin.
  Index most_newcomers(double mean_bound) const {
    if (start_ == 0 || decay_ == 0) return fewest_newcomers();
    // (j + m - m') j = c (m' - j)
    const double c = mean_bound * std::expm1(std::min(decay_, 200.0)), b = start_ - end_ + c;
    const double root = std::sqrt(b * b + 4 * c * end_);
    const double mode = b > 0 ? 2 * c * end_ / (b + root) : (root - b) / 2;
    const double spread = std::min(mode, mode + start_ - end_);
    return std::min<double>(end_, poisson_bound(mode, std::max(spread, 0.0)));
  }

  // P(m' - j survive) for j = fewest_newcomers().
  Wide first_chance() const { return of(end_ - fewest_newcomers()); }

  // Calls visit(j, P(m' - j survive) / first_chance()) for j = fewest_newcomers() .. last.
  template <class Visit>
  void for_each(Index last, const Visit& visit) const {
    Wide probability = 1.0;
    const Wide odds = last > fewest_newcomers() ? odds_of_leaving() : Wide();
    for (Index j = fewest_newcomers(); j <= last; probability *= odds * ways(++j))
      visit(j, probability);
  }

  // P(m' - j survive) is these two times P(m' - j + 1 survive).
  double ways(Index j) const { return (end_ - j + 1.0) / (start_ - end_ + j); }
  Wide odds_of_leaving() const {
    return decay_ < 700 ? Wide(std::expm1(decay_)) : Wide::exp(decay_);
  }

  // Calls visit(j, P(at most m' - j survive)) for j = last .. 0.
  template <class Visit>
  void for_each_at_most(Index last, const Visit& visit) const {
    if (decay_ == 0) {
      for (Index j = std::min(last, end_ - start_); j >= 0; --j) visit(j, 1.0);
      return;
    }
    const Wide odds = odds_of_leaving();
    Wide probability = of(0), total;
    for (Index s = 0; s <= end_; ++s) {
      total += probability;
      if (end_ - s <= last) visit(end_ - s, total);
      probability *= Wide((start_ - s) / (s + 1.0)) / odds;
    }
  }

  // μ times the derivative by μ of log P(m' - j survive), summed with weights whose total is
  // `mass`. `more` is the weighted sum of j - fewest_newcomers().
  double score(double mass, double more) const {
    const Index s = end_ - fewest_newcomers();
    const double stayed = mass * s - more, left = mass * (start_ - s) + more;
    return decay_ == 0 ? 0 : decay_ * (left / std::expm1(decay_) - stayed);
  }

 private:
  Wide of(Index s) const {
    if (start_ == 0) return 1.0;
    if (s == start_) return Wide::exp(-decay_ * s);
    const long double decay = decay_;
    const long double gone = (start_ - s) * std::log(-std::expm1(-decay));
    return Wide::exp(log_factorial(start_) - log_factorial(s) - log_factorial(start_ - s) -
                     s * decay + gone);
  }

  Index start_, end_;
  double decay_;
};

}  // namespace modulant::lattice
