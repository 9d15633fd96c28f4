"""Rows sorted into independent sequences."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.table import Field
from modulant.utils.typing import Ints


@dataclass(frozen=True)
class Groups:
    """Group g is the rows `order[offsets[g]:offsets[g + 1]]`. No order: they lie so already."""

    offsets: Ints
    labels: Any = None  # None when the caller named no group column
    order: Ints | None = None

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def sizes(self) -> Ints:
        return np.diff(self.offsets)

    def codes(self) -> Ints:
        """The group of each sorted row."""
        return np.repeat(np.arange(len(self)), self.sizes)

    def rows(self) -> Ints:
        """The caller's position of each sorted row."""
        return np.arange(self.offsets[-1]) if self.order is None else self.order

    def arrange(self, values: Any) -> Any:
        """Per-row values, from the caller's order into sorted order."""
        return values if self.order is None else values[self.order]

    def sorted_by(self, *keys: Any) -> "Groups":
        """Sort within each group, stably, by keys in the caller's order; the first key leads."""
        columns = [self.arrange(key) for key in reversed(keys)]
        if len(self) > 1:
            columns.append(self.codes())
        return Groups(self.offsets, self.labels, self.rows()[np.lexsort(columns)])

    def keeping(self, keep: Any) -> "Groups":
        """Only the sorted rows where `keep` holds. A group may become empty."""
        offsets = np.concatenate([[0], np.cumsum(keep)])[self.offsets]
        return Groups(offsets, self.labels, self.rows()[keep])


@dataclass(frozen=True)
class KnownGroups(Field):
    """Stands for a column of labels that has been read already."""

    groups: Groups | None = None


def choose_group(labels: Any, group: Any) -> int:
    """The place of `group` among the labels. It may be None if there is no choice."""
    if group is None:
        if labels is not None and len(labels) > 1:
            raise ValueError("X has several groups; name one with group=")
        return 0
    if labels is None or group not in list(labels):
        raise ValueError(f"X has no group {group!r}")
    return list(labels).index(group)


def group_key(label: Any) -> Any:
    """A label as a key. Before NumPy 2.2 its dates do not hash like the equal ones of pandas."""
    if isinstance(label, np.datetime64):
        return pd.Timestamp(label)
    return pd.Timedelta(label) if isinstance(label, np.timedelta64) else label


def read_groups(field: Field | None, n_rows: int) -> Groups:
    if field is None:
        return Groups(np.array([0, n_rows]))
    if isinstance(field, KnownGroups) and field.groups is not None:
        return field.groups
    if isinstance(field.values.dtype, np.dtype) and field.values.dtype.kind in "iuf":
        # Rows usually come group by group, and that is far quicker to verify than to establish.
        values = field.values.to_numpy()
        heads = np.concatenate([[0], np.flatnonzero(values[1:] != values[:-1]) + 1])
        labels = values[heads]
        if (labels[1:] > labels[:-1]).all() and not np.isnan(labels[0]):
            return Groups(np.append(heads, n_rows), labels)
    try:
        codes, labels = pd.factorize(field.values, sort=True)
    except TypeError:
        codes, labels = pd.factorize(field.values)
    field.refuse_missing(codes < 0)
    offsets = np.concatenate([[0], np.cumsum(np.bincount(codes))])
    in_order = (codes[1:] >= codes[:-1]).all()
    order = None if in_order else np.argsort(codes, kind="stable")
    return Groups(offsets, np.asarray(labels), order)
