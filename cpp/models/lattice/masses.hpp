// The law of X = ∫ λ as matrices Wₘ at points xₘ: those of a quadrature of its density, and then
// its atoms. No Wₘ has a negative entry.
//
// A spell that is shorter by the factor s has its points at s xₘ, and its paths of n steps have a
// weight exp(ν Δ (1 - s)) sⁿ. If such spells are to be served, Wₘ is a polynomial in the `place` of
// s between the shortest and 1. Its terms are positive, and end where the rest is below 10⁻¹⁶ of
// the sum in every coefficient of the spline.
#pragma once

#include "models/lattice/integrated_rate.hpp"
#include "models/lattice/quadrature.hpp"

namespace modulant::lattice {

template <class Real>
class Masses {
 public:
  // For counts from `fewest` to `most`, and factors s from `shortest` to 1.
  Masses(const Spell& spell, double fewest, double most, double shortest,
         const std::function<void()>& poll)
      : poll_(poll),
        d_(spell.d),
        order_(spell.most_jumps()),
        shortest_(shortest),
        law_(spell, shortest < 1, poll),
        panels_(
            quadrature(law_.knots(), spell.jump_rate() * spell.duration + 2 * d_, fewest, most)),
        basis_(order_ * kPanel) {
    for (const Panel& panel : panels_) {
      for (int i = 0; i < kPanel; ++i) points.push_back(panel.point(i));
    }
    points.insert(points.end(), law_.knots().begin(), law_.knots().end());
  }

  Index count() const { return static_cast<Index>(points.size()); }
  Index n_terms() const { return n_terms_; }
  double place(double s) const { return shortest_ < 1 ? (s - shortest_) / (1 - shortest_) : 0; }
  Index width() const { return whole_lanes(n_terms_ * size()); }

  // Whether point m belongs to the quadrature for these counts.
  bool serves(Index m, double fewest, double most) const {
    return m >= n_inner() || panels_[m / kPanel].serves(fewest, most);
  }

  // Returns false if doubles will not do.
  bool forward(bool backward_follows) {
    std::vector<Spline<Real>> terms = law_.forward(backward_follows);
    if (shortest_ < 1) n_terms_ = count_terms(terms = by_place(terms, false));
    std::vector<Real> coefficients(law_.n_pieces() * order_ * width());
    blocks.resize(count() * width());
    for_entries([&](Index t, Index e, Index column) {
      blocks[atom(e) + column] = terms[t].atoms[e];
      for (Index k = 0, n = law_.n_pieces() * order_; k < n; ++k)
        coefficients[k * width() + column] = terms[t].coefficients[e * n + k];
    });
    for (std::size_t p = 0; p < panels_.size(); ++p) {
      add_product(basis(panels_[p]), &coefficients[panels_[p].piece * order_ * width()], width(),
                  &blocks[p * kPanel * width()]);
    }
    return measure();
  }

  // The derivative by each entry of the generator, given that by `blocks`.
  WideVector backward(std::vector<Real> by_blocks) {
    for (Index m = 0; m < count(); ++m) scale(&by_blocks[m * width()], exponents[m]);
    std::vector<Real> by_coefficients(law_.n_pieces() * order_ * width());
    for (std::size_t p = 0; p < panels_.size(); ++p) {
      const Real* weights = &by_blocks[p * kPanel * width()];
      if (std::none_of(weights, weights + kPanel * width(), [](Real w) { return w > 0.0; }))
        continue;
      add_product(basis(panels_[p]).transposed(), weights, width(),
                  &by_coefficients[panels_[p].piece * order_ * width()]);
    }
    std::vector<Spline<Real>> by_terms(n_terms_, law_.zero(order_));
    for_entries([&](Index t, Index e, Index column) {
      by_terms[t].atoms[e] = by_blocks[atom(e) + column];
      for (Index k = 0, n = law_.n_pieces() * order_; k < n; ++k)
        by_terms[t].coefficients[e * n + k] = by_coefficients[k * width() + column];
    });
    return law_.backward(shortest_ < 1 ? by_place(by_terms, true) : std::move(by_terms));
  }

  std::vector<double> points;
  // Wₘ is 2^exponents[m] times row m of `blocks`, which holds its terms end to end.
  std::vector<Real> blocks;
  std::vector<double> exponents;
  // Bounds on log Wₘ at any place, by group of entries and point. Doubles are alike enough to be
  // one group.
  std::vector<double> log_lows, log_highs;

 private:
  static constexpr bool kScaled = Levels<Real>::kScaled;
  static constexpr int kPanel = GaussLegendre::kSize;
  static constexpr double kSmallest = 1e-250;

  Index size() const { return d_ * d_; }
  Index n_inner() const { return static_cast<Index>(panels_.size()) * kPanel; }
  Index atom(Index e) const { return (n_inner() + law_.knot_of(e % d_)) * width(); }

  template <class Visit>
  void for_entries(const Visit& visit) const {
    for (Index column = 0; column < n_terms_ * size(); ++column)
      visit(column / size(), column % size(), column);
  }

  // From powers of s to powers of its place, by the binomial theorem, or the transpose of that.
  std::vector<Spline<Real>> by_place(const std::vector<Spline<Real>>& terms, bool transpose) const {
    std::vector<Spline<Real>> result(order_ + 1, law_.zero(order_));
    std::vector<Real> shares(order_ + 1);
    shares[0] = 1.0;
    for (Index n = 0; n <= order_; ++n) {
      for (Index t = n; n > 0 && t >= 0; --t)
        shares[t] = shares[t] * shortest_ + (t > 0 ? shares[t - 1] * (1 - shortest_) : Real{});
      for (Index t = 0; t <= (transpose ? std::min(n, n_terms_ - 1) : n); ++t)
        result[transpose ? n : t].add(shares[t], shares[t], terms[transpose ? t : n]);
    }
    return result;
  }

  Index count_terms(const std::vector<Spline<Real>>& terms) const {
    Spline<Real> total = law_.zero(order_), rest = total;
    for (const Spline<Real>& term : terms) total.add(1e-16, 1e-16, term);
    const auto exceeds = [](const std::vector<Real>& a, const std::vector<Real>& b) {
      return !std::equal(a.begin(), a.end(), b.begin(), [](Real x, Real y) { return !(x > y); });
    };
    for (Index t = order_; t > 0; --t) {
      rest.add(1.0, 1.0, terms[t]);
      if (exceeds(rest.atoms, total.atoms) || exceeds(rest.coefficients, total.coefficients))
        return t + 1;
    }
    return 1;
  }

  void scale(Real* row, double exponent) const {
    const Real factor = power_of_two<Real>(-exponent);
    for (Index column = 0; column < width(); ++column) row[column] *= factor;
  }

  // The Bernstein polynomials at a panel's points, times their weights. That of the nearer knot is
  // at least 2^-order, so the others can start from it.
  Strided<Real> basis(const Panel& panel) {
    poll_();
    const Index step = panel.is_upper() ? -kPanel : kPanel;
    Real* values = &basis_[panel.is_upper() ? (order_ - 1) * kPanel : 0];
    std::array<Real, kPanel> odds;
    for (int i = 0; i < kPanel; ++i) {
      const double share = panel.share(i);
      odds[i] = share / (1 - share);
      values[i] = Real(std::exp((order_ - 1) * std::log1p(-share))) * panel.weight(i);
    }
    for (Index k = 1; k < order_; ++k, values += step) {
      const Real ratio = static_cast<double>(order_ - k) / k;
#pragma omp simd
      for (int i = 0; i < kPanel; ++i) values[step + i] = values[i] * odds[i] * ratio;
    }
    return {basis_.data(), kPanel, order_, 1, kPanel};
  }

  // Sets the bounds and the exponents.
  bool measure() {
    const Index group = kScaled ? size() : 1;
    log_lows.resize(size() / group * count());
    log_highs = log_lows;
    exponents.resize(count());
    std::vector<Real> highs(size());
    for (Index m = 0; m < count(); ++m) {
      Real* row = &blocks[m * width()];
      const Real* lows = row;
      std::copy_n(row, size(), highs.begin());
      for (Index t = 1; t < n_terms_; ++t)
        add_multiple(size(), Real(1.0), row + t * size(), highs.data());
      for (Index e = 0; e < size(); e += group) {
        const Real low = *std::min_element(&lows[e], &lows[e] + group);
        const Real high = *std::max_element(&highs[e], &highs[e] + group);
        // An atom's zeros are covered by the density beside it, if there is one.
        if (kScaled && !((m < n_inner() || panels_.empty() ? low : high) > kSmallest)) return false;
        log_lows[e * count() + m] = Wide(low).log();
        log_highs[e * count() + m] = Wide(high).log();
      }
      if (kScaled) scale(row, exponents[m] = std::floor(log_highs[m] / kLn2));
    }
    return true;
  }

  const std::function<void()>& poll_;
  Index d_, order_, n_terms_ = 1;
  double shortest_;
  IntegratedRate<Real> law_;
  std::vector<Panel> panels_;
  std::vector<Real> basis_;
};

}  // namespace modulant::lattice
