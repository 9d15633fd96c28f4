"""Series that are nearly counts: running totals, rates, and counts without their zeros."""

from typing import Any

import numpy as np
import pandas as pd

from modulant.convert._rows import Rows, check_n_rows, check_stamp, positive
from modulant.data import calendars
from modulant.data.counts import even_clock, period_ends
from modulant.data.remedies import quote
from modulant.data.table import Field
from modulant.utils.arrays import ragged_range
from modulant.utils.typing import Column, Floats, Window
from modulant.utils.warnings import warn

_HOLE = 1.5  # times the usual spacing


def counts_from_counter(
    X: Any, total: Column, *, time: Column | None = None, group: Column | None = None
) -> pd.DataFrame:
    """Turn a running total into the count since the row before.

    After a fall the counter is taken to have begun again at zero. If it fell only a little, or
    came straight back, the counts there are missing instead, with a warning.

    Parameters
    ----------
    X : frame or array of shape (n_rows, n_columns)
    total : str or int
        The column of totals.
    time : str or int, optional
        By default the column that `read_table` found, or else the rows are taken in order.
    group : str or int, optional
        The column that tells several counters apart.

    Returns
    -------
    pandas.DataFrame
        The rows by group and time, with counts in place of the totals. Each stamp ends its bin,
        so a group's first count is missing. A row without a total becomes part of the next bin.

    Examples
    --------
    >>> import pandas as pd
    >>> scrapes = pd.DataFrame({"minute": range(5), "errors": [40, 42, 47, 1, 4]})
    >>> counts_from_counter(scrapes, "errors", time="minute")["errors"].tolist()
    [nan, 2.0, 5.0, 1.0, 3.0]
    """
    rows = Rows.read(X, time, group, None)
    column = rows.table.field(total, "count")
    column.refuse(column.numbers() % 1 > 0, "a fractional value ({})", "a counter is whole")
    totals = rows.numbers(column)
    if rows.time is not None and (is_known := ~np.isnan(totals)).any():
        rows.keep(is_known)
        totals = totals[is_known]
    before = np.where(rows.is_first, np.nan, np.roll(totals, 1))
    counts, has_fallen = totals - before, totals < before
    if has_fallen.sum() > max(4, len(totals) / 5):
        raise ValueError(
            f"{column.label} falls in {has_fallen.sum():,} of {len(totals):,} rows, so it is not "
            "one running total; if the rows are of several, set group"
        )
    follows_fall = np.roll(has_fallen, 1) & ~rows.is_first
    rates = np.where(has_fallen | follows_fall, np.nan, counts / rows.spacings)
    highest = pd.Series(rates).groupby(rows.codes).transform("max").fillna(0).to_numpy()
    most = 3 * highest * rows.spacings + 10
    counts[has_fallen] = totals[has_fallen]
    is_back = follows_fall & (totals >= np.roll(before, 1)) & (counts > most)
    is_odd = is_back | np.roll(is_back, -1) | has_fallen & (totals > np.maximum(most, before / 2))
    if is_odd.any():
        counts[is_odd] = np.nan
        warn(
            f"{column.label} falls without beginning again, so {is_odd.sum():,} count(s) are "
            f"missing, such as row {rows.positions[is_odd][0]}"
        )
    return rows.frame(column, counts)


def counts_from_rate(
    X: Any,
    rate: Column,
    per: Any,
    *,
    time: Column | None = None,
    group: Column | None = None,
    width: Any = None,
    stamp: str = "end",
    time_unit: Any = None,
) -> pd.DataFrame:
    """Turn each bin's mean rate into its count.

    Parameters
    ----------
    X : frame or array of shape (n_rows, n_columns)
    rate : str or int
        The column of rates.
    per : duration
        What the rates are per, such as ``"s"``.
    time : str or int, optional
        By default the column that `read_table` found. Without one, give `width`.
    group : str or int, optional
        The column that tells several series apart.
    width : duration, optional
        Of the bins. By default the usual spacing of the rows.
    stamp : {"end", "start"}, default="end"
        The edge of its bin that a time marks.
    time_unit : duration, optional
        What times that are numbers count.

    Returns
    -------
    pandas.DataFrame
        The rows by group and time, with counts in place of the rates. Where rows are absent, one
        with a missing count covers their time. If the rates come to no whole counts, as smoothed
        ones do not, they are rounded so as to keep the total, with a warning.

    Examples
    --------
    >>> import pandas as pd
    >>> panel = pd.DataFrame({"t": [60, 120, 180], "per_second": [0.0333, 0.0, 0.15]})
    >>> counts = counts_from_rate(panel, "per_second", "s", time="t", time_unit="s")
    >>> counts["per_second"].tolist()
    [2, 0, 9]
    """
    check_stamp(stamp)
    rows = Rows.read(X, time, group, time_unit)
    column = rows.table.field(rate, "rate")
    rates, spacings, clock = rows.numbers(column), rows.spacings, rows.clock
    if width is None and (rows.time is None or np.isnan(spacings).all()):
        raise ValueError("the rows' times do not tell how wide a bin is; set width")
    if rows.time is None:
        clock, usual = even_clock(width, time_unit)
        return rows.frame(column, _rounded(rates, usual / positive(clock, per, "per"), column))
    usual = float(np.nanmedian(spacings)) if width is None else positive(clock, width, "width")
    widths = spacings if stamp == "end" else np.roll(spacings, -1)
    is_even = width is not None or np.nanmean(np.abs(spacings / usual - 1) < 0.15) > 0.4
    is_wide = is_even & (widths > _HOLE * usual)
    widths = np.where(is_wide | np.isnan(widths), usual, widths)
    stamps = rows.stamps
    ends = period_ends(stamps, rows.table.periods.get(rows.time), clock.read(stamps), clock)
    if ends is not None:
        widths, is_wide = ends[rows.positions] - rows.times, np.zeros_like(is_wide)
    frame = rows.frame(column, _rounded(rates, widths / positive(clock, per, "per"), column))
    wide, sign = np.flatnonzero(is_wide), -1 if stamp == "end" else 1
    edges = rows.later(frame[rows.time].iloc[wide], np.full(len(wide), sign * usual))
    return rows.with_added(frame, wide, edges.array, column, np.nan)


def fill_absent(
    X: Any,
    count: Column,
    *,
    time: Column | None = None,
    group: Column | None = None,
    width: Any = None,
    window: Window = None,
    stamp: str = "end",
    time_unit: Any = None,
) -> pd.DataFrame:
    """Add a row of zero for each bin that is absent, as SQL's ``GROUP BY`` leaves them out.

    Parameters
    ----------
    X : frame or array of shape (n_rows, n_columns)
    count : str or int
        The column of counts or sizes.
    time : str or int, optional
        By default the column that `read_table` found.
    group : str or int, optional
        The column that tells several series apart.
    width : duration, optional
        Of the bins. By default the longest step of which all spacings are multiples.
    window : pair, optional
        The span that was observed. By default each group's, from its first row to its last.
    stamp : {"end", "start"}, default="end"
        The edge of its bin that a time marks, which matters at the ends of a window.
    time_unit : duration, optional
        What times that are numbers count.

    Returns
    -------
    pandas.DataFrame
        The rows by group and time. In the new ones, the other columns are missing.

    Examples
    --------
    >>> import pandas as pd
    >>> rare = pd.DataFrame({"day": [1, 2, 5], "n": [3, 1, 2]})
    >>> fill_absent(rare, "n", time="day")["n"].tolist()
    [3, 1, 0, 0, 2]
    """
    rows = Rows.read(X, time, group, time_unit)
    if rows.time is None:
        raise ValueError("without times it cannot be told which rows are absent; set time")
    column = rows.table.field(count, "count")
    frame = rows.frame(column, rows.numbers(column))
    spacings, stamps = np.nan_to_num(rows.spacings), frame[rows.time]
    if not spacings.any() and width is None:
        return frame
    step = bin_step(spacings) if width is None else positive(rows.clock, width, "width")
    if step is None:
        raise ValueError("the rows lie on no even grid; set width to that of the bins")
    # Each run of absent rows goes from a row that is there, in steps of its own.
    beside, n_bins = np.arange(len(frame)), np.maximum(np.rint(spacings / step), 1)
    sizes, steps = n_bins - 1, -spacings / n_bins
    if window is not None:
        check_stamp(stamp)
        start, end = rows.window(window) + step * np.array([stamp == "end", -(stamp == "start")])
        firsts, lasts = beside[rows.is_first], beside[rows.is_last]
        rooms = np.append(rows.times[firsts] - start, end - rows.times[lasts])
        beside = np.concatenate([beside, firsts, lasts])
        sizes = np.append(sizes, np.maximum(np.floor(rooms / step + 0.05), 0))
        steps = np.append(steps, np.repeat([-step, step], len(firsts)))
    check_n_rows(sizes.sum(), "set width to that of the bins")
    runs, places = ragged_range(sizes.astype(np.intp))
    beside, offsets = beside[runs], (places + 1) * steps[runs]
    times = rows.later(stamps.iloc[beside], offsets)
    if rows.clock.kind == "datetime" and len(times):  # days and months differ in length
        dates, day = pd.DatetimeIndex(stamps), rows.clock.duration("D", "a day")
        if step > 27 * day and calendars.day_of_month(dates) is not None:
            times = calendars.months_on(dates[beside], offsets / day)
        elif step > 0.9 * day and (dates == dates.normalize()).all():
            times = (times + pd.Timedelta(12, "h")).dt.normalize()
    return rows.with_added(frame, beside, times.array, column, 0)


def bin_step(spacings: Floats) -> float | None:
    """The longest of which nearly all positive spacings are multiples, despite some jitter."""
    spacings = spacings[spacings > 0]
    least = np.quantile(spacings, 0.01, method="lower")
    shortest = float(np.median(spacings[(spacings >= least) & (spacings < 1.15 * least)]))
    for n_parts in range(1, 13):
        multiples = spacings / (step := shortest / n_parts)
        errors = np.abs(multiples - np.rint(multiples))
        if np.mean(errors < (0.12 if n_parts == 1 else 1e-6)) > 0.9:
            return step
    return None


def _rounded(rates: Floats, factors: Floats | float, column: Field) -> Floats:
    exact = rates * factors
    counts = np.rint(exact)
    written = rates[~np.isnan(rates)]
    decimals = next((k for k in range(7) if (written.round(k) == written).all()), 7)
    # An export has so many decimals, or three digits, and its stamps are not exact.
    slack = 0.51 * 10.0**-decimals * factors + 0.01 * exact
    is_off = np.abs(exact - counts) > slack
    if is_off.sum() > 0.1 * np.count_nonzero(written):
        warn(
            f"the rates in column {quote(column.name)} come to no whole counts, but to such as "
            f"{exact[is_off][0]:.3g}; if they were smoothed, or are per another unit, the states "
            "and their stays may be wrong"
        )
        counts[~np.isnan(rates)] = np.diff(np.rint(np.cumsum(exact[~np.isnan(rates)])), prepend=0)
    return counts
