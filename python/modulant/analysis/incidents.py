"""The episodes that differ from the usual state, by how strongly the data say so."""

from typing import Any

import numpy as np
import pandas as pd

from modulant.analysis.anomalies import least_evidence, odd_bins, owners_of, silences
from modulant.analysis.segments import episode_runs, episode_table, read_min_duration
from modulant.engine import _core, kernels
from modulant.likelihoods.base import Likelihood
from modulant.models.model import Model
from modulant.records.runs import Runs
from modulant.utils.negative_binomial import size_of
from modulant.utils.typing import Floats

_ENOUGH_EVENTS = 30  # in the usual state, to tell its level from


def incidents(data: Likelihood, model: Model, min_duration: Any = None) -> pd.DataFrame:
    return incidents_among(data, model, episode_runs(data, model, min_duration)[0], min_duration)


def incidents_among(data: Likelihood, model: Model, runs: Runs, min_duration: Any) -> pd.DataFrame:
    """`runs` are the episodes."""
    usual = usual_state(model, runs)
    unusual, calm = np.flatnonzero(runs.states != usual), runs.take(runs.states == usual)
    growth = _growth(model, calm.events.sum(), _background(data, model, calm, usual)[0].sum())
    odd = _anomalies(data, model, calm, usual, growth)
    odd = odd.take(odd.ends - odd.starts >= read_min_duration(data, min_duration))
    found = Runs._make(map(np.concatenate, zip(runs.take(unusual), odd, strict=True)))

    background, exposure = _background(data, model, found, usual)
    evidence = _surprise(found.events, growth * background, exposure, model)
    if (logs := data.pattern_logs(model)) is not None:
        evidence[: len(unusual)] += _surprise_of_patterns(data, logs, runs, usual)[unusual]
    table = episode_table(data, found, evidence).drop(columns=["observed_rate", "mean_probability"])
    table = table.assign(expected=growth * background, evidence=evidence)
    return table.sort_values("evidence", ascending=False, kind="stable", ignore_index=True)


def usual_state(model: Model, runs: Runs) -> int:
    """That with the most time in the long run; or, if a state can be left for good, in the data."""
    law = _core.stationary(model.all_jumps)
    if law is None or not law.all():
        return int(np.bincount(runs.states, runs.ends - runs.starts).argmax())
    return int(law.argmax())


def _anomalies(data: Likelihood, model: Model, calm: Runs, usual: int, growth: float) -> Runs:
    """Those within the `calm` episodes, of the usual state."""
    record = data.record
    if data.sizes is not None or calm.starts.size == 0:
        return calm.take(np.empty(0, np.intp))
    if data.bin_counts is None:
        least, fastest = least_evidence(data), model.rates_in(data.conditions)[:, usual].max()
        gaps = silences(data, calm, least / max(fastest, 1e-300))
        return gaps.take(_background(data, model, gaps, usual)[0] > least)
    steps = np.flatnonzero(record.exposure > 0)
    ends, widths = record.ends[steps], record.observed[steps]
    owners = owners_of(data, calm, steps, ends - 0.999 * widths)
    is_calm = (owners >= 0) & (ends - 0.001 * widths < calm.ends[owners])
    is_calm &= record.sequence_of(steps) == record.sequence_of(calm.steps)[owners]
    steps, ends, widths = steps[is_calm], ends[is_calm], widths[is_calm]
    bins = calm.take(owners[is_calm])._replace(
        steps=steps, starts=ends - widths, ends=ends, events=data.bin_counts[steps] * 1.0
    )
    expected = growth * _background(data, model, bins, usual)[0]
    return odd_bins(data, model, bins, expected, data.count_scores(model)[steps])


def _background(data: Likelihood, model: Model, runs: Runs, state: int) -> tuple[Floats, Floats]:
    """Over each run: the integral of one state's rate, and the observed time."""
    record, lengths = data.record, runs.ends - runs.starts
    shares = data.observed_shares(model)
    if not record.varies and shares is None:
        return model.rates[state] * lengths, lengths
    # These times run through all sequences, end to end.
    (offsets, durations, codes), conditions = data.cut
    starts = np.cumsum(record.lengths)[runs.steps] - (record.ends[runs.steps] - runs.starts)
    edges = np.r_[0.0, np.cumsum(durations)]

    def integral(by_piece: Floats) -> Floats:
        totals = np.r_[0.0, np.cumsum(durations * by_piece)]
        return np.interp(starts + lengths, edges, totals) - np.interp(starts, edges, totals)

    rates = model.rates_in(conditions)[codes, state]
    if shares is not None:
        rates *= shares[:, state].repeat(np.diff(offsets))
    return integral(rates), integral(conditions.observed[codes])


def _growth(model: Model, n_events: float, background: float) -> float:
    """How many events there are for each of the background, offspring included.

    1 / (1 - branching ratio) is unsteady near 1, so the usual episodes tell it where they can.
    """
    if "branching_ratio" not in model.values:
        return 1.0
    if n_events >= _ENOUGH_EVENTS and background > 0:
        return max(n_events / background, 1.0)
    return 1 / max(1 - float(model["branching_ratio"]), 1e-4)


def _surprise(events: Floats, expected: Floats, exposure: Floats, model: Model) -> Floats:
    """The log-likelihood ratio of each count's own level against the expected one."""
    sizes = size_of(model.values.get("dispersion", 0.0), exposure.clip(1e-100))
    return -kernels.count_log_ratios(events, expected.clip(1e-100)[:, None], sizes)[:, 0]


def _surprise_of_patterns(data: Likelihood, logs: Floats, runs: Runs, usual: int) -> Floats:
    """The same for the marks or the channels of each run: its state's law against the usual one."""
    steps, times = data.event_times()
    if data.bin_counts is not None:
        times = times - data.record.observed[steps] / 2
    logs = (logs if len(logs) == len(steps) else logs[steps]).clip(-700)
    owners = owners_of(data, runs, steps, times).clip(0)
    gains = logs[np.arange(len(logs)), runs.states[owners]] - logs[:, usual]
    return np.bincount(owners, gains, len(runs.states)) * 1.0
