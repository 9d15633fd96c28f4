// Population sizes and counts per bin: the table of their step matrices, and from the derivative
// by that table, the expected statistics. A count is a population that starts at 0 with μ = 0.
#pragma once

#include <functional>
#include <memory>

#include "models/lattice/extension.hpp"
#include "models/lattice/join.hpp"
#include "models/lattice/mixture.hpp"
#include "models/lattice/plan.hpp"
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

class PopulationTable {
 public:
  virtual ~PopulationTable() = default;
  virtual const WideVector& table() const = 0;
  virtual double n_products() const = 0;  // of blocks, roughly: a measure of the cost
  // Adds the statistics, given the derivative by the table. Returns μ ∂ log L / ∂μ.
  virtual double backward(const WideVector& by_table, Statistics& statistics) = 0;
};

namespace lattice {

template <class Real, int D>
class Lattices final : public PopulationTable {
 public:
  Lattices(const PopulationData& data, const Conditions& conditions,
           const PopulationOptions& options, double margin, const std::function<void()>& poll)
      : data_(data),
        conditions_(conditions),
        options_(options),
        poll_(poll),
        d_(conditions.n_states),
        plan_(conditions, data.pieces, options.departure_rate, options.marker, margin),
        lengths_(data.n_intervals),
        most_(data.n_cells) {
    std::vector<double> means(data.n_intervals);
    for (Index i = 0; i < data.n_intervals; ++i) {
      const double* durations = data.pieces.durations;
      lengths_[i] = std::accumulate(durations + data.pieces.offsets[i],
                                    durations + data.pieces.offsets[i + 1], 0.0);
      means[i] = plan_.mean_bound(i);
    }
    std::vector<Index> cuts(data.n_intervals);
    for (Index c = 0; c < data.n_cells; ++c) {
      const double mean = means[data.intervals[c]], top = std::max<double>(mean, data.ends[c]);
      most_[c] = tail(c) > 0 ? static_cast<Index>(std::min(poisson_bound(top, top), 1e15))
                             : survivors(c).most_newcomers(mean);
      cuts[data.intervals[c]] = std::max(cuts[data.intervals[c]], most_[c]);
    }
    roots_ = plan_.add_intervals(cuts);
    cells_.resize(plan_.nodes().size());
    for (Index c = 0; c < data.n_cells; ++c) {
      if (root(c) >= 0) cells_[root(c)].push_back(c);
    }
  }

  Outcome forward() {
    mark_wanted_levels();
    levels_.resize(plan_.nodes().size());
    table_.resize(data_.n_cells * size());
    factors_.resize(data_.n_cells);
    for (Index c = 0; c < data_.n_cells; ++c) {
      if (root(c) >= 0 || !(data_.starts[c] == data_.ends[c] || options_.at_most)) continue;
      for (Index i = 0; i < d_; ++i) table_[c * size() + i * d_ + i] = 1.0;
    }
    for (Index n = 0; n < static_cast<Index>(levels_.size()); ++n) {
      poll_();
      if (const Outcome outcome = forward(n); outcome != Outcome::kDone) return outcome;
    }
    return Outcome::kDone;
  }

  const WideVector& table() const override { return table_; }
  double n_products() const override { return plan_.n_products(); }

  double backward(const WideVector& by_table, Statistics& statistics) override {
    const std::vector<Node>& nodes = plan_.nodes();
    std::vector<std::vector<Real>> weights(nodes.size());
    const auto weights_of = [&](Index n) {
      weights[n].resize(levels_[n].blocks.size());
      return weights[n].data();
    };
    double score = 0;
    for (Index n = static_cast<Index>(nodes.size()) - 1; n >= 0; --n) {
      const Node& node = nodes[n];
      poll_();
      Real* own = weights_of(n);
      if (node.method == Method::kExtension) {
        score += weigh_extension(n, by_table, own);
        score += add_spell(node, extension_.backward(weights_of(node.early)), statistics);
      } else {
        for (const Index c : cells_[n]) score += weigh_cell(c, levels_[n], by_table, own);
      }
      if (node.method == Method::kSeries) {
        Series<Real, D> series(node.spell, node.cut);
        score += add_spell(node, series.backward(levels_[n], std::move(weights[n])), statistics);
      } else if (node.method == Method::kMixture) {
        Mixture<Real> mixture(node.spell, wanted_[n], poll_);
        score += add_spell(node, mixture.backward(levels_[n], weights[n]), statistics);
      } else if (node.method == Method::kJoin) {
        const Join<Real, D> join(d_, levels_[node.early], levels_[node.late]);
        join.backward(levels_[n], wanted_[n], own, weights_of(node.early), weights_of(node.late),
                      poll_);
      }
      weights[n] = std::vector<Real>();
    }
    return score;
  }

 private:
  Index size() const { return D == kDynamic ? d_ * d_ : D * D; }
  Index root(Index c) const { return roots_[data_.intervals[c]].node; }
  double delta(Index c) const { return roots_[data_.intervals[c]].delta; }
  Index tail(Index c) const { return data_.tails != nullptr ? data_.tails[c] : 0; }
  Index first_level(Index c) const { return options_.at_most ? 0 : survivors(c).fewest_newcomers(); }
  Index last_level(Index c) const { return std::min(most_[c], plan_.nodes()[root(c)].cut); }

  Survivors survivors(Index c) const {
    return {data_.starts[c], data_.ends[c], options_.departure_rate * lengths_[data_.intervals[c]]};
  }

  // The largest lattices are needed only at the counts that were seen.
  void mark_wanted_levels() {
    for (const Node& node : plan_.nodes()) wanted_.emplace_back(node.cut + 1, node.shared);
    for (Index c = 0; c < data_.n_cells; ++c) {
      if (root(c) < 0) continue;
      if (plan_.nodes()[root(c)].method == Method::kExtension) continue;
      for (Index j = first_level(c); j <= last_level(c); ++j) wanted_[root(c)][j] = true;
    }
  }

  // Computes the lattice of node n, and the matrices of its cells.
  Outcome forward(Index n) {
    const Node& node = plan_.nodes()[n];
    if (node.method == Method::kExtension) return extend(n) ? Outcome::kDone : Outcome::kNeedsWide;
    if (node.method == Method::kJoin) {
      if (const Outcome outcome = join(n); outcome != Outcome::kDone) return outcome;
    } else if (!(node.method == Method::kSeries
                     ? Series<Real, D>(node.spell, node.cut).forward(levels_[n])
                     : Mixture<Real>(node.spell, wanted_[n], poll_).forward(levels_[n]))) {
      return Outcome::kNeedsWide;
    }
    for (const Index c : cells_[n]) fill_cell(c, levels_[n]);
    return Outcome::kDone;
  }

  Outcome join(Index n) {
    const std::vector<Node>& nodes = plan_.nodes();
    const Node& node = nodes[n];
    levels_[n] = Levels<Real>(node.cut, d_);
    const Join<Real, D> join(d_, levels_[node.early], levels_[node.late]);
    for (Index k = 0; k <= node.cut; ++k) {
      if (!wanted_[n][k]) continue;
      const Outcome outcome =
          join.forward(k, levels_[n], nodes[node.early].is_cut, nodes[node.late].is_cut);
      if (outcome != Outcome::kDone) return outcome;
      if (k % 256 == 255) poll_();
    }
    return Outcome::kDone;
  }

  // The cells of an extension take turns in one lattice, which is left at the extension's end.
  bool extend(Index n) {
    const Node& node = plan_.nodes()[n];
    Levels<Real>& levels = levels_[n] = levels_[node.early];
    extension_.expand(node.spell, levels, node.n_terms);
    for (const Index c : cells_[n]) {
      extension_.evaluate(delta(c), first_level(c), last_level(c), levels);
      fill_cell(c, levels);
    }
    extension_.evaluate(node.spell.duration, 0, node.cut, levels);
    for (Index k = 0; k <= node.cut; ++k) {
      if (!levels.normalise(k, levels.exponent[k])) return false;
    }
    return true;
  }

  // `weights` is the derivative by the lattice at the end, and then serves each cell in turn.
  double weigh_extension(Index n, const WideVector& by_table, Real* weights) {
    const Node& node = plan_.nodes()[n];
    Levels<Real> levels = levels_[node.early];
    extension_.expand(node.spell, levels, node.n_terms);
    extension_.clear_weights();
    for (Index k = 0; k <= node.cut; ++k) {
      const Real unit = power_of_two<Real>(levels.exponent[k] - levels_[n].exponent[k]);
      for (Index e = 0; e < size(); ++e) weights[k * size() + e] *= unit;
    }
    extension_.add_weights(node.spell.duration, 0, node.cut, weights);
    double score = 0;
    for (const Index c : cells_[n]) {
      const Index first = first_level(c), last = last_level(c);
      std::fill(weights + first * size(), weights + (last + 1) * size(), Real{});
      // Only the score of the survivors reads the lattice itself.
      if (data_.starts[c] > 0) extension_.evaluate(delta(c), first, last, levels);
      score += weigh_cell(c, levels, by_table, weights);
      extension_.add_weights(delta(c), first, last, weights);
    }
    return score;
  }

  // Calls visit(j, share) for the blocks whose sum, times the returned factor, is cell c's matrix.
  template <class Visit>
  Wide for_terms(Index c, const Levels<Real>& levels, const Visit& visit) {
    terms_.clear();
    Wide top;
    const auto add = [&](Index j, Wide probability) {
      terms_.emplace_back(j, probability * Wide::power_of_two(levels.exponent[j]));
      top = larger(top, terms_.back().second);
    };
    if (const Index n = data_.ends[c]; tail(c) > 0) {
      for (Index m = n; m <= last_level(c); ++m)
        add(m, (tail(c) == 1 ? 1.0 : m - n + 1.0) / (options_.marker.state < 0 ? 1 : m));
    } else if (options_.at_most) {
      survivors(c).for_each_at_most(last_level(c), add);
    } else {
      survivors(c).for_each(last_level(c), add);
    }
    const Wide inverse = 1.0 / top, negligible = Levels<Real>::kScaled ? top * 1e-160 : Wide();
    for (const auto& [j, weight] : terms_) {
      if (weight > negligible) visit(j, static_cast<Real>(weight * inverse));
    }
    return top;
  }

  void fill_cell(Index c, const Levels<Real>& levels) {
    Array<Real, squared(D)> block(size());
    factors_[c] = for_terms(c, levels, [&](Index j, Real share) {
      for (Index e = 0; e < size(); ++e) block[e] += share * levels[j][e];
    });
    for (Index e = 0; e < size(); ++e) table_[c * size() + e] = factors_[c] * block[e];
  }

  // Adds the derivative by the blocks of `levels` to `weights`. Returns the survivors' score.
  double weigh_cell(Index c, const Levels<Real>& levels, const WideVector& by_table,
                    Real* weights) {
    double score = 0;
    Array<Real, squared(D)> weight(size());
    for (Index e = 0; e < size(); ++e)
      weight[e] = static_cast<Real>(by_table[c * size() + e] * factors_[c]);
    const Survivors step = survivors(c);
    for_terms(c, levels, [&](Index j, Real share) {
      Real posterior{};
      for (Index e = 0; e < size(); ++e) {
        weights[j * size() + e] += share * weight[e];
        posterior += weight[e] * levels[j][e];
      }
      if (data_.starts[c] > 0) score += static_cast<double>(share * posterior) * step.score(j);
    });
    return score;
  }

  double add_spell(const Node& node, const SpellStatistics& spell, Statistics& statistics) const {
    statistics.add_integral(conditions_, node.condition, spell.integral.data(), true);
    double by_log_survival = 0;
    for (Index i = 0; i < d_; ++i) {
      // The arrivals that were not counted are independent of the data, given the chain.
      const double expected = node.spell.rates[i] * plain(spell.integral[i * d_ + i]);
      statistics.events(node.condition, i) +=
          spell.arrivals[i] + (1 - node.spell.survival) * expected;
      by_log_survival += spell.arrivals[i] - node.spell.survival * expected;
    }
    return spell.departures - node.spell.mu * (spell.person_time + node.lead * by_log_survival);
  }

  const PopulationData& data_;
  const Conditions& conditions_;
  PopulationOptions options_;
  const std::function<void()>& poll_;
  Index d_;
  Plan plan_;
  std::vector<double> lengths_;
  std::vector<Index> most_;                // newcomers, by cell
  std::vector<Root> roots_;                // by interval
  std::vector<std::vector<Index>> cells_;  // by node
  Extension<Real, D> extension_;           // the one at hand
  std::vector<std::vector<bool>> wanted_;
  std::vector<Levels<Real>> levels_;
  std::vector<std::pair<Index, Wide>> terms_;
  std::vector<Wide> factors_;
  WideVector table_;
};

}  // namespace lattice

inline std::unique_ptr<PopulationTable> population_table(const PopulationData& data,
                                                         const Conditions& conditions,
                                                         const PopulationOptions& options,
                                                         const std::function<void()>& poll) {
  using lattice::Outcome;
  std::unique_ptr<PopulationTable> result;
  double margin = 1;
  const auto attempt = [&](auto real, auto size) {
    auto lattices = std::make_unique<lattice::Lattices<decltype(real), size()>>(
        data, conditions, options, margin, poll);
    const Outcome outcome = lattices->forward();
    result = std::move(lattices);
    return outcome;
  };
  for (bool wide = false;;) {
    result.reset();
    const Outcome outcome =
        wide ? attempt(Wide(), std::integral_constant<int, kDynamic>())
             : with_size(conditions.n_states, [&](auto size) { return attempt(0.0, size); });
    if (outcome == Outcome::kDone) return result;
    if (outcome == Outcome::kNeedsWide) wide = true;
    if (outcome == Outcome::kNeedsRoom) margin *= 3;
  }
}

}  // namespace modulant
