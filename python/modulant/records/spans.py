"""Spans of time, and their division at the edges of slots or spells."""

from typing import NamedTuple

import numpy as np

from modulant.data.schedule import Schedule
from modulant.data.ties import rounding_error
from modulant.utils.arrays import ragged_range, sort_keys
from modulant.utils.typing import Bools, Floats, Ints


class Spans(NamedTuple):
    """Spans of time, sorted by `owners`, which are steps or sequences, and then by time."""

    owners: Ints
    starts: Floats
    ends: Floats
    lengths: Floats  # which may be more exact than the difference of those
    is_closed: Bools  # whether it holds its final instant

    def take(self, index: Ints | Bools) -> "Spans":
        return Spans._make(values[index] for values in self)

    def find(self, owners: Ints, times: Floats) -> Ints:
        """For each time, its owner's last span that has started by then."""
        keys = sort_keys(self.owners, self.starts)
        return np.searchsorted(keys, sort_keys(owners, times), "right") - 1

    def divided(self, edges: Floats, first: Ints, last: Ints) -> tuple["Spans", Ints, Ints]:
        """Each span, cut at the edges after its `first` and up to its `last`.

        Also returns for each part the span that it came from, and the edge that it follows.
        """
        parents, places = ragged_range(last - first + 1)
        edge, whole = first[parents] + places, self.take(parents)
        is_last = edge == last[parents]
        starts = np.where(places == 0, whole.starts, edges[edge])
        ends = np.where(is_last, whole.ends, edges[edge + ~is_last])
        lengths = np.where(is_last, whole.lengths, ends - whole.starts) - (starts - whole.starts)
        parts = Spans(whole.owners, starts, ends, lengths.clip(0), whole.is_closed & is_last)
        return parts, parents, edge

    def by_schedule(self, schedule: Schedule, groups: Ints) -> tuple["Spans", Ints, Ints]:
        """As `divided`, at the spans of the schedule. `groups` has one for each of these spans."""
        near = rounding_error(self.ends)
        first = schedule.find(groups, self.starts + near)
        last = np.maximum(schedule.find(groups, self.ends - near), first)
        if self.is_closed.any():
            last = np.where(self.is_closed, schedule.find_closed(groups, self.ends), last)
        return self.divided(schedule.starts, np.minimum(first, last), last)
