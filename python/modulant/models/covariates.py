"""Covariates, which act log-linearly on each state's event rate or on each jump rate."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from modulant.data.covariates import Levels, coded_names
from modulant.engine import Result, kernels
from modulant.models.data import Data
from modulant.models.model import Model, Part, Slope
from modulant.models.regression import coefficient_bounds, coefficient_slope, coefficient_step
from modulant.parameters.checks import check_transitions, require
from modulant.parameters.parameter import Parameter, Values
from modulant.parameters.stored import Stored
from modulant.records.conditions import Conditions
from modulant.utils.typing import Column, Floats

AnyCovariates = TypeVar("AnyCovariates", bound="Covariates")

_MOST_DOUBLINGS = 300 / np.log(2)


@dataclass(frozen=True)
class Covariates(Part):
    """exp(β · (z - centre)). A fit measures z from its mean, which keeps β apart from the rates."""

    columns: Sequence[Column]
    earlier: Sequence[Column] = ()  # the columns that come before these in a record
    levels: Levels = field(default_factory=dict)
    centre: Floats | None = None

    name: ClassVar[str]
    target: ClassVar[str]  # the array that is scaled

    @abstractmethod
    def _counts_and_means(
        self, model: Model, data: Data, expected: Result
    ) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def _may_centre(self, model: Model) -> bool:
        """Constraints hold at covariates of zero, so what they bind must be fitted there."""

    @cached_property
    def names(self) -> list[Column]:
        return coded_names(self.columns, self.levels)

    @cached_property
    def _own(self) -> slice:
        first = len(coded_names(self.earlier, self.levels))
        return slice(first, first + len(self.names))

    def adapted(self: AnyCovariates, model: Model, data: Data) -> AnyCovariates:
        part = replace(self, levels=data.rows.levels, centre=None)
        if not self._may_centre(model):
            return part
        return replace(part, centre=data.covariate_means()[part._own])

    def bounds(self, model: Model, data: Data) -> dict[str, tuple[Any, Any]]:
        return {self.name: coefficient_bounds(self._design(data.conditions))}

    def update(self, model: Model, data: Data, expected: Result) -> Values:
        design = self._design(data.conditions)
        step = coefficient_step(design, *self._counts_and_means(model, data, expected))
        return {self.name: model[self.name] + step}

    def slopes(self, model: Model, data: Data, expected: Result) -> dict[str, Slope]:
        design = self._design(data.conditions)
        return {
            self.name: coefficient_slope(design, *self._counts_and_means(model, data, expected))
        }

    def normalised(self, model: Model) -> Model:
        if self.centre is None:
            return model
        if np.abs(model[self.name] @ self.centre).max() > 250:
            raise ValueError(
                "the rates cannot be stated for covariates of zero, which is too far from their "
                "values; subtract each covariate's mean"
            )
        return self._shifted(model, -self.centre).with_modifier(self, replace(self, centre=None))

    def denormalised(self, model: Model) -> Model:
        return model if self.centre is None else self._shifted(model, self.centre)

    def attributes(self, model: Model) -> dict[str, Any]:
        levels = {"covariate_levels_": dict(self.levels)} if self.levels else {}
        return super().attributes(model) | levels

    def restored(
        self: AnyCovariates, stored: Stored, n_states: int
    ) -> tuple[AnyCovariates, Values]:
        part = self
        if "covariate_levels_" in stored:
            stored.needs_version(3)
            part = replace(self, levels=stored.value("covariate_levels_", _check_levels))
        return Part.restored(part, stored, n_states)

    def _design(self, conditions: Conditions) -> Floats:
        values = conditions.covariates[:, self._own]
        return values if self.centre is None else values - self.centre

    def _factors(self, model: Model, conditions: Conditions) -> Floats:
        coefficients, recent = model[self.name], self._recent[:]
        key = coefficients.shape, coefficients.tobytes()
        for known, known_key, factors in recent:
            if known is conditions and known_key == key:
                return factors
        # With the conditions along the rows of memory, NumPy's inner loops are long.
        rows = coefficients.reshape(-1, len(self.names)) / np.log(2)
        powers = np.dot(rows, self._design(conditions).T)
        powers.clip(-_MOST_DOUBLINGS, _MOST_DOUBLINGS, out=powers)
        factors = kernels.powers_of_two(powers.ravel()).reshape(powers.shape).T
        factors = factors.reshape(len(conditions), *coefficients.shape[:-1])
        self._recent[:] = [(conditions, key, factors), *recent[:1]]
        return factors

    @cached_property
    def _recent(self) -> list[tuple[Conditions, Any, Floats]]:
        """The last two results of `_factors`. A step of EM asks for each several times."""
        return []

    def _shifted(self, model: Model, covariates: Floats) -> Model:
        factors = np.exp(model[self.name] @ covariates)  # for the first axes of the target
        return model.replace(**{self.target: (model[self.target].T * factors.T).T})


@dataclass(frozen=True)
class RateCovariates(Covariates):
    name, target = "rate_coefficients", "rates"

    def parameters(self, n_states: int) -> list[Parameter]:
        start = np.zeros((n_states, len(self.names)))
        return [Parameter(self.name, start, 1, is_positive=False, multiplies=self.target)]

    def scale_rates(self, model: Model, conditions: Conditions, factors: Floats) -> Floats:
        return factors * self._factors(model, conditions)

    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        return {"Effects on the log rates": pd.DataFrame(model[self.name], columns=self.names)}

    def _counts_and_means(
        self, model: Model, data: Data, expected: Result
    ) -> tuple[Floats, Floats]:
        rates = model.rates_in(data.conditions)
        return expected.events, np.multiply(rates, expected.observed_time, order="F")

    def _may_centre(self, model: Model) -> bool:
        return not any(map(model.constraints.mention, ("rates", "channel_rates")))


@dataclass(frozen=True)
class JumpCovariates(Covariates):
    transitions: Any = None
    has_min_stay: bool = False

    name, target = "jump_coefficients", "jumps"

    def parameters(self, n_states: int) -> list[Parameter]:
        start = np.zeros((n_states, n_states, len(self.names)))
        is_free = check_transitions(self.transitions, n_states)[..., None]
        return [Parameter(self.name, start, 2, is_free, is_positive=False, multiplies=self.target)]

    def for_any_states(self) -> "JumpCovariates":
        return replace(self, transitions=None)

    def scale_jumps(self, model: Model, conditions: Conditions, factors: Floats) -> Floats:
        return factors * self._factors(model, conditions)

    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        titles = (f"Effect of {name} on the log jump rates" for name in self.names)
        return {title: pd.DataFrame(model[self.name][..., k]) for k, title in enumerate(titles)}

    def _counts_and_means(
        self, model: Model, data: Data, expected: Result
    ) -> tuple[Floats, Floats]:
        means = model.jumps_in(data.conditions) * expected.time_in_state[:, :, None]
        return expected.jump_counts, means

    def _may_centre(self, model: Model) -> bool:
        return not (self.has_min_stay or model.constraints.mention("generator"))


def _check_levels(levels: Any, name: str) -> Levels:
    def are_labels(some: Any) -> bool:
        is_text = isinstance(some, list) and all(isinstance(x, str) for x in some)
        return is_text and len(set(some)) == len(some) > 1

    is_valid = isinstance(levels, Mapping) and all(map(are_labels, levels.values()))
    require(is_valid, name, "a mapping from columns to lists of two or more distinct labels")
    return dict(levels)
