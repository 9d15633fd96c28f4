"""A table of event times, as sorted and validated sequences."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from modulant.data.clock import Clock, read_times
from modulant.data.groups import Groups, read_groups
from modulant.data.schedule import Schedule, read_schedule
from modulant.data.table import Field, Table
from modulant.data.ties import (
    Ticks,
    about_batches,
    cut_to_ticks,
    find_ticks,
    is_fine,
    rounding_error,
)
from modulant.data.windows import read_windows
from modulant.utils.arrays import sort_keys
from modulant.utils.typing import Bools, Column, Floats, Ints, Window
from modulant.utils.warnings import warn

_BLOCK = 1 << 18  # events looked at in one go, so that a huge record is never copied


@dataclass(frozen=True)
class Events:
    """Events in order of group and time. `groups.rows()` leads back to the caller's rows.

    Without `starts`, a sequence begins at its first event, which is given and not explained.
    Without `ends`, it stops at its last. With a `tick`, the times are stamps: see `Ticks`.
    """

    times: Floats
    groups: Groups
    clock: Clock
    n_rows: int
    starts: Floats | None = None
    ends: Floats | None = None
    max_gap: float = np.inf  # a longer silence was not observed
    tick: float | None = None  # of the clock, unless the times are taken literally
    is_tick_stated: bool = False
    has_ties: bool = False  # that were taken literally
    waits: Floats | None = None  # the gaps as given, which are more exact than their sums
    blank_rows: Ints = field(default_factory=lambda: np.empty(0, np.intp))  # rows with no time,
    blank_groups: Ints = field(default_factory=lambda: np.empty(0, np.intp))  # and their groups
    schedule: Schedule | None = None  # whose outer edges are `starts` and `ends`
    are_spells: bool = False  # whether the groups come from `by_spell`
    after_hole: Bools | None = None  # by event: whether its gap, however short, was not observed

    def __len__(self) -> int:
        return len(self.times)

    def gaps(self) -> Floats:
        """The time before each event, since the event before it or its sequence's start."""
        if self.waits is not None:
            return self.waits
        gaps = np.empty(len(self))
        np.subtract(self.times[1:], self.times[:-1], out=gaps[1:])
        filled = self.groups.sizes > 0
        first = self.groups.offsets[:-1][filled]
        gaps[first] = 0.0 if self.starts is None else self.times[first] - self.starts[filled]
        return gaps

    def tails(self) -> Floats:
        """The silence that ends each sequence."""
        if self.starts is None or self.ends is None:
            return np.zeros(len(self.groups))
        filled = self.groups.sizes > 0
        last = self.starts.copy()
        last[filled] = self.times[self.groups.offsets[1:][filled] - 1]
        return self.ends - last

    def spans(self) -> tuple[Floats, Floats]:
        """When each sequence starts and ends."""
        offsets = self.groups.offsets
        return (
            self.times[offsets[:-1]] if self.starts is None else self.starts,
            self.times[offsets[1:] - 1] if self.ends is None else self.ends,
        )

    def given(self) -> Bools:
        """The events at which observation starts: those that end a hole, and the first of a
        sequence that has no start. The likelihood is conditioned on them."""
        given = self.gaps() > self.max_gap if self.max_gap < np.inf else np.zeros(len(self), bool)
        if self.after_hole is not None:
            given |= self.after_hole
        if self.starts is None:
            given[self.groups.offsets[:-1]] = True
        return given

    def unobserved_tails(self) -> Bools:
        return self.tails() > self.max_gap

    def by_spell(self) -> "Events":
        """With each stretch of the schedule as a group, for a model that keeps no hidden state."""
        if self.schedule is None:
            return self
        owners, starts, ends = self.schedule.stretches()
        keys = sort_keys(self.groups.codes(), self.times)
        offsets = np.r_[np.searchsorted(keys, sort_keys(owners, starts)), len(self)]
        return replace(
            self,
            groups=Groups(offsets, None, self.groups.order),
            starts=starts,
            ends=ends,
            waits=None,
            blank_groups=np.searchsorted(owners, self.blank_groups, "right") - 1,
            schedule=None,
            are_spells=True,
        )

    def whole_gaps(self) -> "Events":
        """Without the schedule, for a model of gaps: one that a hole cuts was not observed."""
        after_hole = np.diff(self.by_spell().groups.codes(), prepend=0) > 0
        is_filled, groups = self.groups.sizes > 0, self.groups
        after_hole[groups.offsets[:-1][is_filled]] = False
        labels = None if groups.labels is None else groups.labels[is_filled]
        groups = Groups(groups.offsets[np.r_[True, is_filled]], labels, groups.order)
        starts = None if self.waits is None else np.zeros(len(groups))
        return replace(
            self, groups=groups, starts=starts, ends=None, schedule=None, after_hole=after_hole
        )

    def groups_without_rows(self) -> Ints:
        """Those that only the schedule names."""
        return np.setdiff1d(np.flatnonzero(self.groups.sizes == 0), self.blank_groups)

    def require_rows(self, covariate: Column) -> None:
        """Refuse a group that has no row to tell a covariate."""
        if (empty := self.groups_without_rows()).size:
            raise ValueError(
                f"group {self.groups.labels[empty[0]]!r} has spells and no rows, so its "
                f"covariate {covariate!r} is unknown; give it in the schedule"
            )

    @cached_property
    def ticks(self) -> Ticks:
        """A tick in which a spell ends is only as wide as its observed part."""
        assert self.tick is not None
        ticks = find_ticks(self.times, self.groups.offsets, self.tick)
        if self.schedule is not None:
            room = self.schedule.next_holes(ticks.groups, ticks.starts) - ticks.starts
        elif self.are_spells:
            room = self.spans()[1][ticks.groups] - ticks.starts
        else:
            return ticks
        is_cut = room < ticks.widths - rounding_error(ticks.starts)
        return replace(ticks, widths=np.where(is_cut, room, ticks.widths))

    def scattered(self, rng: np.random.Generator) -> "Events":
        """Literal events, each placed at random in its tick."""
        if self.tick is None:
            return self
        return replace(self, times=self.ticks.scatter(rng, self.ends), tick=None, waits=None)

    @property
    def has_fine_clock(self) -> bool:
        return self.tick is None or is_fine(self.times, self.groups.offsets, self.tick)

    def spread(self) -> "Events":
        """The events, with each one after the first in a tick moved evenly into it."""
        if self.tick is None or _is_rising(self.times, self.groups.offsets):
            return self
        return replace(self, times=self.ticks.spread(self.times, self.ends), waits=None)

    @cached_property
    def extreme_gaps(self) -> tuple[float, float, float]:
        """The smallest positive gap between two events, the second largest, and the largest."""
        smallest, largest = np.inf, np.zeros(2)
        for gaps in _inner_gaps(self.times, self.groups.offsets):
            least = gaps.min()
            smallest = min(
                smallest, least if least > 0 else gaps.min(initial=np.inf, where=gaps > 0)
            )
            top = gaps.argmax()
            first, gaps[top] = gaps[top], 0.0
            largest = np.sort([*largest, first, gaps.max()])[-2:]
        return smallest, largest[0], largest[1]

    def about_batches(self, fitted_rate: float = 0.0) -> Iterator[str]:
        """Of ties that a guessed tick cannot explain: if they are many, or a state runs on them."""
        if self.tick is not None and not self.is_tick_stated:
            yield from about_batches(
                self.ticks, self.tick, 0.0 if fitted_rate * self.tick > 0.05 else 0.1, self.clock
            )

    def require_information(self) -> None:
        """Refuse what no rate can be learned from, and warn of batches and of an outage."""
        if len(self) == 0:
            raise ValueError("X has no events; no rate can be estimated")
        if self.n_rows == 1 and self.ends is None:
            raise ValueError("X has only one row (1 sample); a fit needs at least two events")
        starts, ends = self.spans()
        if not (ends > starts).any():
            where = " within each group" if len(self.groups) > 1 else ""
            raise ValueError(f"all times are equal{where}, so no time was observed")
        if self.max_gap < np.inf:
            lengths = np.r_[self.gaps(), self.tails()]
            if not ((lengths > 0) & (lengths <= self.max_gap)).any():
                raise ValueError("every gap is longer than max_gap, so no time was observed")
        for message in self.about_batches():
            warn(message)
        _, second, largest = self.extreme_gaps
        if len(self) >= 20 and self.schedule is None and 0 < 10 * second < largest <= self.max_gap:
            warn(
                f"one gap ({self.clock.in_words(largest)}) dwarfs all others (at most "
                f"{self.clock.in_words(second)}). If it is an outage, set max_gap. If "
                "cross-validation cut it, use gaps=True, TimeSeriesSplit or GroupKFold"
            )


def read_events(
    X: Any,
    *,
    time: Column = 0,
    time_unit: Any = None,
    gaps: bool = False,
    group: Column | None = None,
    resolution: Any = "auto",
    max_gap: Any = None,
    window_columns: Sequence[Column] | None = None,
    window: Window = None,
    schedule: Any = None,
    tie_breakers: Sequence[Any] = (),
    clock: Clock | None = None,
) -> Events:
    """Read X as the estimators' input parameters describe it.

    `tie_breakers` are per-row keys that order tied events, so that row order cannot matter.
    """
    table = X if isinstance(X, Table) else Table(X)
    column = table.field(time, "time")
    times, clock = read_times(column, time_unit, clock)
    labels = None if group is None else table.field(group, "group")
    groups = read_groups(labels, table.n_rows)
    starts, ends = read_windows(table, groups, clock, window, window_columns)
    if schedule is not None:
        if starts is not None:
            raise ValueError("give only one of schedule, window and window_columns")
        if max_gap is not None:
            raise ValueError(
                "a schedule says what was observed, and so does max_gap; give only one"
            )
        schedule, groups = read_schedule(schedule, labels, groups, clock)
        starts, ends = schedule.windows()
    limit = np.inf if max_gap is None else clock.duration(max_gap, "max_gap")
    if limit == 0:
        raise ValueError("max_gap must be positive")
    events = Events(times, groups, clock, table.n_rows, starts, ends, limit, schedule=schedule)
    if window_columns is not None or schedule is not None:
        events = _set_blank_rows_aside(events)

    if gaps:
        events = _accumulate(events, column)
    else:
        events = replace(events, times=events.groups.arrange(times))
    is_strict = _is_rising(events.times, events.groups.offsets)
    is_sorted = is_strict or gaps
    if not (is_sorted or tie_breakers):
        is_sorted = _is_rising(events.times, events.groups.offsets, np.greater_equal)
    if not is_sorted:
        _refuse_non_finite(events, column)
        order = events.groups.sorted_by(times, *tie_breakers)
        events = replace(events, groups=order, times=order.arrange(times))
    tick = None if is_auto(resolution) else clock.duration(resolution, "resolution")
    is_stated = bool(tick)
    if not (tick or is_strict or _is_rising(events.times, events.groups.offsets)):
        events, tick = (
            (replace(events, has_ties=True), 0) if tick == 0 else (events, guess_tick(events))
        )
    if tick and events.schedule is not None:
        times = events.schedule.into_spells(events.groups.codes(), events.times, tick)
        events = events if times is events.times else replace(events, times=times, waits=None)
    _refuse_outside_window(events, column)
    if not tick:
        return events
    events = _no_finer_than(events, tick) if is_stated else events
    schedule = events.schedule and events.schedule.covering(
        events.groups.codes(), events.times, tick
    )
    return replace(events, tick=tick, is_tick_stated=is_stated, schedule=schedule)


def is_auto(resolution: Any) -> bool:
    return isinstance(resolution, str) and resolution == "auto"


def _inner_gaps(times: Floats, offsets: Ints) -> Iterator[Floats]:
    """Differences of neighbouring times, block by block; -1 where a group ends."""
    for first in range(0, len(times) - 1, _BLOCK):
        gaps = np.diff(times[first : first + _BLOCK + 1])
        low, high = np.searchsorted(offsets, [first + 1, first + 1 + len(gaps)])
        gaps[offsets[low:high] - first - 1] = -1.0
        yield gaps


def _is_rising(times: Floats, offsets: Ints, follows: np.ufunc = np.greater) -> bool:
    """Whether every group's times rise, which also shows that all are finite if its ends are."""
    if len(times) == 0:
        return True
    rising: Bools = follows(times[1:], times[:-1])
    inner = offsets[(offsets > 0) & (offsets < len(times))]
    rising[inner - 1] = True
    edges = np.concatenate([[0, -1], inner, inner - 1])
    return bool(rising.all() and np.isfinite(times[edges]).all())


def _refuse_non_finite(events: Events, column: Field) -> None:
    rows = events.groups.rows()
    column.refuse_missing(rows[np.isnan(events.times)])
    column.refuse(rows[np.isinf(events.times)], "an infinite time ({})", "correct or drop that row")


def _set_blank_rows_aside(events: Events) -> Events:
    blank = np.isnan(events.groups.arrange(events.times))
    return replace(
        events,
        groups=events.groups.keeping(~blank),
        blank_rows=events.groups.rows()[blank],
        blank_groups=events.groups.codes()[blank],
    )


def _accumulate(events: Events, column: Field) -> Events:
    """Times from waiting times, each group after an implied event at 0."""
    if events.clock.kind == "datetime":
        raise ValueError(f"{column.label} holds dates, but gaps=True needs waiting times")
    if events.starts is not None and events.starts.any():
        raise ValueError("with gaps=True time starts at 0, and so must the window")
    groups = events.groups
    waits = groups.arrange(events.times)
    if events.clock.kind == "number" and events.clock.origin:
        waits = waits + events.clock.origin
        events = replace(events, clock=replace(events.clock, origin=0))
    if not (waits.min(initial=0) >= 0 and waits.max(initial=0) < np.inf):
        _refuse_non_finite(replace(events, times=waits), column)
        column.refuse(groups.rows()[waits < 0], "a negative gap ({})", "correct or drop that row")
    times = np.cumsum(waits)
    if len(groups) > 1:
        times -= np.repeat(np.concatenate([[0.0], times])[groups.offsets[:-1]], groups.sizes)
    return replace(events, times=times, waits=waits, starts=np.zeros(len(groups)))


def _refuse_outside_window(events: Events, column: Field) -> None:
    if events.starts is None or events.ends is None:
        return
    if (schedule := events.schedule) is not None:
        spans = schedule.find_closed(events.groups.codes(), events.times)
        rows = events.groups.rows()[~schedule.observed[spans]]
        remedy = "add a spell or drop that row"
        column.refuse(rows, "an event outside the spells of the schedule ({})", remedy)
        return
    filled, offsets = events.groups.sizes > 0, events.groups.offsets
    if (events.times[offsets[:-1][filled]] >= events.starts[filled]).all() and (
        events.times[offsets[1:][filled] - 1] <= events.ends[filled]
    ).all():
        return
    codes = events.groups.codes()
    outside = (events.times < events.starts[codes]) | (events.times > events.ends[codes])
    column.refuse(
        events.groups.rows()[outside],
        "an event outside the window ({})",
        "widen the window or drop that row",
    )


def _no_finer_than(events: Events, tick: float) -> Events:
    """If some stamps are much closer than the stated tick, all are cut down to whole ticks."""
    if (guess_tick(events) or tick) >= tick / 2:
        return events
    times = cut_to_ticks(events.times, events.clock, tick)
    if (spells := events.by_spell()).starts is not None:
        times = np.maximum(times, spells.starts[spells.groups.codes()])
    return replace(events, times=times, waits=None)


def guess_tick(events: Events) -> float | None:
    """The smallest gap between two stamps that is more than rounding, if there is one."""
    smallest, noise = events.extreme_gaps[0], rounding_error(events.times)
    if smallest <= noise:
        blocks = _inner_gaps(events.times, events.groups.offsets)
        smallest = min(gaps.min(initial=np.inf, where=gaps > noise) for gaps in blocks)
    return float(smallest) if smallest < np.inf else None
