"""A Poisson process whose rate is a step function of time, and the traces that it is seen in."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from modulant.records.record import NO_EVENT, Record
from modulant.simulate._limits import check_draws
from modulant.utils.arrays import ragged_range
from modulant.utils.typing import Floats, Ints


@dataclass(frozen=True)
class Traces:
    """The stretches of time that were watched, and the events to be explained in them."""

    starts: Floats
    ends: Floats
    times: Floats
    gaps: Floats  # before each event, within its stretch

    @classmethod
    def of(cls, record: Record) -> "Traces":
        stretches, is_event = record.stretches, ~record.has(NO_EVENT)
        return cls(
            stretches.starts, stretches.ends, record.ends[is_event], record.observed[is_event]
        )

    def __len__(self) -> int:
        return len(self.times)

    def watched(self) -> "Traces":
        return self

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

    def scores(self, record: Record) -> Floats:
        """The log-likelihood of each of the record's steps."""
        at_event = special.xlogy(~record.has(NO_EVENT), self.rates[self.state(record.ends)])
        return at_event - self.integral(record.ends, record.observed)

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

    def draw(self, original: Traces, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """New events in the same stretches: the stretch of each, and its time."""
        means = self.integral(original.ends, original.ends - original.starts)
        check_draws(means.sum(), "events")
        stretch, _ = ragged_range(rng.poisson(means))
        amounts = means[stretch] * (1 - rng.random(len(stretch)))
        return stretch, self.after(
            original.starts[stretch], amounts[np.lexsort([amounts, stretch])]
        )

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        knots = self.cuts if self.cuts.size else np.zeros(1)
        return knots, np.r_[0.0, np.cumsum(self.rates[1:-1] * np.diff(knots))]

    def _cumulative(self, times: Floats) -> Floats:
        knots, totals = self._knots
        step = np.searchsorted(self.cuts, times)
        knot = np.maximum(step - 1, 0)
        return totals[knot] + self.rates[step] * (times - knots[knot])
