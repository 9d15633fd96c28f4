"""A single count in a bin."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from modulant.data.counts import even_clock
from modulant.data.files.names import stated_unit
from modulant.data.one_row import NUMBERS, Stamps, UnusualRowError
from modulant.data.table import Table
from modulant.engine import kernels
from modulant.estimators.stream.single import SingleRows, Tail
from modulant.estimators.stream.steps import condition
from modulant.estimators.stream.timetable import Slots
from modulant.models.model import Model
from modulant.readers.counts import BinReader
from modulant.records.record import NO_EVENT, UNOBSERVED
from modulant.utils.negative_binomial import size_of
from modulant.utils.typing import Floats


class Counts(SingleRows[BinReader]):
    """Even bins with no time between. The anchor is the last but one; see `lay_out_counts`."""

    def __init__(self, reader: BinReader, model: Model) -> None:
        super().__init__(reader, model, [reader.count])
        self._largest = reader.largest[0]
        self._evidence = lru_cache(4096)(partial(_evidence, model))
        if reader.time is None:
            clock, step = even_clock(reader.interval, reader.time_unit)
            self._set(Stamps(clock, None, step=step))

    def _advance(self, tail: Tail) -> tuple[Floats, int]:
        if len(tail.stamps) != tail.anchor + 3:
            raise UnusualRowError
        stamps, counts = self._stamps, tail.numbers[self._reader.count]
        last, new = tail.stamps[-2:]
        width = stamps.length(new - last)
        before = stamps.length(last - tail.stamps[0]) if tail.anchor == 0 else width
        is_stated = self._width is None or stamps.are_alike(width, self._width, new)
        if not (is_stated and stamps.are_alike(width, before, new) and 0 < width <= self._widest):
            raise UnusualRowError
        self._add_bin(tail.log_law, last, width, counts[-2])
        tail.anchor = 0
        return self._add_bin(tail.log_law.copy(), new, width, counts[-1]), 2

    def _add_bin(self, log_law: Floats, stamp: Any, width: float, value: Any) -> Floats:
        if type(value) not in NUMBERS or not 0 <= (count := int(value)) == value <= self._largest:
            raise UnusualRowError
        start = self._stamps.time(stamp) - width * (self._reader.stamp == "end")
        step = self._steps.under(slots := self._timetable.slots(start, width))
        if not self._reader.overdispersion:
            return step.multiply(log_law, self._steps.logs(slots, width, 0, count))
        # The chain moves unseen, and the count is evidence on the state that it reaches.
        evidence = self._evidence(slots, width, count)
        return step.advance(log_law, width, NO_EVENT | UNOBSERVED, 0.0, evidence)

    def _set(self, stamps: Stamps) -> None:
        super()._set(stamps)
        clock, width = stamps.clock, self._reader.width
        self._width = None if width is None else clock.duration(width, "width")
        month = clock.duration("26D", "a month") if clock.kind == "datetime" else np.inf
        self._widest = min(stamps.max_gap, month)  # months follow the calendar

    def _find_columns(self, table: Table) -> list[int] | None:
        """A column of years may get a warning; see `about_calendar_stamps`."""
        positions, time = super()._find_columns(table), self._reader.time
        name = None if positions is None or time is None else table.field(time, "time").name
        return None if isinstance(name, str) and stated_unit(name) == "365.25D" else positions


def _evidence(model: Model, slots: Slots, width: float, count: int) -> Floats:
    means, size = model.rates_in(condition(slots)) * width, size_of(model["dispersion"], width)
    return kernels.count_log_ratios(np.array([count], float), means, np.array([size]))[0]
