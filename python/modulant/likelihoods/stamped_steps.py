"""A step-function rate on a coarse clock.

A tick of width h in which μ events are expected, and n are seen, contributes n! / hⁿ times

    P(N = n)                 if it was observed in whole,
    P(N ≥ n)                 if observed time ends at its last event,
    P(N ≥ n) h / μ           if that begins at its first, which is given,
    E[(N - n + 1)⁺] h / μ    if both,

where N is Poisson with the mean μ.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy import special

from modulant.data.events import Events
from modulant.data.groups import Groups
from modulant.data.ties import rounding_error
from modulant.likelihoods.step_rate import StepRate, Traces
from modulant.records.partial_ticks import partial_ticks
from modulant.utils.typing import Bools, Floats, Ints

_TINY = 1e-300


@dataclass(frozen=True)
class StampedTraces:
    """The stretches of time that were watched, and the ticks in them that hold events."""

    events: Events
    opens: Bools  # by tick, as `partial_ticks` gives them
    closes: Bools

    @classmethod
    def of(cls, events: Events) -> "StampedTraces":
        return cls(events, *partial_ticks(events))

    def __len__(self) -> int:
        return len(self.events)

    @cached_property
    def middles(self) -> Floats:
        return self.events.ticks.starts + self.events.ticks.widths / 2

    @cached_property
    def explained(self) -> Ints:
        """By tick, the events that are not given."""
        return self.events.ticks.counts - self.opens

    @cached_property
    def partial(self) -> Ints:
        return np.flatnonzero(self.opens | self.closes)

    def watched(self, shares: Floats | float = 1.0) -> Traces:
        """Literal traces, with these shares of the `partial` ticks, and events at mid-tick."""
        ticks, events = self.events.ticks, self.events
        starts, ends = ticks.starts.copy(), ticks.starts + ticks.widths
        unseen = np.zeros(len(ticks))
        unseen[self.partial] = (1 - shares) * ticks.widths[self.partial]
        starts += unseen * ~self.closes
        ends -= unseen * self.closes
        is_first = self._is_first
        heads = np.flatnonzero(self.opens | is_first)
        lasts = np.flatnonzero(self.closes | np.roll(is_first, -1))
        starts, ends = starts[heads] - self._silences[heads], ends[lasts]
        if events.starts is not None and events.ends is not None:
            ends = np.where(self.closes[lasts], ends, events.ends[ticks.groups[lasts]])
            is_empty = (events.groups.sizes == 0) & (events.tails() <= events.max_gap)
            starts, ends = (
                np.r_[starts, events.starts[is_empty]],
                np.r_[ends, events.ends[is_empty]],
            )
        gaps = np.zeros(len(events))
        gaps[ticks.offsets[:-1]] = events.gaps()[ticks.offsets[:-1]]
        times = np.repeat(self.middles, self.explained)
        return Traces(starts, ends, times, np.delete(gaps, ticks.offsets[:-1][self.opens]))

    def watched_shares(self, rates: Floats) -> Floats:
        """How much of each of the `partial` ticks is expected to be watched, at these rates."""
        ticks, own = self.events.ticks, self.partial
        counts, means = ticks.counts[own], np.maximum(rates * ticks.widths[own], 1e-100)
        is_both = self.opens[own] & self.closes[own]
        ratios = np.exp(log_tail(counts + 1, means, is_both) - log_tail(counts, means, is_both))
        return np.minimum((counts - is_both) / means * ratios, 1.0)

    def total(self, rate: StepRate) -> float:
        events, ticks = self.events, self.events.ticks
        total = self._log_ticks(self._means(rate, ticks.widths)).sum()
        total -= rate.integral(ticks.starts, self._silences).sum()
        if events.ends is not None:
            total -= rate.integral(events.ends, self._tails).sum()
        return float(total)

    def scores(self, rate: StepRate) -> Floats:
        """By event: the log chance of its tick given those before, times rank over width."""
        widths = np.full(len(self.events.ticks), self.events.tick)  # the next row tells better
        return self._predict(rate, widths)[0]

    def residuals(self, rate: StepRate, rng: np.random.Generator) -> Floats:
        """By event: the distribution function of its tick, drawn at random within its jump."""
        ticks = self.events.ticks
        scores, log_later = self._predict(rate, ticks.widths)
        values = np.exp(scores) * np.repeat(ticks.widths, ticks.counts) / self._ranks
        values *= rng.random(len(values))
        values[ticks.offsets[:-1]] -= np.expm1(np.minimum(log_later, 0))
        values[ticks.offsets[:-1][self.opens]] = np.nan
        return np.minimum(values, 1.0)

    def simulate(self, rate: StepRate, rng: np.random.Generator) -> "StampedTraces":
        """New stamps, with each stretch as a group that is watched in whole."""
        original, tick = self.watched(), cast(float, self.events.tick)
        stretch, times = rate.draw(original, rng)
        stamps = original.starts[stretch] + (times - original.starts[stretch]) // tick * tick
        groups = Groups(np.searchsorted(stretch, np.arange(len(original.starts) + 1)))
        events = Events(
            stamps, groups, self.events.clock, len(stamps), original.starts, original.ends
        )
        return StampedTraces.of(replace(events, tick=tick))

    @cached_property
    def _is_first(self) -> Bools:
        return np.diff(self.events.ticks.groups, prepend=-1) > 0

    @cached_property
    def _ranks(self) -> Ints:
        ticks = self.events.ticks
        return np.arange(1, len(self.events) + 1) - np.repeat(ticks.offsets[:-1], ticks.counts)

    @cached_property
    def _silences(self) -> Floats:
        """The time that was watched between each tick and the one before."""
        ticks = self.events.ticks
        gaps = self.events.gaps()[ticks.offsets[:-1]]
        inner = gaps - np.roll(ticks.widths, 1)
        inner[inner < ticks.widths / 3] = 0.0  # rounding: ticks leave no slivers between them
        return np.where(self.opens, 0.0, np.where(self._is_first, gaps, inner))

    @cached_property
    def _tails(self) -> Floats:
        events, ticks = self.events, self.events.ticks
        tails, filled = events.tails(), events.groups.sizes > 0
        tails[tails > events.max_gap] = 0.0
        tails[filled] -= ticks.widths[ticks.group_offsets[1:][filled] - 1]
        return np.maximum(tails, 0.0)

    def _means(self, rate: StepRate, widths: Floats) -> Floats:
        """The events expected in each tick. A cut on its edge but for rounding is not inside it."""
        starts = self.events.ticks.starts
        margins = np.minimum(2 * rounding_error(starts) + 1e-9 * widths, widths / 4)
        first = np.searchsorted(rate.cuts, starts + margins)
        is_cut = first != np.searchsorted(rate.cuts, starts + widths - margins)
        means = rate.rates[first] * widths
        means[is_cut] = rate.integral((starts + widths)[is_cut], widths[is_cut])
        return means

    def _log_ticks(self, means: Floats) -> Floats:
        ticks, own = self.events.ticks, self.partial
        logs = special.xlogy(ticks.counts, means / ticks.widths) - means
        logs[own] = _log_partial(
            ticks.counts[own], means[own], ticks.widths[own], self.opens[own], self.closes[own]
        )
        return logs

    def _predict(self, rate: StepRate, widths: Floats) -> tuple[Floats, Floats]:
        """Each event's score; and by tick, the log chance that its first event came no earlier."""
        ticks = self.events.ticks
        heads, lasts = ticks.offsets[:-1], ticks.offsets[1:] - 1
        means, opens = (
            self._means(rate, widths).repeat(ticks.counts),
            self.opens.repeat(ticks.counts),
        )
        so_far = _log_partial(self._ranks, means, widths.repeat(ticks.counts), opens, True)
        with np.errstate(invalid="ignore"):
            endings = np.roll(self._log_ticks(self._means(rate, ticks.widths)) - so_far[lasts], 1)
            log_later = np.where(self.opens | self._is_first | np.isnan(endings), 0.0, endings)
            log_later -= rate.integral(ticks.starts, self._silences)
            scores = np.diff(so_far, prepend=0.0)
        scores[heads] = np.where(self.opens, 0.0, so_far[heads] + log_later)
        return np.where(np.isnan(scores), -np.inf, scores), log_later


def _log_partial(
    counts: Ints, means: Floats, widths: Floats, opens: Bools, closes: Bools | bool
) -> Floats:
    """The last three cases at the top of this file."""
    positive = np.maximum(means, _TINY)
    logs = log_tail(counts, positive, opens & closes) - opens * np.log(positive)
    logs += special.gammaln(counts + 1) - (counts - opens) * np.log(widths)
    return np.where((means == 0) & (counts > opens), -np.inf, logs)


def log_tail(counts: Ints, means: Floats, is_weighted: Bools) -> Floats:
    """log P(N ≥ n), or log E[(N - n + 1)⁺], for a Poisson N and n ≥ 1. Also far in the tail."""
    logs = special.xlogy(counts, means) - means - special.gammaln(counts + 1)
    low = means < counts
    logs[low] += np.log(special.hyp1f1(1.0 + is_weighted[low], counts[low] + 1, means[low]))
    n, mean = counts[~low], means[~low]
    at_least = special.gammainc(n, mean)
    weighted = (mean - n + 1) * at_least + n * np.exp(logs[~low])
    logs[~low] = np.log(np.where(is_weighted[~low], weighted, at_least))
    return logs
