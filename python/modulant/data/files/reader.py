"""From a file to a typed table."""

import io
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import pandas as pd

from modulant.data.files.conversion import typed_table
from modulant.data.files.formats import is_long_and_spaced, read_cells
from modulant.data.files.inputs import Input, Sources, find_inputs
from modulant.data.files.options import ReadOptions
from modulant.data.files.report import Report
from modulant.data.files.table import FileTable
from modulant.data.remedies import InputError
from modulant.data.table import listed
from modulant.utils.typing import Column
from modulant.utils.warnings import warn

_N_COMPARED = 100


def read_table(
    path: Sources,
    *,
    time: Column | tuple[Column, ...] | Literal[False] | None = None,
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
    yearfirst: bool | None = None,
    year: int | None = None,
    serial_days: bool | None = None,
    log: bool | None = None,
    match: str | re.Pattern[str] | None = None,
    columns: Sequence[Column] | None = None,
) -> pd.DataFrame:
    """Read a table or a log as it was saved, with its numbers and dates converted.

    Reads logs, CSV, TSV, one value a line, JSON, xlsx and Parquet, packed or not. A log gives the
    columns ``time``, ``level`` if it has levels, and ``message``. Most options are needed only
    where the file is ambiguous, and the error then names the one that settles it.

    Parameters
    ----------
    path : str, path, open file or list of these
        ``"-"`` is standard input. The content decides the format, not the name. Several files, or
        those that fit a pattern such as ``"app.log*"``, are read as one, as is a Parquet folder.
    time : str, int, tuple of these or False, optional
        The column of times, in any letter case, or the columns of their parts, from the year or
        the date down. By default it is taken if only one is plausible. False takes none.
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
    yearfirst : bool, optional
        Whether 23/05/08 is in 2023. By default the other dates must settle it.
    year : int, optional
        The year of the earliest stamp, if the stamps have none. By default the latest year that
        puts none after the file was last written.
    serial_days : bool, optional
        Whether the times are a spreadsheet's serial days, in which 45360.5 is noon on 9 March 2024.
        By default they stay numbers, with a warning if they look like such days.
    log : bool, optional
        Whether the text is a log or a table. By default its first lines decide.
    match : str or pattern, optional
        Keep only the rows in whose message, or in one of whose texts, this regular expression is
        found.
    columns : list of str or int, optional
        Keep only these, and the time column. ``[]`` reads a long log in far less memory.

    Returns
    -------
    pandas.DataFrame of shape (n_rows, n_columns)
        Rows and columns in the file's order. ``attrs["time"]`` names the time column or is None,
        ``attrs["skipped"]`` lists the lines of skipped rows, and ``attrs["notes"]`` tells what
        else was decided. Months, quarters and weeks become the dates on which they start, and
        ``attrs["periods"]`` then tells the estimators of counts that they are whole periods. With
        `match`, ``attrs["window"]`` has the first and the last time of all rows.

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
        yearfirst=yearfirst,
        year=year,
        serial_days=serial_days,
        log=log,
        match=match,
        columns=None if columns is None else listed(columns),
    )
    table = load_table(path, options)
    for warning in table.report.warnings:
        warn(warning)
    frame = table.frame
    if options.columns is not None:
        kept = {table.time, *map(table.column, options.columns)}
        frame = frame.drop(columns=[name for name in frame.columns if name not in kept])
    frame.attrs.update(time=table.time, skipped=table.report.skipped, notes=table.report.notes)
    if match is not None and table.span is not None:
        frame.attrs["window"] = table.span
    return frame


def load_table(sources: Sources, options: ReadOptions, report: Report | None = None) -> FileTable:
    """As `read_table`, but the rows keep their lines, and warnings wait in the table's report."""
    files, report = find_inputs(sources), report or Report(options.skip_bad_rows)
    with files[0].naming_errors(len(files) > 1):
        name = _name_of_stamps(files[0], options)
    if name is None:
        return _load(files, options, report)
    table = _load(files, replace(options, log=True, time=None), report)
    return replace(table, frame=table.frame.set_axis([name], axis=1), time=name, is_log=False)


def _load(files: list[Input], options: ReadOptions, report: Report) -> FileTable:
    cells = read_cells(files, options, report)
    return typed_table(cells._replace(modified=max(f.modified for f in files)), options, report)


def _name_of_stamps(file: Input, options: ReadOptions) -> str | None:
    """Of a long access log, the times alone are far quicker to read as a log's than as a table's.

    This is the name of their column, if that is all that is wanted and both ways agree.
    """
    if options.columns != [] or options.log is not None or not is_long_and_spaced(file, options):
        return None
    head = b"".join(file.first_bytes(options).splitlines(keepends=True)[:_N_COMPARED])
    with suppress(InputError):
        sample = [Input(io.BytesIO(head))]
        table = _load(sample, replace(options, log=False), Report())
        log = _load(sample, replace(options, log=True, time=None), Report())
        if table.time is not None and list(table.frame[table.time]) == list(log.frame["time"]):
            return table.time
    return None
