"""The posterior of a Markov-modulated Poisson process."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from modulant.bayes._chains import Draws
from modulant.bayes._hidden import PathEstimator, state_axes
from modulant.bayes._parameters import count_states, read_initial, read_jumps, read_prior, scattered
from modulant.bayes._rate_bands import place_times, rate_bands
from modulant.data.events import read_events
from modulant.data.groups import choose_group
from modulant.data.table import Table
from modulant.engine import _jumps
from modulant.estimators.mmpp import MMPPEstimator
from modulant.parameters.checks import check_rates, with_diagonal
from modulant.readers.arrivals import ArrivalReader
from modulant.sampling.sequences import EventSequences
from modulant.utils.arguments import from_arguments
from modulant.utils.random import as_rng
from modulant.utils.rollback import rolls_back
from modulant.utils.sklearn import Interval, StrOptions
from modulant.utils.typing import Column, Floats, Ints, Seed, Window

_INPUT = ("time", "time_unit", "gaps", "group", "resolution", "max_gap", "window_columns")


class BayesianMMPP(PathEstimator):
    """The posterior of an MMPP's rates, generator and hidden path.

    The sampler is exact (Rao 2012, section 3.6): it has no time grid and no matrix exponential,
    and a sweep costs in proportion to the hidden jumps, almost whatever the number of events.
    On a coarse clock it also draws each event's time within its tick.

    Parameters
    ----------
    n_states : int, optional
        By default as many as the other parameters describe, or else 2. States are numbered by
        rising rate, unless a mask, an initial vector, fixed values or priors tell them apart.
    initial : {"stationary", "uniform"} or array-like of shape (n_states,), default="stationary"
    transitions : array-like of shape (n_states, n_states), optional
        A mask of the allowed jumps.
    rates : array-like of shape (n_states,), optional
    generator : array-like of shape (n_states, n_states), optional
        Each fixes those parameters. By default they are sampled.
    rates_prior, generator_prior : (shape, rate), optional
        Gamma priors on each event rate and each jump rate: numbers, or arrays shaped like the
        parameter. The defaults are exponential and follow the data, so the time unit has no
        effect. An event rate's mean is the peak rate, the 99th percentile over runs of 20 events,
        and a state's leaving rate has a tenth of that mean.
    time, time_unit, gaps, group, resolution, max_gap, window_columns
        How to read `X`, as for `MMPPEstimator`.
    n_draws : int, default=4000
    n_warmup : int, default=1000
        Sweeps that each chain keeps, and drops before those.
    n_chains : int, default=4
    random_state : int, Generator or RandomState, optional
    n_jobs : int, optional
        Threads for the chains. The draws do not depend on it.
    verbose : int, default=0
        Shows a progress bar.

    Attributes
    ----------
    draws_ : dict of ndarray, each of shape (n_chains, n_draws, ...)
        "rates" and "time_in_state" by state, "generator" and "jump_counts" by pair of states, and
        "n_jumps".
    rates_, generator_, time_in_state_, jump_counts_ : ndarray
        Their posterior means.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> times = rng.exponential(np.repeat([1, 0.1, 1, 0.1], 100)).cumsum()
    >>> model = BayesianMMPP(n_states=2, random_state=0).fit(times)
    >>> model.draws_["rates"].shape
    (4, 4000, 2)
    >>> model.predict_states(times)[[50, 150]]
    array([0, 1])
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **PathEstimator._parameter_constraints,
        "n_states": [Interval(Integral, 1, None, closed="left"), None],
        "initial": [StrOptions({"stationary", "uniform"}), "array-like"],
        "gaps": ["boolean"],
    }

    def __init__(
        self,
        n_states: int | None = None,
        *,
        initial: Any = "stationary",
        transitions: Any = None,
        rates: Any = None,
        generator: Any = None,
        rates_prior: Any = None,
        generator_prior: Any = None,
        time: Column = 0,
        time_unit: Any = None,
        gaps: bool = False,
        group: Column | None = None,
        resolution: Any = "auto",
        max_gap: Any = None,
        window_columns: Sequence[Column] | None = None,
        n_draws: int = 4000,
        n_warmup: int = 1000,
        n_chains: int = 4,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_states = n_states
        self.initial = initial
        self.transitions = transitions
        self.rates = rates
        self.generator = generator
        self.rates_prior = rates_prior
        self.generator_prior = generator_prior
        self.time = time
        self.time_unit = time_unit
        self.gaps = gaps
        self.group = group
        self.resolution = resolution
        self.max_gap = max_gap
        self.window_columns = window_columns
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.n_chains = n_chains
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @rolls_back
    def fit(
        self, X: Any, y: Any = None, *, window: Window = None, schedule: Any = None
    ) -> "BayesianMMPP":
        """Sample the posterior.

        Parameters
        ----------
        X : array-like or frame, with a row per event
        y : ignored
        window : (start, end), optional
            The observed span. By default the record runs from its first event to its last.
        schedule : frame, optional
            Instead, the spells that were observed; see `modulant.MMPPEstimator.fit`.
        """
        self._begin_fit()
        d = count_states(self.n_states, self.rates, self.generator, self.transitions, self.initial)
        d = int(d or 2)
        self._jumps, jump_rates = read_jumps(self.generator, self.transitions, d)
        self._initial = read_initial(self.initial, d)
        rates = None if self.rates is None else check_rates(self.rates, "rates", d)
        table = Table(X)
        sequences = self._read(table, window, schedule)
        self._events = sequences.events
        self._layout = from_arguments(ArrivalReader, self._input()).note_columns(table)
        low = mean = high = peak = 1.0
        if rates is None or jump_rates is None:
            sequences.events.require_information()
            low, mean, high, peak = _survey_rates(sequences)
        rivals = self._jumps.rivals
        rates_prior = read_prior(self.rates_prior, "rates_prior", d, (1, 1 / peak))
        jump_prior = read_prior(
            self.generator_prior, "generator_prior", self._jumps, (1, 10 * rivals / peak)
        )
        self._priors = (
            rates_prior if rates is None else None,
            jump_prior if jump_rates is None else None,
        )

        def guess(rng: np.random.Generator) -> Floats:
            rising = np.sort(scattered(np.geomspace(low, high, d), rng))
            ranks = np.argsort(np.argsort(np.divide(*rates_prior), kind="stable"))
            slow = scattered(mean / (20 * rivals), rng)
            return np.r_[
                rising[ranks] if rates is None else rates,
                slow if jump_rates is None else jump_rates,
            ]

        self._sample_chains(sequences, guess, self._describe)
        self.rates_, self.generator_, self.time_in_state_, self.jump_counts_ = (
            self._pooled(name).mean(axis=0)
            for name in ("rates", "generator", "time_in_state", "jump_counts")
        )
        return self

    def expected_rate(
        self, X: Any, times: Any, *, group: Any = None, window: Window = None, schedule: Any = None
    ) -> Floats:
        """The posterior mean of the event rate given X, of shape (n_times,).

        It is `MMPPEstimator.expected_rate`, averaged over the parameters.
        """
        check_is_fitted(self, "draws_")
        events = self._read(X, window, schedule).events
        sequence = choose_group(events.groups.labels, group)
        if np.size(times) == 0:
            return np.empty(0)
        sequences, at = place_times(events, np.atleast_1d(times), may_precede=self._initial is None)
        means = rate_bands(sequences, at, self._visit, self.draws_, level=0.5)["mean"]
        return np.array(means).reshape(at.shape)[sequence]

    def intensity(self, times: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """The posterior of the event rate in the fitted record, with a credible band.

        Parameters
        ----------
        times : array-like of shape (n_times,), optional
            In the terms of `X`. Beyond the observed span the result is a forecast. The default is
            a grid over that span.
        level : float, default=0.95
            Probability of the central credible interval at each time.

        Returns
        -------
        pandas.DataFrame
            A row per time, in each `group` if there are groups: `time`, `mean`, `sd`, `lower` and
            `upper`.
        """
        check_is_fitted(self, "draws_")
        sequences, at = place_times(self._events, times, may_precede=self._initial is None)
        return rate_bands(sequences, at, self._visit, self.draws_, level)

    def sample(
        self, n_rows: int | None = None, *, duration: Any = None, random_state: Seed = None
    ) -> tuple[Any, Ints]:
        """Simulate one sequence from the posterior predictive: under one draw of the parameters.

        Parameters
        ----------
        n_rows : int, optional
            The number of rows. The sequence starts with an event at time 0.
        duration : duration, optional
            Instead, all events in the window from 0 to this.
        random_state : int or Generator, optional

        Returns
        -------
        X : array or frame
            In the form that `fit` takes. Dates start where the fitted data did.
        states : ndarray of shape (n_rows,)
            The state at each event.
        """
        rng, rates = as_rng(random_state), self._pooled("rates")
        draw = rng.integers(len(rates))
        initial = "stationary" if self._initial is None else self._initial
        model = MMPPEstimator.from_parameters(
            rates[draw], self._pooled("generator")[draw], initial, **self._input()
        )
        model.__dict__.update(self._layout, _clock=self._events.clock)
        return model.sample(n_rows, duration=duration, random_state=rng)

    def _input(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _INPUT}

    def _read(self, X: Any, window: Window, schedule: Any) -> EventSequences:
        options = self._input()
        if hasattr(self, "draws_") and self._events.tick:  # the clock of the fit
            options["resolution"] = self._events.tick
        return EventSequences(read_events(X, window=window, schedule=schedule, **options))

    def _sampler(
        self, sequences: EventSequences, parameters: Floats, seed: int, held: bool
    ) -> _jumps.Sampler:
        rates, jump_rates = np.split(parameters, [self._jumps.n_states])
        rates_prior, jump_prior = (None, None) if held else self._priors
        sampler = _jumps.mmpp(
            sequences.spans,
            sequences.arrivals,
            sequences.holes,
            marks=None,
            rates=rates,
            rates_prior=rates_prior,
            graph=self._jumps.graph,
            jump_rates=jump_rates,
            jump_prior=jump_prior,
            initial=self._initial,
            method="auto",
            seed=seed,
            ticks=sequences.ticks,
        )
        return sequences.start(sampler)

    def _tally(self, sequences: EventSequences) -> list[Floats]:
        """The rows of one tick cannot be told apart, so they share their states' tally."""
        events, d = sequences.events, self._jumps.n_states
        if events.tick is None:
            return super()._tally(sequences)
        owners = np.repeat(np.arange(len(events.ticks)), events.ticks.counts)
        blanks, order = sequences.stamps(events.blank_groups, np.zeros(len(events.blank_rows)))
        cells = d * np.r_[owners, len(events.ticks) + np.arange(len(order))]
        counts = np.zeros(cells.max(initial=0) + d)
        for _, sampler in self._visit_paths(sequences):
            states = np.r_[sampler.states_at_events(), sampler.states_at(blanks)[0]]
            counts += np.bincount(cells + states, minlength=len(counts))
        laws = np.empty((events.n_rows, d))
        laws[np.r_[events.groups.rows(), events.blank_rows[order]]] = counts.reshape(-1, d)[
            cells // d
        ]
        return [laws / laws.sum(axis=1, keepdims=True)]

    def _parameters(self, draw: tuple[int, int]) -> Floats:
        jump_rates = self._jumps.pick(self.draws_["generator"][draw])
        return np.concatenate([self.draws_["rates"][draw], jump_rates])

    def _labels(self) -> list[pd.Index]:
        return [pd.RangeIndex(self._jumps.n_states)]

    def _sampled(self) -> list[str]:
        return [name for name in ("rates", "generator") if getattr(self, name) is None]

    def _axes(self, name: str) -> dict[str, Sequence[Any]]:
        return state_axes(self.draws_[name], range(self._jumps.n_states))

    def _describe(self, parameters: Floats, time_in_state: Floats, jump_counts: Floats) -> Draws:
        jumps = self._jumps
        rates, jump_rates = np.split(parameters, [jumps.n_states], axis=1)
        order = np.argsort(rates) if self._is_symmetric() else np.indices(rates.shape)[1]
        draw = np.arange(len(rates))[:, None]
        pairs = draw[:, None], order[:, :, None], order[:, None, :]
        return {
            "rates": rates[draw, order],
            "generator": with_diagonal(jumps.spread(jump_rates)[pairs]),
            "time_in_state": time_in_state[draw, order],
            "jump_counts": jumps.spread(jump_counts)[pairs],
            "n_jumps": jump_counts.sum(axis=1),
        }

    def _is_symmetric(self) -> bool:
        """Whether nothing tells the states apart, so that each draw may be sorted by rate."""
        rates_prior, jump_prior = self._priors
        d = self._jumps.n_states
        if rates_prior is None or jump_prior is None or len(self._jumps) < d * (d - 1):
            return False
        values = *rates_prior, *jump_prior, () if self._initial is None else self._initial
        return all(len(set(x)) <= 1 for x in values)


def _survey_rates(sequences: EventSequences) -> tuple[float, float, float, float]:
    """A low, the mean, a high and the peak event rate, from short runs of events."""
    gaps = sequences.events.by_spell().scattered(np.random.default_rng(1)).gaps()
    gaps = gaps[(gaps > 0) & (gaps <= sequences.events.max_gap)]
    if len(gaps) == 0 and not sequences.exposure > 0:
        raise ValueError("every gap is longer than max_gap, so no time was observed; raise it")
    mean = max(len(sequences.arrivals[1]), 1) / sequences.exposure
    run = min(20, len(gaps) // 4)
    if run < 3:
        return mean / 2, mean, 2 * mean, 2 * mean
    local = 1 / gaps[: len(gaps) - len(gaps) % run].reshape(-1, run).mean(axis=1)
    low, high, peak = np.quantile(local, [0.05, 0.9, 0.99])
    return min(low, mean), mean, max(high, mean), max(peak, mean)
