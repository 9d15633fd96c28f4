// The matrix of each distinct step as a weighted sum of the levels of a lattice, and the reverse.
#pragma once

#include <numeric>

#include "models/conditions.hpp"
#include "models/lattice/survivors.hpp"

namespace modulant {

// The distinct steps of a record. Step c goes from starts[c] to ends[c] over intervals[c].
struct PopulationData {
  Index n_intervals = 0, n_cells = 0;
  Pieces pieces;
  const std::int64_t *intervals = nullptr, *starts = nullptr, *ends = nullptr;
  // For counts, optionally: a cell with a tail of 1 is Σ P(m) over m >= n, its count, and a cell
  // with a tail of 2 is Σ (m - n + 1) P(m). If one state's arrivals are marked, each term is over
  // m, so that the derivative gives the mean of that state's share and not the share of the means.
  const std::int64_t* tails = nullptr;
};

struct PopulationOptions {
  double departure_rate = 0;
  lattice::Marker marker{};
  bool at_most = false;  // a table of P(size <= end), which has no statistics
};

namespace lattice {

// The levels that a cell sums over, and the row of its lattice that holds the first.
struct Span {
  Index first, last, row;

  Index count() const { return last - first + 1; }
};

template <class Real>
class Cells {
 public:
  Cells(const PopulationData& data, const PopulationOptions& options, Index d)
      : table(data.n_cells * d * d),
        spans(data.n_cells),
        data_(data),
        options_(options),
        d_(d),
        size_(d * d),
        decays_(data.n_intervals),
        factors_(data.n_cells),
        newcomers_(options.departure_rate > 0 && !options.at_most ? table.size() : 0),
        block_(size_) {
    const auto [offsets, durations, conditions] = data.pieces;
    for (Index i = 0; i < data.n_intervals; ++i) {
      decays_[i] = options.departure_rate *
                   std::accumulate(durations + offsets[i], durations + offsets[i + 1], 0.0);
    }
  }

  // Whether every cell is one level of its lattice.
  bool are_levels() const {
    return options_.departure_rate == 0 && !options_.at_most && data_.tails == nullptr;
  }

  // `mean` is the most that the mean number of newcomers can be.
  const Span& set_span(Index c, double mean) {
    const double top = std::max<double>(mean, data_.ends[c]);
    const Index first = options_.at_most ? 0 : survivors(c).fewest_newcomers();
    const Index last = tail(c) > 0 ? static_cast<Index>(std::min(poisson_bound(top, top), 1e15))
                                   : survivors(c).most_newcomers(mean);
    return spans[c] = {first, last, first};
  }

  // For a step of no length.
  void fill_instant(Index c) {
    if (data_.starts[c] != data_.ends[c] && !options_.at_most) return;
    for (Index i = 0; i < d_; ++i) table[c * size_ + i * d_ + i] = 1.0;
  }

  void fill(Index c, const Levels<Real>& levels) {
    factors_[c] = find_shares(c, levels);
    if (!options_.at_most) factors_[c] *= survivors(c).first_chance();
    const Real* rows = levels.blocks.data() + spans[c].row * size_;
    const auto n = static_cast<Index>(shares_.size());
    combine_rows(n, shares_.data(), rows, size_, size_, block_.data());
    for (Index e = 0; e < size_; ++e) table[c * size_ + e] = factors_[c] * block_[e];
    if (newcomers_.empty()) return;
    Real* newcomers = &newcomers_[c * size_];
    for (Index j = 0; j < n; ++j) shares_[j] *= static_cast<double>(j);
    combine_rows(n, shares_.data(), rows, size_, size_, newcomers);
  }

  // Adds the derivative by the blocks to `weights`, in the units that `levels` has. Returns μ times
  // the derivative by μ that goes through the survivors.
  double weigh(Index c, const Levels<Real>& levels, const WideVector& by_table, Real* weights) {
    find_shares(c, levels);
    for (Index e = 0; e < size_; ++e)
      block_[e] = static_cast<Real>(by_table[c * size_ + e] * factors_[c]);
    spread_row(shares_.size(), shares_.data(), block_.data(), size_, weights + spans[c].row * size_,
               size_);
    if (newcomers_.empty()) return 0;
    const Wide uses = dot(size_, &by_table[c * size_], &table[c * size_]);
    const Real newcomers = dot(size_, block_.data(), &newcomers_[c * size_]);
    return survivors(c).score(plain(uses), static_cast<double>(newcomers));
  }

  WideVector table;
  std::vector<Span> spans;

 private:
  Index tail(Index c) const { return data_.tails != nullptr ? data_.tails[c] : 0; }

  Survivors survivors(Index c) const {
    return {data_.starts[c], data_.ends[c], decays_[data_.intervals[c]]};
  }

  // The weights of the blocks of a cell, over the largest, which is returned.
  Wide find_shares(Index c, const Levels<Real>& levels) {
    if (Levels<Real>::kScaled && !options_.at_most && tail(c) == 0) {
      if (const Wide top = try_shares_in_doubles(c, levels); !top.is_zero()) return top;
    }
    const Span& span = spans[c];
    terms_.assign(std::max<Index>(span.count(), 0), Wide());
    Wide top;
    const auto add = [&](Index j, Wide probability) {
      Wide& term = terms_[j - span.first];
      term = probability * Wide::power_of_two(levels.exponent[span.row + j - span.first]);
      top = larger(top, term);
    };
    if (const Index n = data_.ends[c]; tail(c) > 0) {
      for (Index m = n; m <= span.last; ++m)
        add(m, (tail(c) == 1 ? 1.0 : m - n + 1.0) / (options_.marker.state < 0 ? 1 : m));
    } else if (options_.at_most) {
      survivors(c).for_each_at_most(span.last, add);
    } else {
      survivors(c).for_each(span.last, add);
    }
    const Wide inverse = 1.0 / top, negligible = Levels<Real>::kScaled ? top * 1e-160 : Wide();
    shares_.resize(terms_.size());
    for (std::size_t j = 0; j < terms_.size(); ++j)
      shares_[j] = terms_[j] > negligible ? static_cast<Real>(terms_[j] * inverse) : Real{};
    return top;
  }

  // The same, several times as fast, or 0 if a double's range will not do.
  Wide try_shares_in_doubles(Index c, const Levels<Real>& levels) {
    const Span& span = spans[c];
    if (span.count() <= 0) return {};
    const double* exponents = &levels.exponent[span.row];
    const Survivors step = survivors(c);
    const double odds = span.count() > 1 ? plain(step.odds_of_leaving()) : 0;
    shares_.resize(span.count());
    double term = 1, top = 1;
    shares_[0] = term;
    for (Index j = 1; j < span.count(); ++j) {
      const double rise = std::min(exponents[j] - exponents[j - 1], 1023.0);
      const double ratio = odds * step.ways(span.first + j);
      term *= ratio * power_of_two<double>(rise);
      if (!(term > 1e-150 && term < 1e150 && ratio > 1e-150)) return {};
      shares_[j] = term;
      top = std::max(top, term);
    }
    const Real inverse = 1 / top;
    for (Real& share : shares_) share *= inverse;
    return Wide::power_of_two(exponents[0]) * top;
  }

  const PopulationData& data_;
  PopulationOptions options_;
  Index d_, size_;
  std::vector<double> decays_;  // μΔ, by interval
  std::vector<Wide> factors_, terms_;
  std::vector<Real> newcomers_;  // by cell: its blocks weighted by the level, less the first
  std::vector<Real> shares_, block_;
};

}  // namespace lattice
}  // namespace modulant
