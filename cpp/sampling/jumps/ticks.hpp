// The times of events that are known only by their ticks. Given the path, those of one tick are
// independent, with a density in proportion to the rate and to the chance of the mark.
//
// A sweep begins by drawing them all afresh. Without marks that is put off until a time inside the
// tick is asked about, so a sweep still costs in proportion to the jumps.
//
// Observed time may begin at an event, which is given, and end at one. The holes on either side
// then move with those events.
#pragma once

#include <cmath>
#include <utility>

#include "sampling/jumps/sightings.hpp"
#include "sampling/points/moves.hpp"

namespace modulant::sampling {

struct Tick {
  double start, end;
  Index first, size;  // of its events, which leave out one that is given
  Index first_mark;   // and marks, which do not
  // The positions among the holes' stamps of its first event and of its last, or -1.
  Index opening, closing;

  bool opens() const { return opening >= 0; }
  bool closes() const { return closing >= 0; }
  bool has_last() const { return closes() && size > 0; }
  Index n_inner() const { return size - has_last(); }
  Index last_mark() const { return first_mark + opens() + size - 1; }
};

class Ticks {
 public:
  // Sequence g has the ticks from offsets[g] up to offsets[g + 1]. `events` are times to start
  // from.
  Ticks(std::vector<Tick> ticks, Indices offsets, Stamps events)
      : ticks_(std::move(ticks)),
        offsets_(std::move(offsets)),
        events_(std::move(events)),
        drawn_in_(ticks_.size()) {
    for (Index k = 0; k < length(ticks_); ++k) {
      owners_.resize(ticks_[k].first + ticks_[k].size, k);
      if (ticks_[k].opens() || ticks_[k].closes()) partial_.push_back(k);
    }
  }

  // From now on the sequence's times are a draw given this path. Marks, if there are any, are
  // reordered with their events.
  void redraw(Index sequence, const Path& path, const Reals& rates, Stamps& holes, Sightings* marks,
              Random& random) {
    path_ = path;
    rates_ = rates;
    ++round_;
    const Index first = offsets_[sequence], end = offsets_[sequence + 1];
    if (marks != nullptr) {
      for (Index k = first; k < end; ++k) draw_with_ends(k, holes, marks, random);
      return;
    }
    auto k = std::lower_bound(partial_.begin(), partial_.end(), first);
    for (; k != partial_.end() && *k < end; ++k) draw_with_ends(*k, holes, marks, random);
  }

  // The position of the first event at or after `time`, from that among the times to start from.
  Index rank(Index sequence, double time, Index guess, Random& random) {
    const Index low = std::max(guess - 1, events_.offsets[sequence]);
    for (Index i = low; i <= guess && i < events_.offsets[sequence + 1]; ++i) {
      const Tick& tick = ticks_[owners_[i]];
      if (!(time > tick.start && time < tick.end)) continue;
      bring_up_to_date(owners_[i], random);
      return events_.bisect(tick.first, tick.size, time);
    }
    return guess;
  }

  // After `redraw`, the events, with all of the sequence's times drawn.
  const Stamps& events(Index sequence, Random& random) {
    for (Index k = offsets_[sequence]; k < offsets_[sequence + 1]; ++k) bring_up_to_date(k, random);
    return events_;
  }

  // After `redraw`, appends the state at each event, including those that are given.
  void states_at_events(Index sequence, const Stamps& holes, Random& random, Indices& states) {
    Index stay = 0;
    const auto note = [&](double time) {
      while (stay + 1 < path_.size() && path_.times[stay + 1] <= time) ++stay;
      states.push_back(path_.states[stay]);
    };
    for (Index k = offsets_[sequence]; k < offsets_[sequence + 1]; ++k) {
      const Tick& tick = ticks_[k];
      bring_up_to_date(k, random);
      if (tick.opens()) note(holes.times[tick.opening]);
      for (Index i = 0; i < tick.size; ++i) note(events_.times[tick.first + i]);
    }
  }

 private:
  // The part of a stay that lies in a tick, and the events expected in it.
  struct Piece {
    double from, to, mean;
    Index state;

    double at(double share) const {
      return std::min(from + share * (to - from), std::nextafter(to, from));
    }
  };

  // Returns the events expected in all.
  double cut(double from, double to) {
    pieces_.clear();
    const auto stays = path_.times.begin();
    Index i = std::upper_bound(stays + 1, stays + path_.size(), from) - stays - 1;
    double total = 0;
    do {
      const double low = std::max(stays[i], from), high = std::min(stays[i + 1], to);
      pieces_.push_back({low, high, rates_[path_.states[i]] * (high - low), path_.states[i]});
      total += pieces_.back().mean;
      ++i;
    } while (i < path_.size() && stays[i] < to);
    return total;
  }

  void bring_up_to_date(Index k, Random& random) {
    if (std::exchange(drawn_in_[k], round_) == round_) return;
    cut(ticks_[k].start, ticks_[k].end);
    draw_inner(ticks_[k], random);
  }

  void draw_with_ends(Index k, Stamps& holes, Sightings* marks, Random& random) {
    const Tick& tick = ticks_[k];
    drawn_in_[k] = round_;
    double from = tick.opens() ? holes.times[tick.opening] : tick.start;
    double to = tick.closes() ? holes.times[tick.closing] : tick.end;
    if (tick.closes() && !tick.has_last()) {  // one event both opens and closes
      const auto at = [&](double t) { return log_density(tick, t, t, marks); };
      from = to = points::slice(from, tick.start, tick.end, at, random);
    } else {
      const auto at_from = [&](double t) { return log_density(tick, t, to, marks); };
      const auto at_to = [&](double t) { return log_density(tick, from, t, marks); };
      if (tick.opens()) from = points::slice(from, tick.start, to, at_from, random);
      if (tick.closes()) to = points::slice(to, from, tick.end, at_to, random);
    }
    if (tick.opens()) holes.times[tick.opening] = from;
    if (tick.closes()) holes.times[tick.closing] = to;
    if (tick.has_last()) events_.times[tick.first + tick.size - 1] = to;
    cut(from, to);
    if (marks == nullptr) return draw_inner(tick, random);

    draw_marked(tick, *marks, random);
    if (tick.opens()) marks->stamps.times[tick.first_mark] = from;
    if (tick.closes()) marks->stamps.times[tick.last_mark()] = to;
    if (tick.opens()) swap_mark(tick, tick.first_mark, *marks, random);
    if (tick.closes()) swap_mark(tick, tick.last_mark(), *marks, random);
  }

  // Of the ends of a tick's observed part, with the times between them integrated out.
  double log_density(const Tick& tick, double from, double to, const Sightings* marks) {
    const double mean = cut(from, to);
    const Index last_state = pieces_.back().state;
    double sum = tick.has_last() ? std::log(rates_[last_state]) - mean : -mean;
    if (marks == nullptr) return tick.n_inner() > 0 ? sum + tick.n_inner() * std::log(mean) : sum;
    if (tick.opens()) sum += marks->log_likelihood(tick.first_mark, pieces_.front().state);
    if (tick.has_last()) sum += marks->log_likelihood(tick.last_mark(), last_state);
    for (Index i = 0; i < tick.n_inner(); ++i) {
      sum += weigh_pieces(*marks, tick.first_mark + tick.opens() + i);
    }
    return sum;
  }

  // Running sums of exponentials, over their total, are sorted uniform draws.
  void draw_inner(const Tick& tick, Random& random) {
    double total = 0, sum = 0, passed = 0;
    for (const Piece& piece : pieces_) total += piece.mean;
    double* times = events_.times.data() + tick.first;
    for (Index i = 0; i < tick.n_inner(); ++i) times[i] = sum += random.exponential();
    const double scale = total / (sum + random.exponential());
    auto piece = pieces_.begin();
    for (Index i = 0; i < tick.n_inner(); ++i) {
      const double amount = times[i] * scale;
      while (piece + 1 != pieces_.end() && amount > passed + piece->mean) passed += piece++->mean;
      times[i] = piece->at(piece->mean > 0 ? (amount - passed) / piece->mean : 0);
    }
  }

  void draw_marked(const Tick& tick, Sightings& marks, Random& random) {
    const Index first = tick.first_mark + tick.opens();
    marked_.clear();
    for (Index i = first; i < first + tick.n_inner(); ++i) {
      std::size_t p = 0;
      if (pieces_.size() > 1) {
        weigh_pieces(marks, i);
        p = random.categorical(weights_.data(), weights_.size());
      }
      marked_.emplace_back(pieces_[p].at(random.uniform()), marks.codes[i]);
    }
    std::sort(marked_.begin(), marked_.end());
    for (Index i = 0; i < tick.n_inner(); ++i) {
      events_.times[tick.first + i] = marks.stamps.times[first + i] = marked_[i].first;
      marks.codes[first + i] = marked_[i].second;
    }
  }

  // Sets each piece's weight for an event with mark i, and returns the logarithm of their sum.
  double weigh_pieces(const Sightings& marks, Index i) {
    weights_.clear();
    for (const Piece& piece : pieces_) {
      weights_.push_back(std::log(piece.mean) + marks.log_likelihood(i, piece.state));
    }
    const double top = *std::max_element(weights_.begin(), weights_.end());
    if (top == -kInfinity) return top;
    double sum = 0;
    for (double& weight : weights_) sum += weight = std::exp(weight - top);
    return top + std::log(sum);
  }

  // Which of a tick's rows is its first or its last is not known either.
  void swap_mark(const Tick& tick, Index i, Sightings& marks, Random& random) const {
    const Index other = tick.first_mark + draw_index(tick.opens() + tick.size, random);
    const auto state_at = [&](Index position) {
      auto piece = pieces_.rbegin();
      while (piece + 1 != pieces_.rend() && piece->from > marks.stamps.times[position]) ++piece;
      return piece->state;
    };
    const Index s = state_at(i), t = state_at(other);
    const double gain = marks.log_likelihood(i, t) + marks.log_likelihood(other, s) -
                        marks.log_likelihood(i, s) - marks.log_likelihood(other, t);
    if (gain > -random.exponential()) std::swap(marks.codes[i], marks.codes[other]);
  }

  std::vector<Tick> ticks_;
  Indices offsets_;
  Stamps events_;
  Indices drawn_in_, owners_;  // the round of each tick's times, and the tick of each event
  Indices partial_;            // the ticks in which observed time begins or ends
  Index round_ = 0;
  Path path_;
  Reals rates_, weights_;
  std::vector<Piece> pieces_;
  std::vector<std::pair<double, Index>> marked_;
};

}  // namespace modulant::sampling
