"""Excited counts. A sequence's past is the faded sums of its counts and of their exposures at its
last observed bin, and the time from there to its anchor, as in `held.bins.Past`.

For any one term of the kernel, those sums act like one bin. The anchor stands for that bin.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from modulant.engine import kernels
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.held import HeldCounts
from modulant.likelihoods.held.bins import Means
from modulant.likelihoods.resumed.base import Filter
from modulant.models.excitation import Excitation, Kernel
from modulant.models.model import Model
from modulant.utils.typing import Bools, Floats, Ints


@dataclass(frozen=True)
class _KnownMeans(HeldCounts):
    """Counts whose means are given, by step and state."""

    means: Floats = field(kw_only=True)

    def _means(self, model: Model) -> Means:
        bins = self._bins_seen
        return Means(self.means.take(bins.steps, axis=0), bins.widths, np.zeros(len(bins.steps)))

    def take(self, steps: Ints) -> "_KnownMeans":
        return replace(cast(_KnownMeans, super().take(steps)), means=self.means[steps])


class _Points(NamedTuple):
    """The anchors that have a past, and the observed bins that are no anchors."""

    steps: Ints
    sequences: Ints
    times: Floats
    is_past: Bools
    values: Floats  # (counts and exposures, points)
    pasts: Floats  # (terms, counts and exposures, anchors)

    def of_term(self, term: int) -> Floats:
        self.values[:, self.is_past] = self.pasts[term]
        return self.values


class ExcitedCountFilter(Filter[HeldCounts]):
    @cached_property
    def _remaining(self) -> tuple[Likelihood, None]:
        data, model, points = self.data, self.model, self._points
        restarts = np.diff(points.sequences, prepend=-1) != 0
        gaps = np.where(restarts, 0.0, np.diff(points.times, prepend=0.0))
        levels = np.zeros(len(gaps))
        for term, (decay, weight) in enumerate(zip(*self._kernel, strict=True)):
            terms = np.array([[decay], [0.0], [0.0], [weight]])
            counts, exposures = points.of_term(term)
            levels += kernels.count_averages(gaps, restarts, counts, exposures, terms)

        bins, means = data._bins_seen, np.zeros((data.n_steps, model.n_states))
        means[bins.steps] = bins.times @ model.rates_in(bins.conditions)
        means[points.steps[restarts]] /= 1 - model["branching_ratio"]
        added = np.zeros(data.n_steps)
        added[points.steps] = points.values[1] * levels
        return data.recast(_KnownMeans, means=means + added[:, None]), None

    def _pasts_at(self, steps: Ints) -> Floats:
        points, decays, n = self._points, self._kernel.decays, len(steps)
        is_summed = points.steps <= steps[points.sequences]
        counts = np.bincount(points.sequences[is_summed], minlength=n)
        filled = np.flatnonzero(counts)
        latest = np.zeros(n)
        latest[filled] = points.times[points.sequences.searchsorted(filled) + counts[filled] - 1]
        ages = (latest[points.sequences] - points.times).clip(0)
        pasts = np.zeros((n, 2 * len(decays) + 1))
        for term, decay in enumerate(decays):
            faded = points.of_term(term) * (np.exp(np.maximum(-decay * ages, -600)) * is_summed)
            for column, values in zip((term, len(decays) + term), faded, strict=True):
                pasts[:, column] = np.bincount(points.sequences, values, n)
        pasts[filled, -1] = self.data.record.ends[steps[filled]] - latest[filled]
        return pasts

    @cached_property
    def _kernel(self) -> Kernel:
        return self.model.part(Excitation).kernel(self.model)

    @cached_property
    def _points(self) -> _Points:
        record, bins, start = self.data.record, self.data._bins_seen, self.start
        n_terms = len(self._kernel.decays)
        pasts = start.pasts if start.pasts.size else np.zeros((len(start.steps), 2 * n_terms + 1))
        has_past = pasts[:, n_terms] > 0
        anchors, pasts = start.steps[has_past], pasts[has_past]

        exposures, times = np.zeros(len(record)), record.ends.copy()
        exposures[bins.steps] = bins.profile(self.model)
        times[anchors] -= pasts[:, -1]
        is_past = np.zeros(len(record), bool)
        is_past[anchors] = True
        steps = np.flatnonzero(is_past | (exposures > 0))
        sequences = np.arange(len(start.steps)).repeat(np.diff(record.offsets))[steps]
        values = np.array([self.data.after[steps], exposures[steps]])
        sums = pasts[:, :-1].reshape(len(pasts), 2, n_terms).T
        return _Points(steps, sequences, times[steps], is_past[steps], values, sums)
