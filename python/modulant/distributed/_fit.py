"""The driver: the usual race, on a likelihood whose passes run on the workers."""

import copy
from concurrent.futures import CancelledError
from functools import partial
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numpy as np

from modulant._engine import Result, Task
from modulant._extras import require
from modulant._warn import each_warning_once, warn
from modulant.data.events import is_auto
from modulant.data.table import Table
from modulant.distributed import _worker
from modulant.distributed._parts import Part, Survey, divide, input_warnings, survey
from modulant.estimators._fitting import Fitting
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.crowded import warn_of_crowding
from modulant.likelihoods.evidence import Evidence, Mark
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.regimes import Regimes
from modulant.marks import Categorical, Family
from modulant.marks._family import SummedFamily
from modulant.marks._names import new_family

Model = TypeVar("Model", bound=Fitting)

_PROPOSERS, _FINALISTS = 4, 3


@each_warning_once()
def fit(estimator: Model, dask_frame: Any) -> Model:
    """Fit an estimator to a Dask frame, with the result that `estimator.fit` would give.

    The partitions stay on the workers of the current client, and are read again if one is lost.
    They may hold whole groups, consecutive slices of one long record, or both. Rows that lie
    otherwise are first shuffled by group, or sorted by time, on the cluster.

    Parameters
    ----------
    estimator : MMPPEstimator, MMPPCountEstimator, MMISEstimator or GapHMMEstimator
        Without covariates, multivariate or user-defined marks, or the approximate departure update.
    dask_frame : dask.dataframe.DataFrame or Series

    Returns
    -------
    estimator
        The same object, fitted.
    """
    _check(estimator)
    dask = require("dask", "dask")
    if not (dask.is_dask_collection(dask_frame) and hasattr(dask_frame, "to_delayed")):
        raise TypeError(
            f"expected a Dask frame, not {type(dask_frame).__name__}; use estimator.fit"
        )
    frame = dask_frame if dask_frame.ndim == 2 else dask_frame.to_frame()
    cluster = _Cluster(dask, copy.copy(estimator), frame)
    likelihood = cast(Likelihood, cluster)

    starts = cluster.starts()
    objective = estimator._objective(likelihood, starts[0])
    with estimator._progress(objective):
        if len(starts) > _FINALISTS:
            totals = [objective.at(objective.theta(p), expect=False).log_likelihood for p in starts]
            starts = [starts[k] for k in np.argsort(totals)[::-1][:_FINALISTS]]
        climb = estimator._race().run(objective, starts)
    if climb is None:
        raise ValueError("no start gives these data a likelihood; check initial and transitions")
    estimator.__dict__.update(cluster.conclude(objective.normalise(climb.point.parameters)))
    estimator._note_columns(Table(cluster.example))
    estimator._keep_account(climb)
    estimator._report(climb.point)
    return estimator


def _check(estimator: Any) -> None:
    if not isinstance(estimator, Fitting):
        raise TypeError(f"{type(estimator).__name__} cannot be fitted on Dask")
    estimator._validate_params()
    families = [new_family(*mark) for mark in (getattr(estimator, "marks", None) or {}).items()]
    for what, is_used in {
        "covariates": getattr(estimator, "_covariate_columns", None),
        "this family of marks": not all(
            isinstance(f, SummedFamily | Categorical) for f in families
        ),
        "the approximate update": getattr(estimator, "departure_update", "") == "approximate",
    }.items():
        if is_used:
            raise ValueError(
                f"a fit on Dask cannot take {what}, whose statistics are as large as the data"
            )


class _Cluster:
    """Stands in for a `Likelihood`, as far as an `Objective` needs one."""

    def __init__(self, dask: Any, model: Any, frame: Any) -> None:
        self.dask, self.model = dask, model
        self.families: list[tuple[Any, Family]] = []
        self.sequences = self._divide(frame)
        facts = self._load()
        smallest_gap = min(f.smallest_gap for f in facts)
        if self.guesses_tick and any(f.has_ties for f in facts) and smallest_gap < np.inf:
            model.resolution = smallest_gap
            facts = self._load()
        if most := max(f.most_in_tick for f in facts):
            warn_of_crowding(most, model._most_in_tick)
            model._most_in_tick = 0  # all parts must be read alike
            facts = self._load()
        if n_duplicates := sum(f.n_duplicates for f in facts):
            warn(f"dropped about {n_duplicates} duplicate row(s)")
        self._warn_of_input()
        self.facts = facts
        self.n_terms = sum(f.n_terms for f in facts)
        self.rows = SimpleNamespace(n_used=sum(f.n_used for f in facts))
        self.has_event_steps = any(f.has_event_steps for f in facts)
        useful = [k for k, f in enumerate(facts) if f.span > 0 and f.n_events > 0 and f.has_marks]
        if not useful:
            raise ValueError("no partition has events over any length of time, with their marks")
        self.largest = sorted(useful, key=lambda k: -facts[k].n_events)[:_PROPOSERS]
        (self.families,) = self._on(self.largest[:1], _worker.adapted_families)
        if self.families:
            self._load()
        marks = [
            Mark(c, f, np.arange(len(f.parameter_names), dtype=float)) for c, f in self.families
        ]
        self.evidence = Evidence(marks)

    def starts(self) -> list[Parameters]:
        proposals = self._on(self.largest, partial(_worker.propose, self.model))
        slots = np.arange(-1, max(proposals[0][0].profile.size, 1))
        is_seen = np.isin(slots, [slot for f in self.facts for slot in f.slots])
        self.regimes = Regimes(is_seen * 1.0, slots.clip(0), np.empty((len(slots), 0)))
        return proposals[0] if len(proposals[0]) == 1 else [p for some in proposals for p in some]

    def conclude(self, p: Parameters) -> dict[str, Any]:
        (attributes,) = self._on(self.largest[:1], partial(_worker.conclude, self.model, p))
        attributes.pop("_most_in_tick", None)
        return attributes

    def span(self, p: Parameters) -> float:
        return sum(f.span for f in self.facts)

    def fastest_rate(self) -> float:
        return max(f.fastest_rate for f in self.facts)

    def totals(self) -> tuple[float, float, float]:
        growth, person_time, shortest = np.transpose([f.totals for f in self.facts])
        return growth.sum(), person_time.sum(), shortest.min()

    def run(self, p: Parameters, task: Task) -> Result:
        parts = self._compute(lambda: self._pass(p, task))
        total = {key: sum(part[key] for part in parts if part) for key in next(filter(None, parts))}
        total["mark_sums"] = [total.pop(k, None) for k in range(len(self.families))]
        return Result(total)

    def _pass(self, p: Parameters, task: Task) -> list[Any]:
        """Slices are joined exactly: their transfer matrices give each its α and β."""
        delayed, records, tasks = self.dask.delayed, iter(self.records), []
        evaluate, transfer = (
            delayed(f) for f in (partial(_worker.evaluate, p, task), partial(_worker.transfer, p))
        )
        for sequence in self.sequences:
            own = [next(records) for _ in sequence]
            if len(own) == 1:
                tasks.append(evaluate(own[0]))
                continue
            joined = delayed(_worker.join)([transfer(record) for record in own])
            if task == "likelihood":
                tasks.append({"log_likelihood": joined[0]})
            else:
                tasks += [evaluate(record, joined[1][k]) for k, record in enumerate(own)]
        return tasks

    def _divide(self, frame: Any) -> list[list[Part]]:
        model = self.model
        self.marks = {c: new_family(c, f) for c, f in (getattr(model, "marks", None) or {}).items()}
        unnamed = [
            c for c, f in self.marks.items() if isinstance(f, Categorical) and not f.parameter_names
        ]
        for is_last_try in (False, True):
            self.partitions = frame.to_delayed()
            surveys = self.dask.compute(
                *map(self.dask.delayed(partial(survey, model, unnamed)), self.partitions)
            )
            present: list[Survey] = [s for s in surveys if s is not None]
            if not present:
                raise ValueError("the frame has no rows")
            self.example = present[0].first.head
            if sequences := divide(list(surveys)):
                break
            if is_last_try or model.time is None or getattr(model, "gaps", False):
                raise ValueError(
                    "each group's rows must lie in consecutive partitions, in order of time; "
                    "convert written dates to datetimes, and sort the frame by group and time"
                )
            column = frame.columns[
                Table(self.example).position(
                    model.time if model.group is None else model.group, "a"
                )
            ]
            frame = frame.sort_values(column) if model.group is None else frame.shuffle(column)
        for column in unnamed:
            cast(Categorical, self.marks[column])._learn(
                {label for s in present for label in s.categories[column]}
            )
        if self.marks:
            model.marks = self.marks
        self.guesses_tick = is_auto(getattr(model, "resolution", None))
        if self.guesses_tick:
            model.resolution = 0  # until the whole has told its tick
        return sequences

    def _load(self) -> list[_worker.Facts]:
        """Read every part on its worker, and keep it there."""
        delayed, model = self.dask.delayed, copy.copy(self.model)
        share = delayed(partial(_worker.with_families, self.families))
        parts = [part for sequence in self.sequences for part in sequence]
        records = [
            delayed(partial(_worker.read, model, part))(self.partitions[part.partition])
            for part in parts
        ]
        self.records = self.dask.persist(*map(share, records))
        return self.dask.compute(*map(delayed(_worker.describe), self.records))

    def _warn_of_input(self) -> None:
        """Of the first part that has any, since the others would mostly say the same."""
        tasks = [
            self.dask.delayed(partial(input_warnings, self.model, part))(
                self.partitions[part.partition]
            )
            for sequence in self.sequences
            for part in sequence
        ]
        for warning in next(filter(None, self.dask.compute(*tasks)), ()):
            warn(warning)

    def _on(self, parts: list[int], work: Any) -> Any:
        return self._compute(lambda: [self.dask.delayed(work)(self.records[k]) for k in parts])

    def _compute(self, tasks: Any) -> Any:
        try:
            return self.dask.compute(*tasks())
        except CancelledError:  # Dask recomputes what one worker held, but not after a full restart
            self._load()
            return self.dask.compute(*tasks())
