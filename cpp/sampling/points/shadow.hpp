// The shadow of a Matérn type III pattern: its points' birth times and radii, and their posterior
// given the primary points that it hides (Rao 2012, chapter 8).
//
// A point covers what is born after it within its radius, and removes it if a coin says so. Give
// every pair its coin, and credit each hidden point to the nearest point that removes it. Then all
// that is known is "must cover" for those credits and "must not cover" for some other pairs, so
// each birth time and each radius is free within an interval, whichever the variant of the model.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "sampling/points/cell_index.hpp"
#include "sampling/points/moves.hpp"
#include "sampling/points/priors.hpp"
#include "sampling/random.hpp"

namespace modulant::sampling::points {

// A sampled radius is uniform up to `max_radius`, and a sampled probability on (0, 1).
struct Repulsion {
  bool is_soft;  // each point has its own radius, uniform on (0, 2 * radius)
  double radius, max_radius, probability;
  bool samples_radius, samples_probability;
};

class Shadow {
 public:
  Shadow(const std::vector<Location>& points, const Location& corner, const Repulsion& start,
         Random& random)
      : index_(points, corner), law_(start), marks_(points.size()) {
    for (Mark& mark : marks_) mark = {random.uniform(), law_.is_soft ? 0 : law_.radius};
  }

  static constexpr int kScouts = 4;

  bool samples_common_radius() const { return law_.samples_radius && !law_.is_soft; }

  // Moves with no hidden points to hold it back. `scouts` are Poisson, at kScouts times the
  // primary intensity.
  void explore(const std::vector<Location>& scouts, Random& random) {
    if (samples_common_radius()) return free_common_radius(scouts, random);
    std::array<std::vector<Location>, kScouts> rounds;
    for (const Location& at : scouts) rounds[random.bits() % kScouts].push_back(at);
    for (const auto& primaries : rounds) {
      clear(random);
      for (const Location& at : primaries) hides(at, random);
      update(random);
    }
  }

  // Forgets the hidden points. The radius is held to a random bracket, which bounds the search.
  void clear(Random& random) {
    bracket_ = draw_bracket(random);
    reach_ = (law_.is_soft ? 2 : 1) * bracket_.high;
    claims_.assign(marks_.size(), {});
    uncovered_.clear();
    n_hidden_ = n_spared_ = 0;
  }

  // Gives a primary point a birth time, and keeps it if the pattern removes it.
  bool hides(const Location& at, Random& random) {
    const double birth = random.uniform();
    const std::size_t n_before = uncovered_.size();
    std::size_t n_spared = 0;
    for (const auto& [distance, i] : nearest_first(at, reach_)) {
      if (!marks_[i].covers(distance, birth)) {
        uncovered_.push_back({i, kHidden, distance, birth});
      } else if (!toss(random)) {
        ++n_spared;
      } else {
        claims_[i] = {std::min(claims_[i].birth, birth), std::max(claims_[i].radius, distance)};
        n_spared_ += n_spared;
        ++n_hidden_;
        require_room(uncovered_.size());
        return true;
      }
    }
    uncovered_.resize(n_before);
    return false;
  }

  void update(Random& random) {
    pair_up_points();
    if (law_.samples_probability) {
      const double removed = random.gamma(1.0 + n_hidden_);
      law_.probability = removed / (removed + random.gamma(1.0 + n_spared_));
    }
    forbid_pairs(random);
    draw_births(random);
    const std::vector<Interval> room = room_for_radii();
    law_.is_soft ? draw_own_radii(room, random) : draw_common_radius(room, random);
  }

  std::size_t n_hidden() const { return n_hidden_; }

  template <class Recorder>
  void report(Recorder& recorder) const {
    recorder.add("radius", law_.radius);
    recorder.add("thinning_probability", law_.probability);
    recorder.add("n_thinned", n_hidden_);
  }

  // Each point's birth time and radius, in the order that the points were given.
  std::vector<std::array<double, 2>> marks() const {
    std::vector<std::array<double, 2>> rows(marks_.size());
    for (std::size_t i = 0; i < marks_.size(); ++i) {
      rows[index_.row(i)] = {marks_[i].birth, marks_[i].radius};
    }
    return rows;
  }

 private:
  static constexpr std::size_t kHidden = SIZE_MAX;

  struct Mark {
    double birth = 1, radius = 0;
    bool covers(double distance, double born) const { return distance < radius && birth < born; }
  };

  struct Pair {
    std::size_t point, other;
    double distance, hidden_birth;
  };

  struct Interval {
    double low, high;
  };

  bool toss(Random& random) const {
    return law_.probability == 1 || random.uniform() < law_.probability;
  }

  // Many points pin the radius down, so it needs less room.
  Interval draw_bracket(Random& random) const {
    const double share = std::min(0.5, 5 / std::sqrt(marks_.size() + 1.0));
    const double width = law_.samples_radius ? share * index_.cell_side() : 0;
    const double top = law_.radius + width * random.uniform();
    return {std::max(0.0, top - width), std::min(top, law_.max_radius)};
  }

  // Where j points cover a place, a primary point is spared with chance q^j. Scouts thinned to
  // (kScouts - q^j) times the intensity stand in for the likelihood's exp(-∫ intensity q^j). Each
  // only leans on the radius, where a hidden point would block it.
  void free_common_radius(const std::vector<Location>& scouts, Random& random) {
    const Interval bracket = draw_bracket(random);
    const double q = 1 - law_.probability, log_q = std::log(q);
    std::vector<std::pair<double, double>> steps;  // a distance, and the gain from reaching past it
    for (std::size_t i = 0; i < marks_.size(); ++i) {
      index_.each_near(index_.location(i), bracket.high, [&](std::size_t j, double distance) {
        if (j < i && distance >= bracket.low) steps.emplace_back(distance, log_q);
      });
      require_room(steps.size());
    }
    for (const Location& at : scouts) {
      const double birth = random.uniform();
      const std::size_t n_before = steps.size();
      double spared = 1, spared_now = 1;
      for (const auto& [distance, i] : nearest_first(at, bracket.high)) {
        if (!(marks_[i].birth < birth) || spared == 0) continue;
        if (distance >= bracket.low) {
          steps.emplace_back(distance, std::log((kScouts - spared * q) / (kScouts - spared)));
        }
        spared *= q;
        if (distance < law_.radius) spared_now = spared;
      }
      if (random.uniform(0, kScouts) < spared_now) steps.resize(n_before);
    }
    const auto log_density = [&](double radius) {
      double sum = 0;
      for (const auto& [distance, gain] : steps) sum += distance < radius ? gain : 0;
      return sum;
    };
    set_common_radius(slice(law_.radius, bracket.low, bracket.high, log_density, random));
  }

  void set_common_radius(double radius) {
    law_.radius = radius;
    for (Mark& mark : marks_) mark.radius = radius;
  }

  // Distances and ranks, valid until the next call.
  const std::vector<std::pair<double, std::size_t>>& nearest_first(const Location& at,
                                                                   double reach) {
    nearby_.clear();
    index_.each_near(at, reach, [&](std::size_t i, double d) { nearby_.emplace_back(d, i); });
    std::sort(nearby_.begin(), nearby_.end());
    return nearby_;
  }

  double birth_of_other(const Pair& pair) const {
    return pair.other == kHidden ? pair.hidden_birth : marks_[pair.other].birth;
  }

  void pair_up_points() {
    for (std::size_t i = 0; i < marks_.size(); ++i) {
      index_.each_near(index_.location(i), reach_, [&](std::size_t j, double distance) {
        if (!(marks_[i].birth < marks_[j].birth)) return;
        if (distance < marks_[i].radius) {
          ++n_spared_;
        } else {
          uncovered_.push_back({i, j, distance, 0});
        }
      });
      require_room(uncovered_.size());
    }
  }

  // Nothing is known of the coin of an uncovered pair. If it says "remove", cover is forbidden.
  void forbid_pairs(Random& random) {
    tossed_.clear();
    for (const Pair& pair : uncovered_) {
      if (!toss(random)) continue;
      tossed_.push_back(pair);
      if (pair.other != kHidden) tossed_.push_back({pair.other, pair.point, pair.distance, 0});
    }
    forbidden_.assign(tossed_, marks_.size(), [](const Pair& pair) { return pair.point; });
  }

  void draw_births(Random& random) {
    for (std::size_t i = 0; i < marks_.size(); ++i) {
      Interval room{0, claims_[i].birth};
      for (std::size_t k = forbidden_.starts[i]; k < forbidden_.starts[i + 1]; ++k) {
        const Pair& pair = forbidden_.items[k];
        if (pair.distance < marks_[i].radius) room.low = std::max(room.low, birth_of_other(pair));
        if (pair.other != kHidden && pair.distance < marks_[pair.other].radius) {
          room.high = std::min(room.high, birth_of_other(pair));
        }
      }
      marks_[i].birth = random.uniform(room.low, room.high);
    }
  }

  std::vector<Interval> room_for_radii() const {
    std::vector<Interval> room(marks_.size());
    for (std::size_t i = 0; i < marks_.size(); ++i) room[i] = {claims_[i].radius, reach_};
    for (const Pair& pair : forbidden_.items) {
      if (marks_[pair.point].birth < birth_of_other(pair)) {
        room[pair.point].high = std::min(room[pair.point].high, pair.distance);
      }
    }
    return room;
  }

  void draw_common_radius(const std::vector<Interval>& room, Random& random) {
    if (!law_.samples_radius) return;
    Interval all = bracket_;
    for (const Interval& own : room)
      all = {std::max(all.low, own.low), std::min(all.high, own.high)};
    set_common_radius(random.uniform(all.low, all.high));
  }

  // Their mean is drawn with the radii integrated out; given them, it could move by only 1 / n.
  void draw_own_radii(const std::vector<Interval>& room, Random& random) {
    const auto log_density = [&](double radius) {
      double sum = 0, product = 1;
      for (const Interval& own : room) {
        product *= std::max(0.0, std::min(own.high, 2 * radius) - own.low) / (2 * radius);
        if (product < 1e-100) sum += std::log(std::exchange(product, 1));
      }
      return sum + std::log(product);
    };
    if (law_.samples_radius) {
      law_.radius = slice(law_.radius, bracket_.low, bracket_.high, log_density, random);
    }
    for (std::size_t i = 0; i < marks_.size(); ++i) {
      marks_[i].radius = random.uniform(room[i].low, std::min(room[i].high, 2 * law_.radius));
    }
  }

  CellIndex index_;
  Repulsion law_;
  std::vector<Mark> marks_;
  std::vector<Mark> claims_;  // the latest birth and least radius that cover a point's credits
  Interval bracket_{};
  double reach_ = 0;
  std::size_t n_hidden_ = 0, n_spared_ = 0;  // coins known to say "remove", and "spare"
  std::vector<Pair> uncovered_, tossed_;
  Buckets<Pair> forbidden_;
  std::vector<std::pair<double, std::size_t>> nearby_;
};

}  // namespace modulant::sampling::points
