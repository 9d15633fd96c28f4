// Checked copies between Python's values and the samplers' own types.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <limits>
#include <vector>

#include "bindings/arrays.hpp"
#include "sampling/points/cell_index.hpp"
#include "sampling/points/gamma_hazard.hpp"
#include "sampling/points/priors.hpp"

namespace modulant::bindings::points {

using Two = std::array<double, 2>;
inline constexpr double kHuge = 1e150;  // whose square is still finite

inline double positive(double value, const char* name) {
  require(value > 1 / kHuge && value < kHuge, name, "must be positive and finite");
  return value;
}

inline double to_probability(double value) {
  require(value >= 0 && value <= 1, "probability", "must be from 0 to 1");
  return value;
}

inline double to_shape(double shape) {
  require(shape >= 1 && shape <= sampling::points::GammaHazard::kMaxShape, "shape",
          "must be from 1 to 1e6");
  return shape;
}

inline sampling::points::Location to_corner(const Two& corner) {
  return {positive(corner[0], "the window's width"), positive(corner[1], "the window's height")};
}

inline sampling::points::GammaPrior to_gamma(const Two& prior) {
  return {positive(prior[0], "a gamma prior's shape"), positive(prior[1], "a gamma prior's rate")};
}

inline sampling::points::KernelPriors to_kernel(const std::array<Two, 2>& priors) {
  const auto to_log_normal = [](const Two& prior) -> sampling::points::LogNormalPrior {
    require(prior[1] >= 0 && prior[1] <= 10, "a log-normal prior's spread", "must be from 0 to 10");
    return {positive(prior[0], "a log-normal prior's median"), prior[1]};
  };
  return {to_log_normal(priors[0]), to_log_normal(priors[1])};
}

inline std::vector<double> to_values(const Doubles& array, const char* name, Index size,
                                     double low = -kHuge) {
  const double* data = bounded(array, name, {size}, low, kHuge);
  return {data, data + array.size()};
}

template <class Row>
std::vector<Row> to_rows(const Doubles& array, const char* name) {
  const double* next = bounded(array, name, {kAny, std::tuple_size_v<Row>}, -kHuge, kHuge);
  std::vector<Row> rows(array.shape(0));
  for (Row& row : rows) {
    for (double& value : row) value = *next++;
  }
  return rows;
}

template <class T>
Buffer<T> to_array(const std::vector<T>& values) {
  return Buffer<T>(static_cast<Index>(values.size()), values.data());
}

template <class Work>
auto without_gil(const Work& work) {
  const py::gil_scoped_release release;
  return work();
}

}  // namespace modulant::bindings::points
