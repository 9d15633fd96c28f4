// Event times, exactly: a step is exp((Q - Λ) τ) Λ, for any generator and any gap.
#pragma once

#include "inference/heartbeat.hpp"
#include "inference/record.hpp"
#include "linalg/uniformization.hpp"
#include "models/conditions.hpp"
#include "models/spectral_flow.hpp"

namespace modulant {

struct EventData {
  const double* clock = nullptr;  // each step's gap, or the time at which it ends
  bool cumulative = false;        // times, which are read in place; a restart then has no gap
  const std::uint8_t* kinds = nullptr;
  Pieces pieces;        // none while one condition holds throughout
  bool silent = false;  // no step ends in an event, whatever its kind

  double gap(Index k) const {
    if (!cumulative) return clock[k];
    return k == 0 || (kinds[k] & kRestart) != 0 ? 0 : clock[k] - clock[k - 1];
  }
};

class EventModel {
 public:
  using Real = Wide;
  using Tally = Statistics;
  static constexpr int kSize = kDynamic;

  // With `shortcuts`, the statistics are complete only once `backward` has come to step 0.
  EventModel(const EventData& data, const Conditions& conditions,
             std::vector<SpectralFlow> shortcuts = {})
      : data_(data),
        conditions_(conditions),
        flow_(size()),
        shortcuts_(std::move(shortcuts)),
        places_(shortcuts_.empty() ? 0 : conditions.count, -1),
        row_(size()),
        integral_(size() * size()) {
    for (std::size_t k = 0; k < shortcuts_.size(); ++k) places_[shortcuts_[k].condition()] = k;
  }

  Index size() const { return conditions_.n_states; }
  Tally tally() const { return {conditions_.count, size()}; }
  void prepare(const Stretch<Wide>& stretch) { first_ = stretch.step(0, 0); }

  double forward(Index s, WideVector& alpha) {
    if (!select(first_ + s)) return 0;
    for (Index p = begin_; p < end_; ++p) cross(p, alpha);
    apply_rates(alpha);
    return 0;
  }

  double split(Index s, const WideVector& alpha, WideVector& terms) {
    for (Index i = 0; i < size(); ++i) {
      std::fill(row_.begin(), row_.end(), Wide());
      row_[i] = alpha[i];
      forward(s, row_);
      std::copy(row_.begin(), row_.end(), &terms[i * size()]);
    }
    return 0;
  }

  void backward(Index s, const WideVector& alpha, WideVector& beta, const WideVector& posterior,
                Tally& tally) {
    if (select(first_ + s)) step_back(alpha, beta, posterior, tally);
    if (s > 0) return;
    for (SpectralFlow& shortcut : shortcuts_) shortcut.hand_over(conditions_, tally);
  }

 private:
  void cross(Index p, WideVector& alpha) {
    SpectralFlow* const quick = shortcut(p);
    if (quick == nullptr || !quick->forward(duration(p), alpha))
      flow(p).forward(duration(p), alpha);
  }

  void cross_back(Index p, const WideVector& alpha, WideVector& beta, Tally& tally) {
    SpectralFlow* const quick = shortcut(p);
    if (quick != nullptr && quick->backward(duration(p), alpha, beta)) return;
    std::fill(integral_.begin(), integral_.end(), Wide());
    flow(p).backward(duration(p), alpha, beta, integral_.data());
    tally.add_integral(conditions_, condition(p), integral_.data(), is_observed());
  }

  void step_back(const WideVector& alpha, WideVector& beta, const WideVector& posterior,
                 Tally& tally) {
    for (Index j = 0; has_event() && j < size(); ++j) {
      tally.events(condition(end_ - 1), j) += plain(posterior[j]);
    }
    apply_rates(beta);
    if (static_cast<Index>(alphas_.size()) < end_ - begin_) alphas_.resize(end_ - begin_);
    alphas_[0] = alpha;
    for (Index p = begin_; p + 1 < end_; ++p)
      cross(p, alphas_[p + 1 - begin_] = alphas_[p - begin_]);
    for (Index p = end_ - 1; p >= begin_; --p) cross_back(p, alphas_[p - begin_], beta, tally);
  }

  // Makes k the current step, unless it is padding.
  bool select(Index k) {
    if (k < 0) return false;
    if (size() > 4 || k % 64 == 0) Heartbeat::beat();
    kind_ = data_.kinds[k];
    begin_ = has_pieces() ? data_.pieces.offsets[k] : k;
    end_ = has_pieces() ? data_.pieces.offsets[k + 1] : k + 1;
    return true;
  }

  bool has_pieces() const { return data_.pieces.offsets != nullptr; }
  bool has_event() const { return (kind_ & kNoEvent) == 0 && !data_.silent; }
  bool is_observed() const { return (kind_ & kUnobserved) == 0; }
  double duration(Index p) const { return has_pieces() ? data_.pieces.durations[p] : data_.gap(p); }
  Index condition(Index p) const { return has_pieces() ? data_.pieces.conditions[p] : 0; }

  SpectralFlow* shortcut(Index p) {
    const Index place = places_.empty() || !is_observed() ? -1 : places_[condition(p)];
    return place < 0 ? nullptr : &shortcuts_[place];
  }

  Uniformization& flow(Index p) {
    const std::pair wanted{condition(p), is_observed()};
    if (wanted != assigned_) {
      flow_.assign(conditions_.generator(condition(p)),
                   is_observed() ? conditions_.rates(condition(p)) : nullptr);
      assigned_ = wanted;
    }
    return flow_;
  }

  void apply_rates(WideVector& vector) const {
    for (Index j = 0; has_event() && j < size(); ++j)
      vector[j] *= conditions_.rates(condition(end_ - 1))[j];
  }

  EventData data_;
  Conditions conditions_;
  Uniformization flow_;
  std::vector<SpectralFlow> shortcuts_;
  std::vector<Index> places_;  // of each condition among those, or -1
  std::pair<Index, bool> assigned_{-1, false};
  Index first_ = 0, begin_ = 0, end_ = 0;
  unsigned kind_ = 0;
  WideVector row_, integral_;
  std::vector<WideVector> alphas_;
};

}  // namespace modulant
