"""What runs where the data is. All that it returns, but for the records themselves, is small."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from modulant.data.clock import Clock
from modulant.data.table import Table
from modulant.distributed._parts import Part, labels_of
from modulant.engine import Task
from modulant.likelihoods.base import Likelihood
from modulant.marks import Family
from modulant.marks._evidence import Evidence, Mark
from modulant.models.data import Facts
from modulant.models.model import Model
from modulant.readers.base import Reader, Reading
from modulant.records.conditions import Conditions
from modulant.records.record import RESTART
from modulant.utils.typing import Floats

Found = TypeVar("Found")

_BY_CONDITION = (
    *("events", "observed_time", "time_in_state", "jump_counts"),
    *("profile_counts", "profile_means"),
)


def read(reader: Reader, part: Part, frame: pd.DataFrame) -> Likelihood | None:
    """A part's steps. A slice is laid out between its neighbours' rows, whose steps are dropped."""
    labels = labels_of(reader, frame)
    is_own = (labels == part.label if part.is_slice else ~labels.isin(part.excluded)).to_numpy()
    frame = frame if is_own.all() else frame[is_own]
    if not part.is_slice:
        return _quietly_read(reader, frame, 0)
    whole = _quietly_read(reader, pd.concat([*part.before, frame, *part.after]), part.first_row)
    rows, n_before = whole.rows, sum(map(len, part.before))
    bounds = np.array([n_before, n_before + len(frame)])
    first, stop = bounds
    if rows.steps is not None:
        is_firm = ~np.isin(np.arange(len(rows.steps)), rows.loose)
        first, stop = (rows.steps[:n][is_firm[:n]].max(initial=-1) + 1 for n in bounds)
    stop = stop if part.after else whole.n_steps
    n_used = len(frame) - int(
        ((rows.duplicates >= bounds[0]) & (rows.duplicates < bounds[1])).sum()
    )
    if first == stop:
        return None
    return replace(
        whole.take(np.arange(first, stop)), rows=replace(rows, n_used=n_used, steps=None)
    )


def _quietly_read(reader: Reader, frame: pd.DataFrame, first_row: int) -> Likelihood:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the driver warns, once
        return reader.read(Table(frame), Reading("part", first_row=first_row))


@dataclass(frozen=True)
class Description:
    n_used: int
    n_duplicates: int
    n_events: float
    is_useful: bool  # whether it could be fitted by itself
    facts: Facts | None  # if any time was observed
    conditions: Conditions
    reading: Any  # see `Reader.describe`


def describe(reader: Reader, data: Likelihood | None) -> Description | None:
    if data is None:
        return None
    n_events, has_time = data.n_events, data.record.span > 0
    return Description(
        data.rows.n_used,
        len(data.rows.duplicates),
        n_events,
        has_time and n_events > 0 and all(mark.seen.size for mark in data.evidence.marks),
        data.facts if has_time else None,
        data.conditions,
        reader.describe(data),
    )


def adapted_marks(data: Likelihood) -> tuple[list[Mark], bool, Clock]:
    """Marks that stand for those of all parts, whether they are columns, and the clock."""
    marks = [replace(mark, family=copy.copy(mark.family)) for mark in data.evidence.marks]
    replace(data, evidence=Evidence(marks)).adapted()
    marks = [
        replace(m, values=np.arange(len(m.family.parameter_names), dtype=float)) for m in marks
    ]
    return marks, bool(data.marks), data.rows.clock


def with_families(families: list[Family], data: Likelihood | None) -> Likelihood | None:
    """Every part must measure its features from the same centre."""
    if data is None or not families:
        return data
    pairs = zip(data.evidence.marks, families, strict=True)
    return replace(
        data, evidence=Evidence([replace(mark, family=family) for mark, family in pairs])
    )


def alone(work: Callable[[Likelihood], Found], data: Likelihood) -> Found:
    """Work on a part, as if its sequence began with it."""
    data = data.take(np.arange(data.n_steps))
    data.record.kinds[0] |= RESTART
    return work(data)


def warnings_of(model: Model, data: Likelihood) -> list[str]:
    return list(data.warnings(model))


def transfer(model: Model, likelihood: Likelihood | None) -> Floats:
    """The logarithm of the product of a slice's steps. Row i is the pass from state i."""
    with np.errstate(divide="ignore"):
        units = np.log(np.eye(model.n_states))
    if likelihood is None:
        return units
    is_first = likelihood.record.kinds[0] & RESTART  # which forgets its entry
    passes = [
        likelihood.run(model, "likelihood", log_entry=unit)
        for unit in units[: 1 if is_first else None]
    ]
    return np.broadcast_to([r.log_likelihood + r.log_last for r in passes], units.shape)


def join(transfers: list[Floats]) -> tuple[float, list[tuple[Floats, Floats]]]:
    """A sequence's log-likelihood, and for each slice log α before it and log β after it."""
    d = len(transfers[0])
    entries, terminals, total = [np.full(d, -np.log(d))], [np.zeros(d)], 0.0
    for early, late in zip(transfers, transfers[::-1], strict=True):
        alpha = special.logsumexp(entries[-1][:, None] + early, axis=0)
        beta = special.logsumexp(late + terminals[0], axis=1)
        if alpha.max() == -np.inf or beta.max() == -np.inf:
            return -np.inf, [(np.zeros(d), np.zeros(d))] * len(transfers)
        total += (growth := special.logsumexp(alpha))
        entries.append(alpha - growth)
        terminals.insert(0, beta - beta.max())
    return total, list(zip(entries, terminals[1:], strict=False))


@dataclass(frozen=True)
class Statistics:
    """The result of a pass over one part. Each mark's sums have its number as their key."""

    sums: dict[Any, Any] = field(default_factory=dict)
    by_condition: dict[str, Floats] = field(default_factory=dict)


def total_alone(log_likelihood: float) -> Statistics:
    return Statistics({"log_likelihood": log_likelihood})


def evaluate(
    model: Model, task: Task, data: Likelihood | None, ends: Any = (None, None)
) -> Statistics:
    if data is None:
        return Statistics()
    result = vars(data.run(model, task, log_entry=ends[0], log_terminal=ends[1]))
    if task != "expect":
        return total_alone(result["log_likelihood"])
    sums: dict[Any, Any] = {name: result[name] for name in ("log_likelihood", *data.summed)}
    for k, mark in enumerate(data.evidence.marks):
        sums[k] = mark.summable(result["mark_sums"][k])
    return Statistics(sums, {name: result[name] for name in _BY_CONDITION if name in result})
