"""A rate that changes at fixed times. Nothing is hidden, and a state is a step."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.clock import Clock
from modulant.engine import Result
from modulant.models.data import Data
from modulant.models.model import Chain, Model, Slope
from modulant.models.rates import EventRates
from modulant.parameters.checks import check_number, check_shaped, require
from modulant.parameters.parameter import Parameter, Values
from modulant.parameters.stored import Stored


class StepRates(EventRates):
    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        return {"Steps": pd.DataFrame({"rate": model.rates})}


@dataclass(frozen=True)
class ChangePoints(Chain):
    """ "cuts" are floats on the clock that all data is read on. A search finds them, and not EM."""

    clock: Clock
    first_time: float = 0.0  # of the record that was fitted

    names_states = True

    def parameters(self, n_states: int) -> list[Parameter]:
        return [Parameter("cuts", np.zeros(n_states - 1), is_positive=False, title="change_points")]

    def bounds(self, model: Model, data: Data) -> dict[str, tuple[Any, Any]]:
        return {"cuts": (-np.inf, np.inf)}

    def update(self, model: Model, data: Data, expected: Result) -> Values:
        return {}

    def slopes(self, model: Model, data: Data, expected: Result) -> dict[str, Slope]:
        return {}

    def attributes(self, model: Model) -> dict[str, Any]:
        """`change_points_` are rounded to the clock's ticks, so the exact ones are kept too."""
        cuts = model["cuts"]
        return {"change_points_": self.clock.stamps(cuts), "_cuts": cuts, "_start": self.first_time}

    def restored(self, stored: Stored, n_states: int) -> tuple["ChangePoints", Values]:
        def check(value: Any, name: str) -> None:
            require((np.diff(check_shaped(value, name, (n_states - 1,))) > 0).all(), name, "rising")

        cuts = stored.array("_cuts", (n_states - 1,), check)
        start = stored.value("_start", check_number)
        require(np.isfinite(start), "start", "finite")
        return replace(self, first_time=start), {"cuts": cuts}

    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        edges = [
            f"{t:.8g}" if isinstance(t, float) else str(t) for t in self.clock.stamps(model["cuts"])
        ]
        return {"Steps": pd.DataFrame({"from": ["", *edges], "to": [*edges, ""]})}
