// exp((Q - Λ) τ / 2ᵏ) for k = 0, 1, ..., each up to a factor: the matrices that halve a silence.
//
// They come from uniformization and squaring, so no term is negative. Where a condition has very
// many silences, τ is rounded to as few bits as the tolerance allows, and all of them share one
// table.
#pragma once

#include <utility>

#include "models/bridge/arc.hpp"
#include "models/bridge/steps.hpp"

namespace modulant::bridge {

// A matrix, up to a factor, and its transpose.
struct Rung {
  const Lanes *rows, *columns;
};

template <int D>
class Ladder {
 public:
  Ladder(const Steps& steps, double tolerance)
      : conditions_(steps.conditions), step_(block()), jumps_(2 * block()) {
    if (tolerance < 5e-4) return;
    bits_ = std::max(std::ilogb(0.5 / tolerance), 4);
    std::vector<Index> visits(conditions_.count);
    for (Index p = steps.first_piece(0); p < steps.first_piece(steps.count); ++p)
      ++visits[steps.condition(p)];
    tables_.resize(conditions_.count);
    for (Index r = 0; r < conditions_.count; ++r) {
      if (visits[r] * size() >= kOctaves << bits_) tables_[r].resize(kOctaves << bits_);
    }
  }

  Index size() const { return D == kDynamic ? conditions_.n_states : D; }
  Index block() const { return size() * registers_for(size()); }  // the registers of a matrix
  Rung jumps() const { return {jumps_.data(), &jumps_[block()]}; }
  double fastest_rate() const { return fastest_rate_; }  // no mode of the posterior is faster

  // Whether `assign` would find this length in the table, whose places outlast the next `assign`.
  MODULANT_INLINE bool has_in_table(Index condition, double length) const {
    return condition == condition_ && table_ != nullptr && rho_ * length < 0x1p31;
  }

  MODULANT_INLINE void assign(Index condition, double length, bool may_round = true) {
    if (MODULANT_RARELY(condition != condition_)) enter(condition);
    if (may_round && has_in_table(condition, length)) {
      const auto bits = bit_cast<std::int64_t>(rho_ * length + 0x1p-32);
      place_ = (bits - kLeast + (1LL << (51 - bits_))) >> (52 - bits_);
    } else {
      reach_ = std::min(rho_ * length, 1e100);
      place_ = kExact;
      ++turn_;
    }
  }

  MODULANT_INLINE Rung whole() { return rung(place_); }

  // Where the assigned length is on the ladder, and where half of a length is.
  Index place() const { return place_; }
  Index below(Index place) const { return place - (1 << bits_); }

  // It holds until the next call.
  MODULANT_INLINE Rung rung(Index place) {
    const Lanes* known = place >= 0 ? table_[place] : nullptr;
    if (MODULANT_RARELY(known == nullptr)) known = place >= 0 ? tabulate(place) : exact(place);
    return {known, known + block()};
  }

 private:
  static constexpr Index kOctaves = 64;
  static constexpr std::int64_t kLeast = (1023LL - 32) << 52;  // the bits of ρτ = 2⁻³², at place 0
  static constexpr Index kExact = -(1 << 20);  // the place of a length that is not rounded
  static constexpr Index kMostKept = 1 << 22;  // registers

  struct Scratch {
    Index turn;
    std::vector<Lanes> rung;
  };

  // P = I + (Q - Λ + λ_min) / ρ. What all states lose alike tells nothing of them.
  MODULANT_COLD void enter(Index condition) {
    const Index d = size(), width = registers_for(d);
    const double *rates = conditions_.rates(condition),
                 *generator = conditions_.generator(condition);
    const double lowest = *std::min_element(rates, rates + d);
    Law<D> leaving(d);
    double fastest = 0;
    rho_ = 1e-300;
    for (Index i = 0; i < d; ++i) {
      Law<D> row = load<D>(generator + i * d, d);
      row[i] = 0;
      put(row, &jumps_[i * width]);
      const double total = sum(row);
      leaving[i] = total + (rates[i] - lowest);
      fastest = std::max(fastest, total);
      rho_ = std::max(rho_, leaving[i]);
    }
    transpose(jumps_.data());
    for (Index e = 0; e < block(); ++e) step_[e] = jumps_[e] / rho_;
    for (Index i = 0; i < d; ++i) step_[i * width + i / kLanes][i % kLanes] = 1 - leaving[i] / rho_;
    fastest_rate_ = rho_ + fastest;
    condition_ = condition;
    table_ = tables_.empty() || tables_[condition].empty() ? nullptr : tables_[condition].data();
  }

  double entry(const Lanes* matrix, Index i, Index j) const {
    return matrix[i * registers_for(size()) + j / kLanes][j % kLanes];
  }

  // Writes the transpose behind the matrix.
  void transpose(Lanes* matrix) const {
    const Index d = size(), width = registers_for(d);
    for (Index i = 0; i < d; ++i) {
      for (Index j = 0; j < d; ++j)
        matrix[block() + j * width + i / kLanes][i % kLanes] = entry(matrix, i, j);
    }
  }

  MODULANT_COLD const Lanes* exact(Index place) {
    const Index depth = (kExact - place) >> bits_;
    while (static_cast<Index>(scratch_.size()) <= depth)
      scratch_.push_back({0, std::vector<Lanes>(2 * block())});
    Lanes* matrix = scratch_[depth].rung.data();
    if (std::exchange(scratch_[depth].turn, turn_) != turn_)
      compute(std::ldexp(reach_, -depth), place, matrix);
    return matrix;
  }

  MODULANT_COLD const Lanes* tabulate(Index place) {
    std::vector<Lanes> matrix(2 * block());
    compute(bit_cast<double>(kLeast + (place << (52 - bits_))), place, matrix.data());
    if (static_cast<Index>(kept_.size() * matrix.size()) > kMostKept) {
      kept_.clear();
      for (auto& table : tables_) std::fill(table.begin(), table.end(), nullptr);
    }
    return table_[place] = kept_.emplace_back(std::move(matrix)).data();
  }

  // For x = ρτ.
  void compute(double x, Index place, Lanes* matrix) {
    const Index d = size(), width = registers_for(d);
    if (x <= 0.5) {
      sum_series(x, matrix);
    } else {
      const Lanes* half = rung(below(place)).rows;
      for (Index i = 0; i < d; ++i)
        put(row_times(get<D>(half + i * width, d), half), matrix + i * width);
    }
    double trace = 0;
    for (Index i = 0; i < d; ++i) trace += entry(matrix, i, i);
    for (Index e = 0; e < block(); ++e) matrix[e] *= 1 / trace;
    transpose(matrix);
  }

  // Enough terms for seven digits, and for a path through up to a dozen states.
  void sum_series(double x, Lanes* matrix) const {
    const Index d = size();
    for (Index i = 0; i < d; ++i) {
      Law<D> term(d);
      term[i] = 1;
      Law<D> row = term;
      for (Index k = 1; k <= 6 + std::min<Index>(d, 10); ++k) {
        term = row_times(term, step_.data());
        scale(term, x / k);
        row += term;
      }
      put(row, matrix + i * row.width());
    }
  }

  const Conditions& conditions_;
  std::vector<Lanes> step_, jumps_;
  Index bits_ = 0, condition_ = -1, place_ = kExact, turn_ = 0;
  double rho_ = 0, fastest_rate_ = 0, reach_ = 0;  // `reach_` is ρτ
  std::vector<Scratch> scratch_;
  std::vector<std::vector<Lanes>> kept_;
  std::vector<std::vector<const Lanes*>> tables_;  // by condition and slot
  const Lanes** table_ = nullptr;
};

}  // namespace modulant::bridge
