"""The observed bins of a record, and the mean count of each in every state.

The mean is B + E h. B is the integral of the background rate over the bin, and E that of the
profile. h is a weighted mean of the levels Σ count / Σ E, whose sums fade at the kernel's decays. A
sequence's first bin has no past, and takes its state's long-run mean, B / (1 - branching ratio).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from modulant.engine import Pieces, kernels
from modulant.models.excitation import Excitation, Kernel
from modulant.models.model import Model
from modulant.models.profiles import Profiles
from modulant.records.conditions import Conditions
from modulant.records.record import Record
from modulant.utils.negative_binomial import size_of
from modulant.utils.typing import Bools, Floats, Ints


class Means(NamedTuple):
    """By observed bin."""

    total: Floats  # (bins, states)
    profile: Floats  # E
    levels: Floats  # h


class Past(NamedTuple):
    """What the bins so far hand on: the sums at the last that was observed, and the time since."""

    counts: Floats
    exposures: Floats
    lag: float

    def packed(self) -> Floats:
        return np.r_[self.counts, self.exposures, self.lag]

    @classmethod
    def of(cls, packed: Floats) -> "Past":
        counts, exposures = np.split(packed[:-1], 2)
        return cls(counts, exposures, float(packed[-1]))


@dataclass(frozen=True)
class Bins:
    """With a `past`, the record's first step is the last of those that it sums up."""

    record: Record
    pieces: Pieces
    conditions: Conditions
    past: Past | None = None

    @cached_property
    def steps(self) -> Ints:
        steps = np.flatnonzero(self.record.exposure > 0)
        return steps if self.past is None else steps[steps > 0]

    @cached_property
    def widths(self) -> Floats:
        return self.record.exposure[self.steps]

    @cached_property
    def times(self) -> Any:
        """How long each bin is observed in each condition."""
        offsets, durations, codes = self.pieces
        observed = durations * self.conditions.observed[codes]
        shape = len(self.record), len(self.conditions)
        return sparse.csr_array((observed, codes, offsets), shape)[self.steps]

    @cached_property
    def times_by_condition(self) -> Any:
        return self.times.T.tocsr()

    @cached_property
    def restarts(self) -> Bools:
        return np.diff(self.record.sequence_of(self.steps), prepend=-1) != 0

    @cached_property
    def firsts(self) -> Ints:
        """The bins with no past."""
        return np.flatnonzero(self.restarts)[self.past is not None :]

    @cached_property
    def gaps(self) -> Floats:
        """From the end of the observed bin before."""
        gaps = np.diff(self.record.ends[self.steps], prepend=self.record.ends[0])
        follows = np.diff(self.steps, prepend=-2) == 1  # and then the length is the more exact
        gaps = np.where(follows, self.record.lengths[self.steps], gaps)
        gaps[:1] += 0.0 if self.past is None else self.past.lag
        gaps[self.firsts] = 0.0
        return gaps

    def sizes(self, model: Model) -> Floats:
        return size_of(model.values.get("dispersion", 0.0), self.widths)

    def factors(self, model: Model) -> Floats:
        """The profile in each condition."""
        factors: Floats = np.ones((len(self.conditions), 1))
        if (part := model.find(Profiles)) is not None:
            factors = part.scale_rates(model, self.conditions, factors)
        return factors[:, 0]

    def profile(self, model: Model) -> Floats:
        if not self.record.periods:
            return self.widths
        return np.maximum(self.times @ self.factors(model), 1e-30 * self.widths)

    def background(self, model: Model) -> Floats:
        means = self.times @ model.rates_in(self.conditions)
        means[self.firsts] /= 1 - model.values.get("branching_ratio", 0.0)
        return means

    def means(self, model: Model, counts: Floats) -> Means:
        total = self.background(model)
        if (kernel := kernel_of(model)) is None:
            return Means(total, self.widths, np.zeros(len(total)))
        profile = self.profile(model)
        levels = kernels.count_averages(*self.arguments(kernel, counts, profile))
        added = profile * levels
        for column in total.T:
            column += added
        return Means(total, profile, levels)

    def arguments(
        self, kernel: Kernel, counts: Floats, profile: Floats
    ) -> tuple[Floats, Bools, Floats, Floats, Floats]:
        """Those of the engine's averages."""
        start = (0 * kernel.decays,) * 2 if self.past is None else self.past[:2]
        terms = np.array([kernel.decays, *start, kernel.weights])
        return self.gaps, self.restarts, counts, profile, terms

    def past_at(self, model: Model, counts: Floats, step: int) -> Past | None:
        """What this step and those before it in its sequence hand on, if anything."""
        if (kernel := kernel_of(model)) is None:
            return None
        record, past = self.record, self.past
        first = record.offsets[record.sequence_of(np.array([step]))[0]]
        own = slice(*np.searchsorted(self.steps, [first, step + 1]))
        if own.start == own.stop:
            elapsed = record.ends[step] - record.ends[0]
            return None if past is None else past._replace(lag=past.lag + elapsed)
        reach = np.cumsum(self.gaps[own])
        values = np.array([counts[own], self.profile(model)[own]])
        sums = np.transpose([values @ np.exp(b * (reach - reach[-1])) for b in kernel.decays])
        if past is not None:
            sums += np.exp(-kernel.decays * reach[-1]) * past[:2]
        return Past(sums[0], sums[1], record.ends[step] - record.ends[self.steps[own.stop - 1]])


def kernel_of(model: Model) -> Kernel | None:
    part = model.find(Excitation)
    return None if part is None else part.kernel(model)
