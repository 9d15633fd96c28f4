// Arcs gathered into runs, in each of which one state is the likeliest.
#pragma once

#include <numeric>

#include "models/bridge/knots.hpp"
#include "models/bridge/steps.hpp"

namespace modulant::bridge {

// A run may have no length, or the state of the run before it.
struct Runs {
  std::vector<std::int64_t> steps, states;  // `steps`: in which each begins
  std::vector<std::int64_t> stretches;      // of unbroken observed time, counted from 0
  std::vector<double> starts, ends, events;
  std::vector<double> time_in_state;  // runs × states
};

template <int D>
class RunWriter {
 public:
  RunWriter(const Steps& steps, double tolerance, Runs& out)
      : steps_(steps), tolerance_(tolerance), out_(out), time_(steps.size()) {
    const Index room = steps.count / 4;  // costs nothing until it is written to
    for (auto* column : {&out.steps, &out.states, &out.stretches}) column->reserve(room);
    for (auto* column : {&out.starts, &out.ends, &out.events}) column->reserve(room);
    out.time_in_state.reserve(room * steps.size());
  }

  void begin_step(Index k) { step_ = k; }

  // Its state is that of the step's end until an arc tells otherwise.
  void begin_stretch(double start) {
    if (step_ > 0) close(steps_.ends[step_ - 1]);
    ++stretch_;
    open(likeliest(load<D>(steps_.posterior(step_), steps_.size())), start);
  }

  // For a hole inside a step. The stretch ends at `time`, and `resume` begins the next.
  void pause(double time) { paused_at_ = std::min(paused_at_, std::max(time, out_.starts.back())); }
  bool is_paused() const { return paused_at_ < kInfinity; }
  MODULANT_COLD void resume(const Law<D>& law, double time) {
    if (is_in_bin_) weights_.push_back(std::exchange(weight_, 0));
    close(time);
    ++stretch_;
    open(likeliest(law), time);
  }

  MODULANT_INLINE void add(const Arc<D>& arc, Index condition) {
    if (holds(arc)) return extend(arc, condition);
    divide(arc, condition, 0);
  }

  // For the parts of a burst, in order.
  void impose(const Arc<D>& arc, const Burst& burst) {
    if (burst.state != state_) change(burst.state, arc.start);
    time_ += arc.times();
    burst_ = weights_.size();
    burst_share_ = burst.share;
  }

  // Events at the end of what has been added.
  MODULANT_INLINE void count(double events) { events_ += events; }

  void begin_bin() {
    is_in_bin_ = true;
    weights_.clear();
    weight_ = 0;
    burst_ = -1;
  }

  // The bin's runs share its events in proportion to what their states expect.
  void end_bin(double events, bool whole) {
    is_in_bin_ = false;
    weights_.push_back(weight_);
    double total = std::accumulate(weights_.begin(), weights_.end(), 0.0);
    if (burst_ >= 0) {
      const double factor = total > 0 ? (1 - burst_share_) / total : 0;
      for (double& weight : weights_) weight *= factor;
      weights_[burst_] += total > 0 ? burst_share_ : 1;
      total = 1;
    }
    const Index n_closed = static_cast<Index>(weights_.size()) - 1;
    double reached = 0, given = 0;
    for (Index r = 0; r < n_closed && total > 0; ++r) {
      reached += weights_[r];
      const double exact = events * std::min(reached / total, 1.0);
      const double due = whole ? std::round(exact) : exact;
      out_.events.end()[r - n_closed] += due - std::exchange(given, due);
    }
    count(events - given);
  }

  void finish() { close(steps_.ends[steps_.count - 1]); }

 private:
  static constexpr double kTie = 1e-8;  // states that rounding alone tells apart must not flicker

  // A cubic lies within the hull of its four Bézier points.
  MODULANT_INLINE bool holds(const Arc<D>& arc) const {
    const double third = arc.length * (1.0 / 3);
    const auto &left = arc.left, &right = arc.right;
    const double first = left.law[state_], second = first + third * left.slope[state_];
    const double last = right.law[state_], penult = last - third * right.slope[state_];
    return !any_reaches(time_, kTie, [&](Index r) MODULANT_FLAT {
      return larger(larger(left.law(r) - first, left.law(r) + third * left.slope(r) - second),
                    larger(right.law(r) - last, right.law(r) - third * right.slope(r) - penult));
    });
  }

  MODULANT_INLINE void extend(const Arc<D>& arc, Index condition) {
    time_ += arc.times();
    weight_ += steps_.conditions.rates(condition)[state_] * arc.length;
  }

  // Halves an arc until it is straight, and follows the upper envelope of its chords.
  MODULANT_COLD void divide(const Arc<D>& arc, Index condition, int depth) {
    if (arc.bends(0.25, tolerance_) && depth < 20) {
      const Knot<D> middle = arc.at(0.5);
      const double half = arc.length / 2;
      for (const Arc<D>& part : {Arc<D>{arc.left, middle, arc.start, half},
                                 Arc<D>{middle, arc.right, arc.start + half, half}}) {
        holds(part) ? extend(part, condition) : divide(part, condition, depth + 1);
      }
      return;
    }
    const Law<D>&first = arc.left.law, &last = arc.right.law;
    // The law may have leapt since the last arc, as it does where the chain jumps at an event.
    if (const Index leader = likeliest(first); first[leader] > first[state_] + 2 * tolerance_)
      change(leader, arc.start);
    for (double u = 0;;) {
      Index next = -1;
      double until = 1;
      for (Index j = 0; j < arc.size(); ++j) {
        const double behind = first[state_] - first[j], ahead = last[j] - last[state_];
        if (!(ahead > kTie)) continue;
        const double crossing = behind > 0 ? std::max(behind / (behind + ahead), u) : u;
        if (crossing <= until) until = crossing, next = j;
      }
      const double length = (until - u) * arc.length, middle = (until + u) / 2;
      time_ += Law<D>(arc.size(),
                      [&](Index r) { return length * (first(r) + middle * (last(r) - first(r))); });
      weight_ += steps_.conditions.rates(condition)[state_] * length;
      if (next < 0) return;
      change(next, arc.start + until * arc.length);
      u = until;
    }
  }

  void change(Index state, double time) {
    time = std::max(std::min(time, steps_.ends[step_]), out_.starts.back());
    if (is_in_bin_) weights_.push_back(std::exchange(weight_, 0));
    close(time);
    open(state, time);
  }

  void open(Index state, double time) {
    state_ = state;
    out_.steps.push_back(step_);
    out_.states.push_back(state);
    out_.stretches.push_back(stretch_);
    out_.starts.push_back(time);
  }

  void close(double time) {
    out_.ends.push_back(std::min(time, std::exchange(paused_at_, kInfinity)));
    out_.events.push_back(std::exchange(events_, 0));
    out_.time_in_state.insert(out_.time_in_state.end(), time_.data(), time_.data() + time_.size());
    time_ = Law<D>(time_.size());
  }

  const Steps& steps_;
  double tolerance_;
  Runs& out_;
  Index step_ = 0, stretch_ = -1, state_ = 0;
  Law<D> time_;
  double events_ = 0, paused_at_ = kInfinity;
  bool is_in_bin_ = false;
  // The events that their states expect of this bin's closed runs, and of the open one.
  std::vector<double> weights_;
  double weight_ = 0;
  Index burst_ = -1;  // its place among those
  double burst_share_ = 0;
};

}  // namespace modulant::bridge
