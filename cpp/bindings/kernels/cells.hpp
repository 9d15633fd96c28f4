// The distinct steps of a record of counts or sizes, as `modulant.engine.Cells` states them.
#pragma once

#include "bindings/kernels/request.hpp"
#include "models/population.hpp"

namespace modulant::bindings {

inline constexpr double kLargestSize = 1e9;

inline PopulationData read_cells(Request& request, const py::object& cells, Index n_conditions) {
  PopulationData data;
  const Integers intervals = request.hold<std::int64_t>(cells.attr("intervals"));
  const py::object pieces = cells.attr("pieces");
  data.n_cells = intervals.size();
  data.n_intervals = std::max<Index>(py::len(pieces.attr("offsets")), 1) - 1;
  data.pieces = request.pieces(pieces, data.n_intervals, 0, n_conditions);
  data.intervals = bounded(intervals, "intervals", {data.n_cells}, 0, data.n_intervals);
  data.starts = bounded(request.hold<std::int64_t>(cells.attr("starts")), "starts", {data.n_cells},
                        0, kLargestSize);
  data.ends = bounded(request.hold<std::int64_t>(cells.attr("ends")), "ends", {data.n_cells}, 0,
                      kLargestSize);
  return data;
}

}  // namespace modulant::bindings
