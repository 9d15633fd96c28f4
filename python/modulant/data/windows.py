"""The spans over which sequences were observed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from modulant.data.clock import Clock
from modulant.data.groups import Groups
from modulant.data.remedies import InputError
from modulant.data.table import Field, Table
from modulant.utils.typing import Column, Floats, Window


def read_windows(
    table: Table,
    groups: Groups,
    clock: Clock,
    window: Window,
    columns: Sequence[Column] | None = None,
) -> tuple[Floats, Floats] | tuple[None, None]:
    """The start and the end of each group, if the caller stated them."""
    if window is not None:
        if columns is not None:
            raise ValueError("give either window or window_columns, not both")
        if isinstance(window, str) or np.ndim(window) != 1 or len(window) != 2:
            raise ValueError(f"window must be a pair (start, end), got {window!r}")
        start, end = (clock.instants(edge, "window")[0] for edge in window)
        if not start < end:
            raise ValueError(f"the window must end after it starts, got {window!r}")
        return np.full(len(groups), start), np.full(len(groups), end)
    if columns is None:
        return None, None
    if isinstance(columns, str) or len(columns) != 2:
        raise ValueError(f"window_columns must name a start and an end column, got {columns!r}")
    fields, edges = [table.field(column, "window") for column in columns], []
    for edge, values in zip(fields, read_edges(fields, clock), strict=True):
        values = groups.arrange(values)
        edges.append(values[groups.offsets[:-1]])
        differs = values != np.repeat(edges[-1], groups.sizes)
        edge.refuse(groups.rows()[differs], "a second value ({})", "a group has only one window")
    backwards = groups.rows()[groups.offsets[:-1]][edges[1] < edges[0]]
    edge.refuse(backwards, "an end ({}) before its start", "correct the window")
    return edges[0], edges[1]


def read_edges(fields: Sequence[Field], clock: Clock) -> list[Floats]:
    """A column of starts and one of ends."""
    edges = _read_both(fields, clock)
    for field, values in zip(fields, edges, strict=True):
        field.refuse_missing(~np.isfinite(values))
    return edges


def _read_both(fields: Sequence[Field], clock: Clock) -> list[Floats]:
    """Where one column leaves it open whether the day or the month is first, the other may tell."""
    try:
        return [clock.read(field) for field in fields]
    except InputError as alone:
        both = pd.concat([field.values for field in fields], ignore_index=True)
        try:
            return np.split(clock.read(Field(both, "window")), 2)
        except ValueError:
            raise alone from None
