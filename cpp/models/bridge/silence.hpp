// The posterior inside a step in which nothing happened: a gap, or a bin with a count of zero.
//
//   a(u) = α exp((Q - Λ) u),   b(u) = exp((Q - Λ) (τ - u)) b(τ),   b(τ) = posterior(τ) / a(τ).
//
// Whatever ends the step, an event or its marks, is already in that posterior.
#pragma once

#include "models/bridge/halving.hpp"

namespace modulant::bridge {

// It calls sink.add(arc, condition, step, events) for each arc, by the next `flush` at the latest.
template <int D, class Sink>
class Silence {
 public:
  Silence(const Steps& steps, double tolerance, Sink& sink)
      : steps_(steps), ladder_(steps, tolerance), halving_(ladder_, tolerance), sink_(sink) {}

  // The observed time of step k, which begins at `start`.
  void trace(Index k, double start) {
    const Index first = steps_.first_piece(k), n = steps_.first_piece(k + 1) - first, d = size();
    const bool may_round = cross_pieces(k, true);
    if (!may_round && !cross_pieces(k, false)) return trace_chord(k, start);
    const auto end = [&](Index p) {
      return End{get<D>(&as_[p * registers_for(d)], d), get<D>(&bs_[p * registers_for(d)], d)};
    };
    for (Index p = steps_.first_observed(k) - first; p < n; ++p) {
      const double length = steps_.duration(first + p);
      if (length == 0) continue;
      ladder_.assign(condition_ = steps_.condition(first + p), length, may_round);
      const End from = end(p);
      const Law<D> law = p == 0 && !steps_.restarts(k) ? posterior(k - 1) : from.a * from.b;
      halving_.push(from, end(p + 1), law, k, start, length, 0);
      flush();
      start += length;
    }
  }

  // The same, faster, where `Steps::is_ordinary`. Returns false if the step needs `trace` after
  // all.
  MODULANT_INLINE bool trace_ordinary(Index k, double events) {
    const Index piece = steps_.first_piece(k), condition = steps_.condition(piece);
    const double length = steps_.duration(piece);
    if (MODULANT_RARELY(length == 0)) return false;  // the law may leap, which no arc can follow
    const bool may_wait = ladder_.has_in_table(condition, length);
    if (!may_wait) flush();
    ladder_.assign(condition_ = condition, length);
    const Rung whole = ladder_.whole();
    const Law<D> alpha = load<D>(steps_.filtered + (k - 1) * size(), size());
    const Law<D> a = row_times(alpha, whole.rows), b = quotient(posterior(k), a);
    const End from{alpha, row_times(b, whole.columns)};
    if (MODULANT_RARELY(!agrees(from.a * from.b, k - 1))) return false;
    // The engine's law at the start, so that a rounded length leaves no seam.
    halving_.push(from, {a, b}, posterior(k - 1), k, steps_.ends[k] - length, length, events);
    if (!may_wait || halving_.is_full()) flush();
    return true;
  }

  MODULANT_COLD void flush() {
    halving_.flush([&](const Arc<D>& arc, Index step, double events)
                       MODULANT_FLAT { sink_.add(arc, condition_, step, events); });
  }

 private:
  using End = typename Halving<D>::End;

  Index size() const { return ladder_.size(); }
  MODULANT_INLINE Law<D> posterior(Index k) const {
    return load<D>(steps_.smoothed + k * size(), size());
  }

  // Whether a law is the engine's at the end of step k. If not, rounding or underflow has told.
  MODULANT_INLINE bool agrees(const Law<D>& law, Index k) const {
    const Law<D> known = posterior(k);
    return !any_reaches(law, 0.05,
                        [&](Index r) MODULANT_FLAT { return magnitude(law(r) - known(r)); });
  }

  // Finds a and b at the edges of step k's pieces. Returns false unless they agree with the engine.
  bool cross_pieces(Index k, bool may_round) {
    const Index first = steps_.first_piece(k), n = steps_.first_piece(k + 1) - first, d = size();
    const Index width = registers_for(d), block = ladder_.block();
    grow(columns_, n * block);
    grow(as_, (n + 1) * width);
    grow(bs_, (n + 1) * width);
    Law<D> a = load<D>(steps_.prior(k), d);
    put(a, as_.data());
    for (Index p = 0; p < n; ++p) {
      ladder_.assign(steps_.condition(first + p), steps_.duration(first + p), may_round);
      const Rung whole = ladder_.whole();
      std::copy_n(whole.columns, block, &columns_[p * block]);
      a = row_times(a, whole.rows);
      scale(a, 1 / sum(a));
      put(a, &as_[(p + 1) * width]);
    }
    Law<D> b = quotient(posterior(k), a);
    if (!agrees(a * b, k)) return false;
    put(b, &bs_[n * width]);
    for (Index p = n - 1; p >= 0; --p) {
      a = get<D>(&as_[p * width], d);
      b = row_times(b, &columns_[p * block]);
      scale(b, 1 / sum(a * b));
      put(b, &bs_[p * width]);
    }
    return std::isfinite(sum(b)) && (steps_.restarts(k) || agrees(a * b, k - 1));
  }

  // For a step that the model makes less likely than 1e-250: a straight line between its ends.
  MODULANT_COLD void trace_chord(Index k, double start) {
    Knot<D> left{posterior(steps_.continues(k) ? k - 1 : k), Law<D>(size())};
    Knot<D> right{posterior(k), Law<D>(size())};
    const Arc<D> chord{left, right, start, steps_.observed_length(k)};
    straighten(left, right, chord.length);
    for (Index p = steps_.first_observed(k); p < steps_.first_piece(k + 1); ++p) {
      chord.clip(start, start + steps_.duration(p),
                 [&](const Arc<D>& part) { sink_.add(part, steps_.condition(p), k, 0); });
      start += steps_.duration(p);
    }
  }

  const Steps& steps_;
  Ladder<D> ladder_;
  Halving<D> halving_;
  Sink& sink_;
  Index condition_ = 0;                   // of the silences that wait
  std::vector<Lanes> columns_, as_, bs_;  // by piece
};

}  // namespace modulant::bridge
