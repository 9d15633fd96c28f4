// The silences of a record of events. Each is made of pieces, in each of which one condition holds.
#pragma once

#include "inference/record.hpp"
#include "models/conditions.hpp"

namespace modulant {

struct EventData {
  const double* clock = nullptr;  // each step's gap, or the time at which it ends
  bool cumulative = false;        // times, which are read in place; a restart then has no gap
  const std::uint8_t* kinds = nullptr;
  Pieces pieces;        // none while one condition holds throughout, and then piece k is step k
  bool silent = false;  // no step ends in an event, whatever its kind

  double gap(Index k) const {
    if (!cumulative) return clock[k];
    return k == 0 || (kinds[k] & kRestart) != 0 ? 0 : clock[k] - clock[k - 1];
  }

  bool has_pieces() const { return pieces.offsets != nullptr; }
  Index first_piece(Index k) const { return has_pieces() ? pieces.offsets[k] : k; }
  double duration(Index p) const { return has_pieces() ? pieces.durations[p] : gap(p); }
  Index condition(Index p) const { return has_pieces() ? pieces.conditions[p] : 0; }
};

}  // namespace modulant
