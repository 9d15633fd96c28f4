"""Events as the stretches of observed time between them."""

import numpy as np

from modulant.data.events import Events
from modulant.data.table import RowError
from modulant.utils.typing import Floats


def tabulate_waits(events: Events, *, from_event: bool, allow_ties: bool) -> Floats:
    """Rows of: start, length, whether an event opens the wait, whether one closes it.

    `from_event` says that each sequence starts at an implied event. A wait above `max_gap` was
    not observed, and neither was the one before the first event of a record with no start.
    """
    sizes = events.groups.sizes
    gaps, tails = events.gaps(), events.tails()
    is_first = np.zeros(len(events), dtype=bool)
    is_first[events.groups.offsets[:-1][sizes > 0]] = True
    follows = ~is_first | from_event
    is_seen = ~events.given()
    if not allow_ties and (tied := events.groups.rows()[follows & (gaps == 0)]).size:
        raise RowError(
            f"the event in row {tied.min()} comes no later than the one before it, which only "
            "shape=1 allows; drop that row, set resolution to the clock's tick, or fix shape=1",
            np.sort(tied),
        )
    closed = np.column_stack([events.times - gaps, gaps, follows, np.ones(len(gaps))])
    silent = np.column_stack(
        [events.spans()[1] - tails, tails, (sizes > 0) | from_event, np.zeros(len(tails))]
    )
    waits = np.concatenate([closed[is_seen], silent[(tails > 0) & (tails <= events.max_gap)]])
    if not (is_seen.any() and waits[:, 1].sum() > 0):
        raise ValueError("no event ends a wait that is shorter than max_gap; raise max_gap")
    return waits[np.argsort(waits[:, 0], kind="stable")]
