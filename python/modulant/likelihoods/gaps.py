"""Waiting times as the emissions of a chain that moves once for each event."""

from bisect import bisect
from dataclasses import dataclass, field, replace
from typing import ClassVar, cast

import numpy as np
from scipy import special

from modulant._engine import Request, Result, kernels
from modulant._typing import Bools, Floats, Ints
from modulant.data.events import Events
from modulant.data.table import RowError
from modulant.likelihoods.events import EventLikelihood, lay_out_events
from modulant.likelihoods.evidence import Evidence, Mark
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.timeline import NO_EVENT, RESTART
from modulant.marks import Exponential, LogNormal

Emission = Exponential | LogNormal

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

    def emission(self, p: Parameters) -> Emission:
        return cast(Emission, self.evidence.marks[0].family._with(p.marks))

    def _call(self, request: Request, p: Parameters) -> Result:
        matrices = np.array([np.eye(p.n_states), transition_matrix(p)])
        return Result(kernels.chain(request, matrices, self.moves.astype(np.int64)))

    def take(self, steps: Ints) -> "GapLikelihood":
        part = super().take(steps)
        return replace(part, moves=self.moves[steps] & ~part.timeline.has(RESTART))

    def predictive(self, p: Parameters) -> tuple[Floats, Floats]:
        is_first = self.timeline.has(RESTART)[:, None]
        laws = np.where(is_first, p.initial, np.roll(self.filtered(p), 1, axis=0))
        laws = np.where(self.moves[:, None], laws @ transition_matrix(p), laws)
        by_state = -np.expm1(self.emission(p)._log_survival(self.evidence.marks[0].values))
        below = (laws * by_state).sum(axis=1)
        return below, below

    def after_silence(self, p: Parameters, log_law: Floats, length: float) -> Floats:
        """The law of the state that is emitting the gap under way."""
        law = np.exp(log_law)
        if not self.awaits_first_gap:
            law = law @ transition_matrix(p)
        if not 0 < length <= self.events.max_gap:
            return law
        with np.errstate(divide="ignore"):
            return special.softmax(
                np.log(law) + self.emission(p)._log_survival(np.array([length]))[0]
            )

    def simulate(self, p: Parameters, rng: np.random.Generator) -> tuple["GapLikelihood", Ints]:
        states = draw_chain(p, self.timeline.has(RESTART), self.moves, rng)
        emitting = np.where(self.evidence.marks[0].present, states, -1)
        return replace(self, evidence=self.evidence.sample(p.marks, emitting, rng)), states


def transition_matrix(p: Parameters) -> Floats:
    return p.jumps / p.jumps.sum(axis=1, keepdims=True)


def draw_chain(p: Parameters, restarts: Bools, moves: Bools, rng: np.random.Generator) -> Ints:
    *rows, first = np.cumsum([*transition_matrix(p), p.initial], axis=1)[:, :-1].tolist()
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


def lay_out_gaps(events: Events, emission: Emission, is_continued: bool) -> GapLikelihood:
    """`is_continued`: the first row is not the first of its sequence, as in a stream."""
    plain = lay_out_events(events)
    timeline = plain.timeline
    gaps = np.where(timeline.has(NO_EVENT), np.nan, timeline.lengths)
    if isinstance(emission, LogNormal) and (gaps == 0).any():
        row = plain.rows.row_of(int(np.argmax(gaps == 0)))
        raise RowError(
            f"row {row} ends a gap of zero, which no lognormal law allows; "
            "set resolution to the clock's tick",
            row,
        )
    is_given = (timeline.kinds == RESTART | NO_EVENT) & (not is_continued)
    moves = ~(timeline.has(RESTART) | np.roll(is_given, 1))
    evidence = Evidence([Mark("gap", emission, gaps)])
    return GapLikelihood(
        timeline,
        plain.rows,
        evidence=evidence,
        events=events,
        moves=moves,
        awaits_first_gap=bool(is_given[-1]),
    )
