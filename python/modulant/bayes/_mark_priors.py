"""A prior for each family of marks, and a draw of its parameters given the marks' states.

Parameters come as the family's table, with a row per state. `counts` says how often each of a
mark's values was seen in each state.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from modulant.bayes._chains import Draws
from modulant.marks import Categorical, Family, MultivariateNormal, NegativeBinomial
from modulant.marks._evidence import Mark
from modulant.marks._multivariate import _patterns
from modulant.marks._names import flatten
from modulant.marks._starts import first_law
from modulant.utils.typing import Floats

# Prior deviations: of a positive parameter's logarithm, and of a mean in those of the marks.
_LOG_SPREAD, _MEAN_SPREAD = 1.5, 2.0
_LEAST_DISPERSION = 0.1  # as a prior's median; the estimate from all marks may be zero
_TAILS = 6  # the degrees of freedom of a proposal


class MarkPrior(ABC):
    """It takes its centre and scale from the marks of all states together."""

    def __init__(self, mark: Mark) -> None:
        self.family, self.column = mark.family, mark.column
        self.pooled = first_law(mark, 1, None)[0]

    @abstractmethod
    def draw(self, table: Floats, mark: Mark, counts: Floats, rng: np.random.Generator) -> Floats:
        """A step that leaves the posterior given `counts` as it is."""

    def named(self, tables: Floats) -> Draws:
        """Tables of shape (..., states, parameters), by the names of the family's attributes."""
        return dict(zip(self.family.parameter_names, np.moveaxis(tables, -1, 0), strict=True))

    def table(self, named: Draws) -> Floats:
        """The reverse of `named`, for one table."""
        return np.column_stack([named[name] for name in self.family.parameter_names])

    def axes(self, name: str) -> dict[str, Sequence[Any]]:
        """Those of a named array, after its states."""
        return {}


class IndependentPrior(MarkPrior):
    """Lognormal on each positive parameter and normal on any other, within the family's bounds."""

    def __init__(self, mark: Mark) -> None:
        super().__init__(mark)
        if isinstance(self.family, NegativeBinomial):
            self.pooled[1] = max(self.pooled[1], _LEAST_DISPERSION)
        self.is_log = self.family._is_positive()
        self.centre = self._coordinates(self.pooled)
        sums = mark.sums_by_value(np.ones((len(mark.values), 1)))
        information = mark.information(self.pooled[None], sums)[0] / len(mark.seen)
        self.spread = np.where(self.is_log, _LOG_SPREAD, _MEAN_SPREAD / np.sqrt(information))
        self.low, self.high = self.family._bounds()

    def draw(self, table: Floats, mark: Mark, counts: Floats, rng: np.random.Generator) -> Floats:
        """Metropolis-Hastings in each state, from Student's law about a step of Newton's method."""
        sums, old = mark.sums_by_value(counts), self._coordinates(table)
        with np.errstate(all="ignore"):  # what overflows is refused
            before, aim, scale = self._survey(table, mark, sums)
            new = aim + scale * rng.standard_t(_TAILS, table.shape)
            proposed = np.where(self.is_log, np.exp(new), new)
            is_valid = ((proposed >= self.low) & (proposed < self.high)).all(axis=1)
            proposed[~is_valid] = table[~is_valid]
            after, *back = self._survey(proposed, mark, sums)
            gain = after - before + _log_student(old, *back) - _log_student(new, aim, scale)
        return np.where((gain > -rng.exponential(size=len(table)))[:, None], proposed, table)

    def _coordinates(self, table: Floats) -> Floats:
        return np.log(table, out=table.copy(), where=self.is_log)

    def _survey(self, table: Floats, mark: Mark, sums: Floats) -> tuple[Floats, Floats, Floats]:
        """The log posterior density of the coordinates, and a proposal's centre and scale."""
        x, stretch = self._coordinates(table), np.where(self.is_log, table, 1)
        miss = (x - self.centre) / self.spread
        precision = mark.information(table, sums) * stretch**2 + self.spread**-2
        step = (mark.gradient(table, sums) * stretch - miss / self.spread) / precision
        density = mark.expected_log_density(table, sums) - (miss**2).sum(axis=1) / 2
        return density, x + np.where(self.is_log, step.clip(-1, 1), step), precision**-0.5


class DirichletPrior(MarkPrior):
    """Uniform over each state's probabilities."""

    def draw(self, table: Floats, mark: Mark, counts: Floats, rng: np.random.Generator) -> Floats:
        weights = rng.gamma(1 + mark.summable(mark.sums_by_value(counts)).T)
        return weights / weights.sum(axis=1, keepdims=True)

    def named(self, tables: Floats) -> Draws:
        return {"probabilities": tables}

    def table(self, named: Draws) -> Floats:
        return named["probabilities"]

    def axes(self, name: str) -> dict[str, Sequence[Any]]:
        return {"label": cast(Categorical, self.family).categories_}


class WishartPrior(MarkPrior):
    """Normal on each mean, and inverse Wishart on each covariance, with uniform correlations."""

    family: MultivariateNormal

    def __init__(self, mark: Mark) -> None:
        super().__init__(mark)
        self.units = self.family._spreads
        self.centre, self.size = self.pooled[: len(self.units)], len(self.units)
        self.degrees, self.scatter = self.size + 1, np.eye(self.size) / 1e4  # in those units

    def draw(self, table: Floats, mark: Mark, counts: Floats, rng: np.random.Generator) -> Floats:
        """The missing entries, the mean and then the covariance, each given the rest."""
        law, k, units = self.family._with(table), self.size, self.units
        values, counts = (mark.seen - self.centre) / units, counts[mark.present].astype(np.intp)
        means, matrices = (
            (law.mean_ - self.centre) / units,
            law.covariance_ / np.outer(units, units),
        )
        for state, repeats in enumerate(counts.T):
            precision = np.linalg.inv(matrices[state])
            x = _completed(np.repeat(values, repeats, axis=0), means[state], precision, rng)
            certainty = len(x) * precision + np.eye(k) / _MEAN_SPREAD**2
            means[state] = _normal(certainty, (precision @ x.sum(axis=0))[None], rng)[0]
            x -= means[state]
            # Bartlett's triangle T gives a Wishart matrix T Tᵀ.
            triangle = np.tril(rng.standard_normal((k, k)), -1)
            triangle += np.diag(np.sqrt(rng.chisquare(self.degrees + len(x) - np.arange(k))))
            root = np.linalg.solve(triangle, np.linalg.cholesky(self.scatter + x.T @ x).T)
            matrices[state] = root.T @ root
        return law._table(self.centre + means * units, matrices * np.outer(units, units))

    def named(self, tables: Floats) -> Draws:
        law, shape = self.family._with(tables.reshape(-1, tables.shape[-1])), tables.shape[:-1]
        return {
            "mean": law.mean_.reshape(*shape, self.size),
            "covariance": law.covariance_.reshape(*shape, self.size, self.size),
        }

    def table(self, named: Draws) -> Floats:
        return self.family._table(named["mean"], named["covariance"])

    def axes(self, name: str) -> dict[str, Sequence[Any]]:
        return dict.fromkeys(("column", "other")[: 1 + (name != "mean")], flatten(self.column))


def new_prior(mark: Mark) -> MarkPrior:
    """The prior of a family that has seen the scale of its values."""
    family: Family = mark.family
    if isinstance(family, Categorical):
        return DirichletPrior(mark)
    if isinstance(family, MultivariateNormal):
        return WishartPrior(mark)
    if type(family).__module__.startswith("modulant."):
        return IndependentPrior(mark)
    raise ValueError(
        f"mark {mark.column!r} has a family of your own, {type(family).__name__}, for which there "
        "is no prior to sample from; give the family its values, which are then held fixed, as "
        "those in marks_ of a fitted MMPPEstimator are"
    )


def _log_student(x: Floats, centre: Floats, scale: Floats) -> Floats:
    """But for a constant, and summed over each row."""
    squares = ((x - centre) / scale) ** 2
    return -(np.log(scale) + (_TAILS + 1) / 2 * np.log1p(squares / _TAILS)).sum(axis=1)


def _normal(precision: Floats, pulls: Floats, rng: np.random.Generator) -> Floats:
    """For each row h of `pulls`, a draw from the density exp(h x - x P x / 2)."""
    noise = rng.standard_normal(pulls.shape) @ np.linalg.cholesky(precision).T
    return np.linalg.solve(precision, (pulls + noise).T).T


def _completed(x: Floats, mean: Floats, precision: Floats, rng: np.random.Generator) -> Floats:
    """The rows, with each missing entry drawn given the others."""
    partial = np.flatnonzero(np.isnan(x).any(axis=1))
    for rows, seen in _patterns(x[partial]) if partial.size else ():
        pulls = (mean - x[partial[rows]])[:, seen] @ precision[np.ix_(seen, ~seen)]
        drawn = _normal(precision[np.ix_(~seen, ~seen)], pulls, rng)
        x[np.ix_(partial[rows], ~seen)] = mean[~seen] + drawn
    return x
