"""The Markov-modulated infinite-server population, seen as its size at intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, ClassVar, Literal, cast

import numpy as np
import pandas as pd

from modulant.estimators.base import COLUMN, DURATION
from modulant.estimators.hidden import HiddenStateEstimator
from modulant.estimators.sampling import sample_counts
from modulant.fitting.approximate import climb_approximately
from modulant.fitting.options import Options
from modulant.likelihoods.paths import LARGEST_VALUE
from modulant.likelihoods.population import PopulationLikelihood
from modulant.models.model import Model
from modulant.models.population import Population
from modulant.readers.counts import SizeReader
from modulant.simulate._limits import check_draws
from modulant.utils.random import as_rng
from modulant.utils.sklearn import Interval, StrOptions
from modulant.utils.typing import Column, Ints, Seed, Window


class MMISEstimator(HiddenStateEstimator):
    """A population whose arrival rate is set by a hidden Markov chain, and whose members each leave
    at one rate (de Gunst et al., 2019).

    The likelihood is that of the sizes given the first, and needs no cap on them. Parameters and
    attributes that are not listed here are those of `MMPPEstimator`.

    Parameters
    ----------
    departure_rate : float, optional
        The rate μ at which each member leaves. By default it is estimated.
    count : int or str, default=0
        The column of sizes, from 0 to 100,000. A missing size is a time that was not observed.
    interval : duration, default=1.0
        The time between rows, unless `time` is given.
    time : int or str, optional
        The column of the times of observation.
    max_gap : duration, optional
        After a longer time the size is taken as given, and only the chain moves on.
    departure_update : {"exact", "approximate"}, default="exact"
        The update of μ: expected departures over expected person-time, which maximises the
        likelihood; or the paper's (42), which overlooks those who come and go between two rows.
    departure_rate_init : float, optional
        A starting value for μ.

    Attributes
    ----------
    rates_ : ndarray of shape (n_states,)
        The arrival rates.
    departure_rate_ : float
    interval_ : float
        The median time between the fitted rows, which `sample` uses.

    Examples
    --------
    >>> from modulant import MMISEstimator
    >>> truth = MMISEstimator.from_parameters(
    ...     rates=[4, 18], generator=[[-0.3, 0.3], [0.9, -0.9]], departure_rate=0.6, interval=0.05
    ... )
    >>> sizes, states = truth.sample(20_000, random_state=0)
    >>> round(MMISEstimator(interval=0.05).fit(sizes).departure_rate_, 1)
    0.6
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **HiddenStateEstimator._parameter_constraints,
        "count": COLUMN,
        "time": [*COLUMN, None],
        "interval": DURATION,
        "generator_init": ["array-like", None],
        "departure_rate": [Interval(Real, 0, np.inf, closed="left"), None],
        "departure_update": [StrOptions({"exact", "approximate"})],
        "departure_rate_init": [Interval(Real, 0, np.inf, closed="neither"), None],
    }

    departure_rate: float | None
    departure_update: str
    departure_rate_init: float | None

    _reader_class = SizeReader

    def __init__(
        self,
        n_states: int = 2,
        departure_rate: float | None = None,
        *,
        count: Column = 0,
        interval: Any = 1.0,
        time: Column | None = None,
        time_unit: Any = None,
        group: Column | None = None,
        max_gap: Any = None,
        departure_update: Literal["exact", "approximate"] = "exact",
        departure_rate_init: float | None = None,
        initial: Any = "stationary",
        transitions: Any = None,
        fixed: Mapping[str, Any] | None = None,
        tied: Sequence[str | Sequence[str]] | None = None,
        min_stay: Any = None,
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

    def _model(self, n_states: int) -> Model:
        return self._assembled(n_states, Population(self.departure_rate, self.departure_rate_init))

    def _options(self, n_jobs: int | None = None) -> Options:
        options = super()._options(n_jobs)
        if self.departure_update == "exact" or self.departure_rate is not None:
            return options
        return replace(options, climb=climb_approximately, needs_rows="the approximate update")

    @classmethod
    def from_parameters(
        cls,
        rates: Any,
        generator: Any,
        initial: Any = "stationary",
        *,
        departure_rate: float,
        **parameters: Any,
    ) -> "MMISEstimator":
        """A fitted model from known values, with its states in the order given.

        `parameters` go to the constructor. The departure rate counts as given, not estimated.
        """
        if departure_rate is None:
            raise ValueError("from_parameters needs a departure_rate")
        entries = {"departure_rate": departure_rate}
        return cls._from_values(rates, generator, entries, initial=initial, **entries, **parameters)

    def expected_flows(
        self, X: Any, *, window: Window = None, schedule: Any = None
    ) -> pd.DataFrame:
        """How many came and left since the last known size, given all of X.

        Returns
        -------
        pandas.DataFrame
            The expected `arrivals` and `departures` for each row of X, including those who did
            both. They are NaN where no observed interval ends, as in a group's first row.
        """
        data, model = self._load(X, window, schedule)
        likelihood = cast(PopulationLikelihood, data)
        likelihood.infer(model, "likelihood")
        growth = likelihood.after - likelihood.before
        arrivals = np.maximum(likelihood.arrivals(model), growth)
        arrivals[likelihood.record.observed == 0] = np.nan
        flows = likelihood.rows.of(np.column_stack([arrivals, arrivals - growth]))
        flows[likelihood.rows.without_outcome] = np.nan
        index = X.index if isinstance(X, pd.DataFrame | pd.Series) else None
        return pd.DataFrame(flows, index, columns=["arrivals", "departures"])

    def sample(
        self, n_rows: int, *, initial_size: int | None = None, random_state: Seed = None
    ) -> tuple[Any, Ints]:
        """Simulate one sequence of sizes, `interval_` apart.

        Parameters
        ----------
        n_rows : int
            At most 2^26.
        initial_size : int, optional
            By default a Poisson draw with the long-run mean, or 0 if nobody leaves.
        random_state : int or Generator, optional

        Returns
        -------
        X : array or frame
            In the form that `fit` takes.
        states : ndarray of shape (n_rows,)
        """
        model, rng = self._fitted_model(), as_rng(random_state)
        if initial_size is None:
            mu = model.departure_rate
            mean = float(self.stationary_ @ model.rates) / mu if mu > 0 else 0.0
            initial_size = int(rng.poisson(check_draws(mean, "members", LARGEST_VALUE)))
        if not (isinstance(initial_size, Integral) and initial_size >= 0):
            raise ValueError(f"initial_size must be a whole number from 0 up, got {initial_size!r}")
        check_draws(int(initial_size), "members", LARGEST_VALUE)
        return sample_counts(
            model, cast(SizeReader, self._reader()), n_rows, rng, size=int(initial_size)
        )
