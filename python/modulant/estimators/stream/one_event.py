"""One event at its exact time, which needs neither a table nor a record.

This path only ever accepts. Whatever is unusual about a row, such as a missing value or an early
time, sends it to the path of chunks, which alone warns and refuses.
"""

from math import inf
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.columns import check_positions
from modulant.data.groups import group_key
from modulant.data.input_warnings import about_bare_columns
from modulant.data.one_row import Stamps, one_row
from modulant.data.table import Table
from modulant.engine import _core
from modulant.estimators.stream.memories import UNSEEN, Memories
from modulant.estimators.stream.one_mark import mark_readers
from modulant.marks._names import flatten
from modulant.models.excitation import Excitation
from modulant.models.model import Model
from modulant.readers.arrivals import ArrivalReader
from modulant.readers.base import Reader
from modulant.records.record import NO_EVENT, UNOBSERVED
from modulant.utils.typing import Floats

_MOST_FORMS = 64
_LABELS = (Real, str, pd.Timestamp, pd.Timedelta)


class OneEvent:
    """A group's one kept row is its anchor. Nothing of that row matters but its time, so the next
    event only has to overwrite that."""

    def __init__(self, reader: ArrivalReader, model: Model) -> None:
        self._reader, self._rates = reader, model.rates
        self._step = _core.EventStep(model.rates, model.jumps)
        self._marks = mark_readers(reader._families(are_fitted=True), model.marks)
        excitation = model.find(Excitation)
        self._kernel = None if excitation is None else excitation.kernel(model)
        self._columns = [reader.time, *(c for key in reader.marks or () for c in flatten(key))]
        self._columns += [] if reader.group is None else [reader.group]
        self._positions: dict[Any, list[int] | None] = {}  # of those columns, by the chunk's form
        self._stamps: Stamps | None = None

    @classmethod
    def of(cls, reader: Reader, model: Model) -> "OneEvent | None":
        """None unless the background rates are constant, and only events begin and end a record."""
        if type(reader) is not ArrivalReader or not reader.filters_literally:
            return None
        options = reader.variation.period, reader.window_columns, reader.productivity
        is_plain = all(option is None for option in options) and not reader.variation.columns
        return cls(reader, model) if is_plain else None

    def take(self, chunk: Any, memories: Memories) -> Floats | None:
        """The filtered law, as one row; or None, and then nothing has changed."""
        if not memories.slots or (values := self._values(chunk)) is None:
            return None
        reader, stamps = self._reader, self._stamps_in(memories)
        label = None
        if reader.group is not None and (label := _as_key(values.pop())) is None:
            return None
        slot = memories.slots.get(label, UNSEEN)
        if (stamp := stamps.read(values[0])) is None:
            return None

        gap, kind = 0.0, 0
        if reader.gaps:
            gap = stamps.length(stamp)
        elif slot == UNSEEN:
            kind = NO_EVENT
        else:
            gap = stamps.length(stamp - stamps.values.item(memories.starts.item(slot)))
        if not 0 <= gap < inf:
            return None
        if gap > stamps.max_gap:
            kind = NO_EVENT | UNOBSERVED

        evidence: Any = None
        for own, log_density in self._marks:
            if (logs := log_density(values[own])) is None:
                return None
            evidence = logs if evidence is None else evidence + logs
        past = None
        if self._kernel is not None and slot != UNSEEN:
            decays, weights = self._kernel
            past = (memories.summaries.pasts[slot] + 1) * np.exp(-gap * decays)
        added = 0.0 if past is None else (weights * decays) @ past

        log_law = memories.summaries.log_laws[slot]
        log_law = log_law.copy() if slot == UNSEEN else log_law
        if (law := self._step.advance(log_law, gap, kind, added, evidence)) is None:
            return None
        if slot == UNSEEN:
            slot, stamps = memories.add_group(label), self._stamps_in(memories)
            memories.summaries.log_laws[slot] = log_law
        else:
            memories.summaries.n_forgotten[slot] += 1
        if past is not None:
            memories.summaries.pasts[slot] = past
        stamps.values[memories.starts.item(slot)] = stamp
        return law

    def _values(self, chunk: Any) -> list[Any] | None:
        """The time, the marks and the group."""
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

    def _stamps_in(self, memories: Memories) -> Stamps:
        column = memories.columns[self._reader.time]
        if self._stamps is None or self._stamps.column is not column:
            self._stamps = Stamps(column, self._reader.time_unit, self._reader.max_gap)
        return self._stamps


def _as_key(label: Any) -> Any:
    """A group's label as `Memories` knows it, or None if it is missing or unusual."""
    if type(label) is int or type(label) is str:
        return label
    label = group_key(label)
    return label if isinstance(label, _LABELS) and not pd.isna(label) else None
