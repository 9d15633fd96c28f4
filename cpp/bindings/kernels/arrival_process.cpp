// The Markovian arrival process.

#include "models/arrival_process.hpp"

#include "bindings/kernels/request.hpp"

namespace modulant::bindings {
namespace {

// Whether nothing but the steps themselves could take α out of the range of a double.
bool suits_doubles(const Request& request) {
  const Record& record = request.record;
  const auto is_held = [](Wide x) { return x.is_zero() || (x > 1e-100 && x < 1e10); };
  return request.pass != Pass::kViterbi && !request.wants_mass() && record.evidence.empty() &&
         std::all_of(record.initial.begin(), record.initial.end(), is_held) &&
         std::all_of(record.entry.begin(), record.entry.end(), is_held) &&
         std::all_of(record.terminal.begin(), record.terminal.end(),
                     [&](Wide x) { return !x.is_zero() && is_held(x); });
}

template <class Real>
py::dict run_arrivals(Request& request, const EventData& data, const Conditions& conditions,
                      const double* d1) {
  const bool expects = request.pass == Pass::kForwardBackward;
  const auto inference = without_gil([&] {
    const Heartbeat heartbeat(request.executor.poll);
    const ArrivalProcessModel<Real> model(data, request.n, conditions, d1);
    auto result = [&] {
      if constexpr (std::is_same_v<Real, Wide>) {
        return request.run(model);
      } else {
        return sweep(request.record, model, request.pass, request.out, request.executor);
      }
    }();
    if (expects) model.complete(result.sums.model);
    return result;
  });
  py::dict results = request.results(inference);
  if (expects) {
    const ArrivalStatistics& statistics = inference.sums.model;
    request.add_statistics(statistics);
    results["event_counts"] = to_numpy(statistics.event_counts.data(), {request.d, request.d});
  }
  return results;
}

py::dict arrival_process(const py::object& object, const Doubles& clock, bool cumulative,
                         const py::object& pieces, const Doubles& rates, const Doubles& generators,
                         const Doubles& d1) {
  Request request(object);
  const Conditions conditions = request.conditions(rates, generators);
  const double* const at_events = bounded(d1, "d1", {request.d, request.d}, 0, kLargest);
  EventData data{shaped(clock, "clock", {request.n}), cumulative, request.record.kinds, {}, false};
  if (!pieces.is_none()) data.pieces = request.pieces(pieces, request.n, 1, conditions.count);
  if (!suits_doubles(request)) return run_arrivals<Wide>(request, data, conditions, at_events);
  try {
    return run_arrivals<double>(request, data, conditions, at_events);
  } catch (const Underflow&) {
    return run_arrivals<Wide>(request, data, conditions, at_events);
  }
}

}  // namespace

void bind_arrival_process(py::module_& m) {
  m.def("arrival_process", &arrival_process, py::arg("request"), py::arg("clock"),
        py::arg("cumulative"), py::arg("pieces"), py::arg("rates"), py::arg("generators"),
        py::arg("d1"));
}

}  // namespace modulant::bindings
