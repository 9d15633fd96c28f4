"""Columns that come from two sources, such as a stream's remembered rows and its new ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.groups import Groups, KnownGroups
from modulant.data.table import Field, Table
from modulant.utils.typing import Column, Ints

_NO_LABELS = pd.Series(dtype=object)


def as_array(values: pd.Series) -> Any:
    """An array of NumPy if that has the type, and else one of pandas."""
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array


def as_series(array: Any) -> pd.Series:
    return pd.Series(array, dtype=array.dtype, copy=False)


def typed_times(times: Any) -> Any:
    """Times that are objects, as in rows of mixed types, in an array of their own type."""
    if times.dtype != object:
        return times
    typed = as_series(times).infer_objects()
    return as_array(typed) if typed.dtype.kind in "fiumM" else times


def end_to_end(first: Any, second: Any) -> Any:
    """Two such arrays as one, of a type that holds both."""
    if len(first) == 0:
        return second
    if first.dtype != second.dtype:
        return as_array(pd.concat([as_series(first), as_series(second)], ignore_index=True))
    if isinstance(first, np.ndarray):
        return np.concatenate([first, second])
    return type(first)._concat_same_type([first, second])


def ranges(firsts: Ints, sizes: Ints) -> Ints:
    """The runs of so many numbers from each of the `firsts`, end to end."""
    numbers = (firsts + sizes - sizes.cumsum()).repeat(sizes)
    numbers += np.arange(len(numbers))
    return numbers


class JoinedTable(Table):
    """Old rows and those of a `chunk`, group by group. Columns are joined as they are asked for.

    `order` picks the rows from the old and the new ones end to end; None leaves them so. The groups
    lie between the `offsets`, and have no labels.
    """

    def __init__(
        self,
        old: Mapping[Column, Any],
        chunk: Table | None,
        order: Ints | None,
        offsets: Ints,
        periods: dict[Any, str],
    ) -> None:
        self._old, self._chunk, self._order, self._offsets = old, chunk, order, offsets
        self.n_rows, self.periods = int(offsets[-1]), periods
        self.joined: dict[Column, Any] = {}
        self.joined_names: dict[Column, Any] = {}  # as the chunk has them

    def position(self, column: Column, role: str) -> int:
        if self._chunk is None:
            return list(self._old).index(column)
        return self._chunk.position(column, role)

    def field(self, column: Column, role: str) -> Field:
        if role == "group":
            return KnownGroups(_NO_LABELS, role, column, Groups(self._offsets))
        if column not in self.joined:
            self.joined_names[column], self.joined[column] = self._join(column, role)
        return Field(as_series(self.joined[column]), role, self.joined_names[column])

    def _join(self, column: Column, role: str) -> tuple[Any, Any]:
        chunk, old = self._chunk, self._old.get(column, ())
        if chunk is None:
            return column, old
        name: Column | None
        if isinstance(column, str) and len(old) and column not in (chunk.names or [column]):
            name, new = column, np.full(chunk.n_rows, np.nan)  # a later chunk may leave out a mark
        else:
            field = chunk.field(column, role)
            name, new = field.name, as_array(field.values)
        values = end_to_end(old, new)
        return name, values if self._order is None else values.take(self._order)
