"""What the readers of event times share: the clock's tick, and how full a tick may be."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from modulant.data.clock import Clock, read_times
from modulant.data.events import Events, guess_tick, is_auto, read_events
from modulant.data.table import Table, listed
from modulant.data.ties import cut_to_ticks
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.crowded import warn_of_crowding
from modulant.likelihoods.events import EventLikelihood
from modulant.parameters.checks import check_amount
from modulant.parameters.stored import Stored
from modulant.readers.base import Reader, Reading
from modulant.simulate._limits import check_size
from modulant.utils.typing import Column, Floats

AnyEventReader = TypeVar("AnyEventReader", bound="EventReader")

_MOST_EXPECTED = 30_000  # events in a tick, which is beyond the rates of any exact fit


class _Stamps(NamedTuple):
    smallest_gap: float
    has_ties: bool
    most_in_tick: int


@dataclass(frozen=True, kw_only=True)
class EventReader(Reader):
    time: Column = 0
    gaps: bool = False
    resolution: Any = "auto"
    window_columns: Sequence[Column] | None = None
    most_in_tick: int = 10_000  # that the exact likelihood takes

    def events(
        self,
        table: Table,
        reading: Reading,
        tie_breakers: Sequence[Floats] = (),
        clock: Clock | None = None,
    ) -> Events:
        resolution, purpose = self.resolution, reading.purpose
        if is_auto(resolution) and purpose != "fit":
            # A filter cannot wait for the whole record to tell its tick, and a part cannot see it.
            known = 0 if purpose == "part" else self.fitted["resolution_"]
            resolution = known or (resolution if purpose == "evaluate" else 0)
        # Rows that share a tick are scored in the order in which they came.
        is_literal = isinstance(resolution, Real) and resolution == 0
        is_ordered = purpose == "filter" or (purpose == "evaluate" and not is_literal)
        events = read_events(
            table,
            time=self.time,
            time_unit=self.time_unit,
            gaps=self.gaps,
            group=self.group,
            resolution=resolution,
            max_gap=self.max_gap,
            window_columns=self.window_columns,
            window=reading.window,
            schedule=reading.schedule,
            tie_breakers=() if is_ordered else tie_breakers,
            clock=clock,
        )
        if purpose == "fit":
            events.require_information()
        return events

    def is_crowded(self, events: Events, reading: Reading) -> bool:
        """Whether the ticks are too full for their exact likelihood, which a fit warns of."""
        limit, most = self.most_in_tick, events.ticks.counts.max(initial=0)
        if reading.purpose == "fit" and most > limit:
            warn_of_crowding(most, limit)
        if reading.learns:
            return bool(most > limit)
        expected = np.max(self.fitted["rates_"]) * events.tick
        if reading.purpose == "filter":  # which must choose alike for every chunk
            return bool(expected > limit)
        return bool(most > limit or expected > _MOST_EXPECTED)

    @property
    def filters_literally(self) -> bool:
        """Whether a filter takes the times as they are, and not as the stamps of ticks."""
        tick = self.fitted["resolution_"] if is_auto(self.resolution) else self.resolution
        return isinstance(tick, Real) and tick == 0

    def columns(self) -> list[Any]:
        return super().columns() + listed(self.window_columns)

    def attributes(self, data: Likelihood) -> dict[str, Any]:
        return super().attributes(data) | {"resolution_": cast(EventLikelihood, data).resolution}

    def stated(self) -> dict[str, Any]:
        return {"resolution": 0.0}

    def restore(self, stored: Stored) -> None:
        stored.value("resolution_", check_amount)

    def time_since(self, last: float, time: Any, data: Likelihood) -> float:
        if self.gaps:
            return data.rows.clock.duration(time, "time") - data.overhang
        return super().time_since(last, time, data)

    def sample_size(self, n_rows: int | None, duration: Any) -> tuple[int | None, float]:
        """How many events to draw, with the one at 0 that gaps imply; or else over what span."""
        if (n_rows is None) == (duration is None):
            raise ValueError("give either n_rows or duration")
        if n_rows is not None:
            return check_size(n_rows, "n_rows") + self.gaps, np.inf
        if not 0 < (span := self.clock.duration(duration, "duration")) < np.inf:
            raise ValueError(f"duration must be positive and finite, got {duration!r}")
        return None, span

    def sample_table(
        self,
        times: Floats,
        clock: Clock,
        more: Mapping[Column, Any] | None = None,
        window: tuple[float, float] = (0, 0),
    ) -> Any:
        """Drawn times and `more` columns, in the form that `read` takes."""
        stamps = clock.spans(np.diff(times, prepend=0.0)) if self.gaps else clock.stamps(times)
        edges = zip(listed(self.window_columns), window, strict=False)
        windows = {column: clock.stamps(np.full(len(times), edge)) for column, edge in edges}
        return self.as_input({self.time: stamps, **(more or {}), **windows})

    def describe(self, data: Likelihood) -> _Stamps:
        events = cast(EventLikelihood, data).stamps
        most = 0 if events.tick is None else events.ticks.counts.max(initial=0)
        return _Stamps(guess_tick(events) or np.inf, events.has_ties, int(most))

    def agreed(self: AnyEventReader, descriptions: Sequence[_Stamps]) -> AnyEventReader:
        gaps, have_ties, counts = zip(*descriptions, strict=True)
        if is_auto(self.resolution) and any(have_ties) and min(gaps) < np.inf:
            return replace(self, resolution=min(gaps))
        if 0 < self.most_in_tick < max(counts):
            warn_of_crowding(max(counts), self.most_in_tick)
            return replace(self, most_in_tick=0)
        return self

    @property
    def sorts_by_time(self) -> bool:
        return not self.gaps

    def row_times(self, table: Table) -> tuple[Floats, Floats]:
        times, clock = read_times(table.field(self.time, "time"), self.time_unit)
        if self.gaps:
            times = np.nancumsum(times + clock.origin if clock.kind == "number" else times)
        if not is_auto(self.resolution) and (tick := clock.duration(self.resolution, "resolution")):
            times = cut_to_ticks(times, clock, tick)  # so that no tick is taken in part
        return times, times[~np.isnan(times)]
