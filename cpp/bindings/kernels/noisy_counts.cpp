// Negative-binomial counts as evidence on the states, and the gradient that goes with it.

#include "bindings/kernels/evidence.hpp"
#include "models/negative_binomial.hpp"

namespace modulant::bindings {
namespace {

// As many rows as there are lanes. Lanes beyond the last row repeat it.
class Rows {
 public:
  Rows(Index first, Index n_rows) {
    for (int l = 0; l < kLanes; ++l) rows_[l] = std::min(first + l, n_rows - 1);
  }

  MODULANT_INLINE Lanes read(const double* column, Index stride = 1) const {
    Lanes values{};
    MODULANT_UNROLL
    for (int l = 0; l < kLanes; ++l) values[l] = column[rows_[l] * stride];
    return values;
  }

  MODULANT_INLINE void write(Lanes values, double* column, Index stride = 1) const {
    MODULANT_UNROLL
    for (int l = 0; l < kLanes; ++l) column[rows_[l] * stride] = values[l];
  }

 private:
  std::array<Index, kLanes> rows_{};
};

// Counts, each with a size, and with a mean for every state.
struct NoisyCounts {
  NoisyCounts(const Doubles& counts, const Doubles& means, const Doubles& sizes)
      : n(counts.size()),
        counts(shaped(counts, "counts", {n})),
        means(shaped(means, "means", {n, kAny})),
        sizes(shaped(sizes, "sizes", {n})),
        d(means.shape(1)) {}

  Index n;
  const double *counts, *means, *sizes;
  Index d;
};

Doubles count_log_ratios(const Doubles& counts, const Doubles& means, const Doubles& sizes) {
  const NoisyCounts data(counts, means, sizes);
  Doubles logs({data.n, data.d});
  double* out = logs.mutable_data();
  {
    const py::gil_scoped_release release;
    for (Index k = 0; k < data.n; k += kLanes) {
      const Rows rows(k, data.n);
      const Lanes y = rows.read(data.counts), r = rows.read(data.sizes);
      for (Index j = 0; j < data.d; ++j) {
        const NegativeBinomial law(y, rows.read(data.means + j, data.d), r);
        rows.write(law.log_ratio(), out + j, data.d);
      }
    }
  }
  return logs;
}

// Each times the posterior: the weights, the weights times y / μ, and summed over the states the
// derivative by 1 / r.
py::tuple count_slopes(const Doubles& counts, const Doubles& means, const Doubles& sizes,
                       const Doubles& posterior) {
  const NoisyCounts data(counts, means, sizes);
  const double* shares = shaped(posterior, "posterior", {data.n, data.d});
  Doubles weights({data.n, data.d}), ratios({data.n, data.d}), by_size(data.n);
  double *weights_out = weights.mutable_data(), *ratios_out = ratios.mutable_data(),
         *by_size_out = by_size.mutable_data();
  {
    const py::gil_scoped_release release;
    for (Index k = 0; k < data.n; k += kLanes) {
      const Rows rows(k, data.n);
      const Lanes y = rows.read(data.counts), r = rows.read(data.sizes);
      Lanes slope{};
      for (Index j = 0; j < data.d; ++j) {
        const Lanes mean = rows.read(data.means + j, data.d), share = rows.read(shares + j, data.d);
        const NegativeBinomial law(y, mean, r);
        const Lanes weight = share * law.weight();
        rows.write(weight, weights_out + j, data.d);
        rows.write(mean > 0 ? weight * y / mean : Lanes{}, ratios_out + j, data.d);
        slope += share * law.by_inverse_size();
      }
      rows.write(slope, by_size_out);
    }
  }
  return py::make_tuple(weights, ratios, by_size);
}

// Sums over counts of one mean and size: of the log ratios, of the peaks, and of the derivative of
// both by 1 / r.
py::tuple count_totals(const Doubles& counts, const Doubles& repeats, double mean, double size) {
  const Index n = counts.size();
  const double *values = bounded(counts, "counts", {n}, 0, kInfinity),
               *times = shaped(repeats, "repeats", {n});
  require(mean > 0 && size > 0, "mean and size", "must be positive");
  long double ratios = 0, peaks = 0, slopes = 0;
  {
    const py::gil_scoped_release release;
    const Peaks peak_of(size);
    for (Index k = 0; k < n; k += kLanes) {
      const NegativeBinomial law(Rows(k, n).read(values), broadcast(mean), broadcast(size));
      const Lanes ratio = law.log_ratio(), slope = law.by_inverse_size();
      for (int l = 0; l < kLanes && k + l < n; ++l) {
        const auto [peak, peak_slope] = peak_of(values[k + l]);
        ratios += times[k + l] * ratio[l];
        peaks += times[k + l] * peak;
        slopes += times[k + l] * (slope[l] + peak_slope);
      }
    }
  }
  return py::make_tuple(static_cast<double>(ratios), static_cast<double>(peaks),
                        static_cast<double>(slopes));
}

}  // namespace

void bind_noisy_counts(py::module_& m) {
  m.def("count_log_ratios", &count_log_ratios);
  m.def("count_slopes", &count_slopes);
  m.def("count_totals", &count_totals);
}

}  // namespace modulant::bindings
