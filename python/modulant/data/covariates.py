"""Covariates as numbers. A column of text has a column of 0 and 1 for each label but its first."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from modulant.data.events import Events
from modulant.data.schedule import Schedule, ScheduleError, as_table
from modulant.data.table import Field, RowError, Table
from modulant.utils.typing import Bools, Column, Floats

Levels = Mapping[Column, Sequence[Any]]  # the labels of each column of text

_MOST_LEVELS = 100


class Covariates(NamedTuple):
    """Both tables have all coded columns, with zeros in those that the other one gives."""

    by_row: Floats | None = None  # of X
    by_spell: Floats | None = None  # by the rows of the schedule
    levels: Levels = MappingProxyType({})
    row_columns: Sequence[Column] = ()

    def added_to(self, schedule: Schedule | None) -> Schedule | None:
        if schedule is None or self.by_spell is None:
            return schedule
        return replace(schedule, covariates=self.by_spell[schedule.rows])


def read_covariates(
    table: Table,
    schedule: Any,
    columns: Sequence[Column],
    levels: Levels | None,
    is_unused: Bools | None = None,
) -> Covariates:
    """A column that the schedule has is read there. With no `levels`, a fit follows.

    A row whose covariates are unused may lack them.
    """
    if not columns:
        return Covariates()
    spells = None if schedule is None else as_table(schedule)
    found, coded, is_scheduled = dict(levels or {}), [], []
    for column in columns:
        name = column if isinstance(column, str) else table.field(column, "covariate").name
        is_scheduled.append(spells is not None and name in (spells.names or ()))
        if spells is None or not is_scheduled[-1]:
            field = table.field(column, "covariate")
            if (
                is_unused is not None
                and (is_spare := is_unused & field.values.isna().to_numpy()).any()
            ):
                others = [*field.values.dropna()[:1], *found.get(column, [0.0])]
                field = replace(field, values=field.values.astype(object).mask(is_spare, others[0]))
            coded.append(_read(field, column, found, levels is None))
            continue
        try:
            coded.append(_read(spells.named_field(name, "schedule"), column, found, levels is None))
        except RowError as error:
            raise ScheduleError(error) from None

    def gathered(source: bool) -> Floats | None:
        if source not in is_scheduled:
            return None
        n_rows = len(coded[is_scheduled.index(source)])
        pairs = zip(coded, is_scheduled, strict=True)
        return np.hstack([x if s == source else np.zeros((n_rows, x.shape[1])) for x, s in pairs])

    own = [column for column, s in zip(columns, is_scheduled, strict=True) if not s]
    return Covariates(gathered(False), gathered(True), found, own)


def about_changes_between_events(
    covariates: Covariates, columns: Sequence[Column], events: Events
) -> Iterator[str]:
    """A covariate that changes between events is seen late, which hides its effect.

    That matters if the gaps in which it changed hold much of its variance over time. A value that
    each event draws for itself is right as it is read. It depends on neither the value nor the gap
    before it.
    """
    assert covariates.by_row is not None
    is_pair = (np.diff(events.groups.codes()) == 0) & (events.gaps()[1:] <= events.max_gap)
    gaps = np.diff(events.times)[is_pair]
    if len(gaps) < 10 or not gaps.any():
        return
    values, ranks = events.groups.arrange(covariates.by_row), gaps.argsort().argsort()
    owners = [c for c in columns for _ in coded_names([c], covariates.levels)]
    befores, afters = values[:-1][is_pair].T, values[1:][is_pair].T
    for column, before, after in zip(owners, befores, afters, strict=True):
        spread = gaps @ (before - np.average(before, weights=gaps)) ** 2
        if not (np.ptp(before) and np.ptp(after) and gaps @ (after - before) ** 2 > 0.2 * spread):
            continue
        if np.abs(np.corrcoef([after, before, ranks])[0, 1:]).max() * np.sqrt(len(gaps)) > 4:
            yield (
                f"covariate {column!r} is read from the events, so it can change only at one, and "
                "it changes often for gaps this long. If it really changes between events, its "
                "effect will be wrong, often far too small; give it in a schedule"
            )
            return


def _read(field: Field, column: Column, levels: dict[Column, Any], is_fit: bool) -> Floats:
    if is_fit and is_text(field.values):
        levels[column] = _labels(field)
    values = code(field, levels.get(column))
    if is_fit and not np.ptp(values, axis=0).any():
        raise ValueError(f"{field.label} is constant, so its effect cannot be told; drop it")
    return values


def code(field: Field, labels: Sequence[Any] | None) -> Floats:
    """Of shape (rows, 1) for numbers, and (rows, labels - 1) for text."""
    if labels is None:
        numbers = field.numbers()
        field.refuse_missing(np.isnan(numbers))
        return numbers[:, None]
    field.refuse_missing(field.values.isna().to_numpy())
    codes = pd.Index(labels, dtype=object).get_indexer(field.values.astype(object))
    field.refuse(codes < 0, "the unknown label {}", f"the model knows only {list(labels)}")
    return (codes[:, None] == np.arange(1, len(labels))).astype(float)


def coded_names(columns: Sequence[Column], levels: Levels) -> list[Column]:
    """A name for each coded column, such as "rain" or "day=weekend"."""
    names = ([f"{c}={label}" for label in levels[c][1:]] if c in levels else [c] for c in columns)
    return [name for some in names for name in some]


def is_text(values: pd.Series) -> bool:
    """Whether most values are words. A few among numbers are mistakes, to be named as such."""
    if values.dtype.kind in "fiubmM" or not len(values := values.dropna().astype(object)):
        return False
    is_number = pd.to_numeric(values, errors="coerce").notna()
    return pd.api.types.infer_dtype(values) == "string" and bool(is_number.mean() < 0.5)


def _labels(field: Field) -> list[Any]:
    """Those that occur: in the order of a pandas category, or else sorted."""
    labels = pd.Categorical(field.values).remove_unused_categories().categories.tolist()
    if len(labels) > _MOST_LEVELS:
        raise ValueError(
            f"{field.label} has {len(labels):,} different labels, and the limit is "
            f"{_MOST_LEVELS}; pool the rare ones, or give numbers"
        )
    return labels
