"""Columns of whatever the caller passed as X: a sequence, an array, or a pandas or polars frame."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from modulant.utils.typing import Bools, Column, Floats, Ints


class RowError(ValueError):
    """Bad input in known rows. `rows` holds the positions of all of them, counted from 0.

    `problem` and `remedy`, if known, are the message's parts, for callers who name rows otherwise.
    """

    def __init__(self, message: str, rows: Any = (), problem: str = "", remedy: str = "") -> None:
        super().__init__(message)
        self.problem, self.remedy = problem, remedy
        self.rows = np.atleast_1d(np.asarray(rows, dtype=np.intp))


@dataclass(frozen=True)
class Field:
    """One column, with the words that name it in messages, such as "time column 'date'"."""

    values: pd.Series
    role: str
    name: Column | None = None  # None: an argument, which `role` names

    @property
    def label(self) -> str:
        return self.role if self.name is None else f"{self.role} column {self.name!r}"

    def refuse(self, bad: Bools | Ints, problem: str, remedy: str) -> None:
        """Raise for the first of the `bad` rows, if any. "{}" in `problem` stands for its value."""
        rows = np.flatnonzero(bad) if bad.dtype == bool else np.sort(bad)
        if rows.size == 0:
            return
        value = self.values.iloc[rows[0]]
        shown = repr(value) if isinstance(value, str) else str(value)
        more = f" and in {rows.size - 1} more" if rows.size > 1 else ""
        found = problem.format(shown)
        message = f"{self.label} has {found} in row {rows[0]}{more}; {remedy}"
        raise RowError(message, rows, f"has {found} in {self.label}", remedy)

    def refuse_missing(self, missing: Bools | Ints) -> None:
        self.refuse(missing, "no value", "drop that row or fill in the missing value (NaN)")

    def numbers(self) -> Floats:
        """The values as floats, NaN where missing."""
        values = self.values
        if values.dtype.kind in "mM":
            raise ValueError(f"{self.label} holds dates or durations where numbers are needed")
        if values.dtype.kind not in "fiub":
            values = pd.to_numeric(values.astype(object), errors="coerce")
            unread = (values.isna() & self.values.notna()).to_numpy()
            if (
                unread.any()
                and isinstance(odd := self.values.iloc[unread.argmax()], Collection)
                and not isinstance(odd, str | bytes)
            ):
                float(odd)  # type: ignore[arg-type]  # for Python's own TypeError
            self.refuse(unread, "{}, which is not a number,", "correct or drop that row")
        numbers: Floats = values.to_numpy(dtype=float, na_value=np.nan)
        self.refuse(np.isinf(numbers), "an infinite value ({})", "correct or drop that row")
        return numbers


class Table:
    """Read-only access to the columns of X, by position or by name, without copying them."""

    def __init__(self, X: Any) -> None:
        if sparse.issparse(X):
            raise TypeError("sparse input is not supported; pass a dense array or a frame")
        self.is_flat = False
        if type(X).__module__.startswith("polars"):
            X = collected(X)
            self.is_flat = not hasattr(X, "columns")
            X = X.to_frame() if self.is_flat else X
        elif not isinstance(X, pd.DataFrame):
            X = _as_array(X)
            if X.ndim == 1:
                self.is_flat = True
                X = pd.Series(X, copy=False).to_frame() if _is_pandas(X) else X[:, None]
        self._X = X
        self.index: pd.Index | None = X.index if isinstance(X, pd.DataFrame) else None
        # The frequency of each column of dates that `read_table` found written as whole periods.
        self.periods: dict[Any, str] = {} if self.index is None else X.attrs.get("periods", {})
        self.n_rows, self.n_columns = X.shape
        self.names: list[Any] | None = list(X.columns) if hasattr(X, "columns") else None
        if self.n_rows == 0:
            raise ValueError("X has no rows (0 samples); there is nothing to read")
        if self.n_columns == 0:
            raise ValueError(
                f"X has 0 feature(s) (shape={X.shape}) while a minimum of 1 is required."
            )

    def position(self, column: Column, role: str) -> int:
        if isinstance(column, Integral):
            if not -self.n_columns <= column < self.n_columns:
                raise ValueError(
                    f"{role} column {column} is out of range: X has {self.n_columns} column(s)"
                )
            return int(column) % self.n_columns
        if self.names is None:
            raise ValueError(
                f"{role} column {column!r} is unknown: X has no column names; "
                "pass a frame, or give the column's position"
            )
        if self.names.count(column) > 1:
            raise ValueError(f"{role} column {column!r} appears more than once; rename one")
        if column not in self.names:
            if isinstance(self._X, pd.DataFrame) and column in self._X.index.names:
                raise ValueError(f"{role} column {column!r} is X's index; pass X.reset_index()")
            known = ", ".join(map(repr, self.names[:30]))
            raise ValueError(f"{role} column {column!r} is unknown; the columns are {known}")
        return self.names.index(column)

    def field(self, column: Column, role: str) -> Field:
        position = self.position(column, role)
        if isinstance(self._X, np.ndarray):
            values = pd.Series(_native(self._X[:, position]), copy=False)
        elif isinstance(self._X, pd.DataFrame):
            values = _decoded(self._X.iloc[:, position])
        else:
            values = _from_polars(self._X.to_series(position))
        if values.dtype.kind == "c":
            raise ValueError(f"Complex data not supported: {role} column {column!r} is complex")
        return Field(values, role, self.names[position] if self.names else position)

    def named_field(self, name: Any, role: str) -> Field:
        """As `field`, for a name that may be a number."""
        return self.field(name if isinstance(name, str) else (self.names or []).index(name), role)

    def to_frame(self) -> pd.DataFrame:
        columns = [self.field(k, "data").values.array for k in range(self.n_columns)]
        frame = pd.DataFrame(dict(enumerate(columns)))
        if self.periods:
            frame.attrs["periods"] = self.periods
        return frame if self.names is None else frame.set_axis(self.names, axis=1)


def collected(X: Any) -> Any:
    """The rows of a polars LazyFrame. Anything else is given back as it is."""
    return X.collect() if type(X).__module__.startswith("polars.lazyframe") else X


def listed(columns: Any) -> list[Column]:
    return [] if columns is None else [columns] if np.ndim(columns) == 0 else list(columns)


def _is_pandas(X: Any) -> bool:
    return isinstance(X, pd.Series | pd.Index | pd.api.extensions.ExtensionArray)


def _as_array(X: Any) -> Any:
    if _is_pandas(X):
        return X
    if isinstance(X, str | os.PathLike):
        raise ValueError("X is text or a path; read the file first, with modulant.read_table")
    if isinstance(X, Mapping):
        raise ValueError("X is a mapping; make a frame of it, with pandas.DataFrame")
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise ValueError(
            "the rows of X differ in length; put several sequences end to end in one column, "
            "with their labels in another, and set group"
        ) from error
    if isinstance(X, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(X), np.nan, array)
    elif array.dtype.kind in "US":  # NumPy would turn the numbers of mixed rows into text
        array = np.asarray(X, dtype=object)
    if array.dtype.names:
        return pd.DataFrame(array)
    if array.ndim not in (1, 2):
        raise ValueError(
            f"X must have one row per observation, in 1 or 2 dimensions; it has {array.ndim}"
        )
    return array


def _native(values: Any) -> Any:
    return values if values.dtype.isnative else values.astype(values.dtype.newbyteorder("="))


def _decoded(values: pd.Series) -> pd.Series:
    """pandas takes all entries of an Arrow dictionary for values, even those that no row has."""
    kind = getattr(values.dtype, "pyarrow_dtype", None)
    if kind is None or not hasattr(kind, "index_type"):
        return values
    decoded = values.array.__arrow_array__().cast(kind.value_type)
    return pd.Series(pd.arrays.ArrowExtensionArray(decoded), values.index, name=values.name)


def _from_polars(series: Any) -> pd.Series:
    values = pd.Series(series.to_numpy(), copy=False)
    zone = getattr(series.dtype, "time_zone", None)
    return values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values
