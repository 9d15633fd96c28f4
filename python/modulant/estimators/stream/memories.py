"""All that a stream keeps: each group's last few rows, and the state's law at one of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from modulant.data.joined import end_to_end, ranges
from modulant.utils.typing import Column, Floats, Ints

UNSEEN = 0  # the slot that stands for every group that has had no rows
_ROOM = 4  # how many times their contents the arrays hold after they have grown
_FEWEST_ROWS = 256  # that a column holds, so that single rows seldom fill it


class Summaries(NamedTuple):
    """By group."""

    sizes: Ints  # how many rows are kept
    n_forgotten: Ints
    anchors: Ints  # the row among those at which the law holds, or -1 for before the first
    log_laws: Floats
    pasts: Floats  # see `Anchors`

    def take(self, slots: Ints) -> "Summaries":
        return Summaries._make(values.take(slots, axis=0) for values in self)


@dataclass
class Memories:
    """A group has a slot in `summaries`, and in `starts`: where its rows lie in the `columns`.

    New rows go to the end, and those that they replace stay until room runs out. So a chunk costs
    the same however many other groups there are.
    """

    summaries: Summaries
    starts: Ints
    slots: dict[Any, int] = field(default_factory=dict)  # by label
    columns: dict[Column, Any] = field(default_factory=dict)
    n_rows: int = 0  # in use; the rest of a column is old rows, or copies of its first
    periods: dict[Any, str] = field(default_factory=dict)  # see `Table`
    has_initials: bool = False  # whether an old pickle gave groups initial laws of their own

    @classmethod
    def empty(cls, initial: Floats) -> "Memories":
        zero = np.zeros(1, np.intp)
        with np.errstate(divide="ignore"):
            log_law = np.log(initial / initial.sum())[None]
        return cls(Summaries(zero, zero.copy(), zero - 1, log_law, np.zeros((1, 0))), zero.copy())

    def find(self, labels: Sequence[Any]) -> Ints:
        return np.fromiter(map(self.slots.get, labels, repeat(UNSEEN)), np.intp, len(labels))

    def rows(self, slots: Ints) -> dict[Column, Any]:
        """Those of these groups, end to end."""
        places = ranges(self.starts[slots], self.summaries.sizes[slots])
        return {column: values.take(places) for column, values in self.columns.items()}

    def store(
        self, labels: Sequence[Any], slots: Ints, summaries: Summaries, rows: Mapping[Column, Any]
    ) -> None:
        """Replace what is kept of these groups. Their `slots` are those that `find` gave."""
        first = self._append(rows, int(summaries.sizes.sum()))
        if (new := np.flatnonzero(slots == UNSEEN)).size:
            slots = slots.copy()
            joining = labels if len(new) == len(labels) else [labels[k] for k in new.tolist()]
            slots[new] = self.admit(joining) + np.arange(len(new))
        if (width := summaries.pasts.shape[1]) > self.summaries.pasts.shape[1]:
            # Only the first chunk tells how much of the past a model needs.
            self.summaries = self.summaries._replace(pasts=np.zeros((len(self.starts), width)))
        self.starts[slots] = first + summaries.sizes.cumsum() - summaries.sizes
        for kept, values in zip(self.summaries, summaries, strict=True):
            kept[slots] = values

    def resize(self, slot: int, size: int) -> int:
        """Make room for a group's rows, at most one more than it had. Returns their place."""
        start, old = self.starts.item(slot), self.summaries.sizes.item(slot)
        if size > old:
            start = start if start + old == self.n_rows else self.n_rows
            if start + size > len(next(iter(self.columns.values()))):
                start = self._repack(self.columns, 0)
            self.starts[slot], self.n_rows = start, start + size
        self.summaries.sizes[slot] = size
        return start

    def state(self) -> dict[str, Any]:
        """A copy without spare room, which names no class of ours."""
        used = np.arange(len(self.slots) + 1)
        kept = {"labels": list(self.slots), "rows": self.rows(used), "periods": dict(self.periods)}
        return kept | {"has_initials": self.has_initials} | self.summaries.take(used)._asdict()

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Memories":
        """It copies the arrays, which may have been loaded read-only."""
        summaries = Summaries._make(np.array(state[name]) for name in Summaries._fields)
        stops = summaries.sizes.cumsum()
        return cls(
            summaries,
            stops - summaries.sizes,
            {label: slot for slot, label in enumerate(state["labels"], UNSEEN + 1)},
            {column: values.copy() for column, values in state["rows"].items()},
            int(stops[-1]),
            state["periods"],
            state["has_initials"],
        )

    def admit(self, labels: Sequence[Any]) -> int:
        """Give these groups the next slots, which are copies of `UNSEEN`. Returns the first."""
        first = len(self.slots) + 1
        if (stop := first + len(labels)) > len(self.starts):
            sources = _padded(first, 2 * stop)
            self.summaries, self.starts = self.summaries.take(sources), self.starts[sources]
        self.slots.update(zip(labels, range(first, stop), strict=True))
        return first

    def _append(self, rows: Mapping[Column, Any], count: int) -> int:
        """Returns the place of the first row."""
        first, stop = self.n_rows, self.n_rows + count
        if not self.columns or not all(
            values.dtype == rows[column].dtype and stop <= len(values)
            for column, values in self.columns.items()
        ):
            return self._repack(rows, count)
        for column, values in self.columns.items():
            values[first:stop] = rows[column]
        self.n_rows = stop
        return first

    def _repack(self, rows: Mapping[Column, Any], count: int) -> int:
        """As `_append` of the first `count` rows, into new columns without the replaced ones."""
        used = np.arange(len(self.slots) + 1)
        old, sizes = self.rows(used), self.summaries.sizes[used]
        first = int(sizes.sum())
        sources = _padded(first + count, max(_ROOM * (first + count), _FEWEST_ROWS))
        self.columns = {
            column: end_to_end(old.get(column, ()), values[:count]).take(sources)
            for column, values in rows.items()
        }
        self.starts[used], self.n_rows = sizes.cumsum() - sizes, first + count
        return first


def _padded(count: int, length: int) -> Ints:
    """The places up to `count`, and then zeros."""
    places = np.zeros(length, np.intp)
    places[:count] = np.arange(count)
    return places
