"""From a file to a typed table."""

import io
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from modulant.data.calendars import written_frequency
from modulant.data.dates import shown_day_order
from modulant.data.files.cells import Kind
from modulant.data.files.delimited import read_delimited
from modulant.data.files.encoding import to_utf8
from modulant.data.files.excel import read_excel
from modulant.data.files.names import is_unnamed
from modulant.data.files.options import ReadOptions
from modulant.data.files.report import SKIP, Report
from modulant.data.files.source import PARQUET, ZIP, Source, read_bytes
from modulant.data.files.stamps import as_dates, is_compact_month, join_date_and_clock, read_stamps
from modulant.data.files.table import Cells, FileTable
from modulant.data.files.time_column import Choice, plausible_times
from modulant.data.files.typed_formats import is_json, read_json, read_parquet
from modulant.data.files.values import (
    as_booleans,
    column_kind,
    is_text,
    read_numbers,
    sample_of,
    trimmed,
)
from modulant.data.remedies import InputError, Option, quote
from modulant.utils.typing import Column
from modulant.utils.warnings import warn


def read_table(
    path: Source,
    *,
    time: Column | tuple[Column, Column] | Literal[False] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    unix: str | Literal[False] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    sheet: Column | None = None,
    skip_bad_rows: bool = False,
) -> pd.DataFrame:
    """Read a table as it was saved, with its numbers and dates converted.

    Reads CSV, TSV, one value a line, JSON Lines, xlsx and Parquet, packed or not. The options are
    needed only where the file is ambiguous, and the error then names the one that settles it.

    Parameters
    ----------
    path : str, path or open file
        ``"-"`` is standard input. The content decides the format, not the name.
    time : str, int, pair of these or False, optional
        The column of times, in any letter case, or the columns of the date and the time of day.
        By default it is taken if only one is plausible. False takes none.
    dayfirst : bool, optional
        Whether 03/04/2021 is in April. By default the other dates must settle it.
    date_format : str, optional
        The `strptime` format of the time column, if it is an unusual one.
    timezone : str, optional
        The zone of dates that state no UTC offset, and of the result.
    unix : {"s", "ms", "us", "ns", False}, optional
        The unit of Unix stamps in the time column. False keeps them as numbers. By default numbers
        that fall between 1980 and 2100 in some unit become dates.
    separator : str, optional
        The mark between fields, or ``"tab"``, or ``"space"`` for any run of spaces.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers leave it open.
    encoding : str, optional
        The encoding of a text that has no byte-order mark.
    header_line : int, optional
        The line that names the columns, counted from 1, or 0 if none does.
    sheet : str or int, optional
        The sheet of a workbook. By default the first that holds a table.
    skip_bad_rows : bool, default=False
        Drop rows that cannot be read or have no time, with a warning that names them.

    Returns
    -------
    pandas.DataFrame of shape (n_rows, n_columns)
        Rows and columns in the file's order. ``attrs["time"]`` names the time column or is None,
        ``attrs["skipped"]`` lists the lines of skipped rows, and ``attrs["notes"]`` tells what
        else was decided. Months, quarters and weeks become the dates on which they start, and
        ``attrs["periods"]`` then tells the estimators of counts that they are whole periods.

    Raises
    ------
    ValueError
        If the file is ambiguous, has bad rows, or passes a limit: 1 MiB a line, 2 GiB unpacked.

    Examples
    --------
    >>> import io
    >>> table = read_table(io.StringIO("Date;Time;Size\\n24.03.2021;13:55;1,5\\n"))
    >>> table
                     Time  Size
    0 2021-03-24 13:55:00   1.5
    >>> table.attrs["time"]
    'Time'
    """
    options = ReadOptions(
        time=time,
        dayfirst=dayfirst,
        date_format=date_format,
        timezone=timezone,
        unix=unix,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        header_line=header_line,
        sheet=sheet,
        skip_bad_rows=skip_bad_rows,
    )
    table = load_table(path, options)
    for warning in table.report.warnings:
        warn(warning)
    table.frame.attrs.update(
        time=table.time, skipped=table.report.skipped, notes=table.report.notes
    )
    return table.frame


def load_table(source: Source, options: ReadOptions) -> FileTable:
    """As `read_table`, but the rows keep their lines, and warnings wait in the table's report."""
    report = Report(options.skip_bad_rows)
    frame, decimal, texts, periods = _read_cells(source, options, report)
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
    dated = [name for name in frame.columns if is_text(frame[name])]
    dated = [name for name in dated if column_kind(frame[name]) == Kind.DATE]
    if options.dayfirst is None and len(dated) > 1:  # one column may settle it for the others
        shown = shown_day_order(pd.concat([sample_of(frame[name]) for name in dated]))
        options = replace(options, dayfirst=shown)

    candidates = plausible_times(frame, options)
    is_open = len(candidates) == 1 and options.date_format is None and options.unix is None
    if is_open and is_compact_month(frame[candidates[0][0]]):
        options = replace(options, date_format="%Y%m")
    time, periods = None, dict(periods)
    for name in dict.fromkeys([*dated, *(choice[0] for choice in candidates if len(choice) == 1)]):
        date_format = options.date_format if candidates == [(name,)] else None
        if frequency := written_frequency(frame[name], date_format):
            periods[name] = frequency
    if len(candidates) == 1:
        frame, time = _convert_times(frame, candidates[0], decimal, options, report)
    for name in frame.columns:
        if name != time and is_text(frame[name]):
            frame[name] = _convert_text(frame[name], name in texts, decimal, options, report)
    lines = frame.index
    frame.index = pd.RangeIndex(len(frame))
    if periods:
        frame.attrs["periods"] = periods
    return FileTable(frame, lines, time, candidates, decimal, report)


def _read_cells(source: Source, options: ReadOptions, report: Report) -> Cells:
    data = read_bytes(source)
    if data.startswith(ZIP):
        return read_excel(data, options, report)
    if data.startswith(PARQUET):
        return read_parquet(data, options, report)
    encoding = "utf-8" if isinstance(source, io.TextIOBase) else options.encoding
    data = to_utf8(data, encoding, report)
    if data[:100].lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml", b"<table")):
        raise InputError("the file is HTML or XML; save the table as CSV or xlsx")
    if options.separator is None and is_json(data):
        return read_json(data, options, report)
    return read_delimited(data, options, report)


def _convert_times(
    frame: pd.DataFrame, choice: Choice, decimal: str | None, options: ReadOptions, report: Report
) -> tuple[pd.DataFrame, str]:
    """Convert the time column and deal with its bad rows. A pair becomes one column."""
    name = choice[-1]
    written = frame[name]
    if len(choice) == 2:
        written = join_date_and_clock(frame[choice[0]], written)
        frame = frame.drop(columns=name).rename(columns={choice[0]: name})
        report.notes.append(f"joined columns {quote(choice[0])} and {quote(name)} as {quote(name)}")
    times, faults = read_stamps(written, decimal, options, report)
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
        report.reject(frame.index[rows].to_numpy(), problem, remedy)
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
