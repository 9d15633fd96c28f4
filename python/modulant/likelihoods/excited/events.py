"""The likelihood of events at the rate λᵢ + h(t), where h is what earlier events add.

h is the same in all states, so a step is exp((Q - Λ) τ) exp(-∫h) (Λ + h). The engine takes the
silence as it does without excitation, and the last two factors enter as evidence.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from modulant.engine import Lookup, Pieces, Request, Result
from modulant.likelihoods.events import EventLikelihood
from modulant.likelihoods.excited.cascade import Cascade
from modulant.likelihoods.excited.forecast import Outlook
from modulant.likelihoods.excited.timeline import Sources, Timeline, as_slice
from modulant.likelihoods.paths import draw_stays
from modulant.marks._evidence import Evidence
from modulant.models.data import Facts
from modulant.models.excitation import Excitation, surviving_share
from modulant.models.model import Model
from modulant.models.productivity import Productivity, pooled
from modulant.records.conditions import Conditions
from modulant.records.record import CLOSING, NO_EVENT
from modulant.records.runs import Trace
from modulant.utils.typing import Bools, Floats, Ints


@dataclass(frozen=True)
class ExcitedEvents(EventLikelihood):
    """Events that were not observed, as in a hole or before the record, excite nothing."""

    has_event: Bools = field(kw_only=True)  # by step, given or not
    productivity: Floats | None = field(default=None, kw_only=True)  # by step

    leaves_out_rates: ClassVar[bool] = True
    summed: ClassVar[tuple[str, ...]] = (
        *("starts", "offspring", "by_weight", "by_decay", "by_productivity"),
    )

    @cached_property
    def facts(self) -> Facts:
        longest, tables = self.record.sequence_lengths.max(), {}
        least = {"delay": self._shortest_delay(), "inverse_length": 1 / longest}
        if self.productivity is not None:
            values = self.productivity[~np.isnan(self.productivity)]
            tables["productivity"] = pooled(values, np.ones(len(values)))
        return super().facts._replace(least=least, tables=tables)

    def background(self, model: Model) -> Floats:
        """For each row, the probability that its event is no offspring. A row with none has NaN."""
        smoothed, rates = self.smoothed_outcomes(model)[self._steps], self._rates_at_events(model)
        totals = rates + self._excitation(model)[0][self._steps, None]
        shares = np.divide(rates, totals, out=np.ones_like(totals), where=totals > 0)
        by_step = np.full(self.n_steps, np.nan)
        by_step[self._steps] = self._shared_by_ties((smoothed * shares).sum(axis=1)).clip(0, 1)
        return self.by_row(by_step)

    # The passes.

    def _call(self, request: Request, model: Model) -> Result:
        return self._pass(super()._call, request, model)

    def _call_on(
        self, request: Request, model: Model, pieces: Pieces, conditions: Conditions
    ) -> Result:
        call = partial(self._silences, pieces=pieces, conditions=conditions)
        return self._pass(call, request, model)

    def _pass(
        self, call: Callable[[Request, Model], Result], request: Request, model: Model
    ) -> Result:
        added, masses, offspring = self._excitation(model, request.task in ("mass", "score"))
        if request.task == "mass":
            result = call(request, model)
            result.mass *= np.exp(-masses)
            return result
        added[self._without_event_factor] = np.nan
        rates = self._background_rates(model)
        result = call(replace(request, rates=rates, added=added), model)
        result.log_likelihood -= offspring
        if request.task == "score":
            result.scores -= masses
        if request.for_gradient and result.log_likelihood > -np.inf:
            result.events, result.offspring = rates.table * result.by_rates, offspring
            self._add_gradient(result, model, vars(result).pop("by_added"))
            del result.smoothed
        return result

    def _add_gradient(self, result: Result, model: Model, by_added: Floats) -> None:
        part, sources = model.find(Productivity), self._sources(model)
        gradient = self._timeline.gradient(sources, by_added[self._at_events], part is not None)
        result.by_weight, result.by_decay, result.by_productivity = *gradient[:2], 0.0
        if part is not None and gradient.by_size is not None:
            changes = sources.sizes * part.log_slopes(model, self._values)
            result.by_productivity = float(gradient.by_size @ changes)

    def _excitation(self, model: Model, with_masses: bool = False) -> tuple[Floats, Floats, float]:
        """By step: h at its event, and if asked for, the integral of h. Then the whole integral."""
        timeline, sources = self._timeline, self._sources(model)
        felt = timeline.feel(sources, with_masses)
        if timeline.owners is None:
            return felt.rates, felt.masses, felt.total
        rates = np.zeros(self.n_steps)
        rates[self._at_events] = timeline.at_events(felt, sources.sizes)
        masses, total = felt.masses, felt.total
        if with_masses:
            masses = np.bincount(timeline.owners, masses, self.n_steps) * 1.0
            masses[self._at_events] += felt.within_tick * sources.sizes
        return rates, masses, total + (felt.within_tick and felt.within_tick * sources.sizes.sum())

    def _background_rates(self, model: Model) -> Lookup:
        """At each step's end."""
        if not self.record.varies:
            return Lookup(model.rates[None])
        return Lookup(model.rates_in(self.conditions), self._last_conditions)

    def _rates_at_events(self, model: Model) -> Floats:
        table, rows = self._background_rates(model)
        return table[0 * self._steps if rows is None else rows[self._steps]]

    def _sources(self, model: Model) -> Sources:
        part = model.find(Productivity)
        ones = np.broadcast_to(1.0, len(self._steps))
        sizes = ones if part is None else part.sizes(model, self._values)
        return Sources(model.part(Excitation).kernel(model), sizes)

    @cached_property
    def _steps(self) -> Ints:
        return np.flatnonzero(self.has_event)

    @cached_property
    def _at_events(self) -> Ints | slice:
        return as_slice(self._steps)

    @cached_property
    def _values(self) -> Floats:
        assert self.productivity is not None
        return self.productivity[self._steps]

    @cached_property
    def _without_event_factor(self) -> Ints:
        return np.flatnonzero(self.record.has(NO_EVENT))

    @cached_property
    def _last_conditions(self) -> Ints:
        pieces = self.cut[0]
        return pieces.conditions[pieces.offsets[1:] - 1]

    @cached_property
    def _timeline(self) -> Timeline:
        return self._timeline_with(None)

    # What a coarse clock changes.

    def _timeline_with(self, probes: Floats | None) -> Timeline:
        if probes is None and self.record.schedule is None:
            return Timeline.of_steps(self.record, self._steps)
        return Timeline.of(self.record, self._steps, probes=probes)

    def _shortest_delay(self) -> float:
        return float(self.events.extreme_gaps[0]) / 2

    def _shared_by_ties(self, by_event: Floats) -> Floats:
        return by_event

    # Parts of the record.

    def take(self, steps: Ints) -> "ExcitedEvents":
        values = None if self.productivity is None else self.productivity[steps]
        own: dict[str, Any] = {"has_event": self.has_event[steps], "productivity": values}
        return replace(super().take(steps), **own)

    def after_silence(self, model: Model, log_law: Floats, length: float) -> Floats:
        return self.recast(EventLikelihood).after_silence(model, log_law, length)

    # Between the events, and beyond them.

    def approximate_states(self, model: Model) -> Ints:
        raise ValueError("algorithm='approximate' takes no excitation; use 'viterbi'")

    def trace(self, model: Model, edges: Floats | None = None) -> Trace:
        found = super().trace(model, edges)
        if edges is None:
            return found
        timeline, sources = self._timeline_with(edges), self._sources(model)
        felt = timeline.feel(sources, with_masses=True)
        added = np.diff(np.cumsum(felt.masses)[timeline.probes])
        if felt.within_tick:
            times = self.record.ends[self._steps]
            added += felt.within_tick * np.histogram(times, edges, weights=sources.sizes)[0]
        return found._replace(expected_events=found.expected_events + added)

    def laws_at(self, model: Model, times: Floats, sequence: int) -> tuple[Floats, Floats]:
        laws, rates = super().laws_at(model, times, sequence)
        part = self.between(*self.record.offsets[sequence : sequence + 2])
        ahead = times - part.record.ends[-1]
        # Just before each time, so that an event there does not excite itself.
        timeline = part._timeline_with(np.nextafter(times[ahead <= 0], -np.inf))
        rates[ahead <= 0] += timeline.feel(part._sources(model)).rates[timeline.probes, None]
        if (ahead > 0).any():
            outlook = self._outlook(model, self.filtered(model), sequence)
            rates[ahead > 0] += np.array([[outlook.means(t).added_rate] for t in ahead[ahead > 0]])
        return laws, rates

    def forecast(self, model: Model, horizons: Floats, levels: Floats) -> tuple[Floats, Ints]:
        filtered, sequences = self.filtered(model), range(len(self.record.offsets) - 1)
        outlooks = (self._outlook(model, filtered, sequence) for sequence in sequences)
        found = [outlook.count(length, levels) for outlook in outlooks for length in horizons]
        means, quantiles = map(np.array, zip(*found, strict=True))
        return means, quantiles

    def _outlook(self, model: Model, filtered: Floats, sequence: int) -> Outlook:
        first, stop = self.record.offsets[sequence : sequence + 2]
        part, timeline = self.between(first, stop), self._timeline
        (decays, _), sizes = sources = part._sources(model)
        ages = self.record.ends[stop - 1] - part._timeline.times[part._timeline.added_at]
        sums = np.array([sizes @ np.exp(-b * ages.clip(0)) for b in sources.kernel.decays])
        if timeline.tick:
            sums *= surviving_share(decays, timeline.tick)[0]
        law = filtered[stop - 1] / filtered[stop - 1].sum()
        return Outlook(partial(self.ahead, stop - 1), model.replace(initial=law), sums)

    def simulate(self, model: Model, rng: np.random.Generator) -> tuple["ExcitedEvents", Ints]:
        old, cascade = self.record, Cascade(model, rng)
        stays = draw_stays(old, *self.cut, model, rng)
        given = np.flatnonzero(old.has(NO_EVENT) & ~old.has(CLOSING))
        first_values = cascade.draw_values(stays.last_states[given])
        stay, lead, values = cascade.draw(old, stays, given=(given, first_values))
        drawn, states = self._redrawn(model, stays, stay, lead, rng)
        has_event = np.isin(np.arange(drawn.n_steps), drawn.rows.step_of(slice(None)))
        by_step, evidence = None, drawn.evidence
        if (part := model.find(Productivity)) is not None:
            by_step, is_given = np.full(drawn.n_steps, np.nan), drawn.record.has(NO_EVENT)
            by_step[~is_given], by_step[has_event & is_given] = values, first_values
            if cascade.family is not None:
                evidence = Evidence(
                    [
                        replace(m, values=by_step) if m.column == part.column else m
                        for m in drawn.marks
                    ]
                )
        own = {"evidence": evidence, "has_event": has_event, "productivity": by_step}
        return drawn.recast(ExcitedEvents, **own), states


def excited(
    plain: EventLikelihood, productivity: Floats | None, kind: Any = ExcitedEvents, **more: Any
) -> ExcitedEvents:
    """`productivity` is by the caller's rows."""
    has_event, by_step = ~plain.record.has(CLOSING), None
    if productivity is not None:
        by_step = np.empty(plain.n_steps)
        by_step[plain.rows.step_of(slice(None))] = productivity
        by_step[~has_event] = np.nan
    return plain.recast(kind, has_event=has_event, productivity=by_step, **more)
