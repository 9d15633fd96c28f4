// Ctrl-C for kernels that run without the GIL.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>

namespace modulant::bindings {

// A callable for a kernel's outer loop, to be called from the thread that entered the kernel. It
// takes the GIL ten times a second at most, and throws if Python has a signal to handle.
class Interrupt {
 public:
  void operator()() {
    const auto now = Clock::now();
    if (now - last_ < std::chrono::milliseconds(100)) return;
    last_ = now;
    const pybind11::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw pybind11::error_already_set();
  }

 private:
  using Clock = std::chrono::steady_clock;
  Clock::time_point last_ = Clock::now();
};

}  // namespace modulant::bindings
