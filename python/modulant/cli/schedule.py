"""The file of `--schedule`, read as the times and the groups of the main file were."""

import io
import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from modulant.cli.console import UsageError, with_flags
from modulant.data.files import FileTable, ReadOptions, load_table
from modulant.data.files.source import read_bytes
from modulant.data.remedies import InputError, counted
from modulant.data.schedule import ScheduleError


def load_schedule(args: Namespace, rows: FileTable) -> FileTable:
    """No row is ever skipped, since a spell that is left out turns into a hole."""
    if args.schedule == "-" and "-" in args.files:
        raise UsageError("FILE and --schedule both want standard input; name a file for one")
    content = read_bytes(args.schedule)
    shared = options_like_the_times(args, rows)
    layout = {name: getattr(args, name) for name in ("separator", "decimal", "encoding")}
    with naming_the_schedule():
        try:
            table, ends = _load_edges(content, shared)
        except InputError:  # the flags for the main file's layout may be meant for this one too
            table, ends = _load_edges(content, shared | layout)
    table.frame[ends.time] = ends.frame[ends.time]
    names = {table.time: "start", ends.time: "end"}
    if args.group is not None:
        group = rows.column(args.group, "group")
        names |= {name: group for name in table.frame if name.casefold() == group.casefold()}
    table.frame = table.frame.rename(columns=names)
    if args.group is not None and group in table.frame:  # one file may hold 1 as text
        known = {str(label): label for label in rows.frame[group].dropna().unique()}
        table.frame[group] = table.frame[group].map(lambda label: known.get(str(label), label))
    rows.report.warnings += table.report.warnings
    rows.report.notes.append(
        f"took only the {counted(len(table.frame), 'spell')} of --schedule as observed"
    )
    return table


def options_like_the_times(args: Namespace, rows: FileTable) -> dict[str, Any]:
    """Those with which further times are read as the main file's were."""
    names = ("dayfirst", "yearfirst", "year", "date_format", "timezone", "unix", "serial_days")
    has_dates = rows.time is not None and rows.frame[rows.time].dtype.kind == "M"
    plain = {} if has_dates else {"unix": False, "serial_days": False}
    return {name: getattr(args, name) for name in names} | plain


def _load_edges(content: bytes, options: dict[str, Any]) -> list[FileTable]:
    edges = ("start", "end")
    return [
        load_table(io.BytesIO(content), ReadOptions(time=x, log=False, **options)) for x in edges
    ]


@contextmanager
def naming_the_schedule() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        text = re.sub(r",? or skip \d.*", "", error.with_flags())
        raise InputError(f"in --schedule, {text}") from error


def by_line(error: ScheduleError, table: FileTable) -> InputError:
    """With the file's line in place of the row."""
    text = re.sub(
        r"\brow (\d+)",
        lambda row: table.report.name([table.lines[int(row[1])]]),
        str(error),
        count=1,
    )
    return InputError(with_flags(text))
