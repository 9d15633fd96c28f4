"""Text to datetimes, without guessing."""

import datetime
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from modulant.data import date_layouts as layouts
from modulant.data.remedies import InputError, Option, quote
from modulant.utils.typing import Bools, Ints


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

    try:
        dates, faults = read_dates(
            values, column=column, locate=locate, dayfirst=dayfirst, timezone=timezone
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
        dates = pd.DatetimeIndex(values)
    elif date_format is not None:
        dates = _read_formatted(_as_text(values), date_format, faults)
    else:
        fields = layouts.split_dates(_as_text(values))
        _settle_order(fields, dayfirst, column, cite)
        dates = _assemble(fields)
        unreadable = np.flatnonzero(dates.isna() & (fields["kind"] != layouts.MISSING))
        if len(unreadable):
            faults.append(Fault(unreadable, *_diagnose(str(values.iloc[unreadable[0]]))))
        stated = dates.notna() & (fields["offset"] != layouts.NO_OFFSET)
        if stated.any():
            local = dates.notna() & ~stated
            if local.any() and zone is None:
                raise InputError(
                    f"column {column!r} has times with a UTC offset ({cite(stated)}) and without "
                    f"({cite(local)}); name the zone of the latter: pass, say, ",
                    Option("timezone", "UTC"),
                )
            dates = _apply_offsets(dates, fields["offset"], stated, zone, faults)
    if zone is not None:
        dates = _localize(dates, zone, faults) if dates.tz is None else dates.tz_convert(zone)
    return pd.Series(dates, index=values.index, name=values.name), faults


def resemble_dates(values: pd.Series) -> Bools:
    """Which values are written like a date, whether or not the calendar has it."""
    return layouts.split_dates(_as_text(values))["kind"] >= layouts.DATED


def shown_day_order(values: pd.Series) -> bool | None:
    """Whether the day comes first, if some dates show it and none contradicts them."""
    european, american = _order_evidence(layouts.split_dates(_as_text(values)))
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


def _as_text(values: pd.Series) -> pd.Series:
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


def _settle_order(
    fields: dict[str, Ints], dayfirst: bool | None, column: str, cite: Callable[[Bools], str]
) -> None:
    """Swap day and month, which were read in the US order, if the column puts the day first."""
    unsettled = fields["kind"] >= layouts.OPEN_ORDER
    if not unsettled.any():
        return
    first, second = fields["month"], fields["day"]
    if dayfirst is None:
        _check_year_is_last(fields, unsettled, column, cite)
        european, american = _order_evidence(fields)
        doubtful = (fields["kind"] == layouts.OPEN_ORDER) & (first != second)
        doubtful &= (first <= 12) & (second <= 12)
        choices = ("pass ", Option("dayfirst", True), " or ", Option("dayfirst", False))
        if european.any() and american.any():
            raise InputError(
                f"column {column!r} has both the day first ({cite(european)}) and the month "
                f"first ({cite(american)}); correct one of them, or ",
                *choices,
            )
        if doubtful.any() and not european.any() and not american.any():
            raise InputError(
                f"column {column!r} is ambiguous: {cite(doubtful)} may have the day or the month "
                "first, and no other date settles it; ",
                *choices,
            )
        dayfirst = not american.any()  # dates with dots put the day first
    if dayfirst:
        first[unsettled], second[unsettled] = second[unsettled], first[unsettled]


def _order_evidence(fields: dict[str, Ints]) -> tuple[Bools, Bools]:
    """The dates that can only have the day first, and those that can only have it second."""
    unsettled, first, second = fields["kind"] >= layouts.OPEN_ORDER, fields["month"], fields["day"]
    return (
        unsettled & (first > 12) & (first <= 31) & (second <= 12),
        unsettled & (second > 12) & (second <= 31) & (first <= 12),
    )


def _check_year_is_last(
    fields: dict[str, Ints], unsettled: Bools, column: str, cite: Callable[[Bools], str]
) -> None:
    """Refuse 21-03-04, 21-03-05, ...: a few days of 2021, or the same day of several years."""
    short = unsettled & (fields["short_year"] == 1)
    if not short.any():
        return
    first, middle, last = fields["month"][short], fields["day"][short], fields["year"][short] % 100
    could_lead = middle.max() <= 12 and last.min() >= 1 and last.max() <= 31
    if could_lead and np.ptp(first) < np.ptp(last):
        raise InputError(
            f"column {column!r} is ambiguous: {cite(short)} may have the year first or last; pass ",
            *(Option("dayfirst", True), " or ", Option("dayfirst", False)),
            *(" if it is last, or else a format such as ", Option("date_format", "%y-%m-%d")),
        )


def _assemble(fields: dict[str, Ints]) -> pd.DatetimeIndex:
    """Clock readings from their fields, with NaT for those that no calendar has."""
    year, month, day, hour, minute, second, nanosecond = (
        fields[name] for name in layouts.FIELDS[1:8]
    )
    valid = (fields["kind"] >= layouts.DATED) & (year >= 1) & (month >= 1) & (month <= 12)
    if not valid.any():
        return pd.DatetimeIndex(np.full(len(year), "NaT", dtype="M8[us]"))
    months = 12 * (year - 1970) + month - 1
    earliest, latest = months[valid].min(), months[valid].max()
    month_starts = np.arange(earliest, latest + 2).astype("M8[M]").astype("M8[D]").view(np.int64)
    months = np.where(valid, months - earliest, 0)
    clock = 3600 * hour + 60 * minute + second
    valid &= (day >= 1) & (day <= np.diff(month_starts)[months])
    valid &= (minute < 60) & (second <= 60) & (clock <= 86400)  # leap seconds and 24:00 roll over
    seconds = 86400 * (month_starts[months] + day - 1) + clock
    fits_nanoseconds = earliest >= 12 * (1678 - 1970) and latest < 12 * (2262 - 1970)
    if fits_nanoseconds and (nanosecond % 1000).any():
        stamps = (seconds * 10**9 + nanosecond).view("M8[ns]")
    else:
        stamps = (seconds * 10**6 + nanosecond // 1000).view("M8[us]")
    stamps[~valid] = np.datetime64("NaT")
    return pd.DatetimeIndex(stamps)


def _diagnose(text: str) -> tuple[str, tuple[str | Option, ...]]:
    """Why a text is no date, and what to do."""
    if resemble_dates(pd.Series([text]))[0]:
        return "is not on the calendar or the clock", ("correct it",)
    if re.fullmatch(r"\s*\d+:\d\d[\d:.,]*\s*([ap]m)?\s*", text, re.IGNORECASE):
        return "is a time of day without a date", ("add the date",)
    if re.fullmatch(r"\s*[a-z]{3} +\d+ \d\d:\d\d:\d\d\s*", text, re.IGNORECASE):
        return "has no year", ("add it, or pass ", Option("date_format", "%b %d %H:%M:%S"))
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
