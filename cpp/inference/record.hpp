// What the algorithms read and write, whatever the model.
//
// All sequences are laid end to end as one run of steps. Step k multiplies the state vector by
//   [1 δ, if it restarts] · Tₖ · diag(exp(evidenceₖ)),
// where Tₖ is the model's. A model is a class with
//   Real, kSize, size()        its number type (see lanes.hpp) and number of states
//   Tally, tally()             expected statistics, and an empty one
//   prepare(stretch)           called before the steps s = 0, 1, ... of a stretch
//   forward(s, α)              α ← α Tₛ / c; returns log c
//   split(s, α, terms)         terms(i, j) = αᵢ Tₛ(i, j) / c; returns log c
//   backward(s, α, β, p, t)    β ← Tₛ β / c, adding to tally t; p is the posterior after the step
// and, if it works in lanes, with rewind(s, β), a backward step that need only be close, and
// lost(), the lanes whose numbers left the range of a double.
#pragma once

#include <cstdint>

#include "linalg/lanes.hpp"

namespace modulant {

// The bits of a step's kind. An ordinary step has none.
enum Kind : std::uint8_t {
  kRestart = 1,     // it begins a sequence
  kNoEvent = 2,     // no rate factor ends it
  kUnobserved = 4,  // its silence is no evidence
  kClosing = 8,     // it ends a window, and Viterbi sums over its state
  kIdle = 16,       // padding before step 0, which changes nothing
};

// The log density of step k's marks in each state: features(k) · coefficients + offsets(k).
struct Evidence {
  Index n_features = 0;
  const double* features = nullptr;      // steps × features
  const double* coefficients = nullptr;  // features × states
  const double* offsets = nullptr;       // steps × states, or none

  bool empty() const { return n_features == 0 && offsets == nullptr; }
};

struct Record {
  Index n_steps = 0;
  const std::uint8_t* kinds = nullptr;
  Vector initial;
  Evidence evidence;
  // The state vector before the first step, and the weights of the states after the last. They
  // differ from δ and 1 when this is one slice of a longer record.
  WideVector entry, terminal;
};

// Results by step. Those left null are not computed.
struct Outputs {
  double* scores = nullptr;          // log density given the past
  double* filtered = nullptr;        // steps × states
  double* smoothed = nullptr;        // steps × states
  std::uint8_t* pointers = nullptr;  // steps × states: Viterbi's best predecessors
};

// Equally long runs of steps, one to a lane.
template <class Real>
class Stretch {
 public:
  using Starts = std::array<Index, kWidth<Real>>;

  void assign(const Record& record, const Starts& starts, Index length) {
    kinds_ = record.kinds;
    starts_ = starts;
    any_kind_.assign(length, 0);
    std::uint8_t* __restrict any = any_kind_.data();
    for (const Index start : starts) {
      const Index padding = std::clamp<Index>(-start, 0, length);
      for (Index s = 0; s < padding; ++s) any[s] |= kIdle;
      const std::uint8_t* __restrict kinds = kinds_;
      for (Index s = padding; s < length; ++s) any[s] |= kinds[start + s];
    }
  }

  Index length() const { return any_kind_.size(); }
  Index step(Index s, int l) const { return starts_[l] + s; }
  unsigned kind(Index s, int l) const { return step(s, l) < 0 ? +kIdle : kinds_[step(s, l)]; }
  unsigned any_kind(Index s) const { return any_kind_[s]; }

  // Calls visit(l) for each lane whose step s has one of the bits of `kind`.
  template <class Visit>
  MODULANT_INLINE void for_lanes(Index s, unsigned kind, const Visit& visit) const {
    if ((any_kind_[s] & kind) == 0) return;
    for (int l = 0; l < kWidth<Real>; ++l) {
      if ((this->kind(s, l) & kind) != 0) visit(l);
    }
  }

  // Turns read(step) into lanes: out[s · stride] for each s. Padding reads as 0.
  template <class Read>
  void gather(Plain<Real>* out, Index stride, const Read& read) const {
    const Starts starts = starts_;
    const Index n = length(),
                padded = std::clamp<Index>(-*std::min_element(starts.begin(), starts.end()), 0, n);
    for (Index s = 0; s < padded; ++s) {
      for (int l = 0; l < kWidth<Real>; ++l) {
        set_lane(out[s * stride], l, starts[l] + s < 0 ? 0.0 : read(starts[l] + s));
      }
    }
    for (Index s = padded; s < n; ++s) {
      Plain<Real> values{};
#pragma GCC unroll 8
      for (int l = 0; l < kWidth<Real>; ++l) set_lane(values, l, read(starts[l] + s));
      out[s * stride] = values;
    }
  }

 private:
  const std::uint8_t* kinds_ = nullptr;
  Starts starts_{};
  std::vector<std::uint8_t> any_kind_;
};

}  // namespace modulant
