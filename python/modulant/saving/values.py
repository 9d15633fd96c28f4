"""Python values as strict JSON, and back. What JSON lacks is an object with a "type"."""

import datetime as dt
import math
from collections.abc import Callable, Mapping
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from modulant.data.remedies import quote


def encode(value: Any) -> Any:
    if isinstance(value, dt.datetime | np.datetime64):
        stamp = pd.Timestamp(value)
        instant = stamp if stamp.tz is None else stamp.tz_convert(None)
        return _tagged("timestamp", instant.isoformat(), unit=stamp.unit, zone=_name_zone(stamp.tz))
    if isinstance(value, dt.timedelta | np.timedelta64 | pd.offsets.Tick):
        length = pd.Timedelta(value)
        return _tagged("timedelta", int(length.to_timedelta64().astype(np.int64)), unit=length.unit)
    if isinstance(value, dt.date | dt.time):
        return _tagged("date" if isinstance(value, dt.date) else "time", value.isoformat())
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index | pd.DataFrame):
        value = value.tolist() if hasattr(value, "tolist") else np.asarray(value).tolist()
    if isinstance(value, tuple):
        return _tagged("tuple", [encode(item) for item in value])
    if isinstance(value, Mapping):
        return _tagged("mapping", [[encode(key), encode(item)] for key, item in value.items()])
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    if isinstance(value, list | range):
        return [encode(item) for item in value]
    if isinstance(value, float) and math.isinf(value):
        return _tagged("infinity", 1 if value > 0 else -1)
    if isinstance(value, float) and math.isnan(value):
        raise ValueError("it holds a NaN")
    if value is None or isinstance(value, str | int | float):
        return value
    raise ValueError(
        f"a file cannot hold the {type(value).__name__} {quote(value)}; "
        "use text, numbers, dates or durations"
    )


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    if value.get("type") not in list(_DECODERS):
        raise ValueError(f"there is no type {quote(value.get('type'))}")
    return _DECODERS[value["type"]](value)


def _tagged(kind: str, value: Any, **details: Any) -> dict[str, Any]:
    return {"type": kind, "value": value, **details}


def _name_zone(zone: Any) -> str | int | None:
    """The IANA name, whichever library made the zone, or else its fixed offset in seconds."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name := name or getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]:
        return str(name)
    if (offset := zone.utcoffset(None)) is None:
        raise ValueError(f"the time zone {zone!r} has no name; use one like 'Europe/Berlin'")
    return int(offset.total_seconds())


def _timestamp(fields: dict[str, Any]) -> pd.Timestamp:
    stamp, zone = pd.Timestamp(np.datetime64(fields["value"], fields["unit"])), fields["zone"]
    if zone is None:
        return stamp
    if not isinstance(zone, str):
        return stamp.tz_localize("UTC").tz_convert(dt.timezone(dt.timedelta(seconds=zone)))
    try:
        ZoneInfo(zone)  # which takes names alone, where pandas would also open a path
    except (KeyError, ValueError, OSError) as error:
        raise ValueError(f"there is no time zone {quote(zone)}") from error
    return stamp.tz_localize("UTC").tz_convert(zone)


_DECODERS: dict[str, Callable[[dict[str, Any]], Any]] = {
    "timestamp": _timestamp,
    "timedelta": lambda fields: pd.Timedelta(np.timedelta64(fields["value"], fields["unit"])),
    "date": lambda fields: dt.date.fromisoformat(fields["value"]),
    "time": lambda fields: dt.time.fromisoformat(fields["value"]),
    "tuple": lambda fields: tuple(decode(fields["value"])),
    "mapping": lambda fields: dict(decode(fields["value"])),
    "infinity": lambda fields: math.copysign(math.inf, fields["value"]),
}
