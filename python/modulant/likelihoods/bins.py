"""Rows of whole numbers laid out as steps: as counts in bins, or as sizes at instants."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.calendars import months_on
from modulant.data.counts import Counts, snap
from modulant.data.period import Period
from modulant.data.table import Field
from modulant.likelihoods.population import PopulationLikelihood, steps_between
from modulant.records.record import RESTART, Record, Rows
from modulant.utils.typing import Floats, Ints


def lay_out_counts(
    counts: Counts,
    stamp: str,
    width: float | None,
    lone_width: float | None,
    covariates: Floats | None = None,
    periods: tuple[Period, ...] = (),
) -> PopulationLikelihood:
    """A step is one bin, after any unobserved time that leads up to it.

    `covariates` are by the caller's rows. `lone_width` serves a group with a single row.
    """
    offsets, rows = counts.groups.offsets, counts.groups.rows()
    firsts, at_start = offsets[:-1], stamp == "start" or counts.widths is not None
    stated = counts.widths if width is None else width
    room = np.roll(counts.spacings, -1) if at_start else counts.spacings.copy()
    if stated is not None:
        counts.column.refuse(
            rows[room < stated * (1 - 1e-6)],
            "a count ({}) whose bin overlaps its neighbour's",
            "lower width"
            + ", or leave it out to take the bins from the stamps" * (width is not None),
        )
        widths = np.where(room < stated * (1 + 1e-9), room, stated)
    else:
        if counts.starts is not None and counts.ends is not None:
            is_open = np.isnan(room)
            codes = counts.groups.codes()
            edge = (counts.times - counts.starts[codes], counts.ends[codes] - counts.times)[
                at_start
            ]
            is_open &= (edge > 0) | (counts.schedule is None)
            room[is_open] = edge[is_open]
            counts.column.refuse(
                rows[room == 0],
                "a count ({}) for a bin that the window leaves no width",
                f"a stamp is the {stamp} of its bin; widen the window, or change stamp",
            )
        room[room > counts.max_gap] = np.nan
        widths = _fill_widths(room, counts, lone_width)
        if counts.day_of_month is not None:
            widths = np.where(np.isnan(room), _whole_months(widths, counts, at_start), widths)

    ends = counts.times + widths if at_start else counts.times
    holes = np.nan_to_num(counts.spacings - (np.roll(widths, 1) if at_start else widths))
    if counts.starts is not None:
        holes[firsts] = (ends - widths)[firsts] - counts.starts
    holes[holes < 1e-9 * widths] = 0.0
    is_missing = np.isnan(counts.values)
    lengths = holes + widths
    unobserved = np.where(is_missing, lengths, holes)
    covariates = None if covariates is None else covariates[rows]
    record = Record(_kinds(offsets), offsets, ends, lengths, unobserved, covariates, periods)
    after = np.nan_to_num(counts.values).astype(np.int64)
    if (record := record.following(counts.schedule)).schedule is not None:
        is_outside = record.exposure <= 1e-9 * widths
        remedy = "add a spell, or check which edge of its bin a stamp marks"
        counts.column.refuse(
            rows[is_outside & (after > 0)],
            "a count ({}) outside the spells of the schedule",
            remedy,
        )
        record = replace(record, unobserved=np.where(is_outside, lengths, unobserved))
    rows_back = _rows(counts, np.arange(len(counts)))
    # A row and the next tell a width, which later bins may have to borrow.
    reach = np.inf if stated is not None else counts.max_gap
    settled = np.flatnonzero(counts.spacings[1:] <= reach)
    before = np.zeros_like(after)
    return PopulationLikelihood(record, rows_back, before=before, after=after, settled=settled)


def _fill_widths(widths: Floats, counts: Counts, lone_width: float | None) -> Floats:
    """A bin that no neighbouring stamp bounds is as wide as the last that is, or else the next."""
    if np.isnan(widths).any():
        codes = counts.groups.codes()
        widths = pd.Series(widths).groupby(codes).ffill().groupby(codes).bfill().to_numpy()
    is_lone = np.isnan(widths)
    if not is_lone.any():
        return widths
    if lone_width is None and is_lone.all():
        raise ValueError("no two neighbouring stamps tell how wide a bin is; set width")
    return np.where(is_lone, lone_width or np.nanmedian(widths), widths)


def _whole_months(widths: Floats, counts: Counts, at_start: bool) -> Floats:
    """Widths that were borrowed from other months, as the calendar has them."""
    clock = counts.clock
    days = widths / clock.duration("D", "a day") * (1 if at_start else -1)
    dates = clock.stamps(counts.times).round("s")
    edges, stamps = (
        clock.read(Field(pd.Series(d), "time")) for d in (months_on(dates, days), dates)
    )
    return np.where(edges == stamps, widths, np.abs(edges - stamps))


def lay_out_sizes(counts: Counts) -> PopulationLikelihood:
    """A step ends at each known size. Rows without one lie inside the step that spans them."""
    groups, times = counts.groups, counts.times
    codes, is_known = groups.codes(), ~np.isnan(counts.values)
    known_before = np.cumsum(is_known)
    tally = np.r_[0, known_before][groups.offsets]
    is_inside = ~is_known & (known_before > tally[codes]) & (known_before < tally[codes + 1])
    steps = np.cumsum(~is_inside) - ~is_inside
    offsets = np.r_[steps[groups.offsets[:-1]], steps[-1] + 1]

    ends, sizes = times[~is_inside], counts.values[~is_inside]
    lengths: Floats = np.bincount(steps, np.nan_to_num(counts.spacings)).astype(float)
    if is_inside.any():
        lengths = snap(lengths, np.abs(times).max())
    if counts.starts is not None:
        lengths[offsets[:-1]] = np.maximum(ends[offsets[:-1]] - counts.starts, 0)
    is_seen = ~np.isnan(sizes + np.roll(sizes, 1)) & (lengths <= counts.max_gap)
    is_seen[offsets[:-1]] = False
    if (schedule := counts.schedule) is not None:
        is_outside = is_known & ~schedule.observed[schedule.find_closed(codes, times)]
        remedy = "add a spell, or drop that row"
        counts.column.refuse(
            groups.rows()[is_outside], "a size ({}) outside the spells of the schedule", remedy
        )
        whole = Record(_kinds(offsets), offsets, ends, lengths).following(schedule)
        is_seen &= whole.exposure >= lengths * (1 - 1e-9)
    record = Record(_kinds(offsets), offsets, ends, lengths, np.where(is_seen, 0.0, lengths))
    loose = np.flatnonzero(is_inside[counts.places])
    rows = _rows(counts, steps, loose, (times - ends[steps - 1])[counts.places[loose]])
    before, after = steps_between(sizes, is_seen)
    settled = np.flatnonzero(~np.isnan(sizes))
    return PopulationLikelihood(
        record, rows, before=before, after=after, sizes=sizes, settled=settled
    )


def _kinds(offsets: Ints) -> np.ndarray:
    kinds = np.zeros(offsets[-1], np.uint8)
    kinds[offsets[:-1]] = RESTART
    return kinds


def _rows(counts: Counts, steps: Ints, *loose: Any) -> Rows:
    is_duplicate = np.ones(len(counts.places), bool)
    is_duplicate[counts.groups.rows()] = False
    duplicates = np.flatnonzero(is_duplicate)
    return Rows(
        len(counts), counts.clock, counts.groups.labels, steps[counts.places], duplicates, *loose
    )
