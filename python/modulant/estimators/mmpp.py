"""The Markov-modulated Poisson process, seen as event times."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from modulant._random import as_generator
from modulant._typing import Column, Ints, Seed, Window
from modulant.data.table import Table, listed
from modulant.estimators._base import COLUMN, DURATION
from modulant.estimators._events import EventInput, check_size
from modulant.estimators._marks import flatten, known_families, read_marks
from modulant.estimators._model import Purpose
from modulant.estimators._varying import VaryingEstimator
from modulant.fitting.objective import Point
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.crowded import lay_out_crowded_events
from modulant.likelihoods.events import EventLikelihood, lay_out_events
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.paths import draw_record
from modulant.likelihoods.ticks import (
    TickLikelihood,
    lay_out_ticks,
    warn_of_mixed_covariates,
    warn_of_third_states,
)
from modulant.marks import Family


class MMPPEstimator(EventInput, VaryingEstimator):
    """Events whose rate is set by a hidden Markov chain in continuous time.

    The likelihood is δ P(y₀) ∏ₖ [exp((Q - Λ) τₖ) Λ P(yₖ)] 1, for gaps τ and marks y.

    Parameters
    ----------
    n_states : int, default=2
        From 1 to 128.
    time : int or str, default=0
        The column of times: numbers, datetimes, timedeltas or written dates.
    time_unit : str or timedelta, optional
        What rates are per when times are dates, such as "h", "D" or "5min"; by default seconds.
        When times are numbers, it says what they count.
    gaps : bool, default=False
        Whether the column holds waiting times, in order, after an implied event at 0.
    group : int or str, optional
        The column that names independent sequences, which share the parameters.
    marks : dict, optional
        ``{column: family}``, for values whose law depends on the state. A family is "normal",
        "lognormal", "exponential", "gamma", "poisson", "categorical", "multivariate_normal" (for
        a tuple of columns), or an object from `modulant.marks`.
    resolution : "auto" or duration, default="auto"
        The clock's tick: a stamp says that its event fell in the tick that begins there. By
        default it is the smallest gap between stamps if any are equal. 0 takes times literally.
    max_gap : duration, optional
        A longer gap was not observed: the chain moves on, and the silence is no evidence.
    window_columns : (column, column), optional
        Each group's start and end. A row with no time then stands for a group with no events.
    period : duration, optional
        The length of a profile that multiplies all rates, such as "D" or "W", in local time.
    period_slots : int, optional
        The profile's number of equal steps: by default hours, or 24 if the period is not in days.
    covariates, jump_covariates : list of columns, optional
        Act log-linearly on each state's event rate, and on each jump rate. A row's values hold
        until the next row.
    initial : "stationary", "estimate" or array-like of shape (n_states,), default="stationary"
        The state's law δ at the start of each sequence.
    transitions : array-like of shape (n_states, n_states), optional
        A mask of the allowed jumps.
    solver : {"auto", "em", "lbfgs"}, default="auto"
        Accelerated EM, L-BFGS, or a few steps of the first and then the second.
    n_init : "auto" or int, default="auto"
        How many starts to race: by default min(6 d - 4, 256 / d) for d states; one if the
        start is fully stated; and four for counts so large that a pass is slow.
    max_iter : int, default=2000
        The most passes over the data for one start.
    tol : float, default=1e-10
        Stop when a step of EM would gain less log-likelihood than this.
    rates_init, generator_init : array-like, optional
        Starting values.
    warm_start : bool, default=False
        Whether to start from the last fit.
    random_state : int or Generator, optional
        For the starts. By default they are the same every time.
    n_jobs : int, optional
        Threads, and processes for a bootstrap. Results do not depend on it.
    verbose : int, default=0
        Whether to show progress on standard error.

    Attributes
    ----------
    rates_ : ndarray of shape (n_states,)
        Rising, unless `transitions` or a vector for `initial` gives the states a meaning.
    generator_ : ndarray of shape (n_states, n_states)
    initial_, stationary_ : ndarray of shape (n_states,)
        The state's law at the start, and in the long run.
    marks_ : dict
        The fitted family of each column.
    profile_ : ndarray of shape (n_slots,)
        With a period: its factors, whose mean is 1. With dates it starts on Monday at midnight.
    rate_coefficients_ : ndarray of shape (n_states, n_covariates)
    jump_coefficients_ : ndarray of shape (n_states, n_states, n_jump_covariates)
    resolution_ : float
        The tick that the fit used, or 0 if it took times literally.
    log_likelihood_ : float
    n_parameters_ : int
    history_ : ndarray of shape (n_iter_,)
        The log-likelihood after each iteration of the start that won.
    n_iter_ : int
    converged_ : bool

    Examples
    --------
    >>> from modulant import MMPPEstimator
    >>> truth = MMPPEstimator.from_parameters(rates=[2, 15], generator=[[-0.5, 0.5], [2, -2]])
    >>> times, states = truth.sample(50_000, random_state=0)
    >>> MMPPEstimator().fit(times).rates_.round()
    array([ 2., 15.])
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **VaryingEstimator._parameter_constraints,
        "time": COLUMN,
        "gaps": ["boolean"],
        "marks": [Mapping, None],
        "resolution": DURATION,
        "window_columns": ["array-like", None],
    }

    marks: Mapping[Any, str | Family] | None
    window_columns: Sequence[Column] | None

    _most_in_tick = 10_000

    def __init__(
        self,
        n_states: int = 2,
        *,
        time: Column = 0,
        time_unit: Any = None,
        gaps: bool = False,
        group: Column | None = None,
        marks: Mapping[Any, str | Family] | None = None,
        resolution: Any = "auto",
        max_gap: Any = None,
        window_columns: Sequence[Column] | None = None,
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
        n_rows: int | None = None,
        *,
        duration: Any = None,
        covariates: Mapping[Column, float] | None = None,
        random_state: Seed = None,
    ) -> tuple[Any, Ints]:
        """Simulate one sequence.

        Parameters
        ----------
        n_rows : int, optional
            The number of rows. The sequence starts with an event at time 0.
        duration : duration, optional
            Instead, all events in the window from 0 to this.
        covariates : dict, optional
            A constant value for each; by default 0.
        random_state : int or Generator, optional

        Returns
        -------
        X : array or frame
            In the form that `fit` takes. Dates start where the fitted data did.
        states : ndarray of shape (n_rows,)
            The state at each event.
        """
        if (n_rows is None) == (duration is None):
            raise ValueError("give either n_rows or duration")
        p, rng, clock = self._parameters(), as_generator(random_state), self._sample_clock()
        constants = self._stated_covariates(covariates, 1)
        conditions = (
            np.column_stack([constants[c] for c in self._covariate_columns]) if constants else None
        )
        if n_rows is not None:
            span, count = np.inf, check_size(n_rows, "n_rows") + self.gaps
        else:
            span, count = clock.duration(duration, "duration"), None
            if not 0 < span < np.inf:
                raise ValueError(f"duration must be positive and finite, got {duration!r}")
        times, states = draw_record(
            p, count, span, conditions, self._read_period(clock, "evaluate"), rng
        )
        if self.gaps and count is not None:
            times, states = times[1:], states[1:]
        columns = {self.time: self._time_column(times, clock)}
        for column, family in self.marks_.items():
            columns |= zip(flatten(column), family._write(family.sample(states, rng)), strict=True)
        columns |= {column: np.repeat(value, len(times)) for column, value in constants.items()}
        if self.window_columns is not None:
            edges = clock.stamps(np.array([0.0, times[-1] if count is not None else span]))
            columns |= {c: edges[np.full(len(times), k)] for k, c in enumerate(self.window_columns)}
        return self._as_input(columns), states

    def sample_paths(
        self, X: Any, n_paths: int = 1, *, window: Window = None, random_state: Seed = None
    ) -> pd.DataFrame:
        """Draw whole hidden paths given the data and the fitted parameters.

        The paths come from one exact Markov chain (Rao 2012), 25 sweeps apart. For paths that also
        reflect the uncertainty of the parameters, see `modulant.bayes.BayesianMMPP`.

        Parameters
        ----------
        X : array-like or frame
        n_paths : int, default=1
        window : (start, end), optional
        random_state : int or Generator, optional

        Returns
        -------
        pandas.DataFrame
            A row per stay: `path`, `group` if there are groups, `start`, `end` and `state`.
        """
        # The samplers are loaded on use.
        from modulant._paths import EventRecord, sample_mmpp_paths
        from modulant.likelihoods.stamped_record import StampedRecord

        likelihood, p = self._load(X, window)
        if self.period is not None or self._covariate_columns:
            raise ValueError(
                "sample_paths takes constant rates, with no period or covariates; "
                "use segments or predict_proba"
            )
        events, log_marks = cast(EventLikelihood, likelihood).events, None
        if self.marks_:
            log_marks = np.zeros((len(likelihood.outcome_steps), p.n_states))
            for mark, table in likelihood.evidence.split(p.marks):
                mark.add_log_density(table, log_marks)
            log_marks = likelihood.by_row(log_marks)[events.groups.rows()]
        record = (StampedRecord if isinstance(likelihood, TickLikelihood) else EventRecord)(events)
        return sample_mmpp_paths(
            record, p.rates, p.jumps, p.initial, n_paths, random_state, log_marks
        )

    def _read(
        self, table: Table, window: Window, purpose: Purpose, first_row: int = 0
    ) -> EventLikelihood:
        if self.gaps and self.period is not None:
            raise ValueError("period needs the times of day, which gaps=True does not give")
        is_new = purpose in ("fit", "part") and not (self.warm_start and hasattr(self, "marks_"))
        marks = read_marks(
            table, self.marks if is_new else self.marks_, purpose == "fit", self.n_states
        )
        covariates = self._read_covariates(table, purpose)
        keys = [
            key
            for values in [*(m.values for m in marks), covariates]
            if values is not None
            for key in np.atleast_2d(values.T)
        ]
        events = self._read_events(table, window, purpose, self.window_columns, keys)
        period = self._read_period(events.clock, purpose)
        # Only a whole record can tell that its clock is too fine to matter.
        if events.tick is None or (purpose in ("fit", "evaluate") and events.has_fine_clock):
            likelihood = lay_out_events(events.spread(), marks, covariates, period)
        elif self._is_crowded(events, purpose):
            is_filtered = purpose == "filter"
            likelihood = lay_out_crowded_events(
                events, marks, covariates, period, keys, is_filtered
            )
        else:
            likelihood = lay_out_ticks(events, marks, covariates, period)
            if purpose == "fit" and covariates is not None:
                warn_of_mixed_covariates(events, covariates)
        return likelihood.adapted() if purpose == "fit" else likelihood

    def _positions(self) -> list[Any]:
        marks = [column for key in self.marks or () for column in flatten(key)]
        return [
            self.time,
            self.group,
            *marks,
            *listed(self.window_columns),
            *self._covariate_columns,
        ]

    def _parameters(self) -> Parameters:
        p = super()._parameters()
        return (
            p._replace(marks=np.hstack([f.parameters_ for f in self.marks_.values()]))
            if self.marks_
            else p
        )

    def _keep(self, p: Parameters, likelihood: Likelihood | None) -> None:
        super()._keep(p, likelihood)
        if likelihood is not None:
            tables = likelihood.evidence.split(p.marks)
            self.marks_ = {mark.column: mark.family._with(table.copy()) for mark, table in tables}

    def _report(self, point: Point) -> None:
        super()._report(point)
        if self.marks_ and self.resolution_:
            warn_of_third_states(self._parameters().jumps, self.stationary_, self.resolution_)

    def _adopt(self, p: Parameters, n_parameters: int) -> None:
        super()._adopt(p, n_parameters)
        self.marks_ = known_families(self.marks, p.n_states)
        for family in self.marks_.values():
            self.n_parameters_ += family.parameters_.size - p.n_states * family._n_constraints

    def _tables(self) -> dict[str, pd.DataFrame]:
        return super()._tables() | {
            f"Mark {column} ({type(family).__name__})": pd.DataFrame(
                family.parameters_, columns=family.parameter_names
            )
            for column, family in self.marks_.items()
        }

    def _approximate_states(self, likelihood: Likelihood, p: Parameters) -> Ints:
        if not isinstance(likelihood, EventLikelihood) or likelihood.timeline.varies:
            raise ValueError("algorithm='approximate' takes constant rates; use 'viterbi'")
        return likelihood.approximate_states(p)
