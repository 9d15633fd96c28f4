// Forward, backward or Viterbi over a whole record, on all lanes and threads.
//
// Every chunk guesses its α from a run-up and its β from a run-down, and all chunks run at once.
// Then each guess is checked against what the neighbour really produced, and a chunk that was
// misled runs again. A chunk that lanes cannot vouch for runs in the exact model. The result never
// rests on the guesses; only the speed does.
#pragma once

#include <memory>
#include <numeric>

#include "inference/parallel.hpp"
#include "inference/run_up.hpp"

namespace modulant {

template <class Exact>
struct Inference {
  double log_likelihood;  // -∞ if the record is impossible; for Viterbi, that of the best path
  WideVector last;        // α after the last step
  Sums<Exact> sums;
  Index n_exact_chunks;
};

// `Fast` works in lanes, and is Exact itself for a model that has no such form.
template <class Exact, class Fast = Exact>
class Sweep {
 public:
  Sweep(const Record& record, const Exact& exact, const Fast* fast, Pass pass, const Outputs& out,
        const Executor& executor)
      : record_(record),
        fast_(fast),
        pass_(pass),
        out_(out),
        executor_(executor),
        workspaces_(executor.n_threads),
        cut_(choose_cut()),
        chunks_(cut_.count),
        exact_(record, exact),
        sums_(exact, record.evidence.n_features),
        lane_sums_(kHasLanes && smoothing() ? cut_.count : 0) {}

  Inference<Exact> run() && {
    const Heartbeat heartbeat(executor_.poll);
    if constexpr (kHasLanes) {
      std::vector<Index> all(cut_.count);
      std::iota(all.begin(), all.end(), 0);
      run_in_lanes(all, /*guess=*/true, smoothing());
    }
    settle(/*backward=*/false);
    long double log_likelihood = 0;
    for (const Chunk& chunk : chunks_) log_likelihood += chunk.log_likelihood;
    if (!(log_likelihood > -kInfinity)) log_likelihood = -kInfinity;
    if (smoothing() && log_likelihood > -kInfinity) {
      settle(/*backward=*/true);
      if constexpr (kHasLanes) collect_lane_sums();
    }
    const Index n_exact =
        std::count_if(chunks_.begin(), chunks_.end(), [](const Chunk& c) { return !c.in_lanes; });
    return {static_cast<double>(log_likelihood), chunks_.back().exit, std::move(sums_), n_exact};
  }

 private:
  static constexpr bool kHasLanes = kWidth<typename Fast::Real> > 1;
  template <class Model>
  using Batch = typename Stretch<typename Model::Real>::Starts;  // the chunk in each lane

  bool smoothing() const { return pass_ == Pass::kForwardBackward; }
  bool is_last(Index c) const { return c == cut_.count - 1; }
  const WideVector& true_entry(Index c) const {
    return c == 0 ? record_.entry : chunks_[c - 1].exit;
  }
  const WideVector& true_after(Index c) const {
    return is_last(c) ? record_.terminal : chunks_[c + 1].before;
  }

  Workspace<Fast>& workspace(int thread) {
    if (!workspaces_[thread])
      workspaces_[thread] = std::make_unique<Workspace<Fast>>(record_, *fast_);
    return *workspaces_[thread];
  }

  Cut choose_cut() {
    if constexpr (kHasLanes) {
      const Heartbeat heartbeat(executor_.poll);
      const Index warmup = run_up_length(pass_, workspace(0));
      return Cut::for_lanes(record_.n_steps, fast_->size(), warmup, pass_ == Pass::kViterbi);
    }
    return Cut::for_memory(record_.n_steps, record_.initial.size(), smoothing());
  }

  bool is_stale(Index c, bool backward) const {
    const Chunk& chunk = chunks_[c];
    if (!backward) return !chunk.in_lanes || (c > 0 && !same_forward(chunk.entry, true_entry(c)));
    if (!chunk.smoothed) return true;
    return !is_last(c) && !same_backward(chunk.exit, chunk.after, true_after(c));
  }

  void take_from_neighbour(Index c, bool backward) {
    if (backward) {
      chunks_[c].after = true_after(c);
    } else {
      chunks_[c].entry = true_entry(c);
    }
  }

  // Reruns stale chunks: together while that helps, and then in order, which always ends it.
  void settle(bool backward) {
    if constexpr (kHasLanes) {
      for (std::size_t limit = cut_.count;;) {
        std::vector<Index> stale;
        bool all_in_lanes = true;
        for (Index c = 0; c < cut_.count; ++c) {
          all_in_lanes &= chunks_[c].in_lanes;
          if (chunks_[c].in_lanes && is_stale(c, backward)) stale.push_back(c);
        }
        if (stale.empty() && all_in_lanes) return;
        if (stale.size() < 2 || stale.size() > limit) break;
        for (const Index c : stale) take_from_neighbour(c, backward);
        run_in_lanes(stale, /*guess=*/false, backward);
        limit = stale.size() * 3 / 4;
      }
    }
    for (Index i = 0; i < cut_.count; ++i) {
      const Index c = backward ? cut_.count - 1 - i : i;
      if (!is_stale(c, backward)) continue;
      take_from_neighbour(c, backward);
      if constexpr (kHasLanes) {
        if (chunks_[c].in_lanes) run_in_lanes({c}, /*guess=*/false, backward);
      }
      if (chunks_[c].in_lanes) continue;
      // The last chunk knows its β from the start, so one visit serves both directions.
      if (is_last(c)) chunks_[c].after = record_.terminal;
      run_batch(exact_, {c}, 1, backward || (smoothing() && is_last(c)) ? &sums_ : nullptr);
      executor_.poll();
    }
  }

  void run_in_lanes(const std::vector<Index>& list, bool guess, bool backward) {
    const Index n = list.size();
    executor_.run((n + kLanes - 1) / kLanes, [&](int thread, Index task) {
      Workspace<Fast>& work = workspace(thread);
      const int used = std::min<Index>(kLanes, n - task * kLanes);
      Batch<Fast> batch;
      for (int l = 0; l < kLanes; ++l) batch[l] = list[task * kLanes + std::min(l, used - 1)];
      if (guess) guess_joints(work, batch, backward);
      if (!backward) return run_batch<Fast>(work, batch, used, nullptr);
      const auto sums = std::make_shared<Sums<Fast>>(*fast_, record_.evidence.n_features);
      run_batch(work, batch, used, sums.get());
      for (int l = 0; l < used; ++l) lane_sums_[batch[l]] = {sums, l};
    });
  }

  void guess_joints(Workspace<Fast>& work, const Batch<Fast>& batch, bool backward) {
    Joints joints;
    for (int l = 0; l < kLanes; ++l) joints[l] = cut_.start(batch[l]);
    const auto alpha = run_up(pass_, work, joints, cut_.warmup);
    for (int l = 0; l < kLanes; ++l) read_lane(alpha, l, chunks_[batch[l]].entry);
    if (batch[0] == 0) chunks_[0].entry = record_.entry;
    if (!backward) return;

    for (Index& joint : joints) joint += cut_.length;
    const auto beta = run_down(work, joints, cut_.warmup);
    for (int l = 0; l < kLanes; ++l) read_lane(beta, l, chunks_[batch[l]].after);
    if (is_last(batch.back())) chunks_.back().after = record_.terminal;
  }

  // Runs the chunks from their `entry`, and, if there are `sums`, back from their `after`.
  template <class Model>
  void run_batch(Workspace<Model>& work, const Batch<Model>& batch, int used, Sums<Model>* sums) {
    constexpr int kUsable = kWidth<typename Model::Real>;
    typename Workspace<Model>::State state(work.model.size());
    Batch<Model> starts;
    for (int l = 0; l < kUsable; ++l) {
      starts[l] = cut_.start(batch[l]);
      write_lane(chunks_[batch[l]].entry, l, state);
    }
    work.prepare(starts, cut_.length, sums != nullptr);
    const auto log_scale = advance(pass_, work, state, out_);
    for (int l = 0; l < used; ++l) {
      Chunk& chunk = chunks_[batch[l]];
      chunk.log_likelihood = lane(log_scale, l) + read_lane(state, l, chunk.exit);
      chunk.smoothed = sums != nullptr;
      if constexpr (kUsable > 1) {
        chunk.in_lanes = ((work.lost | work.model.lost()) >> l & 1U) == 0;
        chunk.smoothed &= chunk.in_lanes;
      }
    }
    if (sums == nullptr) return;
    for (int l = 0; l < kUsable; ++l) write_lane(chunks_[batch[l]].after, l, state);
    backward(work, state, *sums, out_);
    for (int l = 0; l < used; ++l) read_lane(state, l, chunks_[batch[l]].before);
  }

  void collect_lane_sums() {
    auto total = fast_->total();
    for (Index c = 0; c < cut_.count; ++c) {
      if (!chunks_[c].in_lanes) continue;
      const auto& [sums, l] = lane_sums_[c];
      total.add(sums->model, l);
      for (Index j = 0; j < sums_.starts.size(); ++j) sums_.starts[j] += sums->starts[j][l];
      for (Index j = 0; j < sums_.features.size(); ++j) sums_.features[j] += sums->features[j][l];
    }
    total.add_to(sums_.model);
  }

  const Record& record_;
  const Fast* fast_;
  Pass pass_;
  Outputs out_;
  const Executor& executor_;
  std::vector<std::unique_ptr<Workspace<Fast>>> workspaces_;
  Cut cut_;
  std::vector<Chunk> chunks_;
  Workspace<Exact> exact_;
  Sums<Exact> sums_;
  std::vector<std::pair<std::shared_ptr<const Sums<Fast>>, int>> lane_sums_;  // and the lane
};

template <class Exact>
Inference<Exact> sweep(const Record& record, const Exact& model, Pass pass, const Outputs& out,
                       const Executor& executor) {
  return Sweep<Exact>(record, model, nullptr, pass, out, executor).run();
}

}  // namespace modulant
