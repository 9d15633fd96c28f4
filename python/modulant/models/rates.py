"""Events that arrive at a rate for each state, and the arithmetic that all rates share.

A rate θ with an expected `count` over an expected `exposure` has the update count / exposure, the
gradient count / θ - exposure, and the complete-data information exposure / θ.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from modulant.engine import Result
from modulant.models.data import Data
from modulant.models.model import Guess, Law, Model, Slope
from modulant.parameters.parameter import Parameter, Values
from modulant.utils.arrays import column_sums
from modulant.utils.typing import Floats

# No rate falls below what would give this many events in the whole record. That costs the
# likelihood nothing, and keeps every allowed jump possible.
FEWEST = 1e-9


def rate_slope(rate: Floats, count: Any, exposure: Any, least_exposure: Any) -> Slope:
    rate = np.where(rate > 0, rate, 1.0)
    return Slope(count / rate - exposure, (exposure + least_exposure) / rate)


def rate_update(rate: Floats, count: Any, exposure: Any) -> Floats:
    return np.where(exposure > 0, count / np.maximum(exposure, 1e-300), rate)


class EventRates(Law):
    """λᵢ, which modifiers may scale."""

    def parameters(self, n_states: int) -> list[Parameter]:
        return [Parameter("rates", np.ones(n_states), state_axes=1)]

    def rates(self, model: Model) -> Floats:
        return model.values["rates"]

    def with_rates(self, model: Model, rates: Floats) -> Model:
        return model.replace(rates=rates)

    def start(self, model: Model, guess: Guess) -> Model:
        return model.replace(rates=guess.rates)

    def bounds(self, model: Model, data: Data) -> dict[str, tuple[Any, Any]]:
        return {"rates": (FEWEST / data.facts.span, data.facts.fastest_rate)}

    def update(self, model: Model, data: Data, expected: Result) -> Values:
        return {"rates": rate_update(model["rates"], *_totals(model, data, expected))}

    def slopes(self, model: Model, data: Data, expected: Result) -> dict[str, Slope]:
        rates = model["rates"]
        least = 1e-6 / np.maximum(rates, 1e-300)
        return {"rates": rate_slope(rates, *_totals(model, data, expected), least)}

    def warnings(self, model: Model, data: Data) -> Iterator[str]:
        if model["rates"].max() > 0.999 * data.facts.fastest_rate:
            yield (
                "a state's rate stopped at the highest that is tried: its bursts are far shorter "
                "than the time between rows, so only their sizes are known; use finer data"
            )

    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        tables = super().tables(model)
        rates = tables.pop("Rates")
        return {"States": pd.DataFrame({"rate": shown_rates(rates["rates"].to_numpy())}), **tables}


def shown_rates(rates: Floats, span: float | None = None) -> Floats:
    """With 0 for those at their floor: far below one event in the `span` that was fitted, or if
    that is not known, far below the others."""
    least = 1e-7 * np.max(rates) if span is None else 1e6 * FEWEST / span
    return np.where(np.abs(rates) < least, 0.0, rates)


def state_exposures(model: Model, data: Data, expected: Result) -> Floats:
    factors, time = model.rate_factors(data.conditions), expected.observed_time
    return factors[0] * time[0] if len(time) == 1 else np.einsum("ki,ki->i", factors, time)


def _totals(model: Model, data: Data, expected: Result) -> tuple[Floats, Floats]:
    return column_sums(expected.events), state_exposures(model, data, expected)
