"""Which column holds the times, or which two hold their date and their time of day."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from modulant.data.calendars import written_frequency
from modulant.data.files import names
from modulant.data.files.cells import Kind
from modulant.data.files.options import ReadOptions
from modulant.data.files.stamps import is_compact_date, unix_unit
from modulant.data.files.values import column_kind, is_text, sample_of

Choice = tuple[str, ...]  # one column, or a date and a time of day


def plausible_times(frame: pd.DataFrame, options: ReadOptions) -> list[Choice]:
    """The best candidates for the time column. It is found if there is just one."""
    if options.time is False:
        return []
    columns = list(frame.columns)
    if isinstance(options.time, tuple):
        date, clock = (names.find_column(columns, part, "time") for part in options.time)
        return [(date, clock)]
    kinds = {name: _kind(frame[name], options) for name in columns}
    dated = list(_dated(frame, kinds))
    if options.time is not None:
        name = names.find_column(columns, options.time, "time")
        pairs = [choice for choice in dated if name in choice]
        return pairs if len(pairs) == 1 else [(name,)]
    return next((tier for tier in _tiers(frame, kinds, dated) if tier), [])


def _kind(column: pd.Series, options: ReadOptions) -> Kind:
    kind = column_kind(column)
    if kind == Kind.NUMBER and names.hints_at_time(str(column.name)) and is_compact_date(column):
        return Kind.DATE
    if kind == Kind.TEXT and names.means_time(str(column.name)) and _lacks_years(column):
        return Kind.DATE
    if kind == Kind.TEXT and options.date_format and is_text(column):
        sample = sample_of(column).str.strip()
        dates = pd.to_datetime(sample, format=options.date_format, errors="coerce", utc=True)
        return Kind.DATE if dates.notna().mean() > 0.5 else kind
    return kind


def _tiers(
    frame: pd.DataFrame, kinds: dict[str, Kind], dated: list[Choice]
) -> Iterator[list[Choice]]:
    """Candidates, from the strongest evidence to the weakest."""
    numeric = [name for name, kind in kinds.items() if kind == Kind.NUMBER]
    clocks = [name for name, kind in kinds.items() if kind == Kind.CLOCK]
    named: list[Choice] = [(name,) for name in (*numeric, *clocks) if names.means_time(name)]
    chosen = [choice for choice in dated if all(map(names.means_time, choice))]
    only_days = all(len(choice) == 1 and holds_whole_days(frame[choice[0]]) for choice in chosen)
    yield [] if named and only_days else chosen
    yield dated and dated + named
    yield named
    yield [(name,) for name in kinds if names.means_time(name) and kinds[name] != Kind.EMPTY]
    hinted = [name for name in (*numeric, *clocks) if names.hints_at_time(name)]
    yield [(name,) for name in hinted if unix_unit(frame[name])]
    yield [(name,) for name in hinted]
    numeric = [name for name in (*numeric, *clocks) if not names.means_count(name)]
    if len(numeric) > 1:
        numeric = [name for name in numeric if not _counts_rows(frame[name])] or numeric
    ordered = [name for name in numeric if _is_ordered(frame[name])]
    stamped = [name for name in numeric if name in ordered or names.is_unnamed(name)]
    yield [(name,) for name in stamped if unix_unit(frame[name])]
    yield [(name,) for name in ordered]
    yield [(name,) for name in kinds if written_frequency(frame[name])]
    yield [(name,) for name in numeric]


def _dated(frame: pd.DataFrame, kinds: dict[str, Kind]) -> Iterator[Choice]:
    """The columns of dates. One of whole days is paired with each time of day that may be its."""
    columns = list(kinds)
    dates = [name for name in columns if kinds[name] == Kind.DATE]
    days = [name for name in dates if holds_whole_days(frame[name])]
    clocks = [name for name in columns if kinds[name] == Kind.CLOCK and not names.means_span(name)]
    for name in dates:
        partners = clocks if name in days else []
        if len(days) > 1:
            partners = [c for c in partners if columns.index(c) == columns.index(name) + 1]
        partners = list(filter(names.means_time, partners)) or partners
        yield from ((name, clock) for clock in partners)
        if not partners:
            yield (name,)


def holds_whole_days(column: pd.Series) -> bool:
    sample = sample_of(column)
    if column.dtype.kind == "M":
        return bool((sample == sample.dt.normalize()).all())
    timed = sample.astype(str).str.contains(r"\d:\d\d|\dT\d|\s\d\d?\.\d\d|\d{12}")
    midnight = sample.astype(str).str.contains(r"[ T](?:0?0:00(?::00)?|12:00:00 AM)$")
    return bool((midnight | ~timed).all())


def _lacks_years(column: pd.Series) -> bool:
    """Whether it holds days such as 03-17 or May 8."""
    days = r"\d\d[-/]\d\d|[A-Za-z]{3,9} +\d\d?|\d\d?[- ][A-Za-z]{3,9}"
    return bool(sample_of(column).astype(str).str.strip().str.fullmatch(days).mean() > 0.8)


def _as_floats(column: pd.Series) -> pd.Series:
    sample = sample_of(column)
    if is_text(column):
        return pd.to_numeric(sample.str.replace(",", "."), errors="coerce").dropna()
    return sample


def _is_ordered(column: pd.Series) -> bool:
    values = _as_floats(column)
    ordered = values.is_monotonic_increasing or values.is_monotonic_decreasing
    return ordered and 2 * values.nunique() > max(len(values), 2)


def _counts_rows(column: pd.Series) -> bool:
    """Whether the column is 0, 1, 2, ... or 1, 2, 3, ..., as an index that was saved."""
    if column.dtype.kind != "i" or column.iloc[0] not in (0, 1):
        return False
    return bool((np.diff(column.to_numpy()) == 1).all())
