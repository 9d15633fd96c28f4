"""The values of a table of one row, and one time among others, without the cost of a `Table`.

These know only the usual types, and leave any other to a `Table`.
"""

import datetime as dt
from collections.abc import Callable, Hashable
from math import isfinite, ulp
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.clock import Clock, read_times
from modulant.data.durations import NANOSECONDS, nanoseconds
from modulant.data.joined import as_series
from modulant.data.table import Field

NUMBERS = frozenset({int, np.int64, np.int32, np.uint64, np.uint32, float, np.float64, np.float32})
_TRUTHS = (bool, np.bool_)
_LIMITS = {"?": (0, 1)} | {code: (np.iinfo(code).min, np.iinfo(code).max) for code in "ilqILQ"}
_OTHER_CELLS = (str, dt.datetime, dt.timedelta, np.datetime64, np.timedelta64)
_EXACT = 2**53  # below it, every integer is a float


class UnusualRowError(ValueError):
    """The row may be right or wrong, but it takes a `Table` to tell."""


def one_row(X: Any) -> tuple[Hashable, Callable[[int], Any]] | None:
    """The table's form, which fixes where its columns are, and the value at each position."""
    kind = type(X)
    if kind is list or kind is tuple:
        if len(X) != 1:
            return None
        row = X[0]
        if type(row) is list or type(row) is tuple:
            return (len(row), row.__getitem__) if row and all(map(_is_cell, row)) else None
        if type(row) is np.ndarray:
            return one_row(row[None])
        return (None, X.__getitem__) if _is_cell(row) else None
    if kind is np.ndarray:
        if X.ndim not in (1, 2) or len(X) != 1 or X.size == 0 or X.dtype.kind not in "fiuOmM":
            return None
        cell = X.flat.__getitem__ if X.dtype.kind in "mM" else X.item
        return None if X.ndim == 1 else X.size, cell
    if kind is pd.DataFrame:
        if len(X) != 1 or not _is_bare(X.index) or not (names := tuple(X.columns)):
            return None
        cells = X.iat
        return names, lambda position: cells[0, position]
    if kind is pd.Series:
        return (
            ((None, X.name, None), X.array.__getitem__)
            if len(X) == 1 and _is_bare(X.index)
            else None
        )
    if isinstance(X, pd.Index) and kind is not pd.MultiIndex:
        return ((None, X.name, None), X.__getitem__) if len(X) == 1 else None
    if kind.__name__ == "DataFrame" and kind.__module__.startswith("polars") and len(X) == 1:
        if any(getattr(dtype, "time_unit", None) == "ns" for dtype in X.dtypes):
            return None  # `row` would round them
        return tuple(X.columns), X.row(0).__getitem__
    return None


def _is_cell(value: Any) -> bool:
    return type(value) in NUMBERS or isinstance(value, _OTHER_CELLS)


def _is_bare(index: pd.Index) -> bool:
    """Whether it cannot be taken for times."""
    return bool(index.name is None and index.dtype.kind == "i")


def as_stored(value: Any, column: Any) -> float:
    """A finite number or a truth value as this column would hold it, which must be exact."""
    if type(column) is np.ndarray and (type(value) in NUMBERS or type(value) in _TRUTHS):
        if (code := column.dtype.char) in _LIMITS:
            if _LIMITS[code][0] <= value <= _LIMITS[code][1] and value % 1 == 0:
                return int(value)
        elif code in "dO" and type(value) is float and isfinite(value):
            return value
        elif code in "dOf" and abs(value) < _EXACT and float(column.dtype.type(value)) == value:
            return float(value)
    raise UnusualRowError


class Stamps:
    """The `values` of a column of times as plain numbers, with dates in their own ticks.

    Without a column, they are the numbers of rows that lie `step` apart.
    """

    def __init__(self, clock: Clock, max_gap: Any, column: Any = None, step: float = 1) -> None:
        self.clock, self._tick, self._unit, self._origin = clock, step, 1, clock.origin
        self.max_gap = np.inf if max_gap is None else clock.duration(max_gap, "max_gap")
        if clock.kind != "number":
            self._tick = tick = NANOSECONDS[as_series(column[:1]).array.unit]
            self._unit, self._origin = nanoseconds(clock.unit), nanoseconds(clock.origin) // tick
        self.follow(column)

    @classmethod
    def of(cls, column: Any, time_unit: Any, max_gap: Any) -> "Stamps":
        if column.dtype.kind not in "fiumM" or isinstance(column.dtype, pd.ArrowDtype):
            raise UnusualRowError
        return cls(read_times(Field(as_series(column[:1]), "time"), time_unit)[1], max_gap, column)

    def follow(self, column: Any) -> None:
        """Go on with another column of the same type."""
        self.column = column
        self.values = column if self.clock.kind == "number" else column.view("i8")

    def read(self, value: Any) -> float:
        if (kind := self.clock.kind) == "number" and type(value) in NUMBERS:
            return as_stored(value, self.values)
        if kind == "datetime" and isinstance(value, dt.datetime | np.datetime64):
            value = pd.Timestamp(value)
            is_usual = (value.tzinfo is None) == (self.clock.timezone is None)
        elif is_usual := kind == "timedelta" and isinstance(value, dt.timedelta | np.timedelta64):
            value = pd.Timedelta(value)
        if not is_usual or value is pd.NaT or value.value % self._tick:
            raise UnusualRowError
        return as_stored(value.value // self._tick, self.values)

    def length(self, difference: float) -> float:
        """A difference of such values, in the unit of the rates."""
        return difference * self._tick / self._unit

    def time(self, stamp: float) -> float:
        """On the `clock`."""
        return self.length(stamp - self._origin)

    def are_alike(self, length: float, other: float, stamp: float) -> bool:
        """Whether two lengths differ only by the rounding of times near this one."""
        return length == other or abs(length - other) <= min(8 * ulp(self.time(stamp)), other / 4)
