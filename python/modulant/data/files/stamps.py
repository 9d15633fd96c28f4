"""The time column as numbers, dates or durations."""

import re

import numpy as np
import pandas as pd

from modulant.data.dates import Fault, read_dates
from modulant.data.files.cells import CLOCK_PATTERN, MISSING, Kind
from modulant.data.files.names import hints_at_time, stated_unit
from modulant.data.files.options import TICKS_PER_SECOND, ReadOptions
from modulant.data.files.report import Report
from modulant.data.files.values import column_kind, is_text, read_numbers, sample_of, trimmed
from modulant.data.remedies import InputError, Option, quote

_EARLIEST, _LATEST = 315_532_800, 4_102_444_800  # 1980 and 2100: what passes for a Unix stamp
_LAST_SECOND = 9_200_000_000  # of those that 64 bits hold in nanoseconds
_COMPACT_MONTH = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])"
_COMPACT_DATE = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:[0-2]\d(?:[0-5]\d){1,2})?"

Reading = tuple[pd.Series, list[Fault]]


def read_stamps(
    column: pd.Series, decimal: str | None, options: ReadOptions, report: Report
) -> Reading:
    """The times, missing where a fault is listed."""
    kind = column_kind(column)
    if column.dtype.kind == "m":
        return column, []
    if options.date_format or (options.unix is None and is_compact_date(column)):
        return as_dates(column if column.dtype.kind == "M" else as_text(column), options, report)
    if kind == Kind.CLOCK:
        return _as_durations(trimmed(column), report)
    if kind in (Kind.DATE, Kind.TEXT):
        return as_dates(column, options, report)
    numbers, unread = read_numbers(column, decimal, report)
    faults = [
        Fault(np.flatnonzero(column.index.isin(unread.index)), "is not a number")
        if len(unread)
        else Fault(np.flatnonzero(numbers.dtype.kind == "f" and np.isinf(numbers)), "is not finite")
    ]
    if unit := options.unix or (options.unix is None and unix_unit(numbers)):
        return _from_unix(numbers, unit, faults, options, report)
    return numbers, faults


def as_dates(column: pd.Series, options: ReadOptions, report: Report) -> Reading:
    return read_dates(
        column,
        column=str(column.name),
        locate=lambda position: report.name([column.index[position]]),
        dayfirst=options.dayfirst,
        timezone=options.timezone,
        date_format=options.date_format,
    )


def as_text(column: pd.Series) -> pd.Series:
    """A column as it would be written, with whole numbers free of `.0`."""
    if is_text(column):
        return column
    return column.astype(str).str.removesuffix(".0").mask(column.isna())


def join_date_and_clock(dates: pd.Series, clocks: pd.Series) -> pd.Series:
    """Both parts as one text. If a part is missing, the text is no date, and so a bad row."""
    days = trimmed(as_text(dates)).astype("string")
    days = days.str.replace(r"[ T](?:0?0:00(?::00)?|12:00:00 AM)$", "", regex=True)
    if clocks.dtype.kind in "fiu":
        raise InputError(
            f"column {quote(clocks.name)} holds numbers, not times of day; write them like 13:55"
        )
    times = trimmed(as_text(clocks)).astype("string").str.removeprefix("0 days ")
    days, times = (part.mask(part.str.lower().isin(MISSING)) for part in (days, times))
    joined = days.fillna("(no date)") + " " + times.fillna("(no time)")
    return joined.mask(days.isna() & times.isna()).rename(clocks.name)


def is_compact_date(column: pd.Series) -> bool:
    """Whether a column holds numbers such as 20210304 or 20210304135536."""
    if column.dtype.kind in "mM" or (sample := as_text(sample_of(column))).empty:
        return False
    share = sample.str.strip().str.fullmatch(_COMPACT_DATE).mean()
    return bool(share > (0.8 if hints_at_time(str(column.name)) else 0.99))


def is_compact_month(column: pd.Series) -> bool:
    """Whether a column that is named for months holds numbers such as 202103."""
    if column.dtype.kind in "mM" or not re.search("month|yyyymm", str(column.name).lower()):
        return False
    return bool(as_text(sample_of(column)).str.strip().str.fullmatch(_COMPACT_MONTH).mean() > 0.8)


def unix_unit(column: pd.Series) -> str | None:
    """The unit in which the numbers are dates of our age, unless the column's name has another."""
    if column.dtype.kind in "mM":
        return None
    values = pd.to_numeric(sample_of(column), errors="coerce").dropna().to_numpy(float)
    for unit, ticks in TICKS_PER_SECOND.items():
        inside = (values >= _EARLIEST * ticks) & (values < _LATEST * ticks)
        if 2 * inside.sum() <= len(values) or stated_unit(str(column.name)) not in (None, unit):
            continue
        # A counter that starts near zero passes through the range. Stray stamps stand far off.
        first, below = values[inside].min(), values[values < _EARLIEST * ticks]
        if len(below) == 0 or first - below.max() > np.ptp(values[inside]):
            return unit
    return None


def _from_unix(
    numbers: pd.Series, unit: str, faults: list[Fault], options: ReadOptions, report: Report
) -> Reading:
    ticks = TICKS_PER_SECOND[unit]
    low, high = (-_LAST_SECOND, _LAST_SECOND) if options.unix else (_EARLIEST, _LATEST)
    values = numbers.to_numpy(getattr(numbers.dtype, "numpy_dtype", None), na_value=0)
    present = numbers.notna().to_numpy() & np.isfinite(values)
    valid = present & (values >= low * ticks) & (values < high * ticks)
    remedy = ("correct it, keep the column as numbers with ", Option("unix", False))
    strays = np.flatnonzero(present & ~valid)
    faults.append(Fault(strays, f"is out of range for a Unix stamp in {unit}", remedy))

    resolution = "ns" if unit == "ns" else "us"  # a float of seconds holds no more
    scale = TICKS_PER_SECOND[resolution] // ticks
    values = values if valid.all() else np.where(valid, values, 0)
    stamps = values.astype(np.int64)
    if values.dtype.kind == "f":
        stamps = stamps * scale + np.rint((values - stamps) * scale).astype(np.int64)
    else:
        stamps *= scale
    instants = stamps.view(f"M8[{resolution}]")
    instants[~valid] = np.datetime64("NaT")
    report.notes.append(f"column {quote(numbers.name)} holds Unix stamps in {unit}")
    dates = pd.DatetimeIndex(instants, tz="UTC", copy=False).tz_convert(options.timezone or "UTC")
    return pd.Series(dates, index=numbers.index, name=numbers.name, copy=False), faults


def _as_durations(column: pd.Series, report: Report) -> Reading:
    """Readings such as 13:55:36, which have no date, as the time since 0:00:00."""
    texts = column.astype("string")
    texts = texts.mask(texts.str.lower().isin(MISSING))
    parts = texts.str.extract(rf"^(?:(\d+) days?,? )?({CLOCK_PATTERN})$")
    clock = parts[1].str.extract(r"(\d+):(\d\d)(?::([\d.,]+))?\s*([aApP])?")
    hours, minutes = clock[0].astype(float), clock[1].astype(float)
    seconds = clock[2].str.replace(",", ".").fillna("0").astype(float)
    afternoon = clock[3].str.lower().isin(["p"])
    hours = hours.where(clock[3].isna(), hours % 12 + 12 * afternoon)
    total = 86400 * parts[0].fillna("0").astype(float) + 3600 * hours + 60 * minutes + seconds
    total = total.where((minutes < 60) & (seconds < 61))
    steps = total.dropna().diff()
    wraps = steps[steps.abs() > 12 * 3600]
    against = np.sign(steps) == -np.sign(steps.median())
    if total.max() <= 86400 and against.any() and against[against].index.isin(wraps.index).all():
        raise InputError(
            f"column {quote(column.name)} has times of day that pass midnight in "
            f"{report.name([against.idxmax()])}, but no dates; add a column of dates"
        )
    if clock[2].isna().all() and clock[3].isna().all():
        report.warn(f"column {quote(column.name)} was read as hours and minutes")
    unread = np.flatnonzero(total.isna() & texts.notna())
    durations = pd.to_timedelta((total * 1e9).round(), unit="ns").rename(column.name)
    return durations, [Fault(unread, "is not a time like 13:55:36")]
