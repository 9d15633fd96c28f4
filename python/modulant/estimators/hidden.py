"""What the estimators with a hidden chain add: the fit by EM, errors, forecasts and streams."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from numbers import Integral, Real
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np
import pandas as pd

from modulant.analysis import checks, uncertainty
from modulant.analysis.bootstrap import bootstrap, refit
from modulant.analysis.causes import likely_causes, stays_within_a_bin
from modulant.analysis.forecast import forecast_table
from modulant.analysis.incidents import incidents
from modulant.engine import _core
from modulant.estimators.base import Estimator, Warnings, in_continuous_time, with_event_rate
from modulant.estimators.stream import Stream
from modulant.fitting import driver
from modulant.fitting.growth import Smaller, Standard, grow
from modulant.fitting.objective import Objective
from modulant.fitting.options import Options
from modulant.fitting.warnings import fit_warnings
from modulant.likelihoods.base import Likelihood
from modulant.models.chains import ContinuousChain, MarkovChain
from modulant.models.model import Law, Model, Part
from modulant.parameters.checks import check_rates
from modulant.parameters.constraints import Constraints
from modulant.utils.sklearn import Interval, StrOptions
from modulant.utils.typing import Floats, Seed, Window

Hidden = TypeVar("Hidden", bound="HiddenStateEstimator")


class HiddenStateEstimator(Estimator):
    """A hidden chain with one law of the data for each of its states."""

    initial: Any = "stationary"
    transitions: Any = None
    warm_start: bool = False

    initial_: Floats
    stationary_: Floats

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **Estimator._parameter_constraints,
        "n_states": [Interval(Integral, 1, _core.MAX_STATES, closed="both")],
        "initial": [StrOptions({"stationary", "estimate"}), "array-like"],
        "transitions": ["array-like", None],
        "solver": [StrOptions({"auto", "em", "lbfgs"})],
        "n_init": [StrOptions({"auto"}), Interval(Integral, 1, 2**20, closed="both")],
        "max_iter": [Interval(Integral, 0, None, closed="left")],
        "tol": [Interval(Real, 0, None, closed="left")],
        "rates_init": ["array-like", None],
        "warm_start": ["boolean"],
        "n_jobs": [Integral, None],
        "verbose": ["verbose"],
    }

    def standard_errors(
        self, X: Any, *, window: Window = None, schedule: Any = None
    ) -> pd.DataFrame:
        """Standard errors from the observed information in X, the data that was fitted.

        Returns
        -------
        pandas.DataFrame
            By parameter name, such as ``rates[0]`` or ``generator[0, 1]``: the `estimate`, its
            `standard_error`, and a `status`. That is "ok"; or "fixed", "boundary" or
            "not identified", and then the error is NaN.

        Raises
        ------
        ValueError
            If the table would have more than 4,000 rows, as with thousands of labels.
        """
        data, model = self._load(X, window, schedule)
        return uncertainty.error_table(uncertainty.objective_at(data, model), model)

    def confidence_intervals(
        self,
        X: Any,
        method: Literal["wald", "bootstrap"] = "wald",
        *,
        level: float = 0.95,
        n_bootstrap: int = 200,
        random_state: Seed = None,
        n_jobs: int | None = None,
        window: Window = None,
        schedule: Any = None,
    ) -> pd.DataFrame:
        """Intervals for the parameters, from X, the data that was fitted.

        Parameters
        ----------
        method : {"wald", "bootstrap"}, default="wald"
            From the standard errors, on the log scale for rates; or the percentiles of fits to
            `n_bootstrap` data sets simulated over the spans of X.
        level : float, default=0.95
        n_bootstrap : int, default=200
        random_state, n_jobs : optional
            By default, the estimator's own.

        Returns
        -------
        pandas.DataFrame
            By parameter name: `estimate`, `lower`, `upper` and `status`, as in `standard_errors`.
            Both ends of a fixed parameter are its value. On the boundary, or where a parameter is
            not identified, only the bootstrap gives an interval.
        """
        if method not in ("wald", "bootstrap"):
            raise ValueError(f"method is {method!r}; use 'wald' or 'bootstrap'")
        uncertainty.check_level(level)
        data, model = self._load(X, window, schedule)
        table = uncertainty.error_table(objective := uncertainty.objective_at(data, model), model)
        if method == "wald":
            ends = uncertainty.wald(table, objective.space, level)
        else:
            options = self._options(n_jobs)
            replicate = partial(_simulated_estimates, objective, data, model, options)
            draws = bootstrap(replicate, n_bootstrap, self._rng(random_state), options)
            ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        return table.assign(lower=ends[0], upper=ends[1])[["estimate", "lower", "upper", "status"]]

    @in_continuous_time
    def forecast(
        self,
        X: Any,
        horizon: Any,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        *,
        window: Window = None,
        schedule: Any = None,
    ) -> pd.DataFrame:
        """The number of events within `horizon` of the end of X, or the population at that time.

        The parameters are taken as known, and covariates keep their last values. Quantiles are
        exact, except for large counts before the chain has mixed. The horizon may hold up to
        10^18 events at the highest rate.

        Parameters
        ----------
        horizon : duration or sequence of durations
            Numbers in the unit of the rates, timedeltas, or text such as "6h".
        quantiles : sequence of float, default=(0.05, 0.5, 0.95)

        Returns
        -------
        pandas.DataFrame
            A row for each horizon, and for each `group` if there are groups: the `horizon` as a
            number, the `time` that it reaches, the `mean`, and quantiles named like ``q0.05``.
        """
        return forecast_table(*self._load(X, window, schedule), horizon, quantiles)

    @with_event_rate
    def incidents(
        self, X: Any, *, window: Window = None, schedule: Any = None, min_duration: Any = None
    ) -> pd.DataFrame:
        """The episodes that differ from the usual state, outages included, strongest first.

        The usual state is the one with the most time in the long run. An outage, or a surge of
        counts, that no state stands for is listed too, under the usual state. The arguments are
        those of `segments`.

        Returns
        -------
        pandas.DataFrame
            Each one's `start`, `end` and `state`, its `events`, the number `expected` at the usual
            level for that time of day, and its `evidence`: the log-likelihood ratio of its count
            and marks against the usual ones.
        """
        return incidents(*self._load(X, window, schedule), min_duration)

    def stream(self) -> Stream:
        """A filter for rows that are still to come.

        Returns
        -------
        Stream
            Its ``update(chunk)`` gives the filtered probabilities of the chunk's rows, and its
            ``state_probabilities(time)`` those after the silence since.
        """
        return Stream(copy.deepcopy(self))

    def _chain(self) -> MarkovChain:
        return ContinuousChain(self.transitions, self.initial, self.min_stay)

    def _assembled(self, n_states: int, law: Law, *modifiers: Part) -> Model:
        """A law and its modifiers, with the chain and the constraints that the arguments state."""
        return Model(n_states, self._chain(), law, modifiers, Constraints.of(self.fixed, self.tied))

    @classmethod
    def _from_values(
        cls: type[Hidden], rates: Any, matrix: Any, entries: dict[str, Any], **arguments: Any
    ) -> Hidden:
        """For `from_parameters`. `entries` are those of a file, beside the rates and the chain."""
        estimator = cls._with_states(d := len(rates := check_rates(rates)), **arguments)
        return estimator._adopt({"rates": rates, **estimator._chain().stated(matrix, d), **entries})

    @classmethod
    def _with_states(cls: type[Hidden], d: int, /, **arguments: Any) -> Hidden:
        """An estimator with valid arguments, for stated values of this many states."""
        if arguments["initial"] is None:
            arguments["initial"] = "stationary"
        estimator = cls(**{"n_states": d, **arguments})
        estimator._validate_params()
        if estimator.n_states != d:
            raise ValueError(
                f"n_states is {estimator.n_states}, but the parameters are for {d} states"
            )
        return estimator

    def _fit(
        self,
        data: Any,
        known: dict[str, Any],
        n_jobs: int | None = None,
        seeds: Sequence[Model] = (),
    ) -> Warnings:
        if self.warm_start and self._by_state in vars(self) and not seeds:
            try:
                seeds = [self._fitted_model()]
            except ValueError as error:
                raise ValueError(driver.OTHER_SHAPES) from error
        found = driver.fit(self._model_to_fit(known), data, self._options(n_jobs), seeds)
        self._keep(known | found.attributes())
        return chain(fit_warnings(found), found.climb.point.objective.data.warnings(found.model))

    def _likely_causes(
        self, data: Likelihood, model: Model, fit: checks.GoodnessOfFit
    ) -> dict[str, str]:
        is_misfit = min(fit.pvalue, fit.serial_pvalue) < checks.MISFIT_LEVEL
        if "excitation" not in vars(self) or not (is_misfit or stays_within_a_bin(data, model)):
            return {}
        causes = (f"{cause.words}; try {cause.argument}" for cause in likely_causes(data, model))
        return dict(zip(["likely cause of misfit", "another"], causes, strict=False))

    def _fit_after(
        self, smaller: Any, data: Any, known: dict[str, Any], n_jobs: int, standard: Standard
    ) -> None:
        model, options = self._model_to_fit(known), self._options(n_jobs)
        if options.tol == Options.tol:  # any other is the caller's, and holds for every fit
            cutoff = standard.cutoff(model.adapted(data).space().n_parameters)
            options = replace(options, cutoff=cutoff)
        total = smaller.log_likelihood_
        has_lost = options.cutoff > -np.inf and total < standard.cutoff(smaller.n_parameters_)
        found = grow(model, data, options, Smaller(smaller._fitted_model(), total, has_lost))
        self._keep(known | found.attributes())

    def _simulated_statistic(
        self, data: Likelihood, model: Model, rng: np.random.Generator
    ) -> float:
        new, fitted = refit(data, model, self._options(), rng)
        return checks.uniformity(new.residuals(fitted, rng))[0]


def _simulated_estimates(
    objective: Objective, data: Likelihood, model: Model, options: Options, rng: np.random.Generator
) -> Floats:
    return objective.listed(refit(data, model, options, rng)[1])
