"""A table of whole numbers over time, as sorted and validated sequences."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from modulant.data import calendars
from modulant.data.clock import Clock, read_times
from modulant.data.durations import as_number, parse_duration
from modulant.data.groups import Groups, read_groups
from modulant.data.schedule import Schedule, read_schedule
from modulant.data.table import Field, Table, listed
from modulant.data.windows import read_windows
from modulant.utils.typing import Column, Floats, Ints, Window
from modulant.utils.warnings import warn

LARGEST_COUNT, LARGEST_NOISY_COUNT = 100_000, 10**12
SMALLER_COUNTS = "use shorter bins or a larger unit"


@dataclass(frozen=True)
class Counts:
    """Rows in order of group and time. `groups.rows()` leads back to the caller's rows."""

    values: Floats  # NaN where missing
    times: Floats
    spacings: Floats  # since the row before; NaN in a group's first row
    groups: Groups
    clock: Clock
    column: Field
    places: Ints  # the place of each of the caller's rows, which duplicates share
    starts: Floats | None = None
    ends: Floats | None = None
    max_gap: float = np.inf
    widths: Floats | None = None  # of the periods that the stamps name, if they do
    schedule: Schedule | None = None  # whose outer edges are `starts` and `ends`
    # If `count` lists columns. Then `values` are the sums of those that are not missing.
    channels: Sequence[Field] = ()
    by_channel: Floats | None = None

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def day_of_month(self) -> int | None:
        """The day on which all stamps fall if they are whole months apart; -1 for the last."""
        if self.clock.kind != "datetime" or np.isnan(self.spacings).all():
            return None
        if np.nanmin(self.spacings) < self.clock.duration("27D", "a month"):
            return None
        return calendars.day_of_month(self.clock.stamps(self.times).round("s"))


def read_counts(
    table: Table,
    *,
    count: Column | Sequence[Column] = 0,
    time: Column | None = None,
    interval: Any = 1.0,
    time_unit: Any = None,
    group: Column | None = None,
    max_gap: Any = None,
    window: Window = None,
    schedule: Any = None,
    first_row: int = 0,
    largest: tuple[int, str] = (LARGEST_COUNT, SMALLER_COUNTS),
) -> Counts:
    """Read X as the estimators' input parameters describe it.

    Without a time column, a group's row k is at time (first_row + k) * interval. `largest` is the
    limit of a count, with the remedy for one above it.
    """
    columns = [table.field(c, "count") for c in listed(count)]
    column, has_channels = columns[0], np.ndim(count) > 0
    labels = None if group is None else table.field(group, "group")
    groups = read_groups(labels, table.n_rows)
    _require_distinct(table, columns, listed(count), time)
    by_column = [_within(largest, own) for own in columns]
    places, widths, every_row = np.empty(table.n_rows, np.intp), None, groups
    if time is None:
        clock, step = even_clock(interval, time_unit)
        places[groups.rows()] = np.arange(table.n_rows)
        times = (first_row + np.arange(table.n_rows) - groups.offsets[groups.codes()]) * step
        spacings = np.full(table.n_rows, step)
    else:
        stamps = table.field(time, "time")
        times, clock = read_times(stamps, time_unit)
        stamps.refuse_missing(np.isnan(times))
        stamps.refuse(np.isinf(times), "an infinite time ({})", "correct or drop that row")
        groups = groups.sorted_by(times)
        is_new = _first_at_their_time(groups, times, by_column, columns)
        places[groups.rows()] = np.cumsum(is_new) - 1
        groups = groups.keeping(is_new)
        if (
            closing := period_ends(stamps, table.periods.get(stamps.name), times, clock)
        ) is not None:
            widths = snap(groups.arrange(closing - times), np.abs(closing).max())
        times = groups.arrange(times)
        spacings = snap(np.diff(times, prepend=times[0]), np.abs(times).max())
    spacings[groups.offsets[:-1]] = np.nan

    starts, ends = read_windows(table, groups, clock, window)
    if starts is not None and ends is not None:
        outside = groups.rows()[(times < starts[0]) | (times > ends[0])]
        column.refuse(outside, "a value ({}) outside the window", "widen it or drop that row")
    if schedule is not None:
        if window is not None:
            raise ValueError("give either schedule or window, not both")
        schedule = read_schedule(schedule, labels, every_row, clock)[0]
        starts, ends = (edges[: len(groups)] for edges in schedule.windows())
    limit = np.inf if max_gap is None else clock.duration(max_gap, "max_gap")
    if limit == 0:
        raise ValueError("max_gap must be positive")
    values, by_channel = groups.arrange(by_column[0]), None
    if has_channels:
        by_channel = np.column_stack([groups.arrange(own) for own in by_column])
        values = np.where(np.isnan(by_channel).all(axis=1), np.nan, np.nansum(by_channel, axis=1))
    return Counts(
        values,
        times,
        spacings,
        groups,
        clock,
        column,
        places,
        starts,
        ends,
        limit,
        widths,
        schedule,
        columns * has_channels,
        by_channel,
    )


def _require_distinct(
    table: Table, fields: Sequence[Field], columns: Sequence[Column], time: Column | None
) -> None:
    taken = set() if time is None else {time := table.position(time, "time")}
    for field, column in zip(fields, columns, strict=True):
        if (position := table.position(column, "count")) == time:
            raise ValueError(f"time and count both name column {field.name!r}; set count=")
        if position in taken:
            raise ValueError(f"count lists column {field.name!r} twice")
        taken.add(position)


def _within(largest: tuple[int, str], column: Field) -> Floats:
    values, (limit, remedy) = whole_numbers(column), largest
    column.refuse(values > limit, f"{{}}, which is above the limit of {limit:,},", remedy)
    return values


def whole_numbers(column: Field) -> Floats:
    values = column.numbers()
    remedy = "counts are whole numbers from 0 up; correct that row, or leave its count empty"
    column.refuse(values < 0, "a negative value ({})", remedy)
    column.refuse(values > np.floor(values), "a fractional value ({})", remedy)
    return values


def even_clock(interval: Any, time_unit: Any) -> tuple[Clock, float]:
    """The clock of rows that have no stamps, and the time between them."""
    if time_unit is None and as_number(interval) is None:
        time_unit = "s"
    clock = Clock(unit=None if time_unit is None else parse_duration(time_unit, "time_unit"))
    step = clock.duration(interval, "interval")
    if not 0 < step < np.inf:
        raise ValueError(f"interval must be positive and finite, got {interval!r}")
    return clock, step


def snap(lengths: Floats, largest_time: float) -> Floats:
    """Make equal the lengths that differ only by the rounding of the times they came from.

    Equal intervals share one lattice, so this is what makes 0.05, 0.10, 0.15, ... cheap.
    """
    distinct, index, sizes = np.unique(lengths, return_inverse=True, return_counts=True)
    noise = np.minimum(4 * np.spacing(largest_time), 1e-6 * np.abs(distinct))
    cluster = np.cumsum(np.diff(distinct, prepend=-np.inf) > noise) - 1
    first = distinct[np.searchsorted(cluster, np.arange(cluster[-1] + 1))]
    excess = np.bincount(cluster, sizes * (distinct - first[cluster])) / np.bincount(cluster, sizes)
    return (first + excess)[cluster][index]


def period_ends(stamps: Field, frequency: str | None, times: Floats, clock: Clock) -> Floats | None:
    """Where each row's period ends, if the stamps name periods and not instants."""
    if clock.kind != "datetime":
        return None
    ends = None
    if (periods := calendars.as_periods(stamps.values)) is not None:
        ends = calendars.period_edges(periods)[1]
    elif frequency := frequency or calendars.written_frequency(stamps.values):
        ends = calendars.ends_of(clock.stamps(times).round("s"), frequency)
    return None if ends is None else clock.read(Field(ends, stamps.label))


def _first_at_their_time(
    groups: Groups, times: Floats, by_column: Sequence[Floats], columns: Sequence[Field]
) -> Any:
    """Which sorted rows are no exact duplicates of the row before."""
    times = groups.arrange(times)
    repeats = np.r_[False, times[1:] == times[:-1]]
    repeats[groups.offsets[:-1]] = False
    if repeats.any():
        for column, own in zip(columns, by_column, strict=True):
            values = np.nan_to_num(groups.arrange(own), nan=-1)
            column.refuse(
                groups.rows()[repeats & (values != np.roll(values, 1))],
                "a second, different value ({}) for one time",
                "keep one row for each time, or set group if these are separate series",
            )
        warn(
            f"dropped {repeats.sum()} duplicate row(s) with the time and the count of another, "
            f"such as row {groups.rows()[repeats].min()}"
        )
    return ~repeats
