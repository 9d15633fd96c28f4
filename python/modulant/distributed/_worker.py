"""What runs where the data is. All that it returns, but for the records themselves, is small."""

import copy
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from modulant._engine import Result, Task
from modulant._typing import Floats
from modulant.data.events import guess_tick
from modulant.data.table import Table
from modulant.distributed._parts import Part, labels_of
from modulant.estimators._fitting import Fitting
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.crowded import Crowded
from modulant.likelihoods.events import EventLikelihood
from modulant.likelihoods.evidence import Evidence
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.timeline import RESTART
from modulant.marks import Categorical, Family


def read(model: Fitting, part: Part, frame: pd.DataFrame) -> Likelihood | None:
    """A part's steps. A slice is laid out between its neighbours' rows, whose steps are dropped."""
    labels = labels_of(model, frame)
    is_own = (labels == part.label if part.is_slice else ~labels.isin(part.excluded)).to_numpy()
    frame = frame if is_own.all() else frame[is_own]
    if not part.is_slice:
        return _quietly_read(model, frame, 0)
    whole = _quietly_read(model, pd.concat([*part.before, frame, *part.after]), part.first_row)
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


def _quietly_read(model: Fitting, frame: pd.DataFrame, first_row: int) -> Likelihood:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the driver warns, once
        return model._read(Table(frame), None, "part", first_row)


@dataclass(frozen=True)
class Facts:
    n_terms: int = 0
    n_used: int = 0
    n_duplicates: int = 0
    span: float = 0.0
    n_events: float = 0.0
    fastest_rate: float = 0.0
    smallest_gap: float = np.inf
    has_ties: bool = False
    most_in_tick: int = 0  # if that was too many for the exact likelihood
    has_event_steps: bool = False
    has_marks: bool = False
    slots: tuple[int, ...] = ()  # that were observed
    totals: tuple[float, float, float] = (0.0, 0.0, np.inf)


def describe(record: Likelihood | None) -> Facts:
    if record is None:
        return Facts()
    regimes, no_departures = record.regimes, Parameters.plain(np.ones(1), np.zeros((1, 1)))
    (n_events,), (span,) = record.activity(no_departures, np.array([record.n_steps]))
    facts = Facts(record.n_terms, record.rows.n_used, len(record.rows.duplicates), span, n_events)
    if span > 0:
        facts = replace(
            facts,
            fastest_rate=record.fastest_rate(),
            has_marks=all(mark.seen.size for mark in record.evidence.marks),
            slots=tuple(regimes.slots[regimes.observed > 0]),
            totals=record.totals() if hasattr(record, "totals") else facts.totals,
        )
    if isinstance(record, EventLikelihood):
        events = record.events
        facts = replace(
            facts,
            smallest_gap=guess_tick(events) or np.inf,
            has_ties=events.has_ties,
            has_event_steps=record.has_event_steps,
        )
    if isinstance(record, Crowded):
        facts = replace(facts, most_in_tick=record.stamps.ticks.counts.max(initial=0))
    return facts


def adapted_families(record: Likelihood) -> list[tuple[Any, Family]]:
    marks = [replace(mark, family=copy.copy(mark.family)) for mark in record.evidence.marks]
    replace(record, evidence=Evidence(marks)).adapted()
    return [(mark.column, mark.family) for mark in marks]


def with_families(
    families: list[tuple[Any, Family]], record: Likelihood | None
) -> Likelihood | None:
    """Every part must measure its features from the same centre."""
    if record is None or not families:
        return record
    pairs = zip(record.evidence.marks, families, strict=True)
    return replace(
        record, evidence=Evidence([replace(m, family=family) for m, (_, family) in pairs])
    )


def propose(model: Fitting, record: Likelihood) -> list[Parameters]:
    """Starts for the whole: the stated one, or else the best fits to this part alone."""
    alone = record.take(np.arange(record.n_steps))
    alone.timeline.kinds[0] |= RESTART
    objective = model._objective(alone, model._blank(alone, model.n_states))
    starts = model._warm_starts(objective.like) or model._starts(alone, objective.like)
    if len(starts) == 1:
        return starts
    climbs = model._race().heats(objective, model._shortlist(objective, starts, 1))
    return [*(climb.point.parameters for climb in climbs[:2]), starts[0]]


def conclude(model: Fitting, p: Parameters, record: Likelihood) -> dict[str, Any]:
    """The attributes of the fitted model."""
    model = copy.copy(model)
    model._keep_in_order(p, record)
    return {name: value for name, value in vars(model).items() if name not in model.get_params()}


def transfer(p: Parameters, record: Likelihood | None) -> Floats:
    """The logarithm of the product of a slice's steps. Row i is the pass from state i."""
    with np.errstate(divide="ignore"):
        units = np.log(np.eye(p.n_states))
    if record is None:
        return units
    is_first = record.timeline.kinds[0] & RESTART  # which forgets its entry
    passes = [
        record.run(p, "likelihood", log_entry=unit) for unit in units[: 1 if is_first else None]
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


def evaluate(
    p: Parameters, task: Task, record: Likelihood | None, ends: Any = (None, None)
) -> dict[Any, Any]:
    """A part's log-likelihood and statistics, in shapes that are the same for every part."""
    if record is None:
        return {}
    result = record.run(p, task, log_entry=ends[0], log_terminal=ends[1])
    if task != "expect":
        return {"log_likelihood": result.log_likelihood}
    sums = {
        k: v
        for k, v in vars(result).items()
        if k in ("log_likelihood", "starts", "departure_score", "jump_counts")
    }
    if not p.is_discrete:
        regimes = record.regimes
        place = np.eye(max(p.profile.size, 1) + 1)[:, (regimes.slots + 1) * (regimes.observed > 0)]
        for name in ("events", "observed_time", "time_in_state", "jump_counts"):
            sums[name] = np.tensordot(place, getattr(result, name), 1)
    return sums | dict(enumerate(_mark_sums(record, result)))


def _mark_sums(record: Likelihood, result: Result) -> list[Floats]:
    tables = []
    for mark, sums in zip(record.evidence.marks, getattr(result, "mark_sums", ()), strict=True):
        if isinstance(mark.family, Categorical):  # by category, of which a part may lack some
            sums = mark.family._totals(np.unique(mark.seen), sums).T
        tables.append(sums)
    return tables
