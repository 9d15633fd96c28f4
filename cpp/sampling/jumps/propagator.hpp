// exp(A t) for many times t, where A = Q - diag(losses), and the derivative of a product of them.
//
// A table holds the round times, those with four significant bits, each as the square of the one
// an octave below. Any other time is a sum of a few of them and an instant, for which a series
// serves. No matrix has a negative entry, so nothing cancels, whatever the spectrum of A.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>

#include "sampling/jumps/path.hpp"

namespace modulant::sampling {

inline constexpr int kMostSummedStates = 8;

// Round times are numbered in order by the leading bits of their doubles.
struct RoundTime {
  static constexpr Index kPerOctave = 8;
  static constexpr unsigned kDroppedBits = 49;

  static Index below(double time) {
    std::uint64_t bits = 0;
    std::memcpy(&bits, &time, sizeof bits);
    return static_cast<Index>(bits >> kDroppedBits);
  }

  static double at(Index number) {
    const std::uint64_t bits = static_cast<std::uint64_t>(number) << kDroppedBits;
    double time = 0;
    std::memcpy(&time, &bits, sizeof time);
    return time;
  }
};

// Whether some weight is so far below the largest that a product could lose it.
template <class Weights>
bool is_faint(const Weights& weights, double largest) {
  const double floor = 1e-60 * largest;
  return !(weights.minCoeff() > floor) &&
         (!(largest > 0) || (weights.array() > 0 && weights.array() <= floor).any());
}

template <int D>
class Propagator {
 public:
  static constexpr int kMost = D == kDynamic ? kMostSummedStates : D;
  using Square = Eigen::Matrix<double, D, D, Eigen::ColMajor, kMost, kMost>;
  using Column = Eigen::Matrix<double, D, 1, Eigen::ColMajor, kMost, 1>;

  // The matrix of a round time over exp(log_scale), and the derivative by it of what the caller
  // computes.
  struct Entry {
    Square matrix, slope;
    double scale = 1, log_scale = 0;  // the first is of the last squaring alone
  };

  // For times below the round time `end`, with entries from `first` at least. False if doubles
  // cannot hold them accurately.
  bool assign(const Square& a, Index first, Index end) {
    const Index d = a.rows();
    const double longest = RoundTime::at(end);
    speed_ = std::max(-a.diagonal().minCoeff(), 1 / longest);
    if (!(longest * speed_ < 0x1p24 && speed_ < 1e280)) return false;
    const Square step = a / speed_ + Square::Identity(d, d);
    terms_[0].setIdentity(d, d);
    for (Index k = 1; k < d + 4; ++k) terms_[k] = terms_[k - 1].lazyProduct(step) / k;

    const Index first_squared = RoundTime::below(kInstant / speed_) + 1;
    first_ = std::min(first, first_squared - RoundTime::kPerOctave);
    n_instants_ = first_squared - first_;
    table_.resize(end - first_);
    for (Index e = 0; e < length(table_); ++e) {
      Entry& entry = table_[e];
      entry.slope.setZero(d, d);
      if (e < n_instants_) {
        entry.log_scale = -speed_ * RoundTime::at(first_ + e);
        entry.matrix = series(-entry.log_scale);
        continue;
      }
      const Entry& half = table_[e - RoundTime::kPerOctave];
      entry.matrix = half.matrix.lazyProduct(half.matrix);
      entry.log_scale = 2 * half.log_scale;
      const double largest = entry.matrix.maxCoeff();
      if (is_faint(entry.matrix, largest)) return false;
      entry.scale = 1;
      if (largest > 1e-3 && largest < 1e3) continue;
      entry.matrix *= entry.scale = 1 / largest;
      entry.log_scale += std::log(largest);
    }
    return true;
  }

  Entry& operator[](Index round_time) { return table_[round_time - first_]; }

  // β ← exp(A t) β / c. Returns log c.
  MODULANT_INLINE double backward(double t, Column& beta) const {
    double log_scale = 0;
    while (t * speed_ > kInstant) {
      const Index number = RoundTime::below(t);
      const Entry& entry = table_[number - first_];
      beta = entry.matrix.lazyProduct(beta).eval();
      log_scale += entry.log_scale;
      t -= RoundTime::at(number);
    }
    beta = series(t * speed_).lazyProduct(beta).eval();
    return log_scale - t * speed_;
  }

  // The derivative by A, from those by the entries. Within an instant it is the trapezium rule.
  Square slope() {
    Square total = Square::Zero(terms_[0].rows(), terms_[0].rows());
    for (Index e = length(table_) - 1; e >= 0; --e) {
      const Entry& entry = table_[e];
      const auto by_factor = [&](const Square& x) -> Square {
        return entry.slope.lazyProduct(x.transpose()) + x.transpose().lazyProduct(entry.slope);
      };
      if (e < n_instants_) {
        total += RoundTime::at(first_ + e) / 2 * by_factor(entry.matrix);
      } else {
        Entry& half = table_[e - RoundTime::kPerOctave];
        half.slope += entry.scale * by_factor(half.matrix);
      }
    }
    return total;
  }

 private:
  static constexpr double kInstant = 0x1p-8;  // of the shortest mean stay

  // exp(A t + x), for x = speed · t. Even an entry that takes d - 1 jumps gets five terms.
  MODULANT_INLINE Square series(double x) const {
    const Index last = terms_[0].rows() + 3;
    Square total = terms_[last];
#pragma GCC unroll 8
    for (Index k = last - 1; k >= 0; --k) total = total * x + terms_[k];
    return total;
  }

  double speed_ = 1;
  Index first_ = 0, n_instants_ = 0;
  std::array<Square, kMost + 4> terms_;
  std::vector<Entry> table_;
};

}  // namespace modulant::sampling
