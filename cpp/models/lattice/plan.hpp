// Which lattices to compute, how large, and from which others.
//
// A lattice counts the newcomers who are still present when the *interval* ends. A stretch that
// ends u before then therefore sees its arrival rates times e^(-μu), and the counts of successive
// stretches simply add. A long stretch is joined from halves, which for μ = 0 are one and the
// same. An interval a little longer than another is that one with a sliver in front.
#pragma once

#include <map>
#include <numeric>
#include <stdexcept>
#include <tuple>

#include "models/conditions.hpp"
#include "models/lattice/series.hpp"

namespace modulant::lattice {

// Nodes come after the nodes that they are joined from.
struct Node {
  Index cut;
  bool is_cut;  // false if nobody can arrive, so that level 0 is all there is
  Index early = -1, late = -1;
  Index condition = 0;  // for a series,
  Spell spell{};        // which has no `early` and `late`
  double lead = 0;      // from its end to the interval's end
  bool shared = false;  // whether another node is joined from it
};

class Plan {
 public:
  // `margin` widens the room that halves are given, after a join has found it too tight.
  Plan(const Conditions& conditions, const Pieces& pieces, double mu, Marker marker, double margin)
      : conditions_(conditions), pieces_(pieces), mu_(mu), marker_(marker), margin_(margin) {}

  // The mean number of newcomers in an interval, were the chain always in its busiest state.
  double mean_bound(Index interval) const {
    return mean_bound(pieces_.offsets[interval], pieces_.offsets[interval + 1], 0);
  }

  // A node for each interval, good up to its `cuts`, or -1 for an interval of no length.
  std::vector<Index> add_intervals(std::vector<Index> cuts) {
    std::vector<Index> roots(cuts.size(), -1), plain;
    for (std::size_t i = 0; i < cuts.size(); ++i) {
      const Index first = pieces_.offsets[i], end = pieces_.offsets[i + 1];
      if (end == first + 1) plain.push_back(i);
      if (end > first + 1) roots[i] = add_pieces(first, end, 0, cuts[i]);
    }
    const auto key = [&](Index i) {
      return std::pair(pieces_.conditions[pieces_.offsets[i]],
                       pieces_.durations[pieces_.offsets[i]]);
    };
    std::sort(plain.begin(), plain.end(), [&](Index a, Index b) { return key(a) < key(b); });

    std::vector<bool> extends(plain.size());
    for (Index n = static_cast<Index>(plain.size()) - 1; n > 0; --n) {
      const Index i = plain[n], shorter = plain[n - 1];
      extends[n] = cuts[i] > 24 && key(i).first == key(shorter).first &&
                   key(i).second > key(shorter).second && key(i).second < 2 * key(shorter).second;
      if (!extends[n]) continue;
      cuts[shorter] = std::max(cuts[shorter], part_of(cuts[i], mean_bound(shorter), mean_bound(i)));
    }
    for (std::size_t n = 0; n < plain.size(); ++n) {
      const Index i = plain[n];
      const auto [condition, duration] = key(i);
      if (!extends[n]) {
        roots[i] = add_spell(condition, duration, 0, cuts[i]);
        continue;
      }
      const double rest = key(plain[n - 1]).second;
      const double mean = spell(condition, duration - rest, rest).mean_bound();
      const Index sliver =
          add_spell(condition, duration - rest, rest, part_of(cuts[i], mean, mean_bound(i)));
      roots[i] = add_join(sliver, roots[plain[n - 1]], cuts[i]);
    }
    return roots;
  }

  const std::vector<Node>& nodes() const { return nodes_; }

 private:
  static constexpr double kLongestSeries = 64;  // in steps of the uniformized chain
  static constexpr double kMostTerms = 1 << 23, kMostEntries = 1 << 26;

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

  Index add_spell(Index condition, double duration, double lead, Index cut) {
    const Spell whole = spell(condition, duration, lead);
    const bool is_cut = whole.mean_bound() > 0;
    if (!is_cut) cut = 0;
    const auto key = std::tuple(condition, duration, whole.survival, cut);
    if (const auto known = known_.find(key); known != known_.end()) return known->second;

    const double steps = whole.uniform_rate(cut) * duration;
    if (!std::isfinite(steps))
      throw std::overflow_error("the rates are too large for these intervals");
    const double entries = static_cast<double>(whole.room(cut) + 1) * whole.d * whole.d;
    if (steps <= 1 || (steps <= kLongestSeries && entries * whole.band(cut) <= kMostTerms)) {
      return known_[key] = add({cut, is_cut, -1, -1, condition, whole, lead});
    }
    const double half = duration / 2;
    const auto add_half = [&](double its_lead) {
      const double mean = spell(condition, half, its_lead).mean_bound();
      return add_spell(condition, half, its_lead, part_of(cut, mean, whole.mean_bound()));
    };
    const Index early = add_half(lead + half), late = add_half(lead);
    return known_[key] = add_join(early, late, cut);
  }

  Index add_join(Index early, Index late, Index cut) {
    nodes_[early].shared = nodes_[late].shared = true;
    const bool is_cut = nodes_[early].is_cut || nodes_[late].is_cut;
    return add({is_cut ? cut : 0, is_cut, early, late});
  }

  Index add(const Node& node) {
    entries_ += (node.cut + 1.0) * conditions_.n_states * conditions_.n_states + 32;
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
  double margin_, entries_ = 0;
  std::vector<Node> nodes_;
  std::map<std::tuple<Index, double, double, Index>, Index> known_;
};

}  // namespace modulant::lattice
