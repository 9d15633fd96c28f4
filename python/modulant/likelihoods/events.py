"""Event times: a step is a gap and the event that ends it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special

from modulant._engine import Pieces, Request, Result, kernels
from modulant._typing import Floats, Ints
from modulant.data.events import Events
from modulant.data.period import Period
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.evidence import Evidence, Mark
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.paths import draw_events, draw_stays
from modulant.likelihoods.regimes import Regimes
from modulant.likelihoods.timeline import CLOSING, NO_EVENT, RESTART, UNOBSERVED, Rows, Timeline

_SINGLE = Regimes.single()


@dataclass(frozen=True)
class EventLikelihood(Likelihood):
    """δ P(y₀) ∏ₖ [exp((Q - Λ) τₖ) Λ P(yₖ)] 1."""

    events: Events = field(kw_only=True)
    last_covariates: Floats | None = field(default=None, kw_only=True)  # of each sequence

    has_event_steps: ClassVar[bool] = True

    @property
    def regimes(self) -> Regimes:
        return self.cut[1] if self.timeline.varies else _SINGLE

    @property
    def is_long(self) -> bool:
        return len(self.timeline) > 30_000 and not self.timeline.varies

    def _call(self, request: Request, p: Parameters) -> Result:
        if self.timeline.varies:
            return self._call_on(request, p, *self.cut)
        stated = self.timeline.stated_lengths
        clock = self.timeline.ends if stated is None else stated
        return Result(
            kernels.events(request, clock, stated is None, None, p.rates[None], p.jumps[None])
        )

    def _call_on(self, request: Request, p: Parameters, pieces: Pieces, regimes: Regimes) -> Result:
        rates, jumps = regimes.rates(p), regimes.jumps(p)
        return Result(kernels.events(request, self.timeline.lengths, False, pieces, rates, jumps))

    def activity(self, p: Parameters, edges: Ints) -> tuple[Floats, Floats]:
        timeline = self.timeline
        counts = edges - np.searchsorted(self._without_event, edges)
        if timeline.stated_lengths is not None:
            return counts * 1.0, self._elapsed[edges]
        # Times are read in place: add up whole sequences, and then the part of the last.
        ends, offsets = timeline.ends, timeline.offsets
        before = np.r_[0.0, np.cumsum(ends[offsets[1:] - 1] - ends[offsets[:-1]])]
        last = np.maximum(edges - 1, 0)
        sequence = timeline.sequence_of(last)
        return counts * 1.0, before[sequence] + (ends[last] - ends[offsets[sequence]])

    @cached_property
    def _without_event(self) -> Ints:
        if self.timeline.stated_lengths is None:
            return self.timeline.offsets[:-1]
        return np.flatnonzero(self.timeline.has(NO_EVENT))

    @cached_property
    def _elapsed(self) -> Floats:
        elapsed = np.zeros(len(self.timeline) + 1)
        np.cumsum(self.timeline.observed, out=elapsed[1:])
        return elapsed

    def fastest_rate(self) -> float:
        smallest = self.events.extreme_gaps[0]
        if smallest == np.inf:  # no two events are apart, so there is a window
            lengths = self.timeline.lengths
            smallest = lengths[lengths > 0].min() / len(lengths)
        return (1e3 if self.events.has_ties else 1e9) / smallest

    def ahead(self, step: int, lengths: Floats) -> Timeline:
        timeline = super().ahead(step, lengths)
        if self.last_covariates is None:
            return timeline
        sequences = self.timeline.sequence_of(np.full(len(lengths), step))
        return replace(timeline, covariates=self.last_covariates[sequences])

    def anchor(self) -> int | None:
        return len(self.events) - 1 if len(self.events) else None

    def after_silence(self, p: Parameters, log_law: Floats, length: float) -> Floats:
        timeline = self.ahead(len(self.timeline) - 1, np.array([length]))
        is_hole = length > self.events.max_gap
        timeline.kinds[:] = NO_EVENT | UNOBSERVED * is_hole
        silence = replace(self, timeline=timeline, evidence=Evidence())
        return silence.run(p, "filter", log_entry=log_law).filtered[0]

    def approximate_states(self, p: Parameters) -> Ints:
        """Jones's algorithm 6: the chain moves by exp(Q τ), and then emits τ at its new rate."""
        timeline = self.timeline
        request, _ = self.request(p, "viterbi")
        has_event = ~timeline.has(NO_EVENT)[:, None]
        logs = special.xlogy(has_event, p.rates) - np.outer(timeline.observed, p.rates)
        request.log_densities = (
            logs if request.log_densities is None else logs + request.log_densities
        )
        request.kinds = timeline.kinds | np.uint8(UNOBSERVED | NO_EVENT)
        # δ is the law of the first gap's state.
        is_opening = timeline.has(RESTART)
        is_first = is_opening | np.roll(is_opening & (timeline.lengths == 0), 1)
        gaps = np.where(is_first, 0.0, timeline.lengths)
        result = Result(kernels.events(request, gaps, False, None, p.rates[None], p.jumps[None]))
        if result.log_likelihood == -np.inf:
            raise ValueError("no path explains these gaps one state at a time; use 'viterbi'")
        return result.states

    def predictive(self, p: Parameters) -> tuple[Floats, Floats]:
        timeline = self.timeline
        request = Request(
            "mass", p.initial, timeline.kinds | np.uint8(NO_EVENT), filtered=self.filtered(p)
        )
        log_silence = np.log(np.clip(self._call(request, p).mass, 1e-300, 1.0))
        # A gap is several steps long where the conditions change within it.
        is_event = ~timeline.has(NO_EVENT)
        begins_gap = timeline.has(RESTART) | np.roll(is_event | timeline.has(UNOBSERVED), 1)
        gap = np.cumsum(begins_gap)
        below = np.where(is_event, -np.expm1(np.bincount(gap, log_silence)[gap]), np.nan)
        return below, below

    def simulate(self, p: Parameters, rng: np.random.Generator) -> tuple["EventLikelihood", Ints]:
        old = self.timeline
        stays = draw_stays(old, *self.cut, p, rng)
        stay, lead = draw_events(stays, rng)
        hosts = stays.steps[stay]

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
        kinds[offsets[:-1]] |= RESTART
        lengths = np.diff(ends, prepend=0.0)
        lengths[offsets[:-1]] = ends[offsets[:-1]] - old.begins[old.offsets[:-1]]
        lengths = np.maximum(lengths, 0.0)
        blind = None if old.blind is None else np.where(kinds & UNOBSERVED, lengths, 0.0)
        covariates = None if old.covariates is None else old.covariates[hosts]
        timeline = Timeline(kinds, offsets, ends, lengths, blind, covariates, old.period)
        rows = Rows(int(has_mark.sum()), self.rows.clock, steps=np.flatnonzero(has_mark))
        evidence = self.evidence.sample(p.marks, np.where(has_mark, states, -1), rng)
        return replace(self, timeline=timeline, rows=rows, evidence=evidence), states


def lay_out_events(
    events: Events,
    marks: Sequence[Mark] = (),
    covariates: Floats | None = None,
    period: Period | None = None,
) -> EventLikelihood:
    """`marks` and `covariates` are by the caller's rows."""
    groups, n = events.groups, len(events)
    offsets, ends, order = groups.offsets, events.times, groups.order
    has_holes = events.max_gap < np.inf
    lengths = events.gaps() if events.starts is not None or has_holes else None
    kinds = np.zeros(n, np.uint8)
    steps, row_steps = None, None  # of the sorted events, and of the caller's rows
    if events.ends is not None and lengths is not None:
        kinds = np.insert(kinds, offsets[1:], NO_EVENT | CLOSING)
        lengths = np.insert(lengths, offsets[1:], events.tails())
        ends = np.insert(ends, offsets[1:], events.ends)
        steps, offsets = np.arange(n) + groups.codes(), offsets + np.arange(len(offsets))
    kinds[offsets[:-1]] |= RESTART | (NO_EVENT if events.starts is None else 0)
    blind = None
    if lengths is not None and has_holes and (is_hole := lengths > events.max_gap).any():
        kinds[is_hole] |= UNOBSERVED | NO_EVENT
        blind = np.where(is_hole, lengths, 0.0)

    blank_steps = offsets[events.blank_groups + 1] - 1
    if steps is not None or order is not None:
        row_steps = np.empty(events.n_rows, np.intp)
        row_steps[groups.rows()] = np.arange(n) if steps is None else steps
        row_steps[events.blank_rows] = blank_steps
    depths = np.empty(0) if lengths is None else lengths[blank_steps]
    rows = Rows(
        events.n_rows,
        events.clock,
        groups.labels,
        row_steps,
        loose=events.blank_rows,
        depths=depths,
    )

    def by_step(values: Floats) -> Floats:
        if steps is None:
            return groups.arrange(values)
        spread = np.full((len(kinds), *values.shape[1:]), np.nan)
        spread[steps] = groups.arrange(values)
        return spread

    last = None
    if covariates is not None:
        # A row's covariates hold until the next row, and the first row's from the start.
        own = by_step(covariates).copy()
        own[blank_steps] = covariates[events.blank_rows]
        covariates = np.roll(own, 1, axis=0)
        covariates[offsets[:-1]] = own[offsets[:-1]]
        last = (own if events.ends is None else covariates)[offsets[1:] - 1]
    timeline = Timeline(kinds, offsets, ends, lengths, blind, covariates, period)
    evidence = Evidence([replace(mark, values=by_step(mark.values)) for mark in marks])
    return EventLikelihood(timeline, rows, evidence=evidence, events=events, last_covariates=last)
