// A model whose steps are looked up in a table of matrices: counts, populations, and any
// discrete-time chain. Its tally is the derivative of the log-likelihood by each table entry.
#pragma once

#include "inference/record.hpp"

namespace modulant {

class TableModel {
 public:
  using Real = Wide;
  using Tally = WideVector;
  static constexpr int kSize = kDynamic;

  // `table` holds row-major matrices end to end, and step k takes number `entries[k]`.
  TableModel(Index n_states, const WideVector& table, const std::int64_t* entries)
      : d_(n_states), table_(table), entries_(entries), next_(d_) {}

  Index size() const { return d_; }
  Tally tally() const { return Tally(table_.size()); }
  void prepare(const Stretch<Wide>& stretch) { first_ = stretch.step(0, 0); }

  double forward(Index s, WideVector& alpha) {
    multiply(alpha, &table_[offset(s)], next_);
    alpha.swap(next_);
    return 0;
  }

  double split(Index s, const WideVector& alpha, WideVector& terms) const {
    for (Index k = 0; k < d_ * d_; ++k) terms[k] = alpha[k / d_] * table_[offset(s) + k];
    return 0;
  }

  void backward(Index s, const WideVector& alpha, WideVector& beta, const WideVector& /*posterior*/,
                Tally& tally) {
    for (Index i = 0, k = offset(s); i < d_; ++i) {
      Wide total;
      for (Index j = 0; j < d_; ++j, ++k) {
        tally[k] += alpha[i] * beta[j];
        total += table_[k] * beta[j];
      }
      next_[i] = total;
    }
    beta.swap(next_);
  }

 private:
  Index offset(Index s) const { return entries_[std::max<Index>(first_ + s, 0)] * d_ * d_; }

  Index d_;
  const WideVector& table_;
  const std::int64_t* entries_;
  Index first_ = 0;
  WideVector next_;
};

}  // namespace modulant
