"""Events for the path sampler, which on a coarse clock draws their times within their ticks."""

import numpy as np

from modulant._paths import EventRecord, Record
from modulant._typing import Floats
from modulant.data.events import Events
from modulant.likelihoods.partial_ticks import even_shares, partial_ticks


class StampedRecord(EventRecord):
    """With a tick, the times of the events and of the holes beside them are only a start."""

    def __init__(self, events: Events, starts: Floats | None = None, ends: Floats | None = None):
        if events.tick is None:
            super().__init__(events, starts, ends)
            return
        first, last = stamped_spans(events)
        Record.__init__(
            self, events, first if starts is None else starts, last if ends is None else ends
        )
        ticks, (opens, closes) = events.ticks, partial_ticks(events)
        codes, heads, lasts = ticks.groups, ticks.offsets[:-1], ticks.offsets[1:] - 1
        is_first = np.diff(codes, prepend=-1) > 0
        lows = self.times[heads]
        limits = np.where(np.roll(is_first, -1), self.spans[codes], np.roll(lows, -1))
        highs = np.minimum(lows + ticks.widths, limits)
        self.times = np.repeat(lows, ticks.counts)
        self.times += even_shares(events) * np.repeat(highs - lows, ticks.counts)

        counted = np.ones(len(events), bool)
        counted[heads[opens]] = False
        self.counted = events.groups.keeping(counted)
        self.arrivals = self.counted.offsets, self.times[counted]

        # Every sequence begins and ends with a hole, which may be empty.
        n_inner = np.bincount(codes[opens & ~is_first], minlength=len(self.spans))
        offsets = np.r_[0, np.cumsum(4 + 2 * n_inner)]
        places = 4 * codes + 2 * np.cumsum(opens & ~is_first)
        openings, closings = np.where(opens, places + 1, -1), np.where(closes, places + 2, -1)
        edges = np.zeros(offsets[-1])
        edges[offsets[:-1] + 1], edges[offsets[1:] - 1] = first - self.starts, self.spans
        is_unseen = events.tails() > events.max_gap
        edges[offsets[1:] - 2] = np.where(is_unseen, first, last) - self.starts
        edges[openings[opens]] = self.times[heads[opens]]
        edges[closings[closes]] = self.times[lasts[closes]]
        self.holes = offsets, edges
        self.ticks = (ticks.group_offsets, lows), highs, ticks.counts - opens, openings, closings


def stamped_spans(events: Events) -> tuple[Floats, Floats]:
    """When each sequence starts and ends, which is no earlier than its last tick does."""
    starts, ends = events.spans()
    if events.tick is None:
        return starts, ends
    ticks, filled, ends = events.ticks, events.groups.sizes > 0, ends.copy()
    last_ends = (ticks.starts + ticks.widths)[ticks.group_offsets[1:][filled] - 1]
    ends[filled] = np.maximum(ends[filled], last_ends)
    return starts, ends
