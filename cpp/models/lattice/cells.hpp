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
    for (Index e = 0; e < size_; ++e) {
      Real total{};
      for (std::size_t j = 0; j < shares_.size(); ++j) total += shares_[j] * rows[j * size_ + e];
      table[c * size_ + e] = factors_[c] * total;
    }
  }

  // Adds the derivative by the blocks of `levels` to `weights`. Returns μ times the derivative by μ
  // that goes through the survivors, which alone reads the blocks.
  double weigh(Index c, const Levels<Real>& levels, const WideVector& by_table, Real* weights) {
    find_shares(c, levels);
    for (Index e = 0; e < size_; ++e)
      block_[e] = static_cast<Real>(by_table[c * size_ + e] * factors_[c]);
    double mass = 0, newcomers = 0;
    for (Index j = 0; j < static_cast<Index>(shares_.size()); ++j) {
      const Index row = spans[c].row + j;
      Real posterior{};
      for (Index e = 0; e < size_; ++e) {
        weights[row * size_ + e] += shares_[j] * block_[e];
        posterior += block_[e] * levels[row][e];
      }
      mass += static_cast<double>(shares_[j] * posterior);
      newcomers += static_cast<double>(shares_[j] * posterior) * j;
    }
    return has_survivors(c) ? survivors(c).score(mass, newcomers) : 0;
  }

  bool has_survivors(Index c) const { return data_.starts[c] > 0; }

  WideVector table;
  std::vector<Span> spans;

 private:
  Index tail(Index c) const { return data_.tails != nullptr ? data_.tails[c] : 0; }

  Survivors survivors(Index c) const {
    return {data_.starts[c], data_.ends[c], decays_[data_.intervals[c]]};
  }

  // The weights of the blocks of a cell, over the largest, which is returned.
  Wide find_shares(Index c, const Levels<Real>& levels) {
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

  const PopulationData& data_;
  PopulationOptions options_;
  Index d_, size_;
  std::vector<double> decays_;  // μΔ, by interval
  std::vector<Wide> factors_, terms_;
  std::vector<Real> shares_, block_;
};

}  // namespace lattice
}  // namespace modulant
