"""A semi-Markov process with Weibull hazards."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from modulant.bayes._chains import Draws
from modulant.bayes._hidden import PathEstimator, describe_paths, state_axes
from modulant.bayes._parameters import read_law, read_positive, read_prior, scattered
from modulant.bayes._sightings import Panel, encoder
from modulant.engine import _jumps
from modulant.parameters.checks import check_transitions
from modulant.parameters.states import count_states, read_emission, read_labels, stated_labels
from modulant.sampling.jumps import Jumps
from modulant.utils.rollback import rolls_back
from modulant.utils.sklearn import Interval, StrOptions
from modulant.utils.typing import Column, Floats, Seed, Window


class BayesianSemiMarkov(PathEstimator):
    """The posterior of a jump process whose hazards depend on the time since the last jump.

    On entering a state, each allowed jump draws a Weibull waiting time, which exceeds t with
    probability ``exp(-(t / scale) ** shape)``, and the earliest happens. Each sequence begins on
    entering its first state. `X` is as for `BayesianMJP`. The sampler is exact for any positive
    shapes (Rao 2012, chapter 6).

    Parameters
    ----------
    n_states, states, transitions, emission, state
        As for `BayesianMJP`.
    initial : "uniform" or array-like of shape (n_states,), default="uniform"
    self_transitions : bool, default=False
        Lets a state jump to itself, which restarts its clock, where the diagonal of `transitions`
        allows it. Otherwise all diagonals are ignored.
    shapes, scales : float or array-like of shape (n_states, n_states), optional
        Each fixes those parameters. By default they are sampled. An infinite scale forbids a jump.
    shapes_prior : (shape, rate), default=(3, 2)
        Gamma priors on the shapes: numbers or matrices.
    scales_prior : (weight, scale), optional
        The cumulative hazard at the age `scale` is gamma with mean 1 and shape `weight`, which is
        conjugate. By default the weight is 1, and the scale is the mean time between visits times
        the number of jumps that compete.
    memory : int or None, default=16
        Stays that span more candidate jumps than this are weighed only when a slice variable lets
        them in, which makes a sweep linear in the record's length and leaves it exact. None
        weighs all of them every time, at quadratic cost.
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
        "shapes" and "scales" if they were sampled, with zeros for forbidden jumps, then the
        summaries of the paths that `BayesianMJP` has.
    states_ : ndarray of shape (n_states,)
    time_in_state_ : ndarray of shape (n_states,)
    jump_counts_ : ndarray of shape (n_states, n_states)
        Posterior means, summed over the groups.

    Examples
    --------
    >>> visits = [[0, 0], [1.4, np.nan], [2.4, 0]]
    >>> regular = BayesianSemiMarkov(2, shapes=5, scales=1, random_state=0)
    >>> regular.fit(visits).predict_states(visits)
    array([0, 1, 0])
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **PathEstimator._parameter_constraints,
        "n_states": [Interval(Integral, 1, None, closed="left"), None],
        "initial": [StrOptions({"uniform"}), "array-like"],
        "self_transitions": ["boolean"],
        "memory": [Interval(Integral, 1, None, closed="left"), None],
    }

    def __init__(
        self,
        n_states: int | None = None,
        *,
        states: Sequence[Any] | None = None,
        initial: Any = "uniform",
        transitions: Any = None,
        self_transitions: bool = False,
        shapes: Any = None,
        scales: Any = None,
        shapes_prior: Any = (3, 2),
        scales_prior: Any = None,
        emission: Any = None,
        memory: int | None = 16,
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
        self.self_transitions = self_transitions
        self.shapes = shapes
        self.scales = scales
        self.shapes_prior = shapes_prior
        self.scales_prior = scales_prior
        self.emission = emission
        self.memory = memory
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
    ) -> "BayesianSemiMarkov":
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
        panel = Panel(self, X, window, schedule)
        field = panel.state_field(self.state)
        matrices = {x: getattr(self, x) for x in ("transitions", "shapes", "scales", "emission")}
        d = count_states(self.n_states, *matrices.values(), self.initial)
        states = stated_labels(self.states, **matrices)
        self._states, self._symbols = read_labels(field, states, d, self.emission)
        d = len(self._states)
        self._emission = read_emission(self.emission, d)
        self._initial = read_law(self.initial, d)
        jumps = self._jumps = self._allowed_jumps(d)
        panel.sight(field, encoder(self._states, self._emission, self._symbols))

        # A cumulative hazard is weight * (age / unit) ** shape. A fixed scale is the unit.
        self._shapes = self._shape_prior = self._weight_prior = None
        if self.shapes is None:
            self._shape_prior = read_prior(self.shapes_prior, "shapes_prior", jumps, (3, 2))
        else:
            self._shapes = read_positive(self.shapes, "shapes", jumps)
        if self.scales is None:
            default = 1, panel.typical_gap() * jumps.rivals
            weight, self._units = read_prior(
                self.scales_prior, "scales_prior", jumps, default, "(weight, scale)"
            )
            self._weight_prior = weight, weight
        else:
            self._units = read_positive(self.scales, "scales", jumps)

        self.time_in_state_, jump_counts = self._sample_chains(panel, self._guess, self._describe)
        self.jump_counts_ = jumps.spread(jump_counts)
        self.states_ = self._states.to_numpy()
        return self

    def _allowed_jumps(self, d: int) -> Jumps:
        mask = check_transitions(self.transitions, d)
        if self.self_transitions:
            np.fill_diagonal(mask, self.transitions is None or np.diagonal(self.transitions))
        scales = np.asarray(self.scales, dtype=object)
        return Jumps.where(mask & (scales != np.inf) if scales.shape == (d, d) else mask)

    def _guess(self, rng: np.random.Generator) -> Floats:
        ones = np.ones(len(self._jumps))
        shapes = scattered(ones, rng) ** 0.5 if self._shapes is None else self._shapes
        return np.r_[shapes, ones if self._weight_prior is None else scattered(0.3 * ones, rng)]

    def _describe(self, parameters: Floats, time_in_state: Floats, jump_counts: Floats) -> Draws:
        shapes, weights = np.split(parameters, 2, axis=1)
        draws = {}
        if self._shapes is None:
            draws["shapes"] = self._jumps.spread(shapes)
        if self._weight_prior is not None:
            logs = np.clip(-np.log(weights) / shapes, -300, 300)  # a tiny shape would overflow
            draws["scales"] = self._jumps.spread(self._units * np.exp(logs))
        return draws | describe_paths(self._jumps, time_in_state, jump_counts)

    def _parameters(self, draw: tuple[int, int]) -> Floats:
        sampled = {name: self.draws_[name][draw] for name in self.draws_}
        shapes = self._jumps.pick(sampled["shapes"]) if self._shapes is None else self._shapes
        scales = self._jumps.pick(sampled["scales"]) if "scales" in sampled else self._units
        return np.r_[shapes, (self._units / scales) ** shapes]

    def _read(self, X: Any, window: Window, schedule: Any) -> Panel:
        panel = Panel(self, X, window, schedule)
        encode = encoder(self._states, self._emission, self._symbols)
        panel.sight(panel.state_field(self.state), encode)
        return panel

    def _sampler(
        self, sequences: Panel, parameters: Floats, seed: int, held: bool
    ) -> _jumps.Sampler:
        shapes, weights = np.split(parameters, 2)
        sampler = _jumps.semi_markov(
            sequences.spans,
            sequences.tracks[0].arrays,
            self._jumps.graph,
            shapes=shapes,
            shape_prior=self._shape_prior,
            weights=weights,
            weight_prior=self._weight_prior,
            units=self._units,
            initial=self._initial,
            memory=self.memory or np.inf,
            seed=seed,
        )
        return sequences.start(sampler)

    def _labels(self) -> list[pd.Index]:
        return [self._states]

    def _axes(self, name: str) -> dict[str, Sequence[Any]]:
        return state_axes(self.draws_[name], self._states)
