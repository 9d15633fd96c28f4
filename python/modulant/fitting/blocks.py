"""Groups of free parameters, each with its M-step and its gradient.

Both come from the same posterior expectations. A rate θ with an expected `count` over an expected
`exposure` has the update count / exposure, the gradient count / θ - exposure, and the
complete-data information exposure / θ.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from modulant import _core
from modulant._engine import Result
from modulant._typing import Bools, Floats
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.evidence import Mark
from modulant.likelihoods.parameters import Parameters

# No rate falls below what would give this many events in the whole record. That costs the
# likelihood nothing, and keeps every allowed jump possible.
FEWEST = 1e-9


class Slope(NamedTuple):
    gradient: Floats
    information: Floats


class Block(ABC):
    """The dictionaries below are by field of `Parameters`."""

    n_constraints = 0  # directions in which the free values change without changing the model

    @abstractmethod
    def bounds(self) -> dict[str, tuple[Any, Any]]:
        """The least and greatest values. A least value of NaN marks an entry that is fixed."""

    @abstractmethod
    def update(self, p: Parameters, e: Result) -> dict[str, Floats]: ...

    @abstractmethod
    def slopes(self, p: Parameters, e: Result) -> dict[str, Slope]: ...

    def information(self, p: Parameters, e: Result) -> dict[str, Floats]:
        """That of `slopes` alone, which is all that EM needs."""
        return {name: slope.information for name, slope in self.slopes(p, e).items()}

    def normalise(self, p: Parameters) -> Parameters:
        """The same model, with the constraints met."""
        return p

    def complete(self, p: Parameters) -> Parameters:
        """Fill in what follows from the free values."""
        return p


def rate_slope(rate: Floats, count: Any, exposure: Any, least_exposure: Any) -> Slope:
    rate = np.where(rate > 0, rate, 1.0)
    return Slope(count / rate - exposure, (exposure + least_exposure) / rate)


def rate_update(rate: Floats, count: Any, exposure: Any) -> Floats:
    return np.where(exposure > 0, count / np.maximum(exposure, 1e-300), rate)


def starting_stationary(p: Parameters, jumps: Floats) -> Parameters:
    law = _core.stationary(jumps)
    assert law is not None, "the floor keeps every allowed jump possible"
    return p._replace(initial=law)


def _coefficient_bounds(covariates: Floats) -> tuple[Floats, Floats]:
    most = 100 / np.maximum(np.abs(covariates).max(axis=0), 1e-300) / max(covariates.shape[1], 1)
    return -most, most


def _coefficient_slope(covariates: Floats, counts: Floats, means: Floats) -> Slope:
    squares = covariates**2
    information = np.moveaxis(means, 0, -1) @ squares + 1e-3 * squares.mean(axis=0)
    return Slope(np.moveaxis(counts - means, 0, -1) @ covariates, information)


def _coefficient_step(covariates: Floats, counts: Floats, means: Floats) -> Floats:
    """For each column of `counts`, a safeguarded Newton step of its Poisson regression."""
    steps = np.zeros((*counts.shape[1:], covariates.shape[1]))
    ridge = np.diag(1e-6 * (covariates**2).mean(axis=0))
    for index in np.ndindex(counts.shape[1:]):
        count, mean = counts[(slice(None), *index)], means[(slice(None), *index)]
        step = np.linalg.solve(
            covariates.T * mean @ covariates + ridge, (count - mean) @ covariates
        )
        step /= max(np.abs(covariates @ step).max() / 3, 1)
        for _ in range(20):
            change = covariates @ step
            if count @ change >= mean @ np.expm1(change):
                steps[index] = step
                break
            step /= 2
    return steps


class EventRates(Block):
    """λᵢ, times the period's profile, times exp(βᵢ · covariates)."""

    def __init__(
        self, likelihood: Likelihood, like: Parameters, span: float, fastest: float
    ) -> None:
        self.regimes, self.span, self.fastest = likelihood.regimes, span, fastest
        self.covariates = self.regimes.on_rates(like)
        self.n_constraints = int(like.profile.size > 0)

    def bounds(self) -> dict[str, tuple[Any, Any]]:
        return {
            "rates": (FEWEST / self.span, self.fastest),
            "profile": (FEWEST * 1e-3, 1e9),
            "rate_coefficients": _coefficient_bounds(self.covariates),
        }

    def update(self, p: Parameters, e: Result) -> dict[str, Floats]:
        if p.rate_coefficients.size:
            step = _coefficient_step(self.covariates, e.events, self._means(p, e))
            p = p._replace(rate_coefficients=p.rate_coefficients + step)
        if p.profile.size:
            p = p._replace(profile=np.maximum(rate_update(p.profile, *self._by_slot(p, e)), 1e-300))
        rates = rate_update(p.rates, *self._by_state(p, e))
        return {"rates": rates, "profile": p.profile, "rate_coefficients": p.rate_coefficients}

    def slopes(self, p: Parameters, e: Result) -> dict[str, Slope]:
        slopes = {"rates": rate_slope(p.rates, *self._by_state(p, e), 1e-6 / p.rates)}
        if p.profile.size:
            slopes["profile"] = rate_slope(p.profile, *self._by_slot(p, e), 1e-6)
        if p.rate_coefficients.size:
            slopes["rate_coefficients"] = _coefficient_slope(
                self.covariates, e.events, self._means(p, e)
            )
        return slopes

    def normalise(self, p: Parameters) -> Parameters:
        if not p.profile.size:
            return p
        is_seen = np.bincount(self.regimes.slots, self.regimes.observed, p.profile.size) > 0
        level = p.profile[is_seen].mean()
        return p._replace(rates=p.rates * level, profile=np.where(is_seen, p.profile / level, 1.0))

    def _means(self, p: Parameters, e: Result) -> Floats:
        return self.regimes.rates(p) * e.observed_time

    def _by_state(self, p: Parameters, e: Result) -> tuple[Floats, Floats]:
        return e.events.sum(axis=0), (self.regimes.rate_factors(p) * e.observed_time).sum(axis=0)

    def _by_slot(self, p: Parameters, e: Result) -> tuple[Floats, Floats]:
        counts, means = (
            np.bincount(self.regimes.slots, by_state.sum(axis=1), p.profile.size)
            for by_state in (e.events, self._means(p, e))
        )
        return counts * 1.0, means / p.profile


class JumpRates(Block):
    """qᵢⱼ exp(γᵢⱼ · covariates). With a stationary start δ depends on q, and that term is kept."""

    def __init__(
        self,
        likelihood: Likelihood,
        like: Parameters,
        span: float,
        fastest: float,
        allowed: Bools,
        is_stationary: bool,
    ) -> None:
        self.regimes, self.span, self.fastest = likelihood.regimes, span, fastest
        self.allowed, self.is_stationary = allowed, is_stationary
        self.covariates = self.regimes.on_jumps(like)
        self.floor = allowed * (FEWEST / span)

    def bounds(self) -> dict[str, tuple[Any, Any]]:
        fixed = np.where(self.allowed, 0.0, np.nan)
        low, high = _coefficient_bounds(self.covariates)
        return {
            "jumps": (self.floor + fixed, self.fastest),
            "jump_coefficients": (low + fixed[..., None], high),
        }

    def complete(self, p: Parameters) -> Parameters:
        return starting_stationary(p, p.jumps) if self.is_stationary else p

    def update(self, p: Parameters, e: Result) -> dict[str, Floats]:
        if p.jump_coefficients.size:
            step = _coefficient_step(self.covariates, e.jump_counts, self._means(p, e))
            p = p._replace(jump_coefficients=p.jump_coefficients + step)
        counts, exposure = self._totals(p, e)
        jumps = rate_update(p.jumps, counts, exposure)
        if self.is_stationary:
            jumps = _core.stationary_update(p.jumps, counts, exposure, e.starts, self.floor)
        return {"jumps": jumps, "jump_coefficients": p.jump_coefficients}

    def slopes(self, p: Parameters, e: Result) -> dict[str, Slope]:
        counts, exposure = self._totals(p, e)
        gradient, information = rate_slope(p.jumps, counts, exposure, 1e-9 * self.span)
        if self.is_stationary:
            pull = _core.stationary_gradient(p.jumps, e.starts)
            gradient, information = gradient + pull, information + pull**2 / e.starts.sum()
        slopes = {"jumps": Slope(gradient, information)}
        if p.jump_coefficients.size:
            slopes["jump_coefficients"] = _coefficient_slope(
                self.covariates, e.jump_counts, self._means(p, e)
            )
        return slopes

    def _means(self, p: Parameters, e: Result) -> Floats:
        return self.regimes.jumps(p) * e.time_in_state[:, :, None]

    def _totals(self, p: Parameters, e: Result) -> tuple[Floats, Floats]:
        exposure = (self.regimes.jump_factors(p) * e.time_in_state[:, :, None]).sum(axis=0)
        return e.jump_counts.sum(axis=0), exposure * self.allowed


class InitialLaw(Block):
    """δ, as weights whose sum is free."""

    n_constraints = 1

    def bounds(self) -> dict[str, tuple[Any, Any]]:
        return {"initial": (1e-14, 1e6)}

    def update(self, p: Parameters, e: Result) -> dict[str, Floats]:
        return {"initial": e.starts * (p.initial.sum() / e.starts.sum())}

    def slopes(self, p: Parameters, e: Result) -> dict[str, Slope]:
        return {"initial": rate_slope(p.initial, e.starts, e.starts.sum() / p.initial.sum(), 0.0)}

    def normalise(self, p: Parameters) -> Parameters:
        return p._replace(initial=p.initial / p.initial.sum())


class MarkLaws(Block):
    """The parameters of every family of marks."""

    def __init__(self, likelihood: Likelihood, n_states: int) -> None:
        self.evidence = likelihood.evidence
        self.n_constraints = n_states * sum(m.family._n_constraints for m in self.evidence.marks)

    def bounds(self) -> dict[str, tuple[Any, Any]]:
        low, high = np.hstack([mark.family._bounds() for mark in self.evidence.marks])
        return {"marks": (low, high)}

    def update(self, p: Parameters, e: Result) -> dict[str, Floats]:
        return {"marks": self._for_each(Mark.update, p, e)}

    def slopes(self, p: Parameters, e: Result) -> dict[str, Slope]:
        gradient = self._for_each(Mark.gradient, p, e)
        return {"marks": Slope(gradient, self._for_each(Mark.information, p, e))}

    def information(self, p: Parameters, e: Result) -> dict[str, Floats]:
        return {"marks": self._for_each(Mark.information, p, e)}

    def normalise(self, p: Parameters) -> Parameters:
        tables = [m.family._with(table)._normalised() for m, table in self.evidence.split(p.marks)]
        return p._replace(marks=np.hstack(tables))

    def _for_each(
        self, method: Callable[[Mark, Floats, Floats], Floats], p: Parameters, e: Result
    ) -> Floats:
        parts = zip(self.evidence.split(p.marks), e.mark_sums, strict=True)
        return np.hstack([method(mark, table, sums) for (mark, table), sums in parts])
