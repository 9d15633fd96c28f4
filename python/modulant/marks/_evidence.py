"""Marks, step by step: their densities for the engine, and their share of EM and the gradient."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from modulant.engine import Lookup, Request, Result
from modulant.marks._categorical import Categorical
from modulant.marks._family import Family, SummedFamily
from modulant.utils.arrays import numbered
from modulant.utils.typing import Bools, Floats, Ints


@dataclass(frozen=True)
class Mark:
    """One family and its values. What a method calls `sums` is the posterior's weight on them:
    the sum of each feature for a `SummedFamily`, else the sum for each distinct value."""

    column: Any
    family: Family
    values: Floats  # by step, NaN where missing

    @cached_property
    def present(self) -> Bools:
        return self.family._is_present(self.values)

    @cached_property
    def _rows(self) -> Bools | slice:
        return slice(None) if self.present.all() else self.present

    @cached_property
    def seen(self) -> Floats:
        return self.values[self._rows]

    @cached_property
    def _distinct(self) -> tuple[Floats, Ints]:
        if self.seen.ndim > 1:
            return self.seen, np.arange(len(self.seen))
        if isinstance(self.family, Categorical):  # whose codes need no sorting
            codes, places = numbered(self.seen.astype(np.intp))
            return codes * 1.0, places
        return np.unique(self.seen, return_inverse=True)

    @cached_property
    def _places(self) -> Ints:
        """Of each step among the distinct values. A missing one comes after them all."""
        values, index = self._distinct
        if isinstance(self._rows, slice):
            return index
        places = np.full(len(self.values), len(values))
        places[self._rows] = index
        return places

    def lookup(self, table: Floats) -> Lookup:
        logs = np.zeros((len(self._distinct[0]) + 1, len(table)))
        if self.seen.size:
            logs[:-1] = self._checked_logs(table)
        return Lookup(logs, self._places)

    def add_log_density(self, table: Floats, total: Floats) -> None:
        if self.seen.size == 0:
            return
        if isinstance(self.family, SummedFamily):
            total[self._rows] += self.family._with(table).log_density(self.seen)
        else:
            total[self._rows] += self._checked_logs(table)[self._distinct[1]]

    def _checked_logs(self, table: Floats) -> Floats:
        logs = self._logs(table)
        if np.shape(logs) != (len(self._distinct[0]), len(table)) or not (logs < np.inf).all():
            raise ValueError(
                f"log_density of mark {self.column!r} must give shape (n, n_states), "
                "with neither NaN nor +inf"
            )
        return logs

    def sums_by_value(self, weights: Floats) -> Floats:
        """`sums`, from a weight for each value and state."""
        if isinstance(self.family, SummedFamily):
            return self.features.T @ weights
        return np.column_stack([np.bincount(self._distinct[1], w) for w in weights[self._rows].T])

    @cached_property
    def features(self) -> Floats:
        """Those of a `SummedFamily`, with zeros where the value is missing."""
        table = cast(SummedFamily, self.family)._feature_table(self.values)
        if not isinstance(self._rows, slice):
            table[~self.present] = 0.0
        return table

    @cached_property
    def log_base(self) -> float:
        return cast(SummedFamily, self.family)._total_log_base(self.values)

    def update(self, table: Floats, sums: Floats) -> Floats:
        family, weight = self.family._with(table), self.weight(sums)
        is_used = weight > 1e-12
        if not is_used.any():
            return table
        sums = np.where(is_used, sums, sums.sum(axis=1, keepdims=True))
        if isinstance(family, SummedFamily):
            estimates = family._from_means(sums / sums[0])
        else:
            estimates = family.estimate(self._distinct[0], sums)
        return np.where(is_used[:, None], estimates, table)

    def summable(self, sums: Floats) -> Floats:
        """`sums` in a shape that is the same for any part of the values."""
        if isinstance(self.family, Categorical):  # by category, of which a part may lack some
            return self.family._totals(self._distinct[0], sums).T
        return sums

    def weight(self, sums: Floats) -> Floats:
        """How many of the values belong to each state."""
        return sums[0] if isinstance(self.family, SummedFamily) else sums.sum(axis=0)

    def expected_log_density(self, table: Floats, sums: Floats) -> Floats:
        """By state, and but for a term that depends on no parameter."""
        return (sums * np.where(sums == 0, 0.0, self._logs(table))).sum(axis=0)

    def information(self, table: Floats, sums: Floats) -> Floats:
        weight, unit = self.weight(sums)[:, None], self.family._with(table)._information()
        if unit is None:  # the mean square of the score
            size = np.where(self.family._bounds()[0] < 0, np.abs(table) + self.seen.std(), table)
            squares = [(sums * slope**2).sum(axis=0) for slope in self._slopes(table, 1e-5 * size)]
            unit = np.transpose(squares) / (weight + 1e-12) + 1e-6 / size**2
        return (weight + 1e-3) * unit

    def gradient(self, table: Floats, sums: Floats) -> Floats:
        """By Fisher's identity, that of the expected log density."""
        family = self.family._with(table)
        if isinstance(family, SummedFamily):
            return family._gradient_from_sums(sums)
        if (exact := family._gradient(self._distinct[0], sums)) is not None:
            return exact
        # A family of the caller's own states no derivative.
        deviation = np.sqrt((self.weight(sums)[:, None] + 1e-3) / self.information(table, sums))
        steps = 2e-5 * np.where(self.family._bounds()[0] < 0, deviation, table)
        return np.transpose([(sums * slope).sum(axis=0) for slope in self._slopes(table, steps)])

    def _slopes(self, table: Floats, steps: Floats) -> Iterator[Floats]:
        """By each parameter in turn, the derivative of the logarithms that `sums` weighs."""
        for k, unit in enumerate(np.eye(table.shape[1])):
            high, low = table + steps * unit, table - steps * unit
            with np.errstate(invalid="ignore"):
                rise = np.nan_to_num(self._logs(high) - self._logs(low), posinf=0, neginf=0)
            yield rise / (high - low)[:, k]

    def _logs(self, table: Floats) -> Floats:
        family = self.family._with(table)
        if isinstance(family, SummedFamily):
            return family._coefficients()
        return family.log_density(self._distinct[0])


@dataclass(frozen=True)
class Evidence:
    """All of a record's marks. Their parameters lie side by side in one table."""

    marks: Sequence[Mark] = ()

    @property
    def is_boxed(self) -> bool:
        return all(mark.family._is_boxed for mark in self.marks)

    def split(self, table: Floats) -> Iterator[tuple[Mark, Floats]]:
        first = 0
        for mark in self.marks:
            last = first + len(mark.family.parameter_names)
            yield mark, table[:, first:last]
            first = last

    def log_densities(self, table: Floats, n_outcomes: int) -> Floats:
        """Of all the marks of each outcome, in each state."""
        logs = np.zeros((n_outcomes, len(table)))
        for mark, own in self.split(table):
            mark.add_log_density(own, logs)
        return logs

    def take(self, steps: Ints) -> "Evidence":
        return Evidence([replace(mark, values=mark.values[steps]) for mark in self.marks])

    def sample(self, table: Floats, states: Ints, rng: np.random.Generator) -> "Evidence":
        """New marks for steps in these states, or for none where the state is -1."""
        marks = []
        for mark, own in self.split(table):
            drawn = np.asarray(mark.family._with(own).sample(states[states >= 0], rng))
            values = np.full((len(states), *drawn.shape[1:]), np.nan)
            values[states >= 0] = drawn
            marks.append(replace(mark, values=values))
        return Evidence(marks)

    def attach(self, request: Request, table: Floats) -> float:
        """Add the marks to a request. Returns the part of the log-likelihood that it leaves out."""
        if request.task == "score":  # of which nothing may be left out
            request.log_densities = self.log_densities(table, len(request.kinds))
            return 0.0
        coefficients, log_base = [], 0.0
        for mark, own in self.split(table):
            if not isinstance(mark.family, SummedFamily):
                request.labels += (mark.lookup(own),)
                continue
            family, log_base = mark.family._with(own), log_base + mark.log_base
            if request.task == "expect":
                coefficients.append(family._coefficients())
            else:
                request.parabolas += tuple(family._parabolas(mark.values))
        if coefficients:
            request.features, request.coefficients = self._features, np.vstack(coefficients)
        return log_base

    def sums(self, result: Result) -> Iterator[Floats]:
        """Each mark's sums, from the result of the task "expect"."""
        first, n_looked_up = 0, 0
        for mark in self.marks:
            if isinstance(mark.family, SummedFamily):
                yield result.feature_sums[first : (first := first + mark.features.shape[1])]
            else:
                yield result.label_sums[n_looked_up][:-1]
                n_looked_up += 1

    @cached_property
    def _features(self) -> Floats:
        tables = [mark.features for mark in self.marks if isinstance(mark.family, SummedFamily)]
        return tables[0] if len(tables) == 1 else np.hstack(tables)
