// The posterior inside one bin of counts, or one interval between sizes.
//
// With A(k) and B(l) the lattices before and after u, and w(j) the chance of the step's outcome if
// there are j newcomers, the products aᵢ bⱼ of arc.hpp become
//   Σₖₗ w(k + l) [α A(k)]ᵢ [B(l) β]ⱼ.
// With w(k + l + 1), the diagonal times the rates is the density of the newcomers' arrivals.
#pragma once

#include "models/bridge/interval.hpp"
#include "models/bridge/knots.hpp"

namespace modulant::bridge {

template <int D>
class Bin {
 public:
  Bin(Index d, double tolerance, BinKnots& out)
      : d_(d), tolerance_(tolerance), out_(out), alpha_(d), beta_(d), arrivals_(d), whole_(d * d) {}

  // Appends the knots. `before` is the posterior at the start, or null if that is not known.
  void trace(Interval& interval, const lattice::Survivors& step, Index most, const Law<D>& prior,
             const double* before, const double* after) {
    interval_ = &interval;
    weigh(step, most);
    fit_ends(prior, before, load<D>(after, d_));
    arrivals_ = Law<D>(d_);
    Point left = at(0), right = at(1);
    if (before != nullptr) left.knot.law = load<D>(before, d_);
    right.knot.law = load<D>(after, d_);
    if (!left.is_sound || !right.is_sound) {  // a state was lost to underflow
      if (before == nullptr) left.knot.law = right.knot.law;
      straighten(left.knot, right.knot, interval.length());
      out_.push(0, left.knot);
      return out_.push(interval.length(), right.knot);
    }
    out_.push(0, left.knot);
    refine(left, right, kInfinity);
  }

  // The expected newcomers of each state in the last bin, roughly.
  const Law<D>& arrivals() const { return arrivals_; }

 private:
  static constexpr double kShortest = 0x1p-24;

  struct Point {
    Point(Index d, double u) : u(u), knot{Law<D>(d), Law<D>(d)}, arrivals(d) {}
    double u;
    Knot<D> knot;
    Law<D> arrivals;
    bool is_sound = false;
  };

  Index size() const { return D == kDynamic ? d_ : D; }

  // w(j) and w(j + 1) in the units of the whole lattice's level j, and the step's matrix.
  void weigh(const lattice::Survivors& step, Index most) {
    const Lattice& whole = interval_->whole();
    low_ = step.fewest_newcomers();
    high_ = most;
    grow(terms_, most + 1);
    grow(own_, most + 1);
    grow(next_, most + 1);
    Wide top;
    step.for_each(most, [&](Index j, Wide chance) {
      top = larger(top, terms_[j] = chance * Wide::power_of_two(whole.exponent[j]));
    });
    std::fill(whole_.begin(), whole_.end(), 0.0);
    for (Index j = low_; j <= most; ++j) {
      own_[j] = plain(terms_[j] / top);
      for (Index e = 0; e < size() * size(); ++e) whole_[e] += own_[j] * whole[j][e];
    }
  }

  // Finds α and β. The prior is α already, unless the count was shrunk or evidence left out of the
  // matrix; then they are scaled in turn (Sinkhorn) until both ends have their posteriors.
  void fit_ends(const Law<D>& prior, const double* before, const Law<D>& after) {
    alpha_ = prior;
    for (int round = 0;; ++round) {
      beta_ = quotient(after, row_times(alpha_, whole_.data()));
      if (before == nullptr || round == 200) break;
      const Law<D> back = times_column(whole_.data(), beta_), wanted = load<D>(before, d_);
      if (distance(alpha_ * back, wanted) < tolerance_) break;
      alpha_ = quotient(wanted, back);
      scale(alpha_, 1 / sum(alpha_));
    }
    const double total = sum(beta_);
    scale(beta_, 1 / total);
    for (Index j = low_; j <= high_; ++j) own_[j] *= total;
    narrow();
  }

  // Leaves out the numbers of newcomers that have no posterior weight, and fills `next_`.
  void narrow() {
    const Lattice& whole = interval_->whole();
    const auto is_idle = [&](Index j) {
      return own_[j] * sum(row_times(alpha_, whole[j]) * beta_) < 1e-7;
    };
    while (low_ < high_ && is_idle(low_)) ++low_;
    while (low_ < high_ && is_idle(high_)) --high_;
    if (low_ > 0) own_[--low_] = 0;
    next_[high_] = 0;
    for (Index j = low_; j < high_; ++j)
      next_[j] = own_[j + 1] * power(whole.exponent[j] - whole.exponent[j + 1]);
  }

  static double power(double n) { return lattice::power_of_two<double>(std::min(n, 1000.0)); }

  Point at(double u) {
    const Index d = size();
    const auto [early, late] = interval_->around(u);
    const double* units = interval_->whole().exponent.data();
    const Index last = std::min(high_, late.cut());
    const Index width = alpha_.width();
    grow(columns_, (last + 1) * width);
    for (Index l = std::max<Index>(low_ - early.cut(), 0); l <= last; ++l)
      put(times_column(late[l], beta_), &columns_[l * width]);

    Point point(d, u);
    products_.assign(d * width, Lanes{});
    for (Index k = std::max<Index>(low_ - last, 0); k <= std::min(high_, early.cut()); ++k) {
      Law<D> b(d), b_next(d);
      bool matters = false;
      for (Index l = std::max<Index>(low_ - k, 0); l <= std::min(high_ - k, last); ++l) {
        const double unit = power(early.exponent[k] + late.exponent[l] - units[k + l]);
        const double own = unit * own_[k + l], next = unit * next_[k + l];
        if (own + next < 1e-14) continue;
        matters = true;
        b.fill([&](Index r) MODULANT_FLAT { return b(r) + own * columns_[l * width + r]; });
        b_next.fill([&](Index r)
                        MODULANT_FLAT { return b_next(r) + next * columns_[l * width + r]; });
      }
      if (!matters) continue;
      const Law<D> a = row_times(alpha_, early[k]);
      point.arrivals += a * b_next;
      for (Index i = 0; i < d; ++i)
        b.each([&](Index r) MODULANT_FLAT { products_[i * width + r] += a[i] * b(r); });
    }

    const auto product = [&](Index i, Index j) {
      return products_[i * width + j / kLanes][j % kLanes];
    };
    const double *q = interval_->generator(), *rates = interval_->rates(u);
    const double survival = interval_->survival(u);
    for (Index j = 0; j < d; ++j) {
      double in = 0, out = 0;
      for (Index i = 0; i < d; ++i) {
        in += i == j ? 0 : product(i, j) * q[i * d + j];
        out += i == j ? 0 : product(j, i) * q[j * d + i];
      }
      point.knot.law[j] = product(j, j);
      point.knot.slope[j] = std::abs(in - out) > 1e-6 * in ? in - out : 0;
      point.arrivals[j] *= rates[j] * survival;
    }
    point.is_sound = std::abs(sum(point.knot.law) - 1) < 1e-3;
    return point;
  }

  // `miss` is how far the arc that this one is half of was off at its middle. Level ends say
  // nothing of the slots of a period that lie between them.
  void refine(const Point& left, const Point& right, double miss) {
    const double width = right.u - left.u, length = width * interval_->length();
    const Arc<D> arc{left.knot, right.knot, 0, length};
    const bool spans_slots = width * std::min<Index>(interval_->n_pieces(), 64) > 1;
    const bool is_rough = miss > 6 * tolerance_ && arc.bends(0.15, tolerance_);
    if (spans_slots || (is_rough && width > kShortest)) {
      if (const Point middle = at(left.u + width / 2); middle.is_sound) {
        const Knot<D> guess = arc.at(0.5);
        miss = distance(guess.law, middle.knot.law) +
               distance(guess.slope, middle.knot.slope) * length / 8;
        refine(left, middle, miss);
        return refine(middle, right, miss);
      }
    }
    for (Index j = 0; j < size(); ++j)
      arrivals_[j] += length * (left.arrivals[j] + right.arrivals[j]) / 2;
    out_.push(right.u * interval_->length(), right.knot);
  }

  Index d_;
  double tolerance_;
  BinKnots& out_;
  Interval* interval_ = nullptr;
  Law<D> alpha_, beta_, arrivals_;
  Array<double, squared(D)> whole_;
  Index low_ = 0, high_ = 0;  // newcomers
  std::vector<Wide> terms_;
  std::vector<double> own_, next_;
  std::vector<Lanes> columns_, products_;
};

}  // namespace modulant::bridge
