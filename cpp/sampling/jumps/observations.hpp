// All that was seen of some sequences, as steps that each end in an observation.
#pragma once

#include "sampling/jumps/propagator.hpp"
#include "sampling/jumps/sightings.hpp"

namespace modulant::sampling {

struct Observations {
  struct Step {
    double end;
    Index code;                  // a row of `likelihoods`, or -1
    bool is_watched, has_event;  // whether silence is evidence, and whether a rate factor ends it
    std::int32_t rounded = 0;    // a round time near its length
  };

  std::vector<Step> steps;
  Indices offsets;     // by sequence
  Matrix likelihoods;  // by code and state, each row up to a factor
  Index n_events = 0;
  std::array<Range, 2> round_times;  // that the steps need, by `is_watched`

  Index n_sequences() const { return length(offsets) - 1; }

  double duration(Index sequence, Index k) const {
    return steps[k].end - (k > offsets[sequence] ? steps[k - 1].end : 0);
  }

  // Then append each sequence's steps and `close` it, and at last call `finish`.
  void reset(const Sightings* sightings, Index n_states) {
    steps.clear();
    offsets.assign(1, 0);
    if (sightings == nullptr) return;
    const Matrix& logs = sightings->log_likelihoods;
    likelihoods = logs.rows() > 0 ? logs : Matrix::Identity(n_states, n_states);
    for (Index code = 0; code < logs.rows(); ++code) {
      const double top = logs.row(code).maxCoeff();
      for (double& x : likelihoods.row(code)) {  // what is only unlikely stays possible
        x = x > -kInfinity ? std::exp(std::max(x - top, -400.0)) : 0;
      }
    }
  }

  void close(double span, bool is_watched) {
    if (length(steps) == offsets.back() || steps.back().end < span) {
      steps.push_back({span, -1, is_watched, false});
    }
    offsets.push_back(length(steps));
  }

  // Rounds the lengths. Each error is passed on to the next length between the same round times,
  // so that errors do not add up. A step of no length gets the number 0.
  void finish() {
    n_events = 0;
    round_times = {};
    std::array<double, 256> errors{};
    for (Index g = 0; g < n_sequences(); ++g) {
      for (Index k = offsets[g]; k < offsets[g + 1]; ++k) {
        Step& step = steps[k];
        n_events += step.has_event;
        const double time = duration(g, k);
        if (time == 0) continue;
        const Index below = RoundTime::below(std::max(time, 1e-280));
        const double low = RoundTime::at(below),
                     share = (time - low) / (RoundTime::at(below + 1) - low);
        double& error = errors[below % errors.size()];
        const bool is_up = (error += share) > 0.5;
        error -= is_up;
        step.rounded = static_cast<std::int32_t>(below + is_up);
        Range& range = round_times[step.is_watched];
        range = {range.size() > 0 ? std::min(range.low, below) : below,
                 std::max(range.high, below + 2)};
      }
    }
  }
};

}  // namespace modulant::sampling
