"""A record of silences and ticks, and the engine's passes over it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from modulant.engine import Pieces, Request, Result, Task, kernels
from modulant.likelihoods.events import EventLikelihood
from modulant.likelihoods.ticks.marks import TickMarks, sums_by
from modulant.likelihoods.ticks.table import TickStatistics, TickTable, snapped
from modulant.models.model import Model
from modulant.records.conditions import Conditions, cut
from modulant.records.record import NO_EVENT, RESTART
from modulant.utils.arrays import ragged_range
from modulant.utils.typing import Floats, Ints

AnySteps = TypeVar("AnySteps", bound="TickSteps")


class _Plan(NamedTuple):
    """The steps as the kernel takes them: each a silence, which may be empty, and a matrix."""

    kinds: NDArray[np.uint8]
    gaps: Floats
    entries: Ints  # 0 for no tick; then the table's cells, or with marks the ticks themselves
    table: TickTable
    pieces: Pieces | None = None


@dataclass(frozen=True)
class TickSteps(EventLikelihood):
    """A step is either a silence or one tick with events. The marks are by event, not by step."""

    counts: Ints = field(kw_only=True)  # by step
    edges: NDArray[np.uint8] = field(kw_only=True)  # by step: OPENS and CLOSES

    has_event_steps: ClassVar[bool] = False

    @cached_property
    def ticks(self) -> Ints:
        """The steps that are ticks."""
        return np.flatnonzero(self.counts)

    @cached_property
    def offsets(self) -> Ints:
        """Tick k holds the events ``offsets[k]:offsets[k + 1]``."""
        return np.r_[0, np.cumsum(self.counts[self.ticks])]

    @cached_property
    def outcome_steps(self) -> Ints:
        return np.repeat(self.ticks, self.counts[self.ticks])

    @cached_property
    def cut(self) -> tuple[Pieces, Conditions]:
        return cut(self.record, closed=True)  # so that every step has a piece

    @property
    def table(self) -> TickTable:
        return self._plan.table

    def take(self: AnySteps, steps: Ints) -> AnySteps:
        counts = self.counts[steps]
        evidence = self.evidence
        if evidence.marks:
            owners, places = ragged_range(counts)
            evidence = evidence.take(np.searchsorted(self.outcome_steps, steps)[owners] + places)
        record, edges = self.record.take(steps), self.edges[steps]
        return replace(
            self, record=record, evidence=evidence, stand_in=None, counts=counts, edges=edges
        )

    def log_densities(self, model: Model) -> Floats:
        """The log density of each event's marks in each state."""
        return self.evidence.log_densities(model.marks, self.offsets[-1])

    def request(self, model: Model, task: Task, **more: Any) -> tuple[Request, float]:
        initial = model.initial / model.initial.sum()
        return Request(task, initial, self._kinds, self.n_threads, **more), 0.0

    def _call(self, request: Request, model: Model) -> Result:
        needs_no_steps = request.task in ("likelihood", "expect") and not self.record.varies
        plan = self._merged_plan if needs_no_steps else self._plan
        return self._pass(plan, request, model, "gradient" if request.task == "expect" else None)

    def _call_on(
        self, request: Request, model: Model, pieces: Pieces, conditions: Conditions
    ) -> Result:
        return self._pass(self._plan_on(pieces, conditions), request, model, "posterior")

    def _mark_sums(self, result: Result) -> list[Floats]:
        return [mark.sums_by_value(result.smoothed) for mark in self.marks]

    def _pass(
        self,
        plan: _Plan,
        request: Request,
        model: Model,
        purpose: Literal["gradient", "posterior"] | None,
    ) -> Result:
        """`purpose` is that of the statistics, if any are wanted."""
        table, marks = plan.table, None
        logs, divisors = table.logs_and_divisors(model)
        if self.evidence.marks:
            cells = np.repeat(table.entries, np.diff(self.offsets))
            marks = TickMarks(table, model, self.log_densities(model), self.offsets, cells)
            logs = marks.logs() + np.take(logs, table.entries, axis=0)
        logs = np.concatenate([np.where(np.eye(model.n_states), 0.0, -np.inf)[None], logs])
        rates, jumps = model.rates_in(table.conditions), model.jumps_in(table.conditions)
        request = replace(request, kinds=plan.kinds)
        result = Result(
            kernels.ticks(request, plan.gaps, plan.pieces, logs, plan.entries, rates, jumps)
        )
        if purpose is None:
            return result

        uses, parts = result.uses[1:], []
        if marks is not None:
            uses, by_tick = sums_by(table.entries, uses, len(table)), uses
            result.smoothed, change = marks.backward(by_tick, uses)
            parts += [change] * (purpose == "gradient")
        parts.append(table.statistics(model, uses, divisors * (purpose == "gradient")))
        totals = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
        _add_statistics(result, TickStatistics(*totals), rates, jumps)
        return result

    @cached_property
    def _plan(self) -> _Plan:
        if self.record.varies:
            return self._plan_on(*self.cut)
        return self._planned(self._kinds, self._gaps, self.ticks, self._constant_table)

    @cached_property
    def _merged_plan(self) -> _Plan:
        """A plan with each silence and the tick after it in one step, which halves the work."""
        kinds, gaps, is_tick = self._kinds, self._gaps, self.counts > 0
        is_first = np.r_[True, ~is_tick[1:] | is_tick[:-1] | (kinds[1:] & RESTART != 0)]
        ticks = np.cumsum(is_first)[self.ticks] - 1
        return self._planned(kinds[is_first], gaps[is_first], ticks, self._constant_table)

    @cached_property
    def _constant_table(self) -> TickTable:
        ticks = self.ticks
        return TickTable.of_widths(
            self.record.lengths[ticks], self.counts[ticks], self.edges[ticks]
        )

    @property
    def _kinds(self) -> NDArray[np.uint8]:
        return self.record.kinds & ~np.uint8(NO_EVENT)

    @property
    def _gaps(self) -> Floats:
        return np.where(self.counts > 0, 0.0, self.record.lengths)

    def _plan_on(self, pieces: Pieces, conditions: Conditions) -> _Plan:
        sizes, ticks = np.diff(pieces.offsets), self.ticks
        is_in_tick = np.repeat(self.counts > 0, sizes)
        own = Pieces(
            np.r_[0, np.cumsum(sizes[ticks])],
            pieces.durations[is_in_tick],
            pieces.conditions[is_in_tick],
        )
        table = TickTable.of_pieces(
            snapped(own, self.record), conditions, self.counts[ticks], self.edges[ticks]
        )
        silences = pieces._replace(durations=np.where(is_in_tick, 0.0, pieces.durations))
        return self._planned(self._kinds, self._gaps, ticks, table)._replace(pieces=silences)

    def _planned(
        self, kinds: NDArray[np.uint8], gaps: Floats, ticks: Ints, table: TickTable
    ) -> _Plan:
        entries = np.zeros(len(kinds), np.int64)
        entries[ticks] = 1 + (np.arange(len(ticks)) if self.evidence.marks else table.entries)
        return _Plan(kinds, gaps, entries, table)


def _add_statistics(result: Result, ticks: TickStatistics, rates: Floats, jumps: Floats) -> None:
    """What a tick's matrix is divided by counts against the statistics, which EM needs positive.

    More time, with just its due of events and jumps, leaves the gradient as it is.
    """
    jump_counts = result.jump_counts + ticks.jump_counts
    lacking = np.maximum.reduce(
        [
            -ticks.events / np.where(rates > 0, rates, np.inf),
            (-jump_counts / np.where(jumps > 0, jumps, np.inf)).max(axis=2),
            -(result.observed_time + ticks.time),
        ]
    ).clip(0)
    result.events = np.maximum(ticks.events + lacking * rates, 0.0)
    result.jump_counts = np.maximum(jump_counts + lacking[:, :, None] * jumps, 0.0)
    result.time_in_state += ticks.time + lacking
    result.observed_time += ticks.time + lacking
