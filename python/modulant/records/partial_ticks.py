"""The ticks in which observed time begins or ends.

A record with no window begins at its first event and stops at its last, and so does the time on
either side of a hole. Those ticks may hold far fewer events than their neighbours.
"""

from dataclasses import replace

import numpy as np

from modulant.data.events import Events
from modulant.data.ties import rounding_error
from modulant.records.record import CLOSING, NO_EVENT, RESTART, UNOBSERVED, Record
from modulant.utils.typing import Bools, Floats


def partial_ticks(events: Events) -> tuple[Bools, Bools]:
    """By tick: whether its first event is given, and whether nothing was seen after its last."""
    ticks, filled = events.ticks, events.groups.sizes > 0
    opens, lasts = events.given()[ticks.offsets[:-1]], ticks.group_offsets[1:][filled] - 1
    closes = np.roll(opens, -1)
    closes[lasts] = True
    if events.ends is not None:
        tails, widths = events.tails()[filled], ticks.widths[lasts]
        is_cut = tails < widths - np.minimum(rounding_error(events.ends), widths / 4)
        closes[lasts] = is_cut | events.unobserved_tails()[filled]
    return opens, closes


def even_shares(events: Events) -> Floats:
    """How far through its tick each event lies, if those of one tick are evenly spaced."""
    ticks = events.ticks
    return (ticks.ranks + 0.5) / np.repeat(ticks.counts, ticks.counts)


def placed(record: Record, events: Events, shares: Floats | float) -> Record:
    """The record of the stamps, with each event moved that share of the way through its tick.

    Where observed time begins or ends with an event, that goes to the edge of its tick.
    """
    ticks = events.ticks
    opens, closes = partial_ticks(events)
    shares = np.broadcast_to(shares, len(events)).copy()
    shares[ticks.offsets[1:][closes] - 1] = 1.0
    shares[ticks.offsets[:-1][opens]] = 0.0
    times = np.repeat(ticks.starts, ticks.counts) + shares * np.repeat(ticks.widths, ticks.counts)
    ends = record.ends.copy()
    if events.ends is not None:
        times = np.minimum(times, events.ends[events.groups.codes()])
    ends[~record.has(CLOSING)] = times
    is_first = record.has(RESTART)
    lengths = np.maximum(ends - np.where(is_first, record.begins, np.roll(ends, 1)), 0.0)
    lengths[record.kinds == RESTART | NO_EVENT] = 0.0
    unobserved = (
        None if record.unobserved is None else np.where(record.has(UNOBSERVED), lengths, 0.0)
    )
    return replace(record, ends=ends, stated_lengths=lengths, unobserved=unobserved)
