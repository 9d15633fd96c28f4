// One walk along a record's observed time, for its runs and for its means between given times.
#pragma once

#include <functional>

#include "models/bridge/runs.hpp"
#include "models/bridge/silence.hpp"

namespace modulant::bridge {

// Integrals over the observed time between rising `edges`, summed over the sequences.
struct Columns {
  std::vector<double> edges;
  std::vector<double> time_in_state;  // columns × states
  std::vector<double> events;         // expected of the rates
};

// What each bin's runs share: its count, which stays whole, or a population's expected arrivals.
struct Amounts {
  const double* values = nullptr;  // none for events, of which a step has one unless it is kClosing
  bool whole = true;
};

template <int D>
class Trace {
 public:
  Trace(const Steps& steps, double tolerance, Runs& runs, Columns& columns)
      : steps_(steps),
        silence_(steps, tolerance, *this),
        runs_(steps, tolerance, runs),
        columns_(columns) {}

  void run(const BinKnots& knots, const Amounts& amounts, const std::function<void()>& poll) {
    for (Index k = 0; k < steps_.count; ++k) {
      if (D == kDynamic ? k % 16 == 0 : k % 1024 == 0) poll();
      if (!knots.bins.empty() && knots.bins[k].count > 0) {
        const double start = begin_step(k);
        runs_.begin_bin();
        follow(knots, k, start);
        runs_.end_bin(amounts.values[k], amounts.whole);
        continue;
      }
      const double events =
          amounts.values != nullptr ? amounts.values[k] : (steps_.kinds[k] & kClosing) == 0;
      if (steps_.is_ordinary(k) && silence_.trace_ordinary(k, events)) continue;
      const double start = begin_step(k);
      if (steps_.observed_length(k) > 0) silence_.trace(k, start);
      if (runs_.is_paused() && events > 0)  // at the very start of a spell
        runs_.resume(load<D>(steps_.posterior(k), steps_.size()), steps_.ends[k]);
      runs_.count(events);
    }
    silence_.flush();
    runs_.finish();
  }

  MODULANT_INLINE void add(const Arc<D>& arc, Index condition, Index step, double events) {
    runs_.begin_step(step);
    if (!enter(arc, condition)) return;
    runs_.add(arc, condition);
    runs_.count(events);
    if (!columns_.edges.empty()) add_to_columns(arc, condition);
  }

 private:
  // Whether the arc was observed. Stretches end and begin where that changes.
  MODULANT_INLINE bool enter(const Arc<D>& arc, Index condition) {
    if (MODULANT_RARELY(steps_.observed[condition] == 0)) {
      runs_.pause(arc.start);
      return false;
    }
    if (MODULANT_RARELY(runs_.is_paused())) runs_.resume(arc.left.law, arc.start);
    return true;
  }

  // Returns the time at which the step's observed part begins.
  MODULANT_COLD double begin_step(Index k) {
    const double start = steps_.ends[k] - steps_.observed_length(k);
    silence_.flush();
    runs_.begin_step(k);
    if (!steps_.continues(k)) runs_.begin_stretch(start);
    return start;
  }

  // Cuts a bin's arcs where its condition changes, and around its burst.
  void follow(const BinKnots& knots, Index k, double start) {
    const BinKnots::Bin& bin = knots.bins[k];
    const Index d = steps_.size(), last_piece = steps_.first_piece(k + 1) - 1;
    Index piece = steps_.first_observed(k);
    double from = -kInfinity, reach = steps_.duration(piece);
    for (Index n = bin.first; n + 1 < bin.first + bin.count; ++n) {
      const Knot<D> left = knots.knot<D>(n, d), right = knots.knot<D>(n + 1, d);
      const Arc<D> arc{left, right, knots.times[n], knots.times[n + 1] - knots.times[n]};
      for (;; from = reach, reach += steps_.duration(++piece)) {
        const double to = piece == last_piece ? kInfinity : reach;
        arc.clip(from, to, [&](const Arc<D>& part) {
          place(part, start, steps_.condition(piece),
                bin.burst < 0 ? nullptr : &knots.bursts[bin.burst]);
        });
        if (to >= knots.times[n + 1]) break;
      }
    }
  }

  // `arc` is in the time of its bin, which begins at `start`.
  void place(const Arc<D>& arc, double start, Index condition, const Burst* burst) {
    const auto moved = [&](const Arc<D>& part) {
      return Arc<D>{part.left, part.right, start + part.start, part.length};
    };
    const auto as_usual = [&](const Arc<D>& part) { runs_.add(moved(part), condition); };
    if (!enter(moved(arc), condition)) return;
    if (!columns_.edges.empty()) add_to_columns(moved(arc), condition);
    if (burst == nullptr) return as_usual(arc);
    const double from = burst->centre - burst->length / 2, to = from + burst->length;
    arc.clip(-kInfinity, from, as_usual);
    arc.clip(from, to, [&](const Arc<D>& part) { runs_.impose(moved(part), *burst); });
    arc.clip(to, kInfinity, as_usual);
  }

  MODULANT_COLD void add_to_columns(const Arc<D>& arc, Index condition) {
    const std::vector<double>& edges = columns_.edges;
    const Index n = columns_.events.size(), d = arc.size();
    const double* rates = steps_.conditions.rates(condition);
    while (column_ > 0 && edges[column_] > arc.start) --column_;
    for (;; ++column_) {
      arc.clip(edges[column_], edges[column_ + 1], [&](const Arc<D>& part) {
        const Law<D> times = part.times();
        for (Index j = 0; j < d; ++j) {
          columns_.time_in_state[column_ * d + j] += times[j];
          columns_.events[column_] += times[j] * rates[j];
        }
      });
      if (column_ + 1 == n || edges[column_ + 1] >= arc.start + arc.length) return;
    }
  }

  const Steps& steps_;
  Silence<D, Trace> silence_;
  RunWriter<D> runs_;
  Columns& columns_;
  Index column_ = 0;
};

}  // namespace modulant::bridge
