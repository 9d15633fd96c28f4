"""A cycle of equal slots in local clock time."""

import datetime as dt
from dataclasses import dataclass, replace
from itertools import permutations
from math import gcd
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.clock import Clock
from modulant.data.durations import nanoseconds
from modulant.data.table import listed
from modulant.utils.typing import Floats, Ints

_MONDAY = pd.Timestamp("2001-01-01")
_QUARTER = pd.Timedelta(15, "min").as_unit("s")
_MOST_EDGES = 1 << 24


@dataclass(frozen=True)
class Period:
    """With dates, slot 0 begins at midnight on a Monday. With numbers it begins at 0."""

    length: float
    n_slots: int
    clock: Clock
    unobserved: tuple[int, ...] = ()  # the slots that the fit saw nothing of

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

    def unobserved_in(self, start: float, end: float) -> bool:
        """Whether this time reaches into a slot that was never observed."""
        if not self.unobserved or end - start > 2 * self.length:
            return bool(self.unobserved)
        edges, slots = self.slots(start, end)
        overlaps = np.diff(np.clip(edges, start, end), append=end)
        return bool(np.isin(slots[overlaps > 1e-6 * self.slot_width], self.unobserved).any())

    def without_resets(self, time: float) -> "Period":
        """On a clock that keeps for good the UTC offset that it has at this time."""
        if self.clock.timezone is None:
            return self
        zone = dt.timezone(self.clock.stamps(np.array([time]))[0].utcoffset())
        return replace(self, clock=replace(self.clock, origin=self.clock.origin.tz_convert(zone)))

    def _phases(self, start: float, end: float) -> tuple[Floats, Floats]:
        """Where local clocks are reset, and between those times, the clock's lead on the cycle."""
        clock, ends = self.clock, np.array([start, end])
        if clock.kind != "datetime":
            return ends, np.array(
                [0.0 if clock.kind == "timedelta" else clock.origin % self.length]
            )
        assert clock.unit is not None
        origin, unit = nanoseconds(clock.origin), nanoseconds(clock.unit)
        cycle = nanoseconds(clock.spans(np.array([self.length]))[0])
        changes, offsets = [start], [0]
        if clock.timezone is not None:
            resets = [
                t for t in self._resets(ends) if start < (nanoseconds(t) - origin) / unit < end
            ]
            changes += [(nanoseconds(t) - origin) / unit for t in resets]
            firsts = [clock.stamps(ends[:1])[0], *resets]
            offsets = [nanoseconds(pd.Timedelta(t.utcoffset())) for t in firsts]
        leads = [(origin + offset - nanoseconds(_MONDAY)) % cycle / unit for offset in offsets]
        return np.r_[changes, end], np.array(leads)

    def _resets(self, ends: Floats) -> list[pd.Timestamp]:
        """The instants at which the UTC offset changes, to the quarter of an hour."""

        def before_change(grid: pd.DatetimeIndex) -> Any:
            offsets = grid.tz_convert(self.clock.timezone).tz_localize(None) - grid.tz_localize(
                None
            )
            return grid[:-1][offsets[1:] != offsets[:-1]]

        first, last = self.clock.stamps(ends).tz_convert("UTC").as_unit("s")
        days = before_change(pd.date_range(first.floor("D"), last.ceil("D"), freq="D", unit="s"))
        quarters = [
            before_change(pd.date_range(day, periods=97, freq="15min", unit="s"))[0] for day in days
        ]
        return [(quarter + _QUARTER).tz_convert(self.clock.timezone) for quarter in quarters]


def read_periods(period: Any, n_slots: Any, harmonics: Any, clock: Clock) -> tuple[Period, ...]:
    """By default a period of one to seven whole days has hourly slots, and any other has 24.

    Without harmonics, one that is a multiple of a shorter one has a slot for each of those, such
    as the days of a week. Finer slots would say again what the shorter period says.
    """
    lengths = period_lengths(period, clock)
    periods = []
    sizes = for_each_period(n_slots, period, "period_slots")
    for length, stated in zip(lengths, sizes, strict=True):
        days = 1.0 if clock.unit is None else length / clock.duration("D", "a day")
        usual = 24 * round(days) if 0.5 < days < 7.5 and _is_whole(days) else 24
        if harmonics is None:
            usual = min(
                (round(length / x) for x in lengths if x < length and _is_whole(length / x)),
                default=usual,
            )
        periods.append(Period(length, stated or usual, clock))
    for short, long in permutations(periods, 2) if harmonics is None else ():
        repeats = long.length / short.length
        is_nested = _is_whole(repeats) and long.n_slots % round(repeats) == 0
        if is_nested and gcd(long.n_slots // round(repeats), short.n_slots) > 1:
            raise ValueError(
                f"the {long.n_slots} slots of the longer period already hold a cycle of the "
                f"shorter one; give it {round(repeats)} in period_slots, or use it alone"
            )
    return tuple(periods)


def period_lengths(period: Any, clock: Clock) -> list[float]:
    words = {"daily": "D", "day": "D", "weekly": "W", "week": "W"}
    stated = [words.get(x, x) if isinstance(x, str) else x for x in listed(period)]
    lengths = [clock.duration(x, "period") for x in stated]
    if not all(0 < length < np.inf for length in lengths) or (period is not None and not lengths):
        raise ValueError(f"period must be positive and finite, got {period!r}")
    if len(set(lengths)) < len(lengths):
        raise ValueError(f"period names one length twice: {period!r}")
    return lengths


def for_each_period(value: Any, period: Any, name: str) -> list[Any]:
    """An argument that is None, one whole number for all periods, or one for each."""
    n = len(listed(period))
    values = list(value) if np.ndim(value) else [value] * n
    if len(values) != n or not (value is None or all(_is_count(x) for x in values)):
        raise ValueError(
            f"{name} must be a whole number from 1 to 10,080, or one for each of the {n} "
            f"period(s); got {value!r}"
        )
    return values


def common_length(periods: tuple[Period, ...]) -> float:
    """The longest period if it is a multiple of the others, and else ∞."""
    longest = max((period.length for period in periods), default=np.inf)
    return longest if all(_is_whole(longest / period.length) for period in periods) else np.inf


def _is_whole(ratio: float) -> bool:
    return bool(abs(ratio - round(ratio)) < 1e-9 * ratio)


def _is_count(value: Any) -> bool:
    return isinstance(value, int | np.integer) and 1 <= int(value) <= 10_080
