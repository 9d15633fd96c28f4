"""`--count` with several columns, and a saved model that has channels."""

from argparse import Namespace
from typing import Any

import pandas as pd

from modulant.cli.console import UsageError
from modulant.cli.values import flag, given
from modulant.data.files import FileTable
from modulant.data.files.cells import Kind
from modulant.data.files.values import column_kind
from modulant.data.remedies import InputError, counted, quote
from modulant.data.table import listed
from modulant.readers.channels import ALL

_FOR_ONE_COLUMN = ("counter", "per", "absent", "excitation")


def saved_channels(args: Namespace) -> list[str] | None:
    names = None if args.saved is None else vars(args.saved).get("channels_")
    return None if names is None else list(map(str, names))


def split_names(texts: Any, table: FileTable) -> list[Any]:
    """`a,b` is two columns, unless one has that name."""
    return [
        name
        for text in listed(texts)
        for name in (
            text.split(",") if isinstance(text, str) and text not in table.frame else [text]
        )
    ]


def means_all(args: Namespace, table: FileTable) -> bool:
    is_column = ALL in map(str.casefold, table.frame) and saved_channels(args) is None
    return args.count == ALL and not is_column


def free_columns(table: FileTable, args: Namespace) -> list[str]:
    """Those that no flag has given another role."""
    others = [
        args.group,
        *split_names([*(args.covariate or ()), *(args.jump_covariate or ())], table),
    ]
    others += [condition.column for condition in args.where if condition.relation == "="]
    named = (name for name in others if name in table.frame or (name and not args.schedule))
    taken = {table.time, *table.time_parts, *map(table.column, named)}
    return [name for name in table.frame if name not in taken]


def channel_columns(table: FileTable, args: Namespace) -> list[str] | None:
    """None for one plain column. For a saved model they are in the order of its channels."""
    saved, wanted = saved_channels(args), split_names(args.count, table)
    if means_all(args, table):
        has_saved = saved is not None and set(saved) <= set(table.frame)
        names = listed(saved) if has_saved else _numeric_columns(table, args)
    elif len(wanted) > 1 or saved is not None:
        names = [table.column(name, "count") for name in wanted]
    else:
        return None
    if args.model != "counts":
        raise UsageError(f"--model {args.model} takes one --count column")
    for name in given(args, _FOR_ONE_COLUMN):
        raise UsageError(f"{flag(name)} takes one --count column, and not channels")
    if args.saved is not None and len(names) != len(saved or ()):
        has = "one column of counts" if saved is None else counted(len(saved), "channel")
        raise InputError(f"the model has {has}, but --count names {counted(len(names), 'column')}")
    return saved if saved is not None and set(saved) == set(names) else list(map(str, names))


def as_saved(bins: pd.DataFrame, names: list[str], saved: list[str]) -> pd.DataFrame:
    """Events that were counted by `--channel`, with zeros for a channel that had none."""
    for name in (name for name in names if name not in saved):
        raise InputError(f"the model has no channel {quote(name)}; leave it out with --where")
    return bins.assign(**{name: 0 * bins[names[0]] for name in saved if name not in names})


def _numeric_columns(table: FileTable, args: Namespace) -> list[Any]:
    free = free_columns(table, args)
    names = [name for name in free if column_kind(table.frame[name]) == Kind.NUMBER]
    if not names:
        raise InputError("no column seems to hold counts; for event times use --model events")
    if others := [name for name in free if name not in names]:
        table.report.notes.append(f"left out {', '.join(map(quote, others))}, for lack of numbers")
    return names
