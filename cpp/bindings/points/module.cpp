// modulant.engine._points: the renewal and Matérn samplers, the pieces that simulate them, and the
// filters of gaps between ticks.
#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>
#include <type_traits>
#include <vector>

#include "bindings/points/convert.hpp"
#include "bindings/points/gaps.hpp"
#include "bindings/points/recorder.hpp"
#include "sampling/points/matern.hpp"
#include "sampling/points/renewal.hpp"
#include "sampling/points/squared_exponential.hpp"
#include "sampling/points/state_space.hpp"

namespace modulant::bindings::points {
namespace {

using namespace sampling::points;
using namespace pybind11::literals;
using sampling::Random;

std::vector<Wait> to_waits(const Doubles& table, const std::optional<Doubles>& ticks) {
  std::vector<Wait> waits;
  for (const auto& [start, length, follows, ends] :
       to_rows<std::array<double, 4>>(table, "waits")) {
    require(length >= 0, "a wait", "must not be negative");
    waits.push_back({start, length, follows != 0, ends != 0});
  }
  if (!ticks) return waits;
  const auto edges = to_rows<std::array<double, 3>>(*ticks, "ticks");
  require(edges.size() == waits.size(), "ticks", "must have a row for each wait");
  for (std::size_t w = 0; w < waits.size(); ++w) {
    waits[w].earliest = edges[w][0];
    waits[w].latest = edges[w][1];
    waits[w].is_observed = edges[w][2] != 0;
  }
  require(waits.empty() || !waits.back().may_move(), "the last wait", "must have a fixed end");
  return waits;
}

template <class Process>
void bind_renewal(py::module_& module, const char* name) {
  using Chain = RenewalChain<Process>;
  const auto start = [](const Doubles& table, std::optional<double> shape, double shape_prior,
                        const Two& bound, const std::array<Two, 2>& kernel, std::uint64_t seed,
                        const std::optional<Doubles>& ticks, std::size_t stride) {
    const RenewalPriors priors{shape ? to_shape(*shape) : 0, positive(shape_prior, "shape_prior"),
                               to_gamma(bound), to_kernel(kernel)};
    const auto waits = to_waits(table, ticks);
    return without_gil([&] { return Chain(waits, ticks ? stride : 0, priors, seed); });
  };
  bind_chain<Chain>(module, name)
      .def(py::init(start), "waits"_a, "shape"_a, "shape_prior"_a, "bound_prior"_a,
           "kernel_priors"_a, "seed"_a, "ticks"_a = py::none(), "stride"_a = 1);
}

void bind_matern(py::module_& module) {
  const auto start = [](const Doubles& table, const Two& corner, bool is_soft, double radius,
                        std::optional<double> max_radius, double probability,
                        bool samples_probability, const Two& intensity,
                        const std::optional<std::array<Two, 2>>& kernel, std::uint64_t seed) {
    const double limit = positive(max_radius.value_or(radius), "max_radius");
    require(radius > 0 && radius <= limit, "radius", "must be positive, and at most max_radius");
    const Repulsion law{is_soft,
                        radius,
                        limit,
                        to_probability(probability),
                        max_radius.has_value(),
                        samples_probability};
    const auto priors = kernel ? std::optional(to_kernel(*kernel)) : std::nullopt;
    const auto points = to_rows<Location>(table, "points");
    return without_gil([&] {
      return MaternChain(points, to_corner(corner), law, to_gamma(intensity), priors, seed);
    });
  };
  bind_chain<MaternChain>(module, "MaternChain")
      .def(py::init(start), "points"_a, "corner"_a, "is_soft"_a, "radius"_a, "max_radius"_a,
           "probability"_a, "samples_probability"_a, "intensity_prior"_a, "kernel_priors"_a,
           "seed"_a)
      .def("marks", [](const MaternChain& self) { return self.shadow().marks(); });
}

// A process at given points: its draws, and the regression that the tests hold against NumPy's.
template <class Process>
struct AtPoints {
  using Point = typename Process::Point;

  AtPoints(const Doubles& table, double scale)
      : points(to_rows<Point>(table, "points")), length_scale(positive(scale, "length_scale")) {
    if constexpr (std::is_same_v<Process, StateSpaceProcess>) {
      require(std::is_sorted(points.begin(), points.end()), "points", "must be sorted");
    }
  }

  Doubles draw(const Doubles& known, std::uint64_t seed) const {
    const double* first = shaped(known, "known", {size()});
    const std::vector<double> values(first, first + size());
    Random random(seed);
    return to_array(
        without_gil([&] { return draw_given<Process>(points, values, length_scale, random); }));
  }

  py::tuple regress(const Doubles& y, const Doubles& noise, double amplitude) const {
    const Responses<Point> data{points, to_values(y, "y", size()),
                                to_values(noise, "noise", size(), 0)};
    const typename Process::Factor factor(points, data.noise, length_scale, amplitude);
    return py::make_tuple(
        Regression<Process>(data, length_scale, amplitude).log_evidence(),
        to_array(Process(points, length_scale).smooth(factor.solve(data.values))));
  }

  Index size() const { return static_cast<Index>(points.size()); }

  std::vector<Point> points;
  double length_scale;
};

template <class Process>
void bind_process(py::module_& module, const char* name) {
  py::class_<AtPoints<Process>>(module, name)
      .def(py::init<const Doubles&, double>(), "points"_a, "length_scale"_a)
      .def("draw", &AtPoints<Process>::draw, "known"_a, "seed"_a)
      .def("regress", &AtPoints<Process>::regress, "y"_a, "noise"_a, "amplitude"_a);
}

Integers renewal_survivors(const Doubles& candidates, const Doubles& thresholds, double shape,
                           bool follows_event) {
  const auto times = to_values(candidates, "times", kAny, 0);
  const auto levels = to_values(thresholds, "levels", candidates.size());
  require(std::is_sorted(times.begin(), times.end()), "times", "must be sorted");
  return to_array(
      without_gil([&] { return thin_renewal(times, levels, to_shape(shape), follows_event); }));
}

Integers pattern_survivors(const Doubles& table, const Doubles& reaches, const Two& corner,
                           double probability, std::uint64_t seed) {
  const auto points = to_rows<Location>(table, "points");
  const auto radii = to_values(reaches, "radii", table.shape(0), 0);
  Random random(seed);
  return to_array(without_gil([&] {
    return thin_pattern(points, radii, to_corner(corner), to_probability(probability), random);
  }));
}

py::tuple gamma_hazard(double age, double shape) {
  const GammaHazard::Value value = GammaHazard(to_shape(shape)).at(age);
  return py::make_tuple(value.log_hazard, value.cumulative);
}

Doubles polya_gammas(const Doubles& logits, std::uint64_t seed) {
  auto values = to_values(logits, "logits", kAny);
  Random random(seed);
  for (double& value : values) value = polya_gamma(value, random);
  return to_array(values);
}

}  // namespace

PYBIND11_MODULE(MODULANT_MODULE, m) {
  bind_renewal<StateSpaceProcess>(m, "StateSpaceRenewalChain");
  bind_renewal<SquaredExponentialProcess<1>>(m, "DenseRenewalChain");
  bind_matern(m);
  bind_process<StateSpaceProcess>(m, "StateSpaceProcess");
  bind_process<SquaredExponentialProcess<1>>(m, "DenseProcess");
  bind_process<SquaredExponentialProcess<2>>(m, "PlanarProcess");
  m.def("thin_renewal", renewal_survivors, "times"_a, "levels"_a, "shape"_a, "follows_event"_a);
  m.def("thin_pattern", pattern_survivors, "points"_a, "radii"_a, "corner"_a, "probability"_a,
        "seed"_a);
  m.def("exponential_gaps", exponential_gaps, "record"_a, "task"_a, "rates"_a, "ceiling"_a);
  m.def("tabulated_gaps", tabulated_gaps, "record"_a, "task"_a, "entries"_a, "log_scales"_a,
        "kernels"_a, "tails"_a);
  m.def("gamma_hazard", gamma_hazard, "age"_a, "shape"_a);
  m.def("polya_gamma", polya_gammas, "logits"_a, "seed"_a);
}

}  // namespace modulant::bindings::points
