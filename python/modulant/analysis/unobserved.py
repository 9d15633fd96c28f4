"""Hours of the day or of the week that a record never covers, and a forecast does."""

from dataclasses import replace

import numpy as np

from modulant.data.clock import Clock
from modulant.data.period import Period
from modulant.records.record import Record
from modulant.utils.typing import Floats
from modulant.utils.warnings import warn

_FEWEST_CYCLES, _MOST_HOURS = 2, 1 << 21


def warn_of_unobserved_hours(record: Record, clock: Clock, horizon: float) -> None:
    """A record of office hours says nothing of nights, whether or not the model has a period."""
    if clock.unit is None or record.unobserved is None or not record.unobserved.any():
        return
    begins, ends, observed = record.begins, record.ends, record.observed
    is_bin = record.unobserved < record.lengths
    if not is_bin.any():
        return
    span, hour = ends.max() - begins.min(), clock.duration("h", "an hour")
    lasts = np.unique(ends[record.offsets[1:] - 1])
    if any(period.unobserved_in(t, t + horizon) for period in record.periods for t in lasts):
        return  # which the period has said
    for name, n_hours in (("day", 24), ("week", 168)):
        cycle = Period(n_hours * hour, n_hours, clock)
        if not _FEWEST_CYCLES * cycle.length <= span <= _MOST_HOURS * hour:
            continue
        never = _time_by_slot(cycle, (ends - observed)[is_bin], ends[is_bin]) < 1e-6 * hour
        # Rows that are missing at random leave out some hours too, but that is a small part of it.
        in_holes = _time_by_slot(cycle, begins, ends - observed)
        if in_holes[never].sum() < 0.5 * record.unobserved.sum():
            continue
        cycle = replace(cycle, unobserved=tuple(np.flatnonzero(never)))
        if any(cycle.unobserved_in(last, last + horizon) for last in lasts):
            warn(
                f"the data never cover {never.sum()} of the {n_hours} hours of the {name}, and the "
                "forecast takes those to be like the others; forecast only observed hours, or add "
                "rows for the rest, with counts of zero if nothing happens then"
            )
            return


def _time_by_slot(cycle: Period, begins: Floats, ends: Floats) -> Floats:
    """How much of these spans lies in each slot."""
    edges, slots = cycle.slots(begins.min(), ends.max())
    first, last = (np.clip(np.searchsorted(edges, t, "right") - 1, 0, None) for t in (begins, ends))
    n = len(edges)
    n_covering = np.cumsum(np.bincount(first, minlength=n) - np.bincount(last, minlength=n))
    time = n_covering * np.diff(edges, append=edges[-1])
    time += np.bincount(last, ends - edges[last], n) - np.bincount(first, begins - edges[first], n)
    return np.bincount(slots, time, cycle.n_slots) * 1.0
