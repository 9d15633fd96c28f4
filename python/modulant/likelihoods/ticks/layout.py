"""Stamped events laid out as steps: a silence, a tick, a silence, and so on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from modulant.data.events import Events
from modulant.data.period import Period
from modulant.data.ties import Ticks, rounding_error
from modulant.likelihoods.ticks.likelihood import TickLikelihood
from modulant.likelihoods.ticks.table import CLOSES, OPENS
from modulant.marks._evidence import Evidence, Mark
from modulant.records.partial_ticks import partial_ticks
from modulant.records.record import CLOSING, NO_EVENT, RESTART, UNOBSERVED, Record, Rows
from modulant.utils.typing import Floats


def lay_out_ticks(
    events: Events,
    marks: Sequence[Mark] = (),
    covariates: Floats | None = None,
    periods: tuple[Period, ...] = (),
) -> TickLikelihood:
    """`marks` and `covariates` are by the caller's rows."""
    ticks, groups = events.ticks, events.groups
    filled = groups.sizes > 0
    firsts, lasts = ticks.group_offsets[:-1][filled], ticks.group_offsets[1:][filled] - 1
    silences, tails = _silences(events)
    opens, closes = partial_ticks(events)
    is_hole, is_tail_hole = opens & (silences > 0), events.unobserved_tails() & (tails > 0)
    edges = (opens * OPENS | closes * CLOSES).astype(np.uint8)

    has_silence, has_tail = silences > 0, (tails > 0) | ~filled
    taken = np.r_[0, np.cumsum(1 + has_silence)]  # by the ticks before each, and their silences
    offsets = taken[ticks.group_offsets] + np.r_[0, np.cumsum(has_tail)]
    steps = taken[1:] - 1
    if has_tail[:-1].any():
        steps += (np.cumsum(has_tail) - has_tail)[ticks.groups]
    silent_steps, tail_steps = steps[has_silence] - 1, offsets[1:][has_tail] - 1

    def by_step(of_ticks: np.ndarray, of_silences: object, of_tails: object) -> np.ndarray:
        values = np.empty((offsets[-1], *of_ticks.shape[1:]), of_ticks.dtype)
        values[steps], values[silent_steps], values[tail_steps] = of_ticks, of_silences, of_tails
        return values

    kinds = by_step(
        np.zeros(len(ticks), np.uint8),
        NO_EVENT | is_hole[has_silence] * np.uint8(UNOBSERVED),
        NO_EVENT | CLOSING | is_tail_hole[has_tail] * np.uint8(UNOBSERVED),
    )
    kinds[offsets[:-1]] |= RESTART
    lengths = by_step(ticks.widths, silences[has_silence], tails[has_tail])
    window_ends = 0.0 if events.ends is None else events.ends[has_tail]
    ends = by_step(ticks.starts + ticks.widths, ticks.starts[has_silence], window_ends)
    unobserved = None
    if is_hole.any() or is_tail_hole.any():
        unobserved = np.where(kinds & UNOBSERVED, lengths, 0.0)

    running = last = None
    if covariates is not None:
        running, before, own = _covariates(ticks, groups.arrange(covariates), firsts)
        last = np.empty((len(groups), covariates.shape[1]))
        last[events.blank_groups], last[filled] = covariates[events.blank_rows], own[lasts]
        covariates = by_step(running[ticks.offsets[1:] - 1], before[has_silence], last[has_tail])

    row_steps = np.empty(events.n_rows, np.intp)
    row_steps[groups.rows()] = np.repeat(steps, ticks.counts)
    row_steps[events.blank_rows] = blank_steps = offsets[events.blank_groups + 1] - 1
    loose = {"loose": events.blank_rows, "depths": lengths[blank_steps]}
    record = Record(kinds, offsets, ends, lengths, unobserved, covariates, periods)
    return TickLikelihood(
        record.following(events.schedule),
        Rows(events.n_rows, events.clock, groups.labels, row_steps, **loose),
        evidence=Evidence([replace(mark, values=groups.arrange(mark.values)) for mark in marks]),
        events=events,
        last_covariates=last,
        counts=by_step(ticks.counts, 0, 0),
        edges=by_step(edges, 0, 0),
        running_covariates=running,
    )


def _silences(events: Events) -> tuple[Floats, Floats]:
    """Before each tick, and after each group's last. That is negative if it was cut short."""
    ticks, filled = events.ticks, events.groups.sizes > 0
    firsts, lasts = ticks.group_offsets[:-1][filled], ticks.group_offsets[1:][filled] - 1
    silences = np.zeros(len(ticks))
    silences[1:] = np.diff(ticks.starts) - ticks.widths[:-1]
    silences[silences < ticks.widths / 3] = 0.0  # what `find_ticks` leaves is more, or rounding
    silences[firsts] = 0 if events.starts is None else ticks.starts[firsts] - events.starts[filled]
    if events.starts is None or events.ends is None:
        return silences, np.full(len(filled), -1.0)
    tails = events.ends - events.starts
    tails[filled] = events.ends[filled] - (ticks.starts + ticks.widths)[lasts]
    is_rounding = np.abs(tails[filled]) <= np.minimum(
        rounding_error(events.ends), ticks.widths[lasts] / 4
    )
    tails[np.flatnonzero(filled)[is_rounding]] = 0.0
    return silences, tails


def _covariates(ticks: Ticks, values: Floats, firsts: np.ndarray) -> tuple[Floats, Floats, Floats]:
    """Those of each event's tick if it stopped there, and those before and after each tick.

    A row's values hold from its event on. So a tick with one event has those of the row before, and
    one with several has their mean, which then holds until the next.
    """
    heads, counts = ticks.offsets[:-1], ticks.counts
    leading = np.repeat(values[heads], counts, axis=0)
    sums = np.cumsum(values - leading, axis=0)
    sizes = np.arange(1, len(values) + 1) - np.repeat(heads, counts)
    running = leading + (sums - np.repeat(sums[heads], counts, axis=0)) / sizes[:, None]
    after = running[ticks.offsets[1:] - 1]
    before = np.roll(after, 1, axis=0)
    before[firsts] = after[firsts]
    running[heads] = before
    return running, before, after
