"""The parts of a jump process that is seen at visits, with their tables by the states' labels."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from modulant.engine import Result
from modulant.models.chains import ContinuousChain
from modulant.models.covariates import JumpCovariates
from modulant.models.data import Data
from modulant.models.model import Law, Model, Slope
from modulant.models.rates import rate_slope, shown_rates
from modulant.parameters.checks import check_rows, with_diagonal
from modulant.parameters.coding import Coding
from modulant.parameters.parameter import Parameter, Values
from modulant.parameters.stored import Stored
from modulant.utils.typing import Floats


@dataclass(frozen=True)
class Sightings(Law):
    """The emission matrix, as weights whose row sums are free. Without noise it is the identity."""

    coding: Coding

    @property
    def names_states(self) -> bool:
        return self.coding.names_states

    def parameters(self, n_states: int) -> list[Parameter]:
        chances, is_free = self.coding.chances, self.coding.is_free
        if not self.names_states:  # all rows are alike, and there may be any number of them
            chances, is_free = chances[[0] * n_states], is_free[[0] * n_states]
        start = chances / np.maximum(chances.sum(axis=1, keepdims=True), 1e-300)
        rows = np.arange(n_states)[:, None]
        return [Parameter("emission", start, 1, is_free, is_share=True, sums=rows)]

    def rates(self, model: Model) -> Floats:
        return np.zeros(model.n_states)

    def with_rates(self, model: Model, rates: Floats) -> Model:
        return model

    def bounds(self, model: Model, data: Data) -> dict[str, tuple[Any, Any]]:
        return {"emission": (1e-14, 1e6)}

    def update(self, model: Model, data: Data, expected: Result) -> Values:
        if not self.coding.is_free.any():
            return {}
        counts = expected.value_counts + 1e-100 * model["emission"]
        return {"emission": counts * (model["emission"].sum(axis=1) / counts.sum(axis=1))[:, None]}

    def slopes(self, model: Model, data: Data, expected: Result) -> dict[str, Slope]:
        if not self.coding.is_free.any():
            return {}
        weights, counts = model["emission"], expected.value_counts
        exposure = ((counts.sum(axis=1) + 1e-9) / weights.sum(axis=1))[:, None]
        return {"emission": rate_slope(weights, counts, exposure, 0.0)}

    def normalised(self, model: Model) -> Model:
        return model.replace(emission=emission_of(model))

    def sort_keys(self, model: Model) -> list[Floats]:
        return [emission_of(model) @ np.arange(len(self.coding.values))]

    def attributes(self, model: Model) -> dict[str, Any]:
        noise = {"emission_": emission_of(model)} if self.coding.has_matrix else {}
        return self.coding.attributes() | noise

    def restored(self, stored: Stored, n_states: int) -> tuple["Sightings", Values]:
        emission = self.coding.chances
        if self.coding.has_matrix:
            emission = stored.array("emission_", emission.shape, check_rows)
            if ((emission > 0) & (self.coding.chances == 0)).any():
                raise ValueError("emission has a probability that the arguments rule out")
        return self, {"emission": emission}

    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        if not self.coding.has_matrix:
            return {}
        shown = pd.DataFrame(emission_of(model), self.coding.states, self.coding.values)
        return {
            "Probability that the row's state is seen as the column's": shown.mask(shown < 1e-9, 0)
        }


def emission_of(model: Model) -> Floats:
    weights = model["emission"]
    return weights / weights.sum(axis=1, keepdims=True)


def coding_of(model: Model) -> Coding:
    return cast(Sightings, model.law).coding


@dataclass(frozen=True)
class LabelledChain(ContinuousChain):
    """Its states may absorb, so it has no long run to show."""

    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        states, jumps = coding_of(model).states, shown_rates(model.jumps)
        with np.errstate(divide="ignore"):
            tables = {"States": pd.DataFrame({"mean stay": 1 / jumps.sum(axis=1)}, states)}
        if self.is_estimated:
            tables["States"]["share at the start"] = (model.initial / model.initial.sum()).round(9)
        at_zero = ", at covariates of zero" * (model.find(HazardRatios) is not None)
        generator = pd.DataFrame(with_diagonal(jumps) + 0.0, states, states)
        return tables | {f"Jump rates, from row to column{at_zero}": generator}


@dataclass(frozen=True)
class HazardRatios(JumpCovariates):
    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        coding = coding_of(model)
        ratios = np.exp(model[self.name][coding.allowed])
        return {"Hazard ratios": pd.DataFrame(ratios, jump_labels(coding), self.names)}


def jump_labels(coding: Coding) -> pd.MultiIndex:
    ends = (coding.states[states] for states in np.nonzero(coding.allowed))
    return pd.MultiIndex.from_arrays(list(ends), names=["from", "to"])
