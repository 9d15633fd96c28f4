"""How sure the estimates are, and whether the model fits."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

from modulant._typing import Floats, Ints, Seed, Window
from modulant._warn import each_warning_once
from modulant.analysis import checks, uncertainty
from modulant.analysis.checks import GoodnessOfFit
from modulant.analysis.summary import Summary, facts_of_fit
from modulant.estimators._decoding import Decoding
from modulant.fitting.objective import Objective
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters

Statistic = Callable[[Likelihood, Parameters, np.random.Generator], Any]


class Checking(Decoding):
    def standard_errors(self, X: Any, *, window: Window = None) -> pd.DataFrame:
        """Standard errors from the observed information in X, the data that was fitted.

        Returns
        -------
        pandas.DataFrame
            By parameter name, such as ``rates[0]`` or ``generator[0, 1]``: the `estimate`, its
            `standard_error`, and a `status`. That is "ok"; or "boundary" or "not identified", and
            then the error is NaN.

        Raises
        ------
        ValueError
            If the table would have more than 4,000 rows, as with thousands of labels.
        """
        return self._errors(*self._at_estimates(X, window))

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
            Only the bootstrap gives an interval where the status is not "ok".
        """
        if method not in ("wald", "bootstrap"):
            raise ValueError(f"method is {method!r}; use 'wald' or 'bootstrap'")
        if not 0 < level < 1:
            raise ValueError(
                f"level is {level!r}; give a probability between 0 and 1, such as 0.95"
            )
        objective, p, centre = self._at_estimates(X, window)
        frame = self._errors(objective, p, centre)
        errors = frame.pop("standard_error").to_numpy()
        if method == "wald":
            is_share = frame.index.str.match(r"initial\[|transition_matrix\[|.*\.p\(")
            ends = uncertainty.wald(
                frame["estimate"].to_numpy(), errors, objective.is_positive, is_share, level
            )
        else:
            estimates = partial(_free_values, centre, objective.free)
            draws = self._bootstrap(
                objective.likelihood, p, estimates, n_bootstrap, random_state, n_jobs
            )
            ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        return frame.assign(lower=ends[0], upper=ends[1])[["estimate", "lower", "upper", "status"]]

    def residuals(self, X: Any, *, window: Window = None, random_state: Seed = None) -> Floats:
        """Each row's distribution function given the past, of shape (n_rows,).

        Under the model they are independent and uniform on (0, 1). For a count, the value is drawn
        within the function's jump. A row that the model does not predict, such as the first, has
        NaN.
        """
        likelihood, p = self._load(X, window)
        values = likelihood.by_row(checks.residuals(likelihood, p, self._generator(random_state)))
        values[likelihood.rows.without_outcome] = np.nan
        return values

    @each_warning_once()
    def goodness_of_fit(
        self,
        X: Any,
        *,
        n_bootstrap: int = 0,
        random_state: Seed = None,
        n_jobs: int | None = None,
        window: Window = None,
    ) -> GoodnessOfFit:
        """Test the residuals for uniformity and independence.

        Parameters
        ----------
        n_bootstrap : int, default=0
            How many data sets to simulate and refit for `bootstrap_pvalue`.
        random_state, n_jobs : optional
            By default, the estimator's own.

        Returns
        -------
        GoodnessOfFit
            With `statistic`, `pvalue`, `serial_correlation`, `serial_pvalue`, `by_state` and
            `bootstrap_pvalue`.
        """
        rng = self._generator(random_state)
        result = checks.goodness_of_fit(*self._load(X, window), rng)
        if n_bootstrap == 0:
            return result
        objective, p, _ = self._at_estimates(X, window)
        statistics = self._bootstrap(
            objective.likelihood, p, _distance_from_uniform, n_bootstrap, rng, n_jobs
        )
        n_extreme = int((statistics >= result.statistic).sum())
        return replace(result, bootstrap_pvalue=(1 + n_extreme) / (1 + n_bootstrap))

    def summary(self, X: Any, *, window: Window = None) -> Summary:
        """The model and its fit to X, to print or to show in a notebook."""
        likelihood, p = self._load(X, window)
        total, n_rows, k = likelihood.total(p), likelihood.rows.n_used, self.n_parameters_
        fit = checks.goodness_of_fit(likelihood, p, self._generator(None))
        facts = facts_of_fit(total, n_rows, k, likelihood.rows.clock.unit_name, fit)
        if hasattr(self, "converged_"):
            facts["converged"] = (
                f"{'yes' if self.converged_ else 'NO'}, after {self.n_iter_} iterations"
            )
        d = p.n_states
        return Summary(
            f"{type(self).__name__} with {d} state{'s' * (d > 1)}", facts, self._tables()
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The parameters, for `summary`."""
        with np.errstate(divide="ignore"):
            stays = 1 / np.abs(self.generator_.diagonal())
        states = {"rate": self.rates_, "mean stay": stays, "share of time": self.stationary_}
        tables = {"States": pd.DataFrame(states)}
        if len(stays) > 1:
            tables["Jump rates, from row to column"] = pd.DataFrame(self.generator_)
        return tables

    def _names(self, likelihood: Likelihood, p: Parameters) -> Parameters:
        """The name of each of the parameters."""
        titles = {"jumps": "transition_matrix" if p.is_discrete else "generator"}
        names = {
            field: np.array(
                [f"{titles.get(field, field)}{list(i)}" for i in np.ndindex(values.shape)],
                dtype=object,
            )
            for field, values in p._asdict().items()
        }
        names["departure_rate"][:] = "departure_rate"
        own = [
            f"{m.column}.{name}"
            for m in likelihood.evidence.marks
            for name in m.family.parameter_names
        ]
        names["marks"][:] = [f"{name}[{state}]" for state in range(p.n_states) for name in own]
        return Parameters(**names)

    def _at_estimates(self, X: Any, window: Window) -> tuple[Objective, Parameters, Floats]:
        data, p = self._load(X, window)
        data.infer(p, "likelihood")
        likelihood, centre = data.adapted().centred()
        p = p.shifted(centre)
        return self._objective(likelihood, p), p, centre

    def _errors(self, objective: Objective, p: Parameters, centre: Floats) -> pd.DataFrame:
        def report(theta: Floats) -> Floats:
            return (
                objective.normalise(objective.parameters(theta))
                .shifted(-centre)
                .flat()[objective.free]
            )

        uncertainty.require_few(len(objective.free))
        errors, status = uncertainty.standard_errors(objective.at(objective.theta(p)), report)
        estimates = p.shifted(-centre).flat()[objective.free]
        names = pd.Index(
            self._names(objective.likelihood, p).flat()[objective.free], name="parameter"
        )
        return pd.DataFrame(
            {"estimate": estimates, "standard_error": errors, "status": status}, names
        )

    def _bootstrap(
        self,
        likelihood: Likelihood,
        p: Parameters,
        statistic: Statistic,
        n_bootstrap: int,
        random_state: Seed,
        n_jobs: int | None,
    ) -> Floats:
        if not (isinstance(n_bootstrap, Integral) and n_bootstrap > 0):
            raise ValueError(f"n_bootstrap must be a positive whole number, got {n_bootstrap!r}")
        if n_bootstrap > 2**20:
            raise ValueError(f"n_bootstrap is {n_bootstrap:,}, and the limit is 2^20")
        streams = self._generator(random_state).spawn(n_bootstrap)
        tasks = (delayed(self._replicate)(likelihood.on(1), p, statistic, rng) for rng in streams)
        # The bar counts tasks as they are handed out, since not every backend can yield results.
        tasks = tqdm(tasks, "bootstrap", n_bootstrap, disable=not self.verbose)
        return np.array(Parallel(self.n_jobs if n_jobs is None else n_jobs)(tasks))

    def _replicate(
        self, likelihood: Likelihood, p: Parameters, statistic: Statistic, rng: np.random.Generator
    ) -> Any:
        data, _ = likelihood.simulate(p, rng)
        objective = self._objective(data, p)
        climb = self._climb(replace(self._race(), tol=max(self.tol, 1e-6)), objective, [p])
        if climb is None:
            raise ValueError("the simulated counts are beyond the limits of the exact likelihood")
        fit = objective.normalise(climb.point.parameters)
        if not self._states_have_names:  # match the states by their rank
            ranks = np.argsort(np.argsort(self._pace(p, data), kind="stable"))
            fit = fit.take(np.argsort(self._pace(fit, data), kind="stable")[ranks])
        return statistic(data, fit, rng)


def _free_values(centre: Floats, free: Ints, _: Likelihood, p: Parameters, __: object) -> Floats:
    return p.shifted(-centre).flat()[free]


def _distance_from_uniform(
    likelihood: Likelihood, p: Parameters, rng: np.random.Generator
) -> float:
    return checks.uniformity(checks.residuals(likelihood, p, rng))[0]
