"""A hidden Markov model on waiting times, as a rival to the MMPP."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, cast

import numpy as np
from sklearn.utils.validation import check_is_fitted

from modulant.estimators.base import COLUMN, DURATION
from modulant.estimators.burstiness import ArrivalProcess
from modulant.fitting.grids import climb_on_grids
from modulant.fitting.options import Options
from modulant.likelihoods.gaps import draw_chain
from modulant.marks import Exponential, LogNormal
from modulant.models.chains import DiscreteChain
from modulant.models.marks import Emission, Gaps
from modulant.models.model import Model
from modulant.parameters.checks import check_rates, check_shaped
from modulant.readers.gaps import GapReader
from modulant.simulate._limits import check_draws, check_size
from modulant.utils.random import as_rng
from modulant.utils.sklearn import StrOptions
from modulant.utils.typing import Column, Floats, Ints, Seed


class GapHMMEstimator(ArrivalProcess):
    """Waiting times that a hidden chain emits, moving once for each event.

    Its likelihood is a density of the same gaps as the MMPP's, so the two can be compared by BIC.
    It takes no `window`, and of a `schedule` only the gaps that lie wholly in observed time.
    Parameters and attributes that are not listed here are those of `MMPPEstimator`.

    Parameters
    ----------
    emission : {"exponential", "lognormal"}, default="exponential"
        The law of a gap in each state. Lognormal gaps can be more regular than Poisson ones.
    min_stay : duration, optional
        A floor on each state's mean gap over its chance of leaving.

    Attributes
    ----------
    transition_matrix_ : ndarray of shape (n_states, n_states)
    emission_ : modulant.marks.Exponential or modulant.marks.LogNormal
    rates_ : ndarray of shape (n_states,)
        One over each state's mean gap.
    stationary_ : ndarray of shape (n_states,)
        The long-run share of the events, not of the time.
    D0_, D1_ : ndarray of shape (n_states, n_states)
        With exponential gaps, -Λ and Λ P: the model as a Markovian arrival process.

    Examples
    --------
    >>> from modulant import GapHMMEstimator
    >>> truth = GapHMMEstimator.from_parameters([1, 20], [[0.9, 0.1], [0.05, 0.95]])
    >>> times, _ = truth.sample(50_000, random_state=0)
    >>> GapHMMEstimator().fit(times).rates_.round()
    array([ 1., 20.])
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **ArrivalProcess._parameter_constraints,
        "emission": [StrOptions({"exponential", "lognormal"})],
        "time": COLUMN,
        "gaps": ["boolean"],
        "resolution": DURATION,
    }

    emission: str
    gaps: bool
    emission_: Emission
    transition_matrix_: Floats

    _reader_class = GapReader
    _is_continuous = False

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
        fixed: Mapping[str, Any] | None = None,
        tied: Sequence[str | Sequence[str]] | None = None,
        min_stay: Any = None,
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

    def _model(self, n_states: int) -> Model:
        return self._assembled(n_states, self._law())

    def _law(self) -> Gaps:
        return Gaps({"gap": GapReader(emission=self.emission).family()})

    def _chain(self) -> DiscreteChain:
        return DiscreteChain(
            self.transitions, self.initial, self.min_stay, mean_steps=self._law().mean_gaps
        )

    def _options(self, n_jobs: int | None = None) -> Options:
        return replace(super()._options(n_jobs), climb=climb_on_grids)

    @property
    def D0_(self) -> Floats:
        """-Λ, if the gaps are exponential."""
        return np.diag(-self.D1_.sum(axis=1))

    @property
    def D1_(self) -> Floats:
        """Λ P, if the gaps are exponential."""
        check_is_fitted(self, "rates_")
        if not isinstance(self.emission_, Exponential):
            raise AttributeError(
                "with lognormal gaps, the model is no Markovian arrival process, so it has no D0_ "
                "or D1_, nor the statistics that follow from them; use MAPEstimator"
            )
        return self.rates_[:, None] * self.transition_matrix_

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
        values, name = check_rates(rates), "exponential" if log_std is None else "lognormal"
        if parameters.setdefault("emission", name) != name:
            raise ValueError("log_std goes with emission='lognormal': give both, or neither")
        emission: Emission = Exponential(rate=values)
        if log_std is not None:
            spreads = check_shaped(log_std, "log_std", values.shape)
            emission = LogNormal(-np.log(values) - spreads**2 / 2, spreads)
        entries = {"emission": emission}
        return cls._from_values(values, transition_matrix, entries, initial=initial, **parameters)

    def sample(self, n_rows: int, *, random_state: Seed = None) -> tuple[Any, Ints]:
        """Simulate one sequence of `n_rows` rows, as X and its states."""
        model, rng = self._fitted_model(), as_rng(random_state)
        reader = cast(GapReader, self._reader())
        size = check_size(n_rows, "n_rows")
        check_draws(size, "events")
        restarts, moves = np.zeros(size + self.gaps, bool), np.ones(size + self.gaps, bool)
        restarts[0], moves[:2] = True, False
        states = draw_chain(model, restarts, moves, rng)
        times = np.r_[0.0, np.cumsum(self.emission_.sample(states[1:], rng))]
        first = int(self.gaps)
        return reader.sample_table(times[first:], reader.clock), states[first:]
