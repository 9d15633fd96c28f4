// Events on a coarse clock: the table of a tick's matrices, and the passes that use it. Python
// stands between the two, to weigh the table by the marks.

#include "bindings/kernels/cells.hpp"
#include "bindings/kernels/spectra.hpp"
#include "models/spectral_ticks.hpp"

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

// Roughly, the mean of the gaps that have any length.
double mean_gap(const Request& request, const EventData& data) {
  double total = 0, count = 0;
  for (Index k = 0; k < request.n && count < 256; ++k) {
    total += data.gap(k);
    count += data.gap(k) > 0 ? 1 : 0;
  }
  return count > 0 ? total / count : kInfinity;
}

// Step k is silent for gaps[k], or over its `pieces`, and then takes matrix entries[k] of `logs`.
py::dict ticks(const py::object& object, const Doubles& gaps, const py::object& pieces,
               const Doubles& logs, const Integers& entries, const Doubles& rates,
               const Doubles& generators) {
  Request request(object);
  const Index d = request.d;
  const Conditions conditions = request.conditions(rates, generators);
  EventData data{shaped(gaps, "gaps", {request.n}), false, request.record.kinds, {}, true};
  if (!pieces.is_none()) data.pieces = request.pieces(pieces, request.n, 1, conditions.count);
  const double* values = bounded(logs, "logs", {kAny, d, d}, -kInfinity, kLargest);
  const std::int64_t* steps = bounded(entries, "entries", {request.n}, 0, logs.shape(0));
  WideVector table(logs.size());
  std::transform(values, values + table.size(), table.begin(), Wide::exp);

  const Inference<TickModel> inference = without_gil([&] {
    const TickModel exact(exact_events(request, data, conditions), TableModel(d, table, steps));
    const auto run_with = [&](auto silences) {
      const ScaledTable scaled(table, d);
      return request.run(exact, SpectralTickModel(std::move(silences), scaled, steps));
    };
    if (data.has_pieces()) {
      const std::optional<SpectrumTable> spectra = usable_spectra(request, data, conditions);
      if (!spectra) return request.run(exact);
      return run_with(VaryingEventModel<kDynamic>(data, conditions, *spectra));
    }
    const std::optional<Spectrum> spectrum =
        usable_spectrum(request, conditions, 0, mean_gap(request, data));
    if (!spectrum) return request.run(exact);
    return with_size(d, [&](auto size) {
      return run_with(SpectralEventModel<size()>(data, conditions, *spectrum, tolerance(request)));
    });
  });
  py::dict results = request.results(inference);
  if (request.pass != Pass::kForwardBackward) return results;
  request.add_statistics(inference.sums.model.silences);
  Doubles uses({logs.shape(0), d, d});
  for (Index e = 0; e < table.size(); ++e)
    uses.mutable_data()[e] = plain(table[e] * inference.sums.model.by_table[e]);
  results["uses"] = uses;
  return results;
}

}  // namespace

void bind_ticks(py::module_& m) {
  m.def("tick_table", &tick_table, py::arg("request"), py::arg("cells"), py::arg("tails"),
        py::arg("rates"), py::arg("generators"), py::arg("state"), py::arg("tilt"));
  m.def("tick_statistics", &tick_statistics, py::arg("request"), py::arg("cells"), py::arg("tails"),
        py::arg("rates"), py::arg("generators"), py::arg("uses"));
  m.def("ticks", &ticks, py::arg("request"), py::arg("gaps"), py::arg("pieces"), py::arg("logs"),
        py::arg("entries"), py::arg("rates"), py::arg("generators"));
}

}  // namespace modulant::bindings
