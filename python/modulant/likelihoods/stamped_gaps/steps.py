"""Rows as the steps of the filter in cpp/sampling/points/stamped_gaps.hpp."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from modulant.utils.typing import Bools, Floats, Ints

STAY, MOVE, RESTART = range(3)
GAP, OPEN, CLOSE = range(3)


@dataclass(frozen=True)
class Spacing:
    """By row, in ticks: how far it lies from the row before, and how wide their two ticks are."""

    distances: Floats  # 0 within a tick, and 1 for the next
    widths_before: Floats
    widths: Floats
    opens: Bools  # the rows that are given: a first one, and one that ends a hole

    @classmethod
    def even(cls, distances: Floats, opens: Bools) -> "Spacing":
        return cls(distances, np.ones(len(opens)), np.ones(len(opens)), opens)

    def take(self, rows: Ints, opens: Bools) -> "Spacing":
        """These rows, of which those in `opens` are given too."""
        widths = self.widths_before[rows], self.widths[rows]
        return Spacing(self.distances[rows], *widths, self.opens[rows] | opens)


class Steps(NamedTuple):
    """The rows, with a step that closes each run of observed time."""

    moves: Ints
    actions: Ints
    ranks: Ints
    ticks: Floats
    widths_before: Floats
    widths: Floats
    rows: Ints  # the step of each
    counts: Ints  # by row: the events so far in its tick

    @classmethod
    def of(
        cls, spacing: Spacing, restarts: Bools, moves: Bools, rank: int, closes: bool
    ) -> "Steps":
        """`rank` events came before the first row, in the last tick before it."""
        n, opens = len(moves), spacing.opens
        is_tie = (spacing.distances == 0) & ~opens & ~restarts
        places = np.arange(n)
        counts = places + 1 - np.maximum.accumulate(np.where(is_tie, -rank, places))
        before = np.r_[rank, counts]
        is_closed = np.r_[opens | restarts, closes]
        is_closed[0] &= not restarts[0]
        at = np.flatnonzero(is_closed)
        last_widths = np.r_[1.0, spacing.widths][at]
        return cls(
            np.insert(np.where(restarts, RESTART, moves * MOVE), at, STAY),
            np.insert(opens * OPEN, at, CLOSE),
            np.insert(np.where(restarts, 0, before[:-1]), at, before[at]),
            np.insert(spacing.distances, at, 0.0),
            np.insert(spacing.widths_before, at, last_widths),
            np.insert(spacing.widths, at, last_widths),
            places + np.cumsum(is_closed[:-1]),
            counts,
        )

    def record(self, transitions: Floats, initial: Floats, places: Floats) -> Any:
        return (*self[:6], transitions, initial, places)


@dataclass(frozen=True)
class Filtered:
    """All that the rows so far say of the next. As an array, it is the log of the state's law."""

    log_law: Floats
    places: Floats  # the weight of each state and place in the tick
    rank: int

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return np.array(self.log_law, dtype)
