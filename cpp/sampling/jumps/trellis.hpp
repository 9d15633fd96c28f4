// Forward filtering and backward sampling over a run of steps, each with a range of integer labels.
//
// A model describes its steps with three functions:
//   Range labels(k, Range previous)      the labels that step k may have
//   sources(k, j, Range previous, visit) visit(i, weight) for each label i that may precede j
//   weigh(k, Range, double* logs)        add each label's log weight at step k, in order of k
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>
#include <vector>

#include "linalg/array.hpp"
#include "sampling/random.hpp"

namespace modulant::sampling {

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

struct Range {
  Index low = 0, high = 0;

  Index size() const { return high - low; }
  bool holds(Index label) const { return label >= low && label < high; }
};

// A sweep that needs more than 2 GB comes of a mistake in the rates, and would never finish.
inline void require_room(double cells) {
  if (!(cells < 0x1p28)) {
    throw std::length_error(
        "a path has too many candidate jumps to hold in memory; check that the rates and their "
        "priors are in the unit of the times, or split the record into groups");
  }
}

class Trellis {
 public:
  // Draws a label for each step. Returns the first step that no labelling can reach, or n_steps.
  template <class Steps>
  Index sample(Steps& steps, Index n_steps, Random& random, std::vector<Index>& labels) {
    labels.resize(n_steps);
    const Index reached = filter<Scaled>(steps, n_steps);
    if (reached == n_steps && !draw<Scaled>(steps, random, labels)) {
      filter<Logarithmic>(steps, n_steps);
      draw<Logarithmic>(steps, random, labels);
    }
    return reached;
  }

 private:
  // The fast arithmetic. A weight about to underflow is raised instead, which can only favour the
  // labellings through it. If one of those is drawn all the same, we start over in logarithms.
  struct Scaled {
    static constexpr double kZero = 0, kOne = 1, kTiny = 1e-100, kRaised = 1e-80;

    static double times(double x, double weight) { return x * weight; }
    static double plus(double x, double y) { return x + y; }
    static double ratio(double x, double total) { return x / total; }
    static bool is_raised(double x) { return x == kRaised; }

    static void weigh(double* x, const double* logs, Index size, double top) {
      double total = 0;
      for (Index j = 0; j < size; ++j) {
        if (logs[j] != top) x[j] *= logs[j] > top - 700 ? std::exp(logs[j] - top) : 0;
        total += x[j];
      }
      const double scale = 1 / total;
      for (Index j = 0; j < size; ++j) {
        x[j] *= scale;
        if (x[j] < kTiny && logs[j] > -kInfinity) x[j] = kRaised;
      }
    }
  };

  struct Logarithmic {
    static constexpr double kZero = -kInfinity, kOne = 0;

    static double times(double x, double weight) { return x + std::log(weight); }
    static double plus(double x, double y) {
      const auto [low, high] = std::minmax(x, y);
      return low == kZero ? high : high + std::log1p(std::exp(low - high));
    }
    static double ratio(double x, double total) { return std::exp(x - total); }
    static bool is_raised(double /*x*/) { return false; }

    static void weigh(double* x, const double* logs, Index size, double top) {
      for (Index j = 0; j < size; ++j) x[j] += logs[j] - top;
    }
  };

  // The weight of label j is cells_[origin + j].
  struct Message {
    Range range;
    Index origin = 0;
  };

  template <class Number, class Steps>
  Index filter(Steps& steps, Index n_steps) {
    messages_.resize(n_steps);
    Message previous;
    for (Index k = 0, used = 0; k < n_steps; ++k) {
      Range range = steps.labels(k, previous.range);
      const Index size = range.size();
      if (size <= 0) return k;
      reserve(used, size);
      double* x = cells_.data() + used;
      for (Index j = 0; j < size; ++j) {
        double total = k == 0 ? Number::kOne : Number::kZero;
        if (k > 0) {
          each_source<Number>(steps, k, range.low + j, previous,
                              [&](Index, double weight) { total = Number::plus(total, weight); });
        }
        x[j] = total;
        logs_[j] = total == Number::kZero ? -kInfinity : 0;
      }
      steps.weigh(k, range, logs_.data());
      const double top = *std::max_element(logs_.begin(), logs_.begin() + size);
      if (!(top > -kInfinity)) return k;
      Number::weigh(x, logs_.data(), size, top);

      const Index origin = used - range.low;
      while (cells_[origin + range.low] == Number::kZero) ++range.low;
      while (cells_[origin + range.high - 1] == Number::kZero) --range.high;
      messages_[k] = previous = {range, origin};
      used = origin + range.high;
    }
    return n_steps;
  }

  template <class Number, class Steps>
  bool draw(Steps& steps, Random& random, std::vector<Index>& labels) {
    const auto n_steps = static_cast<Index>(labels.size());
    for (Index k = n_steps - 1; k >= 0; --k) {
      const Message& message = messages_[k];
      double total = Number::kZero;
      options_.clear();
      const auto offer = [&](Index label, double weight) {
        if (weight == Number::kZero) return;
        total = Number::plus(total, weight);
        options_.emplace_back(label, total);
      };
      if (k + 1 < n_steps) {
        each_source<Number>(steps, k + 1, labels[k + 1], message, offer);
      } else {
        for (Index j = message.range.low; j < message.range.high; ++j) {
          offer(j, cells_[message.origin + j]);
        }
      }
      if (options_.empty()) throw std::range_error("the rates are too extreme to sample a path");
      const double share = options_.size() > 1 ? random.uniform() : 0;
      std::size_t chosen = 0;
      for (std::size_t i = 0; i + 1 < options_.size(); ++i) {
        chosen += Number::ratio(options_[i].second, total) < share;
      }
      labels[k] = options_[chosen].first;
      if (Number::is_raised(cells_[message.origin + labels[k]])) return false;
    }
    return true;
  }

  template <class Number, class Steps, class Visit>
  void each_source(Steps& steps, Index k, Index j, const Message& previous, const Visit& visit) {
    steps.sources(k, j, previous.range, [&](Index i, double weight) {
      if (previous.range.holds(i)) visit(i, Number::times(cells_[previous.origin + i], weight));
    });
  }

  void reserve(Index used, Index size) {
    if (used + size > static_cast<Index>(cells_.size())) {
      require_room(static_cast<double>(used + size));
      cells_.resize(used + size + used / 4);
    }
    if (size > static_cast<Index>(logs_.size())) logs_.resize(size);
  }

  std::vector<Message> messages_;
  std::vector<double> cells_, logs_;
  std::vector<std::pair<Index, double>> options_;  // labels, with running totals of their weights
};

}  // namespace modulant::sampling
