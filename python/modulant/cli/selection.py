"""Choosing rows with `--where`, and giving groups their windows with `--windows`."""

import operator
import unicodedata
from argparse import ArgumentTypeError
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from modulant.cli.values import Condition, number
from modulant.data.dates import parse_dates
from modulant.data.files import FileTable
from modulant.data.remedies import InputError, quote
from modulant.utils.typing import Bools

_RELATIONS = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def select_rows(table: FileTable, conditions: Sequence[Condition]) -> None:
    """Keep the rows that meet all conditions."""
    if not conditions:
        return
    for wanted, relation, _ in conditions:
        name = table.column(wanted, "--where")
        if relation not in ("=", "!=") and table.frame[name].dtype.kind not in "mM":
            table.require_numbers(name, "--where")
    for wanted, relation, text in conditions:
        column = table.frame[table.column(wanted)]
        if not _meets(column, relation, text).any():
            seen = column.dropna().unique()
            listed = ", ".join(map(quote, seen[:8])) + ", ..." * (len(seen) > 8)
            raise InputError(
                f"no row has {quote(column.name)} {relation} {quote(text)}; the values are {listed}"
            )
        if column.dtype.kind == "O" and (twin := look_alike(column, text)):
            table.report.warn(f"--where tells {quote(twin[0])} from {quote(twin[1])}")
    if not (keep := rows_meeting(table, conditions)).any():
        raise InputError("no row meets all the --where conditions at once")
    table.report.notes.append(f"--where kept {keep.sum():,} of {len(keep):,} rows")
    table.keep(keep)


def rows_meeting(table: FileTable, conditions: Sequence[Condition]) -> Bools:
    """Several `=` on one column are alternatives."""
    masks: dict[object, Bools] = {}
    for position, (wanted, relation, text) in enumerate(conditions):
        column = table.frame[table.column(wanted, "--where")]
        if relation not in ("=", "!=") and column.dtype.kind == "O":
            column = pd.to_numeric(column, errors="coerce")
        key = column.name if relation == "=" else position
        masks[key] = masks.get(key, False) | _meets(column, relation, text)
    return np.logical_and.reduce([np.ones(len(table.frame), bool), *masks.values()])


def look_alike(column: pd.Series, label: str | None = None) -> tuple[str, str] | None:
    """Two labels that differ only in letter case, Unicode form or a closing stop, if there are any.

    With `label`, only its own twins count.
    """

    def fold(text: str) -> str:
        return unicodedata.normalize("NFKC", text).casefold().rstrip(".")

    firsts = {} if label is None else {fold(label): label}
    for text in map(str, column.dropna().unique()):
        first = firsts.setdefault(fold(text), text)
        if first != text and label in (None, first):
            return first, text
    return None


def typed_as(column: pd.Series, text: str, flag: str) -> Any:
    """A flag's text as a value that compares with the column's."""
    kind = column.dtype.kind
    try:
        if kind == "M":
            stamp, zone = parse_dates(pd.Series([text]), column=flag).iloc[0], column.dt.tz
            if stamp.tz is not None and zone is None:
                raise ValueError("the file's dates have no time zone; give theirs with --timezone")
            return stamp if stamp.tz else stamp.tz_localize(zone)
        if kind == "m":
            return pd.Timedelta(text)
        return number(text) if kind in "fiu" else text
    except (ValueError, ArgumentTypeError) as error:
        hint = "; write a date like 2021-03-24T13:55" if kind == "M" else ""
        reason = error if "--timezone" in str(error) else f"it is unlike the values there{hint}"
        raise InputError(
            f"{flag} {quote(text)} does not suit column {quote(column.name)}: {reason}"
        ) from error


def join_windows(table: FileTable, spans: FileTable, group: str, edges: Sequence[str]) -> list[str]:
    """Add each group's start and end to its rows, and a row with no time for a group with none."""
    key = spans.column(group, "in --windows, the group")
    names = [spans.column(edge, "in --windows, the window") for edge in edges]
    frame = spans.frame[[key, *names]].set_axis([group, *names], axis=1)
    for bad, problem in (
        (frame.isna().any(axis=1), "lacks its group, start or end"),
        (frame[group].duplicated(), "repeats a group"),
    ):
        if bad.any():
            raise InputError(f"in --windows, {spans.report.name(spans.lines[bad])} {problem}")
    if clash := set(names) & set(table.frame.columns):
        raise InputError(f"both files have a column {quote(clash.pop())}; rename one")
    if len(strays := np.flatnonzero(~table.frame[group].isin(frame[group]))):
        label = quote(table.frame[group].iloc[strays[0]])
        table.reject(strays, f"has the group {label}, which --windows lacks")
    silent = frame[~frame[group].isin(table.frame[group])]
    table.frame = table.frame.merge(frame, on=group, how="left")
    if len(silent):
        table.frame = pd.concat([table.frame, silent], ignore_index=True)
        table.lines = table.lines.append(spans.lines[silent.index])
        table.report.notes.append(f"{len(silent):,} group(s) of --windows had no events")
    return names


def _meets(column: pd.Series, relation: str, text: str) -> Bools:
    if text == "" and relation in ("=", "!="):
        return (column.isna() == (relation == "=")).to_numpy()
    if column.dtype.kind == "b":
        column, text = column.astype(str).str.lower(), text.lower()
    met = _RELATIONS[relation](column, typed_as(column, text, "--where"))
    return met.to_numpy(dtype=bool, na_value=False)
