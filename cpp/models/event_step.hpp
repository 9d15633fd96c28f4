// One step of the filter for event times, for events that arrive one by one:
//   α ← α exp((Q - Λ) τ) (Λ + h) diag(exp(evidence)),
// where h is what excitation adds to every rate. Its silence is alike in all states, and drops out.
// A tick or a bin of a count has a matrix M instead, and then α ← α M.
#pragma once

#include "inference/record.hpp"
#include "linalg/uniformization.hpp"

namespace modulant {

class EventStep {
 public:
  // `generator` is row-major and its diagonal is not read.
  EventStep(Vector rates, const double* generator)
      : rates_(std::move(rates)), watched_(size()), unwatched_(size()), alpha_(size()) {
    watched_.assign(generator, rates_.data());
    unwatched_.assign(generator, nullptr);
  }

  Index size() const { return rates_.size(); }

  // Moves `log_law` on, and writes the same law to `law`. If the step is impossible, it returns
  // false and writes nothing. `evidence` may be null.
  bool advance(double* log_law, double gap, unsigned kind, double added_rate,
               const double* evidence, double* law) {
    for (Index j = 0; j < size(); ++j) alpha_[j] = Wide::exp(log_law[j]);
    ((kind & kUnobserved) != 0 ? unwatched_ : watched_).forward(gap, alpha_);
    for (Index j = 0; (kind & kNoEvent) == 0 && j < size(); ++j)
      alpha_[j] *= rates_[j] + added_rate;
    if (evidence != nullptr) weigh(evidence);
    return write(log_law, law);
  }

  // As `advance`, by the matrix whose entries have these logarithms. It is row-major.
  bool multiply(double* log_law, const double* logs, double* law) {
    for (Index j = 0; j < size(); ++j) {
      alpha_[j] = Wide();
      for (Index i = 0; i < size(); ++i) alpha_[j] += Wide::exp(log_law[i] + logs[i * size() + j]);
    }
    return write(log_law, law);
  }

 private:
  bool write(double* log_law, double* law) const {
    const Wide total = sum(alpha_);
    if (total.is_zero()) return false;
    for (Index j = 0; j < size(); ++j) {
      const Wide share = alpha_[j] / total;
      log_law[j] = share.log();
      law[j] = static_cast<double>(share);
    }
    return true;
  }

  void weigh(const double* evidence) {
    const double top = *std::max_element(evidence, evidence + size());
    for (Index j = 0; j < size(); ++j) alpha_[j] *= Wide::exp(evidence[j] - top);
  }

  Vector rates_;
  Uniformization watched_, unwatched_;
  WideVector alpha_;
};

}  // namespace modulant
