"""A sequence's past is the sums Aⱼ = Σₖ sizeₖ exp(-bⱼ (t - tₖ)) over the events before its anchor.

The anchor is the first event that a stream keeps, and t is the time at which it is felt.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.events import EventLikelihood
from modulant.likelihoods.excited.events import ExcitedEvents
from modulant.likelihoods.resumed.base import Filter
from modulant.models.excitation import surviving_share
from modulant.records.record import NO_EVENT
from modulant.utils.typing import Floats, Ints

_OLDEST = 600.0  # in units of 1 / bⱼ. Beyond it exp gives denormal numbers, and slowly


class ExcitedEventFilter(Filter[ExcitedEvents]):
    @cached_property
    def _remaining(self) -> tuple[Likelihood, Floats]:
        """Plain silences, with each event's total rate as evidence."""
        data, model = self.data, self.model
        added = data._excitation(model)[0][data._steps]
        if self.start.pasts.any():
            added += self._inherited_rates()
        totals = np.ones((data.n_steps, model.n_states))
        totals[data._steps] = data._rates_at_events(model) + added[:, None]
        totals[data.record.has(NO_EVENT)] = 1.0
        record = replace(data.record, kinds=data.record.kinds | np.uint8(NO_EVENT))
        with np.errstate(divide="ignore"):
            return data.recast(EventLikelihood, record=record), np.log(totals)

    def _inherited_rates(self) -> Floats:
        """What the pasts add to the rate at each event."""
        timeline, (decays, weights) = self.data._timeline, self.data._sources(self.model).kernel
        share = surviving_share(decays, timeline.tick)[0] if timeline.tick else 1.0
        felt, sizes = timeline.times[timeline.felt_at], np.diff(self._event_offsets)
        ages = felt - felt.take(self._event_offsets[:-1], mode="clip").repeat(sizes)
        rates = np.zeros(len(felt))
        at_anchors = (self.start.pasts * (weights * decays * share**2)).T
        for term, shares in enumerate(_fadings(decays, ages)):
            shares *= at_anchors[term].repeat(sizes)
            rates += shares
        return rates

    def _pasts_at(self, steps: Ints) -> Floats:
        data, timeline, offsets = self.data, self.data._timeline, self._event_offsets
        (decays, _), sizes = data._sources(self.model)
        pasts = np.zeros((len(steps), len(decays)))
        if (filled := np.flatnonzero(np.diff(offsets))).size == 0:
            return pasts
        firsts, anchors = offsets[filled], data._steps.searchsorted(steps[filled])
        felt, counts = timeline.times[timeline.felt_at], np.diff(offsets)[filled]
        ages = (felt[anchors].repeat(counts) - timeline.times[timeline.added_at]).clip(0)
        sizes = sizes * (np.arange(len(sizes)) < anchors.repeat(counts))
        for term, shares in enumerate(_fadings(decays, ages)):
            shares *= sizes
            pasts[filled, term] = np.add.reduceat(shares, firsts)
        if self.start.pasts.size:
            exponents = np.minimum(np.outer(felt[anchors] - felt[firsts], decays), _OLDEST)
            pasts[filled] += self.start.pasts[filled] * np.exp(-exponents)
        return pasts

    @cached_property
    def _event_offsets(self) -> Ints:
        return self.data._steps.searchsorted(self.data.record.offsets)


def _fadings(decays: Floats, ages: Floats) -> Iterator[Floats]:
    """exp(-bⱼ ages) for each term in turn, all in one array that the caller may overwrite."""
    shares, oldest = np.empty(len(ages)), ages.max(initial=0)
    for decay in decays.tolist():
        np.multiply(ages, -decay, out=shares)
        if decay * oldest > _OLDEST:
            shares.clip(-_OLDEST, 0, out=shares)
        yield np.exp(shares, out=shares)
