"""Stamps from a coarse clock. A stamp s says that its event fell in the tick [s, s + h)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from modulant.data.clock import Clock
from modulant.utils.typing import Bools, Floats, Ints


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

    @property
    def ranks(self) -> Ints:
        """Each event's place in its tick, from 0."""
        return np.arange(self.offsets[-1]) - np.repeat(self.offsets[:-1], self.counts)

    def scatter(self, rng: np.random.Generator, ends: Floats | None = None) -> Floats:
        """Rising times, uniform within their ticks and no later than their group's end."""
        owners = np.repeat(np.arange(len(self)), self.counts)
        shares = rng.random(len(owners))
        return self.starts[owners] + shares[np.lexsort((shares, owners))] * self._room(ends)[owners]

    def spread(self, times: Floats, ends: Floats | None) -> Floats:
        """Rising times, evenly spaced from the start of their ticks."""
        counts, heads = self.counts, self.offsets[:-1]
        is_later = np.ones(len(times), bool)
        is_later[heads] = False
        later, times = np.flatnonzero(is_later), times.copy()
        owners = np.repeat(np.flatnonzero(counts > 1), counts[counts > 1] - 1)
        shares = (later - heads[owners]) / counts[owners]
        times[later] = self.starts[owners] + shares * self._room(ends)[owners]
        return times

    def _room(self, ends: Floats | None) -> Floats:
        if ends is None:
            return self.widths
        return np.clip(ends[self.groups] - self.starts, 0.0, self.widths)


def rounding_error(times: Floats) -> float:
    """How far apart two of these times can be by rounding alone."""
    return 4 * float(
        np.spacing(max(np.fmax.reduce(times, initial=0), -np.fmin.reduce(times, initial=0)))
    )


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


def cut_to_ticks(times: Floats, clock: Clock, tick: float) -> Floats:
    """The start of each time's tick, where ticks count from zero, or for dates from midnight."""
    lead = clock.origin
    if clock.kind != "number":
        lead = (lead - lead.normalize() if clock.kind == "datetime" else lead) / clock.unit
    lead %= tick
    return np.floor((times + (lead + rounding_error(times))) / tick) * tick - lead


def is_fine(times: Floats, offsets: Ints, tick: float) -> bool:
    """Whether a long record's events are so rarely in the same or the next tick, and never in
    bursts, that no state can have more than a few events in a thousand ticks."""
    if len(times) < 1000:
        return False
    is_close = np.diff(times) < 1.5 * tick
    is_close[offsets[(offsets > 0) & (offsets < len(times))] - 1] = False
    close = np.flatnonzero(is_close)
    return len(close) <= len(times) / 400 and (np.diff(close) == 1).sum() <= len(close) / 100


def about_batches(ticks: Ticks, tick: float, least_share: float, clock: Clock) -> Iterator[str]:
    """Under any rate that lasts a tick, a tie is no likelier than a pair in neighbouring ticks.

    Less than `least_share` of the events in ties goes unmentioned.
    """
    counts = ticks.counts[ticks.counts > 1]
    n_neighbours = (np.abs(np.diff(ticks.starts)) < 1.5 * tick).sum()
    if len(counts) >= 10 * (1 + n_neighbours) and counts.sum() >= least_share * ticks.offsets[-1]:
        yield (
            f"{counts.sum()} events share a stamp, far more than the smallest gap "
            f"({clock.in_words(tick)}) explains as the clock's tick, so they will look like bursts "
            "of that length. If the clock is coarser, set resolution; if they are duplicate rows "
            "or come in batches, keep one row for each"
        )
