// Which lattices to compute, how large, and from which others.
//
// A lattice counts the newcomers who are still present when the *interval* ends. A stretch that
// ends u before then therefore sees its arrival rates times e^(-μu), and the counts of successive
// stretches simply add. A long stretch is joined from halves, which for μ = 0 are one and the
// same. Large counts under a chain that jumps far less often are a mixture instead. Many intervals
// of like lengths extend the shortest, and a lone one is a shorter one with a sliver in front.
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
  // `margin` widens the room that halves are given, after a join has found it too tight.
  Plan(const Conditions& conditions, const Pieces& pieces, double mu, Marker marker, double margin)
      : conditions_(conditions), pieces_(pieces), mu_(mu), marker_(marker), margin_(margin) {}

  // The mean number of newcomers in an interval, were the chain always in its busiest state.
  double mean_bound(Index interval) const {
    return mean_bound(pieces_.offsets[interval], pieces_.offsets[interval + 1], 0);
  }

  // With `are_levels`, every cell reads one level.
  std::vector<Root> add_intervals(const std::vector<Demand>& demands, bool are_levels) {
    roots_.resize(demands.size());
    std::vector<Interval> plain, lone;
    for (Index i = 0; i < static_cast<Index>(demands.size()); ++i) {
      const Index first = pieces_.offsets[i], end = pieces_.offsets[i + 1];
      if (end == first + 1)
        plain.push_back({demands[i], pieces_.conditions[first], pieces_.durations[first], i});
      if (end > first + 1) roots_[i].node = add_pieces(first, end, 0, demands[i].cut);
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

  const std::vector<Node>& nodes() const { return nodes_; }
  double cost() const { return cost_; }

 private:
  static constexpr double kLongestSeries = 64;  // in steps of the uniformized chain
  static constexpr double kLongestExtension = 32, kMostEntries = 1 << 26;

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
    return spell(interval.condition, interval.duration, 0);
  }

  // Intervals of one condition, in order, and less than twice as long as the first. Those that are
  // better taken one at a time are added to `lone`.
  void add_alike(std::vector<Interval> alike, bool are_levels, std::vector<Interval>& lone) {
    double n_levels = 0;
    for (const Interval& interval : alike) n_levels += interval.n_levels;
    const auto [cut, cost] = cut_to_extend(alike);
    const Spell longest = spell(alike.back());
    if (are_levels && mixture_cost(longest, n_levels, true) < cost) {
      const Index node =
          add_mixture(alike.back().condition, longest, largest_cut(alike), n_levels, true);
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
    const Spell whole = spell(alike.front().condition, alike.back().duration, 0);
    const double leavers = whole.mean_bound() * -std::expm1(-mu_ * range);
    const Index room =
        std::min(cut + (mu_ > 0 ? poisson_bound(leavers, leavers) : 0), kMostEntries);
    const double rate = extension_steps(whole, whole.leaving_rate() + mu_ * room, shortest, room);
    return {room, rate * range};
  }

  // The largest cut for which extensions pay, or -1, and what all the intervals then cost. A few
  // large counts are better left alone.
  std::pair<Index, double> cut_to_extend(const std::vector<Interval>& alike) const {
    if (alike.back().duration == alike.front().duration) return {-1, 0};
    const double alone = mixture_cost(spell(alike.back()), 0, false);
    const auto cost_beyond = [&](Index cut) {
      double cost = 0;
      for (const Interval& interval : alike) {
        cost += interval.cut > cut ? std::min(lone_cost(interval.cut), alone) + interval.n_levels
                                   : 10 * interval.n_levels;
      }
      return cost;
    };
    std::pair<Index, double> best(-1, cost_beyond(-1));
    if (spell(alike.front()).mean_bound() < kLeastMean) return best;
    for (Index cut = largest_cut(alike);; cut /= 2) {
      const auto [room, steps] = room_and_steps(alike, cut);
      const double rest = cost_beyond(cut), cost = rest + (room + 1.0) * (3 * steps + 50);
      const double entries = (room + 1.0) * conditions_.n_states * conditions_.n_states;
      const bool fits = entries * steps < kLongestExtension * kMostEntries / 4 &&
                        entries * kLongestExtension < kMostTerms;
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
    const double n_terms = poisson_bound(steps / count, steps / count);
    Index node = add_spell(condition, shortest, 0, room);
    auto next = alike.begin();
    for (; next != alike.end() && next->duration == shortest; ++next)
      roots_[next->number].node = node;
    double start = shortest;
    for (Index n = 1; n <= count; ++n) {
      const double end = n == count ? longest : shortest + (longest - shortest) * n / count;
      if (end <= start) continue;
      nodes_[node].shared = true;
      node = add({Method::kExtension, room, true, node, -1, condition,
                  spell(condition, end - start, 0), 0, start},
                 room + 1.0, (room + 1.0) * n_terms);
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
                      lone_cost(longer.cut) < mixture_cost(spell(longer), 0, false);
      if (!has_sliver[n]) continue;
      shorter.cut = std::max(
          shorter.cut, part_of(longer.cut, mean_bound(shorter.number), mean_bound(longer.number)));
    }
    for (std::size_t n = 0; n < lone.size(); ++n) {
      const Index condition = lone[n].condition, i = lone[n].number, cut = lone[n].cut;
      const double duration = lone[n].duration;
      if (!has_sliver[n]) {
        const bool is_shared = n + 1 < lone.size() && has_sliver[n + 1];
        roots_[i].node =
            add_spell(condition, duration, 0, cut, is_shared ? kInfinity : lone[n].n_levels);
        continue;
      }
      const double rest = lone[n - 1].duration;
      const double mean = spell(condition, duration - rest, rest).mean_bound();
      const Index sliver =
          add_spell(condition, duration - rest, rest, part_of(cut, mean, mean_bound(i)));
      roots_[i].node = add_join(sliver, roots_[lone[n - 1].number].node, cut);
    }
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
    if (mixture_cost(whole, n_read, false) < otherwise)
      return known_[key] = add_mixture(condition, whole, cut, n_read, false);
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

  Index add_mixture(Index condition, const Spell& spell, Index cut, double n_read,
                    bool has_many_lengths) {
    return add({Method::kMixture, cut, true, -1, -1, condition, spell, 0, 0, has_many_lengths},
               has_many_lengths ? 0 : n_read, mixture_cost(spell, n_read, has_many_lengths));
  }

  Index add_join(Index early, Index late, Index cut) {
    nodes_[early].shared = nodes_[late].shared = true;
    const bool is_cut = nodes_[early].is_cut || nodes_[late].is_cut;
    if (!is_cut) cut = 0;
    return add({Method::kJoin, cut, is_cut, early, late}, cut + 1.0, join_cost(cut));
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
  std::vector<Root> roots_;
  std::map<std::tuple<Index, double, double, Index>, Index> known_;
};

}  // namespace modulant::lattice
