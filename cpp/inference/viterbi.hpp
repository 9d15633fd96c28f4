// The most probable states at the steps' ends: the forward pass with a maximum for the sum.
// What happens inside a step is summed over, as are the states at a window's two ends.
#pragma once

#include "inference/forward.hpp"

namespace modulant {

// Whether a model has the members that this pass needs.
template <class Model>
inline constexpr bool kDecodes = true;

// Where a step restarts, its first state is summed over, and any state before it may lead there.
// Where it closes a window, its last state is summed over.
template <class Real, class State, class Square>
MODULANT_COLD void sum_over_ends(Kinds<Real> kinds, State before, Square& terms) {
  const Index d = before.size();
  for (Index j = 0; j < d; ++j) {
    Real column{};
    for (Index i = 0; i < d; ++i) column += terms[i * d + j];
    for (Index i = 0; i < d; ++i)
      terms[i * d + j] = kinds.choose(kRestart, before[i] * column, terms[i * d + j]);
  }
  for (Index i = 0; i < d; ++i) {
    Real row{};
    for (Index j = 0; j < d; ++j) row += terms[i * d + j];
    for (Index j = 0; j < d; ++j) terms[i * d + j] = kinds.choose(kClosing, row, terms[i * d + j]);
  }
}

// The largest of term(0), ..., term(d - 1). `source` becomes its index.
template <class Log, class Term>
MODULANT_INLINE auto largest(Index d, Log& source, const Term& term) {
  auto top = term(0);
  Log from{}, index{};
  MODULANT_UNROLL
  for (Index i = 1; i < d; ++i) {
    const auto candidate = term(i);
    index += 1;
    from = candidate > top ? index : from;
    top = larger(candidate, top);
  }
  source = from;
  return top;
}

// Any step, through the table of all its terms.
template <class Model, class State, class Sources, class Square>
MODULANT_COLD auto careful_maximum(Workspace<Model>& work, Index s, State& best, Sources& sources,
                                   Square& terms) {
  using Real = typename Model::Real;
  const Index d = best.size();
  const Kinds<Real> kinds = work.stretch.kinds(s);
  const State before = best;
  if (kinds.any(kRestart)) work.restart(kinds, Real{} + 1.0, best);
  const Plain<Real> log_step = work.model.split(s, best, terms);
  if (kinds.any(kRestart | kClosing)) sum_over_ends(kinds, before, terms);
  for (Index j = 0; j < d; ++j)
    best[j] = largest(d, sources[j], [&](Index i) { return terms[i * d + j]; });
  kinds.replace(kIdle, best, before);
  return kinds.choose(kIdle, Plain<Real>{}, log_step);
}

template <class Real, class Sources>
MODULANT_INLINE void write_pointers(const Stretch<Real>& stretch, Index s, const Sources& sources,
                                    std::uint8_t* pointers) {
  const Index d = sources.size();
  for (int l = 0; l < kWidth<Real>; ++l) {
    if (stretch.step(s, l) < 0) continue;
    std::uint8_t* const row = pointers + stretch.step(s, l) * d;
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) row[j] = static_cast<std::uint8_t>(lane(sources[j], l));
  }
}

template <class Model, class State = typename Workspace<Model>::State>
MODULANT_COLD auto viterbi(Workspace<Model>& work, State& state, const Outputs out) {
  using Real = typename Model::Real;
  using Log = Plain<Real>;
  const Index d = state.size();
  const bool marked = !work.record.evidence.empty();
  State best = state;
  States<Log, Model::kSize> sources(d);
  Array<Real, squared(Model::kSize)> terms(d * d);

  Log log_total{};
  for (Index s = 0; s < work.stretch.length(); ++s) {
    Log log_step{};
    bool is_done = false;
    if constexpr (kWidth<Real> > 1) {
      const auto reduce = [&](Index j, const State& column) MODULANT_FLAT {
        return largest(d, sources[j], [&](Index i) MODULANT_FLAT { return best[i] * column[i]; });
      };
      is_done = !work.stretch.kinds(s).any() && work.model.try_maximum(s, best, log_step, reduce);
    }
    if (MODULANT_RARELY(!is_done)) log_step = careful_maximum(work, s, best, sources, terms);
    if (out.pointers != nullptr) write_pointers(work.stretch, s, sources, out.pointers);
    log_total += log_step + finish_step(work, s, marked, /*keep=*/false, best);
  }
  state = std::move(best);
  return log_total;
}

// Follows the pointers back from the best last state.
inline void backtrack(const std::uint8_t* pointers, const WideVector& last, Index n_steps,
                      std::int64_t* states) {
  Index state = std::max_element(last.begin(), last.end()) - last.begin();
  for (Index k = n_steps - 1; k >= 0; --k) {
    states[k] = state;
    state = pointers[k * last.size() + state];
  }
}

}  // namespace modulant
