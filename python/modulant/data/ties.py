"""Stamps from a coarse clock. A stamp s says that its event fell in the tick [s, s + h)."""

from dataclasses import dataclass

import numpy as np

from modulant._typing import Bools, Floats, Ints


@dataclass(frozen=True)
class Ticks:
    """The ticks that hold events, in order of group and time.

    A record without a window begins at its first event and stops at its last, somewhere inside
    their ticks. Those two ticks may therefore hold far fewer events than their neighbours.
    """

    offsets: Ints  # tick k holds the events offsets[k]:offsets[k + 1]
    group_offsets: Ints  # group g has the ticks group_offsets[g]:group_offsets[g + 1]
    starts: Floats
    widths: Floats

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def counts(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def groups(self) -> Ints:
        return np.repeat(np.arange(len(self.group_offsets) - 1), np.diff(self.group_offsets))

    def scatter(self, rng: np.random.Generator, ends: Floats | None = None) -> Floats:
        """Rising times, uniform within their ticks and no later than their group's end."""
        counts, widths = self.counts, self.widths
        if ends is not None:
            widths = np.clip(ends[self.groups] - self.starts, 0.0, widths)
        owners = np.repeat(np.arange(len(self)), counts)
        shares = rng.random(len(owners))
        return self.starts[owners] + shares[np.lexsort((shares, owners))] * widths[owners]


def rounding_error(times: Floats) -> float:
    """How far apart two of these times can be by rounding alone."""
    return 4 * float(np.spacing(max(times.max(initial=0.0), -times.min(initial=0.0))))


def find_ticks(times: Floats, offsets: Ints, tick: float) -> Ticks:
    """`times` rise within each of the groups that `offsets` bound.

    A tick reaches to the next stamp if that is less than one and a half ticks away. So months,
    rounded decimals and a clock that jitters leave no slivers of silence between their ticks.
    """
    noise = min(rounding_error(times), tick / 4)
    is_first: Bools = np.ones(len(times) + 1, bool)
    np.greater(np.diff(times), noise, out=is_first[1:-1])
    is_first[offsets] = True
    firsts = np.flatnonzero(is_first)
    starts, group_offsets = times[firsts[:-1]], np.searchsorted(firsts, offsets)

    room = np.diff(starts, append=np.inf)
    room[group_offsets[group_offsets > 0] - 1] = np.inf
    widths = np.full(len(starts), tick)
    near = np.flatnonzero(room < 1.5 * tick)
    uneven = near[np.abs(room[near] - tick) > 2 * noise]
    widths[uneven] = room[uneven]
    return Ticks(firsts, group_offsets, starts, widths)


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
