// A stretch's evidence, in the form that its steps take.
#pragma once

#include "inference/record.hpp"

namespace modulant {

template <class Real, int D>
class Weights {
 public:
  using Log = Plain<Real>;

  // All exponentials are taken here, where they need not wait for the recursion.
  MODULANT_COLD void prepare(const Evidence& evidence, const Stretch<Real>& stretch, Index d) {
    const Index n = stretch.length();
    d_ = d;
    n_features_ = evidence.n_features;
    grow(weights_, n * d);
    grow(logs_, n * d + kBlock);
    tops_.assign(n, Log{});
    if (evidence.has_logs()) {
      std::fill_n(logs_.begin(), n * d, Log{});
      add_features(evidence, stretch);
      add_offsets(evidence, stretch);
      exponentiate(n);
    }
    if (evidence.added != nullptr) multiply_by_rates(evidence, stretch);
    for (Index s = 0; s < n && stretch.kinds(s).any(kIdle); ++s) {
      for (Index j = 0; j < d; ++j)
        weights_[s * d + j] = stretch.kinds(s).choose(kIdle, Real{} + 1.0, weights_[s * d + j]);
    }
  }

  // Step s weighs state j by e^log_scale(s) of(s)[j].
  MODULANT_INLINE const Real* of(Index s) const { return &weights_[s * size()]; }
  MODULANT_INLINE Log log_scale(Index s) const { return tops_[s]; }
  MODULANT_INLINE Log feature(Index s, Index f) const { return features_[s * n_features_ + f]; }

 private:
  static constexpr Index kBlock = 4;

  Index size() const { return D == kDynamic ? d_ : D; }

  void add_features(const Evidence& e, const Stretch<Real>& stretch) {
    const Index d = size(), n_features = e.n_features;
    grow(features_, stretch.length() * n_features);
    for (Index f = 0; f < n_features; ++f) {
      stretch.gather(&features_[f], n_features,
                     [&](Index k) { return e.features[k * n_features + f]; });
      for (Index s = 0; s < stretch.length(); ++s) {
        for_states<D>(d, [&](Index j) MODULANT_FLAT {
          logs_[s * d + j] += feature(s, f) * e.coefficients[f * d + j];
        });
      }
    }
  }

  void add_offsets(const Evidence& e, const Stretch<Real>& stretch) {
    const Index d = size();
    Log* const logs = logs_.data();
    const auto add = [&](const double* table, const std::int64_t* rows) {
      stretch.for_steps([&](Index s, const auto& step) MODULANT_FLAT {
        const auto row = [&](int l)
                             MODULANT_FLAT { return rows != nullptr ? rows[step(l)] : step(l); };
        for_states<D>(d, [&](Index j) MODULANT_FLAT {
          logs[s * d + j] +=
              stretch.in_lanes(row, [&](Index r) MODULANT_FLAT { return table[r * d + j]; });
        });
      });
    };
    if (e.offsets != nullptr) add(e.offsets, nullptr);
    for (const Lookup& labels : e.labels) add(labels.table, labels.rows);
    for (const Parabola& parabola : e.parabolas) {
      const double *const values = parabola.values, *const c = parabola.coefficients;
      stretch.for_steps([&](Index s, const auto& step) MODULANT_FLAT {
        const Log x = stretch.in_lanes(step, [&](Index k) MODULANT_FLAT { return values[k]; });
        for_states<D>(d, [&](Index j) MODULANT_FLAT {
          const Log y = x - c[4 * j], z = y * c[4 * j + 3];
          logs[s * d + j] += is_number(x) ? c[4 * j + 1] + c[4 * j + 2] * y - z * z : Log{};
        });
      });
    }
  }

  // Each step's logarithms become weights, over the largest.
  void exponentiate(Index n) {
    const Index d = size();
    Log* const logs = logs_.data();
    for (Index s = 0; s < n; ++s) {
      Log top = Log{} - std::numeric_limits<double>::max();
      for_states<D>(d, [&](Index j) MODULANT_FLAT { top = larger(top, logs[s * d + j]); });
      for_states<D>(d, [&](Index j) MODULANT_FLAT { logs[s * d + j] -= top; });
      tops_[s] = top;
    }
    if constexpr (kWidth<Real> == 1) {
      for (Index e = 0; e < n * d; ++e) set_lane(weights_[e], 0, Wide::exp(logs[e]));
    } else {
      grow(weights_, n * d + kBlock);
      for (Index e = 0; e < n * d; e += kBlock) {
        Registers<kBlock> block;
        MODULANT_UNROLL
        for (Index r = 0; r < kBlock; ++r) block[r] = logs[e + r] * (1 / kLn2);
        store(exp2_of(block), &weights_[e]);
      }
    }
  }

  void multiply_by_rates(const Evidence& e, const Stretch<Real>& stretch) {
    const Index d = size();
    const bool has_logs = e.has_logs();
    const Lookup lookup = e.rates;
    stretch.for_steps([&](Index s, const auto& step) MODULANT_FLAT {
      const Log added = stretch.in_lanes(step, [&](Index k) MODULANT_FLAT { return e.added[k]; });
      States<Real, D> rates(d);
      for_states<D>(d, [&](Index j) MODULANT_FLAT {
        const auto own = [&](Index k) MODULANT_FLAT { return lookup.table[lookup.row(k) * d + j]; };
        rates[j] = is_number(added) ? stretch.in_lanes(step, own) + added : Log{} + 1;
      });
      const Rescaling<Real> scale = rescaling(sum(rates));
      tops_[s] += scale.log;
      for_states<D>(d, [&](Index j) MODULANT_FLAT {
        const Real share = rates[j] * scale.factor;
        weights_[s * d + j] = has_logs ? weights_[s * d + j] * share : share;
      });
    });
  }

  static MODULANT_INLINE auto is_number(Log x) { return x >= -kInfinity; }

  Index d_ = 0, n_features_ = 0;
  std::vector<Real> weights_;
  std::vector<Log> logs_, tops_, features_;
};

}  // namespace modulant
