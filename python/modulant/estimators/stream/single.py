"""A single row, taken without a table or a record.

This path only ever accepts. Whatever is unusual about a row, such as a missing value or an early
time, raises a `ValueError` here and sends it to the path of chunks, which alone warns and refuses.
Both paths keep the same rows and the same anchor.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Generic

import pandas as pd

from modulant.data.clock import Clock
from modulant.data.columns import check_positions
from modulant.data.groups import group_key
from modulant.data.input_warnings import about_bare_columns
from modulant.data.one_row import Stamps, UnusualRowError, as_stored, one_row
from modulant.data.table import Table, listed
from modulant.estimators.stream.memories import UNSEEN, Memories
from modulant.estimators.stream.steps import Steps
from modulant.estimators.stream.timetable import Timetable
from modulant.models.model import Model
from modulant.readers.base import AnyReader
from modulant.utils.typing import Column, Floats

_MOST_FORMS = 64
_LABELS = (Real, str, pd.Timestamp, pd.Timedelta)


@dataclass(slots=True)
class Tail:
    """A copy of what is kept of one group, with the new row last. See `Summaries`."""

    start: int  # the place of its rows in the memories
    stamps: list[Any]  # without a time column, the numbers of the rows
    numbers: dict[Column, list[Any]]  # covariates or counts
    marks: list[Any]  # of the new row
    anchor: int
    log_law: Floats
    past: Any  # None if the model keeps none


class SingleRows(ABC, Generic[AnyReader]):
    """It reads the row and stores the result. A subclass makes the step."""

    def __init__(
        self,
        reader: AnyReader,
        model: Model,
        numbers: Sequence[Column] = (),
        marks: Sequence[Column] = (),
    ) -> None:
        self._reader, self._model, self._numbers = reader, model, numbers
        self._steps = Steps(model)
        self._columns = [*numbers, *marks, *listed(reader.time), *listed(reader.group)]
        self._positions: dict[Any, list[int] | None] = {}  # of those columns, by the chunk's form
        self._stamps, self._timetable = Stamps(Clock(), None), Timetable(())  # until rows come

    @abstractmethod
    def _advance(self, tail: Tail) -> tuple[Floats, int]:
        """The new row's law, and how many rows to keep. It moves the tail's anchor on."""

    def take(self, chunk: Any, memories: Memories) -> Floats | None:
        """The filtered law, as one row; or None, and then nothing has changed."""
        if memories.periods or (values := self._values(chunk)) is None:
            return None
        try:
            label = None if self._reader.group is None else _as_key(values.pop())
            tail = self._tail(values, memories, slot := memories.slots.get(label, UNSEEN))
            law, size = self._advance(tail)
        except (ValueError, OverflowError):
            return None
        slot = memories.admit([label]) if slot == UNSEEN else slot
        summaries, start, n_dropped = memories.summaries, tail.start, len(tail.stamps) - size
        if n_dropped != 1:
            start = memories.resize(slot, size)
        summaries.n_forgotten[slot] += n_dropped
        summaries.anchors[slot], summaries.log_laws[slot] = tail.anchor, tail.log_law
        if tail.past is not None:
            summaries.pasts[slot] = tail.past
        # NumPy sets one element far more quickly than a slice.
        rows, kept = (start, -1) if size == 1 else (slice(start, start + size), slice(-size, None))
        if self._reader.time is not None:
            self._stamps_in(memories).values[rows] = tail.stamps[kept]
        for column, numbers in tail.numbers.items():
            memories.columns[column][rows] = numbers[kept]
        return law

    def _tail(self, values: list[Any], memories: Memories, slot: int) -> Tail:
        summaries, stamps = memories.summaries, self._stamps_in(memories)
        start, size = memories.starts.item(slot), summaries.sizes.item(slot)
        if self._reader.time is None:
            times: list[Any] = list(range(n := summaries.n_forgotten.item(slot), n + size + 1))
        else:
            times = [*stamps.values[start : start + size].tolist(), stamps.read(values.pop())]
        numbers = {}
        for column in self._numbers:
            new = as_stored(values.pop(0), stored := memories.columns[column])
            numbers[column] = [*stored[start : start + size].tolist(), new]
        log_law = summaries.log_laws[slot].copy()
        past = summaries.pasts[slot] if summaries.pasts.size else None
        return Tail(start, times, numbers, values, summaries.anchors.item(slot), log_law, past)

    def _stamps_in(self, memories: Memories) -> Stamps:
        """The column of times is replaced as it grows, and a chunk may change its type."""
        column: Any = None if (time := self._reader.time) is None else memories.columns[time]
        if column is not self._stamps.column:
            if self._stamps.column is None or column.dtype != self._stamps.column.dtype:
                self._set(Stamps.of(column, self._reader.time_unit, self._reader.max_gap))
            self._stamps.follow(column)
        return self._stamps

    def _set(self, stamps: Stamps) -> None:
        """Work out all that depends on the clock."""
        periods = self._reader.variation.periods(stamps.clock, self._reader.fitted)
        self._stamps, self._timetable = stamps, Timetable(periods)

    def _values(self, chunk: Any) -> list[Any] | None:
        if (row := one_row(chunk)) is None:
            return None
        form, cell = row
        if form not in self._positions:
            if len(self._positions) == _MOST_FORMS:
                self._positions.clear()
            self._positions[form] = self._find_columns(Table(chunk))
        positions = self._positions[form]
        return None if positions is None else list(map(cell, positions))

    def _find_columns(self, table: Table) -> list[int] | None:
        named = self._reader.columns()
        if "n_features_in_" not in self._reader.fitted and any(about_bare_columns(table, named)):
            return None
        try:
            check_positions(table, named, self._reader.fitted, "")
            return [table.position(column, "a") for column in self._columns]
        except ValueError:
            return None


def _as_key(label: Any) -> Any:
    """A group's label as `Memories` knows it."""
    if type(label) is int or type(label) is str:
        return label
    if not isinstance(label := group_key(label), _LABELS) or pd.isna(label):
        raise UnusualRowError
    return label
