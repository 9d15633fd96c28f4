// Hamiltonian Monte Carlo (Neal 2011), with scales and a step that are learned in warm-up.
//
// The gradient only steers. However rough it is, the exact density decides.
#pragma once

#include <cmath>

#include "linalg/array.hpp"
#include "sampling/random.hpp"

namespace modulant::sampling {

// A mean whose weights grow with time, so that it forgets the way in from a chain's start.
struct RecentMean {
  Eigen::ArrayXd value;
  double n_terms = 0;

  void add(const Eigen::ArrayXd& term) {
    if (++n_terms == 1) value = term;
    value += 3 / (n_terms + 2) * (term - value);
  }
};

class Hamiltonian {
 public:
  using Point = Eigen::ArrayXd;

  explicit Hamiltonian(Index size) : scales_(Point::Ones(size)) {}

  // Notes a point of the chain, and variances that the true ones cannot be below.
  void learn(const Point& x, const Point& least_variances) {
    mean_.add(x);
    variances_.add((x - mean_.value).square());
    least_.add(least_variances);
    update_scales();
  }

  // After `learn`, the largest ratio of a variance to its least.
  double excess() const { return (variances_.value / least_.value).maxCoeff(); }

  // The mean number of gradients in a move.
  double n_steps() const { return std::min(kDuration / step_, kMostSteps); }

  // The target has `log_density(x)` and `gradient(x)`, which give NaN where the move must not go,
  // and `may_end(x)`. Returns whether x moved, and then the last density was taken there.
  template <class Target>
  bool move(Point& x, const Target& target, bool tune, Random& random) {
    Point y = x, gradient = target.gradient(x), momentum(x.size());
    for (double& p : momentum) p = random.normal();
    const double before = target.log_density(x) - momentum.square().sum() / 2;
    if (std::isnan(before) || !gradient.allFinite()) return false;
    if (tune) curvatures_.add(gradient.square());

    // Steps of many sizes, since one posterior can have both plains and ravines.
    const Point stride = step_ * std::exp(random.uniform(-1, 0.5)) * scales_;
    const auto n = static_cast<int>(std::ceil(n_steps() * random.uniform(0.5, 1.5)));
    for (int i = 0; i < n && momentum.allFinite(); ++i) {
      momentum += stride / 2 * gradient;
      y += stride * momentum;
      gradient = target.gradient(y);
      momentum += stride / 2 * gradient;
    }
    const double after = momentum.allFinite() ? target.log_density(y) : std::nan("");
    const bool is_accepted = after - momentum.square().sum() / 2 - before > -random.exponential();
    if (tune) {
      step_ *= std::exp(((is_accepted ? 1 : 0) - kAcceptance) / std::sqrt(++n_tuned_));
      step_ = std::clamp(step_, 1e-3, 1.0);
    }
    if (!is_accepted || !target.may_end(y)) return false;
    x = y;
    return true;
  }

 private:
  static constexpr double kDuration = 4, kMostSteps = 32, kAcceptance = 0.8;

  // A coordinate's variance says how far it must go, and its gradient's how fast it may. Its
  // scale lies between the two, and the slowest coordinate sets the unit of time.
  void update_scales() {
    const Point deviations = variances_.value.max(least_.value).sqrt();
    const Point widths =
        curvatures_.n_terms < 8 ? Point(least_.value.sqrt()) : curvatures_.value.rsqrt();
    scales_ = (deviations * widths.min(deviations)).sqrt();
    scales_ *= (deviations / scales_).maxCoeff();
  }

  RecentMean mean_, variances_, least_, curvatures_;
  Point scales_;
  double step_ = 0.3, n_tuned_ = 3;
};

}  // namespace modulant::sampling
