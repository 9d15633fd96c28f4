// The sums over the past that excite events and counts, and their gradients.

#include "models/excitation.hpp"
#include "bindings/kernels/evidence.hpp"

namespace modulant::bindings {
namespace {

using Flags = Buffer<std::uint8_t>;

Doubles zeros(std::vector<Index> shape) {
  Doubles array(std::move(shape));
  std::fill_n(array.mutable_data(), array.size(), 0.0);
  return array;
}

Points read_points(const Doubles& gaps, const Flags& restarts, const Doubles& sizes) {
  const Index n = gaps.size();
  return {n, shaped(gaps, "gaps", {n}), shaped(restarts, "restarts", {n}),
          shaped(sizes, "sizes", {n})};
}

// `terms` has the rows decays, rate weights and mass weights.
EventSums read_sums(const Points& points, const Flags& observed, const Doubles& terms) {
  const double* rows = bounded(terms, "terms", {3, kAny}, 0, kLargest);
  const Index n = terms.shape(1);
  return {points, shaped(observed, "observed", {points.count}), {n}, rows, rows + n, rows + 2 * n};
}

// `terms` has the rows decays, starting counts, starting exposures and weights.
CountAverages read_averages(const Points& points, const Doubles& exposures, const Doubles& terms) {
  const double* rows = bounded(terms, "terms", {4, kAny}, 0, kLargest);
  const Index n = terms.shape(1);
  return {points,      shaped(exposures, "exposures", {points.count}), {n}, rows, rows + n,
          rows + 3 * n};
}

py::tuple event_sums(const Doubles& gaps, const Flags& restarts, const Flags& observed,
                     const Doubles& sizes, const Doubles& terms, bool with_masses) {
  const EventSums sums = read_sums(read_points(gaps, restarts, sizes), observed, terms);
  const Index n = sums.points.count;
  Doubles rates = zeros({n}), masses = zeros({with_masses ? n : 0});
  double *rate = rates.mutable_data(), *mass = with_masses ? masses.mutable_data() : nullptr;
  double total = 0;
  {
    const py::gil_scoped_release release;
    total = sums.evaluate(rate, mass);
  }
  return py::make_tuple(rates, masses, total);
}

py::tuple event_sums_gradient(const Doubles& gaps, const Flags& restarts, const Flags& observed,
                              const Doubles& sizes, const Doubles& terms, const Doubles& by_rate,
                              bool with_sizes, bool with_decays) {
  const EventSums sums = read_sums(read_points(gaps, restarts, sizes), observed, terms);
  const Index n = sums.points.count, n_terms = sums.terms.count;
  const double* rates = shaped(by_rate, "by_rate", {n});
  Doubles by_term = zeros({3, n_terms}), by_size = zeros({with_sizes ? n : 0});
  double *term = by_term.mutable_data(), *size = by_size.mutable_data();
  {
    const py::gil_scoped_release release;
    const auto by_terms = with_decays ? &EventSums::by_terms<true> : &EventSums::by_terms<false>;
    (sums.*by_terms)(rates, term, term + n_terms, term + 2 * n_terms);
    if (with_sizes) sums.by_sizes(rates, size);
  }
  return py::make_tuple(by_term, by_size);
}

Doubles count_averages(const Doubles& gaps, const Flags& restarts, const Doubles& counts,
                       const Doubles& exposures, const Doubles& terms) {
  const CountAverages averages =
      read_averages(read_points(gaps, restarts, counts), exposures, terms);
  Doubles levels = zeros({averages.points.count});
  double* out = levels.mutable_data();
  {
    const py::gil_scoped_release release;
    averages.evaluate(out);
  }
  return levels;
}

py::tuple count_averages_gradient(const Doubles& gaps, const Flags& restarts, const Doubles& counts,
                                  const Doubles& exposures, const Doubles& terms,
                                  const Doubles& by_level) {
  const CountAverages averages =
      read_averages(read_points(gaps, restarts, counts), exposures, terms);
  const Index n = averages.points.count, n_terms = averages.terms.count;
  const double* levels = shaped(by_level, "by_level", {n});
  Doubles by_term = zeros({2, n_terms}), by_exposure = zeros({n});
  double *term = by_term.mutable_data(), *exposure = by_exposure.mutable_data();
  {
    const py::gil_scoped_release release;
    averages.gradient(levels, term, term + n_terms, exposure);
  }
  return py::make_tuple(by_term, by_exposure);
}

}  // namespace

void bind_excitation(py::module_& m) {
  m.def("event_sums", &event_sums);
  m.def("event_sums_gradient", &event_sums_gradient);
  m.def("count_averages", &count_averages);
  m.def("count_averages_gradient", &count_averages_gradient);
}

}  // namespace modulant::bindings
