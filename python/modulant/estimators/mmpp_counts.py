"""The Markov-modulated Poisson process, seen as counts in bins."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np
from sklearn.utils._param_validation import StrOptions

from modulant._random import as_generator
from modulant._typing import Column, Ints, Seed, Window
from modulant.data.counts import Counts, even_clock
from modulant.data.spacing import about_calendar_stamps, about_wide_bins
from modulant.data.table import Table
from modulant.estimators._base import DURATION
from modulant.estimators._counts import CountInput
from modulant.estimators._model import Purpose
from modulant.estimators._varying import VaryingEstimator
from modulant.likelihoods.bins import lay_out_counts
from modulant.likelihoods.population import PopulationLikelihood


class MMPPCountEstimator(CountInput, VaryingEstimator):
    """Counts of events in bins, at a rate that is set by a hidden Markov chain.

    The likelihood is exact: the state may switch inside a bin. A row's state is that at the end of
    its bin. Parameters and attributes that are not listed here are those of `MMPPEstimator`.

    Parameters
    ----------
    count : int or str, default=0
        The column of counts, from 0 to 100,000. A missing count is a bin that was not observed.
    interval : duration, default=1.0
        The time between rows, unless `time` is given.
    time : int or str, optional
        The column of the bins' stamps.
    stamp : {"end", "start"}, default="end"
        Which edge of its bin a stamp marks. A bin reaches to the neighbouring stamp on its other
        side. The one that has no such neighbour reaches to the window's edge, or else is as wide as
        the bin beside it. A period, such as "2018-01" or a `pandas.Period`, is its own bin.
    width : duration, optional
        The width of every bin. Any further time between stamps was not observed.
    max_gap : duration, optional
        Where stamps are further apart, the bin is as wide as the one before, and the rest of the
        time was not observed.
    covariates, jump_covariates : list of columns, optional
        A row's values hold throughout its bin.

    Attributes
    ----------
    interval_ : float
        The median width of the fitted bins, which `sample` uses.

    Examples
    --------
    >>> from modulant import MMPPCountEstimator
    >>> counts = [1, 0, 2, 1, 0, 1, 9, 12, 8, 11, 10, 1, 2, 0, 1, 1]
    >>> MMPPCountEstimator().fit(counts).predict(counts)[[0, 7, 15]]
    array([0, 1, 0])
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **VaryingEstimator._parameter_constraints,
        **CountInput._parameter_constraints,
        "stamp": [StrOptions({"start", "end"})],
        "width": DURATION,
    }

    stamp: str
    width: Any

    def __init__(
        self,
        n_states: int = 2,
        *,
        count: Column = 0,
        interval: Any = 1.0,
        time: Column | None = None,
        time_unit: Any = None,
        stamp: Literal["start", "end"] = "end",
        width: Any = None,
        group: Column | None = None,
        max_gap: Any = None,
        period: Any = None,
        period_slots: int | None = None,
        covariates: Sequence[Column] | None = None,
        jump_covariates: Sequence[Column] | None = None,
        initial: Any = "stationary",
        transitions: Any = None,
        solver: str = "auto",
        n_init: int | str = "auto",
        max_iter: int = 2000,
        tol: float = 1e-10,
        rates_init: Any = None,
        generator_init: Any = None,
        warm_start: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self._store(locals())

    def sample(
        self,
        n_rows: int,
        *,
        covariates: Mapping[Column, Any] | None = None,
        random_state: Seed = None,
    ) -> tuple[Any, Ints]:
        """Simulate one sequence of bins, `interval_` apart.

        Parameters
        ----------
        n_rows : int
            At most 2^26.
        covariates : dict or frame, optional
            For each, one value or one for every row; by default 0.
        random_state : int or Generator, optional

        Returns
        -------
        X : array or frame
            In the form that `fit` takes.
        states : ndarray of shape (n_rows,)
            The state at the end of each bin.
        """
        self._check_n_rows(n_rows)
        stated = self._stated_covariates(covariates, n_rows)
        return self._sample(n_rows, stated, 0, as_generator(random_state))

    def _read(
        self, table: Table, window: Window, purpose: Purpose, first_row: int = 0
    ) -> PopulationLikelihood:
        counts = self._read_counts(table, window, purpose, first_row)
        width = None if self.width is None else counts.clock.duration(self.width, "width")
        if width is not None and not 0 < width < np.inf:
            raise ValueError(f"width must be positive and finite, got {self.width!r}")
        if self.time is None:
            width = width or even_clock(self.interval, self.time_unit)[1]
        likelihood = lay_out_counts(
            counts,
            self.stamp,
            width,
            None if purpose in ("fit", "part") else self.interval_,
            self._read_covariates(table, purpose),
            self._read_period(counts.clock, purpose),
        )
        if purpose == "fit":
            self._require_information(likelihood)
        return likelihood

    def _spacing_warnings(self, table: Table, counts: Counts, is_fit: bool) -> Iterator[Warning]:
        if self.time is None or counts.widths is not None:
            return
        if is_fit or not hasattr(self, "log_likelihood_"):  # or else the fit has said it
            yield from about_calendar_stamps(
                counts, self.stamp, table.field(self.time, "time").name
            )
        if self.width is None and self.max_gap is None:
            yield from about_wide_bins(counts, self.stamp)

    def _positions(self) -> list[Any]:
        return [self.count, self.time, self.group, *self._covariate_columns]
