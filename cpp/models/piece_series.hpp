// One piece of time by uniformization, which takes any condition, any length and any vector.
#pragma once

#include "linalg/uniformization.hpp"
#include "models/event_data.hpp"

namespace modulant {

class PieceSeries {
 public:
  PieceSeries(const EventData& data, const Conditions& conditions)
      : data_(data),
        conditions_(conditions),
        flow_(conditions.n_states),
        integral_(conditions.n_states * conditions.n_states) {}

  // α ← α exp((Q - Λ) t), without Λ if the piece was not observed.
  MODULANT_COLD void forward(Index p, bool is_observed, WideVector& alpha) {
    flow(p, is_observed).forward(data_.duration(p), alpha);
  }

  // Takes β back over the piece, and returns the integral of Uniformization::backward.
  MODULANT_COLD const WideVector& backward(Index p, bool is_observed, const WideVector& alpha,
                                           WideVector& beta) {
    std::fill(integral_.begin(), integral_.end(), Wide());
    flow(p, is_observed).backward(data_.duration(p), alpha, beta, integral_.data());
    return integral_;
  }

 private:
  Uniformization& flow(Index p, bool is_observed) {
    const Index r = data_.condition(p);
    if (const std::pair wanted{r, is_observed}; std::exchange(assigned_, wanted) != wanted)
      flow_.assign(conditions_.generator(r), is_observed ? conditions_.rates(r) : nullptr);
    return flow_;
  }

  EventData data_;
  Conditions conditions_;
  Uniformization flow_;
  std::pair<Index, bool> assigned_{-1, false};
  WideVector integral_;
};

}  // namespace modulant
