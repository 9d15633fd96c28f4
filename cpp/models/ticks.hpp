// Events on a coarse clock, exactly: a step is a silence and then a tick, exp((Q - Λ) τ) Tₖ, where
// Tₖ comes from a table. A step without a silence has τ = 0, and one without a tick has Tₖ = I.
#pragma once

#include "models/events.hpp"
#include "models/table.hpp"

namespace modulant {

class TickModel {
 public:
  using Real = Wide;
  struct Tally {
    Statistics silences;
    TableModel::Tally by_table;
  };
  static constexpr int kSize = kDynamic;

  // The steps of `silences` end in no event.
  TickModel(EventModel silences, TableModel ticks)
      : silences_(std::move(silences)), ticks_(std::move(ticks)), row_(size()), zeros_(size()) {}

  Index size() const { return ticks_.size(); }
  Tally tally() const { return {silences_.tally(), ticks_.tally()}; }

  void prepare(const Stretch<Wide>& stretch) {
    silences_.prepare(stretch);
    ticks_.prepare(stretch);
  }

  double forward(Index s, WideVector& alpha) {
    const double log_silence = silences_.forward(s, alpha);
    return log_silence + ticks_.forward(s, alpha);
  }

  double split(Index s, const WideVector& alpha, WideVector& terms) {
    const double log_silence = silences_.split(s, alpha, terms);
    for (Index i = 0; i < size(); ++i) {
      std::copy_n(&terms[i * size()], size(), row_.begin());
      ticks_.forward(s, row_);
      std::copy(row_.begin(), row_.end(), &terms[i * size()]);
    }
    return log_silence;
  }

  void backward(Index s, const WideVector& alpha, WideVector& beta, const WideVector& posterior,
                Tally& tally) {
    silences_.forward(s, row_ = alpha);
    ticks_.backward(s, row_, beta, posterior, tally.by_table);
    silences_.backward(s, alpha, beta, zeros_, tally.silences);
  }

 private:
  EventModel silences_;
  TableModel ticks_;
  WideVector row_, zeros_;
};

}  // namespace modulant
