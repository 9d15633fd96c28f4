"""Dates as a spreadsheet stores them: days since 30 December 1899."""

import numpy as np
import pandas as pd

from modulant.data.dates import Fault, read_dates
from modulant.data.files.names import stated_unit
from modulant.data.files.options import ReadOptions
from modulant.data.files.report import Report
from modulant.data.files.values import sample_of
from modulant.data.remedies import Option, quote

_ORIGIN = np.datetime64("1899-12-30", "us")
_FIRST, _LAST = 61, 2_958_466  # spreadsheets disagree before March 1900, and end with 9999
_PLAUSIBLE = 29_221, 54_789  # 1980 and 2050


def from_serial_days(
    days: pd.Series, faults: list[Fault], options: ReadOptions, report: Report
) -> tuple[pd.Series, list[Fault]]:
    values = days.to_numpy(float, na_value=np.nan)
    is_valid = (values >= _FIRST) & (values < _LAST)
    faults.append(Fault(np.flatnonzero(np.isfinite(values) & ~is_valid), "is no serial day"))
    seconds = 86_400 * np.where(is_valid, values, 0)
    # A spreadsheet keeps milliseconds, and a file often too few decimals even for those.
    step = 1000 if np.abs(seconds - np.rint(seconds)).max() < 0.05 else 1
    dates = _ORIGIN + (np.rint(1000 * seconds / step).astype(np.int64) * step).astype("m8[ms]")
    report.notes.append(f"column {quote(days.name)} holds a spreadsheet's serial days")
    local = pd.Series(dates, index=days.index, name=days.name).where(is_valid)
    dated, in_zone = read_dates(local, column="", locate=str, timezone=options.timezone)
    return dated, faults + in_zone


def warn_of_serial_days(times: pd.Series, report: Report) -> None:
    """They are not converted unasked, since seconds of a day or Julian days look the same."""
    name = str(times.name)
    if times.dtype.kind not in "fiu" or stated_unit(name) not in (None, "D"):
        return
    if (sample := sample_of(times)).empty or not sample.between(*_PLAUSIBLE).all():
        return
    date = _ORIGIN.astype("M8[D]") + int(sample.iloc[0])
    report.warn(
        f"column {quote(name)} looks like a spreadsheet's serial days, where "
        f"{int(sample.iloc[0])} is {date}, but stays numbers; for dates pass ",
        *(
            Option("serial_days", True),
            ", and if they are none, ",
            Option("serial_days", False),
        ),
    )


def are_surely_serial(times: pd.Series) -> bool:
    """Whether the numbers have long fractions that are whole seconds of a day."""
    if times.dtype.kind != "f" or not (sample := sample_of(times)).between(*_PLAUSIBLE).all():
        return False
    seconds = 86_400 * sample[(sample - sample.round(5)).abs() > 1e-9]
    return len(seconds) >= 5 and bool(((seconds - seconds.round()).abs() < 0.05).all())
