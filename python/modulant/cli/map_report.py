"""The facts and the words of `report`, for a Markovian arrival process.

Its states may be phases of a gap, so the matrices and their statistics stand in for episodes.
"""

from typing import Any

import numpy as np
import pandas as pd

from modulant.cli import report
from modulant.cli.dataset import Dataset
from modulant.cli.layout import columns, figure, span
from modulant.cli.report import Facts, decoding_in_words, forecast_in_words
from modulant.models.rates import shown_rates

__all__ = ["decoding_in_words", "fit_in_words", "forecast_in_words", "of_estimates", "of_model"]


def of_model(model: Any) -> Facts:
    return report.of_model(model) | {"model": "map"}


def of_estimates(model: Any, data: Dataset, with_intervals: bool) -> Facts:
    return {
        "observed_time": data.apply(model._load)[0].facts.span,
        "gap_moments": model.gap_moments(),
        "gap_autocorrelation": model.gap_autocorrelation(),
        "index_of_dispersion": model.index_of_dispersion(),
    }


def fit_in_words(facts: Facts, model: Any) -> str:
    parts = [report.data_in_words(facts), report.choice_in_words(facts)]
    for name, words in {"D0": "without an event", "D1": "with an event"}.items():
        table = pd.DataFrame(shown_rates(facts[name], facts["observed_time"])).add_prefix("to ")
        table = columns(table.rename_axis("from").reset_index())
        parts.append(f"{name}, the rates of moves {words}:\n\n{table}")
    mean, square, _ = facts["gap_moments"]
    statistics = {
        "mean gap": span(mean, facts["time_unit"]),
        "its coefficient of variation (Poisson: 1)": figure(np.sqrt(square / mean**2 - 1)),
        "correlation of successive gaps (0)": f"{facts['gap_autocorrelation']:.3f}",
        "index of dispersion over long spans (1)": figure(facts["index_of_dispersion"]),
    }
    parts += report.conditions_in_words(facts)
    parts.append(columns(pd.DataFrame({"": list(statistics), "model": list(statistics.values())})))
    parts += [report.check_in_words(facts), report.intervals_in_words(facts)]
    return "\n\n".join(filter(None, parts))
