// The event model, and the module itself.

#include "bindings/kernels/evidence.hpp"
#include "bindings/kernels/spectra.hpp"
#include "bindings/kernels/trace.hpp"
#include "models/changes.hpp"

namespace modulant::bindings {
namespace {

// Whether some state's inflow over a gap may be too small for the test of each entry.
bool has_rare_jumps(const Conditions& conditions, const Vector& floors, double gap) {
  const Index d = conditions.n_states;
  for (Index e = 0; e < d * d; ++e) {
    if (e / d != e % d && conditions.generator(0)[e] * gap < floors[e % d]) return true;
  }
  return false;
}

// The quickest way first, and a surer one wherever its check fails.
Inference<EventModel> under_one_condition(const Request& request, const EventData& data,
                                          const Conditions& conditions, const EventModel& exact) {
  const double gap = mean_gap(request, data), allowed = tolerance(request);
  const std::optional<Spectrum> spectrum =
      usable_spectrum(request, conditions, 0, gap, request.wants_only_sums());
  if (!spectrum) return request.run(exact);
  const auto run = [&](bool is_lenient) {
    return with_size<kFewStates + 2>(request.d, [&](auto size) {
      return request.run(
          exact, SpectralEventModel<size()>(data, conditions, *spectrum, allowed, is_lenient));
    });
  };
  if (request.wants_only_sums() && !spectrum->is_reducible &&
      has_rare_jumps(conditions, spectrum->floors(allowed), gap)) {
    Inference<EventModel> lenient = run(true);
    if (lenient.log_likelihood > -kInfinity && lenient.sums.model.excess_error <= 0) return lenient;
  }
  Inference<EventModel> strict = run(false);
  return strict.sums.model.leaked < 1e-20 ? std::move(strict) : request.run(exact);
}

py::dict events(const py::object& object, const Doubles& clock, bool cumulative,
                const py::object& pieces, const Doubles& rates, const Doubles& generators,
                bool silent) {
  Request request(object);
  const Conditions conditions = request.conditions(rates, generators);
  EventData data{shaped(clock, "clock", {request.n}), cumulative, request.record.kinds, {}, silent};
  if (!pieces.is_none()) data.pieces = request.pieces(pieces, request.n, 1, conditions.count);

  Inference<EventModel> inference = without_gil([&] {
    const EventModel exact = exact_events(request, data, conditions);
    if (data.has_pieces()) {
      const std::optional<SpectrumTable> spectra = usable_spectra(request, data, conditions);
      if (!spectra) return request.run(exact);
      return with_size(request.d, [&](auto size) {
        return request.run(exact, VaryingEventModel<size()>(data, conditions, *spectra));
      });
    }
    return under_one_condition(request, data, conditions, exact);
  });
  if (request.pass == Pass::kForwardBackward)
    request.add_statistics(std::move(inference.sums.model));
  return request.results(inference);
}

py::dict changes(const py::object& object, const py::object& pieces, const Doubles& rates,
                 const Doubles& generators, const Integers& sources, const Integers& targets,
                 const Doubles& counts) {
  Request request(object);
  const Conditions conditions = request.conditions(rates, generators);
  const EventData data{nullptr, false, request.record.kinds,
                       request.pieces(pieces, request.n, 1, conditions.count), false};
  const Changes steps{bounded(sources, "sources", {request.n}, 0, request.d),
                      bounded(targets, "targets", {request.n}, -1, request.d),
                      bounded(counts, "counts", {request.n}, 0, kLargest)};
  const bool expects = request.pass == Pass::kForwardBackward;
  Statistics statistics(conditions.count, request.d);
  const double total = without_gil([&] {
    const Heartbeat heartbeat(request.executor.poll);
    return sum_changes(request.record, steps, exact_events(request, data, conditions),
                       expects ? &statistics : nullptr);
  });
  if (expects) request.add_statistics(std::move(statistics));
  return request.results(total);
}

// The vector exponential by itself, which is several times as fast as NumPy's.
Doubles powers_of_two(const Doubles& exponents) {
  constexpr Index kBlock = Index{4} * kLanes;
  const Index n = exponents.size();
  const double* in = shaped(exponents, "exponents", {n});
  Doubles powers(n);
  double* out = powers.mutable_data();
  Index k = 0;
  for (; k + kBlock <= n; k += kBlock) {
    Registers<4> block;
    MODULANT_UNROLL
    for (Index r = 0; r < 4; ++r) std::memcpy(&block[r], in + k + r * kLanes, sizeof(Lanes));
    block = exp2_of(block);
    MODULANT_UNROLL
    for (Index r = 0; r < 4; ++r) std::memcpy(out + k + r * kLanes, &block[r], sizeof(Lanes));
  }
  for (; k < n; ++k) out[k] = exp2_of<1>({broadcast(in[k])})[0][0];
  return powers;
}

}  // namespace

PYBIND11_MODULE(MODULANT_MODULE, m) {
  m.def("events", &events, py::arg("request"), py::arg("clock"), py::arg("cumulative"),
        py::arg("pieces"), py::arg("rates"), py::arg("generators"), py::arg("silent") = false);
  m.def("changes", &changes, py::arg("request"), py::arg("pieces"), py::arg("rates"),
        py::arg("generators"), py::arg("sources"), py::arg("targets"), py::arg("counts"));
  m.def("powers_of_two", &powers_of_two, py::arg("exponents"));
  bind_arrival_process(m);
  bind_excitation(m);
  bind_noisy_counts(m);
  bind_tables(m);
  bind_tick_tables(m);
  bind_ticks(m);
  bind_tick_marks(m);
  bind_trace(m);
}

}  // namespace modulant::bindings
