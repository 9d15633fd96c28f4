"""What the estimators ask of events on a coarse clock."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import special

from modulant.data.events import Events
from modulant.engine import Result
from modulant.likelihoods.events import EventLikelihood, lay_out_events
from modulant.likelihoods.ticks.by_event import (
    emitting_laws,
    laws_before,
    log_masses,
    ranks,
    running_table,
)
from modulant.likelihoods.ticks.simulation import draw_ticks
from modulant.likelihoods.ticks.steps import TickSteps
from modulant.likelihoods.ticks.table import OPENS, TickTable
from modulant.likelihoods.ticks.warnings import about_third_states
from modulant.likelihoods.trace import Bins
from modulant.models.chains import long_run_law
from modulant.models.model import Model
from modulant.records.blank import blank_steps
from modulant.records.record import RESTART, Rows
from modulant.records.runs import Trace
from modulant.utils.arrays import ragged_range
from modulant.utils.typing import Bools, Floats, Ints


@dataclass(frozen=True)
class TickLikelihood(TickSteps):
    """δ ∏ₖ [exp((Q - Λ) τₖ) Tₖ] 1, for the silences τ and the ticks' matrices T.

    The outcomes are the events. The state of an event is the one that emitted it.
    """

    # For each event, those of its tick if the record stopped there.
    running_covariates: Floats | None = field(default=None, kw_only=True)

    @property
    def width(self) -> float:
        return cast(float, self.events.tick)

    @property
    def overhang(self) -> float:
        return self.width

    @property
    def drawn_events(self) -> Events:
        return self.events

    @property
    def opens(self) -> Bools:
        """By step: whether it is a tick in which observation begins, with an event."""
        return self.edges & OPENS != 0

    @property
    def n_terms(self) -> int:
        return self.n_steps + 10 * int(self.offsets[-1] - len(self.ticks))

    def is_expensive(self, model: Model) -> bool:
        try:
            return self.table.n_products(model) * model.n_states**2 > 1e7
        except OverflowError:
            return False

    def _subsample_size(self, template: Model) -> int:
        """With marks, a pass costs by the event, and far more than without."""
        size = super()._subsample_size(template)
        if not self.evidence.marks:
            return size
        return max(int(size / 2 * self.n_steps / max(self.offsets[-1], 1)), 256)

    def adapted(self) -> "TickLikelihood":
        """With marks and few events to a tick, a fit searches on events placed at random."""
        super().adapted()
        n_events = len(self.events)
        is_sparse = n_events < 4 * len(self.ticks)
        if not (self.evidence.marks and is_sparse and not self.record.n_covariates):
            return self
        rng = np.random.default_rng(1)  # so that the same data give the same model
        order = np.lexsort((rng.random(n_events), self.outcome_steps))
        return replace(self, stand_in=self._literal(self.events.scattered(rng), order))

    def fastest_rate(self) -> float:
        """Bursts far shorter than a tick can pull a rate up without end, at ever more cost."""
        most = self.counts.max()
        return float(max(2 * most + 10 * np.sqrt(most), 1e3) / self.width)

    def activity(self, model: Model, edges: Ints) -> tuple[Floats, Floats]:
        """A silence counts with the tick that ends it: apart, neither would tell a rate."""
        counts = np.r_[self.counts, 0]
        edges = edges - ((counts[edges] > 0) & (counts[edges - 1] == 0) & (edges > 0))
        return self._n_explained[edges], self._elapsed[edges]

    @cached_property
    def _n_explained(self) -> Floats:
        return np.r_[0.0, np.cumsum(self.counts - self.opens)]

    def anchors(self) -> Ints:
        """Each sequence's last tick but one."""
        return np.append(self.ticks, [-1, -1])[self.ticks.searchsorted(self.record.offsets[1:]) - 2]

    def blanked(self, steps: Ints) -> "TickLikelihood":
        counts, edges, evidence = self.counts.copy(), self.edges.copy(), self.evidence
        counts[steps] = edges[steps] = 0
        if evidence.marks:  # which are by event
            evidence = evidence.take(np.flatnonzero(counts[self.outcome_steps]))
        record = blank_steps(self.record, steps)
        return replace(self, record=record, evidence=evidence, counts=counts, edges=edges)

    def followed_by_silence(self, length: float) -> "TickLikelihood":
        if not 0 <= length <= self.events.max_gap - self.width:
            return self
        edges = self.edges.copy()
        edges[-1] &= OPENS
        return replace(self, edges=edges)

    def after_silence(self, model: Model, log_law: Floats, length: float) -> Floats:
        events = replace(self.events, max_gap=self.events.max_gap - self.width)
        plain = EventLikelihood(
            self.record, self.rows, events=events, last_covariates=self.last_covariates
        )
        return plain.after_silence(model, log_law, length)

    def by_row(self, by_outcome: Any) -> Any:
        events = self.events
        if events.groups.order is None and not events.blank_rows.size:
            return by_outcome
        by_row = np.zeros((events.n_rows, *by_outcome.shape[1:]), by_outcome.dtype)
        by_row[events.groups.rows()] = by_outcome
        return by_row

    def scores(self, model: Model) -> Floats:
        """What each event adds to the log-likelihood of a record that stops at it."""
        by_step = self.infer(model, "score").scores
        before = laws_before(self, model, self.filtered(model))
        table = running_table(self, self.width, self.running_covariates)
        marks = self.log_densities(model) if self.evidence.marks else None
        masses, heads = log_masses(self, model, before, table, marks), self.offsets[:-1]
        scores = np.diff(masses, prepend=0.0)
        rest = by_step[self.ticks] - masses[self.offsets[1:] - 1]
        scores[heads] = masses[heads] + self._since_last_event(by_step, rest)
        return scores

    def predictive(self, model: Model) -> tuple[Floats, Floats]:
        """An event's outcome is how many ticks have passed since the event before it.

        The marks of a tick count only once it is over, since their order is unknown.
        """
        before = laws_before(self, model, self.filtered(model))
        ticks, heads, widths = self.ticks, self.offsets[:-1], self.record.lengths
        masses = log_masses(self, model, before, running_table(self, None, None), None)
        gains = np.diff(masses, prepend=0.0)
        gains[heads] = masses[heads]
        chances = np.exp(gains + np.log(widths[self.outcome_steps] / ranks(self))).clip(max=1.0)

        rows = np.logaddexp.reduce(self.table.logs(model), axis=2)[self.table.entries]
        with np.errstate(divide="ignore"):
            whole = np.logaddexp.reduce(np.log(before) + rows, axis=1)
        by_step = np.where(self.counts > 0, 0.0, self.run(model, "score").scores)
        silent = self._since_last_event(by_step, whole - masses[self.offsets[1:] - 1]).clip(max=0)
        below = np.zeros(len(masses))
        below[heads] = np.where(self.opens[ticks], np.nan, -np.expm1(silent))
        return below, below + (1 - below) * chances

    def _since_last_event(self, by_step: Floats, rest: Floats) -> Floats:
        """For each tick, the sum over the silences before it and the `rest` of the tick before."""
        terms, restarts = by_step.copy(), self.record.has(RESTART)
        terms[self.ticks] = rest
        runs = np.cumsum((self.counts > 0) | restarts)
        sums = np.bincount(runs, terms)
        return np.where(restarts[self.ticks], 0.0, sums[runs[self.ticks] - 1])

    def states(self, model: Model) -> Ints:
        """The likeliest for each event, given the Viterbi path's at the two ends of its tick."""
        path = np.eye(model.n_states)[self.infer(model, "viterbi").states]
        before = laws_before(self, model, path)
        return emitting_laws(self, model, before, path[self.ticks], self.table).argmax(axis=1)

    def whole_counts(self, model: Model, filtered: Floats, smoothed: Floats) -> Ints:
        """Each step's count. A partly observed tick has about the count expected of all of it."""
        counts, steps = self.counts.copy(), np.flatnonzero(self.edges)
        if steps.size == 0:
            return counts
        table = TickTable.of_record(self.record.take(steps), counts[steps], self.edges[steps])
        before = np.where(self.record.has(RESTART)[steps, None], model.initial, filtered[steps - 1])
        logs = np.log(before + 1e-300)[:, :, None] + table.logs(model)[table.entries].clip(-1e300)
        pairs = special.softmax(logs, axis=1) * smoothed[steps, None]
        means = (pairs * table.mean_counts(model)[table.entries]).sum(axis=(1, 2))
        counts[steps] = np.maximum(counts[steps], means.round())
        return counts

    def _bins(self, model: Model, ends: Result) -> Bins:
        counts = self.whole_counts(model, ends.filtered, ends.smoothed)
        return Bins(np.zeros_like(counts), counts, 0.0, self.counts * 1.0, True)

    def trace(self, model: Model, edges: Floats | None = None) -> Trace:
        """Where observation begins with an event, the time before it in its tick is no episode.
        Nor is that after a window which ends inside its last tick."""
        found = super().trace(model, edges)
        runs = found.runs
        heads = np.flatnonzero(np.diff(runs.stretches, prepend=-1))
        heads = heads[self.opens[runs.steps[heads]]]
        filled = np.flatnonzero(runs.events)
        firsts = filled[np.searchsorted(filled, heads)]
        owners, places = ragged_range(firsts - heads)
        runs.states[heads[owners] + places] = runs.states[firsts[owners]]
        if self.events.ends is None or len(self.events.ends) != len(self.record.offsets) - 1:
            return found
        limits = self.events.ends[self.record.sequence_of(runs.steps)]
        return found._replace(
            runs=runs._replace(starts=runs.starts.clip(max=limits), ends=runs.ends.clip(max=limits))
        )

    def event_times(self) -> tuple[Ints, Floats]:
        """Each event's step and time. The events of one tick are spread evenly over it."""
        steps = self.outcome_steps
        shares = (ranks(self) - 0.5) / self.counts[steps]
        return steps, self.record.begins[steps] + shares * self.record.lengths[steps]

    def warnings(self, model: Model) -> Iterator[str]:
        yield from super().warnings(model)
        if self.evidence.marks:
            yield from about_third_states(
                model.jumps, long_run_law(model.jumps, model.initial), self.width
            )

    def approximate_states(self, model: Model) -> Ints:
        if self.record.varies:
            return super().approximate_states(model)
        literal = self._literal(self.events.spread(), np.arange(len(self.events)))
        return literal.by_row(literal.approximate_states(model))[self.events.groups.rows()]

    def _literal(self, events: Events, order: Ints) -> EventLikelihood:
        """These events in place of the stamps, with the marks in this order."""
        marks = [replace(m, values=self.by_row(m.values[order])) for m in self.evidence.marks]
        return lay_out_events(events, marks, None, self.record.periods)

    def filtered_rows(self, model: Model, by_step: Floats) -> Floats:
        table = running_table(self, self.width, self.running_covariates)
        laws = emitting_laws(self, model, laws_before(self, model, by_step), None, table)
        return self._with_blank_rows(laws, by_step)

    def smoothed_outcomes(self, model: Model) -> Floats:
        return self._smoothed(model)[0]

    def smoothed_rows(self, model: Model) -> Floats:
        return self._with_blank_rows(*self._smoothed(model))

    def _smoothed(self, model: Model) -> tuple[Floats, Floats]:
        """The smoothed laws by event, and by step."""
        result = self.infer(model, "smooth", keeps_filtered=True)
        before = laws_before(self, model, result.filtered)
        after = np.take(result.smoothed, self.ticks, axis=0)
        return emitting_laws(self, model, before, after, self.table), result.smoothed

    def _with_blank_rows(self, by_event: Floats, by_step: Floats) -> Floats:
        by_row, blank = self.by_row(by_event), self.rows.loose
        by_row[blank] = by_step[self.rows.step_of(blank)]
        return by_row

    def simulate(self, model: Model, rng: np.random.Generator) -> tuple["TickLikelihood", Ints]:
        record, counts, emitting, states = draw_ticks(self, self.width, model, rng)
        steps = np.repeat(np.arange(len(counts)), counts)
        drawn = replace(
            self,
            record=record,
            rows=Rows(len(steps), self.rows.clock, steps=steps),
            evidence=self.evidence.sample(model.marks, emitting, rng),
            stand_in=None,
            counts=counts,
            edges=np.zeros(len(counts), np.uint8),
        )
        return drawn, states
