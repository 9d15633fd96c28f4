// Population sizes and counts per bin: the table of their step matrices, and from the derivative
// by that table, the expected statistics. A count is a population that starts at 0 with μ = 0.
#pragma once

#include <functional>
#include <memory>

#include "models/lattice/cells.hpp"
#include "models/lattice/extension.hpp"
#include "models/lattice/join.hpp"
#include "models/lattice/mixture.hpp"
#include "models/lattice/plan.hpp"

namespace modulant {

class PopulationTable {
 public:
  virtual ~PopulationTable() = default;
  virtual const WideVector& table() const = 0;
  virtual double n_products() const = 0;  // of blocks, roughly: a measure of the cost
  // Adds the statistics, given the derivative by the table. Returns μ ∂ log L / ∂μ.
  virtual double backward(const WideVector& by_table, Statistics& statistics) = 0;
};

namespace lattice {

// Computes the nodes of a graph in order, and goes back through them for the statistics.
template <class Real>
class Lattices final : public PopulationTable {
 public:
  Lattices(const PopulationData& data, const Conditions& conditions,
           const PopulationOptions& options, double margin, const std::function<void()>& poll)
      : data_(data),
        conditions_(conditions),
        poll_(poll),
        d_(conditions.n_states),
        graph_(conditions, data.pieces, options.departure_rate, options.marker, margin),
        cells_(data, options, d_) {
    std::vector<double> means(data.n_intervals);
    for (Index i = 0; i < data.n_intervals; ++i) means[i] = graph_.mean_bound(i);
    std::vector<Demand> demands(data.n_intervals);
    for (Index c = 0; c < data.n_cells; ++c) {
      const Span& span = cells_.set_span(c, means[data.intervals[c]]);
      Demand& demand = demands[data.intervals[c]];
      demand = {std::max(demand.cut, span.last), demand.n_levels + span.count()};
    }
    roots_ = Plan(graph_, data.pieces).add_intervals(demands, cells_.are_levels());
    results_.resize(graph_.nodes().size());
    for (Index c = 0; c < data.n_cells; ++c) {
      if (const Index n = root(c).node; n < 0) {
        cells_.fill_instant(c);
      } else {
        results_[n].cells.push_back(c);
        cells_.spans[c].last = std::min(cells_.spans[c].last, graph_.nodes()[n].cut);
      }
    }
  }

  Outcome forward() {
    for (std::size_t n = 0; n < results_.size(); ++n) {
      poll_();
      const Outcome outcome = forward(graph_.nodes()[n], results_[n]);
      if (outcome != Outcome::kDone) return outcome;
    }
    return Outcome::kDone;
  }

  const WideVector& table() const override { return cells_.table; }
  double n_products() const override { return graph_.cost(); }

  double backward(const WideVector& by_table, Statistics& statistics) override {
    double score = 0;
    for (Index n = static_cast<Index>(results_.size()) - 1; n >= 0; --n) {
      poll_();
      score += backward(graph_.nodes()[n], results_[n], by_table, statistics);
      results_[n].weights = std::vector<Real>();
    }
    return score;
  }

 private:
  // What belongs to a node.
  struct Result {
    std::vector<Index> cells;
    std::vector<bool> wanted;       // by level, for a join
    std::vector<Reading> readings;  // by row, for a mixture
    Levels<Real> levels;
    std::vector<Real> weights;  // the derivative by the blocks

    Real* by_blocks() {
      weights.resize(levels.blocks.size());
      return weights.data();
    }
  };

  const Root& root(Index c) const { return roots_[data_.intervals[c]]; }

  // Computes the lattice of a node, and the matrices of its cells.
  Outcome forward(const Node& node, Result& result) {
    const auto held = [](bool is_held) { return is_held ? Outcome::kDone : Outcome::kNeedsWide; };
    if (node.method == Method::kExtension) return held(extend(node, result));
    Outcome outcome{};
    if (node.method == Method::kJoin) {
      outcome = join(node, result);
    } else if (node.method == Method::kMixture) {
      list_readings(node, result);
      outcome = held(Mixture<Real>(node.spell, result.readings, poll_).forward(result.levels));
    } else {
      outcome = held(with_block_size<Real>(d_, [&](auto size) {
        return Series<Real, size()>(node.spell, node.cut).forward(result.levels);
      }));
    }
    if (outcome != Outcome::kDone) return outcome;
    for_cells(result, [&](Index c) { cells_.fill(c, result.levels); });
    return outcome;
  }

  double backward(const Node& node, Result& result, const WideVector& by_table,
                  Statistics& statistics) {
    Real* weights = result.by_blocks();
    if (node.method == Method::kExtension) {
      const double score = weigh_extension(node, result, by_table);
      return score +
             add_spell(node, extension_.backward(results_[node.early].by_blocks()), statistics);
    }
    double score = 0;
    for_cells(result, [&](Index c) { score += cells_.weigh(c, result.levels, by_table, weights); });
    if (node.method == Method::kMixture) {
      Mixture<Real> mixture(node.spell, result.readings, poll_);
      return score + add_spell(node, mixture.backward(result.levels, weights), statistics);
    }
    return with_block_size<Real>(d_, [&](auto size) {
      if (node.method == Method::kSeries) {
        Series<Real, size()> series(node.spell, node.cut);
        return score + add_spell(node, series.backward(result.levels, std::move(result.weights)),
                                 statistics);
      }
      Result &early = results_[node.early], &late = results_[node.late];
      const Join<Real, size()> join(d_, early.levels, late.levels);
      join.backward(result.levels, result.wanted, weights, early.by_blocks(), late.by_blocks(),
                    poll_);
      return score;
    });
  }

  template <class Visit>
  void for_cells(const Result& result, const Visit& visit) const {
    for (std::size_t k = 0; k < result.cells.size(); ++k) {
      if (k % 1024 == 1023) poll_();
      visit(result.cells[k]);
    }
  }

  // The largest lattices are needed only at the counts that were seen.
  std::vector<bool> wanted_levels(const Node& node, const Result& result) const {
    std::vector<bool> wanted(node.cut + 1, node.shared);
    for (const Index c : result.cells) {
      const Span& span = cells_.spans[c];
      if (span.count() > 0) std::fill_n(wanted.begin() + span.first, span.count(), true);
    }
    return wanted;
  }

  // A mixture has a row for each wanted level, or if it serves many lengths, for each cell.
  void list_readings(const Node& node, Result& result) {
    std::vector<Reading>& readings = result.readings;
    if (!node.has_many_lengths) {
      const std::vector<bool> wanted = wanted_levels(node, result);
      std::vector<Index> rows(node.cut + 1);
      for (Index k = 0; k <= node.cut; ++k) {
        rows[k] = readings.size();
        if (wanted[k]) readings.push_back({static_cast<double>(k), 1});
      }
      for (const Index c : result.cells) cells_.spans[c].row = rows[cells_.spans[c].first];
      return;
    }
    const auto reading = [&](Index c) {
      return Reading{static_cast<double>(cells_.spans[c].first),
                     root(c).duration / node.spell.duration};
    };
    std::vector<std::pair<double, Index>> order;
    order.reserve(result.cells.size());
    for (const Index c : result.cells) order.emplace_back(reading(c).pace(), c);
    std::sort(order.begin(), order.end());
    for (const auto& [pace, c] : order) {
      cells_.spans[c].row = readings.size();
      readings.push_back(reading(c));
    }
  }

  Outcome join(const Node& node, Result& result) {
    const std::vector<Node>& nodes = graph_.nodes();
    result.wanted = wanted_levels(node, result);
    result.levels = Levels<Real>(node.cut, d_);
    return with_block_size<Real>(d_, [&](auto size) {
      const Join<Real, size()> join(d_, results_[node.early].levels, results_[node.late].levels);
      for (Index k = 0; k <= node.cut; ++k) {
        if (!result.wanted[k]) continue;
        const Outcome outcome =
            join.forward(k, result.levels, nodes[node.early].is_cut, nodes[node.late].is_cut);
        if (outcome != Outcome::kDone) return outcome;
        if (k % 256 == 255) poll_();
      }
      return Outcome::kDone;
    });
  }

  // The cells of an extension take turns in one lattice, which is left at the extension's end.
  bool extend(const Node& node, Result& result) {
    Levels<Real>& levels = result.levels = results_[node.early].levels;
    extension_.expand(node.spell, levels, node.start);
    for_cells(result, [&](Index c) {
      extension_.evaluate(root(c).duration, cells_.spans[c].first, cells_.spans[c].last, levels);
      cells_.fill(c, levels);
    });
    extension_.evaluate(node.spell.duration, 0, node.cut, levels);
    for (Index k = 0; k <= node.cut; ++k) {
      if (!levels.normalise(k, levels.exponent[k])) return false;
    }
    return true;
  }

  // The node's weights are those of the lattice at its end, and then serve each cell in turn.
  double weigh_extension(const Node& node, Result& result, const WideVector& by_table) {
    const Levels<Real>& levels = results_[node.early].levels;
    Real* weights = result.weights.data();
    const Index size = d_ * d_;
    extension_.expand(node.spell, levels, node.start);
    extension_.clear_weights();
    for (Index k = 0; k <= node.cut; ++k) {
      const Real unit = power_of_two<Real>(levels.exponent[k] - result.levels.exponent[k]);
      for (Index e = 0; e < size; ++e) weights[k * size + e] *= unit;
    }
    extension_.add_weights(node.spell.duration, 0, node.cut, weights);
    double score = 0;
    for_cells(result, [&](Index c) {
      const Span& span = cells_.spans[c];
      std::fill_n(weights + span.first * size, span.count() * size, Real{});
      score += cells_.weigh(c, levels, by_table, weights);
      extension_.add_weights(root(c).duration, span.first, span.last, weights);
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
  const std::function<void()>& poll_;
  Index d_;
  Graph graph_;
  Cells<Real> cells_;
  std::vector<Root> roots_;      // by interval
  std::vector<Result> results_;  // by node
  Extension<Real> extension_;    // the one at hand
};

}  // namespace lattice

inline std::unique_ptr<PopulationTable> population_table(const PopulationData& data,
                                                         const Conditions& conditions,
                                                         const PopulationOptions& options,
                                                         const std::function<void()>& poll) {
  using lattice::Outcome;
  std::unique_ptr<PopulationTable> result;
  double margin = 1;
  const auto attempt = [&](auto real) {
    auto lattices = std::make_unique<lattice::Lattices<decltype(real)>>(data, conditions, options,
                                                                        margin, poll);
    const Outcome outcome = lattices->forward();
    result = std::move(lattices);
    return outcome;
  };
  for (bool wide = false;;) {
    result.reset();
    const Outcome outcome = wide ? attempt(Wide()) : attempt(0.0);
    if (outcome == Outcome::kDone) return result;
    if (outcome == Outcome::kNeedsWide) wide = true;
    if (outcome == Outcome::kNeedsRoom) margin *= 3;
  }
}

}  // namespace modulant
