"""Arrivals at a rate for each state, who each leave at one rate μ."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from modulant.engine import Result
from modulant.models.data import Data
from modulant.models.model import Model, Slope
from modulant.models.rates import FEWEST, EventRates
from modulant.parameters.checks import check_amount
from modulant.parameters.parameter import Parameter, Values
from modulant.parameters.stored import Stored


@dataclass(frozen=True)
class Population(EventRates):
    """The exact update of μ is expected departures over expected person-time."""

    known: float | None = None  # μ, if it is not estimated
    first_guess: float | None = None

    def parameters(self, n_states: int) -> list[Parameter]:
        start = np.array(1.0 if self.known is None else float(self.known))
        own = Parameter("departure_rate", start, is_free=self.known is None)
        return [*super().parameters(n_states), own]

    def departure_rate(self, model: Model) -> float:
        return float(model["departure_rate"])

    def templates(self, model: Model, data: Data) -> list[Model]:
        """μ from the mean square of a step, which in equilibrium is 2 m (1 - exp(-μΔ))."""
        if self.known is not None:
            return [model]
        sums, usual = data.facts.sums, data.facts.least["usual_step"]
        left = min((sums["squared_changes"] + 1) / (sums["sizes"] + 1), 0.6)
        # That takes all change for chance, so it is too high where the regimes are strong.
        guesses = [self.first_guess] if self.first_guess else -np.log1p(-left) / usual / np.r_[1, 4]
        return [model.replace(departure_rate=np.array(float(mu))) for mu in guesses]

    def bounds(self, model: Model, data: Data) -> dict[str, tuple[Any, Any]]:
        # Beyond the upper one nobody is there at two observations, and only λ / μ is left to learn.
        own = FEWEST / data.facts.sums["person_time"], 20 / data.facts.least["step"]
        return super().bounds(model, data) | {"departure_rate": own}

    def update(self, model: Model, data: Data, expected: Result) -> Values:
        mu = model["departure_rate"]
        if self.known is None:
            mu = mu + expected.departure_score / _person_time(model, data, expected)
        return {**super().update(model, data, expected), "departure_rate": mu}

    def slopes(self, model: Model, data: Data, expected: Result) -> dict[str, Slope]:
        slopes, mu = super().slopes(model, data, expected), model["departure_rate"]
        if self.known is None and mu > 0:
            time = _person_time(model, data, expected)
            slopes["departure_rate"] = Slope(expected.departure_score / mu, time / mu)
        return slopes

    def restored(self, stored: Stored, n_states: int) -> tuple["Population", Values]:
        stored.value("departure_rate_", check_amount)
        return super().restored(stored, n_states)

    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        mu = model.departure_rate
        row = {"rate": mu, "mean lifetime": 1 / mu if mu else np.inf}
        departures = pd.DataFrame(row, index=["each member"])
        return {"States": super().tables(model)["States"], "Departures": departures}


def _person_time(model: Model, data: Data, expected: Result) -> float:
    # The score is departures - μ · person-time. Near μ = 0 that difference is all rounding.
    sums, mu = data.facts.sums, model.departure_rate
    departures = float(expected.events.sum()) - sums["growth"] - expected.departure_score
    return departures / mu if departures > 1e-3 and mu > 0 else sums["person_time"]
