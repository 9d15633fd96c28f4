"""The input of the estimators that read whole numbers."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, cast

import numpy as np
from sklearn.utils import Tags

from modulant._typing import Column, Floats, Ints, Window
from modulant._warn import each_warning_once, warn
from modulant.data.clock import Clock
from modulant.data.counts import Counts, even_clock, read_counts
from modulant.data.input_warnings import about_spacing_of_index
from modulant.data.table import Table
from modulant.estimators._base import COLUMN, DURATION, ContinuousTimeEstimator
from modulant.estimators._events import check_size
from modulant.estimators._model import Purpose
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.paths import STAYS
from modulant.likelihoods.population import PopulationLikelihood
from modulant.likelihoods.regimes import Regimes
from modulant.likelihoods.timeline import Timeline
from modulant.simulate._limits import MOST_STAYS, PORTION, check_draws, expected_at_most

MOST_ROWS = 2**26  # of a sample


class CountInput(ContinuousTimeEstimator):
    count: Column
    time: Column | None
    interval: Any

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **ContinuousTimeEstimator._parameter_constraints,
        "count": COLUMN,
        "time": [*COLUMN, None],
        "interval": DURATION,
    }

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.input_tags.allow_nan = True
        tags.input_tags.categorical = True  # which is how scikit-learn asks for whole numbers
        return tags

    def _read_counts(
        self, table: Table, window: Window, purpose: Purpose, first_row: int
    ) -> Counts:
        counts = read_counts(
            table,
            count=self.count,
            time=self.time,
            interval=self.interval,
            time_unit=self.time_unit,
            group=self.group,
            max_gap=self.max_gap,
            window=window,
            first_row=first_row,
        )
        if purpose != "part":
            for warning in self._spacing_warnings(table, counts, purpose == "fit"):
                warn(warning)
        return counts

    def _index_warnings(self, table: Table) -> Iterator[str]:
        if self.time is None:
            return about_spacing_of_index(table, self.group, self.interval, self.time_unit)
        return super()._index_warnings(table)

    @abstractmethod
    def _spacing_warnings(self, table: Table, counts: Counts, is_fit: bool) -> Iterator[Warning]:
        """What to say if the stamps look other than the parameters take them."""

    def _require_information(self, likelihood: PopulationLikelihood) -> None:
        if likelihood.rows.n_used == 1:
            raise ValueError("X has only one row (1 sample); a fit needs at least two")
        if not likelihood.timeline.observed.any():
            raise ValueError("no interval was observed: every one is missing or beyond max_gap")
        if not (likelihood.after.any() or likelihood.before.any()):
            raise ValueError("all counts are zero; no rate can be estimated")

    def _keep(self, p: Parameters, likelihood: Likelihood | None) -> None:
        super()._keep(p, likelihood)
        if likelihood is None:
            self.interval_ = even_clock(self.interval, self.time_unit)[1]
        else:
            observed = likelihood.timeline.observed
            self.interval_ = float(np.median(observed[observed > 0]))

    def _sample_clock(self) -> Clock:
        return (
            even_clock(self.interval, self.time_unit)[0]
            if self.time is None
            else super()._sample_clock()
        )

    def _check_n_rows(self, n_rows: int) -> None:
        self._parameters()
        if isinstance(n_rows, int | np.integer):
            check_draws(n_rows, "rows", MOST_ROWS)
        check_size(n_rows, "n_rows")

    @each_warning_once()
    def _sample(
        self, n_rows: int, covariates: dict[Column, Floats], size: int, rng: np.random.Generator
    ) -> tuple[Any, Ints]:
        """Rows from a first `size`, drawn in portions that each begin with the row before."""
        p, clock = self._parameters(), self._sample_clock()
        values, states = np.zeros(n_rows, np.int64), np.empty(n_rows, np.int64)
        columns: dict[Column, Any] = {self.count: values}
        if self.time is not None:
            columns[self.time] = clock.stamps(np.arange(n_rows) * self.interval_)
        columns |= covariates

        def read(first: int, stop: int) -> PopulationLikelihood:
            part = {column: rows[first:stop] for column, rows in columns.items()}
            part[self.count] = np.zeros_like(part[self.count])
            table = Table(self._as_input(part))
            return cast(PopulationLikelihood, self._read(table, None, "evaluate", first))

        n_stays = self._stays_in(n_rows, covariates, read(0, 1).timeline)
        check_draws(n_stays, STAYS, MOST_STAYS)
        n_at_once = max(int(PORTION * n_rows / (n_stays + n_rows)), 1)
        for first in range(0, n_rows, n_at_once):
            own, n_before = slice(first, first + n_at_once), min(first, 1)
            record = read(first - n_before, own.stop)
            if n_before:  # that row takes no time, and only hands on its state and its size
                lengths, blind = record.timeline.lengths.copy(), record.timeline.observed
                blind = lengths - blind
                lengths[0] = blind[0] = 0.0
                timeline = replace(record.timeline, stated_lengths=lengths, blind=blind)
                record = replace(record, timeline=timeline)
                p, size = (
                    p._replace(initial=np.eye(p.n_states)[states[first - 1]]),
                    values[first - 1],
                )
            if record.sizes is not None:
                record = replace(record, sizes=np.full(record.n_steps, float(size)))
            drawn, visited = record.simulate(p, rng)
            values[own] = (drawn.after if drawn.sizes is None else drawn.sizes)[n_before:]
            states[own] = visited[n_before:]
        return self._as_input(columns), states

    def _stays_in(self, n_rows: int, covariates: dict[Column, Floats], first: Timeline) -> float:
        """About how many jumps and slots lie in so many rows, of which this is the first."""
        p, length = self._parameters(), n_rows * self.interval_
        jumps = p.jumps
        if p.jump_coefficients.size:
            rows = np.linspace(0, n_rows - 1, 100).astype(np.intp)
            some = np.column_stack(
                [covariates[c][rows] for c in getattr(self, "_covariate_columns", ())]
            )
            jumps = Regimes(rows * 1.0, rows, some).jumps(p).mean(axis=0)
        n_slots = 0 if first.period is None else length / first.period.slot_width
        return n_slots + expected_at_most(jumps, jumps.sum(axis=1), p.initial, length)
