"""The Markovian arrival process."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, cast

from modulant.estimators.base import COLUMN, DURATION
from modulant.estimators.burstiness import ArrivalProcess
from modulant.likelihoods.new_events import draw_record
from modulant.models.arrival_process import Arrivals, SilentChain, check_matrices
from modulant.models.model import Model
from modulant.readers.arrival_process import ArrivalProcessReader
from modulant.utils.random import as_rng
from modulant.utils.typing import Column, Floats, Ints, Seed


class MAPEstimator(ArrivalProcess):
    """Events from a hidden Markov chain that may jump at an event: a Markovian arrival process.

    The likelihood is δ ∏ₖ [exp(D₀ τₖ) D₁] 1, for gaps τ. Unlike an MMPP's, they can be more regular
    than Poisson ones, and negatively correlated. A row's state is the one just after its event.
    Parameters and attributes that are not listed here are those of `MMPPEstimator`.

    Parameters
    ----------
    resolution : "auto" or duration, default="auto"
        The clock's tick, within which each event is placed at random, and always alike. By default
        it is the smallest gap between stamps if any are equal. 0 takes times literally.
    initial : "stationary", "estimate" or array-like of shape (n_states,), default="stationary"
        The state's law δ at the start of each sequence. The stationary law is that of D₀ + D₁.
    fixed, tied : optional
        By names such as ``D0[0, 1]`` and ``D1[1, 1]``. The diagonal of D₀ follows from the rest.

    Attributes
    ----------
    D0_ : ndarray of shape (n_states, n_states)
        The rates of jumps without an event. Its diagonal makes the rows of D₀ + D₁ sum to zero.
    D1_ : ndarray of shape (n_states, n_states)
        The rates of events, from the state before to the state after.
    rates_ : ndarray of shape (n_states,)
        The row sums of `D1_`.
    generator_ : ndarray of shape (n_states, n_states)
        D₀ + D₁.

    Examples
    --------
    >>> from modulant import MAPEstimator
    >>> erlang = MAPEstimator.from_parameters(D0=[[-4, 4], [0, -4]], D1=[[0, 0], [4, 0]])
    >>> times, _ = erlang.sample(5000, random_state=0)
    >>> print(MAPEstimator().fit(times).index_of_dispersion().round(1))
    0.5
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **ArrivalProcess._parameter_constraints,
        "time": COLUMN,
        "gaps": ["boolean"],
        "resolution": DURATION,
        "window_columns": ["array-like", None],
    }

    D0_: Floats
    D1_: Floats

    _reader_class = ArrivalProcessReader

    def __init__(
        self,
        n_states: int = 2,
        *,
        time: Column = 0,
        time_unit: Any = None,
        gaps: bool = False,
        group: Column | None = None,
        resolution: Any = "auto",
        max_gap: Any = None,
        window_columns: Sequence[Column] | None = None,
        initial: Any = "stationary",
        fixed: Mapping[str, Any] | None = None,
        tied: Sequence[str | Sequence[str]] | None = None,
        solver: str = "auto",
        n_init: int | str = "auto",
        max_iter: int = 2000,
        tol: float = 1e-10,
        warm_start: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self._store(locals())

    def _model(self, n_states: int) -> Model:
        return self._assembled(n_states, Arrivals())

    def _chain(self) -> SilentChain:
        return SilentChain(initial=self.initial)

    @classmethod
    def from_parameters(
        cls, D0: Any, D1: Any, initial: Any = "stationary", **parameters: Any
    ) -> "MAPEstimator":
        """A fitted model from known matrices, with its states in the order given.

        The rows of D0 + D1 must sum to zero, to four digits. `parameters` go to the constructor.
        """
        estimator = cls._with_states(len(check_matrices(D0, D1)[1]), initial=initial, **parameters)
        return estimator._adopt(estimator._chain().entries(D0, D1))

    def sample(
        self, n_rows: int | None = None, *, duration: Any = None, random_state: Seed = None
    ) -> tuple[Any, Ints]:
        """Simulate X and the state after each event; see `MMPPEstimator.sample`."""
        model, reader = self._fitted_model(), cast(ArrivalProcessReader, self._reader())
        count, span = reader.sample_size(n_rows, duration)
        times, states = draw_record(model, count, span, None, (), as_rng(random_state))
        first, end = (0, span) if count is None else (int(reader.gaps), times[-1])
        return reader.sample_table(times[first:], reader.clock, window=(0, end)), states[first:]
