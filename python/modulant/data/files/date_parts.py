"""Times that a table spreads over several columns, such as a month, a day and a time of day."""

import re
from collections.abc import Callable
from itertools import pairwise

import pandas as pd

from modulant.data.date_layouts import MONTHS, full_years
from modulant.data.files import names
from modulant.data.files.cells import MISSING, Kind
from modulant.data.files.options import ReadOptions
from modulant.data.files.report import Report
from modulant.data.files.stamps import as_text, unix_unit
from modulant.data.files.time_column import holds_whole_days
from modulant.data.files.values import column_kind, is_text, sample_of, trimmed
from modulant.data.remedies import InputError, quote

Parts = dict[str, str]  # the column of each of _RANGES that there is, or of a date or a clock

_RANGES = {
    **{"year": (0, 9999), "month": (1, 12), "day": (1, 31)},
    **{"hour": (0, 24), "minute": (0, 59), "second": (0, 61)},
}
_NAMES = {
    "year": "year|yr|yyyy|yy|jahr|année|annee|año|anno",
    "month": "month|mon|mo|mm|monat|mois|mes|mese",
    "day": "day|dy|dd|date|dayofmonth|dom|tag|jour|día|dia|giorno",
    "hour": "hour|hr|hh|hourofday|stunde",
    "minute": "minute|min|mn|mi|mm",
    "second": "second|sec|ss|sekunde",
}
_WORDS = {"month": list(MONTHS), "half": ["am", "pm", "a.m", "p.m"]}
_FOLLOWS = {"": "month", "date": "hour", **dict(pairwise(_RANGES))}


def find_parts(frame: pd.DataFrame, options: ReadOptions) -> Parts | None:
    """None if the times are in one column, or in a date and a time of day."""
    columns, wanted = list(frame.columns), options.time
    if wanted is False or options.date_format or options.unix or options.serial_days:
        return None
    if isinstance(wanted, tuple):
        chosen = [names.find_column(columns, part, "time") for part in wanted]
        parts = _roles(frame[list(dict.fromkeys(chosen))], is_chosen=True)
        if (_is_complete(parts) or parts.keys() == {"year", "month"}) and len(parts) == len(chosen):
            return parts
        if len(chosen) == 2:
            return None
        raise InputError(
            f"columns {', '.join(map(quote, chosen))} do not make a time; name a year if there is "
            "one, a month and a day, and then a time of day, or an hour, a minute and a second"
        )
    parts = _roles(frame, is_chosen=False)
    if not _is_complete(parts):
        return None
    if wanted is not None:
        return parts if names.find_column(columns, wanted, "time") == parts.get("clock") else None
    others = (frame[name] for name in columns if name not in parts.values())
    return None if any(map(_holds_times, others)) else parts


def join_parts(frame: pd.DataFrame, parts: Parts, report: Report) -> str:
    """Write the times as text, in place of the time of day or else in a new last column."""
    text = {role: _cells(frame[name]) for role, name in parts.items()}
    is_empty = pd.concat(text, axis=1).isna().all(axis=1)
    for role in (role for role in list(parts)[:-1] if role in ("date", "year", "month", "day")):
        text[role] = _with_repeats(text[role], ~is_empty, report)
    for role in text:
        text[role] = text[role].fillna(f"(no {role.replace('clock', 'time')})")
    if "date" in parts:
        joined = text["date"]
    else:
        months = {name: str(number) for name, number in MONTHS.items()}
        month = _mapped(text["month"], lambda x: months.get(x.lower().rstrip("."), x).zfill(2))
        if "year" in parts:
            year = _mapped(text["year"], lambda x: f"{full_years(int(x))}" if _is_short(x) else x)
            joined = year + "-" + month + ("-" + text["day"] if "day" in parts else "")
        else:
            short = {f"{k:02}": name.title() for name, k in reversed(MONTHS.items())}
            joined = _mapped(month, lambda x: short.get(x, x)) + " " + text["day"]
    if "clock" in parts:
        joined += " " + _mapped(text["clock"], _with_colon)
    elif "hour" in parts or "year" not in parts:
        joined += " " + text.get("hour", "0")
        for role in ("minute", "second"):
            joined += ":" + (_mapped(text[role], _two_digits) if role in parts else "00")
    if "half" in parts:
        joined += " " + text["half"]
    name = parts.get("clock") or next(n for n in ("time", "time.1", "time.2") if n not in frame)
    frame[name] = joined.mask(is_empty)
    report.notes.append(f"joined columns {', '.join(map(quote, parts.values()))} as {quote(name)}")
    return name


def join_date_and_clock(dates: pd.Series, clocks: pd.Series, report: Report) -> pd.Series:
    """Both parts as one text. If a part is missing, the text is no date, and so a bad row."""
    if clocks.dtype.kind in "fiu":
        raise InputError(
            f"column {quote(clocks.name)} holds numbers, not times of day; write them like 13:55"
        )
    times = _cells(clocks)
    days = _with_repeats(_cells(dates), times.notna(), report)
    joined = days.fillna("(no date)") + " " + times.fillna("(no time)")
    return joined.mask(days.isna() & times.isna()).rename(clocks.name)


def _roles(frame: pd.DataFrame, is_chosen: bool) -> Parts:
    """By name or by content. Among the columns that the user chose, also by their order."""
    parts: Parts = {}
    before = ""
    for name in frame.columns:
        column, role = frame[name], ""
        kind = column_kind(column)
        if kind == Kind.CLOCK and not names.means_span(name):
            role = "clock"
        elif kind == Kind.DATE and holds_whole_days(column):
            role = "date"
        elif kind == Kind.TEXT and is_text(column):
            words = sample_of(column).str.strip().str.lower().str.rstrip(".")
            role = next((r for r, known in _WORDS.items() if words.isin(known).mean() > 0.8), "")
        elif kind == Kind.NUMBER:
            role = _role_of_numbers(column, before, parts, is_chosen)
        if role == "unfit":
            return {}
        if role and (role not in parts or (role == "clock" and names.means_time(name))):
            parts[role] = name
        before = role
    if "clock" in parts:
        parts.pop("hour", None)
    for role, coarser in (("minute", "hour"), ("second", "minute")):
        if coarser not in parts:
            parts.pop(role, None)
    if not parts.keys() & {"hour", "clock"}:
        parts.pop("half", None)
    days = ("date",) if "date" in parts else ("year", "month", "day")
    roles = (*days, "hour", "minute", "second", "clock", "half")
    return {role: parts[role] for role in roles if role in parts}


def _role_of_numbers(column: pd.Series, before: str, parts: Parts, is_chosen: bool) -> str:
    name = re.sub(r"[\W_]+", "", str(column.name).casefold())
    values = pd.to_numeric(as_text(sample_of(column)).str.replace(",", "."), errors="coerce")
    roles = [role for role in _RANGES if role not in parts and re.fullmatch(_NAMES[role], name)]
    follower = _FOLLOWS.get(before, "")
    if before and name == f"{follower}s":  # alone, "hours" would be a length of time
        roles = [follower]
    is_packed = (
        (values % 1 == 0) & (values % 100 < 60) & (values < 2400)
    ).all() and values.max() > 100
    if before == "day" and name in ("time", "hhmm") and is_packed:
        return "clock"
    if not roles and (is_chosen or names.is_unnamed(str(column.name))):
        if values.between(1900, 2100).all():
            roles = ["year"]
        elif is_chosen or before == "month":
            roles = [follower]
    for role in filter(None, roles):
        if (values.between(*_RANGES[role]) & ((values % 1 == 0) | (role == "second"))).mean() > 0.8:
            return role
    return "unfit" if roles == ["hour"] else ""


def _is_complete(parts: Parts) -> bool:
    if "date" in parts:  # a date and a time of day alone are joined in the place of both
        return "hour" in parts or "half" in parts
    return parts.keys() >= {"month", "day"} and len(parts) > 2


def _holds_times(column: pd.Series) -> bool:
    kind, name = column_kind(column), str(column.name)
    is_stamp = kind == Kind.NUMBER and names.hints_at_time(name) and unix_unit(column) is not None
    return kind == Kind.DATE or is_stamp or (names.means_time(name) and kind != Kind.EMPTY)


def _cells(column: pd.Series) -> pd.Series:
    """As text, without the midnight of a date or the days of a time of day."""
    cells = trimmed(as_text(column)).astype("string").str.removeprefix("0 days ")
    cells = cells.str.replace(r"[ T](?:0?0:00(?::00)?|12:00:00 AM)$", "", regex=True)
    return cells.mask(cells.str.lower().isin(MISSING))


def _with_repeats(cells: pd.Series, is_row: pd.Series, report: Report) -> pd.Series:
    """A date that is written only where it changes, as merged cells are saved, holds below."""
    is_blank, written = cells.isna() & is_row, cells.dropna()
    if is_blank.sum() < max(2, len(cells) / 4) or pd.isna(cells.iloc[0]):
        return cells
    if written.eq(written.shift()).fillna(False).any():
        return cells
    report.notes.append(f"took the empty cells of column {quote(cells.name)} as the one above")
    return cells.ffill().where(is_row, cells)


def _mapped(cells: pd.Series, change: Callable[[str], str]) -> pd.Series:
    return cells.map({cell: change(cell) for cell in cells.unique()}).astype("string")


def _with_colon(clock: str) -> str:
    return f"{clock.zfill(4)[:-2]}:{clock.zfill(2)[-2:]}" if clock.isdigit() else clock


def _is_short(year: str) -> bool:
    return re.fullmatch(r"[0-9]{1,2}", year) is not None


def _two_digits(number: str) -> str:
    return re.sub(r"^(?=\d\b)", "0", number)
