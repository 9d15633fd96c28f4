"""A step-function rate, held against the data."""

import numpy as np
import pandas as pd

from modulant._typing import Ints
from modulant.analysis.checks import GoodnessOfFit, examine
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.regimes import ragged_range
from modulant.likelihoods.step_rate import StepRate, Traces, stretch_heads
from modulant.likelihoods.timeline import CLOSING, NO_EVENT, Timeline


def step_episodes(record: Likelihood, rate: StepRate) -> tuple[pd.DataFrame, Ints]:
    """A row for each step within each watched stretch, and the sequence that it belongs to."""
    timeline, clock = record.timeline, record.rows.clock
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
    events = np.bincount((states + shift)[is_event], minlength=len(state))
    observed = np.divide(
        events, ends - starts, out=np.full(len(state), np.nan), where=ends > starts
    )
    frame = pd.DataFrame({"start": clock.stamps(starts), "end": clock.stamps(ends), "state": state})
    frame = frame.assign(events=events, observed_rate=observed, mean_probability=1.0)
    return frame, timeline.sequence_of(heads[stretch])


def step_goodness_of_fit(timeline: Timeline, rate: StepRate) -> GoodnessOfFit:
    traces = Traces.of(timeline)
    sequences = timeline.sequence_of(np.flatnonzero(~timeline.has(NO_EVENT)))
    states = rate.state(traces.times)
    own = -np.expm1(-rate.rates[states] * traces.gaps)
    return examine(rate.residuals(traces), sequences, states, [own] * len(rate.rates))
