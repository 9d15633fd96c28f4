"""Events that share a stamp. Taken literally they make the likelihood unbounded."""

import numpy as np

from modulant._typing import Floats, Ints


def spread_ties(
    times: Floats, offsets: Ints, tick: float, starts: Floats | None, ends: Floats | None
) -> Floats:
    """Space each run of equal times evenly over the tick that is centred on their stamp.

    A run stays inside its group's window, and on its own side of the neighbouring stamps.
    """
    codes = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    is_head = np.concatenate([[True], (times[1:] != times[:-1]) | (codes[1:] != codes[:-1])])
    heads = np.flatnonzero(is_head)
    sizes = np.diff(heads, append=len(times))
    stamps, group = times[heads], codes[heads]

    room = np.where(group[1:] == group[:-1], np.diff(stamps), np.inf)
    before = np.minimum(tick, np.concatenate([[np.inf], room])) / 2
    after = np.minimum(tick, np.concatenate([room, [np.inf]])) / 2
    if starts is not None:
        before = np.minimum(before, stamps - starts[group])
    if ends is not None:
        after = np.minimum(after, ends[group] - stamps)

    run = np.cumsum(is_head) - 1
    share = (np.arange(len(times)) - heads[run] + 0.5) / sizes[run]
    shift = share * (before + after)[run] - before[run]
    return np.where(sizes[run] > 1, times + shift, times)
