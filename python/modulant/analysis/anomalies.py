"""Outages, and surges of counts, that no state stands for.

A model may have no such state, as when it was fitted to better days. With excitation it may not be
able to have a quiet one, since past counts keep the rate up. So the time in the usual state is
searched too, for stretches that are far likelier at another level than under the model.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from modulant.engine import kernels
from modulant.likelihoods.base import Likelihood
from modulant.models.model import Model
from modulant.records.runs import Runs
from modulant.utils.arrays import ragged_range, sort_keys
from modulant.utils.negative_binomial import log_peak, size_of
from modulant.utils.typing import Floats, Ints

_FACTORS, _LEAST_FACTOR = (1e-6, 0.03, 0.1, 0.2, 0.35, 3, 5, 10, 25, 100), 2  # of the usual level
_MARGIN = 8.0  # over ln(rows): by chance, about one record in a thousand would pass it
_MOST_FOUND = 1000


def least_evidence(data: Likelihood) -> float:
    return float(np.log(data.rows.n_used)) + _MARGIN


def silences(data: Likelihood, runs: Runs, shortest: float) -> Runs:
    """The parts of these runs that hold no event, if they are at least this long."""
    record, (steps, times) = data.record, data.event_times()
    # Each sequence's events, between its two ends.
    bounds, firsts = np.searchsorted(steps, record.offsets), record.offsets[:-1]
    edges = np.column_stack(
        [record.ends[firsts] - record.lengths[firsts], record.ends[record.offsets[1:] - 1]]
    )
    places = bounds.repeat(2)[1:-1]
    times = np.insert(times, places, edges.ravel())
    long = np.flatnonzero(np.diff(times) >= shortest)
    marks = np.searchsorted(places + np.arange(len(places)), long, "right")
    long, sequences = long[marks % 2 == 1], marks[marks % 2 == 1] // 2

    first, last = (owners_of(data, runs, firsts[sequences], times[long + k]) for k in (0, 1))
    gaps, later = ragged_range(last - first.clip(0) + 1)
    found = runs.take(first.clip(0)[gaps] + later)
    starts = np.maximum(found.starts, times[long][gaps])
    ends = np.minimum(found.ends, times[long + 1][gaps])
    is_kept = (ends - starts >= shortest) & (record.sequence_of(found.steps) == sequences[gaps])
    return found._replace(starts=starts, ends=ends, events=np.zeros(len(gaps))).take(is_kept)


def owners_of(data: Likelihood, runs: Runs, steps: Ints, times: Floats) -> Ints:
    """For each time in a step, the last of the runs that has begun by then."""
    sequence_of = data.record.sequence_of
    starts = sort_keys(sequence_of(runs.steps), runs.starts)
    return np.searchsorted(starts, sort_keys(sequence_of(steps), times), "right") - 1


def odd_bins(data: Likelihood, model: Model, bins: Runs, expected: Floats, scores: Floats) -> Runs:
    """Stretches of these `bins`, whose log-likelihoods under the model are `scores`."""
    sizes = size_of(model.values.get("dispersion", 0.0), data.record.exposure[bins.steps])
    means = np.outer(expected.clip(1e-100), (1, *_FACTORS))
    logs = kernels.count_log_ratios(bins.events, means, sizes)
    gains = logs[:, 1:] + (log_peak(bins.events, sizes) - scores)[:, None]
    edges = np.flatnonzero((np.diff(bins.steps) > 1) | (np.diff(bins.stretches) != 0)) + 1
    ranges = list(zip(np.r_[0, edges], np.r_[edges, len(gains)], strict=True))
    totals, due = _running(bins.events), _running(expected)

    def is_far(first: int, stop: int) -> bool:
        events, usual = totals[stop] - totals[first], due[stop] - due[first]
        return not usual / _LEAST_FACTOR <= events <= usual * _LEAST_FACTOR

    over_model, over_usual = (
        _running(x.clip(-1e6, 1e6)) for x in (gains, logs[:, 1:] - logs[:, :1])
    )
    found = _best_stretches(over_model, over_usual, ranges, least_evidence(data), is_far)
    firsts, stops = np.array(list(islice(found, _MOST_FOUND)), np.intp).reshape(-1, 2).T
    events = totals[stops] - totals[firsts]
    return bins.take(firsts)._replace(ends=bins.ends[stops - 1], events=events)


def _running(values: Floats) -> Floats:
    return np.insert(values.cumsum(axis=0), 0, 0.0, axis=0)


def _best_stretches(
    over_model: Floats,
    over_usual: Floats,
    ranges: list[tuple[int, int]],
    least: float,
    is_far: Callable[[int, int], bool],
) -> Iterator[tuple[int, int]]:
    """In each range, the stretch that gains most over the model at any level, and then the same on
    both sides of it. The gains are running totals, with a column for each level.

    A model with excitation soon follows a new level, so a stretch goes on for as long as its level
    gains over the usual one. One that is not far from the usual is searched at the other levels.
    """
    pending = [(first, stop, np.ones(len(_FACTORS), bool)) for first, stop in ranges]
    while pending:
        first, stop, levels = pending.pop()
        own = over_model[first : stop + 1]
        rises = (own - np.minimum.accumulate(own, axis=0)) * levels
        end, level = map(int, np.unravel_index(rises.argmax(), rises.shape))
        if rises[end, level] <= least:
            continue
        start, end = first + int(own[: end + 1, level].argmin()), first + end
        end += int(over_usual[end : stop + 1, level].argmax())
        pending += [(first, start, levels), (end, stop, levels)]
        if is_far(start, end):
            yield start, end
        else:
            pending.append((start, end, levels & (np.arange(len(levels)) != level)))
