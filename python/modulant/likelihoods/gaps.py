"""Waiting times as the emissions of a chain that moves once for each event."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, cast

import numpy as np
from scipy import special

from modulant.data.events import Events
from modulant.data.table import RowError
from modulant.engine import Request, Result, kernels
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.events import EventLikelihood, lay_out_events
from modulant.marks import LogNormal
from modulant.marks._evidence import Evidence, Mark
from modulant.models.marks import Emission
from modulant.models.model import Model
from modulant.records.conditions import Conditions
from modulant.records.record import NO_EVENT, RESTART
from modulant.utils.typing import Bools, Floats, Ints

BLURRED = (
    "the clock is too coarse for these gaps: a state's spread is less than 1/200 of a "
    "tick, so its log_std and rate are unreliable; use finer times, or MMPPEstimator"
)

_BLOCK = 1 << 16  # steps that are Python objects at a time


@dataclass(frozen=True)
class GapLikelihood(EventLikelihood):
    """δ f(τ₁) ∏ₖ [P f(τₖ)] 1, with the gaps as its one mark.

    A row is in the state that emitted the gap before it, and a first row in that of the first gap.
    """

    moves: Bools = field(kw_only=True)  # the steps in which the chain moves
    awaits_first_gap: bool = field(kw_only=True)

    has_event_steps: ClassVar[bool] = False

    @property
    def is_long(self) -> bool:
        return False

    @property
    def conditions(self) -> Conditions:
        """The steps in which the chain stays as it is, and those in which it moves."""
        return Conditions.plain(0, 1)

    @property
    def marks(self) -> Sequence[Mark]:
        return ()

    # One state holds through each gap.
    trace, breaks = Likelihood.trace, Likelihood.breaks
    approximate_states = Likelihood.approximate_states

    def _mean_rates(self, model: Model, laws: Floats) -> Floats:
        return 1 / (laws @ (1 / model.rates))

    def fastest_rate(self) -> float:
        return np.inf

    def emission(self, model: Model) -> Emission:
        return cast(Emission, self.evidence.marks[0].family._with(model.marks))

    def _call(self, request: Request, model: Model) -> Result:
        matrices = np.array([np.eye(model.n_states), transition_matrix(model)])
        return Result(kernels.chain(request, matrices, self.moves.astype(np.int64)))

    def take(self, steps: Ints) -> "GapLikelihood":
        part = super().take(steps)
        return replace(part, moves=self.moves[steps] & ~part.record.has(RESTART))

    def predictive(self, model: Model) -> tuple[Floats, Floats]:
        is_first = self.record.has(RESTART)[:, None]
        laws = np.where(is_first, model.initial, np.roll(self.filtered(model), 1, axis=0))
        laws = np.where(self.moves[:, None], laws @ transition_matrix(model), laws)
        by_state = -np.expm1(self.emission(model)._log_survival(self.evidence.marks[0].values))
        below = (laws * by_state).sum(axis=1)
        return below, below

    def after_silence(self, model: Model, log_law: Floats, length: float) -> Floats:
        """The law of the state that is emitting the gap under way."""
        law = np.exp(log_law)
        if not self.awaits_first_gap:
            law = law @ transition_matrix(model)
        if not 0 < length <= self.events.max_gap:
            return law
        with np.errstate(divide="ignore"):
            return special.softmax(
                np.log(law) + self.emission(model)._log_survival(np.array([length]))[0]
            )

    def simulate(self, model: Model, rng: np.random.Generator) -> tuple["GapLikelihood", Ints]:
        states = draw_chain(model, self.record.has(RESTART), self.moves, rng)
        emitting = np.where(self.evidence.marks[0].present, states, -1)
        return replace(self, evidence=self.evidence.sample(model.marks, emitting, rng)), states


def transition_matrix(model: Model) -> Floats:
    return model.jumps / model.jumps.sum(axis=1, keepdims=True)


def draw_chain(model: Model, restarts: Bools, moves: Bools, rng: np.random.Generator) -> Ints:
    *rows, first = np.cumsum([*transition_matrix(model), model.initial], axis=1)[:, :-1].tolist()
    states, state = np.empty(len(moves), np.int64), 0
    for start in range(0, len(moves), _BLOCK):
        some, drawn = slice(start, start + _BLOCK), []
        draws = rng.random(len(moves[some])).tolist()
        for restart, move, u in zip(
            restarts[some].tolist(), moves[some].tolist(), draws, strict=True
        ):
            if restart or move:
                state = bisect(first if restart else rows[state], u)
            drawn.append(state)
        states[some] = drawn
    return states


def lay_out_gaps(events: Events, emission: Emission, is_continued: Any) -> GapLikelihood:
    """`is_continued`, for all or by row: its sequence had earlier rows, as in a stream."""
    plain = lay_out_events(events)
    record = plain.record
    gaps = np.where(record.has(NO_EVENT), np.nan, record.lengths)
    if isinstance(emission, LogNormal) and (gaps == 0).any():
        row = plain.rows.row_of(int(np.argmax(gaps == 0)))
        raise RowError(
            f"row {row} ends a gap of zero, which no lognormal law allows; "
            "set resolution to the clock's tick",
            row,
        )
    is_given = (record.kinds == RESTART | NO_EVENT) & np.logical_not(is_continued)
    moves = ~(record.has(RESTART) | np.roll(is_given, 1))
    evidence = Evidence([Mark("gap", emission, gaps)])
    return GapLikelihood(
        record,
        plain.rows,
        evidence=evidence,
        events=events,
        moves=moves,
        awaits_first_gap=bool(is_given[-1]),
    )
