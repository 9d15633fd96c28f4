"""The episodes that differ from the usual state, by how strongly the data say so."""

from typing import Any

import numpy as np
import pandas as pd

from modulant.analysis.segments import episode_runs, episode_table
from modulant.engine import _core, kernels
from modulant.likelihoods.base import Likelihood
from modulant.models.model import Model
from modulant.records.runs import Runs
from modulant.utils.arrays import sort_keys
from modulant.utils.negative_binomial import size_of
from modulant.utils.typing import Floats

_ENOUGH_EVENTS = 30  # in the usual state, to tell its level from


def incidents(data: Likelihood, model: Model, min_duration: Any = None) -> pd.DataFrame:
    runs, probabilities = episode_runs(data, model, min_duration)
    usual = usual_state(model, runs)
    is_usual = runs.states == usual
    background, exposure = _background(data, model, runs, usual)
    growth = _growth(model, runs.events[is_usual].sum(), background[is_usual].sum())
    expected = growth * background
    # Clusters multiply the variance of a long count by the square of their size.
    evidence = _surprise(runs.events, expected, exposure, model) / growth**2
    if data.marks:
        evidence += _surprise_of_marks(data, model, runs, usual)
    table = episode_table(data, runs, probabilities).assign(evidence=evidence)
    table.insert(table.columns.get_loc("events") + 1, "expected", expected)
    table = table[~is_usual].drop(columns="observed_rate")
    return table.sort_values("evidence", ascending=False, kind="stable", ignore_index=True)


def usual_state(model: Model, runs: Runs) -> int:
    """That with the most time in the long run; or, if a state can be left for good, in the data."""
    law = _core.stationary(model.jumps)
    if law is None or not law.all():
        law = np.bincount(runs.states, runs.ends - runs.starts)
    return int(law.argmax())


def _background(data: Likelihood, model: Model, runs: Runs, state: int) -> tuple[Floats, Floats]:
    """Over each run: the integral of one state's rate, and the observed time."""
    record, lengths = data.record, runs.ends - runs.starts
    if not record.varies:
        return model.rates[state] * lengths, lengths
    # Places run through all sequences, end to end.
    (_, durations, codes), conditions = data.cut
    starts = np.cumsum(record.lengths)[runs.steps] - (record.ends[runs.steps] - runs.starts)
    edges = np.r_[0.0, np.cumsum(durations)]
    background, exposure = (
        np.diff(np.interp([starts, starts + lengths], edges, np.r_[0, totals]), axis=0)[0]
        for rates in (model.rates_in(conditions)[:, state], conditions.observed)
        for totals in [np.cumsum(durations * rates[codes])]
    )
    return background, exposure


def _growth(model: Model, n_events: float, background: float) -> float:
    """How many events there are for each of the background, offspring included.

    1 / (1 - branching ratio) is unsteady near 1, so the usual episodes tell it where they can.
    """
    if "branching_ratio" not in model.values:
        return 1.0
    if n_events >= _ENOUGH_EVENTS and background > 0:
        return max(n_events / background, 1.0)
    return 1 / max(1 - float(model["branching_ratio"]), 0.01)


def _surprise(events: Floats, expected: Floats, exposure: Floats, model: Model) -> Floats:
    """The log-likelihood ratio of each count's own level against the expected one."""
    sizes = size_of(model.values.get("dispersion", 0.0), exposure.clip(1e-100))
    return -kernels.count_log_ratios(events, expected.clip(1e-100)[:, None], sizes)[:, 0]


def _surprise_of_marks(data: Likelihood, model: Model, runs: Runs, usual: int) -> Floats:
    """The same for the marks of each run: its state's law against the usual one."""
    steps, times = data.event_times()
    logs = np.zeros((len(data.outcome_steps), model.n_states))
    for mark, table in data.evidence.split(model.marks):
        mark.add_log_density(table, logs)
    logs = (logs if len(logs) == len(steps) else logs[steps]).clip(-700)
    starts = sort_keys(data.record.sequence_of(runs.steps), runs.starts)
    owners = np.searchsorted(starts, sort_keys(data.record.sequence_of(steps), times), "right") - 1
    gains = logs[np.arange(len(logs)), runs.states[owners]] - logs[:, usual]
    return np.bincount(owners.clip(0), gains, len(starts)) * 1.0
