"""Sequences as the samplers take them, and their paths in the caller's terms."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.events import Events
from modulant.data.table import RowError
from modulant.engine import _jumps
from modulant.records.events import event_record
from modulant.records.partial_ticks import even_shares, partial_ticks
from modulant.utils.typing import Floats, Ints

Stamps = tuple[Ints, Floats]
Paths = tuple[Ints, Floats, Ints]


class Sequences:
    """Sequences on clocks of their own that start at 0, which spares the samplers a large origin.

    `starts` and `ends` may widen the span of each beyond what was observed.
    """

    def __init__(self, events: Events, starts: Floats | None = None, ends: Floats | None = None):
        self.events = events
        first, last = events.spans()
        self.starts = first if starts is None else starts
        self.spans = (last if ends is None else ends) - self.starts
        self.times = events.times - np.repeat(self.starts, events.groups.sizes)

    def stamps(self, codes: Ints, times: Floats) -> tuple[Stamps, Ints]:
        """Times on the sequences' clocks, sorted for a sampler, and the order that sorts them."""
        order = np.lexsort((times, codes))
        offsets = np.searchsorted(codes[order], np.arange(len(self.spans) + 1))
        return (offsets, times[order]), order

    def row_stamps(self) -> tuple[Stamps, Ints]:
        """Every row's time, and the row of each. One with no time is at its window's start."""
        events, blank = self.events, self.events.blank_groups
        if len(blank) == 0:
            return (events.groups.offsets, self.times), events.groups.rows()
        codes = np.concatenate([events.groups.codes(), blank])
        stamps, order = self.stamps(codes, np.concatenate([self.times, np.zeros(len(blank))]))
        return stamps, np.concatenate([events.groups.rows(), events.blank_rows])[order]

    def frame(
        self, draws: Iterable[Paths], labels: Sequence[Any] = (None,), nodes: Sequence[str] = ()
    ) -> pd.DataFrame:
        """A row per stay, numbered by `path`.

        `labels` has each track's state names, or None, and `nodes` names the tracks of a network.
        """
        offsets, starts, states = zip(*draws, strict=True)
        sizes = np.concatenate([np.diff(cuts) for cuts in offsets])
        shape = (len(offsets), len(labels), len(self.spans))
        path, track, group = np.unravel_index(np.repeat(np.arange(sizes.size), sizes), shape)
        start, state = np.concatenate(starts), np.concatenate(states)
        end, last = np.roll(start, -1), np.cumsum(sizes) - 1
        end[last] = self.spans[group[last]]

        columns = {"path": path} | self.group_column(group)
        if nodes:
            columns["node"] = np.array(nodes, dtype=object)[track]
        if labels[0] is not None:
            firsts = np.cumsum([0, *map(len, labels)])
            state = labels[0].append(list(labels[1:])).to_numpy()[firsts[track] + state]
        start, end = (self.events.clock.stamps(x + self.starts[group]) for x in (start, end))
        return pd.DataFrame(columns | {"start": start, "end": end, "state": state})

    def group_column(self, codes: Ints) -> dict[str, Any]:
        labels = self.events.groups.labels
        return {} if labels is None else {"group": labels[codes]}


class EventSequences(Sequences):
    """Poisson events: those that have a rate factor, and the holes between observed stretches.

    On a coarse clock the sampler draws the times within their ticks, so these are only its start.
    """

    ticks: Any = None  # as `_jumps.mmpp` takes them

    def __init__(
        self,
        events: Events,
        starts: Floats | None = None,
        ends: Floats | None = None,
        marks: Any = None,
    ):
        self.marks = marks  # in any form; they only travel with their events
        first, last = stamped_spans(events)
        super().__init__(
            events, first if starts is None else starts, last if ends is None else ends
        )
        stretches, codes = event_record(events)[0].stretches, events.groups.codes()
        homes = stretches.find(codes, events.times)
        is_kept = (stretches.lengths > 0) | np.isin(np.arange(len(stretches.owners)), homes)
        stretches, homes = stretches.take(is_kept), (np.cumsum(is_kept) - 1)[homes]

        # A sequence's edges are 0, the start and the end of each stretch, and its span.
        owners, every = stretches.owners, np.arange(len(self.spans) + 1)
        offsets = 2 * (np.searchsorted(owners, every) + every)
        places, edges = 2 * (np.arange(len(owners)) + owners) + 1, np.zeros(offsets[-1])
        edges[offsets[1:] - 1] = self.spans
        for k, times in enumerate((stretches.starts, stretches.ends)):
            edges[places + k] = np.clip(times - self.starts[owners], 0, self.spans[owners])
        self.holes = offsets, edges
        if events.tick is not None:
            self._place_in_ticks(places[homes])
        else:  # no edge will move, so holes of no length would only cost time
            is_kept = np.repeat(edges[1::2] > edges[::2], 2)
            self.holes = np.r_[0, np.cumsum(is_kept)][offsets], edges[is_kept]
        counted = ~events.given()
        self.counted = events.groups.keeping(counted)
        self.arrivals = self.counted.offsets, self.times[counted]

    @property
    def exposure(self) -> float:
        """The time that was observed."""
        return float(self.spans.sum() - np.diff(self.holes[1])[::2].sum())

    def _place_in_ticks(self, places: Ints) -> None:
        """`places` has the edge at which each event's stretch starts."""
        ticks, (opens, closes) = self.events.ticks, partial_ticks(self.events)
        heads, lasts, edges = ticks.offsets[:-1], ticks.offsets[1:] - 1, self.holes[1]
        lows, is_last = self.times[heads], np.diff(ticks.groups, append=-1) != 0
        limits = np.where(is_last, self.spans[ticks.groups], np.roll(lows, -1))
        highs = np.minimum(lows + ticks.widths, limits)
        self.times = np.repeat(lows, ticks.counts)
        self.times += even_shares(self.events) * np.repeat(highs - lows, ticks.counts)
        openings = np.where(opens, places[heads], -1)
        closings = np.where(closes, places[heads] + 1, -1)
        edges[openings[opens]] = self.times[heads[opens]]
        edges[closings[closes]] = self.times[lasts[closes]]
        self.ticks = (ticks.group_offsets, lows), highs, ticks.counts - opens, openings, closings

    def start(self, sampler: _jumps.Sampler, has_marks: bool = False) -> _jumps.Sampler:
        """Give the sampler its first paths, or name the event that rules out every path."""
        if failure := sampler.start():
            row = (self.events.groups if has_marks else self.counted).rows()[failure[1]]
            raise RowError(
                f"the model cannot produce the event in row {row}: every state that it can be in "
                "by then rules it out; check the rates, the allowed jumps and initial",
                row,
            )
        return sampler


def stamped_spans(events: Events) -> tuple[Floats, Floats]:
    """When each sequence starts and ends, which is no earlier than its last tick does."""
    starts, ends = events.spans()
    if events.tick is None:
        return starts, ends
    ticks, filled, ends = events.ticks, events.groups.sizes > 0, ends.copy()
    last_ends = (ticks.starts + ticks.widths)[ticks.group_offsets[1:][filled] - 1]
    ends[filled] = np.maximum(ends[filled], last_ends)
    return starts, ends
