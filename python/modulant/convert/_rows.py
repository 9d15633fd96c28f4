"""A table in order of group and time, to which a conversion may add rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.calendars import as_periods, written_frequency
from modulant.data.clock import Clock, read_times, typed_times_of
from modulant.data.groups import Groups, read_groups
from modulant.data.table import Field, Table
from modulant.data.windows import read_windows
from modulant.utils.typing import Bools, Column, Floats, Ints, Window

MOST_ROWS = 50_000_000


@dataclass
class Rows:
    table: Table
    stamps: Any  # a Field, or None if the rows have only their order
    labels: Field | None
    clock: Clock
    positions: Ints  # in the table
    times: Floats
    codes: Ints  # of the groups

    @classmethod
    def read(cls, X: Any, time: Column | None, group: Column | None, time_unit: Any) -> "Rows":
        """Without `time`, the column that `read_table` found is taken, if there is one."""
        table = Table(X)
        time = getattr(X, "attrs", {}).get("time") if time is None else time
        labels = None if group is None else table.field(group, "group")
        groups = read_groups(labels, table.n_rows)
        stamps, times, clock = None, np.arange(table.n_rows, dtype=float), Clock()
        if time is not None:
            stamps = table.field(time, "time")
            times, clock = read_times(stamps, time_unit)
            stamps.refuse_missing(~np.isfinite(times))
            groups = groups.sorted_by(times)
        rows = groups.rows(), groups.arrange(times), groups.codes()
        return cls(table, stamps, labels, clock, *rows)

    @property
    def time(self) -> Any:
        """The name of its column."""
        return None if self.stamps is None else self.stamps.name

    @property
    def spacings(self) -> Floats:
        """Since the row before. NaN in a group's first row."""
        return np.where(self.is_first, np.nan, np.diff(self.times, prepend=np.nan))

    @property
    def is_first(self) -> Bools:
        return np.diff(self.codes, prepend=-1) != 0

    @property
    def is_last(self) -> Bools:
        return np.roll(self.is_first, -1)

    def numbers(self, column: Field) -> Floats:
        """A column's values. Exact duplicates of a row are dropped."""
        values = column.numbers()
        column.refuse(values < 0, "a negative value ({})", "correct that row")
        values, repeats = values[self.positions], self.spacings == 0
        column.refuse(
            self.positions[repeats & (np.diff(np.nan_to_num(values, nan=-1), prepend=0) != 0)],
            "a second, different value ({}) for one time",
            "keep one row for each time, or set group if these are separate series",
        )
        self.keep(~repeats)
        return values[~repeats]

    def window(self, window: Window) -> Floats:
        """Its start and its end, on the clock."""
        edges: Any = read_windows(self.table, Groups(np.array([0, 1])), self.clock, window)
        return np.concatenate(edges)

    def keep(self, is_kept: Bools) -> None:
        self.positions, self.codes = self.positions[is_kept], self.codes[is_kept]
        self.times = self.times[is_kept]

    def frame(self, column: Field, counts: Floats) -> pd.DataFrame:
        """The rows, with the counts in place of the column."""
        frame = self.table.to_frame()
        if self.time == column.name:
            raise ValueError(f"the times and the values are both in column {column.name!r}")
        if self.time is not None:
            frame[self.time] = typed_times_of(self.stamps).array
            periods = as_periods(written := self.stamps.values)
            frequency = written_frequency(written) if periods is None else periods.array.freqstr
            if frequency is not None:
                frame.attrs["periods"] = self.table.periods | {self.time: frequency}
        frame = frame.take(self.positions).reset_index(drop=True)
        frame[column.name] = as_counts(counts)
        frame.attrs["time"] = self.time
        return frame

    def with_added(
        self, frame: pd.DataFrame, beside: Ints, times: Any, column: Field, count: float
    ) -> pd.DataFrame:
        """New rows, each beside one of `frame` and in its group. Their other cells are missing."""
        if len(beside) == 0:
            return frame
        added = pd.DataFrame(
            {self.time: times, column.name: as_counts(np.full(len(beside), count))}
        )
        if self.labels is not None:
            added[self.labels.name] = frame[self.labels.name].array.take(beside)
        joined = pd.concat([frame, added], ignore_index=True)
        ranks = joined[self.time].rank(method="first").to_numpy()
        joined = joined.take(np.lexsort([ranks, np.append(self.codes, self.codes[beside])]))
        joined = joined.reset_index(drop=True)
        joined.attrs = frame.attrs
        return joined

    def later(self, stamps: pd.Series, lengths: Floats) -> pd.Series:
        """The stamps moved on by lengths of time on the clock."""
        if self.clock.kind != "number":
            return stamps + self.clock.spans(lengths).round("us").as_unit("us").to_numpy()
        is_whole = stamps.dtype.kind in "iu" and not (lengths % 1).any()
        return stamps + (lengths.astype(np.int64) if is_whole else lengths)


def as_counts(values: Floats) -> Any:
    """As integers, if all are whole and none is missing."""
    return values if np.any(values % 1 != 0) else values.astype(np.int64)


def positive(clock: Clock, length: Any, name: str) -> float:
    if not 0 < (found := clock.duration(length, name)) < np.inf:
        raise ValueError(f"{name} must be positive and finite, got {length!r}")
    return found


def check_stamp(stamp: str) -> None:
    if stamp not in ("start", "end"):
        raise ValueError(f"stamp must be 'start' or 'end', got {stamp!r}")


def check_n_rows(n_rows: float, remedy: str) -> None:
    if not n_rows <= MOST_ROWS:
        raise ValueError(
            f"that would make {n_rows:,.0f} rows, and the limit is {MOST_ROWS:,}; {remedy}, or "
            "look for a stray time"
        )
