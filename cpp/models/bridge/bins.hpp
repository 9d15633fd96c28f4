// The knots of all the steps that are not silent, taken interval by interval.
#pragma once

#include "models/bridge/bin.hpp"
#include "models/bridge/bursts.hpp"
#include "models/bridge/ladder.hpp"

namespace modulant::bridge {

template <int D>
class Bins {
 public:
  Bins(const Steps& steps, const Sizes& sizes, double tolerance, const std::function<void()>& poll)
      : steps_(steps),
        sizes_(sizes),
        poll_(poll),
        holes_(steps, 0),
        bin_(steps.size(), tolerance, out_) {}

  BinKnots run() && {
    out_.bins.resize(steps_.count);
    const std::map<Spans, Group> groups = gather();
    const Index cap = affordable_cut(groups);
    for (const auto& [key, group] : groups) {
      // Counts within an octave shrink alike.
      std::map<int, std::vector<Index>> octaves;
      for (const Index k : group.steps) {
        const Index count = most(k, group);
        octaves[count <= cap ? -1 : std::ilogb(count / cap)].push_back(k);
      }
      for (const auto& [octave, members] : octaves) trace(group, members, cap);
    }
    const double factor = burst_scale(loss_, observed_time_, widest_);
    for (Burst& burst : out_.bursts) burst.length *= factor;
    return std::move(out_);
  }

 private:
  struct Group {
    Spans spans;
    double decay = 0, quietest = 0, busiest = 0;
    Index cut = 0;
    std::vector<Index> steps;
  };

  Index most(Index k, const Group& group) const {
    return lattice::Survivors(sizes_.before[k], sizes_.after[k], group.decay)
        .most_newcomers(group.busiest);
  }

  // Steps whose pieces agree to seven digits share their lattices.
  std::map<Spans, Group> gather() {
    const double mu = sizes_.departure_rate;
    std::map<Spans, Group> groups;
    Spans spans, key;
    for (Index k = 0; k < steps_.count; ++k) {
      const double length = steps_.observed_length(k);
      observed_time_ += length;
      if (length == 0 || (mu == 0 && sizes_.after[k] <= sizes_.before[k])) continue;
      spans.clear();
      for (Index p = steps_.first_observed(k); p < steps_.first_piece(k + 1); ++p)
        spans.emplace_back(steps_.condition(p), steps_.duration(p));
      key = spans;
      for (auto& [condition, duration] : key)
        duration = bit_cast<double>((bit_cast<std::uint64_t>(duration) + (1U << 27)) >> 28 << 28);
      Group& group = groups[key];
      if (group.steps.empty()) {
        group.spans = spans;
        group.decay = mu * length;
        std::tie(group.quietest, group.busiest) = newcomers(steps_.conditions, spans, mu);
      }
      group.steps.push_back(k);
      group.cut = std::max(group.cut, most(k, group));
    }
    return groups;
  }

  // A lattice costs about cut² d³, and an interval may need a hundred.
  Index affordable_cut(const std::map<Spans, Group>& groups) const {
    Index cap = 2048;
    for (; cap > 256; cap /= 2) {
      double work = 0;
      for (const auto& [key, group] : groups) work += std::pow(std::min(group.cut, cap), 2);
      if (work * std::pow(steps_.size(), 3) < 4e7) break;
    }
    return cap;
  }

  void trace(const Group& group, const std::vector<Index>& members, Index cap) {
    Index cut = 0;
    for (const Index k : members) cut = std::max(cut, most(k, group));
    const Shrinkage shrinkage = Shrinkage::to(cap, cut, group.quietest);
    const double busiest = shrinkage.factor * (group.busiest - shrinkage.offset);
    const auto step = [&](Index k) {
      return shrinkage.step(sizes_.before[k], sizes_.after[k], group.decay);
    };
    cut = 0;
    for (const Index k : members) cut = std::max(cut, step(k).most_newcomers(busiest));
    Interval interval(steps_.conditions, group.spans, sizes_.departure_rate, shrinkage.factor, cut,
                      poll_);
    for (const Index k : members) {
      if (k % 64 == 0 || cut > 64) poll_();
      BinKnots::Bin& bin = out_.bins[k];
      bin.first = out_.times.size();
      bin_.trace(interval, step(k), step(k).most_newcomers(busiest), prior(k),
                 steps_.continues(k) ? steps_.posterior(k - 1) : nullptr, steps_.posterior(k));
      bin.count = static_cast<Index>(out_.times.size()) - bin.first;
      double loss = 0;
      if (auto burst = find_burst<D>(out_, bin, bin_.arrivals(), interval.generator(), loss)) {
        bin.burst = out_.bursts.size();
        out_.bursts.push_back(*burst);
        loss_ += loss;
        widest_ = std::max(widest_, interval.length());
      }
    }
  }

  // At the start of the step's observed time.
  Law<D> prior(Index k) {
    Law<D> law = load<D>(steps_.prior(k), steps_.size());
    if (!steps_.has_hole(k)) return law;
    const Index hole = steps_.first_piece(k);
    holes_.assign(steps_.condition(hole), steps_.duration(hole));
    law = row_times(law, holes_.whole().rows);
    scale(law, 1 / sum(law));
    return law;
  }

  const Steps& steps_;
  const Sizes& sizes_;
  const std::function<void()>& poll_;
  BinKnots out_;
  Ladder<D> holes_;
  Bin<D> bin_;
  double observed_time_ = 0, loss_ = 0, widest_ = 0;
};

}  // namespace modulant::bridge
