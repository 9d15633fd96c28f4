"""The rate h(t) that past events add, its integral over observed time, and their gradients.

On a coarse clock an event lies anywhere in its tick. Some of its offspring fall in that tick, and
the rest spread over the later ones. A tick with k events then has the generalised Poisson
probability μ (μ + ν)ᵏ⁻¹ exp(-μ - ν) / k!, for the mean μ from outside and the mean ν from its own
events. So its first event meets the rate from outside, and each later one both.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from modulant.engine import kernels
from modulant.models.excitation import Kernel, surviving_share
from modulant.records.record import RESTART, UNOBSERVED, Record
from modulant.utils.arrays import sort_keys
from modulant.utils.typing import Bools, Floats, Ints

_NEGLIGIBLE = 1e-20


class Sources(NamedTuple):
    """What excites: a kernel, and each event's size."""

    kernel: Kernel
    sizes: Floats


class Felt(NamedTuple):
    """By point."""

    rates: Floats
    masses: Floats  # over the observed part of the gap before it, if they were asked for
    total: float  # of the masses
    within_tick: float  # the offspring that an event of size 1 has in its own tick


class Gradient(NamedTuple):
    by_weight: Floats
    by_decay: Floats
    by_size: Floats | None


@dataclass(frozen=True)
class Timeline:
    """The points where an event is felt or added, a step ends, or observation starts or stops."""

    times: Floats
    gaps: Floats
    restarts: Bools
    observed: Bools  # of the gap before each point
    owners: Ints | None  # the step that each point's gap counts for; None if point k is step k
    felt_at: Ints  # by event
    added_at: Ints
    is_tied: Bools  # by event: whether it follows another in its tick
    probes: Ints
    tick: float

    @classmethod
    def of(
        cls,
        record: Record,
        steps: Ints,
        stamps: Floats | None = None,
        tick: float = 0.0,
        probes: Floats | None = None,
    ) -> "Timeline":
        """The events end these steps. `probes` are further times, in the first sequence."""
        others = np.setdiff1d(np.arange(len(record)), steps, assume_unique=True)
        if stamps is None:
            is_tied, owners, times = np.zeros(len(steps), bool), steps, record.ends[steps]
            felt_at = added_at = np.arange(len(steps))
        else:
            follows = np.diff(record.sequence_of(steps), prepend=-1) == 0
            is_tied = follows & (np.diff(stamps, prepend=np.nan) == 0)
            starts = stamps[~is_tied]
            limits = np.where(np.roll(follows[~is_tied], -1), np.roll(starts, -1), np.inf)
            times = np.column_stack([starts, np.minimum(starts + tick, limits)]).ravel()
            owners, felt_at = steps[~is_tied].repeat(2), 2 * np.cumsum(~is_tied) - 2
            added_at = felt_at + 1
        probes = np.empty(0) if probes is None else probes
        owners = np.r_[owners, others, np.zeros(len(probes), np.intp)]
        times, spans = np.r_[times, record.ends[others], probes], record.stretches

        n_spans, n_points = len(spans.owners), len(times)
        sequences = np.r_[spans.owners, record.sequence_of(owners), spans.owners]
        times = np.r_[spans.starts, times, spans.ends]
        order = np.argsort(sort_keys(sequences, times), kind="stable")
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        changes = np.repeat([1.0, 0.0, -1.0], [n_spans, n_points, n_spans])[order]
        restarts, times = np.diff(sequences[order], prepend=-1) != 0, times[order]
        owners = np.r_[np.full(n_spans, len(record) - 1), owners, np.full(n_spans, len(record) - 1)]
        return cls(
            times,
            np.where(restarts, 0.0, np.diff(times, prepend=0.0)),
            restarts,
            np.cumsum(changes) > changes,
            np.minimum.accumulate(owners[order][::-1])[::-1],
            places[n_spans + felt_at],
            places[n_spans + added_at],
            is_tied,
            places[n_spans + n_points - len(probes) : n_spans + n_points],
            tick,
        )

    @classmethod
    def of_steps(cls, record: Record, steps: Ints) -> "Timeline":
        """The same for literal times and no schedule, where the steps' ends are all the points."""
        points = record.ends, record.lengths, record.has(RESTART), ~record.has(UNOBSERVED)
        return cls(*points, None, steps, steps, np.zeros(len(steps), bool), steps[:0], 0.0)

    def feel(self, sources: Sources, with_masses: bool = False) -> Felt:
        (decays, weights), arguments = sources.kernel, self._arguments(sources)
        within = weights @ (1 - surviving_share(decays, self.tick)[0]) if self.tick else 0.0
        return Felt(*kernels.event_sums(*arguments, with_masses), float(within))

    def at_events(self, felt: Felt, sizes: Floats) -> Floats:
        rates = felt.rates[self._felt_at]
        if not self.tick:
            return rates
        return rates + felt.within_tick / self.tick * self.is_tied * self.by_tick(sizes)

    def by_tick(self, values: Floats) -> Floats:
        """For each event, the sum over those of its tick."""
        return np.bincount(self.added_at, values)[self.added_at] * 1.0

    def gradient(self, sources: Sources, by_rate: Floats, with_sizes: bool) -> Gradient:
        """Of Σ by_rate · h over the events, less the integral of h."""
        by_point = self._by_point(self.felt_at, by_rate)
        with_decays = len(sources.kernel.decays) == 1  # those of a mixture are fixed
        by_term, by_added = kernels.event_sums_gradient(
            *self._arguments(sources), by_point, with_sizes, with_decays
        )
        at_rates, at_masses, by_decay = padded = np.zeros((3, len(sources.kernel.decays)))
        padded[:, : by_term.shape[1]] = by_term
        by_size = by_added[self.added_at] if with_sizes else None
        if not self.tick:
            return Gradient(at_rates + at_masses, by_decay, by_size)
        (decays, weights), sizes = sources.kernel, sources.sizes
        share, change = surviving_share(decays, self.tick)
        within = self.by_tick(by_rate * self.is_tied) / self.tick - 1  # by event, and unit size
        at_tick = within @ sizes
        return Gradient(
            share**2 * at_rates + share * at_masses + (1 - share) * at_tick,
            by_decay + weights * change * (2 * share * at_rates + at_masses - at_tick),
            None if by_size is None else by_size + weights @ (1 - share) * within,
        )

    def _arguments(self, sources: Sources) -> tuple[Floats, Bools, Bools, Floats, Floats]:
        decays, weights = sources.kernel
        share = surviving_share(decays, self.tick)[0] if self.tick else 1.0
        terms = np.array([decays, weights * share**2, weights * share])
        # A term that starts far below a slower one stays so. The last are the fastest.
        heights = weights * decays
        is_felt = heights >= _NEGLIGIBLE * np.maximum.accumulate(heights)
        n_terms = np.flatnonzero(is_felt)[-1] + 1 if (np.diff(decays) > 0).all() else len(decays)
        sizes = self._by_point(self.added_at, sources.sizes)
        return self.gaps, self.restarts, self.observed, sizes, terms[:, :n_terms]

    def _by_point(self, points: Ints, by_event: Floats) -> Floats:
        if self.tick:
            return np.bincount(points, by_event, len(self.gaps)).astype(float, copy=False)
        by_point = np.zeros(len(self.gaps))
        by_point[self._felt_at] = by_event  # each event has a point of its own
        return by_point

    @cached_property
    def _felt_at(self) -> Ints | slice:
        return self.felt_at if self.tick else as_slice(self.felt_at)


def as_slice(places: Ints) -> Ints | slice:
    """Rising places as a slice if they can be one, which NumPy takes without a copy."""
    is_run = places.size and places[-1] - places[0] == len(places) - 1
    return slice(places[0], places[-1] + 1) if is_run else places
