"""The caller's times (numbers, dates or durations) as floats, and back."""

import datetime as dt
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from modulant._typing import Floats
from modulant.data.dates import parse_dates
from modulant.data.table import Field

_EXACT_INTEGERS = 2**53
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
        if self.unit == pd.Timedelta(365.25, "D"):
            return "year"
        for name, code in _UNITS.items():
            count = self.unit / pd.Timedelta(1, code)
            if count >= 1 and (count % 1 == 0 or name == "day"):
                return name if count == 1 else f"{count:g} {name}s"
        return f"{self.unit.total_seconds():g} seconds"

    def read(self, field: Field) -> Floats:
        """A column on this clock, NaN where it has no value."""
        return self._convert(_typed(field), field.label)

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
        if isinstance(value, Real) and not isinstance(value, np.timedelta64):
            length = float(value)
        elif self.unit is None:
            raise ValueError(
                f"{name}={value!r} is a duration, but the times are plain numbers; "
                "give a number, or name their unit with time_unit"
            )
        else:
            length = parse_duration(value, name) / self.unit
        if not length >= 0:
            raise ValueError(f"{name} must not be negative, got {value!r}")
        return length

    def stamps(self, times: Floats) -> Any:
        """Times in the caller's terms."""
        if self.kind == "number":
            return times + self.origin
        return self.origin + self.spans(times)

    def spans(self, lengths: Floats) -> Any:
        """Lengths of time in the caller's terms."""
        if self.kind == "number" or self.unit is None:
            return lengths
        nanoseconds = np.asarray(lengths, dtype=float) * (self.unit / pd.Timedelta(1, "ns"))
        # Beyond 2^53 ns (104 days) a float has no nanoseconds to give.
        if np.nanmax(np.abs(nanoseconds), initial=0) < _EXACT_INTEGERS:
            return pd.TimedeltaIndex(np.rint(nanoseconds).astype("m8[ns]"))
        return pd.TimedeltaIndex(np.rint(nanoseconds / 1000).astype("m8[us]"))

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
        return ((values - self.origin) / self.unit).to_numpy(dtype=float)

    def _convert_numbers(self, values: pd.Series) -> Floats:
        if self.origin == 0:
            plain = isinstance(values.dtype, np.dtype)
            return values.to_numpy(float) if plain else values.to_numpy(float, na_value=np.nan)
        if values.dtype.kind in "iu":
            values = values.astype("Int64")
        return (values - self.origin).to_numpy(float, na_value=np.nan)


def read_times(field: Field, time_unit: Any, clock: Clock | None = None) -> tuple[Floats, Clock]:
    """A column of times as floats, NaN where missing, on `clock` or on one that suits them."""
    values = _typed(field)
    clock = clock or _choose_clock(values, time_unit)
    return clock._convert(values, field.label), clock


def parse_duration(value: Any, name: str) -> pd.Timedelta:
    """A positive duration from a timedelta or from text, where "h" means "1h"."""
    text = f"1{value}" if isinstance(value, str) and value[:1].isalpha() else value
    try:
        duration = pd.Timedelta("1D" if text == "1d" else text)
    except (ValueError, TypeError):
        duration = pd.NaT
    if pd.isna(duration) or duration <= pd.Timedelta(0):
        raise ValueError(
            f"{name}={value!r} is not a fixed, positive duration; "
            "use one like 's', '5min', 'h', 'D' or '365.25D'"
        )
    return duration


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


def _typed(field: Field) -> pd.Series:
    """The column with a numeric, datetime or timedelta type."""
    values = field.values
    if values.dtype.kind == "b":
        raise ValueError(f"{field.label} holds booleans, which are not times")
    if values.dtype.kind in "fiu":
        return values
    if values.dtype.kind in "mM" and not isinstance(values.dtype, pd.ArrowDtype):
        return values
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.start_time
    values = values.astype(object).reset_index(drop=True)
    present = values.dropna()
    first = present.iloc[0] if len(present) else 0.0
    if isinstance(first, dt.timedelta | np.timedelta64):
        return pd.to_timedelta(values)
    if isinstance(first, dt.date | np.datetime64):
        zone = getattr(first, "tzinfo", None)
        stamps = pd.to_datetime(values, utc=zone is not None)
        return stamps.dt.tz_convert(zone) if zone else stamps
    if isinstance(first, str) and pd.isna(pd.to_numeric(first, errors="coerce")):
        return parse_dates(values, column=str(field.role if field.name is None else field.name))
    field.numbers()
    return pd.to_numeric(values)
