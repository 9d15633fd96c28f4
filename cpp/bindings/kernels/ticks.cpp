// The passes over events on a coarse clock.

#include "bindings/kernels/spectra.hpp"
#include "models/spectral_ticks.hpp"

namespace modulant::bindings {
namespace {

// Roughly, the mean of the gaps that have any length.
double mean_silence(const Request& request, const EventData& data) {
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
        usable_spectrum(request, conditions, 0, mean_silence(request, data));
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
  m.def("ticks", &ticks, py::arg("request"), py::arg("gaps"), py::arg("pieces"), py::arg("logs"),
        py::arg("entries"), py::arg("rates"), py::arg("generators"));
}

}  // namespace modulant::bindings
