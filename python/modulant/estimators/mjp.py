"""A Markov jump process whose state is seen at visits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from modulant.analysis.checks import GoodnessOfFit, examine
from modulant.analysis.forecast import horizon_table, read_horizons
from modulant.analysis.segments import episodes
from modulant.analysis.uncertainty import Quantity, interval_table
from modulant.data.table import listed
from modulant.engine import _core
from modulant.estimators.base import COLUMN, Algorithm
from modulant.estimators.hidden import HiddenStateEstimator
from modulant.estimators.visit_samples import sample_visits
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.visits.likelihood import VisitLikelihood
from modulant.models.chains import chances_after
from modulant.models.model import Model
from modulant.models.visits import HazardRatios, LabelledChain, Sightings, coding_of, jump_labels
from modulant.parameters.coding import Coding
from modulant.parameters.constraints import Constraints
from modulant.parameters.stored import Stored
from modulant.readers.visits import VisitReader
from modulant.records.conditions import Conditions
from modulant.utils.arguments import from_arguments
from modulant.utils.matrices import dense
from modulant.utils.random import as_rng
from modulant.utils.sklearn import Interval, StrOptions
from modulant.utils.typing import Column, Floats, Seed, Window


class MJPEstimator(HiddenStateEstimator):
    """A Markov jump process whose state is seen at visits: the multi-state model of panel data.

    `X` has a row per visit, with a time and the value seen. A missing value is a time at which
    nothing was seen. A row's covariates hold until the next row. Parameters and attributes that
    are not listed here are those of `MMPPEstimator`, and it needs no starting values.

    Parameters
    ----------
    n_states : int, optional
        By default as many as the other parameters describe, or else as `X` shows.
    states : list, optional
        The labels, in the order of the matrices. By default the column's values, sorted.
    initial : {"uniform", "stationary", "estimate"} or array-like, default="uniform"
        The law of the first state. With "uniform" and no `emission`, a sequence starts at its first
        value, which is taken as given and adds nothing to the likelihood.
    transitions : array-like of shape (n_states, n_states), optional
        A mask of the allowed jumps. By default all are allowed, except from `exact_states`.
    generator : array-like of shape (n_states, n_states), optional
        Fixes the generator.
    exact_states : label or list of labels, optional
        States such as death, whose every entry has a row at its exact time. If one can be entered
        again, a visit that finds the subject still there needs a value of `censored`.
    censored : dict, optional
        Values that say only that the state is one of several, as in ``{"alive": [1, 2, 3]}``.
    misclassification : bool or array-like of shape (n_states, n_states), optional
        Estimates how often a state is seen as another. A mask allows only some errors: the true
        state is its row, and the one seen is its column.
    emission : array-like of shape (n_states, n_values), callable or "estimate", optional
        Instead, each state's probability of each value; a frame, or a dict of dicts, may label
        both. Or a function ``emission(observed, states)`` that broadcasts and returns likelihoods.
        With "estimate", states that are not named like the values are ordered by those they show.
    jump_covariates : list of columns, optional
        Each acts log-linearly on the rate of each jump. Use `fixed` or `tied` to limit that.
    state : int or str, default=1
        The column of observed values.
    time : int, str or None, default=0
        With None, the rows of a group are in order, one unit of time apart.

    Attributes
    ----------
    states_ : ndarray of shape (n_states,)
    generator_ : ndarray of shape (n_states, n_states)
        At covariates of zero.
    jump_coefficients_ : ndarray of shape (n_states, n_states, n_covariates)
    emission_ : ndarray of shape (n_states, n_values)
        With `misclassification`, or an `emission` that is no function.
    values_ : ndarray of shape (n_values,)
        With such an `emission`, the labels of its columns.

    Examples
    --------
    >>> from modulant import MJPEstimator
    >>> columns = {"time": "year", "state": "stage", "group": "patient"}
    >>> disease = {"states": ["well", "ill", "dead"], "exact_states": ["dead"], **columns}
    >>> jumps = [[-0.3, 0.2, 0.1], [0.3, -0.8, 0.5], [0, 0, 0]]
    >>> truth = MJPEstimator.from_parameters(jumps, **disease)
    >>> visits, _ = truth.sample(10, n_groups=3000, random_state=0)
    >>> MJPEstimator(**disease).fit(visits).generator_.round(1)
    array([[-0.3,  0.2,  0.1],
           [ 0.3, -0.8,  0.5],
           [ 0. ,  0. ,  0. ]])
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **HiddenStateEstimator._parameter_constraints,
        "n_states": [Interval(Integral, 1, _core.MAX_STATES, closed="both"), None],
        "initial": [StrOptions({"uniform", "stationary", "estimate"}), "array-like"],
        "transitions": ["array-like", "sparse matrix", None],
        "generator": ["array-like", "sparse matrix", None],
        "censored": [Mapping, None],
        "misclassification": ["boolean", "array-like", None],
        "emission": [StrOptions({"estimate"}), Mapping, "array-like", callable, None],
        "state": COLUMN,
        "time": [*COLUMN, None],
        "window_columns": ["array-like", None],
    }

    states_: np.ndarray
    generator_: Floats
    jump_covariates: Sequence[Column] | None

    _reader_class = VisitReader
    _by_state = "states_"
    _has_events = False

    def __init__(
        self,
        n_states: int | None = None,
        *,
        states: Sequence[Any] | None = None,
        initial: Any = "uniform",
        transitions: Any = None,
        generator: Any = None,
        exact_states: Any = None,
        censored: Mapping[Any, Any] | None = None,
        misclassification: Any = None,
        emission: Any = None,
        jump_covariates: Sequence[Column] | None = None,
        state: Column = 1,
        time: Column | None = 0,
        time_unit: Any = None,
        group: Column | None = None,
        window_columns: Sequence[Column] | None = None,
        fixed: Mapping[str, Any] | None = None,
        tied: Sequence[str | Sequence[str]] | None = None,
        min_stay: Any = None,
        solver: str = "auto",
        n_init: int | str = "auto",
        max_iter: int = 2000,
        tol: float = 1e-10,
        generator_init: Any = None,
        warm_start: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self._store(locals())

    @classmethod
    def from_parameters(
        cls,
        generator: Any,
        initial: Any = "uniform",
        *,
        emission: Any = None,
        jump_coefficients: Any = None,
        **parameters: Any,
    ) -> "MJPEstimator":
        """A fitted model from known values. By default it allows the jumps that have a rate.

        `parameters` go to the constructor. If `misclassification` is among them, `emission` has
        the probabilities of its errors.
        """
        estimator = cls(initial=initial, **parameters)
        estimator._validate_params()
        misreads = (stated := estimator._coding()).is_noisy
        coding = replace(stated, generator=generator, emission=None if misreads else emission)
        coding = coding.learned(None)
        estimator.set_params(states=coding.states.tolist())
        if estimator.transitions is None:
            estimator.set_params(transitions=coding.allowed)
        entries = LabelledChain(coding.allowed, initial).stated(generator, len(coding.states))
        entries |= {name.strip("_"): labels for name, labels in coding.attributes().items()}
        if callable(emission):
            estimator.set_params(emission=emission)
        elif emission is not None:
            entries["emission"] = emission if misreads else coding.chances
            estimator.set_params(emission=None if misreads else "estimate")
        if jump_coefficients is not None:
            entries["jump_coefficients"] = jump_coefficients
        return estimator._adopt(entries)

    def predict_states(
        self,
        X: Any,
        algorithm: Algorithm = "viterbi",
        *,
        window: Window = None,
        schedule: Any = None,
    ) -> Any:
        """The label of the true state at each row, of shape (n_rows,).

        Parameters
        ----------
        algorithm : {"viterbi", "posterior"}, default="viterbi"
            The most probable sequence of states, or the most probable state at each row by itself.
        """
        places = super().predict_states(X, algorithm, window=window, schedule=schedule)
        return self.states_[places]

    def transition_probabilities(
        self,
        duration: Any,
        X: Any = None,
        *,
        covariates: Mapping[Column, Any] | None = None,
        level: float = 0.95,
        window: Window = None,
        schedule: Any = None,
    ) -> pd.DataFrame:
        """From each state, the probability of being in each state after a time.

        Parameters
        ----------
        duration : duration
            A number in the unit of the rates, a timedelta, or text such as "90D".
        X : array-like or frame, optional
            The data that was fitted. Without it there are no intervals.
        covariates : dict, optional
            A value for each covariate. One that is left out is 0, or has its first label.
        level : float, default=0.95

        Returns
        -------
        pandas.DataFrame
            By `from` and `to`: the `estimate`, and with X the `lower` and `upper` ends of its
            interval by the delta method, and a `status` as in `standard_errors`. For a matrix,
            take ``["estimate"].unstack()``.
        """
        states, jumps = pd.Index(self._fitted_coding().states), self._jumps_at(covariates)
        if (
            np.ndim(duration)
            or (length := self._reader().clock.duration(duration, "duration")) == np.inf
        ):
            raise ValueError(f"duration must be one finite length of time; got {duration!r}")
        quantity = Quantity(
            pd.MultiIndex.from_product([states, states], names=["from", "to"]),
            lambda model: chances_after(jumps(model), length).ravel(),
            is_share=True,
        )
        return self._estimates(quantity, X, level, window, schedule)

    def jump_rates(
        self,
        X: Any = None,
        *,
        covariates: Mapping[Column, Any] | None = None,
        level: float = 0.95,
        window: Window = None,
        schedule: Any = None,
    ) -> pd.DataFrame:
        """The rate of each allowed jump, by `from` and `to`.

        The arguments and the columns are those of `transition_probabilities`.
        """
        coding, jumps = self._fitted_coding(), self._jumps_at(covariates)
        quantity = Quantity(jump_labels(coding), lambda model: jumps(model)[coding.allowed])
        return self._estimates(quantity, X, level, window, schedule)

    def mean_stays(
        self,
        X: Any = None,
        *,
        covariates: Mapping[Column, Any] | None = None,
        level: float = 0.95,
        window: Window = None,
        schedule: Any = None,
    ) -> pd.DataFrame:
        """The mean length of one stay, by each `state` that can be left.

        The arguments and the columns are those of `transition_probabilities`.
        """
        coding, jumps = self._fitted_coding(), self._jumps_at(covariates)
        is_left = ~coding.is_absorbing
        quantity = Quantity(
            coding.states[is_left].rename("state"),
            lambda model: 1 / np.maximum(jumps(model).sum(axis=1)[is_left], 1e-300),
        )
        return self._estimates(quantity, X, level, window, schedule)

    def hazard_ratios(
        self, X: Any = None, *, level: float = 0.95, window: Window = None, schedule: Any = None
    ) -> pd.DataFrame:
        """By what one unit of each `covariate` multiplies the rate of each jump, `from` and `to`.

        The arguments and the columns are those of `transition_probabilities`.
        """
        if (part := self._fitted_model().find(HazardRatios)) is None:
            raise ValueError("hazard ratios are those of covariates; set jump_covariates")
        coding = self._fitted_coding()
        labels = [(name, *jump) for name in part.names for jump in jump_labels(coding)]
        quantity = Quantity(
            pd.MultiIndex.from_tuples(labels, names=["covariate", "from", "to"]),
            lambda model: model[part.name][coding.allowed].T.ravel(),
            is_logarithm=True,
        )
        return self._estimates(quantity, X, level, window, schedule)

    def forecast(
        self, X: Any, horizon: Any, *, window: Window = None, schedule: Any = None
    ) -> pd.DataFrame:
        """The state probabilities at `horizon` after the end of X. Covariates keep their values.

        Parameters
        ----------
        horizon : duration or sequence of durations

        Returns
        -------
        pandas.DataFrame
            A row for each horizon, and for each `group` if there are groups: the `horizon` as a
            number, the `time` that it reaches, and a column for each state, as `transform` has.
        """
        data, model = self._load(X, window, schedule)
        horizons = read_horizons(data, horizon)
        laws = cast(VisitLikelihood, data).laws_ahead(model, horizons)
        return horizon_table(data, horizons, dict(zip(self._state_columns(), laws.T, strict=True)))

    def sample(
        self,
        n_visits: int,
        *,
        n_groups: int = 1,
        interval: Any = 1.0,
        covariates: Mapping[Column, Any] | None = None,
        random_state: Seed = None,
    ) -> tuple[Any, Any]:
        """Simulate evenly spaced visits, as X and its true states.

        An entry into an exact state adds a row, and ends its group if that state is never left.
        Where first rows are taken as given, each is in one of the states that can be left.

        Parameters
        ----------
        n_visits : int
            For each group.
        n_groups : int, default=1
        interval : duration, default=1.0
        covariates : dict, optional
            For each covariate one value, or one for each group.
        random_state : int, Generator or RandomState, optional
        """
        model, reader, rng = self._fitted_model(), self._reader(), as_rng(random_state)
        X, places = sample_visits(model, reader, (n_groups, n_visits), interval, covariates, rng)
        return X, self.states_[places]

    # From arguments to a model.

    def _coding(self) -> Coding:
        return from_arguments(Coding, vars(self))

    def _fitted_coding(self) -> Coding:
        return coding_of(self._fitted_model())

    def _reader(self) -> VisitReader:
        return replace(cast(VisitReader, super()._reader()), coding=self._coding())

    def _model(self, n_states: int, coding: Coding | None = None) -> Model:
        coding = coding or self._coding().labelled(n_states, n_states)
        if isinstance(self.initial, str) and self.initial == "stationary" and n_states > 1:
            for state in np.flatnonzero(coding.is_absorbing).tolist():
                raise ValueError(
                    f"state {coding.name(state)} is never left, so a stationary start would be in "
                    "it; set initial to 'uniform', 'estimate' or a vector"
                )
        fixed = dict(self.fixed or {})
        if coding.fixed_jumps is not None:
            fixed["generator"] = coding.fixed_jumps
        allowed = coding.allowed if coding.names_states else self.transitions
        chain, modifiers = LabelledChain(allowed, self.initial, self.min_stay), []
        if columns := listed(self.jump_covariates):
            is_held = self.min_stay is not None
            modifiers.append(HazardRatios(columns, transitions=allowed, has_min_stay=is_held))
        constraints = Constraints.of(fixed, self.tied)
        return Model(n_states, chain, Sightings(coding), tuple(modifiers), constraints)

    def _model_to_fit(self, known: Mapping[str, Any]) -> Model:
        coding = self._coding()
        # A search reads the data once, for all numbers of hidden states.
        is_counted = coding.estimates_emission and coding.states is None and self.n_states
        states = self.n_states if is_counted else known["states_"]
        coding = coding.labelled(states, known.get("values_"))
        return self._model(len(coding.states), coding)

    def _model_to_restore(self, stored: Stored) -> Model:
        coding = self._coding().restored(stored)
        return self._model(len(coding.states), coding)

    def _saved_arguments(self) -> dict[str, Any]:
        """A file keeps only the numbers of a frame, so its labels go to other arguments."""
        arguments, coding = self.get_params(deep=False), self._fitted_coding()
        if any(isinstance(value, pd.DataFrame) for value in arguments.values()):
            arguments["states"] = coding.states.tolist()
        if isinstance(frame := arguments["emission"], pd.DataFrame):
            arguments["emission"] = frame.set_axis(coding.states).to_dict("index")
        if callable(arguments["emission"]):
            raise ValueError("emission is a function, which a file cannot hold; pickle the model")
        return {name: dense(value) for name, value in arguments.items()}

    # Results by the states' labels.

    def _state_columns(self) -> list[str]:
        return [f"state_{label}" for label in self.states_]

    def _jumps_at(self, covariates: Mapping[Column, Any] | None) -> Callable[[Model], Floats]:
        variation = self._variation()
        coded = variation.coded(variation.sample_columns(covariates, 1, vars(self)), vars(self))
        conditions = Conditions.over_cycle((), np.empty((1, 0)) if coded is None else coded)
        return lambda model: model.jumps_in(conditions)[0]

    def _estimates(
        self, quantity: Quantity, X: Any, level: float, window: Window, schedule: Any
    ) -> pd.DataFrame:
        if X is None:
            return pd.DataFrame(
                {"estimate": quantity.shown(quantity.of(self._fitted_model()))}, quantity.index
            )
        return interval_table(*self._load(X, window, schedule), quantity, level)

    def _episodes(self, data: Likelihood, model: Model, min_duration: Any) -> pd.DataFrame:
        table = episodes(data, model, min_duration).drop(columns=["events", "observed_rate"])
        return table.assign(state=self.states_[table["state"].to_numpy()])

    def _examine(self, data: Likelihood, model: Model, rng: np.random.Generator) -> GoodnessOfFit:
        """`by_state` tests the rows that follow each state."""
        values, states = data.residuals(model, rng), np.roll(data.states(model), 1)
        if np.isnan(values).all():
            return GoodnessOfFit(np.nan, np.nan, np.nan, np.nan, pd.DataFrame())
        sequences = data.record.sequence_of(data.outcome_steps)
        found = examine(values, sequences, states, [values] * model.n_states)
        return replace(found, by_state=found.by_state.set_axis(self.states_).rename_axis("state"))
