// The posterior inside steps: `modulant.analysis.trace` says what the arguments mean.

#include "bindings/kernels/trace.hpp"

#include "bindings/interrupt.hpp"
#include "models/bridge/trace.hpp"

namespace modulant::bindings {
namespace {

// The attributes of Python objects as arrays, which live as long as this does.
class Fields {
 public:
  template <class T>
  Buffer<T> of(const py::object& object, const char* name) {
    Buffer<T> array(object.attr(name));
    held_.push_back(array);
    return array;
  }

  template <class T>
  const T* within(const py::object& object, const char* name, std::initializer_list<Index> shape,
                  double high = kLargest) {
    return bounded(of<T>(object, name), name, shape, 0, high);
  }

 private:
  std::vector<py::object> held_;
};

Conditions read_conditions(const py::object& object, Index d, Fields& fields) {
  const Index count = py::len(object.attr("rates")), n_chains = py::len(object.attr("jumps"));
  require(count > 0 && (n_chains == 1 || n_chains == count), "jumps", "has the wrong shape");
  return {d, count, fields.within<double>(object, "rates", {count, d}),
          fields.within<double>(object, "jumps", {n_chains, d, d}), n_chains == 1};
}

Pieces read_pieces(const py::object& object, Index n, Index n_conditions, Fields& fields) {
  const Index size = py::len(object.attr("durations"));
  const Pieces pieces{fields.within<std::int64_t>(object, "offsets", {n + 1}, size + 1),
                      fields.within<double>(object, "durations", {size}),
                      fields.within<std::int64_t>(object, "conditions", {size}, n_conditions)};
  require(std::is_sorted(pieces.offsets, pieces.offsets + n + 1), "offsets", "must rise");
  return pieces;
}

bridge::Steps read_steps(const py::object& object, Fields& fields) {
  bridge::Steps steps;
  const Index n = steps.count = py::len(object.attr("kinds")), d = py::len(object.attr("initial"));
  require(n > 0, "kinds", "is empty");
  require(d > 0 && d <= kMaxStates, "initial", "must have between 1 and 128 states");
  steps.kinds = shaped(fields.of<std::uint8_t>(object, "kinds"), "kinds", {n});
  steps.ends = shaped(fields.of<double>(object, "ends"), "ends", {n});
  if (!object.attr("lengths").is_none())
    steps.lengths = fields.within<double>(object, "lengths", {n});
  steps.conditions = read_conditions(object, d, fields);
  steps.observed = fields.within<double>(object, "observed", {steps.conditions.count});
  steps.initial = fields.within<double>(object, "initial", {d});
  steps.filtered = shaped(fields.of<double>(object, "filtered"), "filtered", {n, d});
  steps.smoothed = shaped(fields.of<double>(object, "smoothed"), "smoothed", {n, d});
  if (const py::object pieces = object.attr("pieces"); !pieces.is_none()) {
    steps.pieces = read_pieces(pieces, n, steps.conditions.count, fields);
  } else {
    require(steps.conditions.count == 2, "rates", "must have two rows if there are no pieces");
    for (Index k = 0; k < n; ++k) require(steps.duration(k) >= 0, "ends", "must rise");
  }
  return steps;
}

// Hands a vector's memory to NumPy.
template <class T>
py::array_t<T> moved(std::vector<T>& values) {
  auto* owned = new std::vector<T>(std::move(values));
  const py::capsule owner(owned, [](void* p) { delete static_cast<std::vector<T>*>(p); });
  return py::array_t<T>(static_cast<Index>(owned->size()), owned->data(), owner);
}

py::dict trace(const py::object& record, const py::object& bins, const Doubles& edges,
               double tolerance) {
  Fields fields;
  const bridge::Steps steps = read_steps(record, fields);
  require(tolerance >= 1e-9 && tolerance < 1, "tolerance", "is out of range");
  bridge::Sizes sizes;
  bridge::Amounts amounts;
  if (!bins.is_none()) {
    sizes = {fields.within<std::int64_t>(bins, "before", {steps.count}, 1e9),
             fields.within<std::int64_t>(bins, "after", {steps.count}, 1e9),
             bins.attr("departure_rate").cast<double>()};
    require(sizes.departure_rate >= 0 && sizes.departure_rate < kLargest, "departure_rate",
            "is out of range");
    amounts = {fields.within<double>(bins, "events", {steps.count}),
               bins.attr("are_whole").cast<bool>()};
  }
  const double* times = bounded(edges, "edges", {kAny}, -kLargest, kLargest);
  require(edges.size() != 1 && std::is_sorted(times, times + edges.size()), "edges", "must rise");
  const Index n_columns = std::max<Index>(edges.size() - 1, 0);
  bridge::Columns columns{{times, times + edges.size()},
                          std::vector<double>(n_columns * steps.size()),
                          std::vector<double>(n_columns)};
  bridge::Runs runs;
  {
    const py::gil_scoped_release release;
    const std::function<void()> poll = Interrupt();
    bridge::BinKnots knots;
    // A knot in a bin costs whole lattices.
    if (sizes.after != nullptr) knots = bin_knots(steps, sizes, std::max(tolerance, 1e-3), poll);
    with_size(steps.size(), [&](auto size) {
      bridge::Trace<size()>(steps, tolerance, runs, columns).run(knots, amounts, poll);
    });
  }
  py::dict results;
  results["steps"] = moved(runs.steps);
  results["states"] = moved(runs.states);
  results["stretches"] = moved(runs.stretches);
  results["starts"] = moved(runs.starts);
  results["ends"] = moved(runs.ends);
  results["events"] = moved(runs.events);
  results["time_in_state"] = moved(runs.time_in_state);
  results["column_time_in_state"] = moved(columns.time_in_state);
  results["column_events"] = moved(columns.events);
  return results;
}

}  // namespace

void bind_trace(py::module_& m) {
  m.def("trace", &trace, py::arg("record"), py::arg("bins"), py::arg("edges"),
        py::arg("tolerance"));
}

}  // namespace modulant::bindings
