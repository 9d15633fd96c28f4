// The binding of the posterior inside steps. Its two halves compile apart, as each takes long.
#pragma once

#include <functional>

#include "bindings/arrays.hpp"

namespace modulant::bridge {
struct BinKnots;
struct Sizes;
struct Steps;
}  // namespace modulant::bridge

namespace modulant::bindings {

bridge::BinKnots bin_knots(const bridge::Steps& steps, const bridge::Sizes& sizes, double tolerance,
                           const std::function<void()>& poll);

void bind_trace(py::module_& m);

}  // namespace modulant::bindings
