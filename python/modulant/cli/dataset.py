"""A file's rows, with the columns that matter found and their bad rows named by line."""

import io
import re
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from modulant.cli.console import UsageError, with_flags
from modulant.cli.schedule import by_line, load_schedule
from modulant.cli.selection import select_rows, typed_as
from modulant.data.counts import LARGEST_NOISY_COUNT, Counts, read_counts
from modulant.data.files import FileTable, ReadOptions, load_table
from modulant.data.files.cells import Kind
from modulant.data.files.names import hints_at_time, means_count, means_time
from modulant.data.files.source import read_bytes
from modulant.data.files.values import column_kind, read_numbers
from modulant.data.remedies import InputError, InputWarning, Option, quote
from modulant.data.schedule import ScheduleError
from modulant.data.spacing import about_calendar_stamps
from modulant.data.table import RowError, Table

Result = TypeVar("Result")


@dataclass
class Dataset:
    name: str
    kind: str
    table: FileTable
    count: str | None = None
    window: tuple[Any, Any] | None = None
    schedule: FileTable | None = None
    is_stamp_stated: bool = False

    @property
    def observed(self) -> dict[str, Any]:
        """The keywords that tell an estimator what time was observed."""
        return {"window": self.window, "schedule": self.schedule and self.schedule.frame}

    @property
    def frame(self) -> pd.DataFrame:
        return self.table.frame

    @property
    def time(self) -> str | None:
        return self.table.time

    @property
    def has_dates(self) -> bool:
        return self.time is not None and self.frame[self.time].dtype.kind in "mM"

    def count_groups(self, column: str) -> int:
        """With those that have spells and no rows."""
        tables = (table for table in (self.table, self.schedule) if table and column in table.frame)
        return max(int(table.frame[column].nunique()) for table in tables)

    def apply(self, method: Callable[..., Result], *arguments: Any, **options: Any) -> Result:
        """Call an estimator's method on the rows. Those that it refuses stop the run, or are
        skipped; either way they, and any row in a warning, are named by their lines."""
        while True:
            try:
                with warnings.catch_warnings(record=True) as caught:
                    result = method(self.frame, *arguments, **self.observed, **options)
            except ScheduleError as error:
                raise by_line(error, cast(FileTable, self.schedule)) from error
            except RowError as error:
                self._set_aside(error)
                continue
            for warning in caught:
                if isinstance(warning.message, InputWarning):
                    advice = [
                        part.name for part in warning.message.args if isinstance(part, Option)
                    ]
                    if not (self.is_stamp_stated and "stamp" in advice):
                        warnings.warn(warning.message, stacklevel=2)
                    continue
                text = re.sub(r"(?<=such as )row (\d+)$", self._line, str(warning.message))
                warnings.warn(text, warning.category, stacklevel=2)
            return result

    def series_of_counts(self) -> Counts | None:
        """One count for each time, to judge the stamps by. Bad rows are left to the fit to name."""
        if self.kind != "counts" or self.time is None:
            return None
        rows = self.frame[[self.time, self.count]].dropna(subset=self.time)
        table, largest = Table(rows.drop_duplicates(self.time)), (LARGEST_NOISY_COUNT, "")
        try:
            return read_counts(table, time=0, count=1, largest=largest)
        except ValueError:
            return None

    def input_warnings(self) -> list[InputWarning]:
        """The reader's warnings, but for those about text that has since become numbers."""
        numeric = self.frame.select_dtypes("number")
        settled = tuple(f"column {quote(name)} stays text" for name in numeric)
        return [w for w in self.table.report.warnings if not str(w).startswith(settled)]

    def _line(self, row: re.Match[str]) -> str:
        return self.table.report.name([self.table.lines[int(row[1])]])

    def _set_aside(self, error: RowError) -> None:
        table, rows = self.table, np.unique(error.rows)
        if not (error.problem and len(rows)):
            raise ValueError(re.sub(r"\brow (\d+)", self._line, str(error), count=1)) from error
        remedy, lines = with_flags(error.remedy), table.lines[rows].to_numpy()
        if len(rows) == len(table.lines):
            first = table.report.name(lines[:1])
            raise InputError(f"{first} {error.problem}, and no row is good; {remedy}") from error
        table.report.reject(lines[~np.isin(lines, table.report.skipped)], error.problem, (remedy,))
        if self.count is not None and self.frame[self.count].iloc[rows].notna().any():
            # A row without its count keeps its place, so that its neighbours keep their meaning.
            self.frame[self.count] = self.frame[self.count].mask(self.frame.index.isin(rows))
        else:
            table.frame = self.frame.drop(index=rows).reset_index(drop=True)
            table.lines = table.lines.delete(rows)


def read_dataset(args: Namespace) -> Dataset:
    options = reading_options(args)
    if args.model == "events":
        table = load_table(args.file, options)
        table.require_time()
    else:
        table = _load_counts(args, options)
    select_rows(table, args.where)
    data = Dataset("standard input" if args.file == "-" else args.file, args.model, table)
    if args.model != "events":
        data.count = _read_count_column(table, args)
    if args.window:
        times = pd.Series([0.0], name="row") if data.time is None else data.frame[data.time]
        start, end = (typed_as(times, text, "--window") for text in args.window)
        if not start < end:
            raise UsageError("--window must end after it starts")
        data.window = start, end
    if args.schedule:
        data.schedule = load_schedule(args, table)
    data.is_stamp_stated = args.stamp is not None
    if not (args.stamp or args.load or args.window):
        args.stamp = _usual_stamp(data)
    _warn_of_decimal_comma(getattr(args, "horizon", None) or [], table)
    return data


def _usual_stamp(data: Dataset) -> str | None:
    """Years and the firsts of months start their bins. Other dates end them, which is noted."""
    if (counts := data.series_of_counts()) is None:
        return None
    notes = data.table.report.notes
    if counts.widths is not None:
        notes.append("took each row to count the whole period that it names")
    elif any(about_calendar_stamps(counts, "end", data.time)):
        notes.append("took each row to count the time that begins with its stamp (--stamp start)")
        return "start"
    elif counts.clock.kind == "datetime" and _are_midnights(counts.clock.stamps(counts.times)):
        notes.append(
            "took each date to end its bin; if it names the day or the week that was counted, "
            "give --stamp start"
        )
    return None


def _are_midnights(dates: pd.DatetimeIndex) -> bool:
    return not ((dates.hour > 0) | (dates.minute > 0) | (dates.second > 0)).any()


def _warn_of_decimal_comma(horizons: list[float | str], table: FileTable) -> None:
    for first, second in pairwise(horizons):
        if isinstance(first, float) and isinstance(second, str) and second[0].isdigit():
            table.report.warn(
                f"--horizon {first:g},{second} is two horizons; if its comma is a decimal mark, "
                "write a point"
            )


def reading_options(args: Namespace) -> ReadOptions:
    options = {field.name: getattr(args, field.name) for field in fields(ReadOptions)}
    if args.time and len(args.time) > 2:
        raise UsageError("--time takes one column, or two: the date and the time of day")
    if args.time:
        options["time"] = args.time[0] if len(args.time) == 1 else tuple(args.time)
    elif args.interval is not None:
        options["time"] = False
    if args.gaps:
        options["unix"] = False
    return ReadOptions(**options)


def _load_counts(args: Namespace, options: ReadOptions) -> FileTable:
    """Counts need no times, so a column is taken for them only if its type or its name says so."""
    if options.time is not None:
        return load_table(args.file, options)
    content = read_bytes(args.file)
    table = load_table(io.BytesIO(content), options)
    count = args.count and table.column(args.count, "count")

    def is_time(name: str) -> bool:
        column = table.frame[name]
        if name == count or table.frame.shape[1] == 1:
            return False
        if means_time(name) or hints_at_time(name) or column_kind(column) != Kind.NUMBER:
            return True
        return bool(name == table.time and column.is_monotonic_increasing and column.is_unique)

    if any(is_time(choice[-1]) for choice in table.time_candidates):
        table.require_time()
        return table
    return load_table(io.BytesIO(content), replace(options, time=False))


def _read_count_column(table: FileTable, args: Namespace) -> str:
    name = _only_count_column(table, args) if args.count is None else None
    name = name or table.column(args.count, "count")
    column = table.frame[name].set_axis(table.lines)
    numbers, unread = read_numbers(column, table.decimal, table.report)
    if len(unread) == len(column) or numbers.dtype.kind in "mM":
        raise InputError(f"count column {quote(name)} holds no numbers; name another with --count")
    if len(unread):
        problem = f"has {quote(unread.iloc[0])} in column {quote(name)}, which is not a number"
        table.report.reject(unread.index.to_numpy(), problem)
    table.frame[name] = numbers.convert_dtypes().array  # whole, even beside a missing one
    if n_missing := int(numbers.isna().sum()) - len(unread):
        table.report.notes.append(f"took {n_missing:,} row(s) without a count as not observed")
    return name


def _only_count_column(table: FileTable, args: Namespace) -> str:
    others = [args.group, *(args.covariate or ()), *(args.jump_covariate or ())]
    others += [condition.column for condition in args.where if condition.relation == "="]
    taken = {
        table.time,
        *(
            table.column(name)
            for name in others
            if name in table.frame or (name and not args.schedule)
        ),
    }
    names = [
        n for n in table.frame if n not in taken and column_kind(table.frame[n]) == Kind.NUMBER
    ]
    names = list(filter(means_count, names)) or names
    if not names:
        raise InputError("no column seems to hold counts; for event times use --model events")
    if len(names) > 1:
        raise InputError(
            f"several columns may hold the counts ({', '.join(map(quote, names[:10]))}); "
            "name one, as in ",
            Option("count", names[-1]),
        )
    return names[0]
