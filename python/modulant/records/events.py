"""Event times laid out as steps: a step is a gap and the event that ends it."""

import numpy as np

from modulant.data.events import Events
from modulant.records.record import CLOSING, NO_EVENT, RESTART, UNOBSERVED, Record, Rows
from modulant.utils.typing import Bools, Floats, Ints


def event_record(events: Events) -> tuple[Record, Rows, Ints | None]:
    """The record, its rows, and each sorted event's step; that is None if event k is step k."""
    groups, n = events.groups, len(events)
    offsets, ends = groups.offsets, events.times
    kinds = events.given().view(np.uint8) * np.uint8(NO_EVENT)
    has_holes = events.max_gap < np.inf or events.after_hole is not None
    lengths = events.gaps() if events.starts is not None or has_holes else None
    steps = row_steps = unobserved = None
    if events.ends is not None and lengths is not None:
        kinds = np.insert(kinds, offsets[1:], NO_EVENT | CLOSING)
        lengths = np.insert(lengths, offsets[1:], events.tails())
        ends = np.insert(ends, offsets[1:], events.ends)
        steps, offsets = np.flatnonzero(kinds < CLOSING), offsets + np.arange(len(offsets))
    kinds[offsets[:-1]] |= RESTART
    if lengths is not None and (is_hole := _is_hole(events, lengths)).any():
        kinds[is_hole] |= UNOBSERVED
        unobserved = np.where(is_hole, lengths, 0.0)

    blank_steps = offsets[events.blank_groups + 1] - 1
    if groups.order is None:
        row_steps = steps
    else:
        row_steps = np.empty(events.n_rows, np.intp)
        row_steps[groups.rows()] = np.arange(n) if steps is None else steps
        row_steps[events.blank_rows] = blank_steps
    depths = np.empty(0) if lengths is None else lengths[blank_steps]
    rows = Rows(
        events.n_rows,
        events.clock,
        groups.labels,
        row_steps,
        loose=events.blank_rows,
        depths=depths,
    )
    return Record(kinds, offsets, ends, lengths, unobserved).following(events.schedule), rows, steps


def _is_hole(events: Events, lengths: Floats) -> Bools:
    is_long = lengths > events.max_gap
    return is_long if events.after_hole is None else is_long | events.after_hole
