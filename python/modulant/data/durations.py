"""Lengths of time from text and from timedeltas, in whole nanoseconds of any size.

pandas is too forgiving to be given text: "6" is six nanoseconds there, and "1,5h" fifteen hours.
"""

import datetime as dt
import re
from contextlib import suppress
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from modulant.utils.warnings import warn

NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9}  # in each tick that pandas has
_LARGEST = 2**63 - 1
_UNITS = {
    word: size
    for size, words in {
        1: "ns n nano nanos nanosecond nanoseconds",
        10**3: "us u µs μs micro micros microsecond microseconds",
        10**6: "ms l milli millis millisecond milliseconds",
        10**9: "s sec secs second seconds",
        60 * 10**9: "m t min mins minute minutes",
        3600 * 10**9: "h hr hrs hour hours",
        86_400 * 10**9: "d day days",
        7 * 86_400 * 10**9: "w week weeks",
    }.items()
    for word in words.split()
}
_CALENDAR_CODES = ("M", "MS", "ME")  # months, as pandas names frequencies
_CALENDAR_WORDS = re.compile(r"mo|(?:month|quarter|year)(?:s|ly)?|yrs?|[aqy][se]?")
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_TERM = re.compile(rf"({_NUMBER})\s*([^\W\d_]+)[\s,]*")
_WRITTEN = re.compile(
    rf"(?P<terms>(?:{_TERM.pattern})*)"
    r"(?:\+?(?P<h>\d+):(?P<min>[0-5]?\d):(?P<s>[0-5]?\d(?:\.\d*)?))?"
)
_EXAMPLES = "use one like 's', '5min', 'h', 'D' or '365.25D'"


def parse_duration(value: Any, name: str) -> pd.Timedelta:
    """A positive duration from a timedelta or from text, where "h" means "1h"."""
    try:
        length = _read(value)
        if not 0 < length <= _LARGEST * NANOSECONDS["s"]:
            raise ValueError(_EXAMPLES)
    except ValueError as reason:
        raise ValueError(f"{name}={value!r} is not a fixed, positive duration; {reason}") from None
    ticks = ("ns", "us", "s") if length % 1000 else ("us", "s")
    tick = next(tick for tick in ticks if length // NANOSECONDS[tick] <= _LARGEST)
    return pd.Timedelta(np.array(length // NANOSECONDS[tick], f"m8[{tick}]")[()])


def misread_as(value: Any) -> pd.Timedelta | None:
    """What version 0.1 made of a duration that is now refused, if it made anything of it."""
    with suppress(ValueError):
        parse_duration(value, "a duration")
        return None
    try:
        duration = pd.Timedelta(
            f"1{value}" if isinstance(value, str) and value[:1].isalpha() else value
        )
    except (ValueError, TypeError, OverflowError):
        return None
    return duration if duration > pd.Timedelta(0) else None


def as_number(value: Any) -> float | None:
    """The value if it is a plain number, or text that holds one and no unit."""
    if isinstance(value, str):
        return float(value) if re.fullmatch(rf"\s*[-+]?{_NUMBER}\s*", value) else None
    return (
        float(value) if isinstance(value, Real) and not isinstance(value, np.timedelta64) else None
    )


def nanoseconds(value: pd.Timedelta | pd.Timestamp) -> int:
    """A duration, or the time since 1970. Unlike `.value`, it may pass 292 years."""
    return int(value.asm8.astype(np.int64)) * NANOSECONDS[value.unit]


def _read(value: Any) -> int:
    if (number := as_number(value)) is not None:
        raise ValueError(f"it has no unit, so write one, as in '{number:g}s'")
    if isinstance(value, str):
        return _read_text(value.strip().removeprefix("+"))
    if isinstance(value, np.timedelta64):
        unit, multiple = np.datetime_data(value.dtype)
        if unit == "generic":
            raise ValueError("it has no unit")
        value = np.array(int(value.astype(np.int64)) * multiple, f"m8[{unit}]")[()]
    elif not isinstance(value, dt.timedelta | pd.offsets.BaseOffset):
        raise ValueError(_EXAMPLES)
    try:
        duration = pd.Timedelta(value)
    except (ValueError, TypeError, OverflowError):
        duration = pd.NaT
    return 0 if pd.isna(duration) else nanoseconds(duration)


def _read_text(text: str) -> int:
    if re.search(r"\d,\d", text):
        raise ValueError("its comma is ambiguous, so write a decimal point and no other mark")
    written = _WRITTEN.fullmatch(f"1{text}" if text[:1].isalpha() else text)
    if written is None:
        raise ValueError(_EXAMPLES)
    terms = _TERM.findall(written["terms"])
    terms += [(written[unit], unit) for unit in ("h", "min", "s") if written[unit]]
    return round(sum(Fraction(amount) * _unit(word) for amount, word in terms))


def _unit(word: str) -> int:
    if word in _CALENDAR_CODES or _CALENDAR_WORDS.fullmatch(word.lower()):
        others = ", or 'min' or 'ms' if those are meant" * (word in _CALENDAR_CODES)
        raise ValueError(
            f"months and years differ in length, so use days, as in '30.4375D' or '365.25D'{others}"
        )
    if word.lower() not in _UNITS:
        raise ValueError(_EXAMPLES)
    return _UNITS[word.lower()]


def keep_old_durations(arguments: dict[str, Any]) -> None:
    """A model that was fitted with a misread duration still needs the length that it had."""
    for name in ("time_unit", "max_gap", "resolution", "interval", "width", "period"):
        value = arguments.get(name)
        if (name == "time_unit" or as_number(value) is None) and (old := misread_as(value)):
            warn(f"this model was fitted with {name}={value!r} taken as {old}; fit it again")
            arguments[name] = old
