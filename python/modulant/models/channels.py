"""A rate for each state and channel. The state's own rate is their sum, and modifiers scale all
channels alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from modulant.engine import Result
from modulant.models.data import Data
from modulant.models.model import Guess, Model, Slope
from modulant.models.rates import EventRates, rate_slope, rate_update, state_exposures
from modulant.parameters.checks import check_not_negative, check_shaped, require
from modulant.parameters.parameter import Parameter, Values
from modulant.parameters.stored import Stored
from modulant.utils.typing import Floats, Ints

# No channel's rate falls below what would give this many events in the whole record. Silence
# proves no less, and a rate of zero would rule out any later data in which the channel speaks.
FEWEST_IN_CHANNEL = 0.5


@dataclass(frozen=True)
class ChannelRates(EventRates):
    """The array "rates" has a column for each channel."""

    means: Floats  # by channel: the start
    names: Sequence[Any] = ()

    def parameters(self, n_states: int) -> list[Parameter]:
        start = np.tile(self.means, (n_states, 1))
        return [Parameter("rates", start, state_axes=1, title="channel_rates", has_floor=True)]

    def rates(self, model: Model) -> Floats:
        return model["rates"].sum(axis=1)

    def with_rates(self, model: Model, rates: Floats) -> Model:
        """Given only its sum, a state keeps its pattern."""
        if rates.ndim == 2:
            return model.replace(rates=rates)
        old = model["rates"] + (self.rates(model) == 0)[:, None]
        return model.replace(rates=old * (rates / old.sum(axis=1))[:, None])

    def checked_rates(self, rates: Any, name: str, n_states: int) -> Floats:
        if np.ndim(rates) != 2:
            return super().checked_rates(rates, name, n_states)
        return check_not_negative(check_shaped(rates, name, (n_states, len(self.means))), name)

    def start(self, model: Model, guess: Guess) -> Model:
        return self.with_rates(model, guess.rates)

    def n_starts(self, n_states: int) -> int:
        return 5

    def n_drawn(self, n_states: int) -> int:
        """Starts that have a pattern are near enough to a maximum to be judged as they stand."""
        return 12 if n_states <= 5 else 16

    def alike(self, model: Model) -> list[Ints]:
        """The nearest pairs, on the scale that gives Poisson counts one spread."""
        roots = np.sqrt(model["rates"])
        pairs = np.array(list(combinations(range(model.n_states), 2)))
        distances = np.linalg.norm(roots[pairs[:, 0]] - roots[pairs[:, 1]], axis=1)
        return list(pairs[distances.argsort()[: model.n_states]])

    def pooled(self, model: Model, kept: int, gone: int, share: float) -> Model:
        rates = model["rates"].copy()
        rates[kept] += share * (rates[gone] - rates[kept])
        return model.replace(rates=rates)

    def sort_keys(self, model: Model) -> list[Floats]:
        return [self.rates(model), *-model["rates"].T]

    def bounds(self, model: Model, data: Data) -> dict[str, tuple[Any, Any]]:
        return {"rates": (_floors(data), data.facts.fastest_rate)}

    def update(self, model: Model, data: Data, expected: Result) -> Values:
        """A noise that the channels share makes EM creep along their sum. So that goes on to
        where Fisher scoring takes it, as the rate of one channel does."""
        rates = rate_update(model["rates"], *_totals(model, data, expected))
        floors = _floors(data)
        if "dispersion" in model.values:
            means = model["rates"] * expected.channel_exposures
            pull = ((expected.channel_events - means) * (rates > floors)).sum(axis=1)
            damped = self.rates(model) * expected.state_exposures
            scored, reached = (1 + pull / x.clip(1e-100) for x in (damped, means.sum(axis=1)))
            rates = rates * (scored.clip(0.01, 100) / reached.clip(0.01, 100))[:, None]
        return {"rates": np.maximum(rates, floors)}  # which the later parts must see

    def slopes(self, model: Model, data: Data, expected: Result) -> dict[str, Slope]:
        least = 1e-6 / np.maximum(model["rates"], 1e-300)
        return {"rates": rate_slope(model["rates"], *_totals(model, data, expected), least)}

    def warnings(self, model: Model, data: Data) -> Iterator[str]:
        yield from ()

    def attributes(self, model: Model) -> dict[str, Any]:
        return {"rates_": self.rates(model), "channel_rates_": model["rates"].copy()}

    def restored(self, stored: Stored, n_states: int) -> tuple["ChannelRates", Values]:
        stored.needs_version(5)
        names = stored.value("channels_", _check_names)
        rates = stored.array("channel_rates_", (n_states, len(names)), check_not_negative)
        if stored.is_checked:
            agree = np.allclose(stored.used["rates_"], rates.sum(axis=1), rtol=1e-9, atol=0)
            require(agree, "rates", "the sums of channel_rates")
        return replace(self, means=rates.mean(axis=0), names=names), {"rates": rates}

    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        by_channel = pd.DataFrame(model["rates"].T, pd.Index(self.names, name="channel"))
        return {
            "States": pd.DataFrame({"rate": self.rates(model)}),
            "Rates by channel": by_channel.add_prefix("state "),
        }


class RatesOfColumns(EventRates):
    """For a `count` that may name several columns. The data or the fitted values settle it."""

    def adapted(self, model: Model, data: Data) -> Any:
        if "channel_times" not in (tables := data.facts.tables):
            return EventRates()
        events, times = (tables[name].sum(axis=0) for name in ("channel_events", "channel_times"))
        return ChannelRates((events + FEWEST_IN_CHANNEL) / np.maximum(times, 1e-9 * times.max()))

    def restored(self, stored: Stored, n_states: int) -> tuple[Any, Values]:
        law = ChannelRates(np.empty(0)) if "channel_rates_" in stored else EventRates()
        return law.restored(stored, n_states)


def _floors(data: Data) -> Floats:
    times = data.facts.tables["channel_times"].sum(axis=0)
    return FEWEST_IN_CHANNEL / np.where(times > 0, times, data.facts.span)


def _totals(model: Model, data: Data, expected: Result) -> tuple[Floats, Floats]:
    """In a step of EM, the modifiers have moved since the pass, and the exposures follow them."""
    exposures = expected.channel_exposures
    if model.modifiers:
        growth = state_exposures(model, data, expected) / expected.state_exposures.clip(1e-300)
        exposures = exposures * growth[:, None]
    return expected.channel_events, exposures


def _check_names(names: Any, name: str) -> list[Any]:
    is_list = isinstance(names, list) and len(names) > 0
    require(is_list and not pd.Index(names).has_duplicates, name, "a list of distinct names")
    return names
