// The law of X = ∫ λ(s) ds over a spell, jointly with the end state, by a recursion for its
// density. Its cost depends on the jumps of the chain, and not on the rates.
//
// The knots are the values rᵢ = λᵢ Δ. A path that stays at one rate gives an atom at its knot. Any
// other path with n steps of the uniformized chain P gives a spline of degree n - 1. Between two
// knots let its Bernstein coefficients be n φ, numbered from the knot that is far from the first
// state's r. With γ = P φ of the paths that are a step shorter,
//   φₖ₊₁ = ((near - r) φₖ + (far - near) γₖ) / (far - r),
// and φ₀ continues the piece beyond, plus any atom of γ at the far knot over |far - r|. Nothing is
// subtracted, so every entry keeps its relative accuracy.
#pragma once

#include <functional>

#include "models/lattice/series.hpp"

namespace modulant::lattice {

// Entry e = (i, j) has an atom at the knot of j, and coefficient k of piece h at (e, h, k).
template <class Real>
struct Spline {
  Spline(Index d, Index n_pieces, Index order)
      : order(order), atoms(d * d), coefficients(d * d * n_pieces * order) {}

  MODULANT_COLD void add(Real of_atoms, Real of_coefficients, const Spline& other) {
    add_multiple(atoms.size(), of_atoms, other.atoms.data(), atoms.data());
    add_multiple(coefficients.size(), of_coefficients, other.coefficients.data(),
                 coefficients.data());
  }

  Index order;  // coefficients in a piece
  std::vector<Real> atoms, coefficients;
};

inline std::vector<double> knots_of(const Spell& spell) {
  std::vector<double> knots(spell.rates, spell.rates + spell.d);
  for (double& knot : knots) knot *= spell.duration;
  std::sort(knots.begin(), knots.end());
  knots.erase(std::unique(knots.begin(), knots.end()), knots.end());
  return knots;
}

template <class Real>
class IntegratedRate {
 public:
  // Unless the paths of each number of steps are wanted `separately`, they are summed.
  IntegratedRate(const Spell& spell, bool separately, const std::function<void()>& poll)
      : poll_(poll),
        separately_(separately),
        d_(spell.d),
        order_(spell.most_jumps()),
        knots_(knots_of(spell)),
        nu_(spell.jump_rate()),
        moves_(d_ * d_),
        legs_(d_) {
    for (Index i = 0; i < d_; ++i) {
      for (Index j = 0; j < d_; ++j)
        moves_[i * d_ + j] =
            (j == i ? nu_ - spell.jump_rate(i) : spell.generator[i * d_ + j]) / nu_;
      const double r = spell.rates[i] * spell.duration;
      ranks_.push_back(std::lower_bound(knots_.begin(), knots_.end(), r) - knots_.begin());
      for (Index far = 0; far < ranks_[i]; ++far) add_leg(i, far, 1);
      for (Index far = n_pieces(); far > ranks_[i]; --far) add_leg(i, far, -1);
    }
    const double mean = nu_ * spell.duration;
    chances_.push_back(std::exp(-mean));
    for (Index n = 1; n <= order_; ++n) chances_.push_back(chances_.back() * (mean / n));
  }

  const std::vector<double>& knots() const { return knots_; }
  Index n_pieces() const { return static_cast<Index>(knots_.size()) - 1; }
  Index knot_of(Index state) const { return ranks_[state]; }
  Spline<Real> zero(Index order) const { return {d_, n_pieces(), order}; }

  // The results all have the highest order.
  std::vector<Spline<Real>> forward(bool backward_follows) {
    std::vector<Spline<Real>> results;
    Spline<Real> term = zero(0);
    for (Index i = 0; i < d_; ++i) term.atoms[i * d_ + i] = 1.0;
    for (Index n = 0;; ++n) {
      if (separately_ || n == 0) results.push_back(zero(n));
      add_weighted(term, results.back());
      if (n == order_) return results;
      if (n % 16 == 15) poll_();
      Spline<Real> next = with_first_state(moved(moves_, term));
      if (backward_follows) terms_.push_back(std::move(term));
      term = std::move(next);
      for (Spline<Real>& result : results) result = with_order(result, n + 1);
    }
  }

  // The derivative by each entry of the generator, given those by the results of `forward`.
  WideVector backward(std::vector<Spline<Real>> by_results) const {
    WideVector by_generator(d_ * d_);
    const std::vector<Real> moves_back = transposed(moves_, d_);
    Spline<Real> by_term = zero(order_);
    for (Index n = order_; n > 0; --n) {
      if (n % 16 == 15) poll_();
      add_weighted(by_results.back(), by_term);
      if (separately_) by_results.pop_back();
      const Spline<Real> by_moved = without_first_state(by_term), &last = terms_[n - 1];
      const Index row = d_ * n_pieces() * (n - 1);
      for (Index i = 0; i < d_; ++i) {
        for (Index m = 0; m < d_; ++m) {
          by_generator[i * d_ + m] +=
              dot(d_, &by_moved.atoms[i * d_], &last.atoms[m * d_]) +
              dot(row, by_moved.coefficients.data() + i * row, last.coefficients.data() + m * row);
        }
      }
      by_term = moved(moves_back, by_moved);
      for (Spline<Real>& by_result : by_results) by_result = with_order(by_result, n - 1);
    }
    for (Wide& entry : by_generator) entry = entry / nu_;
    return by_generator;
  }

 private:
  // One piece, as it is crossed on the way from an outer knot to that of the first state.
  struct Leg {
    Index piece, far, direction;
    double keep, take, per_atom;

    Index first(Index order) const { return piece * order + (direction > 0 ? 0 : order - 1); }
  };

  void add_leg(Index i, Index far, Index direction) {
    const double r = knots_[ranks_[i]], near = knots_[far + direction], span = knots_[far] - r;
    legs_[i].push_back({std::min(far, far + direction), far, direction, (near - r) / span,
                        (knots_[far] - near) / span, 1 / std::abs(span)});
  }

  bool is_outer(const Leg& leg) const { return leg.far == 0 || leg.far == n_pieces(); }

  // With the chance of as many steps as the order, and the factor n of the coefficients.
  void add_weighted(const Spline<Real>& from, Spline<Real>& to) const {
    const Real chance = chances_[from.order];
    to.add(chance, chance * static_cast<double>(from.order), from);
  }

  // The matrix `moves` times the spline.
  Spline<Real> moved(const std::vector<Real>& moves, const Spline<Real>& spline) const {
    Spline<Real> result = zero(spline.order);
    const Index row = d_ * n_pieces() * spline.order;
    for (Index i = 0; i < d_; ++i) {
      combine_rows(d_, &moves[i * d_], spline.atoms.data(), d_, d_, &result.atoms[i * d_]);
      combine_rows(d_, &moves[i * d_], spline.coefficients.data(), row, row,
                   result.coefficients.data() + i * row);
    }
    return result;
  }

  // φ from γ.
  Spline<Real> with_first_state(const Spline<Real>& rest) const {
    const Index n = rest.order + 1;
    Spline<Real> result = zero(n);
    for (Index e = 0; e < d_ * d_; ++e) {
      const Index i = e / d_, own = ranks_[e % d_];
      if (own == ranks_[i]) result.atoms[e] = rest.atoms[e];
      Real value{};
      for (const Leg& leg : legs_[i]) {
        if (is_outer(leg)) value = 0.0;
        if (own == leg.far) value += rest.atoms[e] * leg.per_atom;
        Index to = e * n_pieces() * n + leg.first(n);
        Index from = e * n_pieces() * (n - 1) + leg.first(n - 1);
        result.coefficients[to] = value;
        const Real keep = leg.keep, take = leg.take;
        for (Index k = 1; k < n; ++k, from += leg.direction) {
          value = keep * value + take * rest.coefficients[from];
          result.coefficients[to += leg.direction] = value;
        }
      }
    }
    return result;
  }

  // The derivative by γ from that by φ.
  Spline<Real> without_first_state(const Spline<Real>& by_whole) const {
    const Index n = by_whole.order;
    Spline<Real> result = zero(n - 1);
    for (Index e = 0; e < d_ * d_; ++e) {
      const Index i = e / d_, own = ranks_[e % d_];
      if (own == ranks_[i]) result.atoms[e] = by_whole.atoms[e];
      Real value{};
      for (auto leg = legs_[i].rbegin(); leg != legs_[i].rend(); ++leg) {
        const Index step = leg->direction;
        Index from = e * n_pieces() * n + leg->first(n) + (n - 1) * step;
        Index to = e * n_pieces() * (n - 1) + leg->first(n - 1) + (n - 1) * step;
        const Real keep = leg->keep, take = leg->take;
        value += by_whole.coefficients[from];
        for (Index k = 1; k < n; ++k) {
          result.coefficients[to -= step] = take * value;
          value = keep * value + by_whole.coefficients[from -= step];
        }
        if (own == leg->far) result.atoms[e] = value * leg->per_atom;
        if (is_outer(*leg)) value = 0.0;
      }
    }
    return result;
  }

  // One order more gives the same polynomials. One fewer is the transpose of that.
  Spline<Real> with_order(const Spline<Real>& spline, Index order) const {
    Spline<Real> result = zero(order);
    result.atoms = spline.atoms;
    const Index n = std::min(order, spline.order);
    std::vector<Real> falling(n), rising(n);
    for (Index k = 0; k < n; ++k) falling[n - 1 - k] = rising[k] = (k + 1.0) / n;
    for (Index piece = 0; n > 0 && piece < d_ * d_ * n_pieces(); ++piece) {
      const Real* from = &spline.coefficients[piece * spline.order];
      Real* to = &result.coefficients[piece * order];
      add_products(n, falling.data(), from, to);
      add_products(n, rising.data(), order > n ? from : from + 1, order > n ? to + 1 : to);
    }
    return result;
  }

  const std::function<void()>& poll_;
  bool separately_;
  Index d_, order_;
  std::vector<double> knots_;
  double nu_;
  std::vector<Real> moves_;             // P
  std::vector<std::vector<Leg>> legs_;  // by first state
  std::vector<Index> ranks_;
  std::vector<Real> chances_;  // of each number of steps
  std::vector<Spline<Real>> terms_;
};

}  // namespace modulant::lattice
