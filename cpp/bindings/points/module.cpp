// modulant._points: the renewal and Matérn samplers, and the pieces that simulate them.
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>
#include <type_traits>
#include <vector>

#include "bindings/points/arrays.hpp"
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
using Two = std::array<double, 2>;

GammaPrior to_gamma(const Two& prior) {
  return {positive(prior[0], "a gamma prior's shape"), positive(prior[1], "a gamma prior's rate")};
}

KernelPriors to_kernel(const std::array<Two, 2>& priors) {
  const auto to_log_normal = [](const Two& prior) {
    require(prior[1] >= 0 && prior[1] <= 10, "a log-normal prior's spread must be from 0 to 10");
    return LogNormalPrior{positive(prior[0], "a log-normal prior's median"), prior[1]};
  };
  return {to_log_normal(priors[0]), to_log_normal(priors[1])};
}

double to_shape(double shape) {
  require(shape >= 1 && shape <= 1e6, "shape must be from 1 to 1e6");
  return shape;
}

Location to_corner(const Two& corner) {
  positive(positive(corner[0], "the window's width") * corner[1], "the window's area");
  return corner;
}

std::vector<Wait> to_waits(const Array& table) {
  std::vector<Wait> waits;
  for (const auto& [start, length, follows_event, ends_in_event] : to_rows<4>(table, "waits")) {
    require(length >= 0, "a wait must not be negative");
    waits.push_back({start, length, follows_event != 0, ends_in_event != 0});
  }
  return waits;
}

template <class Process>
void bind_renewal(py::module_& module, const char* name) {
  using Chain = RenewalChain<Process>;
  const auto start = [](const Array& table, std::optional<double> shape, double shape_rate,
                        const Two& bound, const std::array<Two, 2>& kernel, std::uint64_t seed) {
    const RenewalPriors priors{shape ? to_shape(*shape) : 0, positive(shape_rate, "shape_rate"),
                               to_gamma(bound), to_kernel(kernel)};
    const auto waits = to_waits(table);
    return without_gil([&] { return Recorder<Chain>{Chain(waits, priors, seed)}; });
  };
  bind_chain<Chain>(module, name)
      .def(py::init(start), "waits"_a, "shape"_a, "shape_rate"_a, "bound_prior"_a,
           "kernel_priors"_a, "seed"_a);
}

void bind_matern(py::module_& module) {
  using Bound = Recorder<MaternChain>;
  const auto start = [](const Array& table, const Two& corner, bool is_soft, double radius,
                        std::optional<double> max_radius, double probability,
                        bool samples_probability, const Two& intensity,
                        const std::optional<std::array<Two, 2>>& kernel, std::uint64_t seed) {
    const double limit = positive(max_radius.value_or(radius), "max_radius");
    require(radius > 0 && radius <= limit, "radius must be positive, and at most max_radius");
    require(probability >= 0 && probability <= 1, "probability must be from 0 to 1");
    const Repulsion law{is_soft, radius, limit, probability, max_radius.has_value(),
                        samples_probability};
    const auto priors = kernel ? std::optional(to_kernel(*kernel)) : std::nullopt;
    const auto points = to_rows<2>(table, "points");
    return without_gil([&] {
      return Bound{MaternChain(points, to_corner(corner), law, to_gamma(intensity), priors, seed)};
    });
  };
  const auto marks = [](const Bound& self) {
    const auto rows = without_gil([&] { return self.chain.shadow().marks(); });
    return Array({static_cast<py::ssize_t>(rows.size()), py::ssize_t{2}},
                 rows.empty() ? nullptr : rows.front().data());
  };
  bind_chain<MaternChain>(module, "MaternChain")
      .def(py::init(start), "points"_a, "corner"_a, "is_soft"_a, "radius"_a, "max_radius"_a,
           "probability"_a, "samples_probability"_a, "intensity_prior"_a, "kernel_priors"_a,
           "seed"_a)
      .def("marks", marks);
}

// Draws, and the linear algebra that the tests hold against a dense twin.
template <class Process>
void bind_process(py::module_& module, const char* name) {
  struct Bound {
    std::vector<typename Process::Point> points;
    double length_scale;

    std::vector<double> per_point(const Array& array) const {
      require(array.size() == static_cast<py::ssize_t>(points.size()), "give one value per point");
      return to_vector(array, "values");
    }
  };
  const auto start = [](const Array& table, double length_scale) {
    const auto points = to_rows<std::tuple_size_v<typename Process::Point>>(table, "points");
    if constexpr (std::is_same_v<Process, StateSpaceProcess>) {
      require(std::is_sorted(points.begin(), points.end()), "times must be sorted");
    }
    return Bound{points, positive(length_scale, "length_scale")};
  };
  const auto draw = [](const Bound& self, std::uint64_t seed) {
    Random random(seed);
    return to_array(
        without_gil([&] { return Process(self.points, self.length_scale).draw(random); }));
  };
  const auto regress = [](const Bound& self, const Array& y, const Array& noise, double amplitude) {
    const Responses<typename Process::Point> data{self.points, self.per_point(y),
                                                  self.per_point(noise)};
    double log_evidence = 0;
    const auto smoothed = without_gil([&] {
      log_evidence = Regression<Process>(data, self.length_scale, amplitude).log_evidence();
      const typename Process::Factor factor(self.points, data.noise, self.length_scale, amplitude);
      return Process(self.points, self.length_scale).smooth(factor.solve(data.values));
    });
    return py::make_tuple(log_evidence, to_array(smoothed));
  };
  py::class_<Bound>(module, name)
      .def(py::init(start), "points"_a, "length_scale"_a)
      .def("draw", draw, "seed"_a)
      .def("regress", regress, "y"_a, "noise"_a, "amplitude"_a);
}

py::array renewal_survivors(const Array& candidates, const Array& thresholds, double shape) {
  const auto times = to_vector(candidates, "times"), levels = to_vector(thresholds, "levels");
  require(times.size() == levels.size(), "give one level per time");
  require(std::is_sorted(times.begin(), times.end()), "times must be sorted");
  return to_array(without_gil([&] { return thin_renewal(times, levels, to_shape(shape)); }));
}

py::array pattern_survivors(const Array& table, const Array& reaches, const Two& corner,
                            double probability, std::uint64_t seed) {
  const auto points = to_rows<2>(table, "points");
  const auto radii = to_vector(reaches, "radii");
  require(points.size() == radii.size(), "give one radius per point");
  require(std::all_of(radii.begin(), radii.end(), [](double radius) { return radius >= 0; }),
          "radii must not be negative or NaN");
  Random random(seed);
  return to_array(without_gil(
      [&] { return thin_pattern(points, radii, to_corner(corner), probability, random); }));
}

py::tuple gamma_hazard(const Array& array, double shape) {
  const auto ages = to_vector(array, "ages");
  const GammaHazard hazard(to_shape(shape));
  std::vector<double> log_hazards, cumulative;
  without_gil([&] {
    for (const double age : ages) {
      const GammaHazard::Value value = hazard.at(age);
      log_hazards.push_back(value.log_hazard);
      cumulative.push_back(value.cumulative);
    }
  });
  return py::make_tuple(to_array(log_hazards), to_array(cumulative));
}

py::array polya_gammas(const Array& logits, std::uint64_t seed) {
  auto values = to_vector(logits, "logits");
  Random random(seed);
  without_gil([&] {
    for (double& value : values) value = polya_gamma(value, random);
  });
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
  m.def("thin_renewal", renewal_survivors, "times"_a, "levels"_a, "shape"_a);
  m.def("thin_pattern", pattern_survivors, "points"_a, "radii"_a, "corner"_a, "probability"_a,
        "seed"_a);
  m.def("gamma_hazard", gamma_hazard, "ages"_a, "shape"_a);
  m.def("polya_gamma", polya_gammas, "logits"_a, "seed"_a);
}

}  // namespace modulant::bindings::points
