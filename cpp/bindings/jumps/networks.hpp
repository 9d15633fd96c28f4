// The sampler and the simulator of a continuous-time Bayesian network.
#pragma once

#include <memory>

#include "bindings/interrupt.hpp"
#include "bindings/jumps/convert.hpp"
#include "sampling/jumps/amalgam.hpp"
#include "sampling/jumps/ctbn.hpp"

namespace modulant::bindings::jumps {

inline std::vector<sampling::Sightings> by_node(const std::vector<SightingArrays>& seen,
                                                const Reals& spans,
                                                const sampling::Network& model) {
  require(seen.size() == model.nodes.size(), "sightings", "must be given for each node");
  std::vector<sampling::Sightings> data(seen.size());
  for (Index n = 0; n < length(seen); ++n) {
    data[n] = sightings(seen[n], spans, model.nodes[n].graph.n_states());
  }
  return data;
}

inline Owned ctbn(const Doubles& lengths, const std::vector<SightingArrays>& seen,
                  const std::vector<NodeArrays>& nodes, const std::string& name, Seed seed,
                  double factor) {
  const Reals all = spans(lengths);
  sampling::Network model = network(nodes);
  std::vector<sampling::Sightings> data = by_node(seen, all, model);
  return std::make_unique<sampling::CtbnSampler>(all, std::move(model), std::move(data),
                                                 method(name, factor), seed);
}

// Null if no path agrees with the sightings.
inline std::shared_ptr<sampling::Amalgam> amalgam(const Doubles& lengths,
                                                  const std::vector<SightingArrays>& seen,
                                                  const std::vector<NodeArrays>& nodes,
                                                  const Doubles& joint, const StampArrays& times) {
  const Reals all = spans(lengths);
  sampling::Network model = network(nodes);
  std::vector<sampling::Sightings> data = by_node(seen, all, model);
  Index size = 1;
  for (const auto& node : model.nodes) size = std::min(size * node.graph.n_states(), kMostStates);
  const Matrix rates = matrix(joint, "jump_rates", size, size, 0);
  require(rates.diagonal().isZero(0), "jump_rates", "must have a zero diagonal");
  const sampling::Stamps rows = stamps(times, all);
  const py::gil_scoped_release release;
  auto result =
      std::make_shared<sampling::Amalgam>(all, std::move(model), rates, data, rows, Interrupt());
  return result->is_possible() ? result : nullptr;
}

inline Doubles marginals(const sampling::Amalgam& self) {
  Matrix table;
  {
    const py::gil_scoped_release release;
    table = self.marginals(Interrupt());
  }
  return Doubles({table.rows(), table.cols()}, table.data());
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
  module.def("ctbn", &ctbn, "spans"_a, "sightings"_a, "nodes"_a, "method"_a, "seed"_a,
             "candidate_factor"_a = 2.0);
  py::class_<sampling::Amalgam, std::shared_ptr<sampling::Amalgam>>(module, "Amalgam")
      .def("marginals", &marginals)
      .def(
          "sampler",
          [](std::shared_ptr<sampling::Amalgam> self, Seed seed) -> Owned {
            return std::make_unique<sampling::AmalgamSampler>(std::move(self), seed);
          },
          "seed"_a);
  module.def("amalgam", &amalgam, "spans"_a, "sightings"_a, "nodes"_a, "jump_rates"_a, "rows"_a);
  module.def("simulate_network", &simulate_network, "nodes"_a, "span"_a, "seed"_a);
}

}  // namespace modulant::bindings::jumps
