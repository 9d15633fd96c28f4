// What the samplers of a finite Markov jump process share: paths given the generator, and the
// generator given the paths (Rao 2012, section 3.5).
#pragma once

#include <utility>

#include "linalg/stationary.hpp"
#include "sampling/jumps/graph.hpp"

namespace modulant::sampling {

struct MarkovModel {
  Graph graph;
  Reals rates;  // by edge
  GammaPrior prior;
  Reals initial;  // empty: the stationary law
  Method method;
  // By state, for a gamma prior on each leaving rate and a Dirichlet prior on where it goes. The
  // shapes of `prior` are then the Dirichlet's, and its rates those of the edges' sources.
  Reals leaving_shapes;
};

class MarkovSampler : public Sampler {
 public:
  MarkovSampler(Reals spans, MarkovModel model, std::uint64_t seed)
      : Sampler(std::move(spans), 1, seed),
        model_(std::move(model)),
        candidate_rate_(model_.method, spans_),
        log_initial_(logarithms(model_.initial)),
        leaving_(model_.graph.n_states()),
        tilts_(leaving_.size()),
        idling_(leaving_.size()) {
    if (!model_.leaving_shapes.empty()) {
      graph().sum_rates(model_.prior.shapes.data(), tilts_.data());
      for (Index s = 0; s < n_states(); ++s) {
        if (tilts_[s] > 0) tilts_[s] = model_.leaving_shapes[s] - tilts_[s];
      }
    }
    set_jump_rates(model_.rates.data());
  }

  Index n_states(Index /*track*/ = 0) const override { return model_.graph.n_states(); }

 protected:
  const Graph& graph() const { return model_.graph; }
  const CandidateRate& candidate_rate() const { return candidate_rate_; }
  const Reals& jump_rates() const { return model_.rates; }
  double leaving_rate(Index state) const { return leaving_[state]; }
  double fastest_rate() const { return *std::max_element(leaving_.begin(), leaving_.end()); }
  const GammaPrior& jump_prior() const { return model_.prior; }
  bool is_stationary() const { return model_.initial.empty(); }

  // The prior is that of independent gamma rates, times each leaving rate to this power.
  double tilt(Index state) const { return tilts_[state]; }

  // Rates by edge, as a matrix with a zero diagonal.
  Matrix spread(const Reals& rates) const {
    Matrix jumps = Matrix::Zero(n_states(), n_states());
    for (Index e = 0; e < length(rates); ++e)
      jumps(graph().source(e), graph().target(e)) = rates[e];
    return jumps;
  }

  Vector initial_law(const Matrix& jumps) const {
    if (!is_stationary()) return Vector::Map(model_.initial.data(), n_states());
    const StationaryLaw law(jumps);
    if (!law.is_unique()) {
      throw std::domain_error(
          "initial='stationary' needs a state that all others can reach, and the allowed jumps "
          "have none; give initial as a vector of probabilities");
    }
    return law.probabilities();
  }

  void set_jump_rates(const double* rates) {
    model_.rates = Reals(rates, rates + model_.graph.n_edges());
    if (is_stationary()) log_initial_ = log_stationary(model_.rates);
    update_idling();
  }

  void adapt() override {
    candidate_rate_.adapt(n_jumps());
    update_idling();
  }

  void count() override { model_.graph.count(paths_, tally_); }

  void draw_candidates(Index sequence) {
    const auto thinned_rate = [&](Index state) { return idling_[state].thinned_rate; };
    draw_grid(paths_[sequence], thinned_rate, random_, grid_);
  }

  // A new path on the candidates.
  template <class Evidence>
  void relabel(Index sequence, const Evidence& evidence) {
    expect_labels(label(sequence, idling_, evidence));
  }

  // A first path on a laid grid. Answers as try_labels does.
  template <class Evidence>
  Index guess(Index sequence, const Evidence& evidence) {
    return label(sequence, idling_on(grid_, leaving_), evidence);
  }

  // Each rate is Gamma(shape + jumps, rate + time in its source). A stationary start makes the
  // first states evidence too, and that law a Metropolis-Hastings proposal.
  void draw_jump_rates() {
    if (model_.prior.is_fixed()) return;
    Reals rates(model_.rates.size());
    for (Index e = 0; e < length(rates); ++e) {
      rates[e] = model_.prior.draw(e, tally_.jump_counts[e], exposure(e), random_);
    }
    if (!model_.leaving_shapes.empty()) draw_leaving_rates(rates);
    if (is_stationary()) {
      propose(rates, 0);
      // With many first states that proposal can be far off, so also take a few small steps.
      for (Index i = 0; n_sequences() > 1 && i < std::min<Index>(length(rates), 8); ++i) walk();
    } else {
      model_.rates = rates;
    }
    update_idling();
  }

 private:
  template <class Evidence>
  Index label(Index sequence, const std::vector<Idling>& idling, const Evidence& evidence) {
    MarkovSteps<Evidence> steps{model_.graph, model_.rates.data(), idling, log_initial_, grid_,
                                evidence};
    const Index failed_cell = try_labels(steps);
    if (failed_cell < 0) paths_[sequence].assign(grid_, labels_);
    return failed_cell;
  }

  double exposure(Index edge) const { return tally_.time_in_state[model_.graph.source(edge)]; }

  // The shares of each state's rates are Dirichlet already. Their sum is drawn again, from
  // Gamma(shape + all jumps out, rate + time in the state).
  void draw_leaving_rates(Reals& rates) {
    Reals sums(n_states()), counts(n_states()), draws(n_states());
    graph().sum_rates(rates.data(), sums.data());
    graph().sum_rates(tally_.jump_counts.data(), counts.data());
    for (Index s = 0; s < n_states(); ++s) {
      draws[s] = std::max(random_.gamma(model_.leaving_shapes[s] + counts[s]), 1e-60);
    }
    for (Index e = 0; e < length(rates); ++e) {
      const Index s = graph().source(e);
      rates[e] = rates[e] / sums[s] * draws[s] / (model_.prior.rates[e] + exposure(e));
    }
  }

  void update_idling() {
    const double fastest = model_.graph.sum_rates(model_.rates.data(), leaving_.data());
    for (Index s = 0; s < n_states(); ++s)
      idling_[s] = candidate_rate_.idling(leaving_[s], fastest);
  }

  Reals log_stationary(const Reals& rates) const {
    const Vector probabilities = initial_law(spread(rates));
    return logarithms(Reals(probabilities.begin(), probabilities.end()));
  }

  void propose(const Reals& rates, double log_ratio) {
    Reals log_law = log_stationary(rates);
    for (const Path& path : paths_) {
      log_ratio += log_law[path.states[0]] - log_initial_[path.states[0]];
    }
    if (accepts(log_ratio)) {
      model_.rates = rates;
      log_initial_ = std::move(log_law);
    }
  }

  // A random walk on the logarithm of one rate.
  void walk() {
    Reals rates = model_.rates;
    const Index e = draw_index(length(rates), random_);
    const double shape = model_.prior.shapes[e] + tally_.jump_counts[e];
    const double step = 2 * random_.normal() / std::sqrt(1 + shape + n_sequences() / 4.0);
    rates[e] *= std::exp(step);
    const double growth = rates[e] - model_.rates[e];
    double log_ratio = shape * step - (model_.prior.rates[e] + exposure(e)) * growth;
    if (const Index s = graph().source(e); tilt(s) != 0) {
      Reals sums(n_states());
      graph().sum_rates(model_.rates.data(), sums.data());
      log_ratio += tilt(s) * std::log1p(growth / sums[s]);
    }
    propose(rates, log_ratio);
  }

  MarkovModel model_;
  CandidateRate candidate_rate_;
  Reals log_initial_, leaving_, tilts_;
  std::vector<Idling> idling_;
};

}  // namespace modulant::sampling
