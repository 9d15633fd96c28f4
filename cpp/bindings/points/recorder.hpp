// Runs a chain in batches, and hands what it reports to Python.
#pragma once

#include <cstddef>
#include <string_view>
#include <utility>
#include <vector>

#include "bindings/points/arrays.hpp"

namespace modulant::bindings::points {

class Record {
 public:
  void scalar(std::string_view name, double value) {
    for (auto& [known, values] : scalars_) {
      if (known == name) return values.push_back(value);
    }
    scalars_.push_back({name, {value}});
  }

  void probe(double intensity) { probed_.push_back(static_cast<float>(intensity)); }

  py::tuple to_python() const {
    py::dict draws;
    for (const auto& [name, values] : scalars_) draws[py::cast(name)] = to_array(values);
    return py::make_tuple(draws, to_array(probed_));
  }

 private:
  std::vector<std::pair<std::string_view, std::vector<double>>> scalars_;
  std::vector<float> probed_;
};

// After warm-up, every `stride`-th sweep also gives the intensity at the probes.
template <class Chain>
struct Recorder {
  using Points = std::vector<typename Chain::Point>;

  Chain chain;
  Points probes{};
  std::size_t stride = 1, n_draws = 0;

  void watch(const Array& points, std::size_t every) {
    require(every > 0, "stride must be positive");
    probes = to_rows<std::tuple_size_v<typename Chain::Point>>(points, "probes");
    stride = every;
  }

  py::tuple advance(std::size_t n_sweeps, bool warmup) {
    Record record;
    without_gil([&] {
      const Points none;
      for (std::size_t sweep = 0; sweep < n_sweeps; ++sweep) {
        chain.sweep(!warmup && n_draws++ % stride == 0 ? probes : none, warmup);
        chain.report(record);
      }
    });
    return record.to_python();
  }
};

template <class Chain>
py::class_<Recorder<Chain>> bind_chain(py::module_& module, const char* name) {
  return py::class_<Recorder<Chain>>(module, name)
      .def("watch", &Recorder<Chain>::watch, py::arg("probes"), py::arg("stride"))
      .def("advance", &Recorder<Chain>::advance, py::arg("n_sweeps"), py::arg("warmup"));
}

}  // namespace modulant::bindings::points
