// The marks of events on a coarse clock.

#include "models/tick_marks.hpp"

#include "bindings/kernels/request.hpp"

namespace modulant::bindings {
namespace {

// The arguments that both directions share. Tick k holds the events offsets[k] .. offsets[k + 1]
// - 1.
class MarkedTicks {
 public:
  // `object` is a `modulant.engine.Routes`, and `cells` has one for each event.
  MarkedTicks(const py::object& object, const Doubles& log_densities, const Integers& offsets,
              const Integers& cells)
      : times_(object.attr("times")),
        rates_(object.attr("rates")),
        chances_(object.attr("chances")),
        blends_(object.attr("blends")),
        ends_(object.attr("ends")) {
    routes.times = bounded(times_, "times", {kAny, kAny}, 0, 2);
    routes.n_blends = times_.shape(0);
    const Index d = routes.d = times_.shape(1), count = routes.count = blends_.size();
    require(d > 0 && routes.n_blends > 0, "times", "is empty");
    routes.blends = bounded(blends_, "blends", {count}, 0, routes.n_blends);
    routes.ends = bounded(ends_, "ends", {count}, 0, d * d);
    routes.rates = bounded(rates_, "rates", {kAny, d}, 0, kLargest);
    n_cells = rates_.shape(0);
    routes.chances = bounded(chances_, "chances", {n_cells, count}, 0, 2);
    logs_ = bounded(log_densities, "log_densities", {kAny, d}, -kInfinity, kLargest);
    n_events = log_densities.shape(0);
    n_ticks = std::max<Index>(offsets.size(), 1) - 1;
    cells_ = bounded(cells, "cells", {n_events}, 0, n_cells);
    offsets_ = shaped(offsets, "offsets", {n_ticks + 1});
    const std::int64_t* const end = offsets_ + n_ticks + 1;
    require(offsets_[0] == 0 && offsets_[n_ticks] == n_events &&
                std::adjacent_find(offsets_, end, std::greater_equal()) == end,
            "offsets", "must rise from 0 to the number of events");
  }

  // Calls visit(marks, tick, event) once each event has been taken in.
  template <class Visit>
  void for_each_event(const Visit& visit) const {
    Interrupt poll;
    const py::gil_scoped_release release;
    TickMarks marks(routes);
    for (Index tick = 0; tick < n_ticks; ++tick) {
      marks.begin_tick();
      for (Index event = first(tick); event < first(tick + 1); ++event) {
        marks.add(logs_ + event * routes.d, cell(event));
        visit(marks, tick, event);
        if (event % 1024 == 0) poll();
      }
    }
  }

  Index first(Index tick) const { return offsets_[tick]; }
  Index cell(Index event) const { return cells_[event]; }

  Routes routes;
  Index n_cells = 0, n_events = 0, n_ticks = 0;

 private:
  Doubles times_, rates_, chances_;
  Integers blends_, ends_;
  const double* logs_ = nullptr;
  const std::int64_t *offsets_ = nullptr, *cells_ = nullptr;
};

// For each tick, or with `running` for each event and those before it in its tick.
Doubles mark_logs(const py::object& routes, const Doubles& log_densities, const Integers& offsets,
                  const Integers& cells, bool running) {
  const MarkedTicks data(routes, log_densities, offsets, cells);
  const Index d = data.routes.d;
  Doubles logs({running ? data.n_events : data.n_ticks, d, d});
  double* const out = logs.mutable_data();
  data.for_each_event([&](TickMarks& marks, Index tick, Index event) {
    if (running || event + 1 == data.first(tick + 1))
      marks.write_logs(out + (running ? event : tick) * d * d);
  });
  return logs;
}

// Each event's state probabilities, and each cell's expected uses of each route.
py::tuple mark_weights(const py::object& routes, const Doubles& log_densities,
                       const Integers& offsets, const Integers& cells, const Doubles& uses) {
  const MarkedTicks data(routes, log_densities, offsets, cells);
  const Index d = data.routes.d, count = data.routes.count;
  const double* const ends = shaped(uses, "uses", {data.n_ticks, d, d});
  Doubles weights({data.n_events, d}), route_uses({data.n_cells, count});
  double *const by_event = weights.mutable_data(), *const by_cell = route_uses.mutable_data();
  std::fill_n(by_cell, route_uses.size(), 0.0);
  data.for_each_event([&](TickMarks& marks, Index tick, Index event) {
    if (event + 1 < data.first(tick + 1)) return;
    marks.backward(ends + tick * d * d, by_cell + data.cell(event) * count,
                   by_event + data.first(tick) * d);
  });
  return py::make_tuple(weights, route_uses);
}

}  // namespace

void bind_tick_marks(py::module_& m) {
  m.def("mark_logs", &mark_logs, py::arg("routes"), py::arg("log_densities"), py::arg("offsets"),
        py::arg("cells"), py::arg("running"));
  m.def("mark_weights", &mark_weights, py::arg("routes"), py::arg("log_densities"),
        py::arg("offsets"), py::arg("cells"), py::arg("uses"));
}

}  // namespace modulant::bindings
