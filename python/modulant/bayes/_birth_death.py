"""`BayesianMJP` for a population with no upper bound."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from modulant.bayes._chains import Draws
from modulant.bayes._hidden import describe_briefly
from modulant.bayes._parameters import read_prior, scattered
from modulant.bayes._sightings import Panel
from modulant.data.table import Field
from modulant.engine import _jumps
from modulant.parameters.checks import check_distribution
from modulant.parameters.states import tabulator
from modulant.utils.typing import Floats, Ints

_RATES = ("immigration", "birth", "death")
_FINITE_ONLY = (
    "n_states",
    "states",
    "transitions",
    "generator",
    "generator_prior",
    "emission_prior",
)
_LARGEST_SIZE = 1 << 20
_MARGIN = 3.0  # standard deviations beyond the sizes met in warm-up that are always on offer


class BirthDeathProcess:
    """The checked settings of an estimator, and the translation to and from its sampler."""

    labels = None
    candidate_factor = 2.0  # for older pickles

    def __init__(self, settings: Any, panel: Panel, field: Field) -> None:
        for name in _FINITE_ONLY:
            if getattr(settings, name) is not None:
                raise ValueError(f"birth_death has endless states, so it cannot take {name}")
        if settings.method == "uniformization":
            raise ValueError("uniformization needs bounded rates; use method='thinning' or 'auto'")
        if not (settings.emission is None or callable(settings.emission)):
            raise ValueError("birth_death has endless states, so emission must be a function")
        self.emission, self.method = settings.emission, settings.method
        self.candidate_factor = settings.candidate_factor
        self.rates = _read_rates(settings.birth_death)
        self.is_sampled = np.isnan(self.rates)
        is_named = isinstance(settings.initial, str)
        self.is_stationary = is_named and settings.initial == "stationary"
        self.initial = None if is_named else check_distribution(settings.initial)
        if self.is_stationary and (self.rates[1] >= self.rates[2] or self.rates[2] == 0):
            raise ValueError("initial='stationary' needs a death rate above the birth rate")

        self.typical = np.ones(3)
        if self.is_sampled.any():
            sizes = self._likeliest_sizes(field)
            size = 1 + sizes.sum() / max(len(sizes), 1)
            self.typical = np.array([size, 1, 1]) / panel.typical_gap()
        priors = _by_rate(settings.birth_death_prior or {}, "birth_death_prior")
        pairs = [
            read_prior(priors.get(name), f"birth_death_prior[{name!r}]", 1, (1, 1 / mean))
            for name, mean in zip(_RATES, self.typical, strict=True)
        ]
        shapes, rates = np.array(pairs)[..., 0].T
        self.prior = shapes * self.is_sampled, rates

    def sight(self, panel: Panel, field: Field) -> None:
        panel.sight(field, self._encode)
        is_unseen = np.diff(panel.tracks[0].stamps[0]) == 0
        if is_unseen.any() and self.initial is None and not self.is_stationary:
            labels = panel.events.groups.labels
            where = "" if labels is None else f" in group {labels[is_unseen.argmax()]}"
            raise ValueError(
                f"{field.label} has no value{where}, and endless sizes have no uniform law; "
                "set initial to 'stationary' or to a vector"
            )
        if self.emission is not None:
            return
        # The sampler would find these too, but only after trying every size that it could reach.
        track, (immigration, birth, death) = panel.tracks[0], self.rates != 0
        before, change = track.codes[:-1], np.diff(track.codes)
        can_grow = immigration | (birth & (before > 0))
        is_bad = ((change > 0) & ~can_grow) | ((change < 0) & ~death)
        is_bad |= (change != 0) & (np.diff(track.stamps[1]) == 0)
        is_bad &= ~np.isin(np.arange(1, len(track.codes)), track.stamps[0])
        field.refuse(
            track.rows[1:][is_bad],
            "a value ({}) that the model cannot produce, given the one before,",
            "check that row, and which rates birth_death names",
        )

    def guess(self, rng: np.random.Generator) -> Floats:
        rates = np.where(self.is_sampled, scattered(0.3 * self.typical, rng), self.rates)
        if self.is_stationary and rates[1] >= rates[2]:
            rates[1:] = (
                rates[2] * np.array([0.5, 1]) if self.is_sampled[1] else rates[1] * np.array([1, 2])
            )
        return rates

    def sampler(self, panel: Panel, parameters: Floats, seed: int, held: bool) -> _jumps.Sampler:
        track = panel.tracks[0]
        highest = int(self._likeliest_sizes(track.field).max(initial=0))
        highest = max(highest, 0 if self.initial is None else len(self.initial))
        if self.is_stationary and not np.diff(track.stamps[0]).all():
            mean = parameters[0] / (parameters[2] - parameters[1])
            highest = max(highest, int(min(mean, _LARGEST_SIZE)))
        start = self.is_stationary, self.initial
        reach = highest + 4 + int(_MARGIN * highest**0.5), _MARGIN
        return _jumps.birth_death(
            panel.spans,
            track.arrays,
            parameters,
            self.prior,
            *start,
            self.method,
            *reach,
            seed,
            self.candidate_factor,
        )

    def describe(self, parameters: Floats, time_in_state: Floats, jump_counts: Floats) -> Draws:
        draws = {_RATES[i]: parameters[:, i] for i in np.flatnonzero(self.is_sampled)}
        return draws | describe_briefly(time_in_state, jump_counts)

    def parameters(self, draw: Draws) -> Floats:
        return np.array([draw.get(name, x) for name, x in zip(_RATES, self.rates, strict=True)])

    def axes(self, name: str, draws: Floats) -> dict[str, Sequence[Any]]:
        return {}

    def fitted(self, means: Draws, time_in_state: Floats, jump_counts: Floats) -> dict[str, Any]:
        size = len(time_in_state)
        steps = [jump_counts[0:-2:2], jump_counts[3::2]]
        return {
            "states_": np.arange(size),
            "birth_death_": dict(zip(_RATES, self.parameters(means).tolist(), strict=True)),
            "time_in_state_": time_in_state,
            "jump_counts_": sparse.diags_array(steps, offsets=[1, -1], shape=(size, size)).tocsr(),
        }

    def _encode(self, field: Field) -> tuple[Ints, Callable[[int], Floats] | None]:
        if self.emission is not None:
            codes, tabulate = tabulator(field, self.emission)
            return codes, lambda n_sizes: tabulate(range(n_sizes))
        sizes = field.numbers()
        field.refuse(
            (sizes < 0) | (sizes % 1 > 0) | (sizes > _LARGEST_SIZE),
            "a size ({})",
            f"sizes are whole numbers from 0 to {_LARGEST_SIZE}, unless emission describes noise",
        )
        return np.nan_to_num(sizes, nan=-1).astype(np.int64), None

    def _likeliest_sizes(self, field: Field) -> Ints:
        """For each row with a value, the size that explains it best."""
        codes, tabulate = self._encode(field)
        seen, n_sizes = codes[codes >= 0], 64
        if tabulate is None:
            return seen
        while True:
            table = tabulate(n_sizes)
            # A likelihood may level off, as that of "at least one" does, and never peak.
            best = (table >= table.max(axis=1, keepdims=True) - 0.01).argmax(axis=1)
            is_lost = np.isinf(table).all(axis=1) | (best > n_sizes // 2)
            if not is_lost.any():
                return best[seen]
            if n_sizes >= _LARGEST_SIZE or table.size > 1 << 25:
                field.refuse(
                    np.isin(codes, np.flatnonzero(is_lost)),
                    f"a value ({{}}) that no size below {n_sizes // 2} explains",
                    "check that row and emission",
                )
            n_sizes *= 2


def _by_rate(values: Any, name: str) -> Mapping[str, Any]:
    if not isinstance(values, Mapping) or not set(values) <= set(_RATES):
        raise ValueError(f"{name} must be a dict with keys among {_RATES}; got {values!r}")
    return values


def _read_rates(birth_death: Any) -> Floats:
    """The three rates, NaN where they are to be sampled."""
    for name, rate in _by_rate(birth_death, "birth_death").items():
        if not (rate is None or (isinstance(rate, Real) and 0 <= float(rate) < np.inf)):
            raise ValueError(
                f"birth_death[{name!r}] must be a rate, or None to sample it; got {rate!r}"
            )
    return np.array([birth_death.get(name, 0) for name in _RATES], dtype=float)
