"""The likelihood of event times that are taken literally."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, TypeVar, cast

import numpy as np
from scipy import special

from modulant.data.events import Events
from modulant.data.period import Period
from modulant.engine import Pieces, Request, Result, kernels
from modulant.likelihoods.paths import Stays, draw_events, draw_stays
from modulant.likelihoods.poisson import PoissonLikelihood
from modulant.marks._evidence import Evidence, Mark
from modulant.models.model import Model
from modulant.records.conditions import Conditions
from modulant.records.events import event_record
from modulant.records.record import CLOSING, NO_EVENT, RESTART, UNOBSERVED, Record, Rows
from modulant.utils.typing import Floats, Ints

AnyEvents = TypeVar("AnyEvents", bound="EventLikelihood")

_SINGLE = Conditions.plain(1)


@dataclass(frozen=True)
class EventLikelihood(PoissonLikelihood):
    """δ P(y₀) ∏ₖ [exp((Q - Λ) τₖ) Λ P(yₖ)] 1."""

    events: Events = field(kw_only=True)
    last_covariates: Floats | None = field(default=None, kw_only=True)  # of each sequence

    has_event_steps: ClassVar[bool] = True
    leaves_out_rates: ClassVar[bool] = False  # the factors Λ, for a subclass to give as evidence

    @property
    def conditions(self) -> Conditions:
        return self.cut[1] if self.record.varies else _SINGLE

    @property
    def resolution(self) -> float:
        return float(self.events.tick or 0)

    @property
    def stamps(self) -> Events:
        """The events as they were read, before any was placed within its tick."""
        return self.events

    @property
    def drawn_events(self) -> Events:
        """The events for a path sampler. If they have a tick, it draws their times within it."""
        return replace(self.events, tick=None)

    @property
    def is_long(self) -> bool:
        return len(self.record) > 30_000 and not self.record.varies

    def _call(self, request: Request, model: Model) -> Result:
        if self.record.varies:
            return self._silences(request, model, *self.cut)
        stated = self.record.stated_lengths
        clock = self.record.ends if stated is None else stated
        chain = model.rates[None], model.jumps[None], self.leaves_out_rates
        return Result(kernels.events(request, clock, stated is None, None, *chain))

    def _call_on(
        self, request: Request, model: Model, pieces: Pieces, conditions: Conditions
    ) -> Result:
        return self._silences(request, model, pieces, conditions)

    def _silences(
        self, request: Request, model: Model, pieces: Pieces, conditions: Conditions
    ) -> Result:
        chain = model.rates_in(conditions), model.jumps_in(conditions), self.leaves_out_rates
        return Result(kernels.events(request, self.record.lengths, False, pieces, *chain))

    def activity(self, model: Model, edges: Ints) -> tuple[Floats, Floats]:
        record = self.record
        counts = edges - np.searchsorted(self._without_event, edges)
        if record.stated_lengths is not None:
            return counts * 1.0, self._elapsed[edges]
        # Times are read in place: add up whole sequences, and then the part of the last.
        ends, offsets = record.ends, record.offsets
        before = np.r_[0.0, np.cumsum(ends[offsets[1:] - 1] - ends[offsets[:-1]])]
        last = np.maximum(edges - 1, 0)
        sequence = record.sequence_of(last)
        return counts * 1.0, before[sequence] + (ends[last] - ends[offsets[sequence]])

    @cached_property
    def _without_event(self) -> Ints:
        if self.record.stated_lengths is None:
            return self.record.offsets[:-1]
        return np.flatnonzero(self.record.has(NO_EVENT))

    @cached_property
    def _elapsed(self) -> Floats:
        elapsed = np.zeros(len(self.record) + 1)
        np.cumsum(self.record.exposure, out=elapsed[1:])
        return elapsed

    def fastest_rate(self) -> float:
        smallest = self.events.extreme_gaps[0]
        if smallest == np.inf:  # no two events are apart, so there is a window
            lengths = self.record.lengths
            smallest = lengths[lengths > 0].min() / len(lengths)
        return (1e3 if self.events.has_ties else 1e9) / smallest

    def ahead(self, step: int, lengths: Floats) -> Record:
        record = super().ahead(step, lengths)
        if self.last_covariates is None:
            return record
        sequences = self.record.sequence_of(np.full(len(lengths), step))
        change = self.last_covariates[sequences] - cast(Floats, self.record.covariates)[step]
        return replace(record, covariates=record.covariates + change)

    def warnings(self, model: Model) -> Iterator[str]:
        return self.events.about_batches(model.rates.max())

    def anchors(self) -> Ints:
        return self.record.offsets[:-1] + self.events.groups.sizes - 1

    def after_silence(self, model: Model, log_law: Floats, length: float) -> Floats:
        record = self.ahead(len(self.record) - 1, np.array([length]))
        is_hole = length > self.events.max_gap
        record.kinds[:] = NO_EVENT | UNOBSERVED * is_hole
        silence = replace(self, record=record, evidence=Evidence())
        return silence.run(model, "filter", log_entry=log_law).filtered[0]

    def approximate_states(self, model: Model) -> Ints:
        """Jones's algorithm 6: the chain moves by exp(Q τ), and then emits τ at its new rate."""
        if (record := self.record).varies:
            raise ValueError("algorithm='approximate' takes constant rates; use 'viterbi'")
        request, _ = self.request(model, "viterbi")
        has_event = ~record.has(NO_EVENT)[:, None]
        silences = np.outer(record.observed, model.rates)
        request.log_densities = special.xlogy(has_event, model.rates) - silences
        request.kinds = record.kinds | np.uint8(UNOBSERVED | NO_EVENT)
        # δ is the law of the first gap's state.
        is_opening = record.has(RESTART)
        is_first = is_opening | np.roll(is_opening & (record.lengths == 0), 1)
        gaps = np.where(is_first, 0.0, record.lengths)
        result = Result(
            kernels.events(request, gaps, False, None, model.rates[None], model.jumps[None])
        )
        if result.log_likelihood == -np.inf:
            raise ValueError("no path explains these gaps one state at a time; use 'viterbi'")
        return result.states

    def predictive(self, model: Model) -> tuple[Floats, Floats]:
        record = self.record
        request = Request(
            "mass", model.initial, record.kinds | np.uint8(NO_EVENT), filtered=self.filtered(model)
        )
        log_silence = np.log(np.clip(self._call(request, model).mass, 1e-300, 1.0))
        # A gap is several steps long where the conditions change within it.
        is_event = ~record.has(NO_EVENT)
        begins_gap = record.has(RESTART) | np.roll(is_event | record.has(UNOBSERVED), 1)
        gap = np.cumsum(begins_gap)
        below = np.where(is_event, -np.expm1(np.bincount(gap, log_silence)[gap]), np.nan)
        return below, below

    def simulate(self, model: Model, rng: np.random.Generator) -> tuple["EventLikelihood", Ints]:
        stays = draw_stays(self.record, *self.cut, model, rng)
        return self._redrawn(model, stays, *draw_events(stays, rng), rng)

    def _redrawn(
        self: AnyEvents,
        model: Model,
        stays: Stays,
        stay: Ints,
        lead: Floats,
        rng: np.random.Generator,
    ) -> tuple[AnyEvents, Ints]:
        """The record with the events of `draw_events`, and with new marks."""
        old, hosts = self.record, stays.steps[stay]

        # An old step's end stays, without its event, where anything changes.
        is_given = old.has(NO_EVENT) & ~old.has(CLOSING)
        is_kept = old.has(NO_EVENT) | np.roll(old.has(RESTART | UNOBSERVED), -1)
        if old.covariates is not None:
            is_kept[:-1] |= (old.covariates[1:] != old.covariates[:-1]).any(axis=1)
        is_kept[-1] = True
        kept = np.flatnonzero(is_kept)
        at = np.searchsorted(hosts, kept, side="right")
        hosts = np.insert(hosts, at, kept)
        ends = old.ends[hosts] - np.insert(lead, at, 0.0)
        kinds = np.insert(
            np.zeros(len(stay), np.uint8), at, old.kinds[kept] & UNOBSERVED | NO_EVENT
        )
        states = np.insert(stays.states[stay], at, stays.last_states[kept])
        has_mark = np.insert(np.ones(len(stay), bool), at, is_given[kept])

        offsets = np.searchsorted(hosts, old.offsets)
        lengths = np.diff(ends, prepend=0.0)
        lengths[offsets[:-1]] = ends[offsets[:-1]] - old.begins[old.offsets[:-1]]
        record = old.recut(hosts, kinds, ends, np.maximum(lengths, 0.0))
        rows = Rows(int(has_mark.sum()), self.rows.clock, steps=np.flatnonzero(has_mark))
        evidence = self.evidence.sample(model.marks, np.where(has_mark, states, -1), rng)
        return replace(self, record=record, rows=rows, evidence=evidence), states


def lay_out_events(
    events: Events,
    marks: Sequence[Mark] = (),
    covariates: Floats | None = None,
    periods: tuple[Period, ...] = (),
) -> EventLikelihood:
    """`marks` and `covariates` are by the caller's rows."""
    groups, (record, rows, steps) = events.groups, event_record(events)
    offsets = record.offsets

    def by_step(values: Floats) -> Floats:
        if steps is None:
            return groups.arrange(values)
        spread = np.full((len(record), *values.shape[1:]), np.nan)
        spread[steps] = groups.arrange(values)
        return spread

    last = None
    if covariates is not None:
        # A row's covariates hold until the next row, and the first row's from the start.
        own = by_step(covariates).copy()
        own[offsets[events.blank_groups + 1] - 1] = covariates[events.blank_rows]
        covariates = np.roll(own, 1, axis=0)
        covariates[offsets[:-1]] = own[offsets[:-1]]
        last = (own if events.ends is None else covariates)[offsets[1:] - 1]
    if periods or last is not None:
        record = replace(record, covariates=covariates, periods=periods)
    evidence = Evidence([replace(mark, values=by_step(mark.values)) for mark in marks])
    return EventLikelihood(record, rows, evidence=evidence, events=events, last_covariates=last)
