"""Event times with their marks and covariates, as the arrivals of a Poisson process."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any, cast

import numpy as np

from modulant.data.covariates import about_changes_between_events
from modulant.data.table import Table
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.crowded import lay_out_crowded_events
from modulant.likelihoods.events import EventLikelihood, lay_out_events
from modulant.likelihoods.excited import excited, excited_stamps
from modulant.likelihoods.ticks import about_mixed_covariates, lay_out_ticks
from modulant.marks import Categorical, Family
from modulant.marks._evidence import Mark
from modulant.marks._family import SummedFamily
from modulant.marks._names import flatten, new_family
from modulant.parameters.stored import Stored
from modulant.readers.base import Reading
from modulant.readers.events import EventReader
from modulant.utils.typing import Column, Floats
from modulant.utils.warnings import warn


@dataclass(frozen=True, kw_only=True)
class ArrivalReader(EventReader):
    marks: Mapping[Any, str | Family] | None = None
    excitation: str | None = None
    productivity: Column | None = None
    n_states: int = 2
    warm_start: bool = False

    def read(self, table: Table, reading: Reading) -> EventLikelihood:
        if self.gaps and self.variation.period is not None:
            raise ValueError("period needs the times of day, which gaps=True does not give")
        is_fit, fitted = reading.purpose == "fit", None if reading.learns else self.fitted
        marks = self._read_marks(table, reading)
        covariates = self.variation.read_covariates(table, reading.schedule, fitted)
        by_row = covariates.by_row
        sizes = None if self.productivity is None else self._read_productivity(table)
        tables = [*(mark.values for mark in marks), by_row, sizes]
        keys = [key for values in tables if values is not None for key in np.atleast_2d(values.T)]
        events = self.events(table, reading, keys)
        if events.schedule is not None:
            events = replace(events, schedule=covariates.added_to(events.schedule))
        if by_row is not None:
            events.require_rows(covariates.row_columns[0])
        periods = self.variation.periods(events.clock, fitted)
        # Only a whole record can tell that its clock is too fine to matter.
        is_whole = reading.purpose in ("fit", "evaluate")
        is_filter = reading.purpose == "filter"
        data: EventLikelihood
        if self.excitation is not None and events.tick is None:
            data = excited(lay_out_events(events, marks, by_row, periods), sizes)
        elif self.excitation is not None:
            placed = lay_out_crowded_events(events, marks, by_row, periods, keys, is_filter)
            data = excited_stamps(placed, sizes)
        elif events.tick is None or (is_whole and events.has_fine_clock):
            data = lay_out_events(events.spread(), marks, by_row, periods)
        elif self.is_crowded(events, reading):
            data = lay_out_crowded_events(events, marks, by_row, periods, keys, is_filter)
        else:
            data = lay_out_ticks(events, marks, by_row, periods)
        if is_fit and by_row is not None:
            mixed = () if events.has_fine_clock else about_mixed_covariates(events, by_row)
            late = about_changes_between_events(covariates, self.variation.columns, events)
            for message in islice(chain(mixed, late), 1):
                warn(message)
        data = self.variation.finished(data, covariates, is_fit)
        return data.adapted() if is_fit else data

    def columns(self) -> list[Any]:
        marks = [column for key in self.marks or () for column in flatten(key)]
        return [*super().columns(), *marks, self.productivity]

    @property
    def needs_whole_sequences(self) -> bool:
        return self.excitation is not None

    def attributes(self, data: Likelihood) -> dict[str, Any]:
        return super().attributes(data) | {"marks_": {}}

    def stated(self) -> dict[str, Any]:
        return super().stated() | {"marks": self.marks or {}}

    def restore(self, stored: Stored) -> None:
        """A model that has marks has asked for them by now."""
        super().restore(stored)
        stored.value("marks_", _check_no_marks)

    def survey(self, table: Table) -> dict[Any, list[Any]]:
        """The labels of each mark that does not list them."""
        families = self._families().items()
        unnamed = (c for c, f in families if isinstance(f, Categorical) and f._learns_labels)
        return {c: table.field(c, "mark").values.dropna().unique().tolist() for c in unnamed}

    def for_parts(self, surveys: Sequence[Any]) -> "ArrivalReader":
        families: dict[Any, Any] = self._families()
        for column in surveys[0]:
            families[column]._learn({label for survey in surveys for label in survey[column]})
        return replace(self, marks=families)

    def reject_parts(self) -> Iterator[str]:
        yield from super().reject_parts()
        for column, family in self._families().items():
            if not isinstance(family, SummedFamily | Categorical):
                yield f"this family of marks, {type(family).__name__} for {column!r}"

    def _read_productivity(self, table: Table) -> Floats:
        column = table.field(cast(Column, self.productivity), "productivity")
        values = column.numbers()
        column.refuse(np.abs(values) > 1e100, "{}", "correct that row, or leave its value empty")
        return values

    def _families(self, are_fitted: bool = False) -> dict[Any, Family]:
        """Copies that are ours to change."""
        stated = self.fitted["marks_"] if are_fitted and self.marks else self.marks or {}
        return {key: new_family(key, family) for key, family in stated.items()}

    def _read_marks(self, table: Table, reading: Reading) -> list[Mark]:
        is_warm = self.warm_start and bool(self.fitted.get("marks_"))
        marks, is_fit = [], reading.purpose == "fit"
        for key, family in self._families(is_warm or not reading.learns).items():
            fields = [table.field(column, "mark") for column in flatten(key)]
            marks.append(Mark(key, family, family._read(fields, is_fit)))
            if is_fit and not marks[-1].present.any():
                raise ValueError(f"{fields[0].label} has no values")
            if (
                is_fit
                and "parameters_" in vars(family)
                and len(family.parameters_) != self.n_states
            ):
                del family.parameters_  # values for another number of states are no start
        return marks


def _check_no_marks(entries: Any, name: str) -> dict[Any, Family]:
    if entries:
        raise ValueError("the fitted marks are not those of the parameter marks")
    return {}
