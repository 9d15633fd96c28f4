// The events of a Markovian arrival process: a step is exp(D₀ τ) D₁.
//
// A fitted D₀ tends to have runs of phases with one rate, and so no usable spectrum. Steps go
// through an ExponentialTable instead, in doubles. One that has a hole, that is too long for the
// table, or whose result may owe something to underflow takes the series, in wide numbers.
#pragma once

#include <exception>

#include "inference/viterbi.hpp"
#include "linalg/stationary.hpp"
#include "models/exponential_table.hpp"
#include "models/piece_series.hpp"

namespace modulant {

struct ArrivalStatistics : Statistics {
  ArrivalStatistics(Index n_conditions, Index d)
      : Statistics(n_conditions, d), event_counts(Matrix::Zero(d, d)) {}

  Matrix event_counts;  // from the state before an event to the state after it
};

// Thrown by the model in doubles, for a record whose α they cannot hold.
struct Underflow : std::exception {};

// `Number` is double or Wide. Copies share the table, as a model without lanes runs on one thread.
template <class Number>
class ArrivalProcessModel {
 public:
  using Real = Number;
  using State = Array<Real>;
  using Tally = ArrivalStatistics;
  static constexpr int kSize = kDynamic;
  static constexpr double kLeast = 1e-200;  // what underflows cannot show in a result above this

  // A condition has the jumps that come without an event, and as rates the row sums of `d1`. Time
  // that was not observed must be in a condition of its own, which has all jumps and no rates.
  ArrivalProcessModel(const EventData& data, Index n_steps, const Conditions& conditions,
                      const double* d1)
      : data_(data),
        conditions_(conditions),
        d_(conditions.n_states),
        usual_(first_with_rates(conditions)),
        table_(ExponentialTable::of(d_, conditions.generator(usual_), conditions.rates(usual_), d1,
                                    longest_piece(data, n_steps))),
        log_rho_(std::log(table_->rho())),
        series_(data, conditions),
        d1_(d_ * d_),
        next_(d_),
        given_(d_),
        result_(d_) {
    for (Index e = 0; e < d_ * d_; ++e) d1_[e] = Wide(d1[e]) / table_->rho();
    reach_[0] = reachability(Eigen::Map<const Matrix>(conditions.generator(usual_), d_, d_));
    reach_[1] = reach_[0];
    for (Index e = 0; e < d_ * d_; ++e) {
      bool& leads = reach_[1](e / d_, e % d_) = false;
      for (Index k = 0; k < d_; ++k) leads |= reach_[0](e / d_, k) && d1[k * d_ + e % d_] > 0;
    }
  }

  Index size() const { return d_; }
  Tally tally() const { return {conditions_.count, d_}; }

  void prepare(const Stretch<Real>& stretch) {
    first_ = stretch.step(0, 0);
    took_table_.resize(stretch.length());
  }

  double forward(Index s, State& alpha) {
    if (!select(first_ + s)) return 0;
    double log_scale = 0;
    took_table_[s] = by_table(alpha, log_scale);
    if (!took_table_[s]) {
      series_forward(alpha);
    } else if constexpr (kIsWide) {
      std::copy(result_.begin(), result_.end(), alpha.begin());
    } else {
      alpha.swap(result_);
    }
    return log_scale + (has_event_ ? log_rho_ : 0);
  }

  double split(Index s, const State& alpha, State& terms) {
    double first_scale = 0;
    State row(d_);
    for (Index i = 0; i < d_; ++i) {
      for (Index j = 0; j < d_; ++j) row[j] = i == j ? 1 : 0;
      const double log_scale = forward(s, row);
      if (i == 0) first_scale = log_scale;
      const Wide factor =
          log_scale == first_scale ? alpha[i] : alpha[i] * Wide::exp(log_scale - first_scale);
      for (Index j = 0; j < d_; ++j) terms[i * d_ + j] = factor * row[j];
    }
    return first_scale;
  }

  void backward(Index s, const State& alpha, State& beta, const State& posterior, Tally& tally) {
    if (!select(first_ + s)) return;
    if (!took_table_[s]) return series_backward(alpha, beta, tally);
    // Where α cannot lead, β has no weight and may be beyond a double.
    for (Index j = 0; j < d_; ++j) result_[j] = posterior[j] > Real{} ? plain(beta[j]) : 0;
    table_->backward(data_.duration(begin_), has_event_, in_doubles(alpha), result_.data());
    if constexpr (kIsWide) {
      std::copy(result_.begin(), result_.end(), beta.begin());
    } else {
      beta.swap(result_);
    }
  }

  // Adds what the table has gathered, once the pass is over.
  void complete(Tally& tally) const {
    const auto [integral, counts] = table_->statistics();
    tally.add_integral(conditions_, usual_, integral.data(), true);
    tally.event_counts += counts;
  }

 private:
  static constexpr bool kIsWide = std::is_same_v<Real, Wide>;

  static Index first_with_rates(const Conditions& conditions) {
    const double *const rates = conditions.all_rates, *const end =
                                                          conditions.rates(conditions.count);
    const Index place = std::find_if(rates, end, [](double rate) { return rate > 0; }) - rates;
    return place / conditions.n_states % conditions.count;
  }

  static double longest_piece(const EventData& data, Index n_steps) {
    double longest = 0;
    for (Index p = data.first_piece(0), end = data.first_piece(n_steps); p < end; ++p)
      longest = std::max(longest, data.duration(p));
    return longest;
  }

  // Makes k the current step, unless it is padding.
  MODULANT_INLINE bool select(Index k) {
    if (k < 0) return false;
    if (d_ > 8 || k % 256 == 0) Heartbeat::beat();
    has_event_ = (data_.kinds[k] & kNoEvent) == 0;
    begin_ = data_.first_piece(k);
    end_ = data_.first_piece(k + 1);
    return true;
  }

  MODULANT_INLINE const double* in_doubles(const State& alpha) {
    if constexpr (kIsWide) {
      for (Index i = 0; i < d_; ++i) given_[i] = plain(alpha[i]);
      return given_.data();
    } else {
      return alpha.data();
    }
  }

  // Leaves α after the current step in `result_`, unless the table cannot vouch for it.
  MODULANT_INLINE bool by_table(const State& alpha, double& log_scale) {
    const double gap = data_.duration(begin_);
    if (end_ > begin_ + 1 || data_.condition(begin_) != usual_ || !(gap > 0 && table_->covers(gap)))
      return false;
    const double scale = table_->forward(gap, has_event_, in_doubles(alpha), result_.data());
    double least = result_[0];
    for (Index j = 1; j < d_; ++j) least = std::min(least, result_[j]);
    if (least < kLeast && !has_only_true_zeros(alpha)) return false;
    log_scale = scale;
    return true;
  }

  bool has_only_true_zeros(const State& alpha) const {
    for (Index j = 0; j < d_; ++j) {
      for (Index i = 0; result_[j] < kLeast && i < d_; ++i) {
        if (reach_[has_event_](i, j) && alpha[i] > Real{}) return false;
      }
    }
    return *std::max_element(result_.begin(), result_.end()) > 0;
  }

  WideVector widened(const State& vector) const {
    WideVector wide(d_);
    std::copy(vector.begin(), vector.end(), wide.begin());
    return wide;
  }

  MODULANT_COLD void series_forward(State& alpha) {
    WideVector wide = widened(alpha);
    for (Index p = begin_; p < end_; ++p) series_.forward(p, true, wide);
    if (has_event_) {
      multiply(wide, d1_.data(), next_);
      wide.swap(next_);
    }
    const auto is_lost = [](Wide x) { return !x.is_zero() && x < kLeast; };
    if (!kIsWide && (sum(wide).is_zero() || std::any_of(wide.begin(), wide.end(), is_lost)))
      throw Underflow();
    for (Index j = 0; j < d_; ++j) set_lane(alpha[j], 0, wide[j]);
  }

  MODULANT_COLD void series_backward(const State& alpha, State& beta, Tally& tally) {
    std::vector<WideVector> alphas{widened(alpha)};  // before each piece, and after the last
    for (Index p = begin_; p < end_; ++p) {
      alphas.push_back(alphas.back());
      series_.forward(p, true, alphas.back());
    }
    WideVector wide = widened(beta);
    if (has_event_) {
      for (Index e = 0; e < d_ * d_; ++e)
        tally.event_counts.data()[e] += plain(alphas.back()[e / d_] * d1_[e] * wide[e % d_]);
      times_column(d1_, wide, next_);
      wide.swap(next_);
    }
    for (Index p = end_ - 1; p >= begin_; --p) {
      const WideVector& integral = series_.backward(p, true, alphas[p - begin_], wide);
      tally.add_integral(conditions_, data_.condition(p), integral.data(), true);
    }
    for (Index i = 0; i < d_; ++i) set_lane(beta[i], 0, alpha[i] > Real{} ? wide[i] : Wide());
  }

  EventData data_;
  Conditions conditions_;
  Index d_, usual_;  // the condition that has the table
  std::shared_ptr<ExponentialTable> table_;
  double log_rho_;
  PieceSeries series_;
  WideVector d1_, next_;  // D₁ over ρ, as in the table
  Array<double> given_, result_;
  // Where a step can lead, without an event at its end and with one.
  std::array<Eigen::Matrix<bool, kDynamic, kDynamic>, 2> reach_;
  std::vector<std::uint8_t> took_table_;  // by step of the stretch, in the forward pass
  Index first_ = 0, begin_ = 0, end_ = 0;
  bool has_event_ = false;
};

// The losers of Viterbi fall without end.
template <>
inline constexpr bool kDecodes<ArrivalProcessModel<double>> = false;

}  // namespace modulant
