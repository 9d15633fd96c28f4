"""Text to datetimes, without guessing."""

import datetime
import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from modulant.data import date_layouts as layouts
from modulant.data.date_layouts import Fields
from modulant.data.date_order import Cite, OpenYearError, order_evidence, settle_order
from modulant.data.durations import NANOSECONDS
from modulant.data.remedies import InputError, Option, quote
from modulant.utils.typing import Bools, Ints
from modulant.utils.warnings import warn

_BLOCK = 1 << 15


class Fault(NamedTuple):
    """Rows, by position, that share one defect: "<value> in <row>, which <reason>"."""

    rows: Ints
    reason: str
    remedy: tuple[str | Option, ...] = ("correct it",)


def parse_dates(
    values: pd.Series, *, column: str, dayfirst: bool | None = None, timezone: str | None = None
) -> pd.Series:
    """Turn written dates into datetimes.

    Parameters
    ----------
    values : pandas.Series
        Text, or date objects. Messages name rows by its index.
    column : str
        The name that messages give the column.
    dayfirst : bool, optional
        Whether 03/04/2021 is in April. By default the other dates must settle it.
    timezone : str, optional
        The zone of the result, and of times that state no UTC offset. By default times without an
        offset stay naive, a single offset is kept, and several are converted to UTC.

    Returns
    -------
    pandas.Series
        Datetimes on the same index, with NaT for missing values.

    Raises
    ------
    ValueError
        If a value is unreadable or ambiguous.
    """

    def locate(position: int) -> str:
        return f"row {values.index[position]}"

    read = partial(read_dates, values, column=column, locate=locate, timezone=timezone)
    try:
        try:
            dates, faults = read(dayfirst=dayfirst)
        except OpenYearError:  # such as the rows of one day, which a stream may well be given
            dates, faults = read(yearfirst=False)
            warn(
                f"the two-digit year in column {column!r} was taken to come last; if it is first, "
                "convert the column with pandas, or with modulant.read_table"
            )
        for rows, reason, remedy in faults:
            others = f" (and {len(rows) - 1} more like it)" if len(rows) > 1 else ""
            raise InputError(
                f"column {column!r} has {quote(values.iloc[rows[0]])} in {locate(rows[0])}"
                f"{others}, which {reason}; ",
                *remedy,
            )
    except InputError as error:
        if any(isinstance(part, Option) for part in error.args):  # which estimators do not take
            error.args += (" to modulant.read_table, or convert the column with pandas first",)
        raise
    return dates


def read_dates(
    values: pd.Series,
    *,
    column: str,
    locate: Callable[[int], str],
    dayfirst: bool | None = None,
    yearfirst: bool | None = None,
    timezone: str | None = None,
    date_format: str | None = None,
) -> tuple[pd.Series, list[Fault]]:
    """As `parse_dates`, but single bad values become NaT and are listed.

    It raises only if the whole column is unclear. `locate` names the row at a position.
    """

    def cite(rows: Bools) -> str:
        position = int(rows.argmax())
        return f"{quote(values.iloc[position])} in {locate(position)}"

    zone = check_timezone(timezone)
    faults: list[Fault] = []
    if pd.api.types.is_datetime64_any_dtype(values):
        dates = _in_zone(pd.DatetimeIndex(values), zone, faults)
    elif date_format is not None:
        dates = _in_zone(_read_formatted(as_strings(values), date_format, faults), zone, faults)
    else:
        fields, subject = layouts.split_dates(as_strings(values)), f"column {column!r}"
        settle_order(fields, dayfirst, yearfirst, subject, cite)
        dates, faults = dates_of_fields(fields, zone, subject, cite)
        if len(rows := unreadable_rows(fields, dates, faults)):
            faults.insert(0, Fault(rows, *_diagnose(str(values.iloc[rows[0]]))))
    return pd.Series(dates, index=values.index, name=values.name), faults


def dates_of_fields(
    fields: Fields, zone: datetime.tzinfo | None, subject: str, cite: Cite
) -> tuple[pd.DatetimeIndex, list[Fault]]:
    """The instants, and the clock readings that the zone skipped or had twice."""
    dates = assemble(fields)
    faults: list[Fault] = []
    stated = dates.notna() & (fields["offset"] != layouts.NO_OFFSET)
    if stated.any():
        local = dates.notna() & ~stated
        if local.any() and zone is None:
            raise InputError(
                f"{subject} has times with a UTC offset ({cite(stated)}) and without "
                f"({cite(local)}); name the zone of the latter: pass, say, ",
                Option("timezone", "UTC"),
            )
        dates = _apply_offsets(dates, fields["offset"], stated, zone, faults)
    return _in_zone(dates, zone, faults), faults


def unreadable_rows(fields: Fields, times: pd.Index, faults: list[Fault]) -> Ints:
    """Those that have a text, and neither a time nor a listed fault."""
    is_unread = times.isna() & (fields["kind"] != layouts.MISSING)
    for fault in faults:
        is_unread[fault.rows] = False
    return np.flatnonzero(is_unread)


def resemble_dates(values: pd.Series) -> Bools:
    """Which values are written like a date, whether or not the calendar has it."""
    return layouts.split_dates(as_strings(values))["kind"] >= layouts.DATED


def shown_day_order(values: pd.Series) -> bool | None:
    """Whether the day comes first, if some dates show it and none contradicts them."""
    european, american = order_evidence(layouts.split_dates(as_strings(values)))
    return bool(european.any()) if european.any() != american.any() else None


def check_timezone(timezone: str | None) -> datetime.tzinfo | None:
    """The zone of that name."""
    try:
        return None if timezone is None else pd.Timestamp(0, tz=timezone).tzinfo
    except (KeyError, ValueError, TypeError, IndexError, OSError) as error:
        raise InputError(
            f"there is no time zone {quote(timezone)}; use a name such as 'Europe/Berlin' or "
            "'UTC', or an offset such as '+01:00'"
        ) from error


def as_strings(values: pd.Series) -> pd.Series:
    if isinstance(values.dtype, pd.StringDtype):
        return values
    if values.dtype == object and pd.api.types.infer_dtype(values) == "string":
        return values
    return values.astype(object).astype("string")


def _read_formatted(texts: pd.Series, date_format: str, faults: list[Fault]) -> pd.DatetimeIndex:
    texts = texts.str.strip().mask(lambda text: text.isin(layouts.MISSING_WORDS))
    zoned = "%z" in date_format.lower()
    literal = texts.mask(texts.isin(["now", "today"]))  # which pandas would read off the clock
    dates = pd.DatetimeIndex(
        pd.to_datetime(literal, format=date_format, errors="coerce", utc=zoned)
    )
    unreadable = np.flatnonzero(dates.isna() & texts.notna().to_numpy())
    if len(unreadable):
        faults.append(Fault(unreadable, f"does not fit the format {date_format!r}"))
    return dates


def assemble(fields: Fields) -> pd.DatetimeIndex:
    """Clock readings from their fields, with NaT for those that no calendar has."""
    years, is_dated = fields["year"], fields["kind"] >= layouts.DATED
    is_near = ((years >= 1678) & (years < 2262))[is_dated].all()
    tick = "ns" if is_near and (fields["nanosecond"] % 1000).any() else "us"
    stamps = np.empty(len(years), f"M8[{tick}]")
    for start in range(0, len(years), _BLOCK):
        part = {name: values[start : start + _BLOCK] for name, values in fields.items()}
        stamps[start : start + _BLOCK] = _readings(part, tick)
    return pd.DatetimeIndex(stamps, copy=False)


def seconds_of_day(fields: Fields) -> Ints:
    return (fields["hour"].astype(np.int32) * 60 + fields["minute"]) * 60 + fields["second"]


def _readings(fields: Fields, tick: str) -> np.ndarray:
    year, month, day = fields["year"].astype(np.int32), fields["month"], fields["day"]
    valid = (fields["kind"] >= layouts.DATED) & (year >= 1) & (month >= 1) & (month <= 12)
    if not valid.any():
        return np.full(len(year), "NaT", dtype=f"M8[{tick}]")
    months = 12 * (year - 1970) + month - 1
    earliest, latest = months[valid].min(), months[valid].max()
    month_starts = np.arange(earliest, latest + 2).astype("M8[M]").astype("M8[D]").view(np.int64)
    months, clock = np.where(valid, months - earliest, 0), seconds_of_day(fields)
    valid &= (day >= 1) & (day <= np.diff(month_starts)[months])
    # Leap seconds and 24:00 roll over.
    valid &= (fields["minute"] < 60) & (fields["second"] <= 60) & (clock <= 86400)
    seconds, size = 86400 * (month_starts[months] + day - 1) + clock, NANOSECONDS[tick]
    stamps = (seconds * (10**9 // size) + fields["nanosecond"] // size).view(f"M8[{tick}]")
    stamps[~valid] = np.datetime64("NaT")
    return stamps


def _diagnose(text: str) -> tuple[str, tuple[str | Option, ...]]:
    """Why a text is no date, and what to do."""
    if resemble_dates(pd.Series([text]))[0]:
        return "is not on the calendar or the clock", ("correct it",)
    if re.fullmatch(r"\s*\d+:\d\d[\d:.,]*\s*([ap]m)?\s*", text, re.IGNORECASE):
        return "is a time of day without a date", ("add the date",)
    if re.fullmatch(r"\s*[a-z]{3} +\d+ \d\d:\d\d:\d\d\s*", text, re.IGNORECASE):
        return "has no year", ("add it, or read the file with modulant.read_table",)
    return "is not a date in a known form", ("write it like 2021-03-04 13:55:36",)


def _apply_offsets(
    clocks: pd.DatetimeIndex,
    offsets: Ints,
    stated: Bools,
    zone: datetime.tzinfo | None,
    faults: list[Fault],
) -> pd.DatetimeIndex:
    """Instants from clock readings. Those with no stated offset are in `zone`."""
    instants = clocks.to_numpy() - offsets.astype("m8[s]")
    if zone is None:
        shared = int(offsets[stated][0]) if np.ptp(offsets[stated]) == 0 else 0
        zone = datetime.timezone(datetime.timedelta(seconds=shared))
    elif not stated.all():
        local = _localize(clocks, zone, faults, ~stated).tz_convert(None)
        instants = np.where(stated, instants, local.to_numpy())
    return pd.DatetimeIndex(instants).tz_localize("UTC").tz_convert(zone)


def _in_zone(
    dates: pd.DatetimeIndex, zone: datetime.tzinfo | None, faults: list[Fault]
) -> pd.DatetimeIndex:
    if zone is None:
        return dates
    return _localize(dates, zone, faults) if dates.tz is None else dates.tz_convert(zone)


def _localize(
    clocks: pd.DatetimeIndex, zone: datetime.tzinfo, faults: list[Fault], only: Bools | None = None
) -> pd.DatetimeIndex:
    """Place local clock readings in a zone. The rows' order decides an hour that came twice."""
    known = clocks.dropna()
    step = -1 if len(known) and known[0] > known[-1] else 1
    clocks = clocks if only is None else clocks.where(only)

    def read_as(summer: Bools) -> pd.DatetimeIndex:
        return clocks.tz_localize(zone, ambiguous=summer, nonexistent="NaT")

    one, other = read_as(np.ones(len(clocks), bool)), read_as(np.zeros(len(clocks), bool))
    earlier, later = one.where(one <= other, other), one.where(one >= other, other)
    skipped = np.flatnonzero(earlier.isna() & clocks.notna())
    if len(skipped):
        reason = f"never was in {zone}, as the clocks went forward"
        faults.append(Fault(skipped, reason, ("correct it or the time zone",)))

    repeated = np.flatnonzero(earlier < later)[::step]
    second_pass, undecided = np.zeros((2, len(clocks)), dtype=bool)
    for positions in clocks[repeated].to_series().groupby(clocks[repeated].date).indices.values():
        rows = repeated[positions]
        setbacks = np.flatnonzero(np.diff(clocks.asi8[rows]) < 0)
        if len(rows) == 2 and clocks[rows[0]] == clocks[rows[1]]:  # hourly readings
            second_pass[rows[1]] = True
        elif len(setbacks) == 1:
            second_pass[rows[setbacks[0] + 1 :]] = True
        else:
            undecided[rows] = True
    if undecided.any():
        reason = f"came twice in {zone}, as the clocks went back"
        faults.append(Fault(np.flatnonzero(undecided), reason, ("add its UTC offset",)))
    return earlier.where(~second_pass, later).where(~undecided)
