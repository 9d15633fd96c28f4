"""What a step-function rate says of events, whether their times are literal or stamps."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from modulant.data.events import Events
from modulant.likelihoods.events import EventLikelihood
from modulant.likelihoods.stamped_steps import StampedTraces
from modulant.likelihoods.step_rate import StepRate, Traces
from modulant.models.model import Model
from modulant.records.events import event_record
from modulant.records.partial_ticks import even_shares, placed
from modulant.records.record import NO_EVENT, Record, Rows
from modulant.records.runs import Runs, Trace
from modulant.utils.arrays import integral, ragged_range
from modulant.utils.typing import Floats, Ints


def step_rate(model: Model) -> StepRate:
    return StepRate(model["cuts"], model.rates)


@dataclass(frozen=True)
class StepLikelihood(EventLikelihood):
    """Nothing is hidden, so the engine has no part in it. The outcomes are the caller's rows.

    In `record`, the events of a tick are spread evenly over it.
    """

    spells: Events = field(kw_only=True)  # `events.by_spell()`

    @cached_property
    def traces(self) -> Traces | StampedTraces:
        if self.spells.tick is None:
            return Traces.of(self._literal[0])
        return StampedTraces.of(self.spells)

    @cached_property
    def _literal(self) -> tuple[Record, Rows]:
        if self.spells is self.events:
            return self.record, self.rows
        return event_record(self.spells)[:2]

    def total(self, model: Model) -> float:
        if isinstance(self.traces, StampedTraces):
            return self.traces.total(step_rate(model))
        return float(step_rate(model).scores(self._literal[0]).sum())

    path_total = total

    def by_row(self, by_outcome: Any) -> Any:
        return by_outcome

    def scores(self, model: Model) -> Floats:
        if isinstance(self.traces, StampedTraces):
            return self._by_row(self.traces.scores(step_rate(model)))
        record, rows = self._literal
        return rows.of(step_rate(model).scores(record))

    def residuals(self, model: Model, rng: np.random.Generator) -> Floats:
        values = self.traces.residuals(step_rate(model), rng)
        if isinstance(self.traces, StampedTraces):
            return self._by_row(values)
        record, rows = self._literal
        by_step = np.full(len(record), np.nan)
        by_step[~record.has(NO_EVENT)] = values
        return rows.of(by_step)

    def states(self, model: Model) -> Ints:
        """A stamp is in the step that holds the middle of its tick."""
        times = self.rows.of(self.record.ends).copy()
        times[self.events.groups.rows()] = self.events.times + self.resolution / 2
        return step_rate(model).state(times)

    def approximate_states(self, model: Model) -> Ints:
        raise ValueError("algorithm is 'approximate'; use 'viterbi' or 'posterior'")

    def filtered(self, model: Model) -> Floats:
        return _certain(self.states(model), model)

    smoothed_rows = filtered

    def filtered_rows(self, model: Model, by_step: Floats) -> Floats:
        return by_step

    def laws_at(self, model: Model, times: Floats, sequence: int) -> tuple[Floats, Floats]:
        return _certain(step_rate(model).state(times), model), model.rates[None]

    def breaks(self, model: Model) -> Floats:
        return model["cuts"]

    def trace(self, model: Model, edges: Floats | None = None) -> Trace:
        """A run for each step within each stretch. Runs are certain, with no `time_in_state`."""
        record, rate, (steps, times) = self.record, step_rate(model), self.event_times()
        stretches, states = record.stretches, rate.state(times)
        homes = stretches.find(record.sequence_of(steps), times)
        first = np.searchsorted(rate.cuts, stretches.starts, "right")
        last = np.searchsorted(rate.cuts, stretches.ends)
        np.minimum.at(first, homes, states)
        np.maximum.at(last, homes, states)
        sizes = np.maximum(last - first, 0) + 1
        stretch, place = ragged_range(sizes)
        state, cuts = first[stretch] + place, np.r_[-np.inf, rate.cuts, np.inf]
        starts = np.maximum(cuts[state], stretches.starts[stretch])
        ends = np.minimum(cuts[state + 1], stretches.ends[stretch])
        events = np.bincount(
            states + (np.cumsum(sizes) - sizes - first)[homes], minlength=len(state)
        )
        heads, none = record.offsets[stretches.owners[stretch]], np.empty((len(state), 0))
        runs = Runs(heads, stretch, state, starts, ends, events * 1.0, none)
        if edges is None:
            return Trace(runs, none)
        by_state = (integral(edges, ends, ends - starts, x) for x in _certain(state, model).T)
        held = np.column_stack(list(by_state))
        return Trace(runs, none, held, held @ model.rates)

    def _by_row(self, by_event: Floats) -> Floats:
        values = np.full(self.events.n_rows, np.nan)
        values[self.events.groups.rows()] = by_event
        return values


def lay_out_steps(events: Events) -> StepLikelihood:
    record, rows, _ = event_record(events)
    if events.tick is not None:
        record = placed(record, events, even_shares(events))
    return StepLikelihood(record, rows, events=events, spells=events.by_spell())


def _certain(states: Ints, model: Model) -> Floats:
    return (states[:, None] == np.arange(model.n_states)).astype(float)
