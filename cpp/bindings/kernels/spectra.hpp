// When a request may take its silences through a spectrum, and how exactly.
#pragma once

#include "bindings/kernels/request.hpp"
#include "models/spectral_events.hpp"
#include "models/varying_events.hpp"

namespace modulant::bindings {

// Roughly, the mean gap.
inline double mean_gap(const Request& request, const EventData& data) {
  const Index stride = request.n / 64 + 1;
  double mean = 0;
  for (Index k = request.n - 1; k >= 0; k -= stride) mean += data.gap(k) * stride / request.n;
  return mean;
}

// Condition r's spectrum, if there is one and the task can use it. The E-step divides by
// differences of eigenvalues, which loses digits when they are small against the `mean` length of
// its steps. A reducible chain has one only for a caller who will check its leak.
inline std::optional<Spectrum> usable_spectrum(const Request& request, const Conditions& conditions,
                                               Index r, double mean, bool may_leak = false) {
  if (request.wants_mass()) return std::nullopt;
  const Index d = conditions.n_states;
  const Vector rates = Eigen::Map<const Vector>(conditions.rates(r), d);
  const Matrix generator = Eigen::Map<const Matrix>(conditions.generator(r), d, d);
  if (!may_leak && !reachability(generator).all()) return std::nullopt;
  std::optional<Spectrum> spectrum = Spectrum::of(generator, rates);
  if (!spectrum || request.pass != Pass::kForwardBackward) return spectrum;
  return spectrum->separation * mean > 1e-6 ? spectrum : std::nullopt;
}

// The bound on each entry's error. Sums over a long record can afford more than single rows can,
// and still keep nine digits if every step were to err by all of it.
inline double tolerance(const Request& request) {
  const Outputs& out = request.out;
  const bool by_row = out.scores != nullptr || out.filtered != nullptr ||
                      (out.smoothed != nullptr && !request.wants_only_sums());
  return by_row ? 1e-11 : std::clamp(1e-14 * static_cast<double>(request.n), 1e-11, 5e-10);
}

// The exact model, with the matrices of its pieces where those cost less than the series. Viterbi
// would run the series once from each state.
inline EventModel exact_events(const Request& request, const EventData& data,
                               const Conditions& conditions) {
  PieceMatrices matrices(data, conditions, tolerance(request));
  if (request.pass != Pass::kViterbi && !matrices.is_cheaper_than_series())
    return {data, conditions};
  return {data, conditions, std::move(matrices)};
}

// The spectra of all conditions, if these recur often enough to repay them and nearly all have one.
inline std::optional<SpectrumTable> usable_spectra(const Request& request, const EventData& data,
                                                   const Conditions& conditions) {
  const Index first = data.first_piece(0), n_pieces = data.first_piece(request.n) - first;
  // Pieces that are very long for the fastest rate have no matrix, and their series is slow.
  const double* const rates = conditions.all_rates;
  const double fastest =
      *std::max_element(rates, rates + request.d * std::min<Index>(conditions.count, 64));
  const bool is_stiff = fastest * mean_gap(request, data) > 500;
  const Index visits_to_repay = is_stiff || request.d > 4 ? 12 : 64;
  if (request.pass == Pass::kViterbi || request.wants_mass() ||
      n_pieces < visits_to_repay * conditions.count)
    return std::nullopt;
  // Few steps would leave the lanes empty, however many pieces they have.
  const bool has_matrices = request.d <= PieceMatrices::kMostStates && !is_stiff;
  if (has_matrices && request.n < 2048 && n_pieces > 4 * request.n) return std::nullopt;
  // A sample tells each condition's mean duration, and its share of the pieces.
  const Index stride = n_pieces / (visits_to_repay * conditions.count);
  Vector visits = Vector::Zero(conditions.count), time = visits;
  for (Index p = first; p < first + n_pieces; p += stride) {
    visits[data.condition(p)] += data.duration(p) > 0 ? 1 : 0;
    time[data.condition(p)] += data.duration(p);
  }
  const double n_visits = std::max(visits.sum(), 1.0), mean = time.sum() / n_visits;
  std::vector<std::optional<Spectrum>> spectra(conditions.count);
  double n_without = 0;
  for (Index r = 0; r < conditions.count; ++r) {
    request.executor.poll();
    spectra[r] =
        usable_spectrum(request, conditions, r, visits[r] > 0 ? time[r] / visits[r] : mean);
    n_without += spectra[r] ? 0 : visits[r];
    if (n_without > (has_matrices ? 0.05 : 0.5) * n_visits) return std::nullopt;
  }
  return SpectrumTable(std::move(spectra), request.d, tolerance(request));
}

}  // namespace modulant::bindings
