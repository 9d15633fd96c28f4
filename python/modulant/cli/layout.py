"""Numbers, times and tables as a person reads them."""

import math
import unicodedata
from typing import Any

import pandas as pd

from modulant.data.clock import parse_duration
from modulant.data.files import printable

_SECONDS = {
    "year": 31_557_600,
    "day": 86_400,
    "hour": 3600,
    "minute": 60,
    "second": 1,
    "millisecond": 1e-3,
    "microsecond": 1e-6,
    "nanosecond": 1e-9,
}


def figure(value: float, digits: int = 4) -> str:
    """So many significant digits, without an exponent at everyday sizes."""
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def span(length: float | pd.Timedelta, unit: str | None) -> str:
    """A length of time, in the unit that suits its size. A number is given in `unit`."""
    if hasattr(length, "total_seconds"):  # as NaT has too
        return span(length.total_seconds(), "second")
    if math.isinf(length):
        return "for ever"
    if unit is None:
        return f"{figure(length)} unit{'s' * (figure(length) != '1')}"
    spelled = "7D" if unit == "week" else unit
    seconds = length * (_SECONDS.get(unit) or parse_duration(spelled, "unit").value / 1e9)
    name = next((name for name, size in _SECONDS.items() if seconds >= size), "nanosecond")
    name = name if seconds else "second"
    shown = figure(seconds / _SECONDS[name], 3)
    return f"{shown} {name}{'s' * (shown != '1')}"


def instants(times: pd.Series, zone: bool = False, finest: Any = None) -> list[str]:
    """Times with about the precision that their range calls for, or their `finest` span."""
    extent = times.max() - times.min()
    if finest and finest < extent / 300:
        extent = 300 * finest
    if times.dtype.kind == "M":
        form = "%Y-%m-%d %H:%M" + ":%S" * (extent < pd.Timedelta(1, "D"))
        if extent > pd.Timedelta(1000, "D") or (times == times.dt.normalize()).all():
            form = "%Y-%m-%d"
        return [time.strftime(form + " %Z" * zone).strip() for time in times]
    if times.dtype.kind == "m":
        return [str(time.round("ms")).removeprefix("0 days ") for time in times]
    if (times % 1 == 0).all():
        return [str(int(time)) for time in times]
    decimals = max(0, 3 - math.floor(math.log10(extent or abs(times.max()))))
    return [f"{time:.{decimals}f}" for time in times]


def columns(table: pd.DataFrame) -> str:
    """An indented table, set to the right but for a column without a name."""
    set_columns = []
    for name, values in table.items():
        cells = [figure(v) if isinstance(v, float) else str(v) for v in values]
        cells = [printable(cell) for cell in (str(name), *cells)]
        width = max(map(_width, cells))
        pads = [" " * (width - _width(cell)) for cell in cells]
        pairs = zip(cells, pads, strict=True) if name == "" else zip(pads, cells, strict=True)
        set_columns.append([left + right for left, right in pairs])
    return "\n".join(f"  {'   '.join(row)}".rstrip() for row in zip(*set_columns, strict=True))


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(unicodedata.combining(character) > 0 for character in text)
