// Checked copies between NumPy arrays and the samplers' vectors.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <stdexcept>
#include <string>
#include <vector>

namespace modulant::bindings::points {

namespace py = pybind11;
using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;

inline void require(bool holds, const std::string& message) {
  if (!holds) throw std::invalid_argument(message);
}

inline double positive(double value, const std::string& name) {
  require(value > 0 && std::isfinite(value), name + " must be positive and finite");
  return value;
}

inline std::vector<double> to_vector(const Array& array, const std::string& name) {
  require(array.ndim() == 1, name + " must have one dimension");
  return {array.data(), array.data() + array.size()};
}

template <std::size_t D>
std::vector<std::array<double, D>> to_rows(const Array& array, const std::string& name) {
  require(array.ndim() == 2 && array.shape(1) == D,
          name + " must have " + std::to_string(D) + " column(s)");
  std::vector<std::array<double, D>> rows(array.shape(0));
  const double* next = array.data();
  require(std::all_of(next, next + array.size(), [](double x) { return std::isfinite(x); }),
          name + " must be finite");
  for (auto& row : rows) {
    for (double& value : row) value = *next++;
  }
  return rows;
}

template <class T>
py::array_t<T> to_array(const std::vector<T>& values) {
  return py::array_t<T>(static_cast<py::ssize_t>(values.size()), values.data());
}

template <class Work>
auto without_gil(const Work& work) {
  const py::gil_scoped_release release;
  return work();
}

}  // namespace modulant::bindings::points
