"""A record in parts that stay on the workers, with all that a fit asks of its data."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial, reduce
from operator import add
from typing import Any, TypeVar

import numpy as np

from modulant.data.table import Table
from modulant.distributed import _worker
from modulant.distributed._parts import Part, divide, input_warnings, survey
from modulant.engine import Result, Task
from modulant.likelihoods.base import Likelihood
from modulant.marks import Family
from modulant.marks._evidence import Evidence
from modulant.models.data import Facts
from modulant.models.model import Model
from modulant.readers.base import Reader
from modulant.records.record import Rows
from modulant.utils.typing import Floats
from modulant.utils.warnings import warn

Found = TypeVar("Found")

_SAMPLES = 4  # the parts that propose starts


class Cluster:
    """See `modulant.fitting.driver.Parted`."""

    def __init__(self, dask: Any, reader: Reader, frame: Any) -> None:
        self._dask, self._reader = dask, reader
        self._families: list[Family] = []
        self._sequences = self._divide(frame)
        parts = self._load()
        while (reader := self._reader.agreed([p.reading for p in parts if p])) is not self._reader:
            self._reader = reader
            parts = self._load()
        present = [part for part in parts if part]
        if n_duplicates := sum(part.n_duplicates for part in present):
            warn(f"dropped about {n_duplicates} duplicate row(s)")
        self._warn_of_input()
        sizes = {k: part.n_events for k, part in enumerate(parts) if part and part.is_useful}
        if not sizes:
            raise ValueError("no partition has events over any length of time, with their marks")
        self._largest = sorted(sizes, key=lambda k: -sizes[k])[:_SAMPLES]

        ((marks, are_columns, clock),) = self._on(self._largest[:1], _worker.adapted_marks)
        self.evidence, self.marks = Evidence(marks), marks if are_columns else []
        if marks:
            self._families = [mark.family for mark in marks]
            self._load()
        self.facts = Facts.of_parts([part.facts for part in present if part.facts])
        self.rows = Rows(sum(part.n_used for part in present), clock)
        self.conditions, places = reduce(add, (part.conditions for part in present)).distinct()
        stops = np.cumsum([len(part.conditions) if part else 0 for part in parts])
        self._places = np.split(places, stops[:-1])

    def attributes(self) -> dict[str, Any]:
        (attributes,) = self._on(self._largest[:1], self._reader.attributes)
        return attributes | self._reader.note_columns(Table(self._example))

    def covariate_means(self) -> Floats:
        return self.conditions.covariates.mean(axis=0)

    def on_samples(self, work: Callable[[Likelihood], Found]) -> Sequence[Found]:
        return self._on(self._largest, partial(_worker.alone, work))

    def warnings(self, model: Model) -> Iterator[str]:
        yield from self._on(self._largest[:1], partial(_worker.warnings_of, model))[0]

    def run(self, model: Model, task: Task) -> Result:
        parts = self._compute(lambda: self._pass(model, task))
        total: dict[Any, Any] = {}
        for part, places in zip(parts, self._places, strict=True):
            for name, value in part.sums.items():
                total[name] = total.get(name, 0) + value
            for name, value in part.by_condition.items():
                shape = len(self.conditions), *value.shape[1:]
                np.add.at(total.setdefault(name, np.zeros(shape)), places, value)
        total["mark_sums"] = [total.pop(k, None) for k in range(len(self._families))]
        return Result(total)

    def _pass(self, model: Model, task: Task) -> list[Any]:
        """Slices are joined exactly: their transfer matrices give each its α and β."""
        delayed, records, tasks = self._dask.delayed, iter(self._records), []
        evaluate = delayed(partial(_worker.evaluate, model, task))
        transfer = delayed(partial(_worker.transfer, model))
        for sequence in self._sequences:
            own = [next(records) for _ in sequence]
            if len(own) == 1:
                tasks.append(evaluate(own[0]))
                continue
            joined = delayed(_worker.join)([transfer(likelihood) for likelihood in own])
            if task == "likelihood":
                tasks += [
                    delayed(_worker.total_alone)(joined[0]),
                    *[_worker.Statistics()] * (len(own) - 1),
                ]
            else:
                tasks += [evaluate(likelihood, joined[1][k]) for k, likelihood in enumerate(own)]
        return tasks

    def _divide(self, frame: Any) -> list[list[Part]]:
        reader, dask = self._reader, self._dask
        for is_last_try in (False, True):
            self._partitions = frame.to_delayed()
            surveys = dask.compute(*map(dask.delayed(partial(survey, reader)), self._partitions))
            if not (present := [s for s in surveys if s is not None]):
                raise ValueError("the frame has no rows")
            self._example = present[0].first.head
            sequences = divide(list(surveys))
            is_sliced = reader.needs_whole_sequences and any(len(own) > 1 for own in sequences)
            can_gather = reader.group is not None and reader.sorts_by_time and not is_last_try
            if sequences and not (is_sliced and can_gather):
                break
            if is_last_try or not reader.sorts_by_time:
                raise ValueError(
                    "each group's rows must lie in consecutive partitions, in order of time; "
                    "convert written dates to datetimes, and sort the frame by group and time"
                )
            key: Any = reader.time if reader.group is None else reader.group
            column = frame.columns[Table(self._example).position(key, "a")]
            frame = frame.sort_values(column) if reader.group is None else frame.shuffle(column)
        if is_sliced:
            raise ValueError(
                "a model of visits or with excitation cannot be fitted across slices of one "
                "record; put each record in one partition, or use estimator.fit"
            )
        self._reader = reader.for_parts([s.reading for s in present])
        return sequences

    def _load(self) -> Sequence[_worker.Description | None]:
        """Read every part on its worker, and keep it there."""
        delayed = self._dask.delayed
        share = delayed(partial(_worker.with_families, self._families))
        self._records = self._dask.persist(*map(share, self._for_each_part(_worker.read)))
        return self._dask.compute(
            *map(delayed(partial(_worker.describe, self._reader)), self._records)
        )

    def _warn_of_input(self) -> None:
        """Give the warnings of the first part that has any; the others would mostly repeat them."""
        by_part = self._dask.compute(*self._for_each_part(input_warnings))
        for warning in next(filter(None, by_part), ()):
            warn(warning)

    def _for_each_part(self, work: Callable[[Reader, Part, Any], Any]) -> list[Any]:
        parts = (part for sequence in self._sequences for part in sequence)
        return [
            self._dask.delayed(partial(work, self._reader, p))(self._partitions[p.partition])
            for p in parts
        ]

    def _on(self, parts: list[int], work: Callable[[Likelihood], Found]) -> Sequence[Found]:
        return self._compute(lambda: [self._dask.delayed(work)(self._records[k]) for k in parts])

    def _compute(self, tasks: Callable[[], list[Any]]) -> Any:
        try:
            return self._dask.compute(*tasks())
        except CancelledError:  # Dask recomputes what one worker held, but not after a full restart
            self._load()
            return self._dask.compute(*tasks())
