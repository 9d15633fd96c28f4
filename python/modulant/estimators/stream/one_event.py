"""A single event: at its exact time, or with the stamp of a coarse clock."""

from math import inf
from typing import Any

import numpy as np

from modulant.data.events import is_auto
from modulant.data.one_row import Stamps, UnusualRowError
from modulant.estimators.stream.one_mark import mark_readers
from modulant.estimators.stream.single import SingleRows, Tail
from modulant.likelihoods.ticks.table import CLOSES, OPENS
from modulant.marks._names import flatten
from modulant.models.excitation import Excitation
from modulant.models.model import Model
from modulant.readers.arrivals import ArrivalReader
from modulant.records.record import NO_EVENT, UNOBSERVED
from modulant.utils.typing import Floats


class ExactEvents(SingleRows[ArrivalReader]):
    """The last event is the anchor. Its marks no longer matter, so they are not stored."""

    def __init__(self, reader: ArrivalReader, model: Model) -> None:
        marks = [column for key in reader.marks or () for column in flatten(key)]
        super().__init__(reader, model, reader.variation.columns, marks)
        self._marks = mark_readers(reader._families(are_fitted=True), model.marks)
        excitation = model.find(Excitation)
        self._kernel = None if excitation is None else excitation.kernel(model)

    def _advance(self, tail: Tail) -> tuple[Floats, int]:
        stamps, last, new, is_first = self._stamps, tail.stamps[0], tail.stamps[-1], tail.anchor < 0
        gap = stamps.length(new if self._reader.gaps else new - last)
        if not 0 <= gap < inf:
            raise UnusualRowError
        kind = NO_EVENT if is_first and not self._reader.gaps else 0
        if gap > stamps.max_gap:
            kind = NO_EVENT | UNOBSERVED

        evidence: Any = None
        for own, log_density in self._marks:
            logs = log_density(tail.marks[own])
            evidence = logs if evidence is None else evidence + logs
        added = 0.0
        if self._kernel is not None and not is_first:
            decays, weights = self._kernel
            tail.past = (tail.past + 1) * np.exp(-gap * decays)
            added = (weights * decays) @ tail.past

        # A row's covariates hold from its event on.
        covariates = tuple([values[0] for values in tail.numbers.values()]) if tail.numbers else ()
        *earlier, (slots, length) = self._timetable.pieces(stamps.time(last), gap, True)
        for passed, time in earlier:
            step = self._steps.under(passed, covariates)
            step.advance(tail.log_law, time, kind | NO_EVENT, 0.0, None)
        tail.anchor, step = 0, self._steps.under(slots, covariates)
        return step.advance(tail.log_law, length, kind, added, evidence), 1


class StampedEvents(SingleRows[ArrivalReader]):
    """The anchor is the last tick but one, since more events may join the last."""

    def _set(self, stamps: Stamps) -> None:
        super()._set(stamps)
        reader = self._reader
        tick = reader.fitted["resolution_"] if is_auto(reader.resolution) else reader.resolution
        self._tick = stamps.clock.duration(tick, "resolution")
        self._is_exact = 0 < self._model.rates.max() * self._tick <= reader.most_in_tick

    def _advance(self, tail: Tail) -> tuple[Floats, int]:
        *kept, new = tail.stamps
        earlier, last = (kept[0], kept[-1]) if kept else (new, new)
        count = kept.count(last)
        is_in_order = kept[: len(kept) - count] == [earlier] * (len(kept) - count)
        if not (self._is_exact and is_in_order and (tail.anchor == 0) == (earlier < last)):
            raise UnusualRowError
        if new != last:
            edges = self._reach(tail.log_law, earlier, last)[1]
            width, _, is_hole = self._between(last, new)
            slots = self._timetable.slots(self._stamps.time(last), width)
            logs = self._steps.logs(slots, width, edges | CLOSES * is_hole, count)
            self._steps.under(slots).multiply(tail.log_law, logs)
            tail.anchor, earlier, count = 0, last, 0
        before, edges = self._reach(tail.log_law.copy(), earlier, new)
        slots = self._timetable.slots(self._stamps.time(new), self._tick)
        law = before.dot(self._steps.emission(slots, self._tick, edges | CLOSES, count + 1))
        if not (total := sum(law.tolist()[0])) > 1e-200:
            raise UnusualRowError
        return law / total, count + 1 + (tail.anchor == 0)

    def _reach(self, log_law: Floats, earlier: Any, stamp: Any) -> tuple[Floats, int]:
        """Move the law from the earlier tick's end to this one's start, and say if that opens."""
        if stamp == earlier:
            return np.exp(log_law)[None], OPENS
        _, silence, is_hole = self._between(earlier, stamp)
        start, kind = self._stamps.time(stamp) - silence, NO_EVENT | UNOBSERVED * is_hole
        for slots, length in self._timetable.pieces(start, silence, False):
            law = self._steps.under(slots).advance(log_law, length, kind, 0.0, None)
        return law, OPENS * is_hole

    def _between(self, earlier: Any, stamp: Any) -> tuple[float, float, bool]:
        """The earlier tick's width, the silence after it, and whether that went unobserved."""
        room, tick = self._stamps.length(stamp - earlier), self._tick
        if not tick / 2 <= room < inf:
            raise UnusualRowError
        if room >= 1.5 * tick:  # see `find_ticks`
            return tick, room - tick, room > self._stamps.max_gap
        width = tick if self._stamps.are_alike(room, tick, stamp) else room
        return width, 0.0, room > self._stamps.max_gap
