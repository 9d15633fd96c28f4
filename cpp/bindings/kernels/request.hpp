// What every kernel takes from Python and gives back, apart from its model.
#pragma once

#include "bindings/arrays.hpp"
#include "bindings/interrupt.hpp"
#include "inference/predictive.hpp"
#include "inference/sweep.hpp"
#include "models/conditions.hpp"

namespace modulant::bindings {

// The record and the wanted results, as the attributes of `modulant.engine.Request` state them.
class Request {
 public:
  explicit Request(const py::object& request) : request_(request) {
    const Doubles& initial = hold<double>(request.attr("initial"));
    d = initial.size();
    require(d > 0 && d <= kMaxStates, "initial", "must have between 1 and 128 states");
    record.initial = vector(initial, "initial", d);
    const auto& kinds = hold<std::uint8_t>(request.attr("kinds"));
    record.n_steps = n = kinds.size();
    require(n > 0, "kinds", "is empty");
    record.kinds = shaped(kinds, "kinds", {n});
    record.entry = wide("log_entry", record.initial);
    record.terminal = wide("log_terminal", Vector::Ones(d));
    read_evidence();
    executor.n_threads = std::clamp(request.attr("n_threads").cast<int>(), 1, 1024);
    executor.poll = Interrupt();
    choose_outputs(request.attr("task").cast<std::string>());
  }

  // Keeps an array, or its converted copy, alive for as long as the kernel reads it.
  template <class T>
  Buffer<T> hold(const py::object& object) {
    Buffer<T> array(object);
    held_.push_back(array);
    return array;
  }

  Conditions conditions(const Doubles& rates, const Doubles& generators) const {
    const double* all_rates = bounded(rates, "rates", {kAny, d}, 0, kLargest);
    const double* all_generators =
        bounded(generators, "generators", {kAny, d, d}, -kLargest, kLargest);
    const Index count = rates.shape(0);
    require(count > 0 && (generators.shape(0) == 1 || generators.shape(0) == count), "generators",
            "must hold one matrix, or one for each row of rates");
    for (Index k = 0; k < generators.size(); ++k) {
      require(all_generators[k] >= 0 || k / d % d == k % d, "generators",
              "has a negative jump rate");
    }
    return {d, count, all_rates, all_generators, generators.shape(0) == 1};
  }

  // From (offsets, durations, conditions), for `count` stretches of at least `fewest` pieces each.
  Pieces pieces(const py::object& object, Index count, Index fewest, Index n_conditions) {
    const Integers offsets = hold<std::int64_t>(object.attr("offsets"));
    const Doubles durations = hold<double>(object.attr("durations"));
    const Index size = durations.size();
    const Pieces result{bounded(offsets, "offsets", {count + 1}, 0, size + 1),
                        bounded(durations, "durations", {size}, 0, kLargest),
                        bounded(hold<std::int64_t>(object.attr("conditions")), "conditions", {size},
                                0, n_conditions)};
    Index n_short = 0;
#pragma omp simd reduction(+ : n_short)
    for (Index i = 0; i < count; ++i)
      n_short += Index{result.offsets[i + 1] - result.offsets[i] < fewest};
    require(n_short == 0, "offsets", "must rise");
    return result;
  }

  // Runs a model that has no fast form. Call it without the GIL.
  template <class Model>
  Inference<Model> run(const Model& model) const {
    if (mass_ == nullptr) return sweep(record, model, pass, out, executor);
    predictive_mass(record, model, past_, mass_, executor);
    return {0, record.entry, Sums<Model>(model, record.evidence.n_features), 0};
  }

  // The same, in lanes wherever `fast` can vouch for the result.
  template <class Exact, class Fast>
  Inference<Exact> run(const Exact& exact, const Fast& fast) const {
    return Sweep(record, exact, &fast, pass, out, executor).run();
  }

  // Whether the caller reads only the log-likelihood and its gradient.
  bool wants_only_sums() const { return for_gradient_; }
  bool wants_mass() const { return mass_ != nullptr; }

  py::dict results(double log_likelihood) {
    results_["log_likelihood"] = log_likelihood;
    return results_;
  }

  template <class Model>
  py::dict results(const Inference<Model>& inference) {
    results_["log_likelihood"] = inference.log_likelihood;
    results_["n_exact_chunks"] = inference.n_exact_chunks;
    Vector log_last(d);
    for (Index j = 0; j < d; ++j) log_last[j] = inference.last[j].log();
    results_["log_last"] = to_numpy(log_last.data(), {d});
    if (pass == Pass::kForwardBackward) {
      const Vector starts = Eigen::Map<const Vector>(inference.sums.starts.data(), d).cwiseMax(0.0);
      results_["starts"] = to_numpy(starts.data(), {d});
      results_["feature_sums"] =
          to_numpy(inference.sums.features.data(), {record.evidence.n_features, d});
      if (has_lookup_sums_) add_lookup_sums();
    }
    if (pass == Pass::kViterbi) {
      Integers states(n);
      backtrack(pointers_.data(), inference.last, n, states.mutable_data());
      results_["states"] = states;
    }
    return results_;
  }

  void add_statistics(Statistics statistics) {
    const Index count = statistics.time.rows();
    results_["events"] = to_numpy(std::move(statistics.events), {count, d});
    results_["observed_time"] = to_numpy(std::move(statistics.observed_time), {count, d});
    results_["time_in_state"] = to_numpy(std::move(statistics.time), {count, d});
    results_["jump_counts"] = to_numpy(std::move(statistics.jumps), {count, d, d});
  }

  Index n = 0, d = 0;
  Record record;
  Pass pass = Pass::kForward;
  Outputs out;
  Executor executor;

 private:
  WideVector wide(const char* name, const Vector& otherwise) {
    WideVector result(d);
    const py::object object = request_.attr(name);
    const double* logs =
        object.is_none() ? nullptr : bounded(hold<double>(object), name, {d}, -kInfinity, kLargest);
    for (Index j = 0; j < d; ++j) result[j] = logs != nullptr ? Wide::exp(logs[j]) : otherwise[j];
    return result;
  }

  void read_evidence() {
    Evidence& evidence = record.evidence;
    if (const py::object object = request_.attr("features"); !object.is_none()) {
      const Doubles features = hold<double>(object);
      evidence.features = shaped(features, "features", {n, kAny});
      evidence.n_features = features.shape(1);
      evidence.coefficients = shaped(hold<double>(request_.attr("coefficients")), "coefficients",
                                     {evidence.n_features, d});
    }
    if (const py::object object = request_.attr("log_densities"); !object.is_none()) {
      evidence.offsets = shaped(hold<double>(object), "log_densities", {n, d});
    }
    for (const py::handle labels : request_.attr("labels")) {
      evidence.labels.push_back(lookup(labels));
      require(evidence.labels.back().rows != nullptr, "labels", "must have rows");
    }
    for (const py::handle parabola : request_.attr("parabolas")) {
      evidence.parabolas.push_back(
          {shaped(hold<double>(parabola.attr("values")), "values", {n}),
           shaped(hold<double>(parabola.attr("coefficients")), "coefficients", {d, 4})});
    }
    if (const py::object object = request_.attr("added"); !object.is_none()) {
      evidence.added = shaped(hold<double>(object), "added", {n});
      evidence.rates = lookup(request_.attr("rates"));
    }
  }

  Lookup lookup(py::handle object) {
    const Doubles table = hold<double>(object.attr("table"));
    Lookup result{0, shaped(table, "table", {kAny, d})};
    result.n_rows = table.shape(0);
    require(result.n_rows > 0, "table", "is empty");
    if (const py::object rows = object.attr("rows"); !rows.is_none())
      result.rows = bounded(hold<std::int64_t>(rows), "rows", {n}, 0, result.n_rows);
    return result;
  }

  // The derivatives by what the evidence looks up.
  void add_lookup_sums() {
    const Evidence& evidence = record.evidence;
    const Eigen::Map<const Matrix> smoothed(out.smoothed, n, d);
    const auto exported = [&](const Matrix& sums) {
      return to_numpy(sums.data(), {sums.rows(), d});
    };
    py::list by_table;
    for (const Lookup& labels : evidence.labels)
      by_table.append(exported(by_labels(labels, smoothed)));
    results_["label_sums"] = by_table;
    if (evidence.added == nullptr) return;
    results_["by_rates"] = exported(by_rates(evidence, smoothed, output("by_added", {n})));
  }

  double* output(const char* name, std::vector<Index> shape) {
    Doubles array(std::move(shape));
    results_[name] = array;
    return array.mutable_data();
  }

  void choose_outputs(const std::string& task) {
    if (task == "filter") {
      out.filtered = output("filtered", {n, d});
    } else if (task == "score") {
      out.scores = output("scores", {n});
    } else if (task == "expect" || task == "smooth") {
      pass = Pass::kForwardBackward;
      const Evidence& evidence = record.evidence;
      for_gradient_ = request_.attr("for_gradient").cast<bool>();
      has_lookup_sums_ = for_gradient_ && (!evidence.labels.empty() || evidence.added != nullptr);
      if (task == "smooth" || has_lookup_sums_) out.smoothed = output("smoothed", {n, d});
      if (request_.attr("keeps_filtered").cast<bool>()) out.filtered = output("filtered", {n, d});
    } else if (task == "viterbi") {
      pass = Pass::kViterbi;
      pointers_.resize(n * d);
      out.pointers = pointers_.data();
    } else if (task == "mass") {
      past_ = shaped(hold<double>(request_.attr("filtered")), "filtered", {n, d});
      mass_ = output("mass", {n});
    } else {
      require(task == "likelihood", "task", "is unknown");
    }
  }

  py::object request_;
  std::vector<py::object> held_;
  py::dict results_;
  std::vector<std::uint8_t> pointers_;
  const double* past_ = nullptr;
  double* mass_ = nullptr;
  bool for_gradient_ = false, has_lookup_sums_ = false;
};

template <class Work>
auto without_gil(const Work& work) {
  const py::gil_scoped_release release;
  return work();
}

void bind_arrival_process(py::module_& m);
void bind_tables(py::module_& m);
void bind_tick_tables(py::module_& m);
void bind_ticks(py::module_& m);
void bind_tick_marks(py::module_& m);

}  // namespace modulant::bindings
