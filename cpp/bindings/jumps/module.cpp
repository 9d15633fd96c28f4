// modulant.engine._jumps: Markov chains over the paths of jump processes. See
// python/modulant/engine/_jumps.pyi.
#include <memory>

#include "bindings/interrupt.hpp"
#include "bindings/jumps/birth_death.hpp"
#include "bindings/jumps/convert.hpp"
#include "bindings/jumps/networks.hpp"
#include "sampling/jumps/mjp.hpp"
#include "sampling/jumps/mmpp.hpp"
#include "sampling/jumps/semi_markov.hpp"

namespace modulant::bindings::jumps {
namespace {

using sampling::Sampler;

void require_started(const Sampler& sampler) {
  require(sampler.is_started(), "the sampler", "has no paths; call start first");
}

// Rows of unequal length, padded with zeros.
Doubles stack(const std::vector<Reals>& rows) {
  Index width = 0;
  for (const Reals& row : rows) width = std::max(width, length(row));
  Doubles result({length(rows), width});
  double* out = result.mutable_data();
  for (const Reals& row : rows) {
    out = std::fill_n(std::copy(row.begin(), row.end(), out), width - length(row), 0.0);
  }
  return result;
}

std::optional<std::pair<Index, Index>> start(Sampler& sampler,
                                             const std::optional<PathArrays>& paths) {
  require(!sampler.is_started(), "the sampler", "has started already");
  if (paths) {
    sampler.start(to_paths(*paths, sampler));
    return std::nullopt;
  }
  try {
    const py::gil_scoped_release release;
    sampler.start(Interrupt());
  } catch (const sampling::Impossible& failure) {
    return std::pair(failure.track, failure.position);
  }
  return std::nullopt;
}

py::tuple advance(Sampler& sampler, Index n_draws, Index sweeps_per_draw, bool adapting) {
  require_started(sampler);
  require(n_draws >= 0 && sweeps_per_draw > 0, "the number of sweeps", "is out of range");
  std::vector<Reals> parameters, time_in_state, jump_counts;
  {
    const py::gil_scoped_release release;
    const sampling::Poll poll = Interrupt();
    for (Index draw = 0; draw < n_draws; ++draw) {
      for (Index i = 0; i < sweeps_per_draw; ++i) sampler.sweep(adapting, poll);
      parameters.push_back(sampler.parameters());
      time_in_state.push_back(sampler.tally().time_in_state);
      jump_counts.push_back(sampler.tally().jump_counts);
    }
  }
  return py::make_tuple(stack(parameters), stack(time_in_state), stack(jump_counts));
}

Integers states_at(const Sampler& sampler, const StampArrays& arrays) {
  require_started(sampler);
  const sampling::Stamps queries = stamps(arrays, sampler.spans());
  const Index n_sequences = length(sampler.spans()), n_paths = length(sampler.paths());
  Integers result({n_paths / n_sequences, length(queries.times)});
  auto* out = result.mutable_data();
  Indices ranks;
  for (Index p = 0; p < n_paths; ++p) {
    const sampling::Path& path = sampler.paths()[p];
    queries.locate(p % n_sequences, path.times, ranks);
    for (Index i = 0; i < path.size(); ++i) {
      out = std::fill_n(out, ranks[i + 1] - ranks[i], path.states[i]);
    }
  }
  return result;
}

template <class Kind>
Kind& started(Sampler& sampler, const char* otherwise) {
  require_started(sampler);
  auto* special = dynamic_cast<Kind*>(&sampler);
  require(special != nullptr, "the sampler", otherwise);
  return *special;
}

sampling::Sightings& marks_of(Sampler& sampler) {
  sampling::Sightings* marks = started<sampling::MmppSampler>(sampler, "has no events").marks();
  require(marks != nullptr, "the sampler", "has no marks");
  return *marks;
}

sampling::CollapsedSampler& collapsed(Sampler& sampler) {
  return started<sampling::CollapsedSampler>(sampler, "cannot sum its paths out");
}

Doubles mark_counts(Sampler& sampler) {
  const sampling::Sightings& marks = marks_of(sampler);
  Matrix counts = Matrix::Zero(marks.log_likelihoods.rows(), sampler.n_states(0));
  require(counts.rows() > 0, "the marks", "have no table");
  marks.count(sampler.paths(), counts);
  return Doubles({counts.rows(), counts.cols()}, counts.data());
}

void set_marks(Sampler& sampler, const Doubles& logs) {
  Matrix& table = marks_of(sampler).log_likelihoods;
  table = matrix(logs, "log_likelihoods", table.rows(), table.cols(), -kInfinity);
}

Doubles move(Sampler& sampler) {
  sampling::CollapsedSampler& own = collapsed(sampler);
  {
    const py::gil_scoped_release release;
    own.move(false, Interrupt());
  }
  const Reals values = sampler.parameters();
  return Doubles(length(values), values.data());
}

py::tuple log_posterior(Sampler& sampler) {
  const auto [value, gradient] = collapsed(sampler).log_posterior();
  return py::make_tuple(value, Doubles(gradient.size(), gradient.data()));
}

Integers states_at_events(Sampler& sampler) {
  const Indices states =
      started<sampling::MmppSampler>(sampler, "has no events").states_at_events();
  Integers result(length(states));
  std::copy(states.begin(), states.end(), result.mutable_data());
  return result;
}

Owned mmpp(const Doubles& lengths, const StampArrays& events, const StampArrays& holes,
           const std::optional<SightingArrays>& marks, const Doubles& rates,
           const PriorArrays& rates_prior, const GraphArrays& edges, const Doubles& jump_rates,
           const PriorArrays& jump_prior, const std::optional<Doubles>& initial,
           const std::string& name, Seed seed, const std::optional<TickArrays>& clock,
           double factor, const std::optional<Doubles>& leaving_shapes) {
  const Reals all = spans(lengths);
  sampling::MarkovModel model =
      markov_model(edges, jump_rates, jump_prior, initial, method(name, factor), leaving_shapes);
  const Index d = model.graph.n_states();
  sampling::Stamps unseen = stamps(holes, all);
  for (const Index cut : unseen.offsets) require(cut % 2 == 0, "holes", "must come in pairs");
  sampling::Stamps times = stamps(events, all);
  auto seen = marks ? std::optional(sightings(*marks, all, d)) : std::nullopt;
  const Index n_marks = seen ? length(seen->codes) : kAny;
  auto holders = clock ? std::optional(ticks(*clock, all, times, unseen, n_marks)) : std::nullopt;
  sampling::Arrivals arrivals({std::move(times), all}, std::move(holders), std::move(unseen),
                              std::move(seen), reals(rates, "rates", d));
  return std::make_unique<sampling::MmppSampler>(all, std::move(model), std::move(arrivals),
                                                 prior(rates_prior, d), seed);
}

Owned mjp(const Doubles& lengths, const SightingArrays& seen,
          const std::optional<Doubles>& pseudocounts, const GraphArrays& edges,
          const Doubles& jump_rates, const PriorArrays& jump_prior,
          const std::optional<Doubles>& initial, const std::string& name, Seed seed, double factor,
          const std::optional<Doubles>& leaving_shapes) {
  const Reals all = spans(lengths);
  sampling::MarkovModel model =
      markov_model(edges, jump_rates, jump_prior, initial, method(name, factor), leaving_shapes);
  const Index d = model.graph.n_states();
  sampling::Sightings data = sightings(seen, all, d);
  Matrix counts;
  if (pseudocounts) {
    counts = matrix(*pseudocounts, "pseudocounts", data.log_likelihoods.rows(), d, 0);
    for (Index s = 0; s < d; ++s)
      require(counts.col(s).sum() > 0, "pseudocounts", "has an empty column");
  }
  return std::make_unique<sampling::MjpSampler>(all, std::move(model), std::move(data),
                                                std::move(counts), seed);
}

Owned semi_markov(const Doubles& lengths, const SightingArrays& seen, const GraphArrays& edges,
                  const Doubles& shapes, const PriorArrays& shape_prior, const Doubles& weights,
                  const PriorArrays& weight_prior, const Doubles& units, const Doubles& initial,
                  double memory, Seed seed) {
  const Reals all = spans(lengths);
  sampling::Graph jumps = graph(edges);
  const Index d = jumps.n_states(), n = jumps.n_edges();
  require(memory >= 1, "memory", "must be at least 1");
  const Reals shape = reals(shapes, "shapes", n, kTiniest),
              unit = reals(units, "units", n, kTiniest);
  const Reals weight = reals(weights, "weights", n, kTiniest);
  std::vector<sampling::Weibull> hazards(n);
  for (Index e = 0; e < n; ++e) hazards[e] = {shape[e], weight[e], std::log(unit[e])};
  sampling::SemiMarkovModel model{std::move(jumps),       std::move(hazards), prior(shape_prior, n),
                                  prior(weight_prior, n), law(initial, d),    memory};
  return std::make_unique<sampling::SemiMarkovSampler>(all, std::move(model),
                                                       sightings(seen, all, d), seed);
}

}  // namespace

void bind(py::module_& module) {
  using namespace py::literals;
  py::class_<Sampler>(module, "Sampler")
      .def("start", &start, "paths"_a = py::none())
      .def("advance", &advance, "n_draws"_a, "sweeps_per_draw"_a = 1, "adapting"_a = false)
      .def("states_at", &states_at, "stamps"_a)
      .def("states_at_events", &states_at_events)
      .def("mark_counts", &mark_counts)
      .def("set_marks", &set_marks, "log_likelihoods"_a)
      .def("log_posterior", &log_posterior)
      .def("move", &move)
      .def("paths", [](const Sampler& self) { return to_arrays(self.paths()); })
      .def(
          "hold",
          [](Sampler& self, const Doubles& values) {
            self.hold(reals(values, "parameters", length(self.parameters())));
          },
          "parameters"_a);
  module.def("mmpp", &mmpp, "spans"_a, "events"_a, "holes"_a, "marks"_a, "rates"_a, "rates_prior"_a,
             "graph"_a, "jump_rates"_a, "jump_prior"_a, "initial"_a, "method"_a, "seed"_a,
             "ticks"_a = py::none(), "candidate_factor"_a = 2.0, "leaving_shapes"_a = py::none());
  module.def("mjp", &mjp, "spans"_a, "sightings"_a, "pseudocounts"_a, "graph"_a, "jump_rates"_a,
             "jump_prior"_a, "initial"_a, "method"_a, "seed"_a, "candidate_factor"_a = 2.0,
             "leaving_shapes"_a = py::none());
  module.def("semi_markov", &semi_markov, "spans"_a, "sightings"_a, "graph"_a, "shapes"_a,
             "shape_prior"_a, "weights"_a, "weight_prior"_a, "units"_a, "initial"_a, "memory"_a,
             "seed"_a);
  bind_birth_death(module);
  bind_networks(module);
}

}  // namespace modulant::bindings::jumps

PYBIND11_MODULE(MODULANT_MODULE, module) { modulant::bindings::jumps::bind(module); }
