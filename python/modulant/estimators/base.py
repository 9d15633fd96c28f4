"""What every maximum-likelihood estimator does with the model that its arguments state."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from modulant.analysis import checks
from modulant.analysis.bootstrap import bootstrap
from modulant.analysis.checks import GoodnessOfFit
from modulant.analysis.segments import episodes
from modulant.analysis.summary import Summary, facts_of_fit
from modulant.data.clock import Clock
from modulant.data.durations import keep_old_durations
from modulant.data.groups import choose_group
from modulant.data.table import Table
from modulant.fitting.growth import Standard
from modulant.fitting.options import Options
from modulant.likelihoods.base import Likelihood
from modulant.models.model import Model
from modulant.parameters.checks import check_rates
from modulant.parameters.stored import Stored
from modulant.readers.base import Reader, Reading
from modulant.readers.variation import Variation
from modulant.saving.account import restore_account
from modulant.saving.document import LATER_ARGUMENTS, write_model
from modulant.utils.arguments import defaults, from_arguments
from modulant.utils.random import as_rng
from modulant.utils.rollback import rolls_back
from modulant.utils.sklearn import check_feature_names_in, validate_arguments
from modulant.utils.typing import Floats, Ints, Seed, Window
from modulant.utils.warnings import each_warning_once, warn

Fitted = TypeVar("Fitted", bound="Estimator")
Algorithm = Literal["viterbi", "posterior", "approximate"]
Warnings = Iterable[str | Warning]

COLUMN = [str, Integral]
DURATION = "no_validation"  # the clock says what is wrong with one

# The classes that state a model of their own, by name. A file can restore only those.
MODEL_CLASSES: dict[str, type["Estimator"]] = {}

in_continuous_time = available_if(lambda estimator: estimator._is_continuous)
with_event_rate = available_if(lambda estimator: estimator._is_continuous and estimator._has_events)


class Estimator(TransformerMixin, BaseEstimator, ABC):
    """A subclass declares its arguments, names its reader, and states its model.

    The fitted attributes are all that is kept. Each method builds the model from them again, takes
    X, `window` and `schedule` as `fit` does, and answers in the order of X's rows.
    """

    n_states: Any
    # Arguments that a subclass does not take have these values.
    fixed: Mapping[str, Any] | None = None
    tied: Any = None
    min_stay: Any = None

    rates_: Floats
    n_parameters_: int
    log_likelihood_: float

    _clock = Clock()  # of the data that was fitted
    _reader_class: ClassVar[type[Reader]]
    _is_continuous: ClassVar[bool] = True  # whether there is a state between the rows too
    _has_events: ClassVar[bool] = True  # whether a state has a rate of events
    _by_state: ClassVar[str] = "rates_"  # a fitted attribute with an entry for each state
    _state_name: ClassVar[str] = "state"
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "group": [*COLUMN, None],
        "fixed": [Mapping, None],
        "tied": [str, list, tuple, None],
        "random_state": ["random_state", np.random.Generator],
        **dict.fromkeys(["time_unit", "max_gap", "min_stay"], DURATION),
    }

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        rival = MODEL_CLASSES.get(cls.__name__, cls)
        if "_model" in vars(cls) and rival.__module__ == cls.__module__:
            MODEL_CLASSES[cls.__name__] = cls

    @abstractmethod
    def _model(self, n_states: int) -> Model:
        """The parts that the arguments state, as yet without values."""

    @abstractmethod
    def _fit(self, data: Any, known: dict[str, Any], n_jobs: int | None = None) -> Warnings:
        """Fit, and keep the result with the attributes that are `known` from reading the data."""

    @abstractmethod
    def _simulated_statistic(
        self, data: Likelihood, model: Model, rng: np.random.Generator
    ) -> float:
        """The Kolmogorov-Smirnov statistic of a fit to new data over the same spans."""

    @rolls_back
    def fit(
        self: Fitted, X: Any, y: Any = None, *, window: Window = None, schedule: Any = None
    ) -> Fitted:
        """Find the parameters of greatest likelihood.

        Parameters
        ----------
        X : sequence, array or frame
            One row per observation, in any order.
        y : ignored
        window : (start, end), optional
            The observed span. By default a record lasts from its first row to its last.
        schedule : frame, optional
            Instead, a row for each spell that was observed: its `start` and `end`, its group if
            spells differ by group, and any covariates. Between spells the chain moves on unseen.

        Returns
        -------
        self
        """
        for message in self._fit(*self._read_to_fit(X, window, schedule)):
            warn(message)
        return self

    @each_warning_once()
    def fit_transform(
        self, X: Any, y: Any = None, *, window: Window = None, schedule: Any = None
    ) -> Floats:
        """`fit`, and then `transform`."""
        self.fit(X, window=window, schedule=schedule)
        return self.transform(X, window=window, schedule=schedule)

    @each_warning_once()
    def fit_predict(
        self, X: Any, y: Any = None, *, window: Window = None, schedule: Any = None
    ) -> Ints:
        """`fit`, and then `predict`."""
        self.fit(X, window=window, schedule=schedule)
        return self.predict(X, window=window, schedule=schedule)

    def log_likelihood(self, X: Any, *, window: Window = None, schedule: Any = None) -> float:
        """The log-likelihood of all of X, or -inf if the model cannot produce it."""
        data, model = self._load(X, window, schedule)
        return data.total(model)

    def score(self, X: Any, y: Any = None, *, window: Window = None, schedule: Any = None) -> float:
        """The log-likelihood per row."""
        data, model = self._load(X, window, schedule)
        return data.total(model) / data.rows.n_used

    def aic(self, X: Any, *, window: Window = None, schedule: Any = None) -> float:
        """-2 log L + 2k, for k free parameters. Lower is better."""
        return (
            -2 * self.log_likelihood(X, window=window, schedule=schedule) + 2 * self.n_parameters_
        )

    def bic(self, X: Any, *, window: Window = None, schedule: Any = None) -> float:
        """-2 log L + k ln(rows), for k free parameters. Lower is better."""
        data, model = self._load(X, window, schedule)
        return self._penalised(data.total(model), data)

    def icl(self, X: Any, *, window: Window = None, schedule: Any = None) -> float:
        """`bic`, with the likelihood of X and its Viterbi path together (Biernacki et al., 2000).

        Lower is better. It is never below BIC, and it favours states that can be told apart.
        """
        data, model = self._load(X, window, schedule)
        return self._penalised(data.path_total(model), data)

    def score_samples(self, X: Any, *, window: Window = None, schedule: Any = None) -> Floats:
        """Each row's log density given the past, of shape (n_rows,).

        They sum to the log-likelihood, less the silence that ends a window.
        """
        data, model = self._load(X, window, schedule)
        scores = data.by_row(data.scores(model))
        scores[data.rows.without_outcome] = 0.0
        return scores

    def predict_states(
        self,
        X: Any,
        algorithm: Algorithm = "viterbi",
        *,
        window: Window = None,
        schedule: Any = None,
    ) -> Ints:
        """The state at each row, of shape (n_rows,).

        Parameters
        ----------
        algorithm : {"viterbi", "posterior", "approximate"}, default="viterbi"
            The most probable sequence of states at the rows; the most probable state at each row
            by itself; or, for `MMPPEstimator`, Jones's algorithm 6, which takes a gap to be spent
            wholly in the state that ends it.
        """
        if algorithm not in ("viterbi", "posterior", "approximate"):
            raise ValueError(
                f"algorithm is {algorithm!r}; use 'viterbi', 'posterior' or 'approximate'"
            )
        data, model = self._load(X, window, schedule)
        if algorithm == "posterior":
            return data.smoothed_rows(model).argmax(axis=1)
        decode = data.states if algorithm == "viterbi" else data.approximate_states
        states, loose = data.by_row(decode(model)), data.rows.loose
        if loose.size:
            states[loose] = data.smoothed_rows(model)[loose].argmax(axis=1)
        return states

    def predict(self, X: Any, *, window: Window = None, schedule: Any = None) -> Ints:
        """The states of the Viterbi path, of shape (n_rows,)."""
        return self.predict_states(X, window=window, schedule=schedule)

    def predict_proba(self, X: Any, *, window: Window = None, schedule: Any = None) -> Floats:
        """The state probabilities at each row given all rows, of shape (n_rows, n_states)."""
        data, model = self._load(X, window, schedule)
        return data.smoothed_rows(model)

    def transform(self, X: Any, *, window: Window = None, schedule: Any = None) -> Floats:
        """The state probabilities at each row given it and the rows before, of shape
        (n_rows, n_states). They hold nothing of the future, so they are safe as features."""
        data, model = self._load(X, window, schedule, "filter")
        return data.filtered_rows(model, data.filtered(model))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of `transform`'s columns: ``state_0``, ``state_1``, ..."""
        check_is_fitted(self, self._by_state)
        check_feature_names_in(self, input_features, generate_names=False)
        return np.array(self._state_columns(), dtype=object)

    @in_continuous_time
    def state_probabilities(
        self, X: Any, times: Any, *, group: Any = None, window: Window = None, schedule: Any = None
    ) -> Floats:
        """The state probabilities at any times, given all of X.

        Parameters
        ----------
        times : array-like of shape (n_times,)
            From the record's start on. Beyond its end the chain moves on unobserved; to count the
            silence since the last event as evidence, give a `window`.
        group : label, optional
            Which sequence is meant, if X has several.

        Returns
        -------
        ndarray of shape (n_times, n_states)
        """
        return self._at_times(*self._load(X, window, schedule), times, group)[0]

    @with_event_rate
    def expected_rate(
        self, X: Any, times: Any, *, group: Any = None, window: Window = None, schedule: Any = None
    ) -> Floats:
        """The posterior mean of the event rate, of shape (n_times,); see `state_probabilities`."""
        laws, rates = self._at_times(*self._load(X, window, schedule), times, group)
        return (laws * rates).sum(axis=1)

    def segments(
        self, X: Any, *, window: Window = None, schedule: Any = None, min_duration: Any = None
    ) -> pd.DataFrame:
        """The episodes: the spans of time in which one state is the most probable, given all of X.

        They begin and end anywhere, also between two events or inside a bin, and tile the observed
        time. Unobserved time belongs to no episode.

        Parameters
        ----------
        min_duration : duration, optional
            A number in the unit of the rates, a timedelta, or text such as "5min". A shorter
            episode becomes part of a neighbour.

        Returns
        -------
        pandas.DataFrame
            Each episode's `start`, `end` and `state`, its `events` (for a population, the expected
            arrivals), their `observed_rate`, and the `mean_probability` of the state over its
            time; after its `group`, if there are groups.
        """
        return self._episodes(*self._load(X, window, schedule), min_duration)

    def residuals(
        self, X: Any, *, window: Window = None, schedule: Any = None, random_state: Seed = None
    ) -> Floats:
        """Each row's distribution function given the past, of shape (n_rows,).

        Under the model they are independent and uniform on (0, 1). For a count, or on a coarse
        clock, the value is drawn within the function's jump. A row that the model does not predict,
        such as the first, has NaN.
        """
        data, model = self._load(X, window, schedule)
        values = data.by_row(data.residuals(model, self._rng(random_state)))
        values[data.rows.without_outcome] = np.nan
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
        schedule: Any = None,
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
        (data, model), rng = self._load(X, window, schedule), self._rng(random_state)
        result = self._examine(data, model, rng)
        if n_bootstrap == 0:
            return result
        replicate = partial(self._simulated_statistic, data.adapted(), model)
        statistics = bootstrap(replicate, n_bootstrap, rng, self._options(n_jobs))
        n_extreme = int((statistics >= result.statistic).sum())
        return replace(result, bootstrap_pvalue=(1 + n_extreme) / (1 + n_bootstrap))

    def summary(self, X: Any, *, window: Window = None, schedule: Any = None) -> Summary:
        """The model and its fit to X, to print or to show in a notebook."""
        data, model = self._load(X, window, schedule)
        total, checked = data.total(model), self._examine(data, model, self._rng(None))
        facts = facts_of_fit(total, data.rows, checked, vars(self)) | model.constraints.facts()
        facts |= self._likely_causes(data, model, checked)
        d = model.n_states
        title = f"{type(self).__name__} with {d} {self._state_name}{'s' * (d > 1)}"
        return Summary(title, facts, model.tables())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model as JSON, which `modulant.load` reads.

        The file appears whole or not at all. It holds no code, and none of the rows.

        Parameters
        ----------
        path : str or path
        """
        check_is_fitted(self, self._by_state)
        if MODEL_CLASSES.get(name := type(self).__name__) is not type(self):
            raise TypeError(
                f"{name} is not one of modulant's estimators, so no file could restore it"
            )
        if self.n_states not in ("auto", None, len(getattr(self, self._by_state))):
            raise ValueError("n_states has changed since the fit; fit again, or set it back")
        self._fitted_model()
        self._restore(stored := self._stored(vars(self)))
        write_model(path, name, self._saved_arguments(), stored, self._clock)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.estimator_type = "density_estimator"
        if self._reader_class.reads_counts:
            tags.input_tags.positive_only = tags.input_tags.allow_nan = True
            tags.input_tags.categorical = True  # which is how scikit-learn asks for whole numbers
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks the arguments that came later."""
        later = {k: v for k, v in defaults(self.__class__).items() if k in LATER_ARGUMENTS}
        super().__setstate__(later | state)
        if "n_features_in_" in state:
            keep_old_durations(self.__dict__)

    # From arguments to values.

    def _store(self, arguments: dict[str, Any]) -> None:
        """Keep the constructor's arguments as they came, which is scikit-learn's convention."""
        self.__dict__.update({name: value for name, value in arguments.items() if name != "self"})

    def _validate_params(self) -> None:
        validate_arguments(self)

    def _variation(self) -> Variation:
        return from_arguments(Variation, vars(self))

    def _reader(self) -> Reader:
        return from_arguments(
            self._reader_class, vars(self), variation=self._variation(), fitted=vars(self)
        )

    def _options(self, n_jobs: int | None = None) -> Options:
        return from_arguments(Options, vars(self), **({} if n_jobs is None else {"n_jobs": n_jobs}))

    def _rng(self, random_state: Seed) -> np.random.Generator:
        return self._options().rng() if random_state is None else as_rng(random_state)

    # From fitted attributes to a model, and back.

    def _stored(self, attributes: Mapping[str, Any], is_checked: bool = False) -> Stored:
        return Stored(attributes, lambda: self._reader().clock, is_checked)

    def _model_to_fit(self, known: Mapping[str, Any]) -> Model:
        """`_model`, given the attributes that are `known` from reading the data."""
        return self._model(self.n_states)

    def _model_to_restore(self, stored: Stored) -> Model:
        return self._model(len(stored.value("rates_", check_rates)))

    def _saved_arguments(self) -> dict[str, Any]:
        return self.get_params(deep=False)

    def _state_columns(self) -> list[str]:
        return [f"state_{i}" for i in range(len(self.rates_))]

    def _fitted_model(self) -> Model:
        if self._by_state not in vars(self):
            check_is_fitted(self, self._by_state)
        try:
            return self._model_to_restore(stored := self._stored(vars(self))).restored(stored)
        except KeyError as error:
            raise ValueError(
                f"the arguments have changed since the fit, which has no {error}; fit again"
            ) from None

    def _restore(self, stored: Stored) -> dict[str, Any]:
        """All fitted attributes. What this asks of `stored` is the schema of a file."""
        model = self._model_to_restore(stored)
        if self.n_states not in ("auto", None, d := model.n_states):
            raise ValueError(f"n_states is {self.n_states}, but there are {d} rates")
        model = model.restored(stored)
        (space := model.space()).require(model.values)
        self._reader().restore(stored)
        restore_account(stored)
        return {"n_parameters_": space.n_parameters} | model.attributes() | stored.used

    def _adopt(self: Fitted, entries: Mapping[str, Any]) -> Fitted:
        """Become fitted with stated values, which have the names that they would in a file."""
        stored = self._stored({**self._reader().stated(), **entries}, is_checked=True)
        try:
            self._keep(self._restore(stored))
        except KeyError as error:
            raise ValueError(
                f"{error.args[0]} must be given, for a model with these arguments"
            ) from None
        for name in stored.unused():
            raise ValueError(f"a model with these arguments has no {name}")
        return self

    def _keep(self, attributes: Mapping[str, Any]) -> None:
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self.__dict__.update(attributes)

    # From a table to a likelihood.

    def _read_to_fit(
        self, X: Any, window: Window, schedule: Any
    ) -> tuple[Likelihood, dict[str, Any]]:
        self._validate_params()
        reader, table = self._reader(), Table(X)
        data = reader.read(table, Reading("fit", window, schedule))
        return data, reader.attributes(data) | reader.note_columns(table)

    def _load(
        self,
        X: Any,
        window: Window = None,
        schedule: Any = None,
        purpose: Literal["evaluate", "filter"] = "evaluate",
    ) -> tuple[Likelihood, Model]:
        """New data, and the fitted model to meet it."""
        model, reader, table = self._fitted_model(), self._reader(), Table(X)
        reader.check_columns(table, type(self).__name__)
        data = reader.read(table, Reading(purpose, window, schedule))
        return data.on(effective_n_jobs(vars(self).get("n_jobs", 1))), model

    # What a model with no hidden chain answers in its own way.

    _episodes: ClassVar[Any] = staticmethod(episodes)
    _examine: ClassVar[Any] = staticmethod(checks.goodness_of_fit)

    def _at_times(
        self, data: Likelihood, model: Model, times: Any, group: Any
    ) -> tuple[Floats, Floats]:
        if np.size(times) == 0:
            return np.empty((0, model.n_states)), np.empty((0, model.n_states))
        instants = data.rows.clock.instants(times, "times")
        return data.laws_at(model, instants, choose_group(data.rows.labels, group))

    def _likely_causes(self, data: Likelihood, model: Model, fit: GoodnessOfFit) -> dict[str, str]:
        """Lines for `summary`, if the model fits badly and an argument may mend that."""
        return {}

    def _fit_after(
        self, smaller: Any, data: Any, known: dict[str, Any], n_jobs: int, standard: Standard
    ) -> None:
        """`_fit` in a search, after a fit with fewer states. Below `standard` it may be rough."""
        self._fit(data, known, n_jobs)

    def _penalised(self, total: float, data: Likelihood) -> float:
        return -2 * total + self.n_parameters_ * float(np.log(data.rows.n_used))
