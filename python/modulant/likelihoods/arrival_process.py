"""The likelihood of event times when the chain may jump at an event."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from modulant.engine import Pieces, Request, Result, kernels
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.crowded import Crowded
from modulant.likelihoods.events import EventLikelihood
from modulant.likelihoods.poisson import PoissonLikelihood
from modulant.models.model import Model
from modulant.records.conditions import Conditions
from modulant.records.record import CLOSING, NO_EVENT, RESTART, UNOBSERVED
from modulant.records.runs import Trace
from modulant.utils.typing import Floats


@dataclass(frozen=True)
class ArrivalProcessLikelihood(EventLikelihood):
    """δ ∏ₖ [exp(D₀ τₖ) D₁] 1. A row's state is the one that its event leaves the chain in."""

    summed: ClassVar[tuple[str, ...]] = ("starts", "event_counts")

    suspects: ClassVar[str] = "D0, D1 and initial; or if its time is tied, set resolution"

    approximate_states = Likelihood.approximate_states

    @property
    def _has_holes(self) -> bool:
        return self.record.varies or self.record.unobserved is not None

    @property
    def conditions(self) -> Conditions:
        return self.cut[1] if self._has_holes else super().conditions

    @property
    def is_long(self) -> bool:
        return False  # a pass takes one thread, so the starts share them out

    def _call(self, request: Request, model: Model) -> Result:
        if self._has_holes:
            return self._silences(request, model, *self.cut)
        stated = self.record.stated_lengths
        clock = self.record.ends if stated is None else stated
        chain = model.rates[None], model.jumps[None], model["D1"]
        return Result(kernels.arrival_process(request, clock, stated is None, None, *chain))

    def _silences(
        self, request: Request, model: Model, pieces: Pieces, conditions: Conditions
    ) -> Result:
        chain = model.rates_in(conditions), model.jumps_in(conditions), model["D1"]
        return Result(kernels.arrival_process(request, self.record.lengths, False, pieces, *chain))

    def after_silence(self, model: Model, log_law: Floats, length: float) -> Floats:
        is_hole = length > self.events.max_gap
        record = self.ahead(len(self.record) - 1, lengths := np.array([length]))
        record = replace(record, unobserved=lengths * is_hole)
        record.kinds[:] = NO_EVENT | UNOBSERVED * is_hole
        return replace(self, record=record).run(model, "filter", log_entry=log_law).filtered[0]

    def laws_at(self, model: Model, times: Floats, sequence: int) -> tuple[Floats, Floats]:
        """At an event's own time, the state is the one after it."""
        laws, rates = super().laws_at(model, times, sequence)
        part = self.between(*self.record.offsets[sequence : sequence + 2])
        steps = np.searchsorted(part.record.ends, times, side="right") - 1
        if (is_at_end := part.record.ends[steps] == times).any():
            laws[is_at_end] = part.smoothed_outcomes(model)[steps[is_at_end]]
        return laws, rates

    def trace(self, model: Model, edges: Floats | None = None) -> Trace:
        """The posterior leaps at an event, so each becomes a step of its own, after its silence."""
        record = self.record
        hosts = np.arange(len(record)).repeat(2 - record.has(NO_EVENT))
        is_event = np.diff(hosts, prepend=-1) == 0
        kinds = record.kinds[hosts] & ~np.uint8(RESTART)
        kinds[np.roll(is_event, -1)] |= NO_EVENT | CLOSING
        parted = record.recut(hosts, kinds, record.ends[hosts], record.lengths[hosts] * ~is_event)
        self.infer(model, "likelihood")  # which can name an impossible row
        found = PoissonLikelihood.trace(replace(self, record=parted), model, edges)
        runs = found.runs._replace(steps=hosts[found.runs.steps])
        return found._replace(runs=runs, smoothed=found.smoothed[~np.roll(is_event, -1)])


@dataclass(frozen=True)
class PlacedArrivals(Crowded, ArrivalProcessLikelihood):
    """Stamps of a coarse clock, whose events were placed within their ticks."""

    def filtered_rows(self, model: Model, by_step: Floats) -> Floats:
        """A tied event repeats the law of the first at its stamp: its place is not yet known."""
        steps, by_step = self.rows.step_of(self.events.groups.rows()), by_step.copy()
        by_step[steps] = by_step[steps - self.stamps.ticks.ranks]
        return super().filtered_rows(model, by_step)
