// The sampler of a population with no upper bound.
#pragma once

#include <memory>

#include "bindings/jumps/convert.hpp"
#include "sampling/jumps/census_sampler.hpp"

namespace modulant::bindings::jumps {

inline Owned birth_death(const Doubles& lengths, const SightingArrays& seen, const Doubles& rates,
                         const std::tuple<Doubles, Doubles>& rates_prior, bool stationary,
                         const std::optional<Doubles>& initial, const std::string& name,
                         Index highest, double margin, Seed seed, double factor) {
  const Reals all = spans(lengths), values = reals(rates, "rates", 3);
  require(name != "uniformization", "uniformization", "needs bounded rates");
  require(!stationary || values[1] < values[2], "a stationary start", "needs birth < death");
  require(highest >= 0 && highest < kMostStates, "highest", "is out of range");
  require(margin >= 0 && margin < 1e3, "margin", "is out of range");
  sampling::BirthDeathModel model{{values[0], values[1], values[2]},
                                  prior(rates_prior, 3, 0),
                                  stationary,
                                  initial ? law(*initial, kAny) : Reals{},
                                  method(name, factor),
                                  highest,
                                  margin};
  sampling::Sightings data = sightings(seen, all, kAny);
  if (name == "auto") {
    return std::make_unique<sampling::CensusSampler>(all, std::move(model), std::move(data), seed);
  }
  return std::make_unique<sampling::BirthDeathSampler>(all, std::move(model), std::move(data),
                                                       seed);
}

// A method of `Sampler`, once the paths that it reads are drawn.
inline py::object with_paths(sampling::CensusSampler& self, const char* method,
                             const sampling::Stamps* times) {
  if (self.is_started()) {
    const py::gil_scoped_release release;
    self.complete_paths(times);
  }
  return py::type::of<sampling::Sampler>().attr(method);
}

inline void bind_birth_death(py::module_& module) {
  using namespace py::literals;
  using sampling::CensusSampler;
  py::class_<CensusSampler, sampling::Sampler>(module, "CensusSampler")
      .def("paths", [](CensusSampler& self) { return with_paths(self, "paths", nullptr)(&self); })
      .def(
          "states_at",
          [](CensusSampler& self, const StampArrays& arrays) {
            const sampling::Stamps times = stamps(arrays, self.spans());
            return with_paths(self, "states_at", &times)(&self, arrays);
          },
          "stamps"_a);
  module.def("birth_death", &birth_death, "spans"_a, "sightings"_a, "rates"_a, "rates_prior"_a,
             "stationary"_a, "initial"_a, "method"_a, "highest"_a, "margin"_a, "seed"_a,
             "candidate_factor"_a = 2.0);
}

}  // namespace modulant::bindings::jumps
