// A linear birth-death-immigration process over a gap of time: the law of its size (Kendall 1948),
// and exact paths between two sizes, at a constant cost for each jump.
//
// Of n members, k ~ Binomial(n, 1 - μc) have descendants at the end. These lines and the immigrants
// add j more, with probability (1 - λc)^(k + ν/λ) c^j / j! Π_{i<j} (ν + λ(k + i)). Here ν, λ and μ
// are the rates of immigration, birth and death, c = h / (1 + min(λ, μ) h), and
// h = (1 - exp(-|λ - μ| t)) / |λ - μ|.
#pragma once

#include <array>
#include <functional>

#include "sampling/jumps/birth_death.hpp"

namespace modulant::sampling {

// log Π_{i<n} (first + step i). A difference of lgammas would lose every digit to a tiny step.
inline double log_rising(double first, double step, Index n) {
  double total = 0;
  while (n > 0 && first < 16 * step) {  // until Stirling's series is accurate
    total += std::log(first);
    first += step;
    --n;
  }
  if (n == 0 || step == 0 || first == 0) return n == 0 ? total : total + n * std::log(first);
  const auto stirling = [](double r) {
    const double s = r * r;
    return r * (1.0 / 12 - s * (1.0 / 360 - s * (1.0 / 1260 - s / 1680)));
  };
  const double last = first + step * n;
  return total + n * (std::log(last) - 1) + (first / step - 0.5) * std::log1p(step * n / first) +
         stirling(step / last) - stirling(step / first);
}

inline double log_factorial(Index n) {
  static const Reals table = [] {
    Reals logs(1U << 13U);
    for (Index i = 0; i < length(logs); ++i) logs[i] = log_rising(1, 1, i);
    return logs;
  }();
  return n < length(table) ? table[n] : table[15] + log_rising(16, 1, n - 15);
}

class Lineages {
 public:
  // An endless gap from size 0 gives the stationary law, if there is one.
  Lineages(const BirthDeathRates& rates, double gap)
      : rates_(rates),
        gap_(gap),
        drift_(std::abs(rates.birth - rates.death)),
        least_(std::min(rates.birth, rates.death)),
        h_(to_h(gap)),
        c_(to_c(h_)),
        log_c_(std::log(c_)),
        log_dying_(log_c_ + std::log(rates.death)) {
    const double shared = -std::log1p(least_ * h_), decay = drift_ * gap;
    const double log_single = shared - (rates.birth > rates.death ? decay : 0);  // of 1 - λc
    log_line_ = 2 * shared - decay;
    line_ = std::max(std::exp(log_line_), 1e-280);
    log_closed_ = rates.immigration * (rates.birth > 0 ? log_single / rates.birth : -h_);
  }

  double log_chance(Index from, Index to) const {
    const Index k = mode(from, to), added = to - k;
    const auto power = [](double log_base, Index n) { return n > 0 ? log_base * n : 0; };
    return std::log(sum_terms(from, to, k, kInfinity).total) + log_closed_ + power(log_line_, k) +
           power(log_dying_, from - k) + power(log_c_, added) + log_factorial(from) -
           log_factorial(k) - log_factorial(from - k) - log_factorial(added) +
           log_rising(rates_.up(k), rates_.birth, added);
  }

  // Calls jump(time left, new size) for each jump of a path between these sizes.
  //
  // The members with descendants at the end only multiply, at times whose c is uniform. With τ
  // left, d others beside k of those grow at the rate μc (ν + λ(2k + d)), and each dies at the rate
  // 1 / c = max(λ, μ) + d log h / dτ.
  template <class Jump>
  void bridge(Index from, Index to, Random& random, Reals& splits, const Jump& jump) const {
    const Index peak = mode(from, to);
    const double total = sum_terms(from, to, peak, kInfinity).total;
    Index lasting = sum_terms(from, to, peak, total * random.uniform()).last;
    Index doomed = from - lasting;
    splits.resize(to - lasting);
    for (double& split : splits) {
      const double c = c_ * random.uniform();
      split = c / (1 - least_ * c);
    }
    std::sort(splits.begin(), splits.end());
    for (double left = gap_, h = h_;;) {
      const double dying = std::max(rates_.birth, rates_.death) * doomed, c = to_c(h);
      const double rate = dying + rates_.death * c * rates_.up(2 * lasting + doomed);
      // Three clocks compete: the steady one, the deaths that the end forces, and the next split.
      const double steady = left - random.exponential() / rate, steady_h = to_h(steady);
      const double forced = doomed > 0 ? h * std::exp(-random.exponential() / doomed) : 0;
      const double split = splits.empty() ? 0 : splits.back();
      if (steady > 0 && steady_h >= std::max(forced, split)) {
        left = steady;
        h = steady_h;
        const double share = random.uniform() * rate - dying;
        if (share > (rate - dying) * to_c(h) / c) continue;  // c has fallen meanwhile
        doomed += share < 0 ? -1 : 1;
      } else if (doomed == 0 && splits.empty()) {
        return;
      } else {
        h = std::max(forced, split);
        left = std::min(left, to_time(h));
        if (doomed > 0 && forced >= split) {
          --doomed;
        } else {
          ++lasting;
          splits.pop_back();
        }
      }
      jump(left, lasting + doomed);
    }
  }

 private:
  struct Sum {
    double total;
    Index last;
  };

  double to_h(double time) const {
    return drift_ > 0 ? -std::expm1(-drift_ * time) / drift_ : time;
  }
  double to_c(double h) const { return h / (1 + least_ * h); }
  double to_time(double h) const { return drift_ > 0 ? -std::log1p(-drift_ * h) / drift_ : h; }

  // The term of k + 1 lines is rise / fall times that of k, a ratio that falls with k.
  double rise(Index from, Index to, Index k) const { return line_ * (from - k) * (to - k); }
  double fall(Index k) const { return rates_.death * c_ * (k + 1) * (c_ * rates_.up(k)); }

  Index mode(Index from, Index to) const {
    Index low = 0;
    for (Index high = std::min(from, to); low < high;) {
      const Index k = (low + high) / 2;
      const bool is_rising = rise(from, to, k) > fall(k);
      low = is_rising ? k + 1 : low;
      high = is_rising ? high : k;
    }
    return low;
  }

  // Adds the terms outwards from the largest, which counts 1, until they vanish or reach `enough`.
  Sum sum_terms(Index from, Index to, Index peak, double enough) const {
    constexpr double kNegligible = 0x1p-54;
    Sum sum{1, peak};
    double term = 1;
    for (Index k = peak; k < std::min(from, to) && term > kNegligible && sum.total < enough; ++k) {
      term *= rise(from, to, k) / fall(k);
      sum = {sum.total + term, k + 1};
    }
    term = 1;
    for (Index k = peak - 1; k >= 0 && term > kNegligible && sum.total < enough; --k) {
      term *= fall(k) / rise(from, to, k);
      sum = {sum.total + term, k};
    }
    return sum;
  }

  BirthDeathRates rates_;
  double gap_, drift_, least_, h_, c_, log_c_, log_dying_;
  double line_, log_line_;  // (1 - μc)(1 - λc)
  double log_closed_;       // no immigrant has descendants
};

}  // namespace modulant::sampling
