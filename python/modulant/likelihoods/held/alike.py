"""Bins that are all alike, so that a state has one mean μ and all counts have one size r.

The log probability of a count y is then that under the mean count ȳ, which no state changes, plus a
straight line in y - ȳ. The engine takes the lines as it takes marks, and a pass builds no array by
bin.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from modulant.engine import Request, Result, kernels
from modulant.likelihoods.held.bins import Bins
from modulant.utils.typing import Floats

_MOST_CANCELLED = 50  # of the shared part, by bin: the lines take it back, but not its rounding


class Lines(NamedTuple):
    means: Floats  # by state
    size: float
    coefficients: Floats  # of 1 and y - ȳ, by state
    shared: float  # the sum under ȳ
    shared_slope: float  # by 1 / r


@dataclass(frozen=True)
class AlikeBins:
    condition: int
    width: float
    centre: float  # ȳ
    features: Floats  # by step: 1 and y - ȳ, or zeros if it was not observed
    counts: Floats  # the distinct ones
    repeats: Floats

    @classmethod
    def of(cls, bins: Bins, counts: Floats) -> "AlikeBins | None":
        conditions = np.flatnonzero(bins.times.sum(axis=0))
        if len(conditions) != 1 or np.ptp(bins.widths) > 0 or not counts.any():
            return None
        features, centre = np.zeros((len(bins.record), 2)), float(counts.mean())
        features[bins.steps, 0], features[bins.steps, 1] = 1.0, counts - centre
        distinct, repeats = np.unique(counts, return_counts=True)
        return cls(int(conditions[0]), bins.widths[0], centre, features, distinct, repeats * 1.0)

    def lines(self, rates: Floats, size: float) -> Lines | None:
        """`rates` are by condition. None if the lines would cost digits."""
        means, centre = self.width * rates[self.condition], self.centre
        ratios, peaks, slope = kernels.count_totals(self.counts, self.repeats, centre, size)
        if means.min() < 1e-100 or -ratios > _MOST_CANCELLED * self.repeats.sum():
            return None
        heights = kernels.count_log_ratios(np.array([centre]), means[None], np.array([size]))[0]
        excess = (means - centre) / centre * size / (means + size)
        far = np.log(means / centre * (centre + size) / (means + size))
        slopes = np.where(excess > -0.5, np.log1p(np.maximum(excess, -0.5)), far)
        return Lines(means, size, np.array([heights, slopes]), ratios + peaks, slope)

    def with_lines(self, request: Request, lines: Lines) -> Request:
        return replace(request, features=self.features, coefficients=lines.coefficients)

    def add_statistics(self, result: Result, lines: Lines, n_conditions: int) -> None:
        """As `HeldCounts` does by bin, from the posterior sums of the features."""
        (n_bins, excess), (means, size, *_), centre = result.feature_sums, lines, self.centre
        weights, ones = size / (means + size), np.ones(len(means))
        result.events, result.observed_time = np.zeros((2, n_conditions, len(means)))
        result.events[self.condition] = weights * np.maximum(excess + centre * n_bins, 0.0)
        result.observed_time[self.condition] = weights * n_bins * self.width
        # The derivatives by 1 / r of the lines' heights and slopes.
        heights = kernels.count_slopes(centre * ones, means[:, None], size * ones, n_bins[:, None])
        slopes = (centre - means) * weights * size / (centre + size)
        result.by_dispersion = (
            float(lines.shared_slope + heights[2].sum() + slopes @ excess) / self.width
        )
        result.dispersion_information = float(n_bins @ (weights * means / self.width) ** 2) / 2
