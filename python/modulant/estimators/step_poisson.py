"""A Poisson process with a step-function rate, as a rival to the MMPP."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.utils._param_validation import Interval, StrOptions
from sklearn.utils.validation import check_is_fitted

from modulant._random import as_generator
from modulant._typing import Column, Floats, Ints, Seed, Window
from modulant.analysis.checks import GoodnessOfFit, examine, uniformity
from modulant.analysis.steps import step_episodes, step_goodness_of_fit
from modulant.analysis.summary import Summary, facts_of_fit
from modulant.data.clock import Clock, read_times
from modulant.data.events import read_events
from modulant.data.groups import choose_group
from modulant.data.parameters import check_rates
from modulant.data.table import Field, Table, listed
from modulant.estimators._base import COLUMN, DURATION
from modulant.estimators._events import check_size
from modulant.estimators._rollback import rolls_back
from modulant.estimators._scoring import Scoring
from modulant.estimators._tabular import TabularEstimator
from modulant.fitting.change_points import kmeans_steps, optimal_steps
from modulant.fitting.stamped_change_points import kmeans_stamped_steps, optimal_stamped_steps
from modulant.likelihoods import step_record
from modulant.likelihoods.events import EventLikelihood, lay_out_events
from modulant.likelihoods.stamped_steps import StampedTraces
from modulant.likelihoods.step_rate import StepRate, Traces
from modulant.saving import Saveable
from modulant.simulate._limits import check_draws

AnyTraces = Traces | StampedTraces


class StepPoissonEstimator(Saveable, Scoring, TabularEstimator):
    """Events whose rate changes at fixed times, which all groups share.

    Its likelihood is a density of the same data as the MMPP's, so the two can be compared by BIC.
    A state is a step, and they are numbered in order of time. Methods, and the parameters and
    attributes that are not listed here, are those of `MMPPEstimator`.

    Parameters
    ----------
    n_states : int or "auto", default=2
        The number of steps. "auto" finds the lowest BIC over all numbers, in one pass.
    method : {"optimal", "kmeans"}, default="optimal"
        The change points of greatest likelihood, exactly; or Jones's, from k-means.
    min_events : int or "auto", default="auto"
        The fewest events, at distinct times, in an optimal step. A step around a single event
        could shrink, and gain likelihood, without bound. By default 5, or as few as 2 if
        `n_states` steps need that. On a coarse clock, steps hold whole ticks and ties all count.

    Attributes
    ----------
    rates_ : ndarray of shape (n_states,)
    change_points_ : ndarray or pandas.Index of shape (n_states - 1,)
        In the terms of the time column. At a change point itself the higher rate holds. On a
        coarse clock it is the edge of a tick, and a row is in the step of its tick.
    n_parameters_ : int
        The rates and the change points.

    Examples
    --------
    >>> from modulant import StepPoissonEstimator
    >>> truth = StepPoissonEstimator.from_parameters([50, 100, 50], change_points=[30, 50])
    >>> times, _ = truth.sample(duration=100, random_state=1)
    >>> StepPoissonEstimator("auto").fit(times).change_points_.round()
    array([30., 50.])
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "n_states": [Interval(Integral, 1, None, closed="left"), StrOptions({"auto"})],
        "method": [StrOptions({"optimal", "kmeans"})],
        "min_events": [Interval(Integral, 2, None, closed="left"), StrOptions({"auto"})],
        "time": COLUMN,
        "gaps": ["boolean"],
        "group": [*COLUMN, None],
        "window_columns": ["array-like", None],
        "random_state": ["random_state", np.random.Generator],
        **dict.fromkeys(["time_unit", "resolution", "max_gap"], DURATION),
    }

    # Change points and the fitted record's start, as floats on the clock that all data is read on.
    _cuts: Floats
    _start: float
    _clock: Clock

    def __init__(
        self,
        n_states: int | Literal["auto"] = 2,
        method: Literal["optimal", "kmeans"] = "optimal",
        *,
        min_events: int | Literal["auto"] = "auto",
        time: Column = 0,
        time_unit: Any = None,
        gaps: bool = False,
        group: Column | None = None,
        resolution: Any = "auto",
        max_gap: Any = None,
        window_columns: Sequence[Column] | None = None,
        random_state: Seed = None,
    ) -> None:
        self.n_states = n_states
        self.method = method
        self.min_events = min_events
        self.time = time
        self.time_unit = time_unit
        self.gaps = gaps
        self.group = group
        self.resolution = resolution
        self.max_gap = max_gap
        self.window_columns = window_columns
        self.random_state = random_state

    @classmethod
    def from_parameters(
        cls, rates: Any, change_points: Any = (), **parameters: Any
    ) -> "StepPoissonEstimator":
        """A fitted model from known values: rising times, and one rate more than those.

        `parameters` go to the constructor.
        """
        values = check_rates(rates)
        model = cls(**{"n_states": len(values), **parameters})
        model._validate_params()
        if model.n_states not in ("auto", len(values)):
            raise ValueError(f"n_states is {model.n_states}, but there are {len(values)} rates")
        if np.shape(change_points) != (len(values) - 1,):
            raise ValueError(
                f"{len(values)} rate(s) need a list of {len(values) - 1} change point(s); "
                f"got {change_points!r}"
            )
        cuts, clock = read_times(Field(pd.Series(change_points), "change_points"), model.time_unit)
        if not (np.isfinite(cuts).all() and (np.diff(cuts) > 0).all()):
            raise ValueError(f"change_points must be finite and rising; got {change_points!r}")
        model._keep(StepRate(cuts, values), clock, 0.0, 0.0)
        return model

    @rolls_back
    def fit(self, X: Any, y: Any = None, *, window: Window = None) -> "StepPoissonEstimator":
        """Find the change points and the rates. See `MMPPEstimator.fit`."""
        self._validate_params()
        table = Table(X)
        record = self._read(table, window, self.resolution, None)
        record.events.require_information()
        data = step_record.traces_of(record)
        traces = data.watched() if isinstance(data, StampedTraces) else data
        if not (traces.times.size and (traces.ends > traces.starts).any()):
            raise ValueError("no gap was observed: every one is beyond max_gap")
        rate = self._steps(data, record.rows.n_used, self._generator(None))
        self._note_columns(table)
        self._keep(rate, record.rows.clock, float(traces.starts.min()), record.events.tick or 0.0)
        self.log_likelihood_ = step_record.log_likelihood(record, rate)
        return self

    def score_samples(self, X: Any, *, window: Window = None) -> Floats:
        """Each row's log density given the past, of shape (n_rows,).

        They sum to the log-likelihood, less the silence that ends a window.
        """
        record, rate = self._load(X, window)
        return step_record.scores(record, rate)

    def predict_states(self, X: Any, algorithm: str = "viterbi", *, window: Window = None) -> Ints:
        """The step of each row, of shape (n_rows,). Nothing is hidden, so "viterbi" and
        "posterior" agree."""
        if algorithm not in ("viterbi", "posterior"):
            raise ValueError(f"algorithm is {algorithm!r}; use 'viterbi' or 'posterior'")
        return step_record.row_states(*self._load(X, window))

    def predict(self, X: Any, *, window: Window = None) -> Ints:
        """The step of each row, of shape (n_rows,)."""
        return self.predict_states(X, window=window)

    def predict_proba(self, X: Any, *, window: Window = None) -> Floats:
        """1 for each row's step and 0 for the others, of shape (n_rows, n_states)."""
        return self._certain(self.predict(X, window=window))

    def transform(self, X: Any, *, window: Window = None) -> Floats:
        """As `predict_proba`, but no tick is guessed from X, which later rows could change."""
        return self._certain(step_record.row_states(*self._load(X, window, guesses_tick=False)))

    def state_probabilities(
        self, X: Any, times: Any, *, group: Any = None, window: Window = None
    ) -> Floats:
        """1 for the step at each time and 0 for the others, of shape (n_times, n_states)."""
        return self._certain(self._states_at(X, times, group, window))

    def expected_rate(
        self, X: Any, times: Any, *, group: Any = None, window: Window = None
    ) -> Floats:
        """The rate at each time, of shape (n_times,). It is the same for every group."""
        states = self._states_at(X, times, group, window)
        return self.rates_[states]

    def segments(self, X: Any, *, window: Window = None, min_duration: Any = None) -> pd.DataFrame:
        """The steps within each group's observed time; see `MMPPEstimator.segments`."""
        record, rate = self._load(X, window)
        frame, sequences = step_episodes(step_record.with_placed_events(record), rate, min_duration)
        return self._with_groups(frame, record, sequences)

    def residuals(self, X: Any, *, window: Window = None, random_state: Seed = None) -> Floats:
        """Each gap's distribution function, of shape (n_rows,); NaN for a row that ends none.

        On a coarse clock it is drawn at random within the row's tick.
        """
        record, rate = self._load(X, window)
        return step_record.residuals(record, rate, self._generator(random_state))

    def goodness_of_fit(
        self,
        X: Any,
        *,
        n_bootstrap: int = 0,
        random_state: Seed = None,
        n_jobs: int | None = None,
        window: Window = None,
    ) -> GoodnessOfFit:
        """Test the residuals; see `MMPPEstimator.goodness_of_fit`."""
        record, rate = self._load(X, window)
        rng = self._generator(random_state)
        result = _goodness_of_fit(record, rate, rng)
        if n_bootstrap == 0:
            return result
        traces, streams = (
            step_record.traces_of(record),
            rng.spawn(check_size(n_bootstrap, "n_bootstrap")),
        )
        statistics = Parallel(n_jobs)(delayed(self._replicate)(traces, rng) for rng in streams)
        n_extreme = sum(statistic >= result.statistic for statistic in statistics)
        return replace(result, bootstrap_pvalue=(1 + n_extreme) / (1 + n_bootstrap))

    def summary(self, X: Any, *, window: Window = None) -> Summary:
        """The model and its fit to X, to print or to show in a notebook."""
        record, rate = self._load(X, window)
        rows, d = record.rows, len(rate.rates)
        total = step_record.log_likelihood(record, rate)
        fit = _goodness_of_fit(record, rate, self._generator(None))
        facts = facts_of_fit(total, rows.n_used, self.n_parameters_, rows.clock.unit_name, fit)
        edges = [f"{t:.8g}" if isinstance(t, float) else str(t) for t in self.change_points_]
        steps = pd.DataFrame({"rate": rate.rates, "from": ["", *edges], "to": [*edges, ""]})
        title = f"{type(self).__name__} with {d} step{'s' * (d > 1)}"
        return Summary(title, facts, {"Steps": steps})

    def sample(
        self,
        n_rows: int | None = None,
        *,
        duration: Any = None,
        start: Any = None,
        random_state: Seed = None,
    ) -> tuple[Any, Ints]:
        """Simulate one trace, as X and its steps.

        Parameters
        ----------
        n_rows : int, optional
            The number of rows. The trace begins with an event at `start`.
        duration : duration, optional
            Instead, all events in this much time from `start`.
        start : time, optional
            By default where the fitted data started; after `from_parameters`, 0 or the first date.
        random_state : int or Generator, optional
        """
        if (n_rows is None) == (duration is None):
            raise ValueError("give either n_rows or duration")
        rate, rng, clock = self._rate(), as_generator(random_state), self._clock
        if self.gaps and start is not None:
            raise ValueError("with gaps=True time starts at 0; leave start out")
        first = np.array([self._start]) if start is None else clock.instants([start], "start")
        if n_rows is not None:
            size = check_size(n_rows, "n_rows")
            check_draws(size, "events")
            amounts = rng.exponential(size=size - 1 + self.gaps)
            times = np.r_[first, rate.after(first, amounts.cumsum())][int(self.gaps) :]
            last = times[-1:]
            if np.isinf(last[0]):
                raise ValueError("the rate falls to 0 before that many events; give a duration")
        else:
            last = first + clock.duration(duration, "duration")
            if not first[0] < last[0] < np.inf:
                raise ValueError(f"duration must be positive and finite, got {duration!r}")
            times = rate.draw(Traces(first, last, np.empty(0), np.empty(0)), rng)[1]
        values = clock.spans(np.diff(times, prepend=0.0)) if self.gaps else clock.stamps(times)
        columns = {self.time: values}
        for column, edge in zip(listed(self.window_columns), (first, last), strict=False):
            columns[column] = clock.stamps(edge.repeat(len(times)))
        return self._as_input(columns), rate.state(times)

    def _steps(self, data: AnyTraces, n_rows: int, rng: np.random.Generator) -> StepRate:
        n_steps = None if self.n_states == "auto" else self.n_states
        if self.method == "optimal":
            min_events = None if self.min_events == "auto" else self.min_events
            # A step brings a rate and a change point, and BIC charges ln(rows) / 2 for each.
            penalty = np.log(n_rows)
            if isinstance(data, StampedTraces):
                return optimal_stamped_steps(data, n_steps, min_events, penalty)
            return optimal_steps(data, n_steps, min_events, penalty)
        if n_steps is None:
            raise ValueError("method='kmeans' needs a number for n_states; use StateCountSearch")
        if isinstance(data, StampedTraces):
            return kmeans_stamped_steps(data, n_steps, rng)
        return kmeans_steps(data, n_steps, rng)

    def _replicate(self, like: AnyTraces, rng: np.random.Generator) -> float:
        """The Kolmogorov-Smirnov statistic of a fit to simulated traces."""
        for _ in range(100):
            data = like.simulate(self._rate(), rng)
            if len(data) == 0:
                continue
            try:
                rate = self._steps(data, len(data), rng)
            except ValueError:  # too few events, which the data that was fitted had not
                continue
            return uniformity(data.residuals(rate, rng))[0]
        raise ValueError("X spans too little time to simulate and refit this many steps")

    def _keep(self, rate: StepRate, clock: Clock, start: float, tick: float) -> None:
        self._cuts, self._start, self._clock = rate.cuts, start, clock
        self.rates_, self.change_points_ = rate.rates, clock.stamps(rate.cuts)
        self.n_parameters_, self.resolution_ = 2 * len(rate.rates) - 1, float(tick)

    def _rate(self) -> StepRate:
        check_is_fitted(self, "rates_")
        return StepRate(self._cuts, self.rates_)

    def _positions(self) -> list[Any]:
        return [self.time, self.group, *listed(self.window_columns)]

    def _read(
        self, table: Table, window: Window, resolution: Any, clock: Clock | None
    ) -> EventLikelihood:
        names = ("time", "time_unit", "gaps", "group", "max_gap", "window_columns")
        options = {name: getattr(self, name) for name in names}
        return lay_out_events(
            read_events(table, resolution=resolution, window=window, clock=clock, **options)
        )

    def _load(
        self, X: Any, window: Window, guesses_tick: bool = True
    ) -> tuple[EventLikelihood, StepRate]:
        rate, table = self._rate(), Table(X)
        self._check_columns(table)
        clock = self._clock if rate.cuts.size else None  # a constant rate suits any clock
        resolution = self.resolution_ or self.resolution
        if not guesses_tick and isinstance(resolution, str) and resolution == "auto":
            resolution = 0
        return self._read(table, window, resolution, clock), rate

    def _total(self, X: Any, window: Window) -> tuple[float, int]:
        record, rate = self._load(X, window)
        return step_record.log_likelihood(record, rate), record.rows.n_used

    def _states_at(self, X: Any, times: Any, group: Any, window: Window) -> Ints:
        record, rate = self._load(X, window)
        if group is not None:
            choose_group(record.rows.labels, group)
        return rate.state(record.rows.clock.instants(times, "times"))

    def _certain(self, states: Ints) -> Floats:
        return (states[:, None] == np.arange(len(self.rates_))).astype(float)


def _goodness_of_fit(
    record: EventLikelihood, rate: StepRate, rng: np.random.Generator
) -> GoodnessOfFit:
    if record.events.tick is None:
        return step_goodness_of_fit(record.timeline, rate)
    groups = record.events.groups
    values = groups.arrange(step_record.residuals(record, rate, rng))
    states = groups.arrange(step_record.row_states(record, rate))
    return examine(values, groups.codes(), states, [values] * len(rate.rates))
