"""The Markov-modulated Poisson process, seen as counts in bins."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np

from modulant.estimators import varying
from modulant.estimators.base import COLUMN, DURATION
from modulant.estimators.burstiness import ModulatedPoisson
from modulant.estimators.sampling import sample_counts
from modulant.models.channels import RatesOfColumns
from modulant.models.dispersion import Dispersion
from modulant.models.excitation import KERNELS
from modulant.models.model import Model
from modulant.models.rates import EventRates
from modulant.parameters.checks import check_not_negative, check_shaped
from modulant.readers.channels import ALL, ChannelReader, is_all, may_be_channels
from modulant.readers.counts import BinReader
from modulant.utils.arguments import from_arguments
from modulant.utils.random import as_rng
from modulant.utils.sklearn import StrOptions
from modulant.utils.typing import Column, Floats, Ints, Seed


class MMPPCountEstimator(ModulatedPoisson):
    """Counts of events in bins, at a rate that is set by a hidden Markov chain.

    The state may switch inside a bin, and a row's state is that at the bin's end. With
    `overdispersion`, `excitation` or channels, it holds through the bin. Either likelihood is
    exact. Parameters and attributes that are not listed here are those of `MMPPEstimator`.

    Parameters
    ----------
    count : int, str, list of them or "all", default=0
        The column of counts, from 0 to 100,000, or with `overdispersion` or `excitation` to 10¹². A
        missing count is a bin that was not observed. A list names channels, such as neurons, with
        counts up to 10⁹ and a rate for each in every state. "all" lists every column but the time,
        the group and the covariates, unless a column has that name.
    interval : duration, default=1.0
        The time between rows, unless `time` is given.
    time : int or str, optional
        The column of the bins' stamps.
    stamp : {"end", "start"}, default="end"
        Which edge of its bin a stamp marks. A bin reaches to the neighbouring stamp on its other
        side. The one that has no such neighbour reaches to the window's edge, or else is as wide as
        the bin beside it. A period, such as "2018-01" or a `pandas.Period`, is its own bin.
    width : duration, optional
        The width of every bin. Any further time between stamps was not observed.
    max_gap : duration, optional
        Where stamps are further apart, the bin is as wide as the one before, and the rest of the
        time was not observed.
    covariates, jump_covariates : list of columns, optional
        A row's values hold throughout its bin. Those of a `schedule` may change inside one.
    overdispersion : bool, default=False
        Whether counts are negative binomial, and so vary more than Poisson counts do. Channels
        share this noise: one factor for each bin scales all their means.
    excitation : {"exponential", "power"}, optional
        Adds `branching_ratio_` times a fading average of the past counts to the rate. The period
        multiplies both parts. Not for channels.

    Attributes
    ----------
    channel_rates_ : ndarray of shape (n_states, n_channels)
        If `count` names channels; `rates_` are then their sums. No fitted rate is below half an
        event in the time for which its channel was observed.
    channels_ : list
        Their names, or in an array their positions.
    interval_ : float
        The median width of the fitted bins, which `sample` uses.
    dispersion_ : float
        A count with the mean μ in a bin of width Δ has the variance μ + dispersion_ · μ² / Δ. So it
        means the same at any width, and 0 is Poisson's noise.

    Examples
    --------
    >>> from modulant import MMPPCountEstimator
    >>> counts = [1, 0, 2, 1, 0, 1, 9, 12, 8, 11, 10, 1, 2, 0, 1, 1]
    >>> MMPPCountEstimator().fit(counts).predict(counts)[[0, 7, 15]]
    array([0, 1, 0])
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **ModulatedPoisson._parameter_constraints,
        **varying.CONSTRAINTS,
        "count": [*COLUMN, "array-like"],
        "overdispersion": ["boolean"],
        "time": [*COLUMN, None],
        "stamp": [StrOptions({"start", "end"})],
        **dict.fromkeys(["interval", "width"], DURATION),
    }

    count: Any
    overdispersion: bool
    excitation: str | None

    channel_rates_: Floats
    channels_: list[Any]

    _reader_class = BinReader

    def __init__(
        self,
        n_states: int = 2,
        *,
        count: Column | Sequence[Column] = 0,
        interval: Any = 1.0,
        time: Column | None = None,
        time_unit: Any = None,
        stamp: Literal["start", "end"] = "end",
        width: Any = None,
        group: Column | None = None,
        max_gap: Any = None,
        period: Any = None,
        period_slots: int | Sequence[int] | None = None,
        harmonics: int | Sequence[int] | None = None,
        covariates: Sequence[Column] | None = None,
        jump_covariates: Sequence[Column] | None = None,
        overdispersion: bool = False,
        excitation: Literal["exponential", "power"] | None = None,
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
        parts = [*self._variation().modifiers(), *[Dispersion()] * bool(self.overdispersion)]
        if self.excitation is not None:
            parts.append(KERNELS[self.excitation](of_counts=True))
        law = RatesOfColumns() if may_be_channels(self.count) else EventRates()
        return self._assembled(n_states, law, *parts)

    def _reader(self) -> BinReader:
        kind = ChannelReader if may_be_channels(self.count) else self._reader_class
        return from_arguments(kind, vars(self), variation=self._variation(), fitted=vars(self))

    @classmethod
    def _from_values(
        cls, rates: Any, matrix: Any, entries: dict[str, Any], **arguments: Any
    ) -> Any:
        """Rates with a column for each channel. Those of a frame have its names."""
        if np.ndim(rates) == 2:
            names = getattr(rates, "columns", None)
            arguments.setdefault("count", ALL)
            reader = cls(**arguments)._reader()
            if not isinstance(reader, ChannelReader):
                raise ValueError("rates has a column for each channel, so count must list them")
            if names is None or not is_all(reader.count):
                own, names = names, reader.names_for(np.shape(rates)[1])
                rates = rates[names] if own is not None and set(own) == set(names) else rates
            rates = check_shaped(rates, "rates", (len(rates), len(names)))
            entries = entries | {"channel_rates": rates, "channels": list(names)}
            rates = check_not_negative(rates, "rates").sum(axis=1)
        elif np.ndim(arguments.get("count", 0)):
            raise ValueError("count lists channels, so rates must have a column for each")
        return super()._from_values(rates, matrix, entries, **arguments)

    from_parameters: ClassVar[Any] = classmethod(varying.from_parameters)
    profile_observed_ = property(varying.profile_observed)

    def sample(
        self,
        n_rows: int,
        *,
        covariates: Mapping[Column, Any] | None = None,
        random_state: Seed = None,
    ) -> tuple[Any, Ints]:
        """Simulate one sequence of bins, `interval_` apart.

        Parameters
        ----------
        n_rows : int
            At most 2^26.
        covariates : dict or frame, optional
            For each, one value or one for every row; by default 0, or the first label.
        random_state : int or Generator, optional

        Returns
        -------
        X : array or frame
            In the form that `fit` takes.
        states : ndarray of shape (n_rows,)
            The state at the end of each bin.
        """
        model, reader = self._fitted_model(), self._reader()
        return sample_counts(model, reader, n_rows, as_rng(random_state), covariates)
