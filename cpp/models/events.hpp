// Event times, exactly: a step is exp((Q - Λ) τ) Λ, for any generator and any gap.
#pragma once

#include <optional>

#include "models/piece_matrices.hpp"
#include "models/piece_series.hpp"

namespace modulant {

class EventModel {
 public:
  using Real = Wide;
  using Tally = Statistics;
  static constexpr int kSize = kDynamic;

  // The `matrices` stand in for the series wherever they can. With them, the statistics are
  // complete only once `backward` has come to step 0.
  EventModel(const EventData& data, const Conditions& conditions,
             std::optional<PieceMatrices> matrices = {})
      : data_(data),
        conditions_(conditions),
        series_(data, conditions),
        matrices_(std::move(matrices)),
        next_(size()),
        rows_(size(), next_) {}

  Index size() const { return conditions_.n_states; }
  Tally tally() const { return {conditions_.count, size()}; }

  void prepare(const Stretch<Wide>& stretch) {
    first_ = stretch.step(0, 0);
    if (!matrices_) return;
    matrices_->prepare(data_.first_piece(std::max<Index>(first_, 0)),
                       data_.first_piece(first_ + stretch.length()));
  }

  double forward(Index s, WideVector& alpha) {
    if (!select(first_ + s)) return 0;
    double log_scale = 0;
    for (Index p = begin_; p < end_; ++p) log_scale += cross(p, alpha);
    apply_rates(alpha);
    return log_scale;
  }

  double split(Index s, const WideVector& alpha, WideVector& terms) {
    const Index d = size();
    const bool is_step = select(first_ + s);
    const PieceMatrices::View first = is_step ? matrix(begin_) : PieceMatrices::View();
    const bool is_known = first.entries != nullptr;
    for (Index i = 0; i < d; ++i) {
      for (Index j = 0; j < d; ++j)
        rows_[i][j] = alpha[i] * (is_known ? first.entries[(i * d + j) * kLanes] : i == j ? 1 : 0);
    }
    double log_scale = is_known ? first.log_scale : 0;
    for (Index p = is_known ? begin_ + 1 : begin_; is_step && p < end_; ++p) {
      for (Index i = 1; i < d; ++i) cross(p, rows_[i]);
      log_scale += cross(p, rows_[0]);
    }
    for (Index i = 0; i < d; ++i) {
      if (is_step) apply_rates(rows_[i]);
      std::copy(rows_[i].begin(), rows_[i].end(), &terms[i * d]);
    }
    return log_scale;
  }

  void backward(Index s, const WideVector& alpha, WideVector& beta, const WideVector& posterior,
                Tally& tally) {
    if (select(first_ + s)) step_back(alpha, beta, posterior, tally);
    if (s == 0 && matrices_) matrices_->hand_over();
  }

 private:
  MODULANT_INLINE PieceMatrices::View matrix(Index p) {
    return matrices_ && is_observed() ? matrices_->of(p) : PieceMatrices::View();
  }

  // Returns the logarithm of what it leaves out.
  MODULANT_INLINE double cross(Index p, WideVector& alpha) {
    const auto [entries, log_scale] = matrix(p);
    if (entries == nullptr) {
      if (data_.duration(p) != 0) series_.forward(p, is_observed(), alpha);
      return 0;
    }
    for (Index j = 0, d = size(); j < d; ++j)
      next_[j] = Wide::dot(alpha.data(), entries + j * kLanes, d * kLanes, d, alpha[j]);
    alpha.swap(next_);
    return log_scale;
  }

  MODULANT_INLINE void cross_back(Index p, const WideVector& alpha, WideVector& beta,
                                  Tally& tally) {
    const double* const entries = matrix(p).entries;
    if (!matrices_ || entries == nullptr) {
      if (data_.duration(p) == 0) return;
      const WideVector& integral = series_.backward(p, is_observed(), alpha, beta);
      return tally.add_integral(conditions_, data_.condition(p), integral.data(), is_observed());
    }
    double* const weights = matrices_->weights(p, tally);
    for (Index i = 0, d = size(); i < d; ++i) {
      for (Index j = 0, e = i * d * kLanes; j < d; ++j, e += kLanes) {
        if (entries[e] > 0) weights[e] = Wide::product(alpha[i], beta[j]);
      }
      next_[i] = Wide::dot(beta.data(), entries + i * d * kLanes, kLanes, d, beta[i]);
    }
    beta.swap(next_);
  }

  void step_back(const WideVector& alpha, WideVector& beta, const WideVector& posterior,
                 Tally& tally) {
    for (Index j = 0; has_event() && j < size(); ++j) {
      tally.events(data_.condition(end_ - 1), j) += plain(posterior[j]);
    }
    apply_rates(beta);
    const auto before = [&](Index p) -> const WideVector& {
      return p == begin_ ? alpha : alphas_[p - begin_ - 1];
    };
    grow(alphas_, end_ - begin_ - 1);
    for (Index p = begin_; p + 1 < end_; ++p) cross(p, alphas_[p - begin_] = before(p));
    for (Index p = end_ - 1; p >= begin_; --p) cross_back(p, before(p), beta, tally);
  }

  // Makes k the current step, unless it is padding.
  MODULANT_INLINE bool select(Index k) {
    if (k < 0) return false;
    if (size() > 4 || k % 64 == 0) Heartbeat::beat();
    kind_ = data_.kinds[k];
    begin_ = data_.first_piece(k);
    end_ = data_.first_piece(k + 1);
    return true;
  }

  bool has_event() const { return (kind_ & kNoEvent) == 0 && !data_.silent; }
  bool is_observed() const { return (kind_ & kUnobserved) == 0; }

  MODULANT_INLINE void apply_rates(WideVector& vector) const {
    if (!has_event()) return;
    const double* const rates = conditions_.rates(data_.condition(end_ - 1));
    for (Index j = 0, d = size(); j < d; ++j) vector[j] *= rates[j];
  }

  EventData data_;
  Conditions conditions_;
  PieceSeries series_;
  std::optional<PieceMatrices> matrices_;
  Index first_ = 0, begin_ = 0, end_ = 0;
  unsigned kind_ = 0;
  WideVector next_;
  std::vector<WideVector> rows_;
  std::vector<WideVector> alphas_;  // after each piece of the step but the last
};

}  // namespace modulant
