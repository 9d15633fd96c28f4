// Silences of one condition, halved until their arcs are close to the posterior.
//
// Whether an arc needs halving is a branch that no processor can guess, at the end of a long chain
// of products. So a batch of silences is halved round by round, in short loops that do not branch,
// and then read in order along a linked list.
#pragma once

#include "models/bridge/ladder.hpp"

namespace modulant::bridge {

template <int D>
class Halving {
 public:
  // The forward and backward vectors, with a · b = 1.
  struct End {
    Law<D> a, b;
  };

  Halving(Ladder<D>& ladder, double tolerance) : ladder_(ladder), tolerance_(tolerance) {
    make_room(4 * kBatch);
  }

  bool is_full() const { return n_points_ == 2 * kBatch; }

  // A silence that the ladder has just been assigned. `law` is the posterior at its start, and
  // `events` come at its end. Unless the ladder has it in a table, `flush` must come next.
  MODULANT_INLINE void push(const End& from, const End& to, const Law<D>& law, Index step,
                            double start, double length, double events) {
    Point &left = points_[n_points_], &right = points_[n_points_ + 1];
    left.vectors = from;
    right.vectors = to;
    left.knot.law = law;
    left.span = {start, length, events, step, ladder_.place(), n_points_ + 1, n_points_ + 2};
    n_points_ += 2;
  }

  // Calls visit(arc, step, events) for each arc in order.
  template <class Visit>
  MODULANT_INLINE void flush(const Visit& visit) {
    const Index n_silences = n_points_ / 2;
    for (Index n = 0; n < n_silences; ++n) {
      find_slope(points_[2 * n]);
      find_knot(points_[2 * n + 1]);
      doubtful_[n] = 2 * n;
    }
    for (Index n_arcs = n_silences; n_arcs > 0;) n_arcs = halve(select(n_arcs));
    for (Index n = n_points_ - n_silences, k = 0; n > 0; --n, k = points_[k].span.next) {
      const Span& span = points_[k].span;
      visit(Arc<D>{points_[k].knot, points_[span.right].knot, span.start, span.length}, span.step,
            span.events);
    }
    n_points_ = 0;
  }

 private:
  static constexpr Index kBatch = 32;

  // The arc that begins at a point.
  struct Span {
    double start, length, events;
    Index step, place;  // on the ladder
    Index right, next;  // the points at which it ends, and at which the next arc begins
  };

  struct Point {
    End vectors;
    Knot<D> knot;
    Span span;
  };

  MODULANT_COLD void make_room(Index n_points) {
    const Law<D> none(ladder_.size());
    points_.resize(n_points, {{none, none}, {none, none}, {}});
    doubtful_.resize(n_points);
    chosen_.resize(n_points);
  }

  // Flows that cancel but for rounding must not bend an arc of very many stays.
  MODULANT_INLINE void find_slope(Point& point) const {
    const Rung jumps = ladder_.jumps();
    const Law<D>&a = point.vectors.a, &b = point.vectors.b;
    const Law<D> in = row_times(a, jumps.rows) * b, out = row_times(b, jumps.columns) * a;
    point.knot.slope.fill([&](Index r) MODULANT_FLAT {
      return magnitude(in(r) - out(r)) > 1e-11 * in(r) ? in(r) - out(r) : Lanes{};
    });
  }

  MODULANT_INLINE void find_knot(Point& point) const {
    point.knot.law = point.vectors.a * point.vectors.b;
    find_slope(point);
  }

  // An arc over x = fastest_rate · length misses an exponential by about 0.004 x² times its bend.
  MODULANT_INLINE bool is_rough(const Point& left) const {
    const double length = left.span.length, x = ladder_.fastest_rate() * length,
                 miss = 0.004 * x * x;
    const Arc<D> arc{left.knot, points_[left.span.right].knot, 0, length};
    return arc.bends(miss < 0.15 ? miss : 0.15, tolerance_);
  }

  // Chooses the rough ones of so many doubtful arcs, and returns their number.
  MODULANT_INLINE Index select(Index n_arcs) {
    Index n_chosen = 0;
    for (Index first = 0; first < n_arcs; first += 64) {
      std::uint64_t rough = 0;
      for (Index n = std::min(first + 64, n_arcs) - 1; n >= first; --n)
        rough = 2 * rough + std::uint64_t{is_rough(points_[doubtful_[n]])};
      for (; rough != 0; rough &= rough - 1)
        chosen_[n_chosen++] = doubtful_[first + __builtin_ctzll(rough)];
    }
    return n_chosen;
  }

  // Makes the halves of the chosen arcs the doubtful ones, and returns their number.
  MODULANT_INLINE Index halve(Index n_chosen) {
    const Index first = std::exchange(n_points_, n_points_ + n_chosen);
    if (MODULANT_RARELY(n_points_ > static_cast<Index>(points_.size()))) make_room(2 * n_points_);
    for (Index n = 0; n < n_chosen; ++n) {
      const Index k = doubtful_[2 * n] = chosen_[n], m = doubtful_[2 * n + 1] = first + n;
      Point &left = points_[k], &middle = points_[m];
      const auto [start, length, events, step, place, end, next] = left.span;
      const Index below = ladder_.below(place);
      const Rung half = ladder_.rung(below);
      const Law<D> a = row_times(left.vectors.a, half.rows);
      Law<D> b = row_times(points_[end].vectors.b, half.columns);
      scale(b, 1 / sum(a * b));
      middle.vectors = {a, b};
      left.span = {start, length / 2, 0, step, below, m, m};
      middle.span = {start + length / 2, length / 2, events, step, below, end, next};
    }
    for (Index m = first; m < n_points_; ++m) find_knot(points_[m]);
    return 2 * n_chosen;
  }

  Ladder<D>& ladder_;
  double tolerance_;
  std::vector<Point> points_;
  std::vector<Index> doubtful_, chosen_;  // arcs, by the points at which they begin
  Index n_points_ = 0;
};

}  // namespace modulant::bridge
