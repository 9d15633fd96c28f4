// modulant.engine._core: small matrices, change points, single events, and what the processor can
// run.

#include "bindings/arrays.hpp"
#include "bindings/interrupt.hpp"
#include "inference/change_points.hpp"
#include "linalg/expm.hpp"
#include "models/event_step.hpp"
#include "models/generator_update.hpp"
#include "sampling/stays.hpp"

namespace modulant::bindings {
namespace {

std::vector<std::string> instruction_sets() {
  std::vector<std::string> sets{"baseline"};
#if defined(MODULANT_WITH_AVX2)
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) sets.emplace_back("avx2");
#endif
  return sets;
}

Doubles expm_stack(const Doubles& stack) {
  const Index d = stack.ndim() == 3 ? stack.shape(1) : 0;
  require(d > 0, "stack", "must hold square matrices");
  const double* in = bounded(stack, "stack", {kAny, d, d}, -kLargest / d, kLargest / d);
  const Index n = stack.shape(0);
  Doubles result({n, d, d});
  double* out = result.mutable_data();
  {
    const py::gil_scoped_release release;
    Interrupt interrupt;
    for (Index k = 0; k < n; ++k, interrupt()) {
      Eigen::Map<Matrix>(out + k * d * d, d, d) =
          expm(Eigen::Map<const Matrix>(in + k * d * d, d, d));
    }
  }
  return result;
}

std::optional<Doubles> stationary(const Doubles& generator) {
  const StationaryLaw law(square_matrix(generator, "generator"));
  if (!law.is_unique()) return std::nullopt;
  return to_numpy(law.probabilities().data(), {generator.shape(0)});
}

Doubles stationary_gradient(const Doubles& generator, const Doubles& weights) {
  const StationaryLaw law(square_matrix(generator, "generator"));
  require(law.is_unique(), "generator", "has more than one stationary law");
  const Index d = generator.shape(0);
  return to_numpy(law.log_gradient(vector(weights, "weights", d)).data(), {d, d});
}

Doubles stationary_update(const Doubles& rates, const Doubles& jumps, const Doubles& exposure,
                          const Doubles& starts, const Doubles& floor) {
  const Matrix start = square_matrix(rates, "rates");
  const Index d = start.rows();
  const auto matrix = [&](const Doubles& array, const char* name) -> Matrix {
    return Eigen::Map<const Matrix>(bounded(array, name, {d, d}, 0, kLargest), d, d);
  };
  const Matrix lowest = matrix(floor, "floor");
  require(StationaryLaw(lowest).is_unique(), "floor", "has more than one stationary law");
  const Matrix inside = (lowest.array() > 0).select(start.cwiseMax(lowest), 0);
  const Matrix result =
      update_jump_rates(inside, matrix(jumps, "jumps"), matrix(exposure, "exposure"),
                        vector(starts, "starts", d), lowest);
  return to_numpy(result.data(), {d, d});
}

py::tuple simulate_chain(const Doubles& generators, const Doubles& durations,
                         const Integers& conditions, const Integers& first_states,
                         std::uint64_t seed) {
  const Index d = generators.ndim() == 3 ? generators.shape(1) : 0;
  require(d > 0, "generators", "must hold square matrices");
  const Index n = durations.size();
  const Schedule schedule{n, bounded(durations, "durations", {n}, 0, kLargest),
                          bounded(conditions, "conditions", {n}, 0, generators.shape(0)),
                          bounded(first_states, "first_states", {n}, -1, d)};
  const double* rates = bounded(generators, "generators", {kAny, d, d}, -kLargest, kLargest);
  Stays stays;
  {
    const py::gil_scoped_release release;
    stays = simulate_stays(d, rates, schedule, seed, Interrupt());
  }
  const Index count = stays.states.size();
  return py::make_tuple(Integers(count, stays.pieces.data()), Integers(count, stays.states.data()),
                        Doubles(count, stays.starts.data()), Doubles(count, stays.lengths.data()));
}

Integers step_bounds(const Doubles& exposure, const Doubles& events, const Integers& reach,
                     Index n_steps, double penalty) {
  const Index n = exposure.size();
  const Nodes nodes{n, bounded(exposure, "exposure", {n}, 0, kLargest),
                    bounded(events, "events", {n}, 0, kLargest), shaped(reach, "reach", {n})};
  for (const double* sums : {nodes.exposure, nodes.events}) {
    require(n > 1 && std::is_sorted(sums, sums + n) && sums[n - 1] > 0, "exposure and events",
            "must rise");
  }
  require(n_steps >= 0 && n_steps < n, "n_steps", "is out of range");
  std::vector<std::int64_t> bounds;
  {
    const py::gil_scoped_release release;
    bounds = optimal_steps(nodes, n_steps, penalty, Interrupt());
  }
  return Integers(static_cast<Index>(bounds.size()), bounds.data());
}

EventStep make_event_step(const Doubles& rates, const Doubles& jumps) {
  const Index d = rates.size();
  require(d > 0 && d <= kMaxStates, "rates", "must have between 1 and 128 states");
  return {vector(rates, "rates", d), bounded(jumps, "jumps", {d, d}, 0, kLargest)};
}

// These two keep the GIL, which costs more to release than a step takes.
Doubles advance(EventStep& step, Doubles log_law, double gap, unsigned kind, double added_rate,
                const std::optional<Doubles>& evidence) {
  const Index d = step.size();
  bounded(log_law, "log_law", {d}, -kInfinity, kLargest);
  require(gap >= 0 && gap <= kLargest && added_rate >= 0, "gap or added_rate", "is out of range");
  const double* logs =
      evidence ? bounded(*evidence, "evidence", {d}, -kInfinity, kLargest) : nullptr;
  Doubles law({Index{1}, d});
  require(step.advance(log_law.mutable_data(), gap, kind, added_rate, logs, law.mutable_data()),
          "the step", "is impossible");
  return law;
}

Doubles multiply_law(EventStep& step, Doubles log_law, const Doubles& log_matrix) {
  const Index d = step.size();
  bounded(log_law, "log_law", {d}, -kInfinity, kLargest);
  const double* logs = bounded(log_matrix, "log_matrix", {d, d}, -kInfinity, kLargest);
  Doubles law({Index{1}, d});
  require(step.multiply(log_law.mutable_data(), logs, law.mutable_data()), "the step",
          "is impossible");
  return law;
}

}  // namespace

PYBIND11_MODULE(MODULANT_MODULE, m) {
  m.attr("MAX_STATES") = kMaxStates;
  m.def("instruction_sets", &instruction_sets);
  m.def("expm", &expm_stack, py::arg("stack"));
  m.def("stationary", &stationary, py::arg("generator"));
  m.def("stationary_gradient", &stationary_gradient, py::arg("generator"), py::arg("weights"));
  m.def("stationary_update", &stationary_update, py::arg("rates"), py::arg("jumps"),
        py::arg("exposure"), py::arg("starts"), py::arg("floor"));
  m.def("simulate_chain", &simulate_chain, py::arg("generators"), py::arg("durations"),
        py::arg("conditions"), py::arg("first_states"), py::arg("seed"));
  m.def("step_bounds", &step_bounds, py::arg("exposure"), py::arg("events"), py::arg("reach"),
        py::arg("n_steps"), py::arg("penalty"));
  py::class_<EventStep>(m, "EventStep")
      .def(py::init(&make_event_step), py::arg("rates"), py::arg("jumps"))
      .def("advance", &advance, py::arg("log_law").noconvert(), py::arg("gap"), py::arg("kind"),
           py::arg("added_rate"), py::arg("evidence"))
      .def("multiply", &multiply_law, py::arg("log_law").noconvert(), py::arg("log_matrix"));
}

}  // namespace modulant::bindings
