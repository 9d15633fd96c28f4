"""The likeliest state at each moment, gathered into episodes."""

from typing import Any

import numpy as np
import pandas as pd

from modulant._typing import Floats, Ints
from modulant.analysis.runs import Runs
from modulant.analysis.trace import trace
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.ticks import TickLikelihood
from modulant.likelihoods.timeline import CLOSING, RESTART, UNOBSERVED


def episodes(
    likelihood: Likelihood, p: Parameters, min_duration: Any = None
) -> tuple[pd.DataFrame, Ints]:
    """A row for each episode, and the sequence that it belongs to."""
    shortest = read_min_duration(likelihood, min_duration)
    runs, smoothed = decode(likelihood, p)
    runs = _within_windows(likelihood, runs).joined()
    if shortest > 0:
        runs = runs._replace(states=runs.absorbing_states(shortest)).joined()
    runs = _without_empty(likelihood, runs)
    own = runs.time_in_state[np.arange(len(runs.states)), runs.states]
    total = runs.time_in_state @ np.ones(p.n_states)
    instants = np.flatnonzero(total <= 0)
    own[instants], total[instants] = smoothed[runs.steps[instants], runs.states[instants]], 1.0
    return episode_table(likelihood, runs, (own / total).clip(0, 1))


def decode(likelihood: Likelihood, p: Parameters) -> tuple[Runs, Floats]:
    """The runs of the likeliest state, and the posterior at each step's end."""
    if not p.is_discrete:
        return trace(likelihood, p)[:2]
    # Such a chain holds one state through each gap.
    timeline, smoothed = likelihood.timeline, likelihood.infer(p, "smooth").smoothed
    is_first = timeline.has(RESTART | UNOBSERVED)
    runs = Runs(
        np.arange(len(timeline)),
        np.cumsum(is_first),
        smoothed.argmax(axis=1),
        np.where(is_first, timeline.ends - timeline.observed, np.roll(timeline.ends, 1)),
        timeline.ends,
        ~timeline.has(CLOSING) * 1.0,
        smoothed * timeline.observed[:, None],
    )
    return runs, smoothed


def read_min_duration(likelihood: Likelihood, min_duration: Any) -> float:
    if min_duration is None:
        return 0.0
    return likelihood.rows.clock.duration(min_duration, "min_duration")


def episode_table(
    likelihood: Likelihood, runs: Runs, probabilities: Floats
) -> tuple[pd.DataFrame, Ints]:
    """The runs in the caller's terms, and the sequence of each."""
    clock, lengths = likelihood.rows.clock, runs.ends - runs.starts
    are_expected = getattr(likelihood, "sizes", None) is not None
    columns = {
        "start": clock.stamps(runs.starts),
        "end": clock.stamps(runs.ends),
        "state": runs.states,
        "events": runs.events if are_expected else runs.events.astype(np.int64),
        "observed_rate": runs.events / np.where(lengths > 0, lengths, np.nan),
        "mean_probability": probabilities,
    }
    return pd.DataFrame(columns, copy=False), likelihood.timeline.sequence_of(runs.steps)


def _within_windows(likelihood: Likelihood, runs: Runs) -> Runs:
    """A window may end inside its last tick."""
    if not isinstance(likelihood, TickLikelihood) or likelihood.events.ends is None:
        return runs
    limits = likelihood.events.ends[likelihood.timeline.sequence_of(runs.steps)]
    return runs._replace(starts=np.minimum(runs.starts, limits), ends=np.minimum(runs.ends, limits))


def _without_empty(likelihood: Likelihood, runs: Runs) -> Runs:
    """A stretch with no time and no event is no episode, unless its sequence has no other."""
    is_kept = (runs.ends > runs.starts) | (runs.events > 0)
    if is_kept.all():
        return runs
    sequences = likelihood.timeline.sequence_of(runs.steps)
    is_kept |= (np.diff(sequences, prepend=-1) != 0) & ~np.isin(sequences, sequences[is_kept])
    return runs.take(np.flatnonzero(is_kept))
