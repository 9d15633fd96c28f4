"""Families for one numeric column."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from modulant._typing import Floats, Ints
from modulant.data.counts import whole_numbers
from modulant.data.table import Field
from modulant.marks._family import SummedFamily, require_squares, spread_and_floor

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def _one(fields: Sequence[Field]) -> Field:
    if len(fields) != 1:
        raise ValueError("only the multivariate normal family takes a tuple of columns")
    return fields[0]


def _positive(field: Field, family: str) -> Floats:
    values = field.numbers()
    field.refuse(values <= 0, "{}", f"the {family} family needs positive values")
    return values


class Normal(SummedFamily):
    """Normal marks, with `mean_` and `std_` by state."""

    parameter_names = ("mean", "std")
    positive = ("std",)
    _centre, _spread, _floor = 0.0, 1.0, 0.0

    def __init__(self, mean: ArrayLike | None = None, std: ArrayLike | None = None) -> None:
        super().__init__(mean=mean, std=std)

    def log_density(self, values: Floats) -> Floats:
        mean, std = self.parameters_.T
        z = (np.asarray(values, dtype=float) - mean[:, None]) / std[:, None]  # long rows are quick
        return (-0.5 * z**2 - (np.log(std) + _LOG_ROOT_2PI)[:, None]).T

    def sample(self, states: Ints, rng: np.random.Generator) -> Floats:
        return rng.normal(self.parameters_[states, 0], self.parameters_[states, 1])

    def _read(self, fields: Sequence[Field], learn: bool) -> Floats:
        return _one(fields).numbers()

    def _adapt(self, values: Floats) -> None:
        self._spread, self._floor = spread_and_floor(values)
        self._centre = float(values.mean())

    def _bounds(self) -> tuple[Floats, Floats]:
        return np.array([-np.inf, self._floor]), np.full(2, np.inf)

    def _information(self) -> Floats:
        return np.array([1, 2]) / self.parameters_[:, 1:] ** 2

    def _features(self, values: Floats) -> Sequence[Floats | float]:
        z = (values - self._centre) / self._spread
        return 1.0, z, z * z

    def _coefficients(self) -> Floats:
        mean, std = self.parameters_.T
        z, precision = (mean - self._centre) / self._spread, (self._spread / std) ** 2
        constant = -0.5 * z * z * precision - np.log(std) - _LOG_ROOT_2PI
        return np.array([constant, z * precision, -0.5 * precision])

    def _from_means(self, means: Floats) -> Floats:
        std = np.sqrt(np.maximum(means[2] - means[1] ** 2, 0))
        return np.column_stack([self._centre + self._spread * means[1], self._spread * std])


class LogNormal(Normal):
    """Positive marks whose logarithm is normal, with `log_mean_` and `log_std_` by state."""

    parameter_names = ("log_mean", "log_std")
    positive = ("log_std",)

    def __init__(self, log_mean: ArrayLike | None = None, log_std: ArrayLike | None = None) -> None:
        SummedFamily.__init__(self, log_mean=log_mean, log_std=log_std)

    @property
    def mean_(self) -> Floats:
        """The mean mark in each state."""
        return np.exp(self.log_mean_ + self.log_std_**2 / 2)

    def log_density(self, values: Floats) -> Floats:
        return super().log_density(np.log(values)) + self._log_base(values)[:, None]

    def sample(self, states: Ints, rng: np.random.Generator) -> Floats:
        return np.exp(super().sample(states, rng))

    def _read(self, fields: Sequence[Field], learn: bool) -> Floats:
        return _positive(_one(fields), "lognormal")

    def _adapt(self, values: Floats) -> None:
        super()._adapt(np.log(values))

    def _features(self, values: Floats) -> Sequence[Floats | float]:
        return super()._features(np.log(values))

    def _log_base(self, values: Floats) -> Floats:
        return -np.log(values)

    def _log_survival(self, values: Floats) -> Floats:
        return special.log_ndtr((self.log_mean_ - np.log(values)[:, None]) / self.log_std_)


class Exponential(SummedFamily):
    """Marks that exceed `threshold` by an exponential amount, with `rate_` by state.

    For earthquake magnitudes the threshold is the catalogue's completeness, and the b-value is
    ``rate_ / ln 10``.
    """

    parameter_names = positive = ("rate",)
    _spread, _floor = 1.0, 0.0

    def __init__(self, threshold: float = 0.0, rate: ArrayLike | None = None) -> None:
        self.threshold = float(threshold)
        if not np.isfinite(self.threshold):
            raise ValueError(f"threshold must be finite, got {threshold!r}")
        super().__init__(rate=rate)

    @property
    def mean_(self) -> Floats:
        """The mean mark in each state."""
        return self.threshold + 1 / self.rate_

    def sample(self, states: Ints, rng: np.random.Generator) -> Floats:
        return self.threshold + rng.exponential(1 / self.rate_[states])

    def _arguments(self) -> dict[str, Any]:
        return {"threshold": self.threshold, **super()._arguments()}

    def _read(self, fields: Sequence[Field], learn: bool) -> Floats:
        values = _one(fields).numbers()
        fields[0].refuse(
            values < self.threshold,
            f"{{}}, which is below the threshold {self.threshold:g},",
            "drop that row, or lower it with modulant.marks.Exponential(threshold=...)",
        )
        return values

    def _adapt(self, values: Floats) -> None:
        excess = values - self.threshold
        # Excesses may span many orders of magnitude, so the floor follows the smallest of them.
        smallest = excess.min(initial=np.inf, where=excess > 0)
        self._spread, floor = spread_and_floor(excess)
        self._floor = min(floor, smallest / 2)

    def _bounds(self) -> tuple[Floats, Floats]:
        return np.array([1e-100 / self._spread]), np.array([1 / self._floor])

    def _information(self) -> Floats:
        return self.parameters_**-2

    def _features(self, values: Floats) -> Sequence[Floats | float]:
        return 1.0, values - self.threshold

    def _coefficients(self) -> Floats:
        return np.array([np.log(self.rate_), -self.rate_])

    def _from_means(self, means: Floats) -> Floats:
        return 1 / np.maximum(means[1:].T, self._floor)

    def _log_survival(self, values: Floats) -> Floats:
        return np.outer(self.threshold - values, self.rate_)


class Gamma(SummedFamily):
    """Positive marks with a gamma law, with `shape_` and `mean_` by state."""

    parameter_names = positive = ("shape", "mean")
    _largest_shape = 1e8

    def __init__(self, shape: ArrayLike | None = None, mean: ArrayLike | None = None) -> None:
        super().__init__(shape=shape, mean=mean)

    @property
    def scale_(self) -> Floats:
        """The mean over the shape, in each state."""
        return self.mean_ / self.shape_

    def sample(self, states: Ints, rng: np.random.Generator) -> Floats:
        draws = rng.gamma(self.shape_[states], self.scale_[states])
        return np.maximum(draws, np.finfo(float).tiny)

    def _read(self, fields: Sequence[Field], learn: bool) -> Floats:
        return _positive(_one(fields), "gamma")

    def _adapt(self, values: Floats) -> None:
        require_squares(values)
        self._largest_shape = min(spread_and_floor(np.log(values))[1] ** -2, 1e6)

    def _bounds(self) -> tuple[Floats, Floats]:
        # The information divides by the square of the mean.
        return np.array([1e-6, 1e-145]), np.array([self._largest_shape, np.inf])

    def _information(self) -> Floats:
        shape, mean = self.parameters_.T
        return np.column_stack([special.zeta(2, shape) - 1 / shape, shape / mean**2])

    def _features(self, values: Floats) -> Sequence[Floats | float]:
        return 1.0, values, np.log(values)

    def _coefficients(self) -> Floats:
        shape, rate = self.shape_, 1 / self.scale_
        return np.array([shape * np.log(rate) - special.gammaln(shape), -rate, shape - 1])

    def _from_means(self, means: Floats) -> Floats:
        # log k - ψ(k) = s is nearly linear in 1 / k, so Newton's method there needs few steps.
        s = np.maximum(np.log(means[1]) - means[2], 0.25 / self._largest_shape)
        k = 0.5 / s
        for _ in range(8):
            miss = np.log(k) - special.digamma(k) - s
            k = 1 / (1 / k + miss / (k - k * k * special.zeta(2, k)))
        return np.column_stack([k, means[1]])


class Poisson(SummedFamily):
    """Whole-number marks with a Poisson law, with `mean_` by state."""

    parameter_names = positive = ("mean",)

    def __init__(self, mean: ArrayLike | None = None) -> None:
        super().__init__(mean=mean)

    def sample(self, states: Ints, rng: np.random.Generator) -> Any:
        return rng.poisson(self.mean_[states])

    def _read(self, fields: Sequence[Field], learn: bool) -> Floats:
        return whole_numbers(_one(fields))

    def _bounds(self) -> tuple[Floats, Floats]:
        return np.array([1e-12]), np.array([np.inf])

    def _information(self) -> Floats:
        return 1 / self.parameters_

    def _features(self, values: Floats) -> Sequence[Floats | float]:
        return 1.0, values

    def _coefficients(self) -> Floats:
        return np.array([-self.mean_, np.log(self.mean_)])

    def _log_base(self, values: Floats) -> Floats:
        return -special.gammaln(values + 1)

    def _from_means(self, means: Floats) -> Floats:
        return means[1:].T
