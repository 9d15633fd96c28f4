// When a request may take its silences through a spectrum, and how exactly.
#pragma once

#include "bindings/kernels/request.hpp"
#include "models/spectral_flow.hpp"

namespace modulant::bindings {

// Condition r's spectrum, if there is one and the task can use it. The E-step divides by
// differences of eigenvalues, which loses digits when they are small against the `mean_gap` of its
// steps.
inline std::optional<Spectrum> usable_spectrum(const Request& request, const Conditions& conditions,
                                               Index r, double mean_gap) {
  if (request.wants_mass()) return std::nullopt;
  const Index d = conditions.n_states;
  const Vector rates = Eigen::Map<const Vector>(conditions.rates(r), d);
  std::optional<Spectrum> spectrum =
      Spectrum::of(Eigen::Map<const Matrix>(conditions.generator(r), d, d), rates);
  if (!spectrum || request.pass != Pass::kForwardBackward) return spectrum;
  return spectrum->separation * mean_gap > 1e-6 ? spectrum : std::nullopt;
}

// The bound on each entry's error. Sums over a long record can afford more than single rows can,
// and still keep nine digits if every step were to err by all of it.
inline double tolerance(const Request& request) {
  const Outputs& out = request.out;
  const bool by_row = out.scores != nullptr || out.filtered != nullptr || out.smoothed != nullptr;
  return by_row ? 1e-11 : std::clamp(1e-14 * static_cast<double>(request.n), 1e-11, 5e-10);
}

// For the conditions that recur often enough to repay a decomposition.
inline std::vector<SpectralFlow> shortcuts(const Request& request, const Pieces& pieces,
                                           const Conditions& conditions) {
  Vector visits = Vector::Zero(conditions.count), time = visits;
  for (Index p = pieces.offsets[0]; p < pieces.offsets[request.n]; ++p) {
    visits[pieces.conditions[p]] += 1;
    time[pieces.conditions[p]] += pieces.durations[p];
  }
  std::vector<SpectralFlow> flows;
  for (Index r = 0; r < conditions.count; ++r) {
    if (visits[r] < 8 + request.d) continue;
    request.executor.poll();
    if (auto spectrum = usable_spectrum(request, conditions, r, time[r] / visits[r]))
      flows.emplace_back(r, std::move(*spectrum), tolerance(request));
  }
  return flows;
}

}  // namespace modulant::bindings
