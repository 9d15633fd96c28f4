// Paths of a continuous-time chain, by Gillespie's method.
#pragma once

#include <vector>

#include "linalg/array.hpp"
#include "sampling/random.hpp"

namespace modulant {

// Pieces of time in a row, each under one generator.
struct Schedule {
  Index n_pieces;
  const double* durations;
  const std::int64_t* conditions;
  const std::int64_t* first_states;  // -1: go on from where the piece before ended
};

// Stay k is in `states[k]`, and begins `starts[k]` into piece `pieces[k]`. Each piece has one at
// least.
struct Stays {
  std::vector<std::int64_t> pieces, states;
  std::vector<double> starts, lengths;
};

// `generators` holds row-major matrices end to end, whose diagonals are not read.
template <class Poll>
Stays simulate_stays(Index d, const double* generators, const Schedule& schedule,
                     std::uint64_t seed, Poll poll) {
  constexpr std::size_t kMostStays = std::size_t{1} << 28U;
  sampling::Random random(seed);
  Stays stays;
  Array<double> rates(d);
  Index state = 0;
  for (Index p = 0; p < schedule.n_pieces; ++p) {
    if (schedule.first_states[p] >= 0) state = schedule.first_states[p];
    for (double now = 0;;) {
      const double* row = generators + (schedule.conditions[p] * d + state) * d;
      for (Index j = 0; j < d; ++j) rates[j] = j == state ? 0 : std::max(row[j], 0.0);
      const double total = sum(rates), rest = schedule.durations[p] - now;
      const double length = total > 0 ? std::min(random.exponential() / total, rest) : rest;
      stays.pieces.push_back(p);
      stays.states.push_back(state);
      stays.starts.push_back(now);
      stays.lengths.push_back(length);
      if (stays.states.size() % 4096 == 0) poll();
      if (stays.states.size() > kMostStays) {
        throw std::length_error("the chain jumps more than 2^28 times; simulate a shorter span");
      }
      if (length >= rest) break;
      now += length;
      state = static_cast<Index>(random.categorical(rates.data(), d, total));
    }
  }
  return stays;
}

}  // namespace modulant
