"""A Poisson process with a step-function rate, as a rival to the MMPP."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar, Literal, cast

import numpy as np
import pandas as pd

from modulant.analysis.checks import uniformity
from modulant.analysis.steps import step_episodes, step_goodness_of_fit
from modulant.data.clock import read_times
from modulant.data.groups import choose_group
from modulant.data.table import Field
from modulant.estimators.base import COLUMN, DURATION, Estimator, Warnings
from modulant.fitting.change_points import kmeans_steps, optimal_steps
from modulant.fitting.stamped_change_points import kmeans_stamped_steps, optimal_stamped_steps
from modulant.fitting.step_search import StepSearch
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.stamped_steps import StampedTraces
from modulant.likelihoods.step_rate import StepRate, Traces
from modulant.likelihoods.step_record import StepLikelihood, step_rate
from modulant.models.model import Model
from modulant.models.steps import ChangePoints, StepRates
from modulant.parameters.checks import check_rates
from modulant.parameters.constraints import ConstraintError, Constraints
from modulant.parameters.space import new_space
from modulant.readers.steps import StepReader
from modulant.simulate._limits import check_draws, check_size
from modulant.utils.random import as_rng
from modulant.utils.sklearn import Interval, StrOptions
from modulant.utils.typing import Column, Floats, Ints, Seed


class StepPoissonEstimator(Estimator):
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
    fixed, tied : optional
        For the rates, as in ``tied=[("rates[0]", "rates[2]")]``. The change points are then the
        best of a local search from several starts.
    min_stay : duration, optional
        No optimal step may be shorter.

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
        **Estimator._parameter_constraints,
        "n_states": [Interval(Integral, 1, None, closed="left"), StrOptions({"auto"})],
        "method": [StrOptions({"optimal", "kmeans"})],
        "min_events": [Interval(Integral, 2, None, closed="left"), StrOptions({"auto"})],
        "time": COLUMN,
        "gaps": ["boolean"],
        "resolution": DURATION,
        "window_columns": ["array-like", None],
    }

    method: str
    min_events: Any
    time_unit: Any
    gaps: bool
    _start: float

    _reader_class = StepReader
    _state_name = "step"
    _episodes = staticmethod(step_episodes)
    _examine = staticmethod(step_goodness_of_fit)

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
        fixed: Mapping[str, Any] | None = None,
        tied: Sequence[str | Sequence[str]] | None = None,
        min_stay: Any = None,
        random_state: Seed = None,
    ) -> None:
        self._store(locals())

    def _model(self, n_states: int) -> Model:
        constraints = Constraints.of(self.fixed, self.tied)
        if constraints.mention("change_points"):
            raise ValueError(
                "change points cannot be fixed or tied; for known ones, give a schedule "
                "with a covariate to MMPPEstimator"
            )
        return Model(n_states, ChangePoints(self._clock), StepRates(), constraints=constraints)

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
        if np.shape(change_points) != (len(values) - 1,):
            raise ValueError(
                f"{len(values)} rate(s) need a list of {len(values) - 1} change point(s); "
                f"got {change_points!r}"
            )
        cuts, model._clock = read_times(
            Field(pd.Series(change_points), "change_points"), model.time_unit
        )
        if not (np.isfinite(cuts).all() and (np.diff(cuts) > 0).all()):
            raise ValueError(f"change_points must be finite and rising; got {change_points!r}")
        return model._adopt({"rates": values, "cuts": cuts, "start": 0.0})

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
        rate, rng, clock = step_rate(self._fitted_model()), as_rng(random_state), self._clock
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
        reader = cast(StepReader, self._reader())
        return reader.sample_table(times, clock, window=(first[0], last[0])), rate.state(times)

    def _fit(
        self, data: StepLikelihood, known: dict[str, Any], n_jobs: int | None = None
    ) -> Warnings:
        traces = data.traces.watched()
        if not (traces.times.size and (traces.ends > traces.starts).any()):
            raise ValueError("no gap was observed: every one is beyond max_gap")
        rate = self._steps(data.traces, self._search(data), self._rng(None))
        model = self._model(len(rate.rates)).replace(rates=rate.rates, cuts=rate.cuts)
        model = replace(model, chain=ChangePoints(data.rows.clock, float(traces.starts.min())))
        account = {
            "log_likelihood_": data.total(model),
            "n_parameters_": model.space().n_parameters,
        }
        self._keep(known | model.attributes() | account)
        return ()

    def _search(self, data: Likelihood) -> StepSearch:
        n_steps, min_events = (None if x == "auto" else x for x in (self.n_states, self.min_events))
        model = self._model(n_steps or 1)
        if n_steps is None and (self.method == "kmeans" or model.constraints):
            who = "method='kmeans' needs" if self.method == "kmeans" else "fixed and tied need"
            raise ValueError(f"{who} a number for n_states; use StateCountSearch")
        if self.min_stay is not None and self.method == "kmeans":
            raise ValueError("method='kmeans' cannot keep to min_stay; use method='optimal'")
        stay = 0.0 if self.min_stay is None else data.rows.clock.duration(self.min_stay, "min_stay")
        rates, d = model.law.parameters(model.n_states), model.n_states
        space = new_space(rates, model.constraints, d) if model.constraints else None
        if space and not space.flat(np.ones(space.n_parameters), np.ones(d)).all():
            raise ConstraintError("every step holds events, so no rate can be fixed at 0")
        # A step brings a rate and a change point, and BIC charges ln(rows) / 2 for each.
        return StepSearch(n_steps, min_events, np.log(data.rows.n_used), stay, space)

    def _steps(
        self, traces: Traces | StampedTraces, search: StepSearch, rng: np.random.Generator
    ) -> StepRate:
        if isinstance(traces, StampedTraces):
            if self.method == "optimal":
                return optimal_stamped_steps(traces, search)
            return kmeans_stamped_steps(traces, self.n_states, search, rng)
        if self.method == "optimal":
            return optimal_steps(traces, search)
        return kmeans_steps(traces, self.n_states, search, rng)

    def _simulated_statistic(
        self, data: Likelihood, model: Model, rng: np.random.Generator
    ) -> float:
        for _ in range(100):
            traces = cast(StepLikelihood, data).traces.simulate(step_rate(model), rng)
            if len(traces) == 0:
                continue
            try:
                rate = self._steps(
                    traces, replace(self._search(data), penalty=np.log(len(traces))), rng
                )
            except ValueError:  # too few events, which the data that was fitted had not
                continue
            return uniformity(traces.residuals(rate, rng))[0]
        raise ValueError("X spans too little time to simulate and refit this many steps")

    def _at_times(
        self, data: Likelihood, model: Model, times: Any, group: Any
    ) -> tuple[Floats, Floats]:
        """All groups share the steps, so none need be named."""
        if group is not None:
            choose_group(data.rows.labels, group)
        return data.laws_at(model, data.rows.clock.instants(times, "times"), 0)
