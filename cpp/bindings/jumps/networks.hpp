// The sampler and the simulator of a continuous-time Bayesian network.
#pragma once

#include <memory>

#include "bindings/interrupt.hpp"
#include "bindings/jumps/convert.hpp"
#include "sampling/jumps/ctbn.hpp"

namespace modulant::bindings::jumps {

inline Owned ctbn(const Doubles& lengths, const std::vector<SightingArrays>& seen,
                  const std::vector<NodeArrays>& nodes, const std::string& name, Seed seed) {
  const Reals all = spans(lengths);
  sampling::Network model = network(nodes);
  require(seen.size() == nodes.size(), "sightings", "must be given for each node");
  std::vector<sampling::Sightings> data(seen.size());
  for (Index n = 0; n < length(seen); ++n) {
    data[n] = sightings(seen[n], all, model.nodes[n].graph.n_states());
  }
  return std::make_unique<sampling::CtbnSampler>(all, std::move(model), std::move(data),
                                                 method(name), seed);
}

inline PathArrays simulate_network(const std::vector<NodeArrays>& nodes, double span, Seed seed) {
  require(span >= 0 && span < kInfinity, "span", "is out of range");
  const sampling::Network model = network(nodes);
  std::vector<sampling::Path> paths;
  {
    const py::gil_scoped_release release;
    sampling::Random random(seed);
    paths = model.simulate(span, random, Interrupt());
  }
  return to_arrays(paths);
}

inline void bind_networks(py::module_& module) {
  using namespace py::literals;
  module.def("ctbn", &ctbn, "spans"_a, "sightings"_a, "nodes"_a, "method"_a, "seed"_a);
  module.def("simulate_network", &simulate_network, "nodes"_a, "span"_a, "seed"_a);
}

}  // namespace modulant::bindings::jumps
