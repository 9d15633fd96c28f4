"""Excited events on a coarse clock.

The excitation knows only each event's tick; see `timeline`. For the chain, the events of a tick are
spread evenly over it, which is exact while the state holds through the tick.
"""

from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
from scipy import special

from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.crowded import Crowded
from modulant.likelihoods.excited.events import ExcitedEvents, excited
from modulant.likelihoods.excited.timeline import Timeline
from modulant.models.model import Model
from modulant.utils.arrays import ragged_range
from modulant.utils.typing import Floats, Ints


@dataclass(frozen=True)
class ExcitedStamps(Crowded, ExcitedEvents):
    tick_starts: Floats = field(kw_only=True)  # by step

    def take(self, steps: Ints) -> "ExcitedStamps":
        return replace(
            cast(ExcitedStamps, super().take(steps)), tick_starts=self.tick_starts[steps]
        )

    def filtered_rows(self, model: Model, by_step: Floats) -> Floats:
        """A tied event repeats the law of the first at its stamp: its place is not yet known."""
        by_step[self._steps] = by_step[self._steps - self._ranks()]
        return Likelihood.filtered_rows(self, model, by_step)

    def predictive(self, model: Model) -> tuple[Floats, Floats]:
        """An event's outcome is how many ticks have passed since the event before it."""
        steps, timeline, tick = self._steps, self._timeline, self.overhang
        sources, ranks = self._sources(model), self._ranks()
        sizes, felt, laws = sources.sizes, timeline.feel(sources), self.filtered(model)[steps]
        rates = self._rates_at_events(model)
        outside = tick * (rates + felt.rates[timeline.felt_at, None])
        heads = np.arange(len(steps)) - ranks

        # The probability that a tick stops at each of its events, given that it has come so far.
        totals = np.cumsum(sizes)
        means = outside + felt.within_tick * (totals - (totals - sizes)[heads])[:, None]
        logs = special.xlogy(ranks[:, None], means) - means - special.gammaln(ranks + 2)[:, None]
        exactly = (laws[heads] * np.exp(logs) / special.exprel(-outside)).sum(axis=1)
        earlier = np.cumsum(exactly) - exactly
        stops = (exactly / np.maximum(1 - (earlier - earlier[heads]), 1e-9)).clip(0, 1)

        # The silence between two events as they were placed, less what of it lies in their ticks.
        silent = 1 - ExcitedEvents.predictive(self, model)[0][steps]
        placed, starts = self.record.ends[steps], self.tick_starts[steps]
        rate = (laws * rates).sum(axis=1)
        in_ticks = np.roll(rate * (starts + tick - placed), 1) + rate * (placed - starts)
        in_ticks += tick * felt.rates[timeline.felt_at] + felt.within_tick * sizes
        with np.errstate(divide="ignore"):
            silent = np.roll(stops, 1) * np.exp(np.minimum(np.log(silent) + in_ticks, 0.0))
        empty = np.exp(-(np.roll(laws, 1, axis=0) * outside).sum(axis=1))

        below, at_most = np.full((2, self.n_steps), np.nan)
        below[steps] = np.where(ranks > 0, 0.0, 1 - silent)
        at_most[steps] = np.where(ranks > 0, 1 - np.roll(stops, 1), 1 - silent * empty)
        return below, at_most

    def _ranks(self) -> Ints:
        """Each event's place in its tick, from 0."""
        heads = np.flatnonzero(~self._timeline.is_tied)
        return ragged_range(np.diff(heads, append=len(self._steps)))[1]

    def _timeline_with(self, probes: Floats | None) -> Timeline:
        stamps = self.tick_starts[self._steps]
        return Timeline.of(self.record, self._steps, stamps, self.overhang, probes)

    def _shortest_delay(self) -> float:
        return self.overhang / 50

    def _shared_by_ties(self, by_event: Floats) -> Floats:
        return self._timeline.by_tick(by_event) / self._timeline.by_tick(np.ones(len(by_event)))


def excited_stamps(placed: Crowded, productivity: Floats | None) -> ExcitedEvents:
    """`productivity` is by the caller's rows."""
    ticks, starts = placed.stamps.ticks, placed.record.ends.copy()
    starts[placed.rows.step_of(placed.events.groups.rows())] = np.repeat(ticks.starts, ticks.counts)
    return excited(placed, productivity, ExcitedStamps, tick_starts=starts)
