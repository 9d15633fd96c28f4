"""Cycles that multiply the rates of all states: a free factor for each slot, or a smooth curve."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from modulant.data.period import for_each_period, period_lengths
from modulant.engine import Result
from modulant.models.data import Data
from modulant.models.model import Model, Part, Slope
from modulant.models.rates import FEWEST, rate_slope, rate_update
from modulant.models.regression import coefficient_bounds, coefficient_slope, coefficient_step
from modulant.parameters.checks import check_not_negative, check_shaped, require
from modulant.parameters.parameter import Parameter, Values
from modulant.parameters.stored import Stored
from modulant.records.conditions import Conditions
from modulant.utils.typing import Bools, Floats

AnyProfiles = TypeVar("AnyProfiles", bound="Profiles")


@dataclass(frozen=True)
class Profiles(Part):
    """A profile for each period, with a mean of 1 over the slots that were observed.

    The others have a factor of 1. The first two fields are the estimators' arguments.
    """

    period: Any
    period_slots: Any = None
    observed: Sequence[Bools] = ()  # by period and slot

    @abstractmethod
    def profile(self, model: Model, k: int) -> Floats: ...

    @property
    def are_several(self) -> bool:
        return np.ndim(self.period) > 0

    def adapted(self: AnyProfiles, model: Model, data: Data) -> AnyProfiles:
        slots, observed = data.conditions.slots.T, data.conditions.observed
        pairs = zip(slots, data.facts.periods, strict=True)
        return replace(self, observed=[np.bincount(s, observed, p.n_slots) > 0 for s, p in pairs])

    def scale_rates(self, model: Model, conditions: Conditions, factors: Floats) -> Floats:
        for k, slots in enumerate(conditions.slots.T):
            factors = factors * self.profile(model, k)[slots, None]
        return factors

    def attributes(self, model: Model) -> dict[str, Any]:
        profiles = [self.profile(model, k).copy() for k in range(len(self.observed))]
        return {"profile_": self._packed(profiles), "_observed_slots": self._packed(self.observed)}

    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        tables = {}
        for k, observed in enumerate(self.observed):
            profile, seen = self.profile(model, k), np.flatnonzero(observed)
            slots = seen[[profile[seen].argmin(), profile[seen].argmax()]]
            title = f"Profile of {len(profile)} slots"
            title += f" over {self.period[k]}" if self.are_several else ""
            if n_unseen := len(profile) - len(seen):
                title += f", of which {n_unseen} were never observed"
            tables[title] = pd.DataFrame(
                {"slot": slots, "factor": profile[slots]}, ["lowest", "highest"]
            )
        return tables

    def _parameter(self, title: str, k: int, start: Floats, **fields: Any) -> Parameter:
        prefix = (k,) * self.are_several
        return Parameter(
            f"{title} {k}", start, multiplies="rates", title=title, prefix=prefix, **fields
        )

    def _packed(self, by_period: Sequence[Any]) -> Any:
        return list(by_period) if self.are_several else by_period[0]

    def _read(self, stored: Stored, name: str, shapes: Sequence[Any]) -> list[Floats]:
        """An array for each period. A shape of None stands for any number of slots."""

        def check(value: Any, key: str) -> Any:
            arrays = value if self.are_several else [value]
            require(
                isinstance(arrays, list | tuple | np.ndarray) and len(arrays) == len(shapes),
                key,
                "a list with an array for each period",
            )
            pairs = zip(arrays, shapes, strict=True)
            return self._packed(
                [check_shaped(x, key, shape or (np.size(x) or 1,)) for x, shape in pairs]
            )

        stored.needs_version(3 if self.are_several else 1)
        return [np.asarray(x, float) for x in by_period(stored.value(name, check), self.period)]

    def _read_profiles(self, stored: Stored) -> tuple[list[Floats], list[Bools]]:
        sizes = for_each_period(self.period_slots, self.period, "period_slots")
        profiles = self._read(stored, "profile_", [n and (n,) for n in sizes])
        for profile in profiles if stored.is_checked else ():
            check_not_negative(profile, "profile")
        known = {
            "profile_": self._packed(profiles),
            "_observed_slots": stored.peek("_observed_slots"),
        }
        return profiles, observed_slots(known, self.period, "log_likelihood_" in stored)

    def _by_slot(self, model: Model, data: Data, expected: Result, k: int) -> tuple[Floats, Floats]:
        """The expected and the predicted number of events in each slot of period k."""
        slots, n_slots = data.conditions.slots[:, k], len(self.observed[k])
        by_state = expected.events, model.rates_in(data.conditions) * expected.observed_time
        counts, means = (x.sum(axis=1) for x in by_state)
        if hasattr(expected, "profile_counts"):
            counts, means = counts + expected.profile_counts, means + expected.profile_means
        return np.bincount(slots, counts, n_slots) * 1.0, np.bincount(slots, means, n_slots) * 1.0


def by_period(value: Any, period: Any) -> list[Any]:
    return list(value) if np.ndim(period) else [value]


def observed_slots(attributes: Mapping[str, Any], period: Any, was_fitted: bool) -> list[Bools]:
    """Each period's observed slots. In a file, a fitted factor of exactly 1 marks the others."""
    profiles = by_period(attributes["profile_"], period)
    if (known := attributes.get("_observed_slots")) is not None:
        known = by_period(known, period)
        if list(map(len, known)) == list(map(len, profiles)):
            return [mask.copy() for mask in known]
    ones = (np.asarray(profile) == 1 for profile in profiles)
    return [~is_one | is_one.all() | (not was_fitted) for is_one in ones]


@dataclass(frozen=True)
class SlotProfiles(Profiles):
    """Every slot's factor is a parameter."""

    def profile(self, model: Model, k: int) -> Floats:
        return model[f"profile {k}"]

    def parameters(self, n_states: int) -> list[Parameter]:
        return [
            self._parameter(
                "profile", k, np.ones(len(seen)), sums=seen - 1, total=float(seen.sum())
            )
            for k, seen in enumerate(self.observed)
        ]

    def bounds(self, model: Model, data: Data) -> dict[str, tuple[Any, Any]]:
        return {f"profile {k}": (FEWEST * 1e-3, 1e9) for k in range(len(self.observed))}

    def update(self, model: Model, data: Data, expected: Result) -> Values:
        for k in range(len(self.observed)):
            profile = self.profile(model, k)
            counts, means = self._by_slot(model, data, expected, k)
            profile = np.maximum(rate_update(profile, counts, means / profile), 1e-300)
            model = model.replace(**{f"profile {k}": profile})
        return model.values

    def slopes(self, model: Model, data: Data, expected: Result) -> dict[str, Slope]:
        slopes = {}
        for k in range(len(self.observed)):
            profile = self.profile(model, k)
            counts, means = self._by_slot(model, data, expected, k)
            slopes[f"profile {k}"] = rate_slope(profile, counts, means / profile.clip(1e-300), 1e-6)
        return slopes

    def normalised(self, model: Model) -> Model:
        for k, seen in enumerate(self.observed):
            profile = self.profile(model, k)
            if abs((level := profile[seen].mean()) - 1) < 1e-12:  # so that fixed values stay exact
                level = 1.0
            model = model.with_rates(model.rates * level)
            model = model.replace(**{f"profile {k}": np.where(seen, profile / level, 1.0)})
        return model

    def restored(self, stored: Stored, n_states: int) -> tuple["SlotProfiles", Values]:
        profiles, observed = self._read_profiles(stored)
        return replace(self, observed=observed), {f"profile {k}": x for k, x in enumerate(profiles)}


@dataclass(frozen=True)
class HarmonicProfiles(Profiles):
    """A profile's logarithm is a sum of sines and cosines, taken at the middle of each slot.

    Over part of a period the waves are nearly alike. So a fit takes its coefficients in `bases`,
    in which the waves are orthonormal over the observed slots.
    """

    harmonics: Any = 1
    lengths: Sequence[float] = ()
    bases: Sequence[Floats] = ()  # by period: from the fitted coefficients to the reported ones

    def profile(self, model: Model, k: int) -> Floats:
        coefficients, known = model[f"harmonic_coefficients {k}"].ravel(), self._latest.get(k)
        if known is None or known[0] != coefficients.tobytes():
            known = self._latest[k] = coefficients.tobytes(), np.exp(self._logs(coefficients, k))
        return known[1]

    def parameters(self, n_states: int) -> list[Parameter]:
        return [
            self._parameter(
                "harmonic_coefficients",
                k,
                np.zeros((len(is_new), 2)),
                is_free=is_new[:, None],
                is_positive=False,
            )
            for k, is_new in enumerate(self._is_new)
        ]

    def adapted(self, model: Model, data: Data) -> "HarmonicProfiles":
        lengths = [period.length for period in data.facts.periods]
        part = replace(super().adapted(model, data), lengths=lengths, bases=())
        for n, seen in zip(self._orders, part.observed, strict=True):
            if 2 * n >= seen.sum():
                raise ValueError(
                    f"{n} harmonics need more than {2 * n} slots, and {seen.sum()} of the period's "
                    "are observed; raise period_slots, or lower harmonics"
                )
        if model.constraints.mention("harmonic_coefficients"):
            return part
        return replace(part, bases=list(map(_orthonormal, part._waves, part.observed)))

    def normalised(self, model: Model) -> Model:
        return self._rebased(model, np.matmul).with_modifier(self, replace(self, bases=()))

    def denormalised(self, model: Model) -> Model:
        return self._rebased(model, np.linalg.solve)

    def _rebased(self, model: Model, apply: Callable[[Floats, Floats], Floats]) -> Model:
        for k, basis in enumerate(self.bases):
            name = f"harmonic_coefficients {k}"
            model = model.replace(**{name: apply(basis, model[name].ravel()).reshape(-1, 2)})
        return model

    def bounds(self, model: Model, data: Data) -> dict[str, tuple[Any, Any]]:
        used = (
            waves[seen] - waves[seen].mean(axis=0)
            for waves, seen in zip(self._waves, self.observed, strict=True)
        )
        most = (coefficient_bounds(waves)[1].reshape(-1, 2).clip(max=100) for waves in used)
        return {f"harmonic_coefficients {k}": (-x, x) for k, x in enumerate(most)}

    def update(self, model: Model, data: Data, expected: Result) -> Values:
        for k in range(len(self.observed)):
            old = model[name := f"harmonic_coefficients {k}"].ravel()

            def effect(step: Floats, old: Floats = old, k: int = k) -> Floats:
                return self._logs(old + step, k) - self._logs(old, k)

            step = coefficient_step(
                self._design(model, k), *self._by_slot(model, data, expected, k), effect
            )
            step /= self._responses(model, k)
            model = model.replace(**{name: (old + step).reshape(-1, 2)})
        return model.values

    def slopes(self, model: Model, data: Data, expected: Result) -> dict[str, Slope]:
        slopes = {}
        for k in range(len(self.observed)):
            totals = self._by_slot(model, data, expected, k)
            gradient, information = coefficient_slope(self._design(model, k), *totals)
            information *= self._responses(model, k)
            slopes[f"harmonic_coefficients {k}"] = Slope(gradient, information)
        return slopes

    def attributes(self, model: Model) -> dict[str, Any]:
        own = [model[f"harmonic_coefficients {k}"].copy() for k in range(len(self.observed))]
        return super().attributes(model) | {"harmonic_coefficients_": self._packed(own)}

    def restored(self, stored: Stored, n_states: int) -> tuple["HarmonicProfiles", Values]:
        stored.needs_version(3)
        observed = self._read_profiles(stored)[1]
        lengths = period_lengths(self.period, stored.clock)
        arrays = self._read(stored, "harmonic_coefficients_", [(n, 2) for n in self._orders])
        values = {f"harmonic_coefficients {k}": x for k, x in enumerate(arrays)}
        return replace(self, observed=observed, lengths=lengths), values

    @property
    def _orders(self) -> list[int]:
        return for_each_period(self.harmonics, self.period, "harmonics")

    @cached_property
    def _latest(self) -> dict[int, tuple[bytes, Floats]]:
        """By period: the last coefficients and their profile, which a pass asks for many times."""
        return {}

    @cached_property
    def _is_new(self) -> list[Bools]:
        """False for a harmonic that a shorter period has, as the day has the week's seventh."""
        pairs = list(zip(self._orders, self.lengths, strict=False))
        frequencies = [np.arange(1, n + 1) / length for n, length in pairs]
        found: list[Any] = []
        for own, (_, length) in zip(frequencies, pairs, strict=True):
            taken = [
                x
                for f, (_, other) in zip(frequencies, pairs, strict=True)
                if other < length
                for x in f
            ]
            found.append(~np.isclose(own[:, None], taken, rtol=1e-9, atol=0).any(axis=1))
        return found

    @cached_property
    def _waves(self) -> list[Floats]:
        """By period, of shape (slots, 2 harmonics): the sine and the cosine of each in turn."""
        tables = []
        for n, seen, is_new in zip(self._orders, self.observed, self._is_new, strict=True):
            middles = (np.arange(len(seen)) + 0.5) / len(seen)
            angles = 2 * np.pi * np.outer(middles, np.arange(1, n + 1))
            waves = np.stack([np.sin(angles), np.cos(angles)], axis=2) * is_new[:, None]
            tables.append(waves.reshape(len(seen), -1))
        return list(map(np.matmul, tables, self.bases)) or tables

    def _logs(self, coefficients: Floats, k: int) -> Floats:
        logs, seen = self._waves[k] @ coefficients, self.observed[k]
        logs -= logs[seen].max()
        return np.where(seen, logs - np.log(np.exp(logs[seen]).mean()), 0.0)

    def _design(self, model: Model, k: int) -> Floats:
        """The derivatives of `_logs`."""
        waves, seen = self._waves[k], self.observed[k]
        design = waves - (self.profile(model, k) * seen) @ waves / seen.sum()
        design[~seen] = 0.0
        return design

    def _responses(self, model: Model, k: int) -> Floats:
        """For each coefficient, the share of its information that the other parts leave."""
        frequencies = np.arange(1, self._orders[k] + 1).repeat(2) / self.lengths[k]
        return np.prod([part.response(model, frequencies) for part in model.modifiers], axis=0)


def _orthonormal(waves: Floats, seen: Bools) -> Floats:
    """A basis for the columns that are not zero, in which they are uncorrelated where `seen`."""
    basis, is_used = np.eye(waves.shape[1]), waves.any(axis=0)
    if is_used.any():
        own = waves[seen][:, is_used]
        _, sizes, axes = np.linalg.svd(own - own.mean(axis=0), full_matrices=False)
        if sizes[-1] < 1e-9 * sizes[0]:
            raise ValueError(
                "too little of the period is observed for these harmonics; lower harmonics"
            )
        basis[np.ix_(is_used, is_used)] = axes.T / sizes @ axes * np.sqrt(len(own) / 2)
    return basis
