// How the intervals of a record share their lattices.
//
// Many intervals of like lengths take one mixture, or extensions of the shortest, whichever costs
// less. A lone interval has a lattice of its own, or is a shorter one with a sliver in front.
#pragma once

#include "models/lattice/graph.hpp"

namespace modulant::lattice {

// Where an interval's lattice is. One of no length has no node.
struct Root {
  Index node = -1;
  double duration = 0;  // the part of the spell of an extension or a mixture that it takes
};

// What the cells of an interval ask of its lattice.
struct Demand {
  Index cut = 0;
  double n_levels = 0;  // that they read, in all
};

class Plan {
 public:
  Plan(Graph& graph, const Pieces& pieces) : graph_(graph), pieces_(pieces) {}

  // With `are_levels`, every cell reads one level.
  std::vector<Root> add_intervals(const std::vector<Demand>& demands, bool are_levels) {
    roots_.resize(demands.size());
    std::vector<Interval> plain, lone;
    for (Index i = 0; i < static_cast<Index>(demands.size()); ++i) {
      const Index first = pieces_.offsets[i], end = pieces_.offsets[i + 1];
      if (end == first + 1)
        plain.push_back({demands[i], pieces_.conditions[first], pieces_.durations[first], i});
      if (end > first + 1) roots_[i].node = graph_.add_pieces(first, end, 0, demands[i].cut);
    }
    if (!std::is_sorted(plain.begin(), plain.end())) std::sort(plain.begin(), plain.end());
    for (auto first = plain.begin(); first != plain.end();) {
      const auto end = std::find_if(first + 1, plain.end(),
                                    [&](const Interval& other) { return !other.is_near(*first); });
      add_alike({first, end}, are_levels, lone);
      first = end;
    }
    add_lone(lone);
    return std::move(roots_);
  }

 private:
  static constexpr double kLongestExtension = 32;  // in steps

  // An interval of one piece.
  struct Interval : Demand {
    Index condition;
    double duration;
    Index number;

    bool operator<(const Interval& other) const {
      return std::pair(condition, duration) < std::pair(other.condition, other.duration);
    }
    bool is_near(const Interval& shorter) const {
      return condition == shorter.condition && duration < 2 * shorter.duration;
    }
  };

  Spell spell(const Interval& interval) const {
    return graph_.spell(interval.condition, interval.duration, 0);
  }

  // Intervals of one condition, in order, and less than twice as long as the first. Those that are
  // better taken one at a time are added to `lone`.
  void add_alike(std::vector<Interval> alike, bool are_levels, std::vector<Interval>& lone) {
    double n_levels = 0;
    for (const Interval& interval : alike) n_levels += interval.n_levels;
    const auto [cut, cost] = cut_to_extend(alike);
    const Spell longest = spell(alike.back());
    const double shortest = alike.front().duration / longest.duration;
    if (are_levels && mixture_cost(longest, n_levels, shortest) < cost) {
      const Index node = graph_.add_mixture(alike.back().condition, longest, largest_cut(alike),
                                            n_levels, shortest);
      for (const Interval& interval : alike) roots_[interval.number] = {node, interval.duration};
      return;
    }
    const auto is_lone = [cut = cut](const Interval& interval) { return interval.cut > cut; };
    std::copy_if(alike.begin(), alike.end(), std::back_inserter(lone), is_lone);
    alike.erase(std::remove_if(alike.begin(), alike.end(), is_lone), alike.end());
    if (!alike.empty()) add_extensions(alike);
  }

  static Index largest_cut(const std::vector<Interval>& intervals) {
    Index cut = 0;
    for (const Interval& interval : intervals) cut = std::max(cut, interval.cut);
    return cut;
  }

  // Extensions from the first of these intervals to the last: their levels, and all their steps.
  std::pair<Index, double> room_and_steps(const std::vector<Interval>& alike, Index cut) const {
    const double shortest = alike.front().duration, range = alike.back().duration - shortest;
    const Spell whole = spell(alike.back());
    const double leavers = whole.mean_bound() * -std::expm1(-whole.mu * range);
    const Index room =
        std::min(cut + (whole.mu > 0 ? poisson_bound(leavers, leavers) : 0), Graph::kMostEntries);
    const double rate = extension_steps(whole, shortest, room, room);
    return {room, rate * range};
  }

  // The largest cut for which extensions pay, or -1, and what all the intervals then cost. A few
  // large counts are better left alone.
  std::pair<Index, double> cut_to_extend(const std::vector<Interval>& alike) const {
    if (alike.back().duration == alike.front().duration) return {-1, 0};
    const Spell longest = spell(alike.back());
    const double alone = mixture_cost(longest, 0), size = longest.d * longest.d;
    const auto cost_beyond = [&](Index cut) {
      double cost = 0;
      for (const Interval& interval : alike) {
        cost += interval.cut > cut ? std::min(lone_cost(interval.cut), alone) + interval.n_levels
                                   : 15 * interval.n_levels;
      }
      return cost;
    };
    std::pair<Index, double> best(-1, cost_beyond(-1));
    if (spell(alike.front()).mean_bound() < kLeastMean) return best;
    for (Index cut = largest_cut(alike);; cut /= 2) {
      const auto [room, steps] = room_and_steps(alike, cut);
      const double rest = cost_beyond(cut), cost = rest + extensions_cost(room, steps);
      const double entries = (room + 1.0) * size;
      const bool fits = entries * steps < kLongestExtension * Graph::kMostEntries / 4 &&
                        entries * poisson_bound(kLongestExtension, kLongestExtension) < kMostTerms;
      if (fits && cost < best.second) best = {cut, cost};
      if (cut == 0 || rest > best.second) return best;
    }
  }

  void add_extensions(const std::vector<Interval>& alike) {
    const Index cut = largest_cut(alike);
    const auto [room, steps] = room_and_steps(alike, cut);
    const Index condition = alike.front().condition;
    const double shortest = alike.front().duration, longest = alike.back().duration;
    // Long extensions need fewer terms in all, and short ones fewer for each interval.
    double readings = 0;
    for (const Interval& interval : alike) readings += interval.n_levels + 1;
    const double each = std::clamp(8 * steps * (room + 1) / readings, 0.25, kLongestExtension);
    const Index count = std::ceil(steps / each);
    Index node = graph_.add_spell(condition, shortest, 0, room);
    auto next = alike.begin();
    for (; next != alike.end() && next->duration == shortest; ++next)
      roots_[next->number].node = node;
    double start = shortest;
    for (Index n = 1; n <= count; ++n) {
      const double end = n == count ? longest : shortest + (longest - shortest) * n / count;
      if (end <= start) continue;
      node = graph_.add_extension(node, condition, start, end);
      for (; next != alike.end() && next->duration <= end; ++next)
        roots_[next->number] = {node, next->duration - start};
      start = end;
    }
  }

  void add_lone(std::vector<Interval>& lone) {
    std::vector<bool> has_sliver(lone.size());
    for (Index n = static_cast<Index>(lone.size()) - 1; n > 0; --n) {
      const Interval& longer = lone[n];
      Interval& shorter = lone[n - 1];
      has_sliver[n] = longer.cut > 24 && shorter < longer && longer.is_near(shorter) &&
                      lone_cost(longer.cut) < mixture_cost(spell(longer), 0);
      if (!has_sliver[n]) continue;
      shorter.cut =
          std::max(shorter.cut, graph_.part_of(longer.cut, graph_.mean_bound(shorter.number),
                                               graph_.mean_bound(longer.number)));
    }
    for (std::size_t n = 0; n < lone.size(); ++n) {
      const Index condition = lone[n].condition, i = lone[n].number, cut = lone[n].cut;
      const double duration = lone[n].duration;
      if (!has_sliver[n]) {
        const bool is_shared = n + 1 < lone.size() && has_sliver[n + 1];
        roots_[i].node =
            graph_.add_spell(condition, duration, 0, cut, is_shared ? kInfinity : lone[n].n_levels);
        continue;
      }
      const double rest = lone[n - 1].duration;
      const double mean = graph_.spell(condition, duration - rest, rest).mean_bound();
      const Index sliver = graph_.add_spell(condition, duration - rest, rest,
                                            graph_.part_of(cut, mean, graph_.mean_bound(i)));
      roots_[i].node = graph_.add_join(sliver, roots_[lone[n - 1].number].node, cut);
    }
  }

  Graph& graph_;
  const Pieces& pieces_;
  std::vector<Root> roots_;
};

}  // namespace modulant::lattice
