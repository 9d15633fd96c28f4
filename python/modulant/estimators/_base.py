"""The whole shared contract of the maximum-likelihood estimators."""

import copy
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from sklearn.utils._param_validation import Interval, StrOptions

from modulant import _core
from modulant._typing import Floats, Window
from modulant.analysis import anytime, forecast
from modulant.data.clock import Clock, parse_duration
from modulant.data.groups import choose_group
from modulant.data.parameters import check_distribution, check_generator, check_rates
from modulant.estimators._checking import Checking
from modulant.estimators._model import stationary_law
from modulant.estimators._stream import Stream
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters
from modulant.saving import Saveable

Known = TypeVar("Known", bound="ContinuousTimeEstimator")

COLUMN = [str, Integral]
DURATION = "no_validation"  # the clock says what is wrong with one


class Estimator(Saveable, Checking):
    """A hidden chain with one law of the data for each of its states."""

    _clock = Clock()  # of the data that was fitted

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "n_states": [Interval(Integral, 1, _core.MAX_STATES, closed="both")],
        "time_unit": DURATION,
        "group": [*COLUMN, None],
        "max_gap": DURATION,
        "initial": [StrOptions({"stationary", "estimate"}), "array-like"],
        "transitions": ["array-like", None],
        "solver": [StrOptions({"auto", "em", "lbfgs"})],
        "n_init": [StrOptions({"auto"}), Interval(Integral, 1, 2**20, closed="both")],
        "max_iter": [Interval(Integral, 0, None, closed="left")],
        "tol": [Interval(Real, 0, None, closed="left")],
        "rates_init": ["array-like", None],
        "generator_init": ["array-like", None],
        "warm_start": ["boolean"],
        "random_state": ["random_state", np.random.Generator],
        "n_jobs": [Integral, None],
        "verbose": ["verbose"],
    }

    def stream(self) -> Stream:
        """A filter for rows that are still to come.

        Returns
        -------
        Stream
            Its ``update(chunk)`` gives the filtered probabilities of the chunk's rows, and its
            ``state_probabilities(time)`` those after the silence since.
        """
        return Stream(copy.deepcopy(self))

    def _keep(self, p: Parameters, likelihood: Likelihood | None) -> None:
        super()._keep(p, likelihood)
        if likelihood is not None:
            self._clock = likelihood.rows.clock

    def _adopt(self, p: Parameters, n_parameters: int) -> None:
        """Become fitted with stated parameters. `n_parameters` counts all but those of δ."""
        self._validate_params()
        d = p.n_states
        if self.n_states != d:
            raise ValueError(f"n_states is {self.n_states}, but the parameters are for {d} states")
        if (p.jumps * ~(self._allowed(d, check=False) | np.eye(d, dtype=bool))).any():
            raise ValueError("the chain has a jump that transitions does not allow")
        if isinstance(self.initial, str):
            law = stationary_law(p.jumps, "the chain")
        else:
            law = check_distribution(self.initial, "initial", d)
        self._keep(p._replace(initial=law), None)
        self.n_parameters_ = n_parameters + (d - 1) * self._starts_with("estimate")

    def _sample_clock(self) -> Clock:
        """The fitted data's clock if it had dates or durations, else one of numbers from 0."""
        if self._clock.kind != "number":
            return self._clock
        return Clock(
            unit=None if self.time_unit is None else parse_duration(self.time_unit, "time_unit")
        )


class ContinuousTimeEstimator(Estimator):
    """A chain that runs in continuous time, so that it has a state between the rows too."""

    def state_probabilities(
        self, X: Any, times: Any, *, group: Any = None, window: Window = None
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
        return self._at_times(X, times, group, window)[0]

    def expected_rate(
        self, X: Any, times: Any, *, group: Any = None, window: Window = None
    ) -> Floats:
        """The posterior mean of the event rate, of shape (n_times,); see `state_probabilities`."""
        laws, rates = self._at_times(X, times, group, window)
        return (laws * rates).sum(axis=1)

    def forecast(
        self,
        X: Any,
        horizon: Any,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        *,
        window: Window = None,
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
        likelihood, p = self._load(X, window)
        clock, timeline = likelihood.rows.clock, likelihood.timeline
        horizons = np.array(
            [clock.duration(h, "horizon") for h in (horizon if np.ndim(horizon) else [horizon])]
        )
        if not (horizons.size and (horizons > 0).all() and np.isfinite(horizons).all()):
            raise ValueError(f"horizon must be positive and finite, got {horizon!r}")
        levels = np.atleast_1d(np.asarray(quantiles, dtype=float))
        if not ((levels > 0) & (levels < 1)).all():
            raise ValueError(f"quantiles must lie between 0 and 1, got {quantiles!r}")
        means, values = forecast.forecast(likelihood, p, horizons, levels)
        sequences, which = np.divmod(np.arange(len(means)), len(horizons))
        times = timeline.ends[timeline.offsets[1:] - 1][sequences] + horizons[which]
        frame = pd.DataFrame(
            {"horizon": horizons[which], "time": clock.stamps(times), "mean": means}
        )
        frame = frame.assign(**{f"q{level:g}": values[:, k] for k, level in enumerate(levels)})
        return self._with_groups(frame, likelihood, sequences)

    def _at_times(self, X: Any, times: Any, group: Any, window: Window) -> tuple[Floats, Floats]:
        likelihood, p = self._load(X, window)
        if np.size(times) == 0:
            return np.empty((0, p.n_states)), np.empty((0, p.n_states))
        instants = likelihood.rows.clock.instants(times, "times")
        return anytime.laws_and_rates(
            likelihood, p, instants, choose_group(likelihood.rows.labels, group)
        )

    @classmethod
    def _stated(
        cls: type[Known], rates: Any, generator: Any, initial: Any, **parameters: Any
    ) -> tuple[Known, Parameters]:
        """An estimator that is not yet fitted, and the values that it is to adopt."""
        values = check_rates(rates)
        p = Parameters.plain(values, check_generator(generator, "generator", len(values)).clip(0))
        initial = "stationary" if initial is None else initial
        return cls(**{"n_states": len(values), "initial": initial, **parameters}), p

    def _n_rates(self, d: int) -> int:
        return d + int(self._allowed(d, check=False).sum())
