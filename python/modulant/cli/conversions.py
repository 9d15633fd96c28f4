"""`--bin`, `--counter`, `--per`, `--absent` and `--spells`: rows as the models take them."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from modulant import convert
from modulant.cli.channels import as_saved, saved_channels
from modulant.cli.console import UsageError
from modulant.cli.dataset import Dataset
from modulant.cli.layout import span
from modulant.cli.schedule import options_like_the_times
from modulant.cli.values import flag, given
from modulant.data.files.names import means_span
from modulant.data.files.options import ReadOptions
from modulant.data.files.stamps import read_stamps
from modulant.data.files.table import Cells
from modulant.data.remedies import counted, quote

# The models that each flag gives rows for, and the flags that it cannot go with.
CONVERSIONS = {
    "bin": (("counts",), ("count", "counter", "per", "absent", "spells", "width", "interval")),
    "spells": (("population",), ("count", "counter", "per", "absent", "time")),
    "counter": (("counts",), ("per", "absent", "width")),
    "per": (("counts",), ()),
    "absent": (("counts", "population"), ("interval",)),
}
_LINE = "line of the file"


def kind_of_rows(args: Namespace) -> str | None:
    """The model that the conversions imply. Flags that do not go with them are refused."""
    for name in given(args, CONVERSIONS):
        kinds, rivals = CONVERSIONS[name]
        if args.model not in (None, *kinds):
            raise UsageError(f"{flag(name)} is for --model {' or '.join(kinds)}, not {args.model}")
        if others := given(args, rivals):
            raise UsageError(f"give {flag(name)} or {flag(others[0])}, not both")
    if given(args, ["counter"]) and args.stamp == "start":
        raise UsageError("a counter's stamp ends its bin; drop --stamp start")
    return next((CONVERSIONS[name][0][0] for name in given(args, CONVERSIONS)), None)


def convert_rows(data: Dataset, args: Namespace) -> None:
    if not given(args, CONVERSIONS):
        return
    table = data.table
    shared: dict[str, Any] = {"group": args.group and table.column(args.group, "group")}
    unit = {"time_unit": _time_unit(args) or table.stated_time_unit}
    if args.group and data.window is None and given(args, ["bin", "absent"]):
        table.report.notes.append(
            "took each group from its own first row to its last; --window gives all one span"
        )
    if args.bin is not None:
        _bin(data, args, shared | unit)
    elif args.spells:
        _count_present(data, args, shared | unit)
    shared["time"], column = data.time, str(data.count)
    if args.counter:
        _change(data, partial(convert.counts_from_counter, total=column, **shared))
        table.report.notes.append(f"took column {quote(column)} as a running total")
        args.stamp, data.has_whole_bins = "end", True
    shared |= unit | {"width": args.width}
    if args.absent:
        n_rows = len(data.frame)
        edges: dict[str, Any] = {"window": data.window, "stamp": args.stamp or "end"}
        _change(data, partial(convert.fill_absent, count=column, **shared, **edges))
        table.report.notes.append(f"took {counted(len(data.frame) - n_rows, 'absent row')} as zero")
    if args.per is not None:
        shared |= {"width": args.width or args.interval, "stamp": args.stamp or "end"}
        _change(data, partial(convert.counts_from_rate, rate=column, per=args.per, **shared))
        table.report.notes.append(f"took column {quote(column)} as a rate per {args.per}")


def _bin(data: Dataset, args: Namespace, shared: dict[str, Any]) -> None:
    n_events, args.stamp = len(data.frame), args.stamp or "end"
    _require_unit(data, args, "bin")
    shared |= {"time": data.time, "window": data.window, "stamp": args.stamp}
    shared["max_gap"], args.max_gap = args.max_gap, None
    shared["channel"] = args.channel and data.table.column(args.channel, "channel")
    _replace(
        data, partial(convert.counts_from_events, width=args.bin, **shared), "bin", shared["group"]
    )
    if args.channel is not None:
        data.count = names = data.counts
        if (saved := saved_channels(args)) is not None:
            data.table.frame, data.count = as_saved(data.frame, names, saved), saved
    data.table.report.notes.append(f"counted {counted(n_events, 'event')} in bins of {args.bin}")


def _read_ends(data: Dataset, args: Namespace) -> str:
    """As the starts were read. They may also be lengths of stay, or times of day beside dates."""
    table, end = data.table, data.table.column(args.spells[1], "end")
    if (written := table.frame[end].set_axis(table.lines)).isna().all():
        return end
    options = ReadOptions(**options_like_the_times(args, table))
    ends, faults = read_stamps(written, Cells(table.frame, table.decimal), options, table.report)
    starts = data.frame[data.time].set_axis(table.lines)
    if means_span(end) and data.has_dates == (ends.dtype.kind == "m"):
        ends = starts + ends
    elif ends.dtype.kind == "m" and starts.dtype.kind == "M":
        ends = starts + (ends - (starts - starts.dt.normalize())) % pd.Timedelta(1, "D")
    table.frame[end] = ends.array
    for rows, reason, _ in (fault for fault in faults if len(fault.rows)):
        problem = f"has {quote(written.iloc[rows[0]])} in column {quote(end)}, which {reason}"
        table.reject(table.lines.get_indexer(written.index[rows]), problem)
    return end


def _count_present(data: Dataset, args: Namespace, shared: dict[str, Any]) -> None:
    _require_unit(data, args, "interval")
    table, start, end = data.table, data.time, _read_ends(data, args)
    n_spells = len(data.frame)
    shared |= {"start": start, "end": end, "interval": args.interval, "window": data.window}
    _replace(data, partial(convert.population_from_spells, **shared), "size", shared["group"])
    every = span(data.frame["time"].diff().median(), shared["time_unit"])
    table.report.notes.append(
        f"counted those present, of {counted(n_spells, 'spell')} from {quote(start)} to "
        f"{quote(end)}, every {every}"
    )
    args.interval = None


def _time_unit(args: Namespace) -> Any:
    return args.time_unit if args.saved is None else args.saved.time_unit or args.saved._clock.unit


def _require_unit(data: Dataset, args: Namespace, name: str) -> None:
    length = getattr(args, name)
    if data.has_dates and isinstance(length, float) and not _time_unit(args):
        raise UsageError(
            f"{flag(name)} {length:g} has no unit; write it like {length:g}min, or give --time-unit"
        )


def _change(data: Dataset, conversion: Callable[[pd.DataFrame], pd.DataFrame]) -> None:
    """The rows keep their lines. One that is added goes by the line before it."""
    table = data.table
    frame = data.attempt(lambda: conversion(data.frame.assign(**{_LINE: table.lines})))
    table.lines = pd.Index(frame.pop(_LINE).ffill().bfill().astype(np.int64))
    table.frame = frame.assign(**{str(data.count): frame[data.count].convert_dtypes()})


def _replace(
    data: Dataset, conversion: Callable[[pd.DataFrame], pd.DataFrame], row_word: str, group: Any
) -> None:
    """The new rows are no lines of the file, and hold their window."""
    table, unit = data.table, data.table.stated_time_unit
    frame = data.attempt(lambda: conversion(data.frame))
    counts = [name for name in frame if name not in (frame.attrs["time"], group)]
    table.frame = frame.assign(**{name: frame[name].convert_dtypes() for name in counts})
    table.time, table.lines = frame.attrs["time"], pd.RangeIndex(1, len(frame) + 1)
    table.report.row_word, table.report.files = row_word, []
    data.count = counts if len(counts) > 1 else counts[0]
    data.window, data.has_whole_bins = None, True
    table.time_unit = unit
