"""Waits on a coarse clock, whose ends the sampler moves within their ticks."""

import numpy as np

from modulant.data.events import Events
from modulant.records.partial_ticks import partial_ticks
from modulant.utils.typing import Floats


def tabulate_stamped_waits(events: Events, *, from_event: bool) -> tuple[Floats, Floats]:
    """The rows of `tabulate_waits`, group by group, with the events at random in their ticks.

    For each there is also a row of: the earliest and the latest that it may end, and whether it was
    observed. Those that were not lie before an event that is given, and after a last one.
    """
    ticks, groups, (opens, closes) = events.ticks, events.groups, partial_ticks(events)
    lows, widths = np.repeat(ticks.starts, ticks.counts), np.repeat(ticks.widths, ticks.counts)
    times, highs = ticks.scatter(np.random.default_rng(1)), lows + widths
    filled = groups.sizes > 0
    firsts, lasts = groups.offsets[:-1][filled], groups.offsets[1:][filled] - 1
    given, final = ticks.offsets[:-1][opens], ticks.offsets[1:][closes] - 1
    if len(given) == len(events):
        raise ValueError("no event ends a wait that is shorter than max_gap; raise max_gap")

    starts, ends = events.spans()
    table = np.column_stack(
        [np.roll(times, 1), times, np.ones((len(times), 2)), lows, highs, np.ones(len(times))]
    )
    table[firsts, 0], table[firsts, 2] = starts[filled], from_event
    table[given, 0], table[given, 2], table[given, 3], table[given, 6] = lows[given], 0, 0, 0

    def closing(starts: Floats, ends: Floats, follows: bool, is_seen: bool) -> Floats:
        return np.column_stack(np.broadcast_arrays(starts, ends, follows, 0, ends, ends, is_seen))

    is_open = ~np.isin(lasts, final)
    is_silent = ~filled & (events.tails() <= events.max_gap)
    more = [
        closing(times[final], highs[final], False, False),
        closing(times[lasts[is_open]], np.maximum(ends[filled], highs[lasts])[is_open], True, True),
        closing(starts[is_silent], ends[is_silent], from_event, True),
    ]
    places = np.r_[final + 1, lasts[is_open] + 1, np.full(is_silent.sum(), len(times))]
    table = np.insert(table, places, np.concatenate(more), axis=0)
    table[:, 1] -= table[:, 0]
    return table[:, :4], table[:, 4:]
