"""A chunk of any size. The kept and the new rows of all its groups are read and filtered as one."""

from typing import Any

import numpy as np
import pandas as pd

from modulant.data.groups import Groups, group_key, read_groups
from modulant.data.joined import JoinedTable, ranges, typed_times
from modulant.data.table import RowError, Table
from modulant.estimators.stream.memories import Memories, Summaries
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.resumed import Anchors, resume
from modulant.models.model import Model
from modulant.readers.base import Reader, Reading
from modulant.utils.typing import Floats, Ints


def take_chunk(chunk: Table, memories: Memories, reader: Reader, model: Model) -> Floats:
    """The filtered laws of the chunk's rows. The memories change only if it is accepted."""
    field = None if reader.group is None else chunk.field(reader.group, "group")
    groups = read_groups(field, chunk.n_rows)
    labels = _keys(groups.labels)
    slots = memories.find(labels)
    known = memories.summaries.take(slots)
    layout = _Layout(groups, known.sizes)
    table = JoinedTable(memories.rows(slots), chunk, layout.order, layout.offsets, chunk.periods)
    try:
        data = read(reader, table, known, layout.sizes)
        start = anchors_in(data, known, layout.offsets[:-1])
        _refuse_late_rows(data, layout)
        by_step, end = resume(data, model, start).advance(np.maximum(data.anchors(), start.steps))
        laws = data.filtered_rows(model, by_step)
    except RowError as error:
        raise layout.in_chunk(error) from None
    if memories.has_initials:
        for group in np.flatnonzero((known.anchors < 0) & (known.sizes > 0)):
            own, initial = slice(*layout.offsets[group : group + 2]), np.exp(known.log_laws[group])
            laws[own] = data.filtered_rows(model.replace(initial=initial), by_step)[own]

    kept, sizes, anchors = _rows_to_keep(data, layout, end.steps)
    n_forgotten = known.n_forgotten + layout.sizes - sizes
    rows = {column: values.take(kept) for column, values in table.joined.items()}
    if reader.time is not None:
        rows[reader.time] = typed_times(rows[reader.time])
    memories.store(labels, slots, Summaries(sizes, n_forgotten, anchors, *end[1:]), rows)
    memories.periods = {
        c: chunk.periods[n] for c, n in table.joined_names.items() if n in chunk.periods
    }
    return layout.of_chunk(laws)


def read(reader: Reader, table: Table, known: Summaries, sizes: Ints) -> Likelihood:
    """The table has so many rows of each group, of which the first are those that were kept."""
    return reader.read(table, Reading("filter", first_row=known.n_forgotten.repeat(sizes)))


def anchors_in(data: Likelihood, known: Summaries, first_rows: Ints) -> Anchors:
    steps = data.rows.step_of(first_rows + known.anchors)
    steps = np.where(known.anchors < 0, data.record.offsets[:-1] - 1, steps)
    return Anchors(steps, known.log_laws, known.pasts)


def _keys(labels: Any) -> list[Any]:
    if labels is None:
        return [None]
    if labels.dtype.kind in "mM":
        return list(pd.Index(labels))
    keys: list[Any] = labels.tolist()
    is_plain = labels.dtype != object or set(map(type, keys)) == {str}
    return keys if is_plain else list(map(group_key, keys))


class _Layout:
    """Where the rows lie when each group's new ones follow those that were kept."""

    def __init__(self, groups: Groups, n_kept: Ints) -> None:
        n_new, self.offsets = groups.sizes, groups.offsets.copy()
        self.n_kept, self.sizes, shifts = n_kept, n_kept + n_new, n_kept.cumsum()
        self.offsets[1:] += shifts
        self.old = ranges(self.offsets[:-1], n_kept)  # the places of the kept rows
        self.order, self.places = groups.order, None  # the second by the chunk's rows
        if self.order is None and self.old.size == 0:
            return
        self.places = new = shifts.repeat(n_new)
        new += np.arange(len(new))
        self.order, n_old = np.empty(self.offsets[-1], np.intp), len(self.old)
        self.order[self.old], self.order[new] = np.arange(n_old), groups.rows() + n_old
        if groups.order is not None:
            self.places = np.empty_like(new)
            self.places[groups.order] = new

    def of_chunk(self, by_row: Floats) -> Floats:
        return by_row if self.places is None else by_row.take(self.places, axis=0)

    def in_chunk(self, error: RowError) -> RowError:
        """The error with the chunk's row numbers. A kept row gives way to its group's first new."""
        groups = self.offsets.searchsorted(error.rows, side="right") - 1
        rows = np.maximum(error.rows, self.offsets[groups] + self.n_kept[groups])
        rows = rows if self.order is None else self.order[rows] - len(self.old)
        message = str(error).replace(f"row {error.rows[0]}", f"row {rows[0]} of the chunk", 1)
        return RowError(message, rows)


def _refuse_late_rows(data: Likelihood, layout: _Layout) -> None:
    if (steps := data.rows.steps) is None or layout.old.size == 0:
        return
    reached = steps.copy()
    reached[data.rows.loose] = 0
    latest = np.zeros(len(layout.sizes), np.intp)
    np.maximum.at(latest, np.arange(len(latest)).repeat(layout.n_kept), reached[layout.old])
    is_late = steps < latest.repeat(layout.sizes)
    is_late[layout.old] = False
    if is_late.any():
        row = int(is_late.argmax())
        raise RowError(
            f"row {row} is earlier than a row that the stream has had; send rows in order", row
        )


def _rows_to_keep(data: Likelihood, layout: _Layout, anchors: Ints) -> tuple[Ints, Ints, Ints]:
    """The rows from each anchor on, how many each group has, and which of them is its anchor."""
    rows, has_anchor = data.rows, anchors >= data.record.offsets[:-1]
    if rows.steps is None:
        firsts = anchors + ~has_anchor
        sizes = layout.offsets[1:] - firsts
        return ranges(firsts, sizes), sizes, has_anchor - 1
    beyond = rows.steps - anchors.repeat(layout.sizes)
    beyond[rows.loose] = np.where(beyond[rows.loose] > 0, 1, -1)  # they lie before their step's end
    beyond[rows.duplicates] = -1
    kept = np.flatnonzero(beyond >= 0)
    edges = kept.searchsorted(layout.offsets)
    at_anchor = np.append(np.flatnonzero(beyond[kept] == 0), 0)
    places = at_anchor[at_anchor[:-1].searchsorted(edges[:-1])] - edges[:-1]
    return kept, np.diff(edges), np.where(has_anchor, places, -1)
