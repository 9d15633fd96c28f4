// The models whose steps come from a table: populations, counts and discrete-time chains.

#include "bindings/kernels/cells.hpp"
#include "models/arrivals.hpp"
#include "models/table.hpp"

namespace modulant::bindings {
namespace {

py::dict population(const py::object& object, const py::object& cells, const Integers& entries,
                    const Doubles& rates, const Doubles& generators, double departure_rate,
                    bool at_most) {
  Request request(object);
  const Conditions conditions = request.conditions(rates, generators);
  const PopulationData data = read_cells(request, cells, conditions.count);
  const std::int64_t* steps = bounded(entries, "entries", {request.n}, 0, data.n_cells);
  require(departure_rate >= 0 && departure_rate < kLargest, "departure_rate", "is out of range");
  const bool expects = request.pass == Pass::kForwardBackward && !at_most;

  Statistics statistics(conditions.count, request.d);
  double departure_score = 0, n_products = 0;
  const Inference<TableModel> inference = without_gil([&] {
    const auto lattices =
        population_table(data, conditions, {departure_rate, {}, at_most}, request.executor.poll);
    Inference<TableModel> result = request.run(TableModel(request.d, lattices->table(), steps));
    if (expects) departure_score = lattices->backward(result.sums.model, statistics);
    n_products = lattices->n_products();
    return result;
  });
  if (expects) request.add_statistics(statistics);
  py::dict results = request.results(inference);
  results["departure_score"] = departure_score;
  results["n_products"] = n_products;
  return results;
}

Doubles arrivals(const py::object& object, const py::object& cells, const Integers& entries,
                 const Doubles& rates, const Doubles& generators, double departure_rate) {
  Request request(object);
  const Conditions conditions = request.conditions(rates, generators);
  const PopulationData data = read_cells(request, cells, conditions.count);
  const std::int64_t* steps = bounded(entries, "entries", {request.n}, 0, data.n_cells);
  require(departure_rate >= 0 && departure_rate < kLargest, "departure_rate", "is out of range");
  const Vector means = without_gil([&] {
    return expected_arrivals(request.record, data, conditions, departure_rate, steps,
                             request.executor);
  });
  return to_numpy(means.data(), {request.n});
}

py::dict chain(const py::object& object, const Doubles& matrices, const Integers& entries) {
  Request request(object);
  const double* values = bounded(matrices, "matrices", {kAny, request.d, request.d}, 0, kLargest);
  const std::int64_t* steps = bounded(entries, "entries", {request.n}, 0, matrices.shape(0));
  WideVector table(matrices.size());
  std::copy_n(values, table.size(), table.begin());
  const Inference<TableModel> inference =
      without_gil([&] { return request.run(TableModel(request.d, table, steps)); });
  Doubles counts({matrices.shape(0), request.d, request.d});
  for (Index k = 0; k < table.size(); ++k)
    counts.mutable_data()[k] = plain(table[k] * inference.sums.model[k]);
  py::dict results = request.results(inference);
  results["jump_counts"] = counts;
  return results;
}

}  // namespace

void bind_tables(py::module_& m) {
  m.def("population", &population, py::arg("request"), py::arg("cells"), py::arg("entries"),
        py::arg("rates"), py::arg("generators"), py::arg("departure_rate"), py::arg("at_most"));
  m.def("arrivals", &arrivals, py::arg("request"), py::arg("cells"), py::arg("entries"),
        py::arg("rates"), py::arg("generators"), py::arg("departure_rate"));
  m.def("chain", &chain, py::arg("request"), py::arg("matrices"), py::arg("entries"));
}

}  // namespace modulant::bindings
