"""The Markov-modulated Poisson process, seen as event times."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, cast

import numpy as np
import pandas as pd

from modulant.estimators import varying
from modulant.estimators.base import COLUMN, DURATION
from modulant.estimators.burstiness import ModulatedPoisson
from modulant.likelihoods.events import EventLikelihood
from modulant.likelihoods.excited import ExcitedEvents
from modulant.likelihoods.excited.cascade import Continuation
from modulant.likelihoods.new_events import draw_record
from modulant.marks import Family
from modulant.marks._names import flatten
from modulant.models.excitation import KERNELS
from modulant.models.marks import Marks
from modulant.models.model import Model
from modulant.models.productivity import Productivity
from modulant.models.rates import EventRates
from modulant.readers.arrivals import ArrivalReader
from modulant.utils.random import as_rng
from modulant.utils.typing import Column, Floats, Ints, Seed, Window


class MMPPEstimator(ModulatedPoisson):
    """Events whose rate is set by a hidden Markov chain in continuous time.

    The likelihood is δ P(y₀) ∏ₖ [exp((Q - Λ) τₖ) Λ P(yₖ)] 1, for gaps τ and marks y.

    Parameters
    ----------
    n_states : int, default=2
        From 1 to 128.
    time : int or str, default=0
        The column of times: numbers, datetimes, timedeltas or written dates.
    time_unit : str or timedelta, optional
        What rates are per when times are dates, such as "h", "D" or "5min"; by default seconds.
        When times are numbers, it says what they count.
    gaps : bool, default=False
        Whether the column holds waiting times, in order, after an implied event at 0.
    group : int or str, optional
        The column that names independent sequences, which share the parameters.
    marks : dict, optional
        ``{column: family}``, for values whose law depends on the state. A family is "normal",
        "lognormal", "exponential", "gamma", "poisson", "negative_binomial", "categorical",
        "multivariate_normal" (for a tuple of columns), or an object from `modulant.marks`.
    resolution : "auto" or duration, default="auto"
        The clock's tick: a stamp says that its event fell in the tick that begins there. By
        default it is the smallest gap between stamps if any are equal. 0 takes times literally.
    max_gap : duration, optional
        A longer gap was not observed: the chain moves on, and the silence is no evidence.
    window_columns : (column, column), optional
        Each group's start and end. A row with no time then stands for a group with no events.
    period : duration or sequence of durations, optional
        The length of a profile that multiplies all rates, such as "D" or "W", in local time. With
        several, each has a profile.
    period_slots : int or sequence of int, optional
        The profile's number of equal steps: by default hours, or 24 if the period is not in days.
        Without `harmonics`, a multiple of another period has a slot for each of those.
    harmonics : int or sequence of int, optional
        Makes each profile smooth: its logarithm is this many pairs of sine and cosine.
    covariates, jump_covariates : list of columns, optional
        Act log-linearly on each state's event rate, and on each jump rate. They are read from the
        `schedule` if it has them. Otherwise a row's values hold until the next row. A column of
        text has a coefficient for each label but its first.
    excitation : {"exponential", "power"}, optional
        Each event adds a rate of its own, which fades exponentially or by Omori's power law. The
        state, the period and the covariates then set only the background rate.
    productivity : int or str, optional
        A column, such as the magnitude, that scales an event's offspring by exp(a · value). With
        one state and the power law, that is the temporal ETAS model.
    initial : "stationary", "estimate" or array-like of shape (n_states,), default="stationary"
        The state's law δ at the start of each sequence.
    transitions : array-like of shape (n_states, n_states), optional
        A mask of the allowed jumps.
    fixed : dict, optional
        Values that are not estimated, by the names that `standard_errors` prints, as in
        ``{"rates[0]": 0.0}``. The name of a whole array takes one value, or an array in which NaN
        leaves an entry free.
    tied : list, optional
        Parameters that are equal: tuples of names, or the name of an array that is the same in all
        states, as in ``["rates", ("generator[0, 1]", "generator[1, 2]")]``.
    min_stay : duration, optional
        No state's mean stay may be shorter.
    solver : {"auto", "em", "lbfgs"}, default="auto"
        Accelerated EM, L-BFGS, or a few steps of the first and then the second.
    n_init : "auto" or int, default="auto"
        How many starts to race: by default min(6 d - 4, 256 / d) for d states; one if the
        start is fully stated; and four for counts so large that a pass is slow.
    max_iter : int, default=2000
        The most passes over the data for one start.
    tol : float, default=1e-10
        Stop when a step of EM would gain less log-likelihood than this.
    rates_init, generator_init : array-like, optional
        Starting values.
    warm_start : bool, default=False
        Whether to start from the last fit.
    random_state : int or Generator, optional
        For the starts. By default they are the same every time.
    n_jobs : int, optional
        Threads, and processes for a bootstrap. Results do not depend on it.
    verbose : int, default=0
        Whether to show progress on standard error.

    Attributes
    ----------
    rates_ : ndarray of shape (n_states,)
        Rising, unless `transitions`, `fixed`, `tied` or a vector for `initial` gives the states a
        meaning. Where rates are tied, the first mark rises.
    generator_ : ndarray of shape (n_states, n_states)
    D0_, D1_ : ndarray of shape (n_states, n_states)
        Q - Λ and Λ, the matrices of the model as a Markovian arrival process. It is none with a
        period, covariates or excitation.
    initial_, stationary_ : ndarray of shape (n_states,)
        The state's law at the start, and in the long run.
    marks_ : dict
        The fitted family of each column.
    profile_ : ndarray of shape (n_slots,)
        With a period: its factors, whose mean is 1. With dates it starts on Monday at midnight.
        With several periods, a list of such arrays.
    harmonic_coefficients_ : ndarray of shape (harmonics, 2)
        Of each sine and cosine. With several periods, a list.
    rate_coefficients_ : ndarray of shape (n_states, n_covariates)
    jump_coefficients_ : ndarray of shape (n_states, n_states, n_jump_covariates)
    covariate_levels_ : dict
        The labels of each covariate that is text. Each but the first has a column of coefficients.
    branching_ratio_ : float
        With excitation: the mean number of events that one event sets off directly.
    excitation_time_ : float
        The mean delay of an exponential kernel, or c in the power law (t + c)⁻ᵖ.
    excitation_exponent_ : float
        The power law's p, from 1 to 4.
    excitation_decays_ : ndarray
        The rates of the exponentials whose mixture stands for the power law.
    productivity_coefficient_ : float
    productivity_law_ : ndarray of shape (n_values, 2)
        The fitted values and their shares. They scale the factors to a mean of 1.
    resolution_ : float
        The tick that the fit used, or 0 if it took times literally.
    log_likelihood_ : float
    n_parameters_ : int
    history_ : ndarray of shape (n_iter_,)
        The log-likelihood after each iteration of the start that won.
    n_iter_ : int
    converged_ : bool

    Examples
    --------
    >>> from modulant import MMPPEstimator
    >>> truth = MMPPEstimator.from_parameters(rates=[2, 15], generator=[[-0.5, 0.5], [2, -2]])
    >>> times, states = truth.sample(50_000, random_state=0)
    >>> MMPPEstimator().fit(times).rates_.round()
    array([ 2., 15.])
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **ModulatedPoisson._parameter_constraints,
        **varying.CONSTRAINTS,
        "time": COLUMN,
        "gaps": ["boolean"],
        "productivity": [*COLUMN, None],
        "marks": [Mapping, None],
        "resolution": DURATION,
        "window_columns": ["array-like", None],
    }

    marks: Mapping[Any, str | Family] | None
    marks_: dict[Any, Family]
    gaps: bool
    excitation: str | None
    productivity: Column | None

    _reader_class = ArrivalReader

    def __init__(
        self,
        n_states: int = 2,
        *,
        time: Column = 0,
        time_unit: Any = None,
        gaps: bool = False,
        group: Column | None = None,
        marks: Mapping[Any, str | Family] | None = None,
        resolution: Any = "auto",
        max_gap: Any = None,
        window_columns: Sequence[Column] | None = None,
        period: Any = None,
        period_slots: int | Sequence[int] | None = None,
        harmonics: int | Sequence[int] | None = None,
        covariates: Sequence[Column] | None = None,
        jump_covariates: Sequence[Column] | None = None,
        excitation: Literal["exponential", "power"] | None = None,
        productivity: Column | None = None,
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
        parts = [*self._variation().modifiers(), *([Marks(self.marks)] if self.marks else [])]
        if self.excitation is not None:
            parts.append(KERNELS[self.excitation]())
        if self.productivity is not None:
            if self.excitation is None:
                raise ValueError("productivity scales an event's offspring; set excitation too")
            parts.append(Productivity(self.productivity))
        return self._assembled(n_states, EventRates(), *parts)

    from_parameters: ClassVar[Any] = classmethod(varying.from_parameters)
    profile_observed_ = property(varying.profile_observed)

    def background_probability(
        self, X: Any, *, window: Window = None, schedule: Any = None
    ) -> Floats:
        """For each row, the probability that no earlier event set it off, of shape (n_rows,).

        To decluster a catalogue, keep each row with this probability. Without `excitation` it is 1.
        A row with no time has NaN.
        """
        data, model = self._load(X, window, schedule)
        if isinstance(data, ExcitedEvents):
            return data.background(model)
        shares = np.ones(cast(EventLikelihood, data).events.n_rows)
        shares[data.rows.loose] = np.nan
        return shares

    def sample(
        self,
        n_rows: int | None = None,
        *,
        duration: Any = None,
        covariates: Mapping[Column, Any] | None = None,
        random_state: Seed = None,
    ) -> tuple[Any, Ints]:
        """Simulate one sequence.

        Parameters
        ----------
        n_rows : int, optional
            The number of rows. The sequence starts with an event at time 0.
        duration : duration, optional
            Instead, all events in the window from 0 to this.
        covariates : dict, optional
            A constant value for each; by default 0, or the first label.
        random_state : int or Generator, optional

        Returns
        -------
        X : array or frame
            In the form that `fit` takes. Dates start where the fitted data did.
        states : ndarray of shape (n_rows,)
            The state at each event.
        """
        model, rng = self._fitted_model(), as_rng(random_state)
        reader = cast(ArrivalReader, self._reader())
        clock, variation = reader.clock, reader.variation
        count, span = reader.sample_size(n_rows, duration)
        constants = variation.sample_columns(covariates, 1, vars(self))
        conditions = variation.coded(constants, vars(self)), variation.periods(clock, vars(self))
        excited = None if self.excitation is None else Continuation(model, rng)
        times, states = draw_record(model, count, span, *conditions, rng, excited)
        rows = slice(int(self.gaps and count is not None), len(times))
        times, states = times[rows], states[rows]
        marks: dict[Column, Any] = {}
        for column, family in self.marks_.items():
            marks |= zip(flatten(column), family._write(family.sample(states, rng)), strict=True)
        if excited is not None and self.productivity is not None:
            marks[self.productivity] = np.concatenate(excited.values)[rows]
        columns = marks | {
            column: np.repeat(value, len(times)) for column, value in constants.items()
        }
        window = 0.0, span if count is None else times[-1]
        return reader.sample_table(times, clock, columns, window), states

    def sample_paths(
        self,
        X: Any,
        n_paths: int = 1,
        *,
        window: Window = None,
        schedule: Any = None,
        random_state: Seed = None,
    ) -> pd.DataFrame:
        """Draw whole hidden paths given the data and the fitted parameters.

        The paths come from one exact Markov chain (Rao 2012), 25 sweeps apart. For paths that also
        reflect the uncertainty of the parameters, see `modulant.bayes.BayesianMMPP`.

        Parameters
        ----------
        X : array-like or frame
        n_paths : int, default=1
        window, schedule : optional
            As in `fit`.
        random_state : int or Generator, optional

        Returns
        -------
        pandas.DataFrame
            A row per stay: `path`, `group` if there are groups, `start`, `end` and `state`.
        """
        from modulant.sampling.paths import sample_mmpp_paths  # the samplers are loaded on use
        from modulant.sampling.sequences import EventSequences

        data, model = self._load(X, window, schedule)
        if data.record.periods or data.record.n_covariates or self.excitation:
            raise ValueError(
                "sample_paths takes constant rates, with no period, covariates or excitation; "
                "use segments or predict_proba"
            )
        events, log_marks = cast(EventLikelihood, data).drawn_events, None
        if data.marks:
            log_marks = data.evidence.log_densities(model.marks, len(data.outcome_steps))
            log_marks = data.by_row(log_marks)[events.groups.rows()]
        chain = model.rates, model.jumps, model.initial
        return sample_mmpp_paths(EventSequences(events), *chain, n_paths, random_state, log_marks)
