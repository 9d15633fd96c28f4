"""A table that remembers where in its file each row stood."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from modulant.data.files.names import find_column, stated_unit
from modulant.data.files.report import Report
from modulant.data.files.values import read_numbers, spelled_twice
from modulant.data.remedies import InputError, Option, quote
from modulant.utils.typing import Column, Ints


class Cells(NamedTuple):
    """What each format yields: columns of text or of typed values, indexed by line."""

    frame: pd.DataFrame
    decimal: str | None = None  # the mark to assume where a column leaves it open
    texts: frozenset[str] = frozenset()  # the columns that the format says are text
    periods: Mapping[str, str] = {}  # the frequency of those that it says are periods


@dataclass
class FileTable:
    """A file's rows, with the means to name and drop those that turn out to be bad."""

    frame: pd.DataFrame
    lines: pd.Index  # of each row, counted from 1
    time: str | None
    time_candidates: list[tuple[str, ...]]
    decimal: str | None
    report: Report

    @property
    def stated_time_unit(self) -> str | None:
        """The unit of numeric times, if the column's name gives it, as `time_us` does."""
        if self.time is None or self.frame[self.time].dtype.kind in "mM":
            return None
        return stated_unit(self.time)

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
        raise InputError(
            f"{problem} the times ({listed}); name one, as in ", Option("time", example)
        )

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

    def reject(self, rows: Ints, problem: str) -> None:
        """Stop at the rows in these positions, or drop them if bad rows are to be skipped.

        `problem` continues "line 7 ...", and describes the first of them.
        """
        rows = np.unique(rows)
        if len(rows) == len(self.lines):
            raise InputError(f"{self.report.name([self.lines[0]])} {problem}, and no row is good")
        self.report.reject(self.lines[rows].to_numpy(), problem)
        self.frame = self.frame.drop(self.frame.index[rows]).reset_index(drop=True)
        self.lines = self.lines.delete(rows)
