"""The spells that were observed, from the caller's table of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.clock import Clock
from modulant.data.groups import Groups
from modulant.data.table import Field, RowError, Table
from modulant.data.ties import rounding_error
from modulant.data.windows import read_edges
from modulant.utils.arrays import sort_keys
from modulant.utils.typing import Bools, Floats, Ints


@dataclass(frozen=True)
class Schedule:
    """All of each group's time as spans in order: its spells, and the holes around them.

    A span holds its start and not its end. The first of a group is a hole that starts at -∞.
    """

    keys: Any  # the `sort_keys` of each span's group and start
    observed: Bools
    rows: Ints  # in the caller's table; a hole has those of the spell before it, or else the first
    covariates: Floats | None = None  # by span

    @property
    def groups(self) -> Ints:
        return self.keys.real.astype(np.intp)

    @property
    def starts(self) -> Floats:
        return self.keys.imag

    def windows(self) -> tuple[Floats, Floats]:
        """When each group's first spell starts, and its last one ends."""
        firsts = np.flatnonzero(np.isinf(self.starts))
        return self.starts[firsts + 1], self.starts[np.r_[firsts[1:], len(self.keys)] - 1]

    def stretches(self) -> tuple[Ints, Floats, Floats]:
        """The group, start and end of each run of spells that has no hole."""
        changes = np.flatnonzero(np.diff(self.observed)) + 1
        return self.groups[changes[::2]], self.starts[changes[::2]], self.starts[changes[1::2]]

    def find(self, groups: Ints, times: Floats) -> Ints:
        """The span that holds each time."""
        return np.searchsorted(self.keys, sort_keys(groups, times), "right") - 1

    def find_closed(self, groups: Ints, times: Floats) -> Ints:
        """As `find`, but a spell that a hole follows also holds its end."""
        spans = self.find(groups, times)
        return spans - (~self.observed[spans] & (self.starts[spans] == times))

    def next_holes(self, groups: Ints, times: Floats) -> Floats:
        """When observation next stops, for times that lie in spells."""
        owners, starts, ends = self.stretches()
        return ends[
            np.searchsorted(sort_keys(owners, starts), sort_keys(groups, times), "right") - 1
        ]

    def into_spells(self, groups: Ints, stamps: Floats, tick: float) -> Floats:
        """The stamps, each moved to the start of a spell if that lies later in its tick."""
        spans = self.find(groups, stamps)
        following = np.r_[self.starts, -np.inf][spans + 1]  # -∞ where the group has no more
        is_early = (following > stamps) & (following < stamps + tick - rounding_error(stamps))
        is_early &= ~self.observed[spans]
        return np.where(is_early, following, stamps) if is_early.any() else stamps

    def covering(self, groups: Ints, stamps: Floats, tick: float) -> "Schedule":
        """A spell that has a stamp at its very end is taken to last through that tick."""
        keys, following = self.keys.copy(), self.find_closed(groups, stamps) + 1
        limits = np.where(np.isinf(self.starts), np.inf, self.starts)
        is_late = ~self.observed[following] & (limits[following] <= stamps + rounding_error(stamps))
        ends = np.minimum(stamps + tick, np.r_[limits[1:], np.inf][following])
        keys.imag[following[is_late]] = ends[is_late]
        return replace(self, keys=keys)


class ScheduleError(ValueError):
    """Bad rows of the schedule. It is no `RowError`, whose rows are those of X."""

    def __init__(self, error: RowError) -> None:
        super().__init__(str(error))
        self.rows = getattr(error, "rows", ())


def as_table(schedule: Any) -> Table:
    names = list(getattr(schedule, "columns", ()))
    if not {"start", "end"} <= set(names):
        found = f"its columns are {names}" if names else f"got {type(schedule).__name__}"
        raise ValueError(f"schedule must be a frame with the columns 'start' and 'end'; {found}")
    if len(schedule) == 0:
        raise ValueError("schedule has no rows, so no time was observed")
    return Table(schedule)


def read_schedule(
    schedule: Any, column: Field | None, groups: Groups, clock: Clock
) -> tuple[Schedule, Groups]:
    """The schedule, and X's groups followed by those that have spells and no rows.

    `column` is X's column of groups. A schedule that lacks it holds for every group.
    """
    table = as_table(schedule)
    fields = [table.field(name, "schedule") for name in ("start", "end")]
    rows, own = np.arange(table.n_rows), groups
    try:
        starts, ends = read_edges(fields, clock)
        fields[1].refuse(ends <= starts, "an end ({}) that is not after its start", "correct it")
        if column is not None and column.name in (table.names or ()):
            codes, groups = _match(table.named_field(column.name, "schedule"), groups)
        else:
            if column is not None:
                _refuse_misnamed_groups(column, table)
            codes, rows = np.divmod(np.arange(len(groups) * len(rows)), len(rows))
        order = np.lexsort((starts[rows], codes))
        codes, rows = codes[order], rows[order]
        spans = _spans(codes, rows, starts[rows], ends[rows], fields[0])
    except RowError as error:
        raise ScheduleError(error) from None
    if column is not None:
        is_absent = ~np.isin(np.arange(len(own)), codes)[own.codes()]
        remedy = "add its spells, or drop its rows"
        column.refuse(own.rows()[is_absent], "a group ({}) that the schedule lacks", remedy)
    return spans, groups


def _refuse_misnamed_groups(column: Field, table: Table) -> None:
    """Without its column of groups, a schedule would give every group the spells of all."""
    labels = set(column.values.dropna().unique())
    for name in table.names or ():
        values = table.named_field(name, "schedule").values
        has_labels = values.dtype.kind == "O" and len(labels) > 1 and labels <= set(values)
        if has_labels or str(name).casefold() == str(column.name).casefold():
            raise ValueError(
                f"schedule column {name!r} seems to hold the groups; rename it to {column.name!r}"
            )


def _match(field: Field, groups: Groups) -> tuple[Ints, Groups]:
    field.refuse_missing(field.values.isna().to_numpy())
    known, stated = pd.Index(groups.labels), pd.Index(field.values.to_numpy())
    new = stated[known.get_indexer(stated) < 0].unique()
    labels = known.append(new) if len(new) else known
    offsets = np.r_[groups.offsets, np.full(len(new), groups.offsets[-1])]
    return labels.get_indexer(stated), Groups(offsets, np.asarray(labels), groups.order)


def _spans(codes: Ints, rows: Ints, starts: Floats, ends: Floats, field: Field) -> Schedule:
    """From spells in order. Those that only rounding parts are taken to meet."""
    is_first, noise = np.diff(codes, prepend=-1) > 0, rounding_error(ends)
    room = np.where(np.roll(is_first, -1), np.inf, np.roll(starts, -1) - ends)
    field.refuse(
        np.unique(np.roll(rows, -1)[room < -noise]),
        "a spell ({}) that starts before another has ended",
        "spells of one group must not overlap; if these are of several groups, set group",
    )
    # Each spell may bring the first hole of its group, itself, and a hole after it.
    is_kept = np.column_stack([is_first, np.ones(len(rows), bool), room > noise])
    times = np.column_stack([np.full(len(rows), -np.inf), starts, ends])
    spells, places = np.nonzero(is_kept)
    return Schedule(sort_keys(codes[spells], times[is_kept]), places == 1, rows[spells])
