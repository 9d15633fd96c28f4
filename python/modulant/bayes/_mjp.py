"""A Markov jump process seen at uneven times."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, ClassVar

import pandas as pd

from modulant.bayes._birth_death import BirthDeathProcess
from modulant.bayes._finite import FiniteProcess
from modulant.bayes._hidden import CANDIDATE_FACTORS, METHODS, PathEstimator
from modulant.bayes._sightings import Panel
from modulant.engine._jumps import Sampler
from modulant.utils.rollback import rolls_back
from modulant.utils.sklearn import Interval, StrOptions
from modulant.utils.typing import Column, Floats, Seed, Window


class BayesianMJP(PathEstimator):
    """The posterior of a Markov jump process whose state is seen, exactly or not, at some times.

    `X` has a row per visit, with a time and the value seen. A missing value is a time at which
    nothing was seen, which is also how to ask `predict_proba` about other times. The sampler is
    exact (Rao 2012, chapters 3 and 7), and its cost follows the number of allowed jumps.

    Parameters
    ----------
    n_states : int, optional
        By default as many as the other parameters describe, or else as `X` shows.
    states : list, optional
        The labels, in the order of the matrices. By default the column's values, sorted; if it
        lacks some, 0 to ``n_states - 1`` or, should those not fit, 1 to `n_states`.
    initial : {"uniform", "stationary"} or array-like of shape (n_states,), default="uniform"
        With exact observations, "uniform" amounts to taking each first state as given.
    transitions : array-like or sparse matrix of shape (n_states, n_states), optional
        A mask of the allowed jumps.
    generator : array-like or sparse matrix of shape (n_states, n_states), optional
        Fixes the generator. By default it is sampled.
    generator_prior : (shape, rate), optional
        Gamma priors on the jump rates: numbers or matrices. The default is exponential, and
        expects each state to be left once in the mean time between visits.
    leaving_prior : (shape, rate), optional
    destination_prior : float or array-like of shape (n_states, n_states), optional
        Instead of `generator_prior`: a gamma prior on each state's leaving rate, as numbers or
        arrays by state, and Dirichlet pseudocounts for where it goes. If only one is given, the
        leaving rate is exponential with the default mean, or the pseudocounts are 1.
    birth_death : dict, optional
        Makes the state a population size with no upper bound, which grows at the rate
        ``immigration + birth * size`` and shrinks at ``death * size``. A rate that is None is
        sampled, and one left out is zero: ``{"immigration": 10, "death": 1}`` is M/M/∞.
    birth_death_prior : dict of (shape, rate), optional
        Gamma priors, by name. The defaults are exponential, and expect the population to turn
        over once between visits.
    emission : array-like of shape (n_states, n_values) or callable, optional
        Each state's probability of each observed value; a frame may label both. Or a function
        ``emission(observed, states)`` that broadcasts and returns likelihoods. By default the
        state is seen exactly.
    emission_prior : array-like of shape (n_states, n_values), optional
        Samples the emission matrix, with these Dirichlet pseudocounts. A zero rules a value out.
    method : {"auto", "uniformization", "thinning"}, default="auto"
        Uniformization proposes jumps at a multiple of the largest leaving rate, and thinning of the
        current state's. "auto" uniformizes all but the states that are much faster than the path.
        For a population it sums the path out to move the rates, and then draws it afresh.
    candidate_factor : float, default=2
        That multiple, above 1. With a larger one a sweep moves the path further and costs more.
    state : int or str, default=1
        The column of observed values.
    time, time_unit, group, window_columns
        How to read `X`, as for `MMPPEstimator`.
    n_draws : int, default=2000
    n_warmup : int, default=500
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
        What was sampled among "generator", "emission", "immigration", "birth" and "death", then
        "time_in_state", "jump_counts" and "n_jumps". Beyond 20 states "jump_rates", by allowed
        jump, replaces "generator", and "mean_state" replaces "time_in_state" and "jump_counts".
    states_ : ndarray of shape (n_states,)
        For a population, the sizes up to the largest that was drawn.
    generator_ : ndarray or sparse array of shape (n_states, n_states)
    birth_death_ : dict
        Whichever describes the model: posterior means, or the fixed values.
    time_in_state_ : ndarray of shape (n_states,)
    jump_counts_ : ndarray or sparse array of shape (n_states, n_states)
        Posterior means, summed over the groups.

    Examples
    --------
    >>> visits = [[0, 10], [0.5, 2], [2, 15]]
    >>> rates = {"immigration": 10, "death": 1}
    >>> queue = BayesianMJP(birth_death=rates, n_draws=200, n_warmup=50, random_state=0)
    >>> queue.fit(visits).predict_states(visits)
    array([10,  2, 15])
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **PathEstimator._parameter_constraints,
        "n_states": [Interval(Integral, 1, None, closed="left"), None],
        "initial": [StrOptions({"stationary", "uniform"}), "array-like"],
        "method": [METHODS],
        "candidate_factor": [CANDIDATE_FACTORS],
    }

    # For pickles that are older than these arguments.
    leaving_prior = destination_prior = None
    candidate_factor = 2.0

    def __init__(
        self,
        n_states: int | None = None,
        *,
        states: Sequence[Any] | None = None,
        initial: Any = "uniform",
        transitions: Any = None,
        generator: Any = None,
        generator_prior: Any = None,
        leaving_prior: Any = None,
        destination_prior: Any = None,
        birth_death: Mapping[str, float | None] | None = None,
        birth_death_prior: Mapping[str, tuple[float, float]] | None = None,
        emission: Any = None,
        emission_prior: Any = None,
        method: str = "auto",
        candidate_factor: float = 2.0,
        state: Column = 1,
        time: Column = 0,
        time_unit: Any = None,
        group: Column | None = None,
        window_columns: Sequence[Column] | None = None,
        n_draws: int = 2000,
        n_warmup: int = 500,
        n_chains: int = 4,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_states = n_states
        self.states = states
        self.initial = initial
        self.transitions = transitions
        self.generator = generator
        self.generator_prior = generator_prior
        self.leaving_prior = leaving_prior
        self.destination_prior = destination_prior
        self.birth_death = birth_death
        self.birth_death_prior = birth_death_prior
        self.emission = emission
        self.emission_prior = emission_prior
        self.method = method
        self.candidate_factor = candidate_factor
        self.state = state
        self.time = time
        self.time_unit = time_unit
        self.group = group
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
    ) -> "BayesianMJP":
        """Sample the posterior.

        Parameters
        ----------
        X : array-like or frame, with a row per visit
        y : ignored
        window : (start, end), optional
            The span of the paths. By default each runs from its first row to its last.
        schedule : frame, optional
            Instead, the spells that were observed; see `modulant.MMPPEstimator.fit`.
        """
        self._begin_fit()
        for name in ("leaving_prior", "destination_prior"):
            if self.birth_death is not None and getattr(self, name) is not None:
                raise ValueError(f"{name} is for a generator; birth_death has birth_death_prior")
        panel = Panel(self, X, window, schedule)
        field = panel.state_field(self.state)
        kind = FiniteProcess if self.birth_death is None else BirthDeathProcess
        process = self._process = kind(self, panel, field)
        process.sight(panel, field)
        tallies = self._sample_chains(panel, process.guess, process.describe)
        means = {name: draws.mean(axis=(0, 1)) for name, draws in self.draws_.items()}
        for name, value in process.fitted(means, *tallies).items():
            setattr(self, name, value)
        return self

    def _read(self, X: Any, window: Window, schedule: Any) -> Panel:
        panel = Panel(self, X, window, schedule)
        self._process.sight(panel, panel.state_field(self.state))
        return panel

    def _sampler(self, sequences: Panel, parameters: Floats, seed: int, held: bool) -> Sampler:
        return sequences.start(self._process.sampler(sequences, parameters, seed, held))

    def _parameters(self, draw: tuple[int, int]) -> Floats:
        return self._process.parameters({name: x[draw] for name, x in self.draws_.items()})

    def _labels(self) -> list[pd.Index | None]:
        return [self._process.labels]

    def _axes(self, name: str) -> dict[str, Sequence[Any]]:
        return self._process.axes(name, self.draws_[name])
