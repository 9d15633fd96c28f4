"""Which slots of the periods a stretch of time passes through. See `records.conditions.cut`."""

from bisect import bisect_left
from functools import lru_cache, partial

import numpy as np

from modulant.data.one_row import UnusualRowError
from modulant.data.period import Period

Slots = tuple[int, ...]  # one for each period

_PAGE = 512  # slots whose edges are found at once


class Timetable:
    def __init__(self, periods: tuple[Period, ...]) -> None:
        widths = [period.slot_width for period in periods] or [0.0]
        self._length = _PAGE * min(widths)
        self._near, self._far = 1e-9 * min(widths), 1e-9 * max(widths)  # see `cut`
        self._page = lru_cache(16)(partial(_page, periods, self._length))

    def pieces(self, start: float, length: float, is_closed: bool) -> list[tuple[Slots, float]]:
        """With `is_closed`, the last is in the slot of the final instant, even with no length."""
        if not self._length:
            return [((), length)]
        edges, slots = self._page(start // self._length)
        first = self._place(edges, start, 1)
        last = max(self._place(edges, start + length, 1 if is_closed else -1), first)
        if length > self._length or None in slots[first : last + 1]:
            raise UnusualRowError
        pieces, passed = [], 0.0
        for k in range(first, last):
            pieces.append((slots[k], edges[k + 1] - start - passed))
            passed = edges[k + 1] - start
        return [*pieces, (slots[last], max(length - passed, 0.0))]

    def slots(self, start: float, length: float) -> Slots:
        """Those of a tick or a bin that no edge cuts."""
        (slots, _), *others = self.pieces(start, length, False)
        if others:
            raise UnusualRowError
        return slots

    def _place(self, edges: list[float], time: float, side: int) -> int:
        """A time that only rounding parts from an edge counts as on this side of it."""
        place = bisect_left(edges, time + side * self._near)
        if self._far > self._near and place != bisect_left(edges, time + side * self._far):
            raise UnusualRowError
        return place - 1


def _page(periods: tuple[Period, ...], length: float, number: float) -> tuple[list[float], list]:
    """The edges over two pages, and the slots that each begins: None if the fit never saw one."""
    cuts = [period.slots(number * length, (number + 2) * length) for period in periods]
    edges = np.unique(np.concatenate([own for own, _ in cuts]))
    columns = [numbers[own.searchsorted(edges, "right") - 1] for own, numbers in cuts]
    is_unseen = np.any(list(map(np.isin, columns, (p.unobserved for p in periods))), axis=0)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return edges.tolist(), [None if no else row for row, no in zip(rows, is_unseen, strict=True)]
