// α exp(A t) B for very many t and one A = Q - diag(losses), entry by entry, whatever its spectrum.
//
// With ρ and P as in uniformization.hpp, 256 ρt is written in base 64. Each digit has its matrix in
// a table, and the fraction x that is left takes the series Σₘ xᵐ / m! Pᵐ B, whose matrices are in
// the table too. So a step is a few products of a vector and a matrix, and nothing is subtracted.
//
// The backward pass leaves the weight α βᵀ on each matrix that it used. The weights go back through
// the making of the table once, at the end.
#pragma once

#include <memory>

#include "inference/heartbeat.hpp"
#include "linalg/lanes.hpp"
#include "linalg/uniformization.hpp"

namespace modulant {

// The table for any number of states, so that its callers are compiled only once.
class ExponentialTable {
 public:
  // The matrices are row-major, and the diagonal of `generator` is not read. No entry of B is below
  // 0 or above ρ. The table is made long enough for `longest`, if it can be.
  static std::unique_ptr<ExponentialTable> of(Index d, const double* generator,
                                              const double* losses, const double* b,
                                              double longest);
  virtual ~ExponentialTable() = default;

  double rho() const { return rho_; }
  bool covers(double t) const { return t <= reach_; }

  // result = α exp(A t) / c, times B / ρ if `ends_with_b`. Returns log c.
  virtual double forward(double t, bool ends_with_b, const double* alpha, double* result) = 0;

  // Takes β back over the same step.
  virtual void backward(double t, bool ends_with_b, const double* alpha, double* beta) = 0;

  // Once, after all steps back: the derivative by A, which is the sum of the integrals of
  // Uniformization::backward, and how often each entry of B was taken.
  virtual std::pair<Matrix, Matrix> statistics() = 0;

 protected:
  double rho_ = 0, reach_ = 0;
};

template <int D>
class SizedExponentialTable final : public ExponentialTable {
  static constexpr Index kUsualPlaces = 2, kMostPlaces = 10, kBits = 6, kBase = 1 << kBits;
  static constexpr double kUnit = 1.0 / 256;
  static constexpr auto kSeries = detail::taylor<kMaxStates + 5>(1, 0, 1);
  static constexpr int kRegisters = D == kDynamic ? kDynamic : (D + kLanes - 1) / kLanes;

  // Each row is padded with zeros to whole registers.
  using Row = Array<Lanes, kRegisters>;
  using Square = Array<Lanes, D == kDynamic ? kDynamic : D * kRegisters>;
  // A copy of a small matrix can stay in registers.
  using Scratch = std::conditional_t<D == kDynamic, Square&, Square>;

 public:
  SizedExponentialTable(Index d, const double* generator, const double* losses, const double* b,
                        double longest)
      : d_(d),
        alphas_(kMostPlaces + 1, Row(width())),
        beta_(width()),
        next_(beta_),
        series_(block()) {
    Matrix step = Eigen::Map<const Matrix>(generator, d, d);
    step.diagonal().setZero();
    const Vector leaving = step.rowwise().sum() + Eigen::Map<const Vector>(losses, d);
    rho_ = std::max(leaving.maxCoeff(), 1e-300);
    step.diagonal() = rho_ - leaving.array();
    reach_ = std::min(longest, std::ldexp(0.999 * kUnit, kBits * kMostPlaces) / rho_);
    const auto most = static_cast<Index>(rho_ * reach_ / kUnit);
    while (most >> kBits * n_places_ != 0) ++n_places_;
    n_matrices_ = digit(n_places_ - 1, std::max<Index>(most >> kBits * (n_places_ - 1), 1)) + 1;
    table_.resize(n_matrices_ * block());
    write(power(false, 1), [&](Index e) { return step.data()[e] / rho_; });
    write(power(true, 0), [&](Index e) { return b[e] / rho_; });
    fill_powers();
    fill_digits(generator, losses);
  }

  double forward(double t, bool ends_with_b, const double* alpha, double* result) override {
    read_digits(t, ends_with_b);
    walk(alpha);
    multiply(alphas_[n_used_places_].data(), series_.data(), next_.data());
    unload(next_, result);
    return -x_;
  }

  void backward(double t, bool ends_with_b, const double* alpha, double* beta) override {
    if (MODULANT_RARELY(weights_.empty())) weights_.resize(table_.size());
    read_digits(t, ends_with_b);
    for (Index place = 0; place < kUsualPlaces; ++place) {
      for (Index e = 0; e < std::min<Index>(block(), 16); e += 2)
        __builtin_prefetch(weight(digits_[place]) + e);
    }
    walk(alpha);
    load(beta, beta_);
    multiply_back(series_.data(), beta_.data(), next_.data());
    weigh_series();
    for (Index place = n_used_places_ - 1; place >= 0; --place) {
      for_states<kRegisters>(width(), [&](Index r) MODULANT_FLAT { beta_[r] = next_[r]; });
      add_outer(alphas_[place].data(), beta_.data(), weight(digits_[place]));
      multiply_back(at(digits_[place]), beta_.data(), next_.data());
    }
    unload(next_, beta);
  }

  std::pair<Matrix, Matrix> statistics() override {
    weights_.resize(table_.size());
    const auto undo_product = [&](Index left, Index right, Index product) {
      if constexpr (D == kDynamic) Heartbeat::beat();
      for (Index row = 0; row < block(); row += width()) {
        add_outer(at(left) + row, weight(product) + row, weight(right));
        multiply_back(at(right), weight(product) + row, next_.data());
        for (Index r = 0; r < width(); ++r) weight(left)[row + r] += next_[r];
      }
    };
    for (Index place = n_places_ - 1; place >= 0; --place) {
      const Index one = digit(place, 1);
      for (Index k = last_digit(place); k > one; --k) undo_product(k - 1, one, k);
      if (place > 0) undo_product(digit(place - 1, kBase - 1), digit(place - 1, 1), one);
    }
    const Index b = power(true, 0);
    for (Index m = n_terms() - 1; m > 0; --m) {
      const double term = unit_term(m);
      for (Index e = 0; e < block(); ++e) weight(m)[e] += term * weight(digit(0, 1))[e];
      undo_product(m, b, power(true, m));
      if (m > 1) undo_product(m - 1, 1, m);
    }
    return {read(weight(1)) / rho_, read(weight(b)).cwiseProduct(read(at(b)))};
  }

 private:
  Index size() const { return D == kDynamic ? d_ : D; }
  Index width() const { return (size() + kLanes - 1) / kLanes; }
  Index block() const { return size() * width(); }
  // x⁶ / 6! is below rounding, and an entry that is d - 1 jumps away needs as many terms more.
  Index n_terms() const { return 5 + size(); }

  // The table has Pᵐ, then Pᵐ B, and then the matrices of the digits in each place.
  Index power(bool with_b, Index m) const { return (with_b ? n_terms() : 0) + m; }
  Index digit(Index place, Index value) const { return 2 * n_terms() + place * kBase + value; }
  Index last_digit(Index place) const { return std::min(digit(place, kBase), n_matrices_) - 1; }
  const Lanes* at(Index k) const { return &table_[k * block()]; }
  Lanes* weight(Index k) { return &weights_[k * block()]; }

  Matrix read(const Lanes* packed) const {
    return Eigen::Map<const Matrix>(reinterpret_cast<const double*>(packed), size(),
                                    width() * kLanes)
        .leftCols(size());
  }

  // Matrix k becomes entry(e) for each row-major place e.
  template <class Entry>
  void write(Index k, const Entry& entry) {
    auto* const to = reinterpret_cast<double*>(&table_[k * block()]);
    for (Index e = 0, d = size(); e < d * d; ++e) to[e / d * width() * kLanes + e % d] = entry(e);
  }

  void write_identity(Index k) {
    write(k, [&](Index e) { return e % (size() + 1) == 0 ? 1.0 : 0.0; });
  }

  void write_product(Index left, Index right, Index product) {
    if constexpr (D == kDynamic) Heartbeat::beat();
    for (Index row = 0; row < block(); row += width())
      multiply(at(left) + row, at(right), &table_[product * block() + row]);
  }

  // The share of Pᵐ in the matrix of one unit.
  static double unit_term(Index m) {
    return std::exp(-kUnit) * std::ldexp(kSeries[m], std::ilogb(kUnit) * m);
  }

  void fill_powers() {
    write_identity(0);
    for (Index m = 1; m < n_terms(); ++m) {
      if (m > 1) write_product(m - 1, 1, m);
      write_product(m, power(true, 0), power(true, m));
    }
  }

  // Each place multiplies the rounding error by the base, so the higher ones start afresh.
  void fill_digits(const double* generator, const double* losses) {
    for (Index m = n_terms() - 1; m >= 0; --m) {
      const double term = unit_term(m);
      for (Index e = 0; e < block(); ++e) table_[digit(0, 1) * block() + e] += term * at(m)[e];
    }
    for (Index place = 0; place < n_places_; ++place) {
      const Index one = digit(place, 1);
      write_identity(one - 1);
      if (place == 1) write_product(digit(0, kBase - 1), digit(0, 1), one);
      if (place > 1) {
        Uniformization flow(size());
        flow.assign(generator, losses);
        const WideVector& unit = flow.exponential(std::ldexp(kUnit, kBits * place) / rho_);
        write(one, [&](Index e) { return plain(unit[e]); });
      }
      for (Index k = one + 1; k <= last_digit(place); ++k) write_product(k - 1, one, k);
    }
  }

  template <class Visit>
  MODULANT_INLINE void for_registers(const Visit& visit) const {
    const Index w = width();
    for_states<D>(size(), [&](Index i) MODULANT_FLAT {
      for_states<kRegisters>(w, [&](Index r) MODULANT_FLAT { visit(i, r, i * w + r); });
    });
  }

  MODULANT_INLINE void load(const double* values, Row& row) const {
    MODULANT_UNROLL
    for (Index r = 0, w = width(); r < w; ++r) {
      row[r] = by_lane([&](int l) MODULANT_FLAT {
        return r * kLanes + l < size() ? values[r * kLanes + l] : 0.0;
      });
    }
  }

  MODULANT_INLINE void unload(const Row& row, double* values) const {
    for_states<D>(size(), [&](Index i) MODULANT_FLAT { values[i] = row[i / kLanes][i % kLanes]; });
  }

  MODULANT_INLINE void read_digits(double t, bool ends_with_b) {
    const double units = rho_ * t / kUnit;
    const auto whole = static_cast<Index>(units);
    x_ = (units - whole) * kUnit;
    first_power_ = power(ends_with_b, 0);
    // A path across all states has few of its jumps in the fraction, unless t is short.
    n_used_terms_ = whole < 24 * size() ? n_terms() : std::min<Index>(7, n_terms());
    // A branch on each digit would be mispredicted, so even a 0 takes its matrix.
    Index place = 0;
    for (; place < kUsualPlaces || whole >> kBits * place != 0; ++place)
      digits_[place] = digit(place, whole >> kBits * place & (kBase - 1));
    n_used_places_ = place;
  }

  // Takes α through the digits, and sums the series that follows them.
  MODULANT_INLINE void walk(const double* alpha) {
    load(alpha, alphas_[0]);
    for (Index place = 0; place < n_used_places_; ++place)
      multiply(alphas_[place].data(), at(digits_[place]), alphas_[place + 1].data());
    sum_series();
  }

  MODULANT_INLINE void sum_series() {
    const Lanes* matrix = at(first_power_);
    Scratch totals = series_;
    for_registers([&](Index, Index, Index e) MODULANT_FLAT { totals[e] = matrix[e]; });
    double x_to_m = 1;
    for (Index m = 1, n = n_used_terms_; m < n; ++m) {
      const double term = (x_to_m *= x_) * kSeries[m];
      matrix += block();
      for_registers([&](Index, Index, Index e) MODULANT_FLAT { totals[e] += term * matrix[e]; });
    }
    if constexpr (D != kDynamic) series_ = totals;
  }

  // It may overwrite the sum of the series.
  MODULANT_INLINE void weigh_series() {
    Scratch outer = series_;
    const auto* const a = reinterpret_cast<const double*>(alphas_[n_used_places_].data());
    for_registers([&](Index i, Index r, Index e) MODULANT_FLAT { outer[e] = a[i] * beta_[r]; });
    Lanes* weights = weight(first_power_);
    const double x = x_;
    double x_to_m = 1;
    for (Index m = 0, n = n_used_terms_; m < n; ++m, x_to_m *= x, weights += block()) {
      const double term = x_to_m * kSeries[m];
      for_registers([&](Index, Index, Index e) MODULANT_FLAT { weights[e] += term * outer[e]; });
    }
  }

  // result = α M
  MODULANT_INLINE void multiply(const Lanes* alpha, const Lanes* matrix,
                                Lanes* __restrict result) const {
    const auto* const a = reinterpret_cast<const double*>(alpha);
    for_registers([&](Index i, Index r, Index e) MODULANT_FLAT {
      result[r] = i == 0 ? a[i] * matrix[e] : result[r] + a[i] * matrix[e];
    });
  }

  // result = M β
  MODULANT_INLINE void multiply_back(const Lanes* matrix, const Lanes* beta,
                                     Lanes* __restrict result) const {
    const Index w = width();
    MODULANT_UNROLL
    for (Index r = 0; r < w; ++r) {
      result[r] = by_lane([&](int l) MODULANT_FLAT {
        const Index i = r * kLanes + l;
        if (i >= size()) return 0.0;
        Lanes total = matrix[i * w] * beta[0];
        for (Index c = 1; c < w; ++c) total += matrix[i * w + c] * beta[c];
        const double half = total[0] + total[kLanes / 2];
        return kLanes == 2 ? half : half + (total[1] + total[kLanes - 1]);
      });
    }
  }

  // sums += α βᵀ
  MODULANT_INLINE void add_outer(const Lanes* alpha, const Lanes* beta,
                                 Lanes* __restrict sums) const {
    const auto* const a = reinterpret_cast<const double*>(alpha);
    for_registers([&](Index i, Index r, Index e) MODULANT_FLAT { sums[e] += a[i] * beta[r]; });
  }

  Index d_, n_places_ = kUsualPlaces, n_matrices_ = 0;
  std::vector<Lanes> table_, weights_;
  // The last step: its matrices, and α before each of them.
  std::vector<Row> alphas_;
  Row beta_, next_;
  Square series_;
  std::array<Index, kMostPlaces> digits_{};
  Index n_used_places_ = 0, n_used_terms_ = 0, first_power_ = 0;
  double x_ = 0;
};

inline std::unique_ptr<ExponentialTable> ExponentialTable::of(Index d, const double* generator,
                                                              const double* losses, const double* b,
                                                              double longest) {
  return with_size<kFewStates + 2>(d, [&](auto size) -> std::unique_ptr<ExponentialTable> {
    return std::make_unique<SizedExponentialTable<size()>>(d, generator, losses, b, longest);
  });
}

}  // namespace modulant
