"""Decoded states, gathered into episodes."""

import numpy as np
import pandas as pd

from modulant._typing import Floats, Ints
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.population import PopulationLikelihood
from modulant.likelihoods.timeline import CLOSING, NO_EVENT, RESTART


def episodes(likelihood: Likelihood, p: Parameters, rates: Floats) -> tuple[pd.DataFrame, Ints]:
    """A row for each run of steps in one state, and the sequence that it belongs to."""
    timeline = likelihood.timeline
    states = likelihood.infer(p, "viterbi").states
    smoothed = likelihood.infer(p, "smooth").smoothed
    is_first = timeline.has(RESTART)
    tails = np.flatnonzero(timeline.has(CLOSING))
    states[tails] = np.where(is_first[tails], smoothed[tails].argmax(axis=1), states[tails - 1])
    watched = timeline.observed
    has_hole = watched < timeline.lengths
    heads = np.flatnonzero(is_first | (states != np.roll(states, 1)) | has_hole)

    # How much of each episode's first step still belongs to the episode before it.
    lent: Floats = np.zeros(len(heads))
    if isinstance(likelihood, PopulationLikelihood):
        events = np.where(watched > 0, likelihood.arrivals(p), 0.0)
    else:
        events = ~timeline.has(CLOSING) * 1.0
        lent = _time_before_switch(watched[heads], rates[states[heads - 1]], rates[states[heads]])
        lent[is_first[heads] | timeline.has(NO_EVENT)[heads]] = 0.0
    borrowed = np.r_[lent[1:], 0.0]
    lasts = np.r_[heads[1:], len(states)] - 1
    events, time = np.add.reduceat(events, heads), np.add.reduceat(watched, heads) - lent + borrowed
    starts, ends = timeline.ends[heads] - watched[heads] + lent, timeline.ends[lasts] + borrowed
    starts[1:] = np.where(
        np.isclose(starts[1:], ends[:-1], 1e-14, 0) & ~is_first[heads[1:]], ends[:-1], starts[1:]
    )
    certainty = np.add.reduceat(smoothed[np.arange(len(states)), states], heads) / (
        lasts - heads + 1
    )
    frame = pd.DataFrame(
        {
            "start": likelihood.rows.clock.stamps(starts),
            "end": likelihood.rows.clock.stamps(ends),
            "state": states[heads],
            "events": events
            if getattr(likelihood, "sizes", None) is not None
            else events.astype(np.int64),
            "observed_rate": np.divide(
                events, time, out=np.full(len(heads), np.nan), where=time > 0
            ),
            "mean_probability": certainty,
        }
    )
    sequences = timeline.sequence_of(heads)
    # A hole with nothing after it is no episode, unless its sequence has no other.
    is_kept = ~has_hole[heads] | (time > 0) | (events > 0)
    is_kept |= is_first[heads] & ~np.isin(sequences, sequences[is_kept])
    return frame[is_kept].reset_index(drop=True), sequences[is_kept]


def _time_before_switch(gaps: Floats, before: Floats, after: Floats) -> Floats:
    """The mean time of a single switch within a silent gap: most of it goes to the slower state."""
    x = np.clip((before - after) * gaps, -700, 1e300)
    x = np.where(np.abs(x) < 1e-4, 1e-4, x)
    return gaps * (1 / x - 1 / np.expm1(np.minimum(x, 700)))
