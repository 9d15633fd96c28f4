"""A cycle of equal slots in local clock time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from modulant._typing import Floats, Ints
from modulant.data.clock import Clock

_MONDAY = pd.Timestamp("2001-01-01")
_MOST_EDGES = 1 << 24


@dataclass(frozen=True)
class Period:
    """With dates, slot 0 begins at midnight on a Monday. With numbers it begins at 0."""

    length: float
    n_slots: int
    clock: Clock

    @property
    def slot_width(self) -> float:
        return self.length / self.n_slots

    def slots(self, start: float, end: float) -> tuple[Floats, Ints]:
        """Rising times from `start` or before to beyond `end`, and the slot that each begins."""
        width = self.slot_width
        if (end - start) / width > _MOST_EDGES:
            raise ValueError(
                f"the record spans more than {_MOST_EDGES:,} slots of the period; "
                "lower period_slots, or check the period's unit"
            )
        changes, phases = self._phases(start - width, end + 2 * width)
        edges, numbers = [], []
        for low, high, phase in zip(changes[:-1], changes[1:], phases, strict=True):
            first, last = (np.array([low, high]) + phase) / width
            number = np.arange(np.floor(first + 1e-9), np.ceil(last - 1e-9))
            edges.append(np.maximum(number * width - phase, low))
            numbers.append(number.astype(np.int64) % self.n_slots)
        return np.concatenate(edges), np.concatenate(numbers)

    def _phases(self, start: float, end: float) -> tuple[Floats, Floats]:
        """Where local clocks are reset, and between those times, the clock's lead on the cycle."""
        clock, ends = self.clock, np.array([start, end])
        if clock.kind != "datetime":
            return ends, np.array(
                [0.0 if clock.kind == "timedelta" else clock.origin % self.length]
            )
        resets = (
            clock.origin + pd.TimedeltaIndex([]) if clock.timezone is None else self._resets(ends)
        )
        changes = ((resets - clock.origin) / clock.unit).to_numpy()
        inside = (changes > start) & (changes < end)
        firsts = clock.stamps(ends[:1]).append(resets[inside])
        cycle = clock.spans(np.array([self.length]))[0]
        leads = [(t.tz_localize(None) - _MONDAY - (t - clock.origin)) % cycle for t in firsts]
        return np.r_[start, changes[inside], end], np.array([lead / clock.unit for lead in leads])

    def _resets(self, ends: Floats) -> pd.DatetimeIndex:
        """The instants at which the UTC offset changes, to the quarter of an hour."""

        def before_change(grid: pd.DatetimeIndex) -> Any:
            offsets = grid.tz_convert(self.clock.timezone).tz_localize(None) - grid.tz_localize(
                None
            )
            return grid[:-1][offsets[1:] != offsets[:-1]]

        first, last = self.clock.stamps(ends).tz_convert("UTC")
        days = before_change(pd.date_range(first.floor("D"), last.ceil("D"), freq="D"))
        quarters = [before_change(pd.date_range(day, periods=97, freq="15min"))[0] for day in days]
        resets = pd.DatetimeIndex(quarters, tz="UTC") + pd.Timedelta(15, "min")
        return resets.tz_convert(self.clock.timezone)


def read_period(period: Any, n_slots: int | None, clock: Clock) -> Period | None:
    """By default a period of whole days has hourly slots, and any other has 24."""
    if period is None:
        return None
    if isinstance(period, str):
        period = {"daily": "D", "day": "D", "weekly": "W", "week": "W"}.get(period, period)
    length = clock.duration(period, "period")
    if not 0 < length < np.inf:
        raise ValueError(f"period must be positive and finite, got {period!r}")
    if n_slots is None:
        days = 1.0 if clock.unit is None else length * (clock.unit / pd.Timedelta(1, "D"))
        n_slots = 24 * round(days) if 0.5 < days < 7.5 and np.isclose(days, round(days)) else 24
    return Period(length, n_slots, clock)
