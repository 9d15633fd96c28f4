"""Months, quarters, years and weeks: bins whose edges only the calendar knows."""

import re
from typing import Any

import numpy as np
import pandas as pd

from modulant.data import date_layouts as layouts
from modulant.utils.typing import Floats, Ints

_N_SAMPLED = 200
_MEAN_MONTH = 365.2425 / 12  # days
# The directives of `strptime` that tell a day or less, and those that tell a month.
_DAY_CODES, _MONTH_CODES = r"%-?[dejaAwucxDFs]", r"%-?[mbBh]"


def written_frequency(column: pd.Series, date_format: str | None = None) -> str | None:
    """The pandas frequency of text that names whole periods, as "2018-01" and "2018-Q1" do."""
    if date_format is not None:
        if re.search(_DAY_CODES, date_format) or not re.search("%[Yy]", date_format):
            return None
        return "M" if re.search(_MONTH_CODES, date_format) else "Y"
    if column.dtype.kind != "O":
        return None
    sample = column.iloc[:: len(column) // _N_SAMPLED + 1].dropna()
    found = [layouts.frequency(text) if isinstance(text, str) else "D" for text in sample]
    kinds = set(found) - {None}
    is_clear = len(kinds) == 1 and kinds != {"D"} and 2 * found.count(None) < len(found)
    return kinds.pop() if is_clear else None


def as_periods(column: pd.Series) -> pd.Series | None:
    """The column with a period type, if it holds periods in any form."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column
    if column.dtype.kind != "O" or column.empty:
        return None
    if not isinstance(column.iloc[column.notna().to_numpy().argmax()], pd.Period):
        return None
    return pd.Series(pd.PeriodIndex(column.astype(object)))


def period_edges(periods: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Where each period starts and the next would. `start_time` knows no year before 1677."""
    tick = "ns" if periods.array.freqstr.endswith("ns") else "us"
    starts, lasts = (periods.array.asfreq(tick, how).asi8.view(f"M8[{tick}]") for how in "SE")
    return pd.Series(starts), pd.Series(lasts + np.array(1, f"m8[{tick}]"))


def ends_of(dates: pd.DatetimeIndex, frequency: str) -> pd.Series | None:
    """Where the periods of this frequency end, if every date starts one."""
    local = dates.tz_localize(None)
    starts, ends = period_edges(pd.Series(local.to_period(frequency)))
    if (starts.to_numpy() != local.to_numpy()).any():
        return None
    return pd.Series(in_zone(pd.DatetimeIndex(ends), dates.tz))


def day_of_month(dates: pd.DatetimeIndex) -> int | None:
    """The day on which all dates fall, or -1 if each is the last of its month."""
    if (dates.day == dates.days_in_month).all():
        return -1
    return int(dates.day[0]) if (dates.day == dates.day[0]).all() and dates.day[0] <= 28 else None


def months_on(dates: pd.DatetimeIndex, days: Floats) -> pd.DatetimeIndex:
    """The same day of the month, about so many days later or earlier."""
    local, months = dates.tz_localize(None), np.rint(days / _MEAN_MONTH).astype(np.int64)
    day = pd.Timedelta(int(day_of_month(dates) == -1), "D").as_unit(local.unit)
    return in_zone(_shift(local + day, months) - day, dates.tz)


def _shift(local: pd.DatetimeIndex, months: Ints) -> pd.DatetimeIndex:
    stamps = local.to_numpy()
    month = stamps.astype("M8[M]")
    return pd.DatetimeIndex(month + np.asarray(months, "m8[M]") + (stamps - month))


def in_zone(local: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    summer = np.ones(len(local), bool)
    return local.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
