"""When each step of a record happens, under what conditions, and which rows it stands for."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from modulant._typing import Bools, Floats, Ints
from modulant.data.clock import Clock
from modulant.data.period import Period

# The bits of a step's kind, as in cpp/inference/record.hpp.
RESTART, NO_EVENT, UNOBSERVED, CLOSING = 1, 2, 4, 8


@dataclass(frozen=True)
class Timeline:
    """All sequences end to end. Sequence g is the steps `offsets[g]:offsets[g + 1]`."""

    kinds: NDArray[np.uint8]
    offsets: Ints
    ends: Floats
    stated_lengths: Floats | None = (
        None  # None: from the step before, so a long record is not copied
    )
    blind: Floats | None = None  # how much of each step, from its start, was not observed
    covariates: Floats | None = None  # (steps, those of the rates and then those of the jumps)
    period: Period | None = None

    def __len__(self) -> int:
        return len(self.kinds)

    @cached_property
    def lengths(self) -> Floats:
        if self.stated_lengths is not None:
            return self.stated_lengths
        lengths = np.diff(self.ends, prepend=0.0)
        lengths[self.offsets[:-1]] = 0.0
        return lengths

    @property
    def begins(self) -> Floats:
        return self.ends - self.lengths

    @property
    def observed(self) -> Floats:
        """How long each step was watched."""
        return self.lengths if self.blind is None else self.lengths - self.blind

    @property
    def varies(self) -> bool:
        return self.period is not None or self.covariates is not None

    def has(self, kind: int) -> Bools:
        return self.kinds & kind != 0

    def sequence_of(self, steps: Ints) -> Ints:
        return np.searchsorted(self.offsets, steps, side="right") - 1

    def ahead(self, step: int, lengths: Floats) -> "Timeline":
        """Sequences of one step each, which begin where that step ends and in its conditions."""
        n = len(lengths)
        kinds = np.full(n, RESTART | NO_EVENT, np.uint8)
        covariates = None if self.covariates is None else self.covariates[np.full(n, step)]
        return Timeline(
            kinds,
            np.arange(n + 1),
            self.ends[step] + lengths,
            lengths,
            None,
            covariates,
            self.period,
        )

    def take(self, steps: Ints) -> "Timeline":
        """These steps. A sequence restarts wherever they skip, except before the first."""
        kinds = self.kinds[steps]
        if self.stated_lengths is None:
            lengths = np.where(kinds & RESTART, 0.0, self.ends[steps] - self.ends[steps - 1])
        else:
            lengths = self.stated_lengths[steps]
        kinds[1:][np.diff(steps) != 1] |= RESTART
        return replace(
            self,
            kinds=kinds,
            offsets=np.r_[0, np.flatnonzero(kinds[1:] & RESTART) + 1, len(steps)],
            ends=self.ends[steps],
            stated_lengths=lengths,
            blind=None if self.blind is None else self.blind[steps],
            covariates=None if self.covariates is None else self.covariates[steps],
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

    @property
    def without_outcome(self) -> Ints:
        return np.r_[self.loose, self.duplicates]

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
