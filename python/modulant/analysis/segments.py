"""The likeliest state at each moment, gathered into episodes."""

from typing import Any

import numpy as np
import pandas as pd

from modulant.likelihoods.base import Likelihood
from modulant.models.model import Model
from modulant.records.runs import Runs
from modulant.utils.typing import Floats


def episodes(likelihood: Likelihood, model: Model, min_duration: Any = None) -> pd.DataFrame:
    """A row for each episode."""
    return episode_table(likelihood, *episode_runs(likelihood, model, min_duration))


def episode_runs(likelihood: Likelihood, model: Model, min_duration: Any) -> tuple[Runs, Floats]:
    """The episodes, and the mean probability of each one's state."""
    shortest = read_min_duration(likelihood, min_duration)
    runs, smoothed, _, _ = likelihood.trace(model)
    runs = runs.joined()
    if shortest > 0:
        runs = runs._replace(states=runs.absorbing_states(shortest)).joined()
    runs = _without_empty(likelihood, runs)
    own = runs.time_in_state[np.arange(len(runs.states)), runs.states]
    total = runs.time_in_state @ np.ones(model.n_states)
    instants = np.flatnonzero(total <= 0)
    own[instants], total[instants] = smoothed[runs.steps[instants], runs.states[instants]], 1.0
    return runs, (own / total).clip(0, 1)


def read_min_duration(likelihood: Likelihood, min_duration: Any) -> float:
    if min_duration is None:
        return 0.0
    return likelihood.rows.clock.duration(min_duration, "min_duration")


def episode_table(likelihood: Likelihood, runs: Runs, probabilities: Floats) -> pd.DataFrame:
    """The runs in the caller's terms."""
    clock, lengths = likelihood.rows.clock, runs.ends - runs.starts
    are_expected = likelihood.sizes is not None
    columns = {
        "start": clock.stamps(runs.starts),
        "end": clock.stamps(runs.ends),
        "state": runs.states,
        "events": runs.events if are_expected else runs.events.astype(np.int64),
        "observed_rate": runs.events / np.where(lengths > 0, lengths, np.nan),
        "mean_probability": probabilities,
    }
    return likelihood.rows.with_groups(
        pd.DataFrame(columns, copy=False), likelihood.record.sequence_of(runs.steps)
    )


def _without_empty(likelihood: Likelihood, runs: Runs) -> Runs:
    """A stretch with no time and no event is no episode, unless its sequence has no other."""
    is_kept = (runs.ends > runs.starts) | (runs.events > 0)
    if is_kept.all():
        return runs
    sequences = likelihood.record.sequence_of(runs.steps)
    is_kept |= (np.diff(sequences, prepend=-1) != 0) & ~np.isin(sequences, sequences[is_kept])
    return runs.take(np.flatnonzero(is_kept))
