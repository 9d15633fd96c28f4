// Runs a chain for a batch of sweeps, and hands what it reports to Python.
#pragma once

#include <cstddef>
#include <string_view>
#include <utility>
#include <vector>

#include "bindings/points/convert.hpp"

namespace modulant::bindings::points {

class Recorder {
 public:
  void add(std::string_view name, double value) {
    for (auto& [known, values] : series_) {
      if (known == name) return values.push_back(value);
    }
    series_.push_back({name, {value}});
  }

  py::dict to_python() const {
    py::dict draws;
    for (const auto& [name, values] : series_) draws[py::cast(name)] = to_array(values);
    return draws;
  }

 private:
  std::vector<std::pair<std::string_view, std::vector<double>>> series_;
};

// Each quantity has a value per sweep, but for "z": the process at each probe, sweep after sweep.
template <class Chain>
py::dict advance(Chain& chain, std::size_t n_sweeps, bool warmup, const Doubles& places) {
  const auto probes = to_rows<typename Chain::Point>(places, "probes");
  Recorder recorder;
  without_gil([&] {
    for (std::size_t sweep = 0; sweep < n_sweeps; ++sweep) {
      chain.sweep(probes, warmup);
      chain.report(recorder);
    }
  });
  return recorder.to_python();
}

template <class Chain>
py::class_<Chain> bind_chain(py::module_& module, const char* name) {
  return py::class_<Chain>(module, name)
      .def("advance", advance<Chain>, py::arg("n_sweeps"), py::arg("warmup"), py::arg("probes"));
}

}  // namespace modulant::bindings::points
