"""A hidden Markov model on waiting times, as a rival to the MMPP."""

from typing import Any, ClassVar, Literal, cast

import numpy as np
import pandas as pd
from sklearn.utils._param_validation import StrOptions
from sklearn.utils.validation import check_is_fitted

from modulant._random import as_generator
from modulant._typing import Column, Floats, Ints, Seed, Window
from modulant._warn import warn
from modulant.data.parameters import check_distribution, check_rates, check_shaped
from modulant.data.table import Table
from modulant.estimators._base import COLUMN, DURATION
from modulant.estimators._events import EventInput, check_size
from modulant.estimators._model import Purpose
from modulant.fitting.blocks import Block
from modulant.fitting.grids import climb_on_grids
from modulant.fitting.objective import Objective, Point
from modulant.fitting.race import Race
from modulant.fitting.solvers import Climb
from modulant.fitting.transitions import Transitions
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.crowded import CrowdedGaps, lay_out_crowded_gaps
from modulant.likelihoods.gaps import Emission, GapLikelihood, draw_chain, lay_out_gaps
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.stamped_gaps import StampedGaps, lay_out_stamped_gaps
from modulant.marks import Exponential, LogNormal
from modulant.simulate._limits import check_draws


class GapHMMEstimator(EventInput):
    """Waiting times that a hidden chain emits, moving once for each event.

    Its likelihood is a density of the same gaps as the MMPP's, so the two can be compared by BIC.
    It takes no `window`. Parameters and attributes that are not listed here are those of
    `MMPPEstimator`.

    Parameters
    ----------
    emission : {"exponential", "lognormal"}, default="exponential"
        The law of a gap in each state. Lognormal gaps can be more regular than Poisson ones.

    Attributes
    ----------
    transition_matrix_ : ndarray of shape (n_states, n_states)
    emission_ : modulant.marks.Exponential or modulant.marks.LogNormal
    rates_ : ndarray of shape (n_states,)
        One over each state's mean gap.
    stationary_ : ndarray of shape (n_states,)
        The long-run share of the events, not of the time.

    Examples
    --------
    >>> from modulant import GapHMMEstimator
    >>> truth = GapHMMEstimator.from_parameters([1, 20], [[0.9, 0.1], [0.05, 0.95]])
    >>> times, _ = truth.sample(50_000, random_state=0)
    >>> GapHMMEstimator().fit(times).rates_.round()
    array([ 1., 20.])
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **{k: v for k, v in EventInput._parameter_constraints.items() if k != "generator_init"},
        "emission": [StrOptions({"exponential", "lognormal"})],
        "time": COLUMN,
        "gaps": ["boolean"],
        "resolution": DURATION,
    }

    emission: str
    emission_: Emission

    _most_in_tick = 200

    def __init__(
        self,
        n_states: int = 2,
        emission: Literal["exponential", "lognormal"] = "exponential",
        *,
        time: Column = 0,
        time_unit: Any = None,
        gaps: bool = False,
        group: Column | None = None,
        resolution: Any = "auto",
        max_gap: Any = None,
        initial: Any = "stationary",
        transitions: Any = None,
        solver: str = "auto",
        n_init: int | str = "auto",
        max_iter: int = 2000,
        tol: float = 1e-10,
        rates_init: Any = None,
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
        transition_matrix: Any,
        initial: Any = "stationary",
        *,
        log_std: Any = None,
        **parameters: Any,
    ) -> "GapHMMEstimator":
        """A fitted model from known values, with its states in the order given.

        `rates` are one over the mean gaps. With `log_std`, the standard deviation of the log gaps
        in each state, the emission is lognormal. `parameters` go to the constructor.
        """
        values = check_rates(rates)
        d, emission = len(values), "exponential" if log_std is None else "lognormal"
        rows = check_shaped(transition_matrix, "transition_matrix", (d, d))
        matrix = np.array(
            [check_distribution(row, "each row of transition_matrix") for row in rows]
        )
        model = cls(**{"n_states": d, "emission": emission, "initial": initial, **parameters})
        if model.emission != emission:
            raise ValueError("log_std goes with emission='lognormal': give both, or neither")
        model.emission_ = Exponential(rate=values)
        if log_std is not None:
            spreads = check_shaped(log_std, "log_std", (d,))
            model.emission_ = LogNormal(-np.log(values) - spreads**2 / 2, spreads)
        table = model.emission_.parameters_
        n_parameters = table.size + int(model._allowed(d, check=False).sum())
        model._adopt(Parameters.plain(values, matrix)._replace(marks=table), n_parameters)
        return model

    def sample(self, n_rows: int, *, random_state: Seed = None) -> tuple[Any, Ints]:
        """Simulate one sequence of `n_rows` rows, as X and its states."""
        p, rng = self._parameters(), as_generator(random_state)
        size = check_size(n_rows, "n_rows")
        check_draws(size, "events")
        restarts, moves = np.zeros(size + self.gaps, bool), np.ones(size + self.gaps, bool)
        restarts[0], moves[:2] = True, False
        states = draw_chain(p, restarts, moves, rng)
        times = np.r_[0.0, np.cumsum(self.emission_.sample(states[1:], rng))]
        first = int(self.gaps)
        return self._as_input(
            {self.time: self._time_column(times[first:], self._sample_clock())}
        ), states[first:]

    def _read(
        self, table: Table, window: Window, purpose: Purpose, first_row: int = 0
    ) -> GapLikelihood:
        if window is not None:
            raise ValueError("GapHMMEstimator models whole gaps, so it takes no window")
        emission = Exponential() if self.emission == "exponential" else LogNormal()
        events = self._read_events(table, None, purpose)
        if events.tick is None:
            likelihood = lay_out_gaps(events, emission, first_row > 0)
            return likelihood.adapted() if purpose == "fit" else likelihood
        if self._is_crowded(events, purpose):
            crowded = lay_out_crowded_gaps(events, emission, first_row > 0, purpose == "filter")
            return crowded.adapted() if purpose == "fit" else crowded
        stamped = lay_out_stamped_gaps(events, emission, first_row > 0, purpose == "filter")
        return stamped.rough().adapted() if purpose == "fit" else stamped

    def _climb(self, race: Race, objective: Objective, starts: list[Parameters]) -> Climb | None:
        data = objective.likelihood
        if isinstance(data, StampedGaps) and data.has_grid:
            return climb_on_grids(race, objective, starts, self._objective)
        return super()._climb(race, objective, starts)

    def _report(self, point: Point) -> None:
        super()._report(point)
        data, p = point.objective.likelihood, point.parameters
        if self.emission == "lognormal" and (
            isinstance(data, CrowdedGaps) or (isinstance(data, StampedGaps) and data.is_blurred(p))
        ):
            warn(
                "the clock is too coarse for these gaps: a state's spread is less than 1/200 of a "
                "tick, so its log_std and rate are unreliable; use finer times, or MMPPEstimator"
            )

    def _keep(self, p: Parameters, likelihood: Likelihood | None) -> None:
        super()._keep(p, likelihood)
        if isinstance(likelihood, StampedGaps):
            self.resolution_ = likelihood.tick

    def _positions(self) -> list[Any]:
        return [self.time, self.group]

    def _blocks(self, likelihood: Likelihood, like: Parameters, span: float) -> list[Block]:
        return [Transitions(self._allowed(like.n_states), self._starts_with("stationary"))]

    def _starts(self, likelihood: Likelihood, like: Parameters) -> list[Parameters]:
        starts = super()._starts(likelihood, like)
        for k, p in enumerate(starts):
            rates = np.maximum(p.rates, 1e-6 * p.rates.max())
            moves = p.jumps / rates[:, None] + np.eye(p.n_states)
            starts[k] = p._replace(jumps=moves / moves.sum(axis=1, keepdims=True))
            if k % 2 == 0 or self.rates_init is not None:  # the others sort the gaps by their size
                by_rate = (
                    [rates] if self.emission == "exponential" else [-np.log(rates) - 0.5, rates**0]
                )
                starts[k] = starts[k]._replace(marks=np.column_stack(by_rate))
        return starts

    def _pace(self, p: Parameters, likelihood: Likelihood) -> Floats:
        return 1 / cast(GapLikelihood, likelihood).emission(p).mean_

    def _parameters(self) -> Parameters:
        check_is_fitted(self, "rates_")
        p = Parameters.plain(self.rates_, self.transition_matrix_)
        return p._replace(initial=self.initial_, marks=self.emission_.parameters_)

    def _keep_chain(self, p: Parameters, likelihood: Likelihood | None) -> None:
        if likelihood is not None:
            self.emission_ = cast(GapLikelihood, likelihood).emission(p)
        self.rates_, self.transition_matrix_ = 1 / self.emission_.mean_, p.jumps.copy()

    def _tables(self) -> dict[str, pd.DataFrame]:
        states = pd.DataFrame(self.emission_.parameters_, columns=self.emission_.parameter_names)
        states = states.assign(
            **{"mean gap": self.emission_.mean_, "share of events": self.stationary_}
        )
        return {
            "States": states,
            "Transitions, from row to column": pd.DataFrame(self.transition_matrix_),
        }
