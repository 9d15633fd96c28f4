// NumPy arrays, checked on the way in.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <memory>
#include <optional>
#include <string>

#include "linalg/array.hpp"

namespace modulant::bindings {

namespace py = pybind11;

// Any other layout, alignment or type is converted, so the kernels see only plain buffers.
template <class T>
using Buffer = py::array_t<T, py::array::c_style | py::array::forcecast |
                                  py::detail::npy_api::NPY_ARRAY_ALIGNED_>;
using Doubles = Buffer<double>;
using Integers = Buffer<std::int64_t>;

inline constexpr Index kAny = -1;
inline constexpr double kLargest = std::numeric_limits<double>::max();

inline void require(bool holds, const char* name, const char* problem) {
  if (!holds) throw py::value_error(std::string(name) + " " + problem);
}

template <class T>
const T* shaped(const Buffer<T>& array, const char* name, std::initializer_list<Index> shape) {
  bool fits = array.ndim() == static_cast<Index>(shape.size());
  for (Index axis = 0; fits && axis < array.ndim(); ++axis) {
    fits = shape.begin()[axis] == kAny || shape.begin()[axis] == array.shape(axis);
  }
  require(fits, name, "has the wrong shape");
  return array.data();
}

// The same, for an array whose values must lie in [low, high).
template <class T>
const T* bounded(const Buffer<T>& array, const char* name, std::initializer_list<Index> shape,
                 double low, double high) {
  const T* data = shaped(array, name, shape);
  const Index size = array.size();
  Index n_outside = 0;
  if constexpr (std::is_integral_v<T>) {
    const auto least = static_cast<T>(low), limit = static_cast<T>(high);
#pragma omp simd reduction(+ : n_outside)
    for (Index k = 0; k < size; ++k) n_outside += Index{data[k] < least} + Index{data[k] >= limit};
  } else {
#pragma omp simd reduction(+ : n_outside)
    for (Index k = 0; k < size; ++k) n_outside += Index{!(data[k] >= low)} + Index{data[k] >= high};
  }
  require(n_outside == 0, name, "has a value out of range");
  return data;
}

inline Matrix square_matrix(const Doubles& array, const char* name) {
  const Index d = array.ndim() == 2 ? array.shape(0) : 0;
  require(d > 0, name, "must be a square matrix");
  return Eigen::Map<const Matrix>(bounded(array, name, {d, d}, -kLargest, kLargest), d, d);
}

inline Vector vector(const Doubles& array, const char* name, Index size) {
  return Eigen::Map<const Vector>(
      bounded(array, name, {size}, 0, std::numeric_limits<double>::max()), size);
}

// Without a copy.
inline Doubles to_numpy(Matrix&& values, std::vector<Index> shape) {
  auto held = std::make_unique<Matrix>(std::move(values));
  const py::capsule owner(held.get(), [](void* matrix) { delete static_cast<Matrix*>(matrix); });
  return Doubles(std::move(shape), held.release()->data(), owner);
}

inline Doubles to_numpy(const double* data, std::vector<Index> shape) {
  return Doubles(std::move(shape), data);
}

}  // namespace modulant::bindings
