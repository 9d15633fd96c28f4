// What is found inside the bins of counts and the intervals between sizes.
#pragma once

#include "models/bridge/arc.hpp"

namespace modulant::bridge {

// Step k goes from before[k] to after[k] individuals. For counts, `before` and μ are 0.
struct Sizes {
  const std::int64_t *before = nullptr, *after = nullptr;
  double departure_rate = 0;
};

// A state that is never the likeliest in its bin, but from which most of the bin's events came.
struct Burst {
  Index state;
  double centre, length;  // from the start of the bin's observed time
  double share;           // of the events
};

struct BinKnots {
  struct Bin {
    Index first = 0, count = 0;  // of its knots; a silent step has none
    Index burst = -1;
  };

  std::vector<Bin> bins;       // by step
  std::vector<double> times;   // by knot, from the start of the bin's observed time
  std::vector<double> values;  // by knot: the law, and then its slope
  std::vector<Burst> bursts;

  template <int D>
  void push(double time, const Knot<D>& knot) {
    times.push_back(time);
    for (const Law<D>* part : {&knot.law, &knot.slope})
      values.insert(values.end(), part->data(), part->data() + part->size());
  }

  template <int D>
  Knot<D> knot(Index n, Index d) const {
    return {load<D>(&values[2 * n * d], d), load<D>(&values[(2 * n + 1) * d], d)};
  }
};

}  // namespace modulant::bridge
