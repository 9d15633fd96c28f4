// The lattices to compute, how large each is, and from which others it is made.
//
// A lattice counts the newcomers who are still present when the *interval* ends. A stretch that
// ends u before then therefore sees its arrival rates times e^(-μu), and the counts of successive
// stretches simply add. A short stretch is a series. Large counts, under a chain that jumps far
// less often, are a mixture. Any other stretch is joined from halves, which for μ = 0 are the same.
#pragma once

#include <map>
#include <numeric>
#include <stdexcept>
#include <tuple>

#include "models/conditions.hpp"
#include "models/lattice/costs.hpp"
#include "models/lattice/extension.hpp"

namespace modulant::lattice {

enum class Method { kSeries, kMixture, kJoin, kExtension };

// Nodes come after the nodes that they are made from.
struct Node {
  Method method;
  Index cut;
  bool is_cut;                  // false if nobody can arrive, so that level 0 is all there is
  Index early = -1, late = -1;  // a join has both, and an extension the first
  Index condition = 0;          // for all but a join
  Spell spell{};
  double lead = 0;                // from its end to the interval's end
  double start = 0;               // of an extension: the length that it extends
  bool has_many_lengths = false;  // of a mixture
  bool shared = false;            // whether another node is made from it
};

class Graph {
 public:
  static constexpr double kMostEntries = 1 << 26;

  // `margin` widens the room that halves are given, after a join has found it too tight.
  Graph(const Conditions& conditions, const Pieces& pieces, double mu, Marker marker, double margin)
      : conditions_(conditions), pieces_(pieces), mu_(mu), marker_(marker), margin_(margin) {}

  const std::vector<Node>& nodes() const { return nodes_; }
  double cost() const { return cost_; }

  // The mean number of newcomers in an interval, were the chain always in its busiest state.
  double mean_bound(Index interval) const {
    return mean_bound(pieces_.offsets[interval], pieces_.offsets[interval + 1], 0);
  }

  Spell spell(Index condition, double duration, double lead) const {
    const double survival = mu_ * lead > 200 ? 0 : std::exp(-mu_ * lead);
    return {conditions_.n_states,
            conditions_.generator(condition),
            conditions_.rates(condition),
            survival > 0 ? mu_ : 0,
            duration,
            survival,
            marker_};
  }

  // The levels that a part needs for the whole to be right up to `cut`: what it can produce by
  // itself, or its binomial share of a count beyond what the whole usually produces.
  Index part_of(Index cut, double mean, double whole_mean) const {
    if (mean == 0) return 0;
    const double share = std::min(mean / whole_mean, 1.0), taken = share * cut;
    const double bound = std::max(poisson_bound(mean, mean, margin_),
                                  poisson_bound(taken, taken * (1 - share), margin_));
    return std::min<double>(cut, bound);
  }

  Index add_pieces(Index first, Index end, double lead, Index cut) {
    if (end == first + 1)
      return add_spell(pieces_.conditions[first], pieces_.durations[first], lead, cut);
    const Index middle = (first + end) / 2;
    const double early_lead = lead + duration(middle, end);
    const double early = mean_bound(first, middle, early_lead),
                 late = mean_bound(middle, end, lead);
    const Index early_node =
        add_pieces(first, middle, early_lead, part_of(cut, early, early + late));
    return add_join(early_node, add_pieces(middle, end, lead, part_of(cut, late, early + late)),
                    cut);
  }

  // Up to `n_read` of its levels will be read.
  Index add_spell(Index condition, double duration, double lead, Index cut,
                  double n_read = kInfinity) {
    const Spell whole = spell(condition, duration, lead);
    const bool is_cut = whole.mean_bound() > 0;
    if (!is_cut) cut = 0;
    const auto key = std::tuple(condition, duration, whole.survival, cut);
    if (const auto known = known_.find(key); known != known_.end()) return known->second;

    const double steps = whole.uniform_rate(cut) * duration;
    if (!std::isfinite(steps))
      throw std::overflow_error("the rates are too large for these intervals");
    const double entries = static_cast<double>(whole.room(cut) + 1) * whole.d * whole.d;
    const bool is_short =
        steps <= 1 || (steps <= kLongestSeries && entries * whole.band(cut) <= kMostTerms);
    n_read = std::min(n_read, cut + 1.0);
    const double otherwise = is_short ? series_cost(whole, cut) : 2 * join_cost(cut);
    if (mixture_cost(whole, n_read) < otherwise)
      return known_[key] = add_mixture(condition, whole, cut, n_read);
    if (is_short) {
      return known_[key] = add({Method::kSeries, cut, is_cut, -1, -1, condition, whole, lead},
                               cut + 1.0, otherwise);
    }
    const double half = duration / 2;
    const auto add_half = [&](double its_lead) {
      const double mean = spell(condition, half, its_lead).mean_bound();
      return add_spell(condition, half, its_lead, part_of(cut, mean, whole.mean_bound()));
    };
    const Index early = add_half(lead + half), late = add_half(lead);
    return known_[key] = add_join(early, late, cut);
  }

  // For lengths down to the share `shortest` of the spell.
  Index add_mixture(Index condition, const Spell& spell, Index cut, double n_read,
                    double shortest = 1) {
    // With many lengths it has a row for each cell, as the table has.
    return add({Method::kMixture, cut, true, -1, -1, condition, spell, 0, 0, shortest < 1},
               shortest < 1 ? 0 : n_read, mixture_cost(spell, n_read, shortest));
  }

  // From a node of the length `start` to `end`.
  Index add_extension(Index base, Index condition, double start, double end) {
    nodes_[base].shared = true;
    const Spell more = spell(condition, end - start, 0);
    const Index cut = nodes_[base].cut;
    const double steps = more.duration * extension_steps(more, start, cut, cut);
    return add({Method::kExtension, cut, true, base, -1, condition, more, 0, start}, cut + 1.0,
               (cut + 1.0) * poisson_bound(steps, steps));
  }

  Index add_join(Index early, Index late, Index cut) {
    nodes_[early].shared = nodes_[late].shared = true;
    const bool is_cut = nodes_[early].is_cut || nodes_[late].is_cut;
    if (!is_cut) cut = 0;
    return add({Method::kJoin, cut, is_cut, early, late}, cut + 1.0, join_cost(cut));
  }

 private:
  static constexpr double kLongestSeries = 64;  // in steps of the uniformized chain

  double duration(Index first, Index end) const {
    return std::accumulate(pieces_.durations + first, pieces_.durations + end, 0.0);
  }

  double mean_bound(Index first, Index end, double lead) const {
    double mean = 0;
    for (Index p = end - 1; p >= first; lead += pieces_.durations[p--]) {
      mean += spell(pieces_.conditions[p], pieces_.durations[p], lead).mean_bound();
    }
    return mean;
  }

  Index add(const Node& node, double n_levels, double cost) {
    cost_ += cost;
    entries_ += n_levels * conditions_.n_states * conditions_.n_states + 32;
    if (entries_ > kMostEntries) {
      throw std::overflow_error(
          "the lattice of counts would need more than 2^26 entries; use fewer states, round the "
          "times to fewer distinct intervals, or set max_gap");
    }
    nodes_.push_back(node);
    return static_cast<Index>(nodes_.size()) - 1;
  }

  const Conditions& conditions_;
  const Pieces& pieces_;
  double mu_;
  Marker marker_;
  double margin_, entries_ = 0, cost_ = 0;
  std::vector<Node> nodes_;
  std::map<std::tuple<Index, double, double, Index>, Index> known_;
};

}  // namespace modulant::lattice
