"""A Poisson process whose rate is a step function of time, and the traces that it is seen in."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from modulant._typing import Floats, Ints
from modulant.likelihoods.regimes import ragged_range
from modulant.likelihoods.timeline import NO_EVENT, RESTART, UNOBSERVED, Timeline
from modulant.simulate._limits import check_draws


@dataclass(frozen=True)
class Traces:
    """The stretches of time that were watched, and the events to be explained in them."""

    starts: Floats
    ends: Floats
    times: Floats
    gaps: Floats  # before each event, within its stretch

    @classmethod
    def of(cls, timeline: Timeline) -> "Traces":
        heads, is_event = stretch_heads(timeline), ~timeline.has(NO_EVENT)
        ends, watched = timeline.ends, timeline.observed
        lasts = np.r_[heads[1:], len(ends)] - 1
        return cls(ends[heads] - watched[heads], ends[lasts], ends[is_event], watched[is_event])

    def __len__(self) -> int:
        return len(self.times)

    def residuals(self, rate: "StepRate", rng: np.random.Generator) -> Floats:
        return rate.residuals(self)

    def simulate(self, rate: "StepRate", rng: np.random.Generator) -> "Traces":
        """New events in the same stretches."""
        stretch, times = rate.draw(self, rng)
        is_first = np.diff(stretch, prepend=-1) > 0
        gaps = times - np.where(is_first, self.starts[stretch], np.roll(times, 1))
        return replace(self, times=times, gaps=gaps)

    def exposure(self, times: Floats) -> Floats:
        """The time watched before each of `times`, summed over the stretches."""
        edges = np.r_[self.starts, self.ends]
        order = np.argsort(edges, kind="stable")
        n_open = np.cumsum(np.where(order < len(self.starts), 1, -1))
        totals = np.r_[0.0, np.cumsum(n_open[:-1] * np.diff(edges[order]))]
        return np.interp(times, edges[order], totals)


def stretch_heads(timeline: Timeline) -> Ints:
    return np.flatnonzero(timeline.has(RESTART | UNOBSERVED))


@dataclass(frozen=True)
class StepRate:
    """`rates[j]` holds from `cuts[j - 1]` to `cuts[j]`. The outer steps have no end."""

    cuts: Floats
    rates: Floats

    def state(self, times: Floats) -> Ints:
        """At a cut itself the higher rate holds. Only so does the likelihood reach its supremum,
        which has every cut at an event of the faster step."""
        before, after = (np.searchsorted(self.cuts, times, side) for side in ("left", "right"))
        return np.where(self.rates[before] > self.rates[after], before, after)

    def integral(self, ends: Floats, lengths: Floats) -> Floats:
        """The expected number of events in the spans of these lengths and ends."""
        starts, step = ends - lengths, np.searchsorted(self.cuts, ends)
        total = self.rates[step] * lengths
        crosses = np.searchsorted(self.cuts, starts, "right") < step
        total[crosses] = self._cumulative(ends[crosses]) - self._cumulative(starts[crosses])
        return total

    def scores(self, timeline: Timeline) -> Floats:
        """The log-likelihood of each of the timeline's steps."""
        at_event = special.xlogy(~timeline.has(NO_EVENT), self.rates[self.state(timeline.ends)])
        return at_event - self.integral(timeline.ends, timeline.observed)

    def residuals(self, traces: Traces) -> Floats:
        return -np.expm1(-self.integral(traces.times, traces.gaps))

    def after(self, starts: Floats, amounts: Floats) -> Floats:
        """When the rate's integral since `starts` reaches `amounts`; infinity if it never does."""
        knots, totals = self._knots
        targets = self._cumulative(starts) + amounts
        step = np.searchsorted(totals[: len(self.cuts)], targets)
        knot = np.maximum(step - 1, 0)
        with np.errstate(divide="ignore"):
            return knots[knot] + (targets - totals[knot]) / self.rates[step]

    def draw(self, like: Traces, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """New events in the same stretches: the stretch of each, and its time."""
        means = self.integral(like.ends, like.ends - like.starts)
        check_draws(means.sum(), "events")
        stretch, _ = ragged_range(rng.poisson(means))
        amounts = means[stretch] * (1 - rng.random(len(stretch)))
        return stretch, self.after(like.starts[stretch], amounts[np.lexsort([amounts, stretch])])

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        knots = self.cuts if self.cuts.size else np.zeros(1)
        return knots, np.r_[0.0, np.cumsum(self.rates[1:-1] * np.diff(knots))]

    def _cumulative(self, times: Floats) -> Floats:
        knots, totals = self._knots
        step = np.searchsorted(self.cuts, times)
        knot = np.maximum(step - 1, 0)
        return totals[knot] + self.rates[step] * (times - knots[knot])
