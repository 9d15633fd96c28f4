"""A step-function rate, held against the data."""

from typing import Any

import numpy as np
import pandas as pd

from modulant._typing import Ints
from modulant.analysis.checks import GoodnessOfFit, examine
from modulant.analysis.runs import Runs
from modulant.analysis.segments import episode_table, read_min_duration
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.regimes import ragged_range
from modulant.likelihoods.step_rate import StepRate, Traces, stretch_heads
from modulant.likelihoods.timeline import CLOSING, NO_EVENT, Timeline


def step_episodes(
    record: Likelihood, rate: StepRate, min_duration: Any = None
) -> tuple[pd.DataFrame, Ints]:
    """A row for each step within each watched stretch, and the sequence that it belongs to."""
    shortest, runs = read_min_duration(record, min_duration), step_runs(record.timeline, rate)
    if shortest == 0:
        return episode_table(record, runs, np.ones(len(runs.states)))
    states = runs.absorbing_states(shortest)
    own = (runs.ends - runs.starts) * (states == runs.states)
    runs = runs._replace(states=states, time_in_state=own[:, None]).joined()
    lengths = runs.ends - runs.starts
    shares = np.divide(runs.time_in_state[:, 0], lengths, np.ones(len(lengths)), where=lengths > 0)
    return episode_table(record, runs, shares)


def step_runs(timeline: Timeline, rate: StepRate) -> Runs:
    """The steps are certain, so `time_in_state` is left without columns."""
    traces, heads = Traces.of(timeline), stretch_heads(timeline)
    states, is_event = rate.state(timeline.ends), ~timeline.has(CLOSING)
    first = np.minimum(np.searchsorted(rate.cuts, traces.starts, "right"), states[heads])
    last = np.maximum(np.searchsorted(rate.cuts, traces.ends), np.maximum.reduceat(states, heads))
    sizes = last - first + 1
    stretch, place = ragged_range(sizes)
    state, edges = first[stretch] + place, np.r_[-np.inf, rate.cuts, np.inf]
    starts = np.maximum(edges[state], traces.starts[stretch])
    ends = np.minimum(edges[state + 1], traces.ends[stretch])
    shift = np.repeat(np.cumsum(sizes) - sizes - first, np.diff(heads, append=len(states)))
    events = np.bincount((states + shift)[is_event], minlength=len(state)) * 1.0
    return Runs(heads[stretch], stretch, state, starts, ends, events, np.empty((len(state), 0)))


def step_goodness_of_fit(timeline: Timeline, rate: StepRate) -> GoodnessOfFit:
    traces = Traces.of(timeline)
    sequences = timeline.sequence_of(np.flatnonzero(~timeline.has(NO_EVENT)))
    states = rate.state(traces.times)
    own = -np.expm1(-rate.rates[states] * traces.gaps)
    return examine(rate.residuals(traces), sequences, states, [own] * len(rate.rates))
