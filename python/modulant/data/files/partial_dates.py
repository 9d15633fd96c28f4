"""Stamps that lack their year or their date. The order of the rows tells what is missing."""

import calendar
import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from modulant.data import date_layouts as layouts
from modulant.data.date_layouts import Fields
from modulant.data.date_order import OpenYearError, settle_order
from modulant.data.dates import (
    Fault,
    assemble,
    check_timezone,
    dates_of_fields,
    seconds_of_day,
    unreadable_rows,
)
from modulant.data.files.options import ReadOptions
from modulant.data.files.report import Report
from modulant.data.remedies import Option, quote
from modulant.utils.arrays import numbered
from modulant.utils.typing import Bools, Ints

DAY = 86_400
_DAYS_BEFORE = np.cumsum([0, 0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30], dtype=np.int32)
_LEAP_DAY = 59


class Turns(NamedTuple):
    counts: Ints  # for each row, from 0
    doubts: Ints  # rows that were taken to skip most of a turn, and might be out of order instead


def count_turns(phases: Ints, period: int) -> Turns | None:
    """How often readings within a day or a year have come round. None if they are in no order.

    A step goes the short way round, so that a few rows out of order do no harm. But a long step
    against the rows' direction, which its neighbours do not undo, is a night or a winter without
    rows.
    """
    steps = np.diff(phases)
    turns = (steps < -period // 2).astype(np.int32) - (steps > period // 2)
    steps += turns * period
    n_up, n_down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    is_mixed = min(n_up, n_down) > max(2, 0.35 * (n_up + n_down))
    if is_mixed and np.median(np.abs(steps)) > period / 100:
        return None
    direction = -1 if n_down > 2 * n_up else 1
    falls = np.flatnonzero(direction * steps < -period // 12)
    around = np.pad(steps, 2)[falls[:, None] + np.arange(5)]
    skips = falls[direction * around.sum(axis=1) < 0]
    turns[skips] += direction
    counts = np.append(0, np.cumsum(turns))
    return Turns(counts - counts.min(), skips[turns[skips] != 0] + 1)


def _turns_of_files(phases: Ints, period: int, breaks: Ints) -> Turns:
    """Each file by itself, and then placed so that together they take the shortest time."""
    counts, doubts, spans = [], [], []
    edges = np.unique([0, *breaks, len(phases)])
    for start, stop in pairwise(edges.tolist()):
        turns = count_turns(own := phases[start:stop], period) or _within_one_turn(own, period)
        times = own + period * turns.counts
        counts.append(turns.counts)
        doubts.append(start + turns.doubts)
        spans.append((times.min(), times.max()))
    firsts, lasts = np.transpose(spans)
    shifts = min(
        (firsts < first for first in firsts),
        key=lambda s: (lasts + period * s).max() - (firsts + period * s).min(),
    )
    return Turns(np.concatenate(counts) + shifts.repeat(np.diff(edges)), np.concatenate(doubts))


def warn_of_midnights(subject: str, days: Ints, lines: Any, report: Report) -> None:
    report.warn(
        f"{subject} has times of day that pass midnight, first in "
        f"{report.name([lines[np.argmax(days != days[0])]])}, but no dates; they were taken as "
        f"{np.ptp(days) + 1:,} days in a row, so a day without rows is missed"
    )


@dataclass
class Stamps:
    """The fields of a log's or a column's stamps, on their way to times."""

    fields: Fields
    lines: Any
    text_of: Callable[[int], str]
    subject: str
    options: ReadOptions
    report: Report

    def complete(self, modified: dt.datetime, breaks: Any = (), has_levels: bool = False) -> None:
        """Settle the order of the fields, and add those that are missing.

        No stamp is later than `modified`. Times without dates get the days from 1970 on. The
        `breaks` are rows that begin another file.
        """
        fields, options = self.fields, self.options
        try:
            settle_order(fields, options.dayfirst, options.yearfirst, self.subject, self._cite)
        except OpenYearError:
            self._take_year_first(modified, has_levels)
        is_read = (fields["kind"] >= layouts.DATED) & (fields["month"] <= 12)
        if not (is_read & (fields["year"] == 0) & (fields["year_digits"] == 0)).any():
            return
        rows: Any = slice(None) if is_read.all() else np.flatnonzero(is_read)
        breaks = np.cumsum(is_read)[np.asarray(breaks, int) - 1]
        if fields["has_day"].any():
            self._add_years(rows, breaks, modified)
        else:
            self._add_days(rows, breaks)

    def read(self, order: Ints | None = None) -> tuple[pd.Index, list[Fault]]:
        """The times. `order` is that of the rows in time, which decides an hour that came twice."""
        fields = self.fields
        faults: list[Fault] = []
        times: pd.Index
        if not fields["has_day"].any():
            times = assemble(fields) - pd.Timestamp(0).as_unit("s")
        elif (zone := check_timezone(self.options.timezone)) is None or order is None:
            times, faults = dates_of_fields(fields, zone, self.subject, self._cite)
        else:
            ordered = {name: values[order] for name, values in fields.items()}
            times, faults = dates_of_fields(ordered, zone, self.subject, self._cite)
            times = times[np.argsort(order)]
            faults = [fault._replace(rows=order[fault.rows]) for fault in faults]
        if len(rows := unreadable_rows(fields, times, faults)):
            is_date = fields["kind"][rows[0]] != layouts.UNREADABLE
            reason = "on the calendar or the clock" if is_date else "a date like the others"
            faults.insert(0, Fault(rows, f"is not {reason}"))
        return times, faults

    def times(self, order: Ints | None = None) -> pd.Index:
        """The same, with bad rows rejected. Those that are skipped have no time."""
        times, faults = self.read(order)
        for rows, reason, remedy in faults:
            problem = f"has a stamp that {reason}: {quote(self.text_of(int(rows[0])))}"
            self.report.reject(self.lines[rows], problem, remedy, among=len(times))
        return times

    def _cite(self, rows: Bools) -> str:
        row = int(rows.argmax())
        return f"{quote(self.text_of(row), 40)} in {self.report.name([self.lines[row]])}"

    def _take_year_first(self, modified: dt.datetime, has_levels: bool) -> None:
        """One day's log, as log4j writes it, if its year is then the later of the two."""
        fields = self.fields
        is_open = (fields["kind"] >= layouts.OPEN_ORDER) & (fields["year_digits"] == 2)
        first, last = 2000 + int(fields["month"][is_open][0]), int(fields["year"][is_open][0])
        yearfirst = True if has_levels and last < first <= modified.year else None
        settle_order(fields, None, yearfirst, self.subject, self._cite)  # or it fails as before
        self.report.warn(
            f"{self._cite(is_open)} was read with the year first, as in {first}; if it is in "
            f"{last}, pass ",
            Option("yearfirst", False),
        )

    def _add_days(self, rows: Any, breaks: Ints) -> None:
        fields = self.fields
        days = _turns_of_files(seconds_of_day(fields)[rows], DAY, breaks).counts
        if days.any():
            warn_of_midnights(self.subject, days, self.lines[rows], self.report)
        if fields["year"][rows][0]:  # the row before these, which has its day already
            first = assemble({name: values[rows][:1] for name, values in fields.items()})[0]
            days = days - days[0] + (first - pd.Timestamp(0)).days
        dates = layouts.calendar_of(days)
        fields["year"][rows], fields["month"][rows], fields["day"][rows] = dates

    def _add_years(self, rows: Any, breaks: Ints, modified: dt.datetime) -> None:
        fields, report = self.fields, self.report
        days = _DAYS_BEFORE[fields["month"][rows]] + fields["day"][rows] - 1
        phases = days * DAY + seconds_of_day(fields)[rows]
        counts, doubts = _turns_of_files(phases, 366 * DAY, breaks)
        if len(doubts):
            report.warn(
                f"{self.subject} has no years, and goes back by months in "
                f"{report.name(self.lines[rows][doubts])}, which was taken to begin another year; "
                "if the rows are only out of order, sort them"
            )
        stated = fields["year"][rows]
        if (stated > 0).any():  # the others follow from their neighbours
            first = pd.Series(stated - counts).where(stated > 0).ffill().bfill()
            fields["year"][rows] = first.to_numpy(int) + counts
            return
        first = self.options.year or _first_year(days, counts, modified)
        fields["year"][rows] = first + counts
        if self.options.year is None:
            report.notes.append(
                f"{self.subject} has no year, so it was taken to begin in {first}; the option year "
                "sets another"
            )


def _within_one_turn(phases: Ints, period: int) -> Turns:
    """Rows in no order come round only if they leave out over half a turn in between."""
    seen = np.unique(phases)
    gaps = np.diff(seen, prepend=seen[0])
    first = seen[gaps.argmax()] if gaps.max() > period / 2 else seen[0]
    return Turns((phases < first).astype(int), np.zeros(0, int))


def _first_year(days: Ints, counts: Ints, modified: dt.datetime) -> int:
    """The latest that puts no stamp in the future, and whose leap days are those of the stamps."""
    days = numbered(366 * counts + np.maximum(days, 0))[0]
    n_turns, last_day = divmod(int(days[-1]), 366)
    tomorrow = _DAYS_BEFORE[modified.month] + modified.day  # which it is already in some zones
    latest = modified.year - n_turns - int(last_day > tomorrow)
    passed = [k for k in range(n_turns + 1) if days[0] <= 366 * k + _LEAP_DAY <= days[-1]]
    for year in range(latest, latest - 8, -1):
        if all(calendar.isleap(year + k) == (366 * k + _LEAP_DAY in days) for k in passed):
            return year
    return latest
