// The event model, and the module itself.

#include "bindings/kernels/request.hpp"
#include "models/spectral_events.hpp"

namespace modulant::bindings {
namespace {

// Roughly, the mean gap.
double pace(const Request& request, const EventData& data) {
  const Index stride = request.n / 64 + 1;
  double mean = 0;
  for (Index k = request.n - 1; k >= 0; k -= stride) mean += data.gap(k) * stride / request.n;
  return mean;
}

// Regime r's spectrum, if there is one and the task can use it. The E-step divides by differences
// of eigenvalues, which loses digits when they are small against the `pace` of its steps.
std::optional<Spectrum> usable_spectrum(const Request& request, const Regimes& regimes, Index r,
                                        double pace) {
  if (request.wants_mass()) return std::nullopt;
  const Index d = regimes.n_states;
  const Vector rates = Eigen::Map<const Vector>(regimes.rates(r), d);
  std::optional<Spectrum> spectrum =
      Spectrum::of(Eigen::Map<const Matrix>(regimes.generator(r), d, d), rates);
  if (!spectrum || request.pass != Pass::kForwardBackward) return spectrum;
  return spectrum->separation * pace > 1e-6 ? spectrum : std::nullopt;
}

// The bound on each entry's error. Sums over a long record can afford more than single rows can,
// and still keep nine digits if every step were to err by all of it.
double tolerance(const Request& request) {
  const Outputs& out = request.out;
  const bool by_row = out.scores != nullptr || out.filtered != nullptr || out.smoothed != nullptr;
  return by_row ? 1e-11 : std::clamp(1e-14 * static_cast<double>(request.n), 1e-11, 5e-10);
}

// For the regimes that recur often enough to repay a decomposition.
std::vector<SpectralFlow> shortcuts(const Request& request, const Pieces& pieces,
                                    const Regimes& regimes) {
  Vector visits = Vector::Zero(regimes.count), time = visits;
  for (Index p = pieces.offsets[0]; p < pieces.offsets[request.n]; ++p) {
    visits[pieces.regimes[p]] += 1;
    time[pieces.regimes[p]] += pieces.durations[p];
  }
  std::vector<SpectralFlow> flows;
  for (Index r = 0; r < regimes.count; ++r) {
    if (visits[r] < 8 + request.d) continue;
    request.executor.poll();
    if (auto spectrum = usable_spectrum(request, regimes, r, time[r] / visits[r]))
      flows.emplace_back(r, std::move(*spectrum), tolerance(request));
  }
  return flows;
}

py::dict events(const py::object& object, const Doubles& clock, bool cumulative,
                const py::object& pieces, const Doubles& rates, const Doubles& generators) {
  Request request(object);
  const Regimes regimes = request.regimes(rates, generators);
  EventData data{shaped(clock, "clock", {request.n}), cumulative, request.record.kinds, {}};
  if (!pieces.is_none()) data.pieces = request.pieces(pieces, request.n, 1, regimes.count);

  const Inference<EventModel> inference = without_gil([&] {
    if (data.pieces.offsets != nullptr)
      return request.run(EventModel(data, regimes, shortcuts(request, data.pieces, regimes)));
    const EventModel exact(data, regimes);
    const std::optional<Spectrum> spectrum =
        usable_spectrum(request, regimes, 0, pace(request, data));
    if (!spectrum) return request.run(exact);
    return with_size(request.d, [&](auto size) {
      const SpectralEventModel<size()> fast(data, regimes, *spectrum, tolerance(request));
      return Sweep(request.record, exact, &fast, request.pass, request.out, request.executor).run();
    });
  });
  if (request.pass == Pass::kForwardBackward) request.add_statistics(inference.sums.model);
  return request.results(inference);
}

// The vector exponential by itself, for the tests and as the floor of a pass's time.
Doubles powers_of_two(const Doubles& exponents) {
  constexpr Index kBlock = Index{4} * kLanes;
  const Index n = exponents.size();
  const double* in = shaped(exponents, "exponents", {n / kBlock * kBlock});
  Doubles powers(n);
  double* out = powers.mutable_data();
  for (Index k = 0; k < n; k += kBlock) {
    Registers<4> block;
    MODULANT_UNROLL
    for (Index r = 0; r < 4; ++r) std::memcpy(&block[r], in + k + r * kLanes, sizeof(Lanes));
    block = exp2_negative(block);
    MODULANT_UNROLL
    for (Index r = 0; r < 4; ++r) std::memcpy(out + k + r * kLanes, &block[r], sizeof(Lanes));
  }
  return powers;
}

}  // namespace

PYBIND11_MODULE(MODULANT_MODULE, m) {
  m.def("events", &events, py::arg("request"), py::arg("clock"), py::arg("cumulative"),
        py::arg("pieces"), py::arg("rates"), py::arg("generators"));
  m.def("powers_of_two", &powers_of_two, py::arg("exponents"));
  bind_tables(m);
}

}  // namespace modulant::bindings
