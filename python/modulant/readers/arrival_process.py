"""Event times for a model that has no likelihood of ticks, and so places events within them."""

from dataclasses import dataclass

import numpy as np

from modulant.data.table import Table
from modulant.likelihoods.arrival_process import ArrivalProcessLikelihood, PlacedArrivals
from modulant.likelihoods.crowded import placed
from modulant.likelihoods.events import lay_out_events
from modulant.readers.base import Reading
from modulant.readers.events import EventReader
from modulant.utils.warnings import warn

_MOST_BLURRED = 0.05  # the share of gaps within a tick or two that goes unmentioned


@dataclass(frozen=True, kw_only=True)
class ArrivalProcessReader(EventReader):
    most_in_tick: int = 0  # no tick is taken exactly, however few events it holds

    def read(self, table: Table, reading: Reading) -> ArrivalProcessLikelihood:
        events = self.events(table, reading)
        if events.tick is None:
            return lay_out_events(events).recast(ArrivalProcessLikelihood)
        if reading.purpose == "fit":
            share = np.mean(events.gaps()[~events.given()] < 1.5 * events.tick)
            if share > _MOST_BLURRED:
                warn(
                    f"{share:.0%} of the gaps are no longer than the clock's tick "
                    f"({events.clock.in_words(events.tick)}). Events were placed at random within "
                    "their ticks, so the fit says nothing of shorter times; use finer times, or "
                    "MMPPEstimator, which takes ticks exactly"
                )
        # Even gaps would pass for regular ones, but a filter needs a tick's first in place.
        literal = events.spread() if reading.purpose == "filter" else placed(events, at_random=True)
        return PlacedArrivals.of(lay_out_events(literal), events)
