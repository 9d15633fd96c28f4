"""From cells to a typed table: the time column first, and then the others."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from modulant.data.calendars import written_frequency
from modulant.data.dates import shown_day_order
from modulant.data.files.cells import Kind
from modulant.data.files.date_parts import find_parts, join_date_and_clock, join_parts
from modulant.data.files.names import is_unnamed
from modulant.data.files.options import ReadOptions
from modulant.data.files.report import SKIP, Report
from modulant.data.files.serial_days import warn_of_serial_days
from modulant.data.files.stamps import as_dates, is_compact_month, read_stamps, warn_of_early_stamps
from modulant.data.files.table import Cells, FileTable
from modulant.data.files.time_column import Choice, plausible_times
from modulant.data.files.values import (
    as_booleans,
    column_kind,
    is_text,
    read_numbers,
    sample_of,
    trimmed,
)
from modulant.data.remedies import InputError, Option, quote, spells_option
from modulant.utils.typing import Bools


def typed_table(cells: Cells, options: ReadOptions, report: Report) -> FileTable:
    frame, decimal = cells.frame, cells.decimal
    if cells.time is not None:
        time = None if options.time is False else cells.time
        lines, frame.index = frame.index, pd.RangeIndex(len(frame))
        return FileTable(frame, lines, time, [(cells.time,)], None, report, cells.span, is_log=True)
    frame = frame.drop(
        columns=[n for n in frame.columns if is_unnamed(n) and frame[n].isna().all()]
    )
    if frame.empty:
        why = "; all were skipped as bad" if report.skipped else ""
        raise InputError(f"the file has no rows of data{why}")
    n_passed = frame.index[-1] - frame.index[0] + 1 - len(frame) - len(report.skipped)
    if frame.shape[1] == 1 and n_passed > 0:
        report.notes.append(
            f"passed over {n_passed:,} {report.row_word}(s) without a value; "
            "write NA for a value that is missing"
        )
    if parts := find_parts(frame, options):
        is_added = "clock" not in parts and options.time is None
        options = replace(options, time=join_parts(frame, parts, report))
        if is_added and not options.skip_bad_rows:
            _blank_bad_dates(frame, str(options.time), options, report)
    dated = [name for name in frame.columns if is_text(frame[name])]
    dated = [name for name in dated if column_kind(frame[name]) == Kind.DATE]
    if options.dayfirst is None and len(dated) > 1:  # one column may settle it for the others
        shown = shown_day_order(pd.concat([sample_of(frame[name]) for name in dated]))
        options = replace(options, dayfirst=shown)

    candidates = plausible_times(frame, options)
    is_open = len(candidates) == 1 and options.date_format is None and options.unix is None
    if is_open and is_compact_month(frame[candidates[0][0]]):
        options = replace(options, date_format="%Y%m")
    time, periods = None, dict(cells.periods)
    for name in dict.fromkeys([*dated, *(choice[0] for choice in candidates if len(choice) == 1)]):
        date_format = options.date_format if candidates == [(name,)] else None
        if frequency := written_frequency(frame[name], date_format):
            periods[name] = frequency
    if len(candidates) == 1:
        frame, time = _convert_times(frame, candidates[0], cells, options, report)
        if options.serial_days is None:
            warn_of_serial_days(frame[time], report)
        if options.unix is None:
            warn_of_early_stamps(frame[time], report)
    for name in frame.columns:
        if name != time and is_text(frame[name]):
            frame[name] = _convert_text(frame[name], name in cells.texts, decimal, options, report)
    lines = frame.index
    frame.index = pd.RangeIndex(len(frame))
    if periods:
        frame.attrs["periods"] = periods
    table = FileTable(frame, lines, time, candidates, decimal, report)
    table.time_parts = tuple((parts or {}).values())
    if options.pattern:
        _keep_matches(table, options.pattern)
    return table


def _convert_times(
    frame: pd.DataFrame, choice: Choice, cells: Cells, options: ReadOptions, report: Report
) -> tuple[pd.DataFrame, str]:
    """Convert the time column and deal with its bad rows. A pair becomes one column."""
    name = choice[-1]
    written = frame[name]
    if len(choice) == 2:
        if column_kind(written) == Kind.DATE == column_kind(frame[choice[0]]):
            raise InputError(
                f"columns {quote(choice[0])} and {quote(name)} both hold dates, and not a date and "
                "a time of day; name one of them",
                *(", or if each row is a stay, count those present with ", spells_option(choice)),
            )
        written = join_date_and_clock(frame[choice[0]], written, report)
        frame = frame.drop(columns=name).rename(columns={choice[0]: name})
        report.notes.append(f"joined columns {quote(choice[0])} and {quote(name)} as {quote(name)}")
    times, faults = read_stamps(written, cells, options, report)
    bad = np.zeros(len(frame), dtype=bool)
    for rows, reason, remedy in faults:
        if len(rows) == 0:
            continue
        problem = f"has {quote(written.iloc[rows[0]])} in column {quote(name)}, which {reason}"
        if times.isna().all():
            raise InputError(
                f"{report.name([frame.index[rows[0]]])} {problem}, and no row has a valid time; ",
                *(*remedy, ", give its ", Option("date_format", "%d %m %Y")),
                *(", or name another column with ", Option("time", "NAME")),
            )
        report.reject(frame.index[rows].to_numpy(), problem, remedy, among=len(frame))
        bad[rows] = True
    missing = times.isna().to_numpy() & ~bad
    if missing.any():
        lines = frame.index[missing].to_numpy()
        if options.skip_bad_rows:
            report.reject(lines, f"has no value in column {quote(name)}")
            bad |= missing
        else:  # such a row may stand for a group with no events
            report.warn(
                f"column {quote(name)} has no value in {report.name(lines)}; to drop such rows "
                "pass ",
                SKIP,
            )
    frame[name] = _subtractable(times)
    return (frame[~bad].copy() if bad.any() else frame), name


def _blank_bad_dates(frame: pd.DataFrame, name: str, options: ReadOptions, report: Report) -> None:
    """A column that nobody asked for must not stop the others from being read."""
    dates, faults = as_dates(frame[name], options, report)
    if faults and dates.notna().any():
        row = faults[0].rows[0]
        line, parts = report.name([frame.index[row]]), quote(frame[name].iloc[row])
        report.warn(f"{line} has the parts {parts}, which make no time")
        frame[name] = frame[name].mask(dates.isna())


def _subtractable(times: pd.Series) -> pd.Series:
    """Dates in microseconds, if they lie further apart than 64 bits of nanoseconds reach."""
    if times.dtype.kind != "M" or times.dt.unit != "ns" or times.isna().all():
        return times
    return times.dt.as_unit("us") if times.max().value - times.min().value >= 2**63 else times


def _convert_text(
    column: pd.Series, is_typed: bool, decimal: str | None, options: ReadOptions, report: Report
) -> pd.Series:
    """A column in the type that all its cells have. If they have none it stays text, as do
    digits that `is_typed` as text by their format."""
    kind = column_kind(column)
    try:
        if kind == Kind.DATE:
            dates, faults = as_dates(column, replace(options, date_format=None), report)
            if not faults:
                return dates
        elif kind == Kind.EMPTY or (kind == Kind.NUMBER and not (is_typed or _holds_codes(column))):
            numbers, unread = read_numbers(column, decimal, report)
            if unread.empty:
                return numbers
            report.warn(
                f"column {quote(column.name)} stays text, since {quote(unread.iloc[0])} in "
                f"{report.name(unread.index[:1].tolist())} is not a number"
            )
    except InputError as problem:
        report.warn(*problem.args, "; until then it stays text")
    column = trimmed(column)
    booleans = as_booleans(column)
    return column if booleans is None else booleans


def _holds_codes(column: pd.Series) -> bool:
    """Whether numbers such as 007, or of 20 digits, would lose something as numbers."""
    return bool(sample_of(column).str.fullmatch(r"\s*(?:0\d+|\d{20,})\s*").any())


def matching_rows(frame: pd.DataFrame, pattern: re.Pattern[str]) -> Bools:
    """Those in one of whose texts the pattern is found."""
    is_found = np.zeros(len(frame), bool)
    for name in (name for name in frame.columns if is_text(frame[name])):
        codes, texts = pd.factorize(frame[name])
        is_found |= np.array([*(pattern.search(text) is not None for text in texts), False])[codes]
    return is_found


def _keep_matches(table: FileTable, pattern: re.Pattern[str]) -> None:
    frame, is_kept = table.frame, matching_rows(table.frame, pattern)
    table.report.note_matches(pattern.pattern, int(is_kept.sum()), len(frame))
    if table.time is not None:
        table.span = frame[table.time].min(), frame[table.time].max()
    table.keep(is_kept)
