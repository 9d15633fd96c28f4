// A finite Markov jump process seen, exactly or not, at given times (Rao 2012, section 3.5).
//
// Parameters: the jump rates by edge, then p(code | state), code by code, if that is sampled.
#pragma once

#include <utility>

#include "sampling/jumps/collapsed.hpp"
#include "sampling/jumps/sightings.hpp"

namespace modulant::sampling {

class MjpSampler : public CollapsedSampler {
 public:
  // `pseudocounts`, shaped as the sightings' table, has a Dirichlet prior in each column. With no
  // rows the table is fixed.
  MjpSampler(Reals spans, MarkovModel model, Sightings sightings, Matrix pseudocounts,
             std::uint64_t seed)
      : CollapsedSampler(std::move(spans), std::move(model), {}, length(sightings.codes), false,
                         seed),
        sightings_(std::move(sightings)),
        pseudocounts_(std::move(pseudocounts)) {}

  Reals parameters() const override {
    Reals values = jump_rates();
    const double* logs = sightings_.log_likelihoods.data();
    for (Index i = 0; i < pseudocounts_.size(); ++i) values.push_back(std::exp(logs[i]));
    return values;
  }

 private:
  void set_parameters(const Reals& values) override {
    set_jump_rates(values.data());
    double* logs = sightings_.log_likelihoods.data();
    for (Index i = 0; i < pseudocounts_.size(); ++i) {
      logs[i] = std::log(values[length(jump_rates()) + i]);
    }
  }

  void find_paths(const Poll& poll) override {
    for (Index g = 0; g < n_sequences(); ++g) {
      refine(sightings_.stamps, 0, g, {1, n_states()}, [&] {
        poll();
        return guess(g, sightings_.evidence(g, grid_));
      });
    }
  }

  void draw_path(Index sequence) override {
    draw_candidates(sequence);
    relabel(sequence, sightings_.evidence(sequence, grid_));
  }

  void observe(Observations& seen) override {
    seen.reset(&sightings_, n_states());
    const auto& [offsets, times] = sightings_.stamps;
    for (Index g = 0; g < n_sequences(); ++g) {
      for (Index i = offsets[g]; i < offsets[g + 1]; ++i) {
        seen.steps.push_back({times[i], sightings_.codes[i], false, false});
      }
      seen.close(spans_[g], false);
    }
  }

  void draw_parameters() override {
    draw_jump_rates();
    if (pseudocounts_.size() > 0) draw_emission();
  }

  void draw_emission() {
    Matrix table = pseudocounts_;
    sightings_.count(paths_, table);
    for (Index s = 0; s < table.cols(); ++s) {
      double total = 0;
      for (Index code = 0; code < table.rows(); ++code) {
        double& cell = table(code, s);
        if (cell > 0) cell = std::max(random_.gamma(cell), 1e-60);
        total += cell;
      }
      for (Index code = 0; code < table.rows(); ++code) {
        sightings_.log_likelihoods(code, s) = std::log(table(code, s) / total);
      }
    }
  }

  Sightings sightings_;
  Matrix pseudocounts_;
};

}  // namespace modulant::sampling
