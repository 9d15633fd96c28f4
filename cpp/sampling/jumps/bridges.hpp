// Exact paths of a finite chain with known rates, given a weight on the state at the end. The cost
// follows the path's own jumps, however fast the rates that it does not use.
//
// exp(Q t) = diag(exp(-A t)) + J(t), where A has the leaving rates and J the paths that jump. J is
// tabulated for t = unit × 2^level. A path is bisected until its jumps are alone in a unit of time,
// and placed there by uniformization (Hobolth and Stone 2009). Nothing is ever subtracted, so small
// probabilities keep their digits.
#pragma once

#include <utility>

#include "sampling/jumps/sampler.hpp"

namespace modulant::sampling {

class Bridges {
 public:
  // A stretch of time that is tabulated, or with level -1 is shorter than the unit.
  struct Piece {
    double start, duration;
    int level;
  };

  // Given k steps of the uniformized chain, the weight from each state of the paths that never
  // move and of those that do, in row k.
  struct Workspace {
    std::vector<Vector> still, moved;
    Reals times;
  };

  // `rates` has a zero diagonal. No stretch may be longer than `longest`.
  Bridges(const Matrix& rates, double longest, const Poll& poll)
      : leaving_(rates.rowwise().sum()),
        omega_(leaving_.maxCoeff() > 0 ? 1.25 * leaving_.maxCoeff() : 1),
        unit_(std::ldexp(0.125, -std::ilogb(omega_))),
        stays_(1 - leaving_.array() / omega_),
        moves_(n_states()) {
    for (Index s = 0; s < n_states(); ++s) {
      for (Index to = 0; to < n_states(); ++to) {
        if (rates(s, to) > 0) moves_[s].push_back({to, rates(s, to) / omega_});
      }
    }
    for (int level = 0; std::ldexp(unit_, level) <= longest; ++level) {
      poll();
      require_room(2 * static_cast<double>(rates.size()) * (level + 1));
      tabulate(level);
    }
  }

  Index n_states() const { return leaving_.size(); }

  // Appends pieces that cover this time: one for each of its binary digits, and the rest.
  void cut(double start, double duration, std::vector<Piece>& pieces) const {
    for (auto level = static_cast<int>(levels_.size()); level-- > 0;) {
      const double size = std::ldexp(unit_, level);
      if (duration < size) continue;
      pieces.push_back({start, size, level});
      start += size;
      duration -= size;
    }
    if (duration > 0) pieces.push_back({start, duration, -1});
  }

  // exp(Q t) x, or if `is_forward` its transpose times x.
  Vector carry(const Piece& piece, const Vector& x, bool is_forward) const {
    if (piece.level < 0) {
      const Vector still = (-piece.duration * leaving_).array().exp();
      return still.cwiseProduct(x) + series(piece.duration, x, is_forward);
    }
    const auto& [still, jumps, by_column] = levels_[piece.level];
    return still.cwiseProduct(x) +
           (is_forward ? Vector(by_column.transpose() * x) : Vector(jumps * x));
  }

  // Extends the path over a piece. `total` is what `carry` gives the path's last state.
  void draw(const Piece& piece, const Vector& weights, double total, Random& random,
            Workspace& work, Path& path) const {
    const Index from = path.states.back();
    const double still = std::exp(-leaving_[from] * piece.duration) * weights[from];
    if (random.uniform() * total < still) return;
    if (piece.level < 0) {
      draw_brief(piece, weights, total - still, random, work, path);
      return;
    }
    const Matrix& jumps = levels_[piece.level].jumps;
    const Index to = pick(n_states(), total - still, random,
                          [&](Index s) { return jumps(from, s) * weights[s]; });
    if (to >= 0) bisect(piece.start, piece.level, to, random, work, path);
  }

 private:
  struct Move {
    Index to;
    double chance;
  };

  struct Level {
    Vector still;
    Matrix jumps;
    Eigen::MatrixXd by_column;  // the same, to read a column quickly
  };

  // An index in proportion to weights that sum to `total`; -1 if all are zero.
  template <class Weight>
  static Index pick(Index size, double total, Random& random, const Weight& weight) {
    double rest = random.uniform() * total;
    Index chosen = -1;
    for (Index i = 0; i < size && rest >= 0; ++i) {
      const double share = weight(i);
      if (share > 0) chosen = i;
      rest -= share;
    }
    return chosen;
  }

  // The weight from state s of a step that moves, and then of anything.
  double departing(Index s, const Vector& still, const Vector& moved) const {
    double total = 0;
    for (const Move& move : moves_[s]) total += move.chance * (still[move.to] + moved[move.to]);
    return total;
  }

  // The rows of a `Workspace` from those for one step fewer.
  void step(Vector& still, Vector& moved, bool is_forward) const {
    Vector next = stays_.cwiseProduct(moved);
    for (Index s = 0; s < n_states(); ++s) {
      if (is_forward) {
        for (const Move& move : moves_[s]) next[move.to] += move.chance * (still[s] + moved[s]);
      } else {
        next[s] += departing(s, still, moved);
      }
    }
    moved = std::move(next);
    still.array() *= stays_.array();
  }

  // J(t) x for a time within the unit, summed until no entry changes.
  Vector series(double duration, Vector still, bool is_forward) const {
    Vector moved = Vector::Zero(n_states()), sum = moved;
    double poisson = std::exp(-omega_ * duration);
    for (int n = 1;; ++n) {
      step(still, moved, is_forward);
      poisson *= omega_ * duration / n;
      sum += poisson * moved;
      if (!(poisson * moved.array() > 0x1p-56 * sum.array()).any()) return sum;
    }
  }

  // J(2t) = E J + J E + J J. Its rows' sums are known, which keeps rounding from doubling too.
  void tabulate(int level) {
    Matrix jumps(n_states(), n_states());
    if (level == 0) {
      for (Index s = 0; s < n_states(); ++s) {
        jumps.row(s) = series(unit_, Vector::Unit(n_states(), s), true);
      }
    } else {
      const auto& [still, half, by_column] = levels_.back();
      jumps.noalias() = half * by_column;
      jumps += still.asDiagonal() * half + half * still.asDiagonal();
    }
    Vector still(n_states());
    for (Index s = 0; s < n_states(); ++s) {
      const double hazard = leaving_[s] * std::ldexp(unit_, level), sum = jumps.row(s).sum();
      still[s] = std::exp(-hazard);
      if (sum > 0) jumps.row(s) *= -std::expm1(-hazard) / sum;
    }
    levels_.push_back({std::move(still), jumps, jumps});
  }

  // A path that jumps at least once and ends in `to`.
  void bisect(double start, int level, Index to, Random& random, Workspace& work,
              Path& path) const {
    const Index from = path.states.back();
    const double total = levels_[level].jumps(from, to);
    if (level == 0) {
      draw_brief({start, unit_, -1}, Vector::Unit(n_states(), to), total, random, work, path);
      return;
    }
    const Level& half = levels_[level - 1];
    // The jumps lie in the first half, in the second, or in both with some state between.
    const Index choice = pick(n_states() + 2, total, random, [&](Index i) {
      return i < 2 ? half.jumps(from, to) * half.still[i == 0 ? to : from]
                   : half.jumps(from, i - 2) * half.by_column(i - 2, to);
    });
    if (choice != 1) bisect(start, level - 1, choice < 2 ? to : choice - 2, random, work, path);
    if (choice > 0) bisect(start + std::ldexp(unit_, level - 1), level - 1, to, random, work, path);
  }

  // A path that jumps at least once within the unit: the number of steps, their times, and each.
  void draw_brief(const Piece& piece, const Vector& weights, double total, Random& random,
                  Workspace& work, Path& path) const {
    const Index from = path.states.back();
    double poisson = std::exp(-omega_ * piece.duration);
    work.still.resize(kMostSteps);
    work.moved.resize(kMostSteps);
    const Index last = pick(kMostSteps, total, random, [&](Index k) {
      Vector &still = work.still[k], &moved = work.moved[k];
      if (k == 0) {
        still = weights;
        moved.setZero(n_states());
      } else {
        step(still = work.still[k - 1], moved = work.moved[k - 1], false);
      }
      poisson *= omega_ * piece.duration / static_cast<double>(k + 1);
      return poisson * (stays_[from] * moved[from] + departing(from, still, moved));
    });
    work.times.resize(last + 1);
    for (double& time : work.times) time = piece.start + piece.duration * random.uniform();
    std::sort(work.times.begin(), work.times.end());
    bool has_moved = false;
    for (Index k = last; k >= 0; --k) {
      const Vector &still = work.still[k], &moved = work.moved[k];
      const Index s = path.states.back();
      const double staying = stays_[s] * (moved[s] + (has_moved ? still[s] : 0));
      const double leaving = departing(s, still, moved);
      if (random.uniform() * (staying + leaving) >= leaving) continue;
      const std::vector<Move>& moves = moves_[s];
      const Index i = pick(length(moves), leaving, random, [&](Index j) {
        return moves[j].chance * (still[moves[j].to] + moved[moves[j].to]);
      });
      require_room(4 * static_cast<double>(path.size()));
      path.enter(std::max(work.times[last - k], path.times.back()), moves[i].to);
      has_moved = true;
    }
  }

  static constexpr Index kMostSteps = 160;  // by which the Poisson weight has underflowed

  Vector leaving_;
  double omega_, unit_;  // a unit has between 1/8 and 1/4 of a step
  Vector stays_;
  std::vector<std::vector<Move>> moves_;
  std::vector<Level> levels_;
};

}  // namespace modulant::sampling
