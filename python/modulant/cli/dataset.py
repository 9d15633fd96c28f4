"""A file's rows as an estimator is given them, with bad rows named by their lines."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from modulant.analysis.causes import Cause
from modulant.cli.console import with_flags
from modulant.cli.schedule import by_line
from modulant.data.counts import LARGEST_NOISY_COUNT, Counts, read_counts
from modulant.data.files import FileTable
from modulant.data.remedies import InputError, InputWarning, Option, quote
from modulant.data.schedule import ScheduleError
from modulant.data.table import RowError, Table, listed

Result = TypeVar("Result")


@dataclass
class Dataset:
    name: str
    kind: str
    table: FileTable
    count: str | list[str] | None = None  # a list names channels
    state: str | None = None  # the column of visits
    window: tuple[Any, Any] | None = None
    schedule: FileTable | None = None
    is_stamp_stated: bool = False
    has_whole_bins: bool = False  # so a wide one is no sign of rows that are missing
    has_whole_span: bool = False  # since rows that were left out show that it was observed
    likely_cause: Cause | None = None  # of any misfit, if a flag for the rows seems to be missing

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
    def counts(self) -> list[Any]:
        return listed(self.count)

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
        return self.attempt(lambda: method(self.frame, *arguments, **self.observed, **options))

    def attempt(self, work: Callable[[], Result]) -> Result:
        """The same for any work on the rows."""
        settled = {"stamp"} if self.is_stamp_stated else set()
        settled |= {"width"} if self.has_whole_bins else set()
        while True:
            try:
                with warnings.catch_warnings(record=True) as caught:
                    result = work()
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
                    if settled.isdisjoint(advice):
                        warnings.warn(warning.message, stacklevel=2)
                    continue
                if self.has_whole_span and "If it is an outage" in str(warning.message):
                    continue
                text = re.sub(r"(?<=such as )row (\d+)$", self._line, str(warning.message))
                warnings.warn(text, warning.category, stacklevel=2)
            return result

    def series_of_counts(self) -> Counts | None:
        """One count for each time, to judge the stamps by. Bad rows are left to the fit to name."""
        if self.kind != "counts" or self.time is None:
            return None
        rows = self.frame[[self.time, self.counts[0]]].dropna(subset=self.time)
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
        lines = lines[~np.isin(lines, table.report.skipped)]
        table.report.reject(lines, error.problem, (remedy,), among=len(table.lines))
        named = [c for c in self.counts if error.problem.endswith(f"count column {c!r}")]
        columns = named if named and self.frame[named].iloc[rows].count().any() else self.counts
        if self.frame[columns].iloc[rows].count().any():
            # A row without its count keeps its place, so that its neighbours keep their meaning.
            for name in columns:
                self.frame[name] = self.frame[name].mask(self.frame.index.isin(rows))
        else:
            table.frame = self.frame.drop(index=rows).reset_index(drop=True)
            table.lines = table.lines.delete(rows)
