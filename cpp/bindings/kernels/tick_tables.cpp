// The table of a tick's matrices, and the statistics within the ticks. Python stands between this
// and the passes, to weigh the table by the marks.

#include "bindings/kernels/cells.hpp"

namespace modulant::bindings {
namespace {

// The logarithm of each cell's matrix, with a weight e^tilt on every event in `state`.
py::dict tick_table(const py::object& object, const py::object& cells, const Integers& tails,
                    const Doubles& rates, const Doubles& generators, Index state, double tilt) {
  Request request(object);
  const Conditions conditions = request.conditions(rates, generators);
  PopulationData data = read_cells(request, cells, conditions.count);
  data.tails = bounded(tails, "tails", {data.n_cells}, 0, 3);
  require(std::abs(tilt) < 1, "tilt", "is out of range");
  Doubles logs({data.n_cells, request.d, request.d});
  double* const out = logs.mutable_data();
  const double n_products = without_gil([&] {
    const auto lattices =
        population_table(data, conditions, {0, {std::exp(tilt), state}}, request.executor.poll);
    const WideVector& table = lattices->table();
    std::transform(table.begin(), table.end(), out, [](Wide entry) { return entry.log(); });
    return lattices->n_products();
  });
  return py::dict(py::arg("logs") = logs, py::arg("n_products") = n_products);
}

// The statistics of the ticks, where `uses` is the derivative of the log-likelihood by the `logs`
// of `tick_table`. What it divides by has a negative one.
py::dict tick_statistics(const py::object& object, const py::object& cells, const Integers& tails,
                         const Doubles& rates, const Doubles& generators, const Doubles& uses) {
  Request request(object);
  const Conditions conditions = request.conditions(rates, generators);
  PopulationData data = read_cells(request, cells, conditions.count);
  data.tails = bounded(tails, "tails", {data.n_cells}, 0, 3);
  const double* slopes =
      bounded(uses, "uses", {data.n_cells, request.d, request.d}, -kLargest, kLargest);
  Statistics gained(conditions.count, request.d), lost = gained;
  without_gil([&] {
    const auto lattices = population_table(data, conditions, {}, request.executor.poll);
    const WideVector& table = lattices->table();
    WideVector by_table(table.size());
    for (const double sign : {1.0, -1.0}) {
      if (std::none_of(slopes, slopes + table.size(), [&](double x) { return sign * x > 0; }))
        continue;
      for (Index e = 0; e < table.size(); ++e) by_table[e] = Wide(sign * slopes[e]) / table[e];
      lattices->backward(by_table, sign > 0 ? gained : lost);
    }
  });
  const Index count = conditions.count, d = request.d;
  const auto net = [](const Matrix& plus, const Matrix& minus, std::vector<Index> shape) {
    return to_numpy(Matrix(plus - minus).data(), std::move(shape));
  };
  return py::dict(py::arg("events") = net(gained.events, lost.events, {count, d}),
                  py::arg("time") = net(gained.time, lost.time, {count, d}),
                  py::arg("jump_counts") = net(gained.jumps, lost.jumps, {count, d, d}));
}

}  // namespace

void bind_tick_tables(py::module_& m) {
  m.def("tick_table", &tick_table, py::arg("request"), py::arg("cells"), py::arg("tails"),
        py::arg("rates"), py::arg("generators"), py::arg("state"), py::arg("tilt"));
  m.def("tick_statistics", &tick_statistics, py::arg("request"), py::arg("cells"), py::arg("tails"),
        py::arg("rates"), py::arg("generators"), py::arg("uses"));
}

}  // namespace modulant::bindings
