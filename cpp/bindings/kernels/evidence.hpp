// The kernels that prepare evidence for a pass, and need no request.
#pragma once

#include "bindings/arrays.hpp"

namespace modulant::bindings {

void bind_excitation(py::module_& m);
void bind_noisy_counts(py::module_& m);

}  // namespace modulant::bindings
