"""What each event adds to the rate after it: a mixture of exponential decays, scaled by its size.

An event of size m adds m Σⱼ wⱼ bⱼ exp(-bⱼ t), and the weights w sum to the branching ratio.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from modulant.engine import Result
from modulant.models.data import Data
from modulant.models.model import Guess, Model, Part, Slope
from modulant.parameters.checks import check_shaped, require
from modulant.parameters.parameter import Parameter, Values
from modulant.parameters.stored import Stored
from modulant.utils.typing import Floats

AnyExcitation = TypeVar("AnyExcitation", bound="Excitation")

MOST_FOR_COUNTS = 0.9999  # the first bin of counts has the level λ / (1 - ratio)
_GRID_STEP, _MOST_TERMS = 10**0.5, 40  # the mixture is within 1% of the power law for p up to 2
# The starts take turns: a branching ratio, and a time in mean gaps or bins.
_STARTS = ((0.5, 1.0), (0.3, 0.05), (0.7, 10.0), (0.1, 0.3))


class Kernel(NamedTuple):
    decays: Floats
    weights: Floats


@dataclass(frozen=True)
class Excitation(Part):
    """A pass gives the log-likelihood's gradient `by_weight` and `by_decay`, and the number of
    `offspring` that the model predicts, which stands for the information."""

    of_counts: bool = False
    usual_gap: float = 1.0  # of the data that is fitted

    has_m_step, fewest_starts = False, 3

    @abstractmethod
    def _shares(self, model: Model) -> Kernel:
        """The kernel of a branching ratio of 1."""

    @abstractmethod
    def _shape_slopes(self, model: Model, expected: Result) -> dict[str, Slope]:
        """By each parameter of the shape: the gradient, and the information in one offspring."""

    def kernel(self, model: Model) -> Kernel:
        decays, shares = self._shares(model)
        return Kernel(decays, shares * model["branching_ratio"])

    def parameters(self, n_states: int) -> list[Parameter]:
        return [
            Parameter("branching_ratio", np.array(0.5), is_share=self.of_counts),
            Parameter("excitation_time", np.array(self.usual_gap), may_be_zero=False),
        ]

    def adapted(self: AnyExcitation, model: Model, data: Data) -> AnyExcitation:
        return replace(self, usual_gap=data.facts.span / data.rows.n_used)

    def start(self, model: Model, guess: Guess) -> Model:
        ratio, time = _STARTS[guess.number % len(_STARTS)]
        time = max(time, 0.5 * self.of_counts) * self.usual_gap
        model = model.replace(branching_ratio=np.array(ratio), excitation_time=np.array(time))
        return model.with_rates(model.rates * (1 - ratio))

    def bounds(self, model: Model, data: Data) -> dict[str, tuple[Any, Any]]:
        shortest, longest = time_range(data)
        return {
            "branching_ratio": (1e-9 / data.rows.n_used, MOST_FOR_COUNTS if self.of_counts else 20),
            "excitation_time": (shortest, longest),
        }

    def slopes(self, model: Model, data: Data, expected: Result) -> dict[str, Slope]:
        ratio, offspring = np.maximum(model["branching_ratio"], 1e-100), expected.offspring
        gradient = np.array(expected.by_weight @ self._shares(model).weights)
        shape = self._shape_slopes(model, expected).items()
        return {
            "branching_ratio": Slope(gradient, np.array((offspring / ratio + 1e-6) / ratio))
        } | {
            name: Slope(np.array(by), np.array(each * (offspring + 1)))
            for name, (by, each) in shape
        }

    def response(self, model: Model, frequencies: Floats) -> Floats:
        """The average of past counts follows a slow cycle by itself, which hides the profile's."""
        if not self.of_counts:
            return super().response(model, frequencies)
        decays, weights = self.kernel(model)
        kept = np.exp(-decays * self.usual_gap)
        lag = np.exp(-2j * np.pi * self.usual_gap * frequencies)[:, None]
        return np.abs(1 - ((1 - kept) * lag / (1 - kept * lag)) @ weights) ** 2 + 1e-4

    def restored(
        self: AnyExcitation, stored: Stored, n_states: int
    ) -> tuple[AnyExcitation, Values]:
        part, values = Part.restored(self, stored, n_states)
        require(values["excitation_time"] > 0, "excitation_time", "positive")
        require(
            values["branching_ratio"] < 1 or not self.of_counts,
            "branching_ratio",
            "below 1 for counts",
        )
        return part, values

    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        names = [p.name for p in self.parameters(model.n_states)]
        row = {n.removeprefix("excitation_").replace("_", " "): float(model[n]) for n in names}
        return {"Clustering": pd.DataFrame(row | {"median delay": self.median_delay(model)}, [""])}

    def median_delay(self, model: Model) -> float:
        """Within this time an event has half of its offspring."""
        decays, shares = self._shares(model)
        times = np.geomspace(0.5 / decays.max(), 1 / decays.min(), 2000)
        return float(np.interp(-0.5, -np.exp(-np.outer(times, decays)) @ shares, times))

    def warnings(self, model: Model, data: Data) -> Iterator[str]:
        if (ratio := float(model["branching_ratio"])) >= MOST_FOR_COUNTS - 1e-6:
            what = "level" if self.of_counts else "rate"
            yield (
                f"the branching ratio is {ratio:.3g}: at 1 or more the model has no steady {what}, "
                "and its far forecasts and samples run away. A trend, a cycle or a regime may be "
                "missing from it"
            )


@dataclass(frozen=True)
class ExponentialExcitation(Excitation):
    """The delays are exponential, with the mean `excitation_time`."""

    def _shares(self, model: Model) -> Kernel:
        return Kernel(1 / model["excitation_time"].reshape(1), np.ones(1))

    def _shape_slopes(self, model: Model, expected: Result) -> dict[str, Slope]:
        time = model["excitation_time"]
        return {"excitation_time": Slope(-expected.by_decay[0] / time**2, 1 / time**2)}


@dataclass(frozen=True)
class PowerExcitation(Excitation):
    """Omori's law (t + c)⁻ᵖ, from weights in proportion to (bc)ᵖ⁻¹ exp(-bc) on a grid of decays b.

    The slowest decay is the inverse of the record's length, so the law ends about there.
    """

    decays: Floats | None = None

    def parameters(self, n_states: int) -> list[Parameter]:
        exponent = Parameter("excitation_exponent", np.array(1.3), may_be_zero=False)
        return [*super().parameters(n_states), exponent]

    def adapted(self, model: Model, data: Data) -> "PowerExcitation":
        part = self if self.decays is not None else replace(self, decays=grid(*time_range(data)))
        return Excitation.adapted(part, model, data)

    def bounds(self, model: Model, data: Data) -> dict[str, tuple[Any, Any]]:
        return super().bounds(model, data) | {"excitation_exponent": (1.0, 4.0)}

    def attributes(self, model: Model) -> dict[str, Any]:
        return super().attributes(model) | {"excitation_decays_": np.array(self.decays)}

    def restored(self, stored: Stored, n_states: int) -> tuple["PowerExcitation", Values]:
        part = replace(self, decays=stored.value("excitation_decays_", _check_decays))
        return Excitation.restored(part, stored, n_states)

    def _shares(self, model: Model) -> Kernel:
        assert self.decays is not None
        scaled = self.decays * model["excitation_time"]
        logs = (model["excitation_exponent"] - 1) * np.log(scaled) - scaled
        weights = np.exp(logs - logs.max())
        return Kernel(self.decays, weights / weights.sum())

    def _shape_slopes(self, model: Model, expected: Result) -> dict[str, Slope]:
        (decays, shares), time = self._shares(model), model["excitation_time"]
        pulls, slopes = expected.by_weight * shares * model["branching_ratio"], {}
        for name, change, least in (
            ("excitation_time", -decays, 1e-3 / time**2),
            ("excitation_exponent", np.log(decays), 1e-3),
        ):
            change = change - shares @ change  # the derivative of each share's logarithm
            slopes[name] = Slope(pulls @ change, shares @ change**2 + least)
        return slopes


KERNELS: dict[str, type[Excitation]] = {
    "exponential": ExponentialExcitation,
    "power": PowerExcitation,
}


def time_range(data: Data) -> tuple[float, float]:
    """The shortest and the longest delay that these data can tell."""
    longest = 1 / data.facts.least["inverse_length"]
    return min(data.facts.least["delay"], longest / 100), longest


def grid(shortest: float, longest: float) -> Floats:
    """The decays of a power law whose time c may lie anywhere between these."""
    n_terms = min(np.ceil(np.log(4 * longest / shortest) / np.log(_GRID_STEP)) + 1, _MOST_TERMS)
    return _GRID_STEP ** np.arange(n_terms) / longest


def surviving_share(decays: Floats, tick: float) -> tuple[Floats, Floats]:
    """Of the offspring of an event anywhere in a tick, the share that comes after the tick; and
    its derivative by the decay."""
    share = special.exprel(-decays * tick)
    return share, (np.exp(-decays * tick) - share) / decays


def _check_decays(value: Any, name: str) -> Floats:
    decays = check_shaped(value, name, (np.size(value),))
    require(0 < len(decays) <= 1000 and decays.min() > 0, name, "1 to 1,000 positive numbers")
    return decays
