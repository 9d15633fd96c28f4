"""A table that remembers where in its file each row stood."""

import datetime as dt
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from modulant.data.files.names import find_column, means_edge, stated_unit
from modulant.data.files.report import Report
from modulant.data.files.values import read_numbers, spelled_twice
from modulant.data.remedies import InputError, Option, quote, spells_option
from modulant.utils.typing import Bools, Column, Ints, Window


class Cells(NamedTuple):
    """What each format yields: columns of text or of typed values, indexed by line."""

    frame: pd.DataFrame
    decimal: str | None = None  # the mark to assume where a column leaves it open
    texts: frozenset[str] = frozenset()  # the columns that the format says are text
    periods: Mapping[str, str] = {}  # the frequency of those that it says are periods
    time: str | None = None  # a log's column of times. Its other columns need no conversion either
    span: Window = None  # of all its events, whether or not they were kept
    modified: dt.datetime = dt.datetime.max  # of the files, which a stamp without a year precedes


@dataclass
class FileTable:
    """A file's rows, with the means to name and drop those that turn out to be bad."""

    frame: pd.DataFrame
    lines: pd.Index  # of each row, counted from 1
    time: str | None
    time_candidates: list[tuple[str, ...]]
    decimal: str | None
    report: Report
    span: Window = None  # that was observed, if the rows are only some of a log's events
    is_log: bool = False
    time_parts: tuple[str, ...] = ()  # the columns that the times were put together from
    time_unit: str | None = None  # that the name of an earlier time column stated

    @property
    def stated_time_unit(self) -> str | None:
        """The unit of numeric times, if the column's name gives it, as `time_us` does."""
        if self.time is None or self.frame[self.time].dtype.kind in "mM":
            return None
        return self.time_unit or stated_unit(self.time)

    def column(self, wanted: Column, role: str = "") -> str:
        """The name of a column that the user asked for."""
        return find_column(list(self.frame.columns), wanted, role)

    def require_time(self) -> str:
        """The time column, or an error that says how to name it."""
        if self.time is not None:
            return self.time
        choices = self.time_candidates or [(name,) for name in self.frame.columns]
        listed = ", ".join(" with ".join(map(quote, choice)) for choice in choices[:10])
        problem = "several columns may hold" if self.time_candidates else "no column seems to hold"
        example = choices[0] if len(choices[0]) > 1 else choices[0][0]
        if not self.time_candidates and re.search(
            r"\d:\d\d", " ".join(map(str, self.frame.columns))
        ):
            raise InputError(
                "the first line has a time in no known form; if the file is a log, give the form "
                "of its stamps, as in ",
                Option("date_format", "%d %m %Y %H:%M"),
            )
        spells = self.find_spells()
        raise InputError(
            *(f"{problem} the times ({listed}); name one, as in ", Option("time", example)),
            *(", or count those present with ", spells_option(spells)) * bool(spells),
        )

    def find_spells(self) -> tuple[str, ...]:
        """Two columns that may hold when each row began and when it ended, or none."""
        frame = self.frame.iloc[:: len(self.frame) // 1000 + 1]
        names = [name for name in frame if frame[name].dtype.kind in "mM" or means_edge(name)]
        for start, end in permutations(names[:8], 2):
            with suppress(TypeError, OverflowError):
                lengths = (frame[end] - frame[start]).dropna()
                if lengths.nunique() > 1 and (lengths >= 0 * lengths).mean() > 0.95:
                    return start, end
        return ()

    def require_numbers(self, wanted: Column, role: str = "") -> str:
        """Make a column numeric, rejecting the rows in which it is not, and give its name."""
        name = self.column(wanted, role)
        numbers, unread = read_numbers(
            self.frame[name].set_axis(self.lines), self.decimal, self.report
        )
        if len(unread) == len(numbers) or numbers.dtype.kind in "mM":
            raise InputError(f"{role} column {quote(name)} holds no numbers; name another".strip())
        if twins := spelled_twice(self.frame[name], numbers):
            self.report.warn(
                f"column {quote(name)} is taken as numbers, so {quote(twins[0])} and "
                f"{quote(twins[1])} are one value; if they are labels, use it as a group or as a "
                "categorical mark"
            )
        self.frame[name] = numbers.array
        if len(unread):
            problem = f"has {quote(unread.iloc[0])} in column {quote(name)}, which is not a number"
            self.reject(self.lines.get_indexer(unread.index), problem)
        return name

    def keep(self, is_kept: Bools) -> None:
        """Only these rows, with their lines."""
        self.frame, self.lines = self.frame[is_kept].reset_index(drop=True), self.lines[is_kept]

    def reject(self, rows: Ints, problem: str) -> None:
        """Stop at the rows in these positions, or drop them if bad rows are to be skipped.

        `problem` continues "line 7 ...", and describes the first of them.
        """
        rows = np.unique(rows)
        if len(rows) == len(self.lines):
            raise InputError(f"{self.report.name([self.lines[0]])} {problem}, and no row is good")
        self.report.reject(self.lines[rows].to_numpy(), problem, among=len(self.lines))
        self.frame = self.frame.drop(self.frame.index[rows]).reset_index(drop=True)
        self.lines = self.lines.delete(rows)
