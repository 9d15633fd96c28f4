"""Noise beyond Poisson's.

A count with the mean μ in a bin of width Δ has the variance μ + φ μ² / Δ. Two bins at one rate then
add up to a bin of the same law, so φ does not depend on their width.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from modulant.engine import Result
from modulant.models.data import Data
from modulant.models.model import Model, Part, Slope
from modulant.parameters.parameter import Parameter


@dataclass(frozen=True)
class Dispersion(Part):
    """A pass gives the gradient and the information."""

    first: float = 1.0  # the start

    has_m_step = False

    def parameters(self, n_states: int) -> list[Parameter]:
        return [Parameter("dispersion", np.array(self.first))]

    def adapted(self, model: Model, data: Data) -> "Dispersion":
        """Neighbouring bins mostly share their mean, so their differences show the noise."""
        sums = data.facts.sums
        excess = max(sums["excess_squares"], 0.1 * sums["counts"] / data.rows.n_used, 1e-3)
        return replace(self, first=excess / (sums["squares_over_time"] or 1 / data.facts.span))

    def bounds(self, model: Model, data: Data) -> dict[str, tuple[Any, Any]]:
        return {"dispersion": (1e-12 / data.facts.fastest_rate, 10 * data.facts.span)}

    def slopes(self, model: Model, data: Data, expected: Result) -> dict[str, Slope]:
        information = expected.dispersion_information + 1e-300
        # Within a standard error of zero, it must grow as that of a rate does.
        information += np.sqrt(information) / np.maximum(model["dispersion"], 1e-150)
        return {"dispersion": Slope(np.array(expected.by_dispersion), np.array(information))}

    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        return {"Noise": pd.DataFrame({"dispersion": float(model["dispersion"])}, [""])}
