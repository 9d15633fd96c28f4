"""How a frame's partitions divide into whole groups and slices of longer sequences."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.clock import read_times
from modulant.data.durations import nanoseconds
from modulant.data.groups import group_key
from modulant.data.table import Table
from modulant.readers.base import Reader

_HALO = 2  # distinct times on either side of a slice, which is as far as a row's step can see


@dataclass(frozen=True)
class Edge:
    """The first or the last group in a partition: its outermost rows, and when they are."""

    label: Any
    n_rows: int
    head: pd.DataFrame
    tail: pd.DataFrame
    span: Any  # None if the rows' order is their time
    n_changes: int  # of the time, within the partition


@dataclass(frozen=True)
class Survey:
    """What a worker tells of its partition."""

    first: Edge
    last: Edge
    labels: np.ndarray  # hashed
    reading: Any  # see `Reader.survey`


@dataclass
class Part:
    """Rows of one partition: its whole groups, or a slice of the group `label`."""

    partition: int
    is_slice: bool
    label: Any = None
    excluded: list[Any] = field(default_factory=list)  # the groups that other parts take
    before: list[pd.DataFrame] = field(default_factory=list)
    after: list[pd.DataFrame] = field(default_factory=list)
    first_row: int = 0


def labels_of(reader: Reader, frame: pd.DataFrame) -> pd.Series:
    if reader.group is None:
        return pd.Series(np.zeros(len(frame), np.int8))
    column = Table(frame).field(reader.group, "group")
    column.refuse_missing(column.values.isna().to_numpy())
    return column.values


def survey(reader: Reader, frame: pd.DataFrame) -> Survey | None:
    if frame.empty:
        return None
    labels, table = labels_of(reader, frame), Table(frame)
    edges = [
        _edge(reader, frame[(labels == label).to_numpy()], label) for label in labels.iloc[[0, -1]]
    ]
    return Survey(edges[0], edges[1], _hashed(labels), reader.survey(table))


def _hashed(labels: pd.Series) -> np.ndarray:
    """Equal labels hash alike, although a merge may have made 10 into 10.0 in one partition."""
    return pd.util.hash_array(np.array([_spelling(label) for label in labels.unique()], object))


def _spelling(label: Any) -> str:
    label = group_key(label)
    if isinstance(label, pd.Timestamp | pd.Timedelta):
        return f"{nanoseconds(label)} ns"
    if isinstance(label, Number | np.bool_):
        number: Any = label
        return str(
            int(number) if np.isfinite(float(number)) and number == int(number) else float(number)
        )
    return repr(str(label))


def _edge(reader: Reader, rows: pd.DataFrame, label: Any) -> Edge:
    table, span = Table(rows), None
    times, known = reader.row_times(table)
    if reader.time is not None and reader.sorts_by_time:
        stamps, clock = read_times(table.field(reader.time, "time"), reader.time_unit)
        if not np.isnan(stamps).all():
            span = clock.stamps(np.array([np.nanmin(stamps), np.nanmax(stamps)]))
    distinct = np.unique(known)
    low, high = (
        (distinct[_HALO - 1], distinct[-_HALO]) if len(distinct) > _HALO else (np.inf, -np.inf)
    )
    return Edge(label, len(rows), rows[times <= low], rows[times >= high], span, len(distinct) - 1)


def _within_reach(neighbours: list[tuple[int, Edge]]) -> Iterator[Edge]:
    """The nearest few, and more if they hold few distinct times, as when one stamp fills them."""
    n_changes = 0
    for k, (_, edge) in enumerate(neighbours):
        if k >= 2 * _HALO and n_changes >= _HALO:
            return
        n_changes += max(edge.n_changes, 0)
        yield edge


def divide(surveys: list[Survey | None]) -> list[list[Part]]:
    """Runs of parts, each a sequence in order or one part of whole groups.

    There are none if a group is scattered over the partitions, or its slices are out of order.
    """
    present = [(k, s) for k, s in enumerate(surveys) if s is not None]
    runs: list[list[tuple[int, Edge]]] = []
    for k, own in present:
        if runs and runs[-1][-1][1].label == own.first.label:
            runs[-1].append((k, own.first))
        elif len(own.labels) == 1:
            runs.append([(k, own.first)])
        if own.last.label != own.first.label:
            runs.append([(k, own.last)])
    runs = [run for run in runs if len(run) > 1]
    hashes = np.concatenate([own.labels for _, own in present])
    if len(hashes) - len(np.unique(hashes)) != sum(len(run) - 1 for run in runs):
        return []

    sequences = []
    taken: dict[int, list[Any]] = {k: [] for k, _ in present}
    for run in runs:
        spans = [edge.span for _, edge in run if edge.span is not None]
        if any(early[1] > late[0] for early, late in pairwise(spans)):
            return []
        slices, first_row = [], 0
        for n, (k, edge) in enumerate(run):
            before = [e.tail for e in _within_reach(run[:n][::-1])][::-1]
            after = [e.head for e in _within_reach(run[n + 1 :])]
            slices.append(
                Part(k, True, edge.label, [], before, after, first_row - sum(map(len, before)))
            )
            first_row += edge.n_rows
            taken[k].append(edge.label)
        sequences.append(slices)
    return sequences + [
        [Part(k, False, None, taken[k])] for k, s in present if len(s.labels) > len(taken[k])
    ]


def input_warnings(reader: Reader, part: Part, frame: pd.DataFrame) -> list[Any]:
    """The warnings about a part's rows. Its neighbours' rows are added, to show a hole between."""
    rows = pd.concat([*part.before[-1:], frame, *part.after[:1]])  # further ones are not adjacent
    return list(reader.about_part(Table(rows)))
