// The filters of gaps between ticks. python/modulant/engine/_points.pyi describes their arguments.
#pragma once

#include <string>
#include <tuple>
#include <vector>

#include "bindings/interrupt.hpp"
#include "bindings/points/convert.hpp"
#include "sampling/points/exponential_gaps.hpp"
#include "sampling/points/tabulated_gaps.hpp"

namespace modulant::bindings::points {

// By step: moves, actions, ranks, ticks and two widths. Then transitions, δ and the first α.
using GapArrays =
    std::tuple<Integers, Integers, Integers, Doubles, Doubles, Doubles, Doubles, Doubles, Doubles>;

struct GapRecord {
  std::vector<sampling::points::GapStep> steps;
  Matrix transitions, alpha;
  Vector initial;
  Index highest_rank = 1;

  explicit GapRecord(const GapArrays& arrays) {
    const auto& [moves, actions, ranks, ticks, widths_before, widths, matrix, law, entry] = arrays;
    const Index n = moves.size();
    require(n > 0, "moves", "is empty");
    const auto* move = bounded(moves, "moves", {n}, 0, 3);
    const auto* action = bounded(actions, "actions", {n}, 0, 3);
    const auto* rank = bounded(ranks, "ranks", {n}, 0, 1e10);
    const double* tick = bounded(ticks, "ticks", {n}, 0, kHuge);
    const double* before = bounded(widths_before, "widths_before", {n}, 1 / kHuge, kHuge);
    const double* width = bounded(widths, "widths", {n}, 1 / kHuge, kHuge);
    steps.reserve(n);
    for (Index k = 0; k < n; ++k) {
      steps.push_back({k, static_cast<sampling::points::ChainMove>(move[k]),
                       static_cast<sampling::points::GapAction>(action[k]), rank[k], tick[k],
                       before[k], width[k]});
      highest_rank = std::max<Index>(highest_rank, rank[k] + 1);
    }
    transitions = square_matrix(matrix, "transitions");
    initial = vector(law, "initial", transitions.rows());
    const double* values = bounded(entry, "alpha", {initial.size(), kAny}, 0, kHuge);
    require(entry.size() > 0, "alpha", "is empty");
    alpha = Eigen::Map<const Matrix>(values, entry.shape(0), entry.shape(1));
  }

  Index size() const { return static_cast<Index>(steps.size()); }
};

template <class Law>
py::dict run_gaps(Law& law, GapRecord& record, const std::string& task) {
  const Index n = record.size(), d = record.initial.size();
  py::dict results;
  const auto make = [&](const char* name, std::vector<Index> shape) {
    Doubles array(std::move(shape));
    std::fill_n(array.mutable_data(), array.size(), 0.0);
    results[name] = array;
    return array.mutable_data();
  };
  sampling::points::GapOutputs out;
  const bool goes_back = task == "smooth" || task == "pairs";
  require(goes_back || task == "likelihood" || task == "filter", "task", "is unknown");
  if (task == "filter") {
    out.log_scales = make("log_scales", {n});
    out.log_masses = make("log_masses", {n, d});
    out.log_waiting = make("log_waiting", {n, d});
  }
  if (goes_back) out.smoothed = make("smoothed", {n, d});
  if (task == "pairs") out.pairs = make("pairs", {n, d, d});
  sampling::points::StampedGaps<Law> passes(law, record.steps, record.transitions, record.initial);
  results["total"] = without_gil([&] {
    Interrupt poll;
    return goes_back ? passes.smooth(record.alpha, out, poll)
                     : passes.filter(record.alpha, out, poll);
  });
  results["alpha"] = to_numpy(record.alpha.data(), {d, law.size()});
  results["move_counts"] = to_numpy(passes.move_counts().data(), {d, d});
  results["start_counts"] = to_numpy(passes.start_counts().data(), {d});
  return results;
}

inline py::dict exponential_gaps(const GapArrays& arrays, const std::string& task,
                                 const Doubles& rates, double ceiling) {
  GapRecord record(arrays);
  const Index d = record.initial.size();
  require(ceiling > 0 && ceiling < 1e7, "ceiling", "is out of range");
  sampling::points::ExponentialGaps law(vector(rates, "rates", d), ceiling, record.alpha.cols(),
                                        record.highest_rank);
  py::dict results = run_gaps(law, record, task);
  results["times"] = to_numpy(law.times().data(), {d});
  return results;
}

inline py::dict tabulated_gaps(const GapArrays& arrays, const std::string& task,
                               const Integers& entries, const Doubles& log_scales,
                               const Doubles& kernels, const Doubles& tails) {
  using sampling::points::TabulatedGaps;
  GapRecord record(arrays);
  const Index n = record.size(), d = record.initial.size(), m = record.alpha.cols();
  require(m % TabulatedGaps::kBlock == 0, "the number of cells", "must be a multiple of 8");
  const double* values = shaped(kernels, "kernels", {kAny, d, 2 * m});
  const Index count = kernels.shape(0);
  TabulatedGaps law({d, m, count, bounded(entries, "entries", {n}, 0, count),
                     shaped(log_scales, "log_scales", {n, d}), values,
                     shaped(tails, "tails", {count, d, m})});
  py::dict results = run_gaps(law, record, task);
  results["kernel_slopes"] = to_numpy(law.kernel_slopes().data(), {count, d, 2 * m});
  return results;
}

}  // namespace modulant::bindings::points
