"""The caller's times (numbers, dates or durations) as floats, and back."""

import datetime as dt
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from modulant.data.calendars import as_periods, period_edges
from modulant.data.dates import parse_dates
from modulant.data.durations import NANOSECONDS, as_number, nanoseconds, parse_duration
from modulant.data.table import Field
from modulant.utils.typing import Floats
from modulant.utils.warnings import warn

_EXACT_INTEGERS = 2**53
_MOST_TICKS = 2**63 - 2**12  # that 64 bits hold, with room for rounding
_END_OF_ZONES = 253_402_000_000 * 10**9  # late in 9999, beyond which Python has no local time
_UNITS = {"day": "D", "hour": "h", "minute": "min", "second": "s", "millisecond": "ms"}
_WORDS = {"number": "numbers", "datetime": "dates", "timedelta": "durations"}


@dataclass(frozen=True)
class Clock:
    """A time is the float (stamp - origin) / unit. The subtraction is made in integers."""

    kind: Literal["number", "datetime", "timedelta"] = "number"
    origin: Any = 0
    unit: pd.Timedelta | None = None  # None: numbers in a unit that we were not told

    @property
    def timezone(self) -> Any:
        return self.origin.tz if self.kind == "datetime" else None

    @property
    def unit_name(self) -> str:
        """What rates are per, in words."""
        if self.unit is None:
            return "unit of the times"
        if self.unit == parse_duration("365.25D", "unit"):
            return "year"
        for name, code in _UNITS.items():
            count = nanoseconds(self.unit) / pd.Timedelta(1, code).value
            if count >= 1 and (count % 1 == 0 or name == "day"):
                return name if count == 1 else f"{count:g} {name}s"
        return f"{self.unit.total_seconds():g} seconds"

    def in_words(self, length: float) -> str:
        """A length of time with its unit, if that is known."""
        name = self.unit_name
        unit = "units" if self.unit is None else f"{name}s" if name.isalpha() else f"times {name}"
        return f"{length:.6g} {unit}"

    def read(self, field: Field) -> Floats:
        """A column on this clock, NaN where it has no value."""
        return self._convert(typed_times_of(field), field.label)

    def instants(self, values: Any, name: str) -> Floats:
        """Times given as an argument, such as a window's ends. All must be there."""
        series = pd.Series(values if np.ndim(values) else [values])
        if self.kind == "datetime" and series.dtype == object:
            series = series.map(lambda value: self._localize(pd.Timestamp(value)))
        times = self.read(Field(series, name))
        if not np.isfinite(times).all():
            raise ValueError(f"{name} has a missing or infinite time")
        return times

    def duration(self, value: Any, name: str) -> float:
        """A length of time: a number in the clock's unit, a timedelta, or text like "5min"."""
        if (number := as_number(value)) is not None:
            length = number
        elif self.unit is None:
            raise ValueError(
                f"{name}={value!r} is a duration, but the times are plain numbers; "
                "give a number, or name their unit with time_unit"
            )
        else:
            length = nanoseconds(parse_duration(value, name)) / nanoseconds(self.unit)
        if not length >= 0:
            raise ValueError(f"{name} must not be negative, got {value!r}")
        return length

    def stamps(self, times: Floats) -> Any:
        """Times in the caller's terms."""
        if self.kind == "number":
            return times + self.origin
        spans = self.spans(times)
        if self.kind == "timedelta":
            return spans
        # The finer of the two ticks, unless 64 bits of it cannot hold the dates.
        origin, ticks = nanoseconds(self.origin), NANOSECONDS[spans.unit]
        reach = [int(span) * ticks for span in _extremes(spans.asi8[spans.notna()])]
        finest = min(spans.unit, self.origin.unit, key=NANOSECONDS.__getitem__)
        tick = _tick_for(max(map(abs, [origin, *reach, *(origin + r for r in reach)])), finest)
        first = self.origin.as_unit(tick)
        if self.timezone is not None and origin + reach[1] > _END_OF_ZONES:
            first = first.tz_convert("UTC")
        return first + spans.as_unit(tick)

    def spans(self, lengths: Floats) -> Any:
        """Lengths of time in the caller's terms."""
        if self.kind == "number" or self.unit is None:
            return lengths
        exact = np.asarray(lengths, dtype=float) * float(nanoseconds(self.unit))
        longest = np.nanmax(np.abs(exact), initial=0, where=np.isfinite(exact))
        # Beyond 2^53 ns (104 days) a float has no nanoseconds to give.
        tick = _tick_for(longest, "ns" if longest < _EXACT_INTEGERS else "us")
        return pd.TimedeltaIndex(np.rint(exact / NANOSECONDS[tick]).astype(f"m8[{tick}]"))

    def _localize(self, stamp: pd.Timestamp) -> pd.Timestamp:
        if self.timezone is None:
            return stamp
        return stamp.tz_convert(self.timezone) if stamp.tz else stamp.tz_localize(self.timezone)

    def _convert(self, values: pd.Series, label: str) -> Floats:
        if _kind(values) != self.kind:
            if values.isna().all():
                return np.full(len(values), np.nan)
            raise ValueError(
                f"{label} holds {_WORDS[_kind(values)]}, but the times are {_WORDS[self.kind]}"
            )
        if self.kind == "number":
            return self._convert_numbers(values)
        if self.kind == "datetime" and (values.dt.tz is None) != (self.timezone is None):
            if self.timezone is None:
                raise ValueError(f"{label} has a time zone, but the times have none")
            values = values.dt.tz_localize(self.timezone)
        return self._convert_ticks(values.array)

    def _convert_ticks(self, stamps: Any) -> Floats:
        """pandas subtracts in the finer tick, and 64 bits of nanoseconds hold only 292 years."""
        is_missing, tick, unit = stamps.isna(), NANOSECONDS[stamps.unit], nanoseconds(self.unit)
        if is_missing.all():
            return np.full(len(stamps), np.nan)
        origin, rest = divmod(nanoseconds(self.origin), tick)
        ticks = stamps.asi8
        low, high = _extremes(ticks[~is_missing] if is_missing.any() else ticks)
        if max(abs(origin), high - origin, origin - low) < _MOST_TICKS:
            times = (ticks - origin).astype(float)
        else:
            times = (ticks // 1024 - origin // 1024) * 1024.0 + (ticks % 1024 - origin % 1024)
        common = math.gcd(tick, unit, rest)
        if tick != common:
            times = times * (tick // common) - rest // common
        times /= float(unit // common)
        times[is_missing] = np.nan
        return times

    def _convert_numbers(self, values: pd.Series) -> Floats:
        if self.origin == 0:
            plain = isinstance(values.dtype, np.dtype)
            return values.to_numpy(float) if plain else values.to_numpy(float, na_value=np.nan)
        if values.dtype.kind in "iu":
            values = values.astype("Int64")
        return (values - self.origin).to_numpy(float, na_value=np.nan)


def read_times(field: Field, time_unit: Any, clock: Clock | None = None) -> tuple[Floats, Clock]:
    """A column of times as floats, NaN where missing, on `clock` or on one that suits them."""
    values = typed_times_of(field)
    index = values.index
    is_dated = isinstance(index, pd.DatetimeIndex) and _kind(values) == "number"
    if is_dated and values.nunique() == 1 < index.nunique():  # a fit would stop before its warnings
        warn(f"{field.label} is constant; if X's index holds the times, pass X.reset_index()")
    clock = clock or _choose_clock(values, time_unit)
    return clock._convert(values, field.label), clock


def rounded(times: pd.Series) -> pd.Series:
    """To microseconds, which undoes a float's error. `round` fails in an hour that came twice."""
    if times.dtype.kind not in "mM" or times.dt.unit != "ns":
        return times
    return (times + pd.Timedelta(500, "ns")).dt.as_unit("us")


def _extremes(ticks: np.ndarray) -> tuple[int, int]:
    return (int(ticks.min()), int(ticks.max())) if ticks.size else (0, 0)


def _tick_for(longest: float, finest: str) -> str:
    """The finest tick, from `finest` up, in which 64 bits hold so many nanoseconds."""
    for tick, size in NANOSECONDS.items():
        if size >= NANOSECONDS[finest] and longest < _MOST_TICKS * size:
            return tick
    raise ValueError(
        f"a time {longest / 3.156e16:.3g} years away is beyond the limit of dates and durations, "
        "which is 2.9e+11 years"
    )


def _choose_clock(values: pd.Series, time_unit: Any) -> Clock:
    kind = _kind(values)
    unit = None if time_unit is None else parse_duration(time_unit, "time_unit")
    if kind == "number":
        large = values.dtype.kind in "iu" and values.notna().any() and _beyond_floats(values)
        return Clock(kind, int(values.min()) if large else 0, unit)
    origin = values.min() if kind == "datetime" else pd.Timedelta(0).as_unit("s")
    return Clock(kind, origin, unit or pd.Timedelta(1, "s"))


def _beyond_floats(integers: pd.Series) -> bool:
    return max(int(integers.max()), -int(integers.min())) > _EXACT_INTEGERS


def _kind(values: pd.Series) -> Literal["number", "datetime", "timedelta"]:
    code = values.dtype.kind
    return "datetime" if code == "M" else "timedelta" if code == "m" else "number"


def typed_times_of(field: Field) -> pd.Series:
    """The column with a numeric, datetime or timedelta type."""
    values = field.values
    if values.dtype.kind == "b":
        raise ValueError(f"{field.label} holds booleans, which are not times")
    if values.dtype.kind in "fiu":
        return values
    if values.dtype.kind in "mM" and not isinstance(values.dtype, pd.ArrowDtype):
        return values
    if (periods := as_periods(values)) is not None:
        return period_edges(periods)[0]
    values = values.astype(object).reset_index(drop=True)
    present = values.dropna()
    first = present.iloc[0] if len(present) else 0.0
    if isinstance(first, dt.timedelta | np.timedelta64):
        try:
            return pd.to_timedelta(values)
        except pd.errors.OutOfBoundsTimedelta:  # pandas 2 tries only nanoseconds
            return pd.Series(values.where(values.notna(), None).to_numpy().astype("m8[us]"))
    if isinstance(first, dt.date | np.datetime64):
        zone = getattr(first, "tzinfo", None)
        try:
            stamps = pd.to_datetime(values, utc=zone is not None)
        except pd.errors.OutOfBoundsDatetime:
            stamps = values.astype("datetime64[us, UTC]" if zone else "M8[us]")
        return stamps.dt.tz_convert(zone) if zone else stamps
    if isinstance(first, str) and pd.isna(pd.to_numeric(first, errors="coerce")):
        return parse_dates(values, column=str(field.role if field.name is None else field.name))
    field.numbers()
    return pd.to_numeric(values)
