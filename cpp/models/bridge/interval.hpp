// The lattices before and after any point of an interval, shared by all the steps that span it.
#pragma once

#include "models/population.hpp"

namespace modulant::bridge {

// Level k is 2^exponent[k] times a row-major block whose largest entry is near 1.
using Lattice = lattice::Levels<double>;

// An interval's pieces, each as its condition and its duration.
using Spans = std::vector<std::pair<Index, double>>;

// Large counts are decoded as smaller ones. With the rates c (λ - (1 - c) λ_min), the means of all
// paths come c times as far apart, and the noise of the quietest is c times as wide. That of a
// busier path shrinks less, so the smaller count never says more than the true one.
struct Shrinkage {
  double factor = 1;  // c
  double offset = 0;  // (1 - c) times the newcomers that the quietest state expects

  // So that `most` newcomers become `cap`.
  static Shrinkage to(double cap, double most, double quietest) {
    if (most <= cap) return {};
    const double excess = most - quietest;
    const double c = 2 * cap / (excess + std::sqrt(excess * excess + 4 * cap * quietest));
    return {c, (1 - c) * quietest};
  }

  lattice::Survivors step(Index before, Index after, double decay) const {
    if (factor == 1) return {before, after, decay};
    const double survival = std::exp(-decay), start = std::round(factor * factor * before);
    const double end = start * survival + factor * (after - before * survival - offset);
    return {std::lround(start), std::lround(std::max(end, decay > 0 ? 0 : start)), decay};
  }
};

// The mean number of newcomers, were the chain always in its quietest state, and in its busiest.
inline std::pair<double, double> newcomers(const Conditions& conditions, const Spans& spans,
                                           double mu) {
  double least = 0, most = 0;
  for (const auto& [condition, duration] : spans) {
    const double* rates = conditions.rates(condition);
    const auto [low, high] = std::minmax_element(rates, rates + conditions.n_states);
    const double time = lattice::effective_time(duration, mu), kept = std::exp(-mu * duration);
    least = least * kept + *low * time;
    most = most * kept + *high * time;
  }
  return {least, most};
}

class Interval {
 public:
  Interval(const Conditions& conditions, const Spans& spans, double mu, double factor, Index cut,
           const std::function<void()>& poll)
      : d_(conditions.n_states),
        cut_(cut),
        mu_(mu),
        generator_(conditions.generator(spans[0].first)),
        poll_(poll),
        identity_(0, d_) {
    for (const auto& [condition, duration] : spans) {
      const double* rates = conditions.rates(condition);
      const double floor = (1 - factor) * *std::min_element(rates, rates + d_);
      for (Index j = 0; j < d_; ++j) rates_.push_back(factor * (rates[j] - floor));
      edges_.push_back(edges_.back() + duration);
    }
    for (Index j = 0; j < d_; ++j) identity_[0][j * d_ + j] = 1;
    whole_ = between(0, 1);
  }

  double length() const { return edges_.back(); }
  Index n_pieces() const { return static_cast<Index>(edges_.size()) - 1; }
  const double* generator() const { return generator_; }  // covariates hold through a step
  const Lattice& whole() const { return whole_; }

  // The share of those who arrive at the fraction u of the interval that is there at its end.
  double survival(double u) const { return mu_ > 0 ? std::exp(-mu_ * length() * (1 - u)) : 1; }

  const double* rates(double u) const {
    const auto inner = edges_.begin() + 1;
    return &rates_[(std::upper_bound(inner, edges_.end() - 1, u * length()) - inner) * d_];
  }

  // They hold until the next call.
  std::pair<const Lattice&, const Lattice&> around(double u) {
    if (u == 0) return {identity_, whole_};
    if (u == 1) return {whole_, identity_};
    if (known_.size() * whole_.blocks.size() > kMostKept) known_.clear();
    const bool is_uniform = n_pieces() == 1 && mu_ == 0;
    return {part(0, u), is_uniform ? part(0, 1 - u) : part(u, 1)};
  }

 private:
  static constexpr std::size_t kMostKept = 1 << 25;  // doubles

  const Lattice& part(double from, double to) {
    const auto [place, is_new] = known_.try_emplace({from, to});
    if (is_new) place->second = between(from, to);
    return place->second;
  }

  Lattice between(double from, double to) const {
    std::vector<double> durations, rates;
    for (Index p = 0; p < n_pieces(); ++p) {
      const double overlap =
          std::min(edges_[p + 1], to * length()) - std::max(edges_[p], from * length());
      if (overlap <= 0) continue;
      durations.push_back(overlap);
      for (Index j = 0; j < d_; ++j) rates.push_back(rates_[p * d_ + j] * survival(to));
    }
    const Index n = durations.size();
    const std::array<std::int64_t, 2> offsets{0, n};
    std::vector<std::int64_t> zeros(cut_ + 1), counting(std::max(cut_ + 1, n));
    std::iota(counting.begin(), counting.end(), 0);
    const Pieces pieces{offsets.data(), durations.data(), counting.data()};
    const PopulationData data{1, cut_ + 1, pieces, zeros.data(), zeros.data(), counting.data()};
    const Conditions conditions{d_, n, rates.data(), generator_, true};
    return scaled(population_table(data, conditions, {mu_}, poll_)->table());
  }

  Lattice scaled(const WideVector& table) const {
    Lattice levels(cut_, d_);
    for (Index k = 0; k <= cut_; ++k) {
      const Wide* block = &table[k * d_ * d_];
      const Wide top = *std::max_element(block, block + d_ * d_);
      levels.exponent[k] = top.is_zero() ? -1e15 : top.binary().second;
      const Wide unit = Wide::power_of_two(-levels.exponent[k]);
      for (Index e = 0; e < d_ * d_; ++e) levels[k][e] = plain(block[e] * unit);
    }
    return levels;
  }

  Index d_, cut_;
  double mu_;
  const double* generator_;
  const std::function<void()>& poll_;
  std::vector<double> rates_, edges_{0.0};
  Lattice identity_, whole_;
  std::map<std::pair<double, double>, Lattice> known_;
};

}  // namespace modulant::bridge
