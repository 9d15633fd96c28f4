"""The input of the estimators that read whole numbers."""

from typing import Any, ClassVar

import numpy as np
from sklearn.utils import Tags

from modulant._typing import Column, Floats, Window
from modulant.data.clock import Clock
from modulant.data.counts import Counts, even_clock, read_counts
from modulant.data.table import Table
from modulant.estimators._base import COLUMN, DURATION, ContinuousTimeEstimator
from modulant.estimators._events import check_size
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.population import PopulationLikelihood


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

    def _read_counts(self, table: Table, window: Window, first_row: int) -> Counts:
        return read_counts(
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

    def _empty_rows(self, n_rows: int) -> dict[Column, Any]:
        """The columns of a sample, with counts of zero."""
        self._parameters()
        columns: dict[Column, Any] = {self.count: np.zeros(check_size(n_rows, "n_rows"), np.int64)}
        if self.time is not None:
            times: Floats = np.arange(n_rows) * self.interval_
            columns[self.time] = self._sample_clock().stamps(times)
        return columns
