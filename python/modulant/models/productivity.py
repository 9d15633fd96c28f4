"""A value of each event, such as its magnitude, that scales the number of its offspring."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from modulant.engine import Result
from modulant.models.data import Data
from modulant.models.model import Model, Part, Slope
from modulant.parameters.checks import check_distribution, check_shaped, require
from modulant.parameters.parameter import Parameter, Values
from modulant.parameters.stored import Stored
from modulant.utils.typing import Column, Floats

_MOST_VALUES = 256
_NAME = "productivity_coefficient"


@dataclass(frozen=True)
class Productivity(Part):
    """A value z gives the size exp(a z), scaled to a mean of 1 under `law`. A missing one gives 1.

    `law` has a row for each value and its share in the fitted data. Simulations draw from it.
    """

    column: Column
    law: Floats | None = None

    has_m_step = False

    def sizes(self, model: Model, values: Floats) -> Floats:
        logs = model[_NAME] * (values - self._centre) - special.logsumexp(self._logs(model))
        return np.exp(np.nan_to_num(logs).clip(max=300))

    def log_slopes(self, model: Model, values: Floats) -> Floats:
        """The derivative of each size's logarithm by a."""
        return np.nan_to_num(values - special.softmax(self._logs(model)) @ self._law[:, 0])

    def variance(self, model: Model) -> float:
        """Of the sizes."""
        values, shares = self._law.T
        return float(shares @ (self.sizes(model, values) - 1) ** 2)

    def draw(self, n_events: int, rng: np.random.Generator) -> Floats:
        values, shares = self._law.T
        return rng.choice(values, n_events, p=shares / shares.sum())

    def parameters(self, n_states: int) -> list[Parameter]:
        return [Parameter(_NAME, np.array(0.0), is_positive=False)]

    def adapted(self, model: Model, data: Data) -> "Productivity":
        if self.law is not None:
            return self
        values, counts = pooled(*data.facts.tables["productivity"].T).T
        if len(values) < 2:
            raise ValueError(
                f"productivity {self.column!r} has fewer than two distinct values, so it cannot "
                "tell events apart; leave productivity out"
            )
        return replace(self, law=np.column_stack([values, counts / counts.sum()]))

    def bounds(self, model: Model, data: Data) -> dict[str, tuple[Any, Any]]:
        most = 50 / (np.ptp(self._law[:, 0]) or 1.0)
        return {_NAME: (-most, most)}

    def slopes(self, model: Model, data: Data, expected: Result) -> dict[str, Slope]:
        values, shares = self._law.T
        weights = special.softmax(self._logs(model)) + 1e-3 * shares
        information = (expected.offspring + 1) * (weights @ self.log_slopes(model, values) ** 2)
        return {_NAME: Slope(np.array(expected.by_productivity), np.array(information + 1e-300))}

    def attributes(self, model: Model) -> dict[str, Any]:
        return super().attributes(model) | {"productivity_law_": self._law.copy()}

    def restored(self, stored: Stored, n_states: int) -> tuple["Productivity", Values]:
        part = replace(self, law=stored.value("productivity_law_", _check_law))
        return Part.restored(part, stored, n_states)

    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        effect = {f"effect of {self.column} on log offspring": float(model[_NAME])}
        return {"Clustering": pd.DataFrame(effect, [""])}

    @property
    def _law(self) -> Floats:
        assert self.law is not None
        return self.law

    @property
    def _centre(self) -> float:
        return float(self._law[:, 0] @ self._law[:, 1])

    def _logs(self, model: Model) -> Floats:
        values, shares = self._law.T
        return model[_NAME] * (values - self._centre) + np.log(shares)


def pooled(values: Floats, counts: Floats) -> Floats:
    """Rows of a distinct value and its count. Too many become the means of narrow bands."""
    distinct, places = np.unique(values, return_inverse=True)
    if len(distinct) <= _MOST_VALUES:
        return np.column_stack([distinct, np.bincount(places, counts)])
    bands = ((values - distinct[0]) / np.ptp(distinct) * (_MOST_VALUES - 1)).astype(np.intp)
    places = np.unique(bands, return_inverse=True)[1]
    totals = np.bincount(places, counts)
    return np.column_stack([np.bincount(places, counts * values) / totals, totals])


def _check_law(value: Any, name: str) -> Floats:
    require(np.ndim(value) == 2, name, "a table with a row for each value and its share")
    law = check_shaped(value, name, (len(value), 2))
    require(check_distribution(law[:, 1], f"the shares of {name}").all(), name, "without zeros")
    return law
