"""The posterior of a Markov-modulated Poisson process."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from modulant.bayes._chains import Draws
from modulant.bayes._hidden import CANDIDATE_FACTORS, METHODS, PathEstimator, state_axes
from modulant.bayes._labels import renumber
from modulant.bayes._marks import MarkedSampler, MarkModel, MarkValues
from modulant.bayes._mmpp_starts import RateSurvey, best_start, survey_rates
from modulant.bayes._parameters import read_initial, read_jump_prior, read_jumps, read_prior
from modulant.bayes._rate_bands import place_times, rate_bands
from modulant.bayes._ticks import tally_in_ticks
from modulant.data.events import read_events
from modulant.data.groups import choose_group
from modulant.data.table import Table
from modulant.engine import _jumps
from modulant.estimators.mmpp import MMPPEstimator
from modulant.marks import Family
from modulant.parameters.checks import check_rates, with_diagonal
from modulant.parameters.states import count_states
from modulant.readers.arrivals import ArrivalReader
from modulant.sampling.sequences import EventSequences
from modulant.utils.arguments import from_arguments
from modulant.utils.random import as_rng
from modulant.utils.rollback import rolls_back
from modulant.utils.sklearn import Interval, StrOptions
from modulant.utils.typing import Column, Floats, Ints, Seed, Window

_INPUT = ("time", "time_unit", "gaps", "group", "resolution", "max_gap", "window_columns")
_TALLIES = ("time_in_state", "jump_counts", "n_jumps")


class BayesianMMPP(PathEstimator):
    """The posterior of an MMPP's rates, generator and hidden path.

    The sampler is exact (Rao 2012, section 3.6). It has no time grid, and without marks a sweep
    costs in proportion to the hidden jumps, almost whatever the number of events. Every few sweeps
    it also moves the rates with the path summed out. On a coarse clock it draws each event's time
    within its tick.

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
    leaving_prior : (shape, rate), optional
    destination_prior : float or array-like of shape (n_states, n_states), optional
        Instead of `generator_prior`: a gamma prior on each state's leaving rate, as numbers or
        arrays by state, and Dirichlet pseudocounts for where it goes. If only one is given, the
        leaving rate is exponential with the default mean, or the pseudocounts are 1.
    marks : dict, optional
        ``{column: family}``, as for `MMPPEstimator`. A family that holds values is fixed at them.
        The others are sampled, under weak priors about the law of all the marks together.
    method : {"auto", "uniformization", "thinning"}, default="auto"
    candidate_factor : float, default=2
        How jumps are proposed, as for `BayesianMJP`.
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
        "n_jumps". A mark's parameters are by state, and named as in "size.mean".
    rates_, generator_, time_in_state_, jump_counts_ : ndarray
        Their posterior means.
    marks_ : dict
        The family of each column, with the posterior means of its parameters.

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
        "marks": [Mapping, None],
        "method": [METHODS],
        "candidate_factor": [CANDIDATE_FACTORS],
    }

    # For pickles that are older than these arguments.
    leaving_prior = destination_prior = marks = None
    method, candidate_factor = "auto", 2.0
    _leaving_shapes: Floats | None = None
    _marks: MarkModel | None = None
    _mark_values: MarkValues | None = None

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
        leaving_prior: Any = None,
        destination_prior: Any = None,
        marks: Mapping[Any, str | Family] | None = None,
        method: str = "auto",
        candidate_factor: float = 2.0,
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
        self.leaving_prior = leaving_prior
        self.destination_prior = destination_prior
        self.marks = marks
        self.method = method
        self.candidate_factor = candidate_factor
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
        self._marks = MarkModel(self.marks, d) if self.marks else None
        table = Table(X)
        sequences = self._read(table, window, schedule)
        self._events, self._mark_values = sequences.events, sequences.marks
        reader = from_arguments(ArrivalReader, self._input(), marks=self.marks)
        self._layout = reader.note_columns(table)
        if self._marks is not None:
            self._marks.adapt(sequences.marks, self.n_chains * self.n_draws)
        survey = RateSurvey()
        if rates is None or jump_rates is None:
            sequences.events.require_information()
            survey = survey_rates(sequences)
        rates_prior = read_prior(self.rates_prior, "rates_prior", d, (1, 1 / survey.peak))
        jump_prior, self._leaving_shapes = read_jump_prior(self, self._jumps, 10 / survey.peak)
        self._priors = (
            rates_prior if rates is None else None,
            jump_prior if jump_rates is None else None,
        )
        best, laws = None, np.empty(0) if self._marks is None else self._marks.start()
        if self._marks is not None and self._is_symmetric() and d > 1:
            options = self._input() | {"marks": self._marks.families}
            best, laws = best_start(d, options, X, window=window, schedule=schedule)

        def guess(rng: np.random.Generator) -> Floats:
            events, jumps = survey.start(rates_prior, self._jumps, best, rng)
            return np.r_[
                events if rates is None else rates,
                jumps if jump_rates is None else jump_rates,
                laws.ravel(),
            ]

        self._sample_chains(sequences, guess, self._describe)
        means = {name: self._pooled(name).mean(axis=0) for name in self.draws_}
        self.rates_, self.generator_, self.time_in_state_, self.jump_counts_ = (
            means[name] for name in ("rates", "generator", "time_in_state", "jump_counts")
        )
        self.marks_ = self._families(means)
        return self

    def expected_rate(
        self, X: Any, times: Any, *, group: Any = None, window: Window = None, schedule: Any = None
    ) -> Floats:
        """The posterior mean of the event rate given X, of shape (n_times,).

        It is `MMPPEstimator.expected_rate`, averaged over the parameters.
        """
        check_is_fitted(self, "draws_")
        record = self._read(X, window, schedule)
        sequence = choose_group(record.events.groups.labels, group)
        if np.size(times) == 0:
            return np.empty(0)
        sequences, at = place_times(
            record.events, record.marks, np.atleast_1d(times), self._initial is None
        )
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
        sequences, at = place_times(self._events, self._mark_values, times, self._initial is None)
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
        rng, n_kept = as_rng(random_state), len(self._pooled("rates"))
        index = rng.integers(n_kept)
        draw = {name: self._pooled(name)[index] for name in self.draws_}
        initial = "stationary" if self._initial is None else self._initial
        model = MMPPEstimator.from_parameters(
            draw["rates"],
            draw["generator"],
            initial,
            marks=self._families(draw) or None,
            **self._input(),
        )
        model.__dict__.update(self._layout, _clock=self._events.clock)
        return model.sample(n_rows, duration=duration, random_state=rng)

    def _families(self, draw: Draws) -> dict[Any, Family]:
        return {} if self._marks is None else self._marks.fitted(self._marks.table(draw))

    def _input(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _INPUT}

    def _read(self, X: Any, window: Window, schedule: Any) -> EventSequences:
        options = self._input()
        if hasattr(self, "draws_") and self._events.tick:  # the clock of the fit
            options["resolution"] = self._events.tick
        table = X if isinstance(X, Table) else Table(X)
        marks = [] if self._marks is None else self._marks.read(table, not hasattr(self, "draws_"))
        keys = [key for mark in marks for key in np.atleast_2d(mark.values.T)]
        events = read_events(table, window=window, schedule=schedule, tie_breakers=keys, **options)
        return EventSequences(events, marks=MarkValues.of(marks, events) if marks else None)

    def _sampler(self, sequences: EventSequences, parameters: Floats, seed: int, held: bool) -> Any:
        rates, jump_rates, table = self._split(parameters)
        rates_prior, jump_prior = (None, None) if held else self._priors
        values, stamps = sequences.marks, (sequences.events.groups.offsets, sequences.times)
        sampler = _jumps.mmpp(
            sequences.spans,
            sequences.arrivals,
            sequences.holes,
            marks=None if values is None else (stamps, values.codes, values.log_densities(table)),
            rates=rates,
            rates_prior=rates_prior,
            graph=self._jumps.graph,
            jump_rates=jump_rates,
            jump_prior=jump_prior,
            initial=self._initial,
            method=self.method,
            seed=seed,
            ticks=sequences.ticks,
            candidate_factor=self.candidate_factor,
            leaving_shapes=None if jump_prior is None else self._leaving_shapes,
        )
        sequences.start(sampler, has_marks=values is not None)
        if self._marks is None:
            return sampler
        return MarkedSampler(sampler, self._marks, values, table, seed)

    def _split(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """The event rates, the jump rates and the table of the marks, from the last axis."""
        d = self._jumps.n_states
        rates, jump_rates, marks = np.split(parameters, [d, d + len(self._jumps)], axis=-1)
        return rates, jump_rates, marks.reshape(*marks.shape[:-1], d, marks.shape[-1] // d)

    def _tally(self, sequences: EventSequences) -> list[Floats]:
        if sequences.events.tick is None:
            return super()._tally(sequences)
        return [tally_in_ticks(sequences, self._visit_paths(sequences), self._jumps.n_states)]

    def _parameters(self, draw: tuple[int, int]) -> Floats:
        named = {name: draws[draw] for name, draws in self.draws_.items()}
        marks = () if self._marks is None else self._marks.table(named).ravel()
        return np.concatenate([named["rates"], self._jumps.pick(named["generator"]), marks])

    def _labels(self) -> list[pd.Index]:
        return [pd.RangeIndex(self._jumps.n_states)]

    def _sampled(self) -> list[str]:
        fixed = [name for name in ("rates", "generator") if getattr(self, name) is not None]
        return [name for name in self.draws_ if name not in (*fixed, *_TALLIES)]

    def _axes(self, name: str) -> dict[str, Sequence[Any]]:
        of_marks = None if self._marks is None else self._marks.axes(name)
        return of_marks or state_axes(self.draws_[name], range(self._jumps.n_states))

    def _describe(self, parameters: Floats, time_in_state: Floats, jump_counts: Floats) -> Draws:
        rates, jump_rates, tables = self._split(parameters)
        return {
            "rates": rates,
            "generator": with_diagonal(self._jumps.spread(jump_rates)),
            **({} if self._marks is None else self._marks.named(tables)),
            "time_in_state": time_in_state,
            "jump_counts": self._jumps.spread(jump_counts),
            "n_jumps": jump_counts.sum(axis=1),
        }

    def _match_labels(self) -> None:
        if self._is_symmetric():
            views = {name: self._pooled(name) for name in self.draws_}
            renumber(views, [name for name in views if "." in name])

    def _is_symmetric(self) -> bool:
        """Whether no argument tells the states apart, so that they may be renumbered."""
        rates_prior, jump_prior = self._priors
        d = self._jumps.n_states
        if rates_prior is None or jump_prior is None or len(self._jumps) < d * (d - 1):
            return False
        values = *rates_prior, *jump_prior, self._initial, self._leaving_shapes
        are_alike = all(x is None or len(set(x)) <= 1 for x in values)
        return are_alike and (self._marks is None or self._marks.is_symmetric)
