"""The Markov-modulated infinite-server population, seen as its size at intervals."""

from collections.abc import Iterator
from numbers import Integral, Real
from typing import Any, ClassVar, Literal, cast

import numpy as np
import pandas as pd
from sklearn.utils._param_validation import Interval, StrOptions

from modulant._random import as_generator
from modulant._typing import Column, Ints, Seed, Window
from modulant.data.counts import Counts
from modulant.data.spacing import about_holes_in_sizes
from modulant.data.table import Table
from modulant.estimators._counts import CountInput
from modulant.estimators._model import Purpose
from modulant.fitting.blocks import Block
from modulant.fitting.departures import DepartureRate, guess_departure_rate, iterate_approximately
from modulant.fitting.objective import Objective
from modulant.fitting.race import Race
from modulant.fitting.solvers import Climb
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.bins import lay_out_sizes
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.paths import LARGEST_VALUE
from modulant.likelihoods.population import PopulationLikelihood
from modulant.simulate._limits import check_draws


class MMISEstimator(CountInput):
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
        **CountInput._parameter_constraints,
        "departure_rate": [Interval(Real, 0, np.inf, closed="left"), None],
        "departure_update": [StrOptions({"exact", "approximate"})],
        "departure_rate_init": [Interval(Real, 0, np.inf, closed="neither"), None],
    }

    departure_rate: float | None
    departure_update: str
    departure_rate_init: float | None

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
        model, p = cls._stated(
            rates, generator, initial, departure_rate=departure_rate, **parameters
        )
        model._adopt(
            p._replace(departure_rate=np.array([departure_rate], float)), model._n_rates(p.n_states)
        )
        return model

    def expected_flows(self, X: Any, *, window: Window = None) -> pd.DataFrame:
        """How many came and left since the last known size, given all of X.

        Returns
        -------
        pandas.DataFrame
            The expected `arrivals` and `departures` for each row of X, including those who did
            both. They are NaN where no observed interval ends, as in a group's first row.
        """
        data, p = self._load(X, window)
        likelihood = cast(PopulationLikelihood, data)
        likelihood.infer(p, "likelihood")
        growth = likelihood.after - likelihood.before
        arrivals = np.maximum(likelihood.arrivals(p), growth)
        arrivals[likelihood.timeline.observed == 0] = np.nan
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
        self._check_n_rows(n_rows)
        p, rng = self._parameters(), as_generator(random_state)
        if initial_size is None:
            mean = float(self.stationary_ @ p.rates) / p.mu if p.mu > 0 else 0.0
            initial_size = int(rng.poisson(check_draws(mean, "members", LARGEST_VALUE)))
        if not (isinstance(initial_size, Integral) and initial_size >= 0):
            raise ValueError(f"initial_size must be a whole number from 0 up, got {initial_size!r}")
        check_draws(int(initial_size), "members", LARGEST_VALUE)
        return self._sample(n_rows, {}, int(initial_size), rng)

    def _read(
        self, table: Table, window: Window, purpose: Purpose, first_row: int = 0
    ) -> PopulationLikelihood:
        counts = self._read_counts(table, window, purpose, first_row)
        likelihood = lay_out_sizes(counts)
        if self.departure_rate == 0 and (falls := likelihood.after < likelihood.before).any():
            rows = likelihood.rows.of(falls) & ~np.isnan(counts.values[counts.places])
            counts.column.refuse(rows, "a fall (to {})", "with departure_rate=0 nobody leaves")
        if purpose == "fit":
            self._require_information(likelihood)
        return likelihood

    def _spacing_warnings(self, table: Table, counts: Counts, is_fit: bool) -> Iterator[Warning]:
        if self.max_gap is None:
            yield from about_holes_in_sizes(counts)

    def _positions(self) -> list[Any]:
        return [self.count, self.time, self.group]

    def _blank(self, likelihood: Likelihood, n_states: int) -> Parameters:
        mu = self.departure_rate
        if mu is None:
            mu = self.departure_rate_init or guess_departure_rate(
                cast(PopulationLikelihood, likelihood)
            )
        return super()._blank(likelihood, n_states)._replace(departure_rate=np.array([mu], float))

    def _likes(self, like: Parameters) -> list[Parameters]:
        if self.departure_rate is not None or self.departure_rate_init is not None:
            return [like]
        # The guess takes all change for chance, so it is too high where the regimes are strong.
        return [like, like._replace(departure_rate=like.departure_rate / 4)]

    def _blocks(self, likelihood: Likelihood, like: Parameters, span: float) -> list[Block]:
        blocks = super()._blocks(likelihood, like, span)
        if self.departure_rate is None:
            blocks.append(DepartureRate(cast(PopulationLikelihood, likelihood)))
        return blocks

    def _climb(self, race: Race, objective: Objective, starts: list[Parameters]) -> Climb | None:
        if self.departure_update == "exact" or self.departure_rate is not None:
            return race.run(objective, starts)
        if self.solver == "lbfgs":
            raise ValueError("departure_update='approximate' is a step of EM; use solver='em'")
        climbs = race.heats(objective, starts)
        return iterate_approximately(climbs[0].point, race.max_iter, race.tol) if climbs else None

    def _parameters(self) -> Parameters:
        return super()._parameters()._replace(departure_rate=np.array([self.departure_rate_]))

    def _keep(self, p: Parameters, likelihood: Likelihood | None) -> None:
        super()._keep(p, likelihood)
        self.departure_rate_ = p.mu

    def _tables(self) -> dict[str, pd.DataFrame]:
        mu = self.departure_rate_
        row = {"rate": mu, "mean lifetime": 1 / mu if mu else np.inf}
        return super()._tables() | {"Departures": pd.DataFrame(row, index=["each member"])}
