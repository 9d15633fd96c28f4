// A record whose steps have been filtered and smoothed: all that decoding inside them needs.
#pragma once

#include "inference/record.hpp"
#include "models/conditions.hpp"

namespace modulant::bridge {

struct Steps {
  Index count = 0;
  const std::uint8_t* kinds = nullptr;
  const double* ends = nullptr;
  const double* lengths = nullptr;  // none: from the step before, and 0 at a restart
  // Without pieces, a step is in condition 0, or in condition 1 if its kind is kUnobserved.
  Pieces pieces;
  Conditions conditions;
  const double* observed = nullptr;  // by condition, 1 or 0
  const double* initial = nullptr;
  const double *filtered = nullptr, *smoothed = nullptr;  // steps × states, at each step's end

  Index size() const { return conditions.n_states; }
  bool has_pieces() const { return pieces.offsets != nullptr; }
  Index first_piece(Index k) const { return has_pieces() ? pieces.offsets[k] : k; }
  double duration(Index p) const {
    if (has_pieces()) return pieces.durations[p];
    return lengths != nullptr ? lengths[p] : restarts(p) ? 0 : ends[p] - ends[p - 1];
  }
  Index condition(Index p) const {
    return has_pieces() ? pieces.conditions[p] : Index{(kinds[p] & kUnobserved) != 0};
  }

  bool restarts(Index k) const { return k == 0 || (kinds[k] & kRestart) != 0; }
  bool has_hole(Index k) const {
    return first_piece(k) < first_piece(k + 1) && observed[condition(first_piece(k))] == 0;
  }
  // Whether observed time runs on from the step before.
  bool continues(Index k) const { return !restarts(k) && !has_hole(k); }
  // Whether it does so in a single condition.
  bool is_ordinary(Index k) const {
    if (has_pieces()) return first_piece(k + 1) == first_piece(k) + 1 && continues(k);
    return k > 0 && (kinds[k] & (kRestart | kUnobserved)) == 0;
  }
  Index first_observed(Index k) const { return first_piece(k) + Index{has_hole(k)}; }

  // From the end of any leading hole. A schedule may put further holes inside that time.
  double observed_length(Index k) const {
    double length = 0;
    for (Index p = first_observed(k); p < first_piece(k + 1); ++p) length += duration(p);
    return length;
  }

  // The state's law at the step's start, given the past.
  const double* prior(Index k) const { return restarts(k) ? initial : filtered + (k - 1) * size(); }
  const double* posterior(Index k) const { return smoothed + k * size(); }
};

}  // namespace modulant::bridge
