// What the algorithms read and write, whatever the model.
//
// All sequences are laid end to end as one run of steps. Step k multiplies the state vector by
//   [1 δ, if it restarts] · Tₖ · diag(evidenceₖ),
// where Tₖ is the model's. A model is a class with
//   Real, kSize, size()        its number type (see lanes.hpp) and number of states
//   Tally, tally()             expected statistics, and an empty one
//   prepare(stretch)           called before the steps s = 0, 1, ... of a stretch
//   forward(s, α)              α ← α Tₛ / c; returns log c
//   split(s, α, terms)         terms(i, j) = αᵢ Tₛ(i, j) / c; returns log c
//   backward(s, α, β, p, t)    β ← Tₛ β / c, adding to tally t; p is the posterior after the step
// and, if it works in lanes, with
//   try_forward(s, α, log c)   an ordinary step, or false if it needs `forward`
//   try_maximum(..., largest)  the same for Viterbi, or false if it needs `split`
//   is_ordinary(s)             whether `ordinary_backward` can stand in for `backward`
//   rewind(s, β)               a backward step that need only be close
//   lost()                     the lanes whose numbers left the range of a double
#pragma once

#include <cstdint>

#include "inference/evidence.hpp"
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

constexpr std::uint32_t in_lane(unsigned kind, int l) { return kind << (8U * l); }

// The kinds of one step in all lanes, a byte each.
template <class Real>
struct Kinds {
  std::uint32_t bytes;

  bool any(unsigned kind = 0xff) const {
    return MODULANT_RARELY((bytes & kind * 0x01010101U) != 0);
  }
  bool in(int l, unsigned kind) const { return (bytes & in_lane(kind, l)) != 0; }

  // In each lane, `yes` if its step has one of the bits of `kind`, and else `no`.
  template <class T>
  MODULANT_INLINE T choose(unsigned kind, T yes, T no) const {
    if constexpr (kWidth<Real> == 1) {
      return in(0, kind) ? yes : no;
    } else {
      LaneBits wanted{};
      MODULANT_UNROLL
      for (int l = 0; l < kLanes; ++l) wanted[l] = in_lane(kind, l);
      return (wanted & bytes) != 0 ? yes : no;
    }
  }

  // Where the step has that kind, `state` becomes `other`.
  template <class State>
  MODULANT_INLINE void replace(unsigned kind, State& state, const State& other) const {
    if (!any(kind)) return;
    const Index d = state.size();
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) state[j] = choose(kind, other[j], state[j]);
  }
};

// Equally long runs of steps, one to a lane.
template <class Real>
class Stretch {
 public:
  using Starts = std::array<Index, kWidth<Real>>;

  void assign(const Record& record, const Starts& starts, Index length) {
    starts_ = starts;
    kinds_.resize(length);
    if (length > 0) std::memset(kinds_.data(), 0, length * sizeof(std::uint32_t));
    for (int l = 0; l < kWidth<Real>; ++l) {
      const Index padding = std::clamp<Index>(-starts[l], 0, length);
      for (Index s = 0; s < padding; ++s) kinds_[s] |= in_lane(kIdle, l);
      for (Index s = padding; s < length; s += 8) {  // nearly all are ordinary, so look at eight
        const std::uint8_t* kinds = record.kinds + (starts[l] + s);
        if (s + 8 <= length && std::memcmp(kinds, kOrdinary.data(), 8) == 0) continue;
        for (Index k = 0; k < std::min<Index>(8, length - s); ++k)
          kinds_[s + k] |= in_lane(kinds[k], l);
      }
    }
  }

  Index length() const { return static_cast<Index>(kinds_.size()); }
  Index step(Index s, int l) const { return starts_[l] + s; }
  Kinds<Real> kinds(Index s) const { return {kinds_[s]}; }

  // Calls use(s, step) for each s, where step(l) is the step in lane l. Padding stands for step 0.
  template <class Use>
  MODULANT_INLINE void for_steps(const Use& use) const {
    const Starts starts = starts_;
    const Index n = length(),
                padded = std::clamp<Index>(-*std::min_element(starts.begin(), starts.end()), 0, n);
    for (Index s = 0; s < padded; ++s)
      use(s, [&](int l) { return std::max<Index>(starts[l] + s, 0); });
    for (Index s = padded; s < n; ++s) use(s, [&](int l) MODULANT_FLAT { return starts[l] + s; });
  }

  // read(step(l)) in each lane l.
  template <class Step, class Read>
  static MODULANT_INLINE Plain<Real> in_lanes(const Step& step, const Read& read) {
    if constexpr (kWidth<Real> == 1) {
      return read(step(0));
    } else {
      return by_lane([&](int l) MODULANT_FLAT { return read(step(l)); });
    }
  }

  // Turns read(step) into lanes: out[s · stride] for each s. Padding reads as 0.
  template <class Read>
  void gather(Plain<Real>* out, Index stride, const Read& read) const {
    for_steps([&](Index s, const auto& step)
                  MODULANT_FLAT { out[s * stride] = in_lanes(step, read); });
    for (Index s = 0; s < length() && kinds(s).any(kIdle); ++s)
      out[s * stride] = kinds(s).choose(kIdle, Plain<Real>{}, out[s * stride]);
  }

 private:
  static constexpr std::array<std::uint8_t, 8> kOrdinary{};

  Starts starts_{};
  std::vector<std::uint32_t> kinds_;
};

}  // namespace modulant
