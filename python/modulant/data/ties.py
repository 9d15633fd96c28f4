"""Events that share a stamp. Taken literally they make the likelihood unbounded."""

import numpy as np

from modulant._typing import Floats, Ints


class _Runs:
    """The runs of equal times, and the room around each."""

    def __init__(self, times: Floats, offsets: Ints) -> None:
        codes = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        is_head = np.r_[True, (times[1:] != times[:-1]) | (codes[1:] != codes[:-1])]
        heads = np.flatnonzero(is_head)
        self.stamps, self.groups = times[heads], codes[heads]
        room = np.where(self.groups[1:] == self.groups[:-1], np.diff(self.stamps), np.inf)
        self.room_before, self.room_after = np.r_[np.inf, room], np.r_[room, np.inf]
        self.of_event = np.cumsum(is_head) - 1
        self.ranks = np.arange(len(times)) - heads[self.of_event]
        self.sizes = np.diff(heads, append=len(times))[self.of_event]

    def within(self, room: Floats, edges: Floats | None) -> Floats:
        """As much of `room` as lies before the window's edge."""
        return room if edges is None else np.minimum(room, np.abs(edges[self.groups] - self.stamps))


def spread_ties(
    times: Floats, offsets: Ints, tick: float, starts: Floats | None, ends: Floats | None
) -> Floats:
    """Space each run of equal times evenly over the tick that is centred on their stamp.

    A run stays inside its group's window, and on its own side of the neighbouring stamps.
    """
    runs = _Runs(times, offsets)
    before = runs.within(np.minimum(tick, runs.room_before) / 2, starts)[runs.of_event]
    after = runs.within(np.minimum(tick, runs.room_after) / 2, ends)[runs.of_event]
    shift = (runs.ranks + 0.5) / runs.sizes * (before + after) - before
    return np.where(runs.sizes > 1, times + shift, times)


def spread_after_stamp(
    times: Floats, offsets: Ints, tick: float, ends: Floats | None
) -> tuple[Floats, Ints]:
    """The same over the tick that begins at the stamp, and each event's place in its run.

    The first of a run stays where it is, whatever follows it.
    """
    runs = _Runs(times, offsets)
    room = runs.within(np.minimum(tick, runs.room_after), ends)[runs.of_event]
    return times + runs.ranks / runs.sizes * room, runs.ranks
