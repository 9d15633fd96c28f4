"""The values of a table of one row, and one time among others, without the cost of a `Table`.

These know only the usual types, and give None for any other.
"""

import datetime as dt
from collections.abc import Callable, Hashable
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.clock import read_times
from modulant.data.durations import NANOSECONDS, nanoseconds
from modulant.data.joined import as_series
from modulant.data.table import Field

INTEGERS = frozenset({int, np.int64, np.int32, np.uint64, np.uint32})
NUMBERS = INTEGERS | {float, np.float64, np.float32}
_PLAIN_TYPES = tuple(map(np.dtype, ["f8", "f4", "i8", "i4", "u8", "u4"]))
_OTHER_CELLS = (str, dt.datetime, dt.timedelta, np.datetime64, np.timedelta64)
_EXACT = 2**53  # below it, every integer is a float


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


class Stamps:
    """A column of times, and `values`: a view of it as numbers, with dates in their own ticks."""

    def __init__(self, column: Any, time_unit: Any, max_gap: Any) -> None:
        self.column, self._kind = column, column.dtype.kind
        self._tick = self._unit = 1
        self.values, self.max_gap = column, np.inf
        is_dated = self._kind in "mM" and not isinstance(column.dtype, pd.ArrowDtype)
        if not (is_dated or column.dtype in _PLAIN_TYPES):
            self._kind = "unknown"
            return
        limits = np.iinfo(column.dtype if self._kind in "iu" else np.int64)
        self._range = range(limits.min + (limits.min < 0), limits.max + 1)  # the least is NaT
        series = as_series(column[:1])
        clock = read_times(Field(series, "time"), time_unit)[1]
        if max_gap is not None:
            self.max_gap = clock.duration(max_gap, "max_gap")
        if is_dated:
            self.values = column.view("i8")
            self._tick, self._unit = NANOSECONDS[series.array.unit], nanoseconds(clock.unit)
            self._has_zone = clock.timezone is not None

    def read(self, value: Any) -> float | None:
        """The value as the column would hold it, if it can do so exactly."""
        if self._kind == "f":
            if type(value) is not float and not (type(value) in NUMBERS and abs(value) < _EXACT):
                return None
            value = float(value)
            if self.values.itemsize == 8:
                return value if isfinite(value) else None
            return value if abs(value) < _EXACT and float(np.float32(value)) == value else None
        if self._kind in "iu":
            return self._if_in_range(int(value)) if type(value) in INTEGERS else None
        if self._kind == "M" and isinstance(value, dt.datetime | np.datetime64):
            value = pd.Timestamp(value)
            if value is pd.NaT or (value.tzinfo is not None) != self._has_zone:
                return None
        elif self._kind == "m" and isinstance(value, dt.timedelta | np.timedelta64):
            if (value := pd.Timedelta(value)) is pd.NaT:
                return None
        else:
            return None
        ticks, rest = divmod(nanoseconds(value), self._tick)
        return self._if_in_range(ticks) if rest == 0 else None

    def length(self, difference: float) -> float:
        """A difference of such values, in the unit of the rates."""
        return difference * self._tick / self._unit

    def _if_in_range(self, whole: int) -> int | None:
        return whole if whole in self._range else None
