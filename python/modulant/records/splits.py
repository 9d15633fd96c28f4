"""A record whose steps are cut in two or more."""

from typing import NamedTuple

import numpy as np

from modulant.records.record import NO_EVENT, RESTART, Record
from modulant.utils.typing import Floats, Ints


class Split(NamedTuple):
    record: Record
    hosts: Ints  # the old step that each step is a part of
    ends: Ints  # the last part of each old step
    cuts: Ints  # the part that each cut ends, in the order in which they were given


def split_steps(record: Record, steps: Ints, depths: Floats) -> Split:
    """Cut each of these steps at this depth into it. No event ends a part but the last."""
    n, lengths = len(record), record.lengths
    hosts = np.r_[steps, np.arange(n)]
    depths = np.r_[np.clip(depths, 0, lengths[steps]), lengths]
    order = np.lexsort((depths, hosts))  # which is stable, so a cut at the very end comes first
    hosts, depths, places = hosts[order], depths[order], np.argsort(order)
    is_first = np.diff(hosts, prepend=-1) != 0
    kinds = record.kinds[hosts] & np.where(is_first, 0xFF, 0xFF - RESTART).astype(np.uint8)
    kinds[order < len(steps)] &= RESTART
    kinds[order < len(steps)] |= NO_EVENT
    ends = record.ends[hosts] - (lengths[hosts] - depths)
    parts = depths - np.where(is_first, 0.0, np.roll(depths, 1))
    new = record.recut(hosts, kinds, ends, parts)
    return Split(new, hosts, places[len(steps) :], places[: len(steps)])
