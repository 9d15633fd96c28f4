// The matrices of large counts. Given the path, a count is Poisson with the mean X = ∫ λ, so
//   P(n) = Σₘ Wₘ Poisson(n; xₘ).
// No term is negative, so small entries and far tails keep their digits. A count takes only the
// points that matter to it, which are about as many for any n.
#pragma once

#include <numeric>

#include "models/lattice/masses.hpp"
#include "models/lattice/survivors.hpp"

namespace modulant::lattice {

// A count in the share `length` of a spell.
struct Reading {
  double count, length;

  double pace() const { return count / length; }  // the count that the whole spell would have
};

// log(x / y), with its digits where the two are close.
inline double log_ratio(double x, double y) {
  return x > y / 2 ? std::log1p((x - y) / y) : std::log(x / y);
}

// Nothing as large as the count is subtracted.
inline double log_poisson(double count, double mean) {
  if (count == 0) return -mean;
  if (count < 32) return count * std::log(mean) - mean - log_factorial(count);
  const double y = 1 / (count * count);
  const double stirling = (1 / 12.0 - y * (1 / 360.0 - y * (1 / 1260.0 - y / 1680))) / count;
  return count * log_ratio(mean, count) - (mean - count) - stirling -
         0.5 * std::log(6.283185307179586 * count);
}

template <class Real>
class Mixture {
 public:
  // The readings rise in pace. Row r of a lattice is for reading r.
  Mixture(const Spell& spell, const std::vector<Reading>& readings,
          const std::function<void()>& poll)
      : spell_(spell),
        readings_(readings),
        poll_(poll),
        size_(spell.d * spell.d),
        shortest_(std::accumulate(readings.begin(), readings.end(), 1.0,
                                  [](double s, Reading r) { return std::min(s, r.length); })),
        masses_(spell, readings.front().pace(), readings.back().pace(), shortest_, poll) {
    // A finite stand-in for log 0 can be multiplied by a count of 0.
    for (const double x : masses_.points) logs_.push_back(x > 0 ? std::log(x) : kLogOfZero);
  }

  bool forward(Levels<Real>& levels) {
    levels = Levels<Real>(readings_.size() - 1, spell_.d);
    if (!masses_.forward(false)) return false;
    std::vector<Real> blocks, sums;
    for (end_ = 0; next_run();) {
      blocks.resize(n_chosen() * width());
      for (Index c = 0; c < n_chosen(); ++c)
        std::copy_n(&masses_.blocks[chosen_[c] * width()], width(), &blocks[c * width()]);
      sums.assign((end_ - first_) * width(), Real{});
      add_product(chances(), blocks.data(), width(), sums.data());
      for (Index r = first_; r < end_; ++r) {
        const auto [mantissa, power] = scales_[r - first_].binary();
        const Real place = masses_.place(readings_[r].length);
        Real factor = mantissa;
        for (Index t = 0; t < masses_.n_terms(); ++t, factor *= place)
          add_multiple(size_, factor, &sums[(r - first_) * width() + t * size_], levels[r]);
        if (!levels.normalise(r, power)) return false;
      }
    }
    return true;
  }

  // Given the path, each of n arrivals is in state i with the probability λᵢ tᵢ / X. So the
  // arrivals are λᵢ times the expected times, once every term has a weight n / X.
  SpellStatistics backward(const Levels<Real>& levels, const Real* weights) {
    masses_.forward(true);
    std::vector<Real> by_blocks(masses_.blocks.size()), by_counts(by_blocks), rows, sums;
    for (end_ = 0; next_run();) {
      rows.assign((end_ - first_) * 2 * width(), Real{});
      for (Index r = first_; r < end_; ++r) {
        Real* row = &rows[(r - first_) * 2 * width()];
        const Real place = masses_.place(readings_[r].length);
        auto factor =
            static_cast<Real>(scales_[r - first_] * Wide::power_of_two(-levels.exponent[r]));
        for (Index t = 0; t < masses_.n_terms(); ++t, factor *= place)
          add_multiple(size_, factor, weights + r * size_, row + t * size_);
        add_multiple(width(), Real(readings_[r].pace()), row, row + width());
      }
      sums.assign(n_chosen() * 2 * width(), Real{});
      add_product(chances().transposed(), rows.data(), 2 * width(), sums.data());
      for (Index c = 0; c < n_chosen(); ++c) {
        const Index m = chosen_[c];
        const Real inverse = masses_.points[m] > 0 ? 1 / masses_.points[m] : 0;
        add_multiple(width(), Real(1.0), &sums[2 * c * width()], &by_blocks[m * width()]);
        add_multiple(width(), inverse, &sums[(2 * c + 1) * width()], &by_counts[m * width()]);
      }
    }
    SpellStatistics result{masses_.backward(std::move(by_blocks)), Array<double>(spell_.d)};
    const WideVector times = masses_.backward(std::move(by_counts));
    for (Index i = 0; i < spell_.d; ++i)
      result.arrivals[i] = plain(times[i * spell_.d + i] * spell_.rates[i]);
    return result;
  }

 private:
  static constexpr double kNegligible = -42;  // the logarithm of a term's share
  static constexpr double kLogOfZero = -1e200;
  static constexpr Index kLongestRun = 256;

  Index width() const { return masses_.width(); }
  Index n_chosen() const { return static_cast<Index>(chosen_.size()); }
  Index stride() const { return whole_lanes(n_chosen()); }
  Strided<Real> chances() const {
    return {chances_.data(), end_ - first_, n_chosen(), stride(), 1};
  }

  // Readings within a few standard deviations of each other share their points.
  bool next_run() {
    const auto n = static_cast<Index>(readings_.size());
    if (end_ == n) return false;
    first_ = end_;
    const double pace = readings_[first_].pace(), most = pace + 3 * std::sqrt(pace);
    while (end_ < std::min(n, first_ + kLongestRun) && readings_[end_].pace() <= most) ++end_;
    poll_();
    weigh_points(choose_points(pace, readings_[end_ - 1].pace()));
    return true;
  }

  // Drops the points whose term is negligible beside another's, and returns the x with the largest.
  // The logarithm of the ratio of two terms is linear in the pace and in the length, so the corners
  // of the run bound it.
  double choose_points(double slowest, double fastest) {
    const Index n = masses_.count();
    const double *points = masses_.points.data(), pace = (slowest + fastest) / 2;
    double centre = 0, largest = -kInfinity;
    margins_.assign(n, -kInfinity);
    for (std::size_t group = 0; group < masses_.log_lows.size(); group += n) {
      const double *lows = &masses_.log_lows[group], *highs = &masses_.log_highs[group];
      Index best = -1;
      double top = -kInfinity;
      for (Index m = 0; m < n; ++m) {
        const double term = lows[m] - points[m] + pace * logs_[m];
        if (term > top) top = term, best = m;
      }
      if (best < 0 || (pace > 0 && points[best] == 0)) continue;  // entries that are all zero
      if (top > largest) centre = points[best], largest = top;
      const double log = logs_[best], x = points[best], low = lows[best], shortest = shortest_;
#pragma omp simd
      for (Index m = 0; m < n; ++m) {
        const double step = logs_[m] - log;
        const double gain = larger(slowest * step, fastest * step) - (points[m] - x);
        margins_[m] = larger(margins_[m], highs[m] - low + larger(gain, shortest * gain));
      }
    }
    chosen_.clear();
    for (Index m = 0; m < n; ++m) {
      if (margins_[m] > kNegligible && masses_.serves(m, slowest, fastest)) chosen_.push_back(m);
    }
    return centre;
  }

  // Reading r gives row m of the blocks the weight scales_[r] · chances_(r, m). The Poisson terms
  // are taken relative to that of the centre, so their logarithms stay small.
  void weigh_points(double centre) {
    std::vector<double> slopes(stride()), excesses(stride()), offsets(stride(), kLogOfZero);
    for (Index c = 0; c < n_chosen(); ++c) {
      const double x = masses_.points[chosen_[c]];
      slopes[c] = x > 0 && centre > 0 ? log_ratio(x, centre) : 0;
      excesses[c] = x - centre;
      offsets[c] = masses_.exponents[chosen_[c]] * kLn2;
    }
    chances_.resize((end_ - first_) * stride());
    scales_.clear();
    const double jumps = spell_.jump_rate() * spell_.duration;
    terms_.resize(stride());
    for (Index r = first_; r < end_; ++r) {
      const double count = readings_[r].count, length = readings_[r].length;
#pragma omp simd
      for (Index c = 0; c < stride(); ++c)
        terms_[c] = count * slopes[c] - length * excesses[c] + offsets[c];
      const double top = exponentials(terms_, &chances_[(r - first_) * stride()]);
      const double fewer_jumps = jumps * (1 - length);
      scales_.push_back(Wide::exp(log_poisson(count, length * centre) + top + fewer_jumps));
    }
  }

  Spell spell_;
  const std::vector<Reading>& readings_;
  const std::function<void()>& poll_;
  Index size_;
  double shortest_;
  Masses<Real> masses_;
  std::vector<double> logs_, margins_, terms_;  // by point
  // The run of readings at hand, and its points.
  Index first_ = 0, end_ = 0;
  std::vector<Index> chosen_;
  std::vector<Real> chances_;
  std::vector<Wide> scales_;
};

}  // namespace modulant::lattice
