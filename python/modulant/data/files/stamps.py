"""The time column as numbers, dates or durations."""

import re
from functools import partial

import numpy as np
import pandas as pd

from modulant.data.characters import ZEROS
from modulant.data.date_layouts import DATED, split_dates
from modulant.data.dates import Fault, as_strings, read_dates, resemble_dates
from modulant.data.files.cells import CLOCK_PATTERN, MISSING, Kind
from modulant.data.files.logs.forms import STRONG_FORMS, Form, layout_of, stated_form
from modulant.data.files.names import hints_at_time, stated_unit
from modulant.data.files.options import TICKS_PER_SECOND, ReadOptions
from modulant.data.files.partial_dates import DAY, Stamps, count_turns, warn_of_midnights
from modulant.data.files.report import Report
from modulant.data.files.serial_days import from_serial_days
from modulant.data.files.table import Cells
from modulant.data.files.values import column_kind, is_text, read_numbers, sample_of, trimmed
from modulant.data.remedies import Option, quote

_EARLIEST, _LATEST = 315_532_800, 4_102_444_800  # 1980 and 2100: what passes for a Unix stamp
_LAST_SECOND = 9_200_000_000  # of those that 64 bits hold in nanoseconds
_COMPACT_MONTH = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])"
_COMPACT_DATE = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:[0-2]\d(?:[0-5]\d){1,2})?"

Reading = tuple[pd.Series, list[Fault]]


def read_stamps(column: pd.Series, cells: Cells, options: ReadOptions, report: Report) -> Reading:
    """The times, missing where a fault is listed."""
    kind = column_kind(column)
    if column.dtype.kind == "m":
        return column, []
    if forms := _forms_of_logs(column, kind, options):
        return _as_in_logs(column, forms, cells, options, report)
    if options.date_format or (options.unix is None and is_compact_date(column)):
        return as_dates(column if column.dtype.kind == "M" else as_text(column), options, report)
    if kind == Kind.CLOCK:
        return _as_durations(trimmed(column), report)
    if kind in (Kind.DATE, Kind.TEXT):
        return as_dates(column, options, report)
    numbers, unread = read_numbers(column, cells.decimal, report)
    faults = [
        Fault(np.flatnonzero(column.index.isin(unread.index)), "is not a number")
        if len(unread)
        else Fault(np.flatnonzero(numbers.dtype.kind == "f" and np.isinf(numbers)), "is not finite")
    ]
    if options.serial_days:
        return from_serial_days(numbers, faults, options, report)
    if unit := options.unix or (options.unix is None and unix_unit(numbers)):
        return _from_unix(numbers, unit, faults, options, report)
    return numbers, faults


def as_dates(column: pd.Series, options: ReadOptions, report: Report) -> Reading:
    return read_dates(
        column,
        column=str(column.name),
        locate=lambda position: report.name([column.index[position]]),
        dayfirst=options.dayfirst,
        yearfirst=options.yearfirst,
        timezone=options.timezone,
        date_format=options.date_format,
    )


def as_text(column: pd.Series) -> pd.Series:
    """A column as it would be written, with whole numbers free of `.0`."""
    if is_text(column):
        return column
    return column.astype(str).str.removesuffix(".0").mask(column.isna())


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


def warn_of_early_stamps(times: pd.Series, report: Report) -> None:
    """Whole seconds in milliseconds, as pandas writes dates to JSON, that stayed numbers."""
    if times.dtype.kind not in "fi" or stated_unit(str(times.name)) is not None:
        return
    sample = sample_of(times)
    if 1e11 < sample.abs().max() < 1000 * _LAST_SECOND and (sample % 1000 == 0).all():
        report.warn(
            f"column {quote(times.name)} stays numbers, but may hold Unix stamps from "
            f"{pd.Timestamp(sample.min(), unit='ms').date()} on; for dates pass ",
            Option("unix", "ms"),
        )


def _forms_of_logs(column: pd.Series, kind: Kind, options: ReadOptions) -> tuple[Form, ...]:
    """Those to read a column by, if it has no year or is in no other form that is known."""
    if not is_text(column):
        return ()
    if options.date_format is not None:
        is_partial = options.year is not None and not re.search("%[Yy]", options.date_format)
        form = stated_form(options.date_format) if is_partial else None
        return () if form is None else (form,)
    if kind not in (Kind.DATE, Kind.TEXT) or resemble_dates(sample := sample_of(column)).any():
        return ()
    kinds = [layout_of(text.translate(ZEROS), STRONG_FORMS).kind for text in sample]
    return STRONG_FORMS if np.mean(np.array(kinds) >= DATED) > 0.5 else ()


def _as_in_logs(
    column: pd.Series, forms: tuple[Form, ...], cells: Cells, options: ReadOptions, report: Report
) -> Reading:
    fields = split_dates(as_strings(column), partial(layout_of, forms=forms))
    subject = f"column {quote(column.name)}"
    stamps = Stamps(fields, column.index, column.iloc.__getitem__, subject, options, report)
    stamps.complete(cells.modified)
    times, faults = stamps.read()
    return pd.Series(times, index=column.index, name=column.name), faults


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
    known = total.dropna()
    is_daily = known.max() <= DAY and (known.diff().abs() > DAY / 2).any()
    if is_daily and (turns := count_turns(known.to_numpy(), DAY)) and turns.counts.any():
        warn_of_midnights(f"column {quote(column.name)}", turns.counts, known.index, report)
        total.loc[known.index] += DAY * turns.counts
    if clock[2].isna().all() and clock[3].isna().all():
        report.warn(f"column {quote(column.name)} was read as hours and minutes")
    unread = np.flatnonzero(total.isna() & texts.notna())
    durations = pd.to_timedelta((total * 1e9).round(), unit="ns").rename(column.name)
    return durations, [Fault(unread, "is not a time like 13:55:36")]
