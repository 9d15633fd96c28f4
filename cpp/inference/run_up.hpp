// A filter forgets where it started, so α can be guessed from a run-up, and β from a run-down.
#pragma once

#include "inference/backward.hpp"
#include "inference/chunks.hpp"
#include "inference/forward.hpp"
#include "inference/viterbi.hpp"

namespace modulant {

enum class Pass { kForward, kForwardBackward, kViterbi };

template <class Model, class State>
auto advance(Pass pass, Workspace<Model>& work, State& alpha, const Outputs& out) {
  if constexpr (kDecodes<Model>) {
    if (pass == Pass::kViterbi) return viterbi(work, alpha, out);
  }
  return forward(work, alpha, out);
}

using Joints = Stretch<Lanes>::Starts;  // in each lane, the step that a joint lies before

template <class Model>
auto knowing_nothing(const Workspace<Model>& work) {
  typename Workspace<Model>::State state(work.model.size());
  for (Index j = 0; j < state.size(); ++j) state[j] = broadcast(1);
  return state;
}

// A guess at α from the `length` steps before each joint.
template <class Model>
auto run_up(Pass pass, Workspace<Model>& work, Joints joints, Index length) {
  for (Index& start : joints) start = std::max<Index>(start - length, 0);
  auto alpha = knowing_nothing(work);
  work.prepare(joints, length);
  advance(pass, work, alpha, {});
  return alpha;
}

// A guess at β from the `length` steps after each joint.
template <class Model>
auto run_down(Workspace<Model>& work, Joints joints, Index length) {
  for (Index& start : joints) start = std::min(start, work.record.n_steps - length);
  auto beta = knowing_nothing(work);
  work.prepare(joints, length);
  rewind(work, beta);
  return beta;
}

// Whether, at a few places along the record, half of such a run-up guesses as well as all of it.
template <class Model>
bool is_ample(Pass pass, Workspace<Model>& work, Index length) {
  Joints joints;
  for (int l = 0; l < kLanes; ++l) joints[l] = work.record.n_steps / kLanes * (l + 1);
  const auto half = run_up(pass, work, joints, length / 2);
  const auto whole = run_up(pass, work, joints, length);
  WideVector guess, better;
  for (int l = 0; l < kLanes; ++l) {
    read_lane(half, l, guess);
    read_lane(whole, l, better);
    if (!same_forward(guess, better)) return false;
  }
  return true;
}

// States of similar rates take long to tell apart, and a chunk that was misled costs twice.
template <class Model>
Index run_up_length(Pass pass, Workspace<Model>& work) {
  const Index d = work.model.size(), most = Cut::longest(work.record.n_steps, d) / 2;
  Index length = std::min<Index>(64 + 24 * d, 384);
  while (2 * length <= most && !is_ample(pass, work, length)) length *= 2;
  return length;
}

}  // namespace modulant
