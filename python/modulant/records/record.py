"""When each step of a record happens, under what conditions, and which rows it stands for."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from modulant.data.clock import Clock
from modulant.data.covariates import Levels
from modulant.data.period import Period
from modulant.data.schedule import Schedule
from modulant.records.spans import Spans
from modulant.utils.typing import Bools, Floats, Ints

# The bits of a step's kind, as in cpp/inference/record.hpp.
RESTART, NO_EVENT, UNOBSERVED, CLOSING = 1, 2, 4, 8


@dataclass(frozen=True)
class Record:
    """All sequences end to end, as steps. Sequence g is the steps `offsets[g]:offsets[g + 1]`.

    This is the one layout of windows, holes and first events. Likelihoods, samplers and plots all
    start from it.
    """

    kinds: NDArray[np.uint8]
    offsets: Ints
    ends: Floats
    # If None, a step lasts from the end of the one before, so that a long record is not copied.
    stated_lengths: Floats | None = None
    unobserved: Floats | None = None  # how much of each step, from its start, was not observed
    covariates: Floats | None = None  # (steps, those of the rates and then those of the jumps)
    periods: tuple[Period, ...] = ()
    # Holes and covariates that may begin anywhere inside a step, and each step's group in them.
    schedule: Schedule | None = None
    groups: Ints | None = None

    def __len__(self) -> int:
        return len(self.kinds)

    @cached_property
    def lengths(self) -> Floats:
        if self.stated_lengths is not None:
            return self.stated_lengths
        lengths = np.empty(len(self))
        np.subtract(self.ends[1:], self.ends[:-1], out=lengths[1:])
        lengths[self.offsets[:-1]] = 0.0
        return lengths

    @property
    def begins(self) -> Floats:
        return self.ends - self.lengths

    @property
    def observed(self) -> Floats:
        """How long each step lasts after its `unobserved` start."""
        return self.lengths if self.unobserved is None else self.lengths - self.unobserved

    @cached_property
    def exposure(self) -> Floats:
        """How long each step was observed: `observed`, less the holes of the schedule."""
        steps, lengths = np.arange(len(self) if self.schedule else 0), self.observed
        if self.schedule is None or self.groups is None:
            return lengths
        whole = Spans(steps, self.ends - lengths, self.ends, lengths, steps < 0)
        parts, _, spans = whole.by_schedule(self.schedule, self.groups)
        return np.bincount(parts.owners, parts.lengths * self.schedule.observed[spans]) * 1.0

    @cached_property
    def span(self) -> float:
        """All observed time."""
        if self.stated_lengths is not None:
            return float(self.exposure.sum())
        return float((self.ends[self.offsets[1:] - 1] - self.ends[self.offsets[:-1]]).sum())

    @property
    def sequence_lengths(self) -> Floats:
        """From each sequence's start to its end, holes included."""
        return self.ends[self.offsets[1:] - 1] - self.begins[self.offsets[:-1]]

    @property
    def usual_width(self) -> float:
        """The median observed length of the steps that have any."""
        observed = self.observed
        return float(np.median(observed[observed > 0]))

    @cached_property
    def stretches(self) -> Spans:
        """The runs of observed time that have no hole, by sequence. Some may have no length."""
        is_head = self.has(RESTART) | (self.unobserved is not None and self.unobserved > 0)
        heads = np.flatnonzero(is_head | (np.arange(len(self)) == 0))
        starts = self.ends[heads] - self.observed[heads]
        ends = self.ends[np.r_[heads[1:], len(self)] - 1]
        whole = Spans(self.sequence_of(heads), starts, ends, ends - starts, heads >= 0)
        if self.schedule is None or self.groups is None:
            return whole
        parts, parents, spans = whole.by_schedule(self.schedule, self.groups[heads])
        is_seen = self.schedule.observed[spans]
        goes_on = is_seen & np.roll(is_seen, 1) & (np.diff(parents, prepend=-1) == 0)
        firsts, ends = parts.take(is_seen & ~goes_on), parts.ends[is_seen & ~np.roll(goes_on, -1)]
        return firsts._replace(ends=ends, lengths=ends - firsts.starts)

    @property
    def varies(self) -> bool:
        return bool(self.periods) or self.covariates is not None or self.schedule is not None

    @property
    def n_covariates(self) -> int:
        tables = self.covariates, None if self.schedule is None else self.schedule.covariates
        return max(0 if table is None else table.shape[1] for table in tables)

    def has(self, kind: int) -> Bools:
        return self.kinds & kind != 0

    def sequence_of(self, steps: Ints) -> Ints:
        return np.searchsorted(self.offsets, steps, side="right") - 1

    def covariates_at(self, steps: Ints, times: Floats) -> Floats:
        """The covariates at these times within these steps."""
        values = np.zeros((len(steps), self.n_covariates))
        if self.covariates is not None:
            values += self.covariates[steps]
        if self.schedule and self.schedule.covariates is not None and self.groups is not None:
            values += self.schedule.covariates[self.schedule.find(self.groups[steps], times)]
        return values

    def following(self, schedule: Schedule | None) -> "Record":
        """The record with this schedule attached, unless that has no holes and no covariates."""
        if schedule is None:
            return self
        groups = np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))
        scheduled = replace(self, schedule=schedule, groups=groups)
        has_holes = (scheduled.exposure < self.observed * (1 - 1e-12)).any()
        return scheduled if has_holes or schedule.covariates is not None else self

    def ahead(self, step: int, lengths: Floats) -> "Record":
        """Sequences of one step each, which begin where that step ends and keep its covariates."""
        n, now = len(lengths), self.ends[step]
        last = self.covariates_at(np.array([step]), np.array([now]))
        covariates = last.repeat(n, axis=0) if last.size else None
        kinds = np.full(n, RESTART | NO_EVENT, np.uint8)
        return Record(
            kinds, np.arange(n + 1), now + lengths, lengths, None, covariates, self.periods
        )

    def take(self, steps: Ints) -> "Record":
        """These steps. A sequence restarts wherever they skip, except before the first."""
        kinds = self.kinds[steps]
        if self.stated_lengths is None:
            lengths = np.where(kinds & RESTART, 0.0, self.ends[steps] - self.ends[steps - 1])
        else:
            lengths = self.stated_lengths[steps]
        kinds[1:][np.diff(steps) != 1] |= RESTART
        offsets = np.r_[0, np.flatnonzero(kinds[1:] & RESTART) + 1, len(steps)]
        unobserved = None if self.unobserved is None else self.unobserved[steps]
        return self._within(steps, kinds, offsets, self.ends[steps], lengths, unobserved)

    def recut(
        self, hosts: Ints, kinds: NDArray[np.uint8], ends: Floats, lengths: Floats
    ) -> "Record":
        """Other steps over the same time, each in the conditions of the step that is its host."""
        offsets = np.searchsorted(hosts, self.offsets)
        kinds[offsets[:-1]] |= RESTART
        unobserved = None if self.unobserved is None else np.where(kinds & UNOBSERVED, lengths, 0.0)
        return self._within(hosts, kinds, offsets, ends, lengths, unobserved)

    def _within(self, hosts: Ints, *layout: Any) -> "Record":
        covariates = None if self.covariates is None else self.covariates[hosts]
        groups = None if self.groups is None else self.groups[hosts]
        kinds, offsets, ends, lengths, unobserved = layout
        return Record(
            kinds,
            offsets,
            ends,
            lengths,
            unobserved,
            covariates,
            self.periods,
            self.schedule,
            groups,
        )


def _no_rows() -> Ints:
    return np.empty(0, np.intp)


@dataclass(frozen=True)
class Rows:
    """The way back from steps to the caller's rows."""

    n_used: int  # all but duplicates
    clock: Clock
    labels: Any = None  # of the groups, if the caller named a column
    steps: Ints | None = None  # of each row; None if row k is step k
    duplicates: Ints = field(default_factory=_no_rows)
    # Rows that end no step, as when a value is missing, and how far into their step they lie.
    loose: Ints = field(default_factory=_no_rows)
    depths: Floats = field(default_factory=lambda: np.empty(0))
    levels: Levels = field(default_factory=dict)  # of the covariates that are text

    @property
    def without_outcome(self) -> Ints:
        return np.r_[self.loose, self.duplicates]

    def with_groups(self, frame: pd.DataFrame, sequences: Ints) -> pd.DataFrame:
        if self.labels is not None:
            frame.insert(0, "group", self.labels[sequences])
        return frame

    def of(self, by_step: Any) -> Any:
        return by_step if self.steps is None else by_step[self.steps]

    def step_of(self, rows: Any) -> Any:
        return rows if self.steps is None else self.steps[rows]

    def row_of(self, step: int) -> int:
        """The row that ends a step, or else the last before it."""
        if self.steps is None:
            return step
        steps = self.steps.copy()
        steps[self.loose] -= 1
        return int(np.where(steps <= step, steps, -1).argmax())
