// exp((Q - Λ) t) for each piece of time, whatever its condition, and the expectations within it.
//
// A piece's matrix does not wait for α, so neighbouring pieces fill the lanes even where the
// recursion must go step by step. The backward pass leaves the weight α βᵀ on each matrix, and the
// weights become statistics in lanes as well.
#pragma once

#include "inference/heartbeat.hpp"
#include "linalg/squaring.hpp"
#include "linalg/stationary.hpp"
#include "models/event_data.hpp"

namespace modulant {

class PieceMatrices {
 public:
  // Entry (i, j) of the matrix is e^log_scale times entries[(i d + j) kLanes].
  struct View {
    const double* entries = nullptr;  // none if the piece must take the series
    double log_scale = 0;
  };

  static constexpr Index kMostStates = 6;

  // `tolerance` is the relative error allowed in any entry, per unit of the log-likelihood.
  PieceMatrices(const EventData& data, const Conditions& conditions, double tolerance)
      : data_(data),
        conditions_(conditions),
        d_(conditions.n_states),
        tolerance_(tolerance),
        window_(std::max<Index>((1 << 10) / (d_ * d_), 1) * kLanes),
        block_(window_ * std::max<Index>((1 << 20) / (d_ * d_ * window_), 1)) {
    Matrix jumps = Matrix::Zero(d_, d_);
    for (Index r = 0; r < (conditions.one_generator ? 1 : conditions.count); ++r)
      jumps = jumps.cwiseMax(Eigen::Map<const Matrix>(conditions.generator(r), d_, d_));
    reach_ = reachability(jumps);
    is_acyclic_ = (reach_.array() && reach_.transpose().array()).count() == d_;
    order_ = upstream_first(reach_);
  }

  // With many states the series on a vector costs less than a whole matrix does.
  bool is_cheaper_than_series() const { return d_ <= (is_acyclic_ ? 9 : kMostStates); }

  // The pieces that may be asked for until the next call.
  void prepare(Index first, Index end) {
    range_ = {first, end};
    first_ = end_ = 0;
  }

  MODULANT_INLINE View of(Index p) {
    if (MODULANT_RARELY(p < first_ || p >= end_)) compute_block(p);
    const double log_scale = in_lanes(log_scales_, p - first_, 1)[0];
    return {log_scale <= 0 ? in_lanes(matrices_, p - first_, d_ * d_) : nullptr, log_scale};
  }

  // Where to put αᵢ βⱼ for the piece last asked for, laid out as its matrix is. Pieces must come in
  // falling order, and the statistics are complete after `hand_over`.
  MODULANT_INLINE double* weights(Index p, Statistics& statistics) {
    if (MODULANT_RARELY(statistics_ == nullptr || p < first_weighed_)) {
      hand_over();
      first_weighed_ = p - (p - first_) % window_;
      weights_.assign(window_ / kLanes * d_ * d_, Lanes{});
      statistics_ = &statistics;
    }
    // Processors foresee few of the reads of a backward pass.
    const double* const earlier =
        in_lanes(matrices_, 0, 0) + std::max<Index>(p - first_ - 32, 0) * d_ * d_;
    __builtin_prefetch(earlier);
    __builtin_prefetch(earlier + 8);
    return in_lanes(weights_, p - first_weighed_, d_ * d_);
  }

  MODULANT_COLD void hand_over() {
    if (statistics_ == nullptr) return;
    with_squaring([&](const auto& squaring) { integrate(squaring); });
    statistics_ = nullptr;
  }

 private:
  using Numbers = std::array<Index, kLanes>;

  // Of the pieces in the lanes: B = (Q - Λ + ρI) t has no negative entry, and no row above `norm`.
  struct Group {
    Numbers conditions;
    Lanes time, norm, log_scale;
    unsigned too_long;
  };

  static constexpr double kSmallest = 0x1p-400;  // see Wide::dot

  static MODULANT_INLINE double* in_lanes(std::vector<Lanes>& values, std::size_t place,
                                          Index size) {
    return reinterpret_cast<double*>(&values[place / kLanes * size]) + place % kLanes;
  }

  template <class Use>
  void with_squaring(const Use& use) const {
    with_size(d_, [&](auto size) {
      if (is_acyclic_) return use(Squaring<size(), true>(d_));
      if constexpr (size() != 1) use(Squaring<size(), false>(d_));
    });
  }

  MODULANT_COLD void compute_block(Index p) {
    hand_over();
    first_ = p - (p - range_.first) % block_;
    end_ = std::min(first_ + block_, range_.second);
    log_scales_.resize((end_ - first_ + kLanes - 1) / kLanes);
    matrices_.resize(log_scales_.size() * d_ * d_);
    with_squaring([&](const auto& squaring) { exponentiate(squaring); });
  }

  // The states of B are in `order_`, which makes it triangular if the chain never returns.
  template <int D, bool kUpper>
  MODULANT_INLINE Group read_group(const Squaring<D, kUpper>& squaring, Index first,
                                   Array<Lanes, squared(D)>& b) const {
    const Index d = squaring.size();
    if (d > 4) Heartbeat::beat();
    Group group{};
    MODULANT_UNROLL
    for (int l = 0; l < kLanes; ++l) {
      const Index p = std::min(first + l, end_ - 1);
      group.conditions[l] = data_.condition(p);
      group.time[l] = data_.duration(p);
    }
    const bool is_plain = conditions_.count == 1;
    States<Lanes, D> leaving(d);
    Lanes least = broadcast(kInfinity), rho{};
    MODULANT_UNROLL
    for (Index i = 0; i < d; ++i) {
      const auto rate = [&](int l) { return conditions_.rates(group.conditions[l])[order_[i]]; };
      leaving[i] = is_plain ? broadcast(conditions_.all_rates[order_[i]]) : by_lane(rate);
      least = -larger(-least, -leaving[i]);
    }
    MODULANT_UNROLL
    for (Index i = 0; i < d; ++i) leaving[i] -= least;
    squaring.for_entries([&](Index i, Index j, Index e) MODULANT_FLAT {
      if (i == j) return;
      const Index own = order_[i] * d + order_[j];
      const auto rate = [&](int l) { return conditions_.generator(group.conditions[l])[own]; };
      b[e] = conditions_.one_generator ? broadcast(conditions_.all_generators[own]) : by_lane(rate);
      leaving[i] += b[e];
    });
    MODULANT_UNROLL
    for (Index i = 0; i < d; ++i) rho = larger(rho, leaving[i]);

    // Each squaring doubles the rounding error, which at most 2 · norm times is a few units.
    group.log_scale = -least * group.time;
    const Lanes allowance = -larger((group.log_scale - 1) * tolerance_, broadcast(-1e-9));
    const Lanes longest = allowance / (16 * kEpsilon);
    group.too_long = lanes_below(longest, rho * group.time);
    group.time = longest >= rho * group.time ? group.time : Lanes{};
    group.norm = rho * group.time;
    squaring.for_entries([&](Index i, Index j, Index e) MODULANT_FLAT {
      b[e] = (i == j ? rho - leaving[i] : b[e]) * group.time;
    });
    return group;
  }

  template <class Method>
  void exponentiate(const Method& squaring) {
    const Index d = squaring.size();
    typename Method::Square b(d * d);
    for (std::size_t g = 0; g < log_scales_.size(); ++g) {
      const Group group = read_group(squaring, first_ + g * kLanes, b);
      squaring.exponential(b, group.norm);
      Lanes least = broadcast(1);
      squaring.for_entries([&](Index i, Index j, Index e) MODULANT_FLAT {
        matrices_[(g * d + order_[i]) * d + order_[j]] = b[e];
        if (reach_(order_[i], order_[j])) least = b[e] >= least ? least : b[e];
      });
      log_scales_[g] = group.log_scale;
      const unsigned refused = group.too_long | lanes_below(least, broadcast(kSmallest));
      for (int l = 0; refused != 0 && l < kLanes; ++l) {
        if ((refused >> l & 1U) != 0) log_scales_[g][l] = 1;
      }
    }
  }

  // The integrals are summed in lanes for as long as the conditions stay the same.
  template <class Method>
  void integrate(const Method& squaring) const {
    const Index d = squaring.size();
    typename Method::Square b(d * d), weight(d * d), totals(d * d);
    Array<double, squared(Method::kSize)> integral(d * d);
    Numbers conditions{};
    const auto add_totals = [&] {
      for (int l = 0; l < kLanes; ++l) {
        squaring.for_entries([&](Index i, Index j, Index e) MODULANT_FLAT {
          integral[order_[i] * d + order_[j]] = totals[e][l];
        });
        statistics_->add_integral<Method::kSize>(conditions_, conditions[l], integral.data(), true);
      }
      std::fill(totals.begin(), totals.end(), Lanes{});
    };
    for (Index g = 0; g * kLanes < std::min(window_, end_ - first_weighed_); ++g) {
      const Group group = read_group(squaring, first_weighed_ + g * kLanes, b);
      if (conditions_.count > 1 && group.conditions != conditions) add_totals();
      conditions = group.conditions;
      squaring.for_entries([&](Index i, Index j, Index e) MODULANT_FLAT {
        weight[e] = weights_[(g * d + order_[i]) * d + order_[j]];
      });
      squaring.derivative(b, group.norm, weight);
      squaring.for_entries([&](Index, Index, Index e)
                               MODULANT_FLAT { totals[e] += weight[e] * group.time; });
    }
    add_totals();
  }

  EventData data_;
  Conditions conditions_;
  Index d_;
  double tolerance_;
  Index window_, block_;  // how many pieces have weights at once, and how many have matrices
  Eigen::Matrix<bool, kDynamic, kDynamic> reach_;
  bool is_acyclic_;
  std::vector<Index> order_;
  std::pair<Index, Index> range_;
  Index first_ = 0, end_ = 0;      // the pieces that are held
  std::vector<Lanes> log_scales_;  // 1 for a matrix that cannot be vouched for
  std::vector<Lanes> matrices_, weights_;
  Index first_weighed_ = 0;
  Statistics* statistics_ = nullptr;  // that the weights are owed to
};

}  // namespace modulant
