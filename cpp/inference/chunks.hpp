// A record cut into chunks, and what is known at their joints.
#pragma once

#include "inference/record.hpp"

namespace modulant {

// Chunks of equal length. The first is padded in front. The cut does not depend on the number of
// threads, and so neither do the results.
struct Cut {
  Index count, length, padding, warmup;

  // Chunks that fill the lanes, and whose forward vectors stay in the cache unless the run-ups are
  // long. Viterbi keeps none, and its steps are costly, so it takes longer chunks and fewer
  // run-ups.
  static Cut for_lanes(Index n_steps, Index n_states, Index warmup, bool is_viterbi) {
    const Index length =
        std::max<Index>(is_viterbi ? 8184 : 2040, std::min(8 * warmup, longest(n_steps, n_states)));
    const Index batches = ceiling(n_steps, length * kLanes);
    const Index count = std::clamp<Index>(n_steps / warmup, 1, batches * kLanes);
    return count < std::min(4, kLanes) ? of(n_steps, 1, 0) : of(n_steps, count, warmup);
  }

  // The longest chunk that leaves several threads work, and each under 32 MB of forward vectors.
  static Index longest(Index n_steps, Index n_states) {
    return std::min(n_steps / 32, (Index{1} << 19) / n_states);
  }

  // Chunks that serve only as checkpoints of the backward pass. They cost a second forward pass, so
  // a record whose forward vectors take under 8 MB stays whole.
  static Cut for_memory(Index n_steps, Index n_states, bool is_smoothed) {
    const bool stays_whole = is_smoothed && n_steps * n_states <= 1 << 19;
    return of(n_steps, stays_whole ? 1 : ceiling(n_steps, 1 << 12), 0);
  }

  Index start(Index chunk) const { return chunk * length - padding; }

 private:
  static Index ceiling(Index a, Index b) { return (a + b - 1) / b; }

  static Cut of(Index n_steps, Index wanted, Index warmup) {
    const Index length = ceiling(n_steps, wanted), count = ceiling(n_steps, length);
    return {count, length, count * length - n_steps, warmup};
  }
};

// The vectors are normalised to sum to 1.
struct Chunk {
  WideVector entry, exit;    // α as the chunk was given it, and as the chunk left it
  WideVector after, before;  // β likewise
  double log_likelihood = 0;
  bool in_lanes = false;  // whether its last forward pass was in lanes, and held
  bool smoothed = false;  // whether a backward pass followed that forward pass
};

// A guess this close, entry by entry, changes a log-likelihood by no more than this.
inline constexpr double kJointTolerance = 1e-11;

inline bool same_forward(const WideVector& guess, const WideVector& truth) {
  for (Index j = 0; j < truth.size(); ++j) {
    if (!(std::abs(plain(guess[j]) - plain(truth[j])) <= kJointTolerance * plain(truth[j])))
      return false;
  }
  return true;
}

// β matters only through the posterior α ∘ β.
inline bool same_backward(const WideVector& alpha, const WideVector& guess,
                          const WideVector& truth) {
  Wide guessed, expected;
  for (Index j = 0; j < alpha.size(); ++j) {
    guessed += alpha[j] * guess[j];
    expected += alpha[j] * truth[j];
  }
  double distance = 0;
  for (Index j = 0; j < alpha.size(); ++j) {
    distance +=
        std::abs(plain(alpha[j] * guess[j] / guessed) - plain(alpha[j] * truth[j] / expected));
  }
  return distance <= kJointTolerance;
}

// Lane l of `state`, normalised. Returns the logarithm of its sum.
template <class State>
double read_lane(const State& state, int l, WideVector& vector) {
  vector.resize(state.size());
  for (Index j = 0; j < state.size(); ++j) vector[j] = lane(state[j], l);
  const Wide total = sum(vector);
  for (Wide& value : vector) value = value / total;
  return total.log();
}

template <class State>
void write_lane(const WideVector& vector, int l, State& state) {
  const Wide total = sum(vector);
  for (Index j = 0; j < state.size(); ++j) set_lane(state[j], l, vector[j] / total);
}

}  // namespace modulant
