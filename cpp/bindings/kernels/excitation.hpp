#pragma once

#include "bindings/arrays.hpp"

namespace modulant::bindings {

void bind_excitation(py::module_& m);

}  // namespace modulant::bindings
