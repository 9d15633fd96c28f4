// Exponential gaps between ticks, exactly, by uniformization. Time is in ticks.
//
// Candidates come at a rate Ω above every state's, and in state j each is an event with the chance
// λⱼ / Ω. An event's place is the number of candidates that have failed in its tick so far. A tick
// ends with the Poisson chance of as many candidates as it has had, and the next starts afresh.
#pragma once

#include <unsupported/Eigen/SpecialFunctions>
#include <utility>

#include "sampling/points/stamped_gaps.hpp"

namespace modulant::sampling::points {

// Poisson chances of `rank + q` candidates in a tick, for each place q, on a scale of their own.
class CandidateCounts {
 public:
  // With `at_least`, of that many or more.
  CandidateCounts(double rate, Index n_places, Index highest_rank, bool at_least)
      : rate_(rate), at_least_(at_least), values_(n_places), log_factorials_(1, 0.0) {
    const double most = std::max<double>(highest_rank + n_places, kWidest * rate);
    for (Index n = 1; n < most + 10 * std::sqrt(most) + 20; ++n) {
      log_factorials_.push_back(Eigen::numext::lgamma(n + 1.0));
    }
  }

  const Eigen::ArrayXd& values() const { return values_; }
  double log_scale() const { return log_scale_; }

  // For the first `size` places, and divided by width^rank, as the density of that many events is.
  const Eigen::ArrayXd& from(Index rank, double width, Index size) {
    if (rank == rank_ && width == width_ && size == size_) return values_;
    if (at_least_ && width != width_) sum_tails(width);
    rank_ = rank;
    width_ = width;
    size_ = size;
    values_ = 0;
    auto head = values_.head(size);
    const double mean = rate_ * width, log_mean = std::log(mean);
    for (Index q = 0, n = rank; q < size; ++q, ++n) {
      head[q] = at_least_ ? log_tails_[n] : n * log_mean - mean - log_factorials_[n];
    }
    const double top = head.maxCoeff();
    head = (head - top > -640).select((head - top).max(-640.0).exp(), 0);
    log_scale_ = top - rank * std::log(width);
    return values_;
  }

 private:
  static constexpr double kWidest = 1.5;

  void sum_tails(double width) {
    log_tails_.resize(log_factorials_.size());
    const double mean = rate_ * width, log_mean = std::log(mean);
    double tail = kLogZero;
    for (auto n = static_cast<Index>(log_tails_.size()) - 1; n >= 0; --n) {
      const double own = n * log_mean - mean - log_factorials_[n];
      log_tails_[n] = tail = std::max(tail, own) + std::log1p(std::exp(-std::abs(tail - own)));
    }
  }

  double rate_;
  bool at_least_;
  Eigen::ArrayXd values_;
  std::vector<double> log_factorials_, log_tails_;
  Index rank_ = -1, size_ = 0;
  double width_ = 0, log_scale_ = 0;
};

class ExponentialGaps {
 public:
  ExponentialGaps(Vector rates, double ceiling, Index n_places, Index highest_rank)
      : rates_(std::move(rates)),
        ceiling_(ceiling),
        exactly_(ceiling, n_places, highest_rank, false),
        at_least_(ceiling, n_places, highest_rank, true),
        waiting_(n_places),
        fresh_(Eigen::ArrayXd::Zero(n_places)),
        times_(Vector::Zero(rates_.size())) {}

  Index size() const { return waiting_.size(); }

  // The expected time in each state, after the backward pass.
  const Vector& times() const { return times_; }

  double forward(const GapStep& step, Index j, const ConstPlaces& alpha, Places out) {
    if (step.action == GapAction::kOpen) {  // every candidate is as likely to be the given event
      out = alpha[0];
      return -std::log(ceiling_);
    }
    if (step.action == GapAction::kClose) {
      out = 0;
      out[0] = (alpha * at_least_.from(step.rank, step.width_before, size())).sum();
      return at_least_.log_scale();
    }
    if (is_tie(step)) {
      out = success(j) * wait(j, alpha);
      return 0;
    }
    fresh_[0] = end_tick(step, j, alpha);
    out = success(j) * wait(j, fresh_);
    return exactly_.log_scale() - rates_[j] * empty_ticks(step);
  }

  void backward(const GapStep& step, Index j, const ConstPlaces& alpha, const ConstPlaces& beta,
                Places out) {
    if (step.action == GapAction::kOpen) {
      out = 0;
      out[0] = beta.sum();
      return;
    }
    if (step.action == GapAction::kClose) {
      out = beta[0] * at_least_.from(step.rank, step.width_before, size());
      return;
    }
    out = success(j) * beta;
    if (!is_tie(step)) {
      fresh_[0] = end_tick(step, j, alpha);
      unwait(j, fresh_, out);
      const double weight = out[0];
      times_[j] += fresh_[0] * weight * empty_ticks(step);
      out = weight * exactly_.values();
    }
    unwait(j, alpha, out);
  }

  double log_mass(const GapStep& step, const ConstPlaces& alpha) {
    if (step.action == GapAction::kClose) return std::log(alpha[0]);
    const Index rank = is_tie(step) ? step.rank + 1 : 1;
    const double sum = (alpha * at_least_.from(rank, step.width, size())).sum();
    return std::log(sum) + at_least_.log_scale();
  }

  double log_waiting(const GapStep& step, Index j, const ConstPlaces& alpha) {
    if (step.action != GapAction::kGap || is_tie(step)) return kLogZero;
    const double sum = end_tick(step, j, alpha);
    return std::log(sum) + exactly_.log_scale() - rates_[j] * empty_ticks(step);
  }

 private:
  static bool is_tie(const GapStep& step) {
    return step.action == GapAction::kGap && step.ticks == 0;
  }
  static double empty_ticks(const GapStep& step) { return std::max(step.ticks - 1, 0.0); }
  double success(Index j) const { return rates_[j] / ceiling_; }
  double failure(Index j) const { return (ceiling_ - rates_[j]) / ceiling_; }

  // The weight of being at each place with the gap still under way.
  template <class Row>
  const Eigen::ArrayXd& wait(Index j, const Row& alpha) {
    const double fails = failure(j);
    double sum = 0;
    for (Index q = 0; q < size(); ++q) {
      waiting_[q] = sum = alpha[q] + (sum > 1e-290 ? fails * sum : 0);
    }
    return waiting_;
  }

  // The chance of no further event in the tick, on the scale of `exactly_`. That scale is taken
  // from the places that have weight, or a nearly empty tick at a high rate would underflow.
  double end_tick(const GapStep& step, Index j, const ConstPlaces& alpha) {
    wait(j, alpha);
    Index used = size();
    while (used > 1 && waiting_[used - 1] == 0) --used;
    return (waiting_ * exactly_.from(step.rank, step.width_before, used)).sum();
  }

  // The transpose of `wait`, in place. Failures come at the rate Ω - λ, so they measure the time.
  template <class Row>
  void unwait(Index j, const Row& alpha, Places& beta) {
    const double fails = failure(j);
    for (Index q = size() - 1; q > 0; --q) beta[q - 1] += beta[q] > 1e-290 ? fails * beta[q] : 0;
    times_[j] += (wait(j, alpha).head(size() - 1) * beta.tail(size() - 1)).sum() / ceiling_;
  }

  Vector rates_;
  double ceiling_;
  CandidateCounts exactly_, at_least_;
  Eigen::ArrayXd waiting_, fresh_;  // the second has all its weight on place 0
  Vector times_;
};

}  // namespace modulant::sampling::points
