"""Choosing the cycles, the clustering, the noise and the number of states together."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from modulant.data.table import collected
from modulant.estimators.hidden import HiddenStateEstimator
from modulant.estimators.regimes.trials import Trial, Trials
from modulant.estimators.regimes.walk import walk
from modulant.estimators.search_base import Search
from modulant.utils.sklearn import StrOptions
from modulant.utils.typing import Window
from modulant.utils.warnings import each_warning_once, warn


class RegimeSearch(Search):
    """Find what the data need: daily and weekly cycles, clustering, extra noise, and regimes.

    It changes one choice at a time and keeps what pays, so it tries some dozens of models and not
    all. One state means that it found no regimes. Once fitted, the search has all methods and
    fitted attributes of the best estimator.

    Parameters
    ----------
    estimator : MMPPEstimator or MMPPCountEstimator
        Any `period`, `excitation` or `overdispersion` that it sets is kept. Cycles need dates or a
        `time_unit`. For `MMISEstimator`, only the number of states is chosen.
    n_states : sequence of int, default=(1, 2, 3, 4, 5, 6)
    criterion : {"stable_bic", "bic", "aic", "icl"}, default="stable_bic"
        "stable_bic" is BIC, plus ln(rows), at most 8, for each change of state after the tenth. A
        model is spared that if its residuals pass their checks and every state's stays span two
        rows. If it then has four changes or more, two of its jump rates cost only ln(30 + changes).

    Attributes
    ----------
    results_ : pandas.DataFrame
        A row for each model that was tried, best first: `n_states`, `period`, `harmonics`,
        `excitation`, `overdispersion`, `log_likelihood`, `n_parameters`, `aic`, `bic`, the number
        of `changes` of state, the criterion, and `converged`. Where a model has several local
        maxima, its row is that of the one with the best criterion.
    best_params_ : dict
        The arguments that the search set.
    best_n_states_ : int
    best_estimator_ : estimator

    Examples
    --------
    >>> from modulant import MMPPEstimator, RegimeSearch
    >>> clusters = {"excitation": "exponential", "branching_ratio": 0.6, "excitation_time": 0.2}
    >>> truth = MMPPEstimator.from_parameters([1], [[0]], **clusters)
    >>> times, _ = truth.sample(2000, random_state=0)
    >>> RegimeSearch(MMPPEstimator()).fit(times).best_params_
    {'n_states': 1, 'excitation': 'exponential'}
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **Search._parameter_constraints,
        "criterion": [StrOptions({"stable_bic", "bic", "aic", "icl"})],
    }

    def __init__(
        self,
        estimator: Any,
        n_states: Sequence[int] = (1, 2, 3, 4, 5, 6),
        criterion: str = "stable_bic",
    ) -> None:
        self.estimator = estimator
        self.n_states = n_states
        self.criterion = criterion

    @each_warning_once()
    def fit(
        self, X: Any, y: Any = None, *, window: Window = None, schedule: Any = None
    ) -> "RegimeSearch":
        """Search for the best model of X."""
        self._validate_params()
        if not (
            isinstance(self.estimator, HiddenStateEstimator)
            and hasattr(self.estimator, "incidents")
        ):
            raise TypeError(
                "RegimeSearch takes an MMPPEstimator, MMPPCountEstimator or MMISEstimator, not "
                f"{type(self.estimator).__name__}; use StateCountSearch"
            )
        counts = self._counts()
        trials = Trials(self.estimator, collected(X), window, schedule, self.criterion)
        walk(trials, counts)
        best, messages = trials.finish()
        self.results_ = self._table(sorted(trials.all(), key=lambda trial: trial.score), trials)
        self.best_n_states_, self.best_estimator_ = int(best.n_states), best
        self.best_params_: dict[str, Any] = {"n_states": self.best_n_states_}
        self.best_params_ |= trials.choices.arguments(trials.best().structure)
        if len(best.fixed or ()) > len(self.estimator.fixed or ()):
            self.best_params_ |= {"overdispersion": True, "fixed": dict(best.fixed or {})}
        for message in messages:
            warn(message)
        self._warn_unless_converged()
        return self

    def _table(self, ranked: list[Trial], trials: Trials) -> pd.DataFrame:
        stated, rows = self.estimator.get_params(deep=False), []
        for trial in ranked:
            arguments = stated | trials.choices.arguments(trial.structure)
            row = {name: arguments.get(name) for name in ("period", "harmonics", "excitation")}
            rows.append(
                {
                    "n_states": trial.model.n_states,
                    **row,
                    "overdispersion": trial.structure.overdispersion,
                    "log_likelihood": trial.log_likelihood,
                    "n_parameters": trial.n_parameters,
                    "aic": 2 * trial.n_parameters - 2 * trial.log_likelihood,
                    "bic": trial.bic,
                    "changes": trial.n_changes,
                    **({} if self.criterion in ("aic", "bic") else {self.criterion: trial.score}),
                    "converged": trial.converged,
                }
            )
        table = pd.DataFrame(rows)
        for name in ("period", "harmonics", "excitation"):  # so that None stays None
            table[name] = pd.Series([row[name] for row in rows], dtype=np.object_)
        return table
