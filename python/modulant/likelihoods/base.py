"""A record as the engine sees it, and what can be asked of any record."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from modulant._engine import Pieces, Request, Result, Task
from modulant._typing import Floats, Ints
from modulant.data.table import RowError
from modulant.likelihoods.evidence import Evidence
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.regimes import Regimes, carry, cut, with_probes
from modulant.likelihoods.timeline import RESTART, Rows, Timeline

AnyLikelihood = TypeVar("AnyLikelihood", bound="Likelihood")

_PROBES_AT_ONCE = 5000


@contextmanager
def _within_limits() -> Iterator[None]:
    """To a solver a lattice too large is a step too far; to the caller it is bad input."""
    try:
        yield
    except OverflowError as error:
        raise ValueError(str(error)) from None


@dataclass(frozen=True)
class Likelihood(ABC):
    """One data set, ready to be evaluated under any parameters. It is never changed."""

    timeline: Timeline
    rows: Rows
    evidence: Evidence = field(default_factory=Evidence, kw_only=True)
    n_threads: int = field(default=1, kw_only=True)
    # The whole record under a cheaper likelihood, whose maxima lie near this one's.
    stand_in: "Likelihood | None" = field(default=None, kw_only=True)

    # Whether a step ends in an event, at the rate of its last instant.
    has_event_steps: ClassVar[bool] = False

    @abstractmethod
    def _call(self, request: Request, p: Parameters) -> Result:
        """Run the kernel."""

    @abstractmethod
    def _call_on(self, request: Request, p: Parameters, pieces: Pieces, regimes: Regimes) -> Result:
        """Run the kernel on another cut of the same steps."""

    @abstractmethod
    def activity(self, p: Parameters, edges: Ints) -> tuple[Floats, Floats]:
        """About how many events, and how much observed time, lie before each of these steps."""

    @abstractmethod
    def predictive(self, p: Parameters) -> tuple[Floats, Floats]:
        """Given the past, the probability of less than each outcome, and of no more.

        Both are NaN for a step that has no outcome.
        """

    @abstractmethod
    def simulate(self, p: Parameters, rng: np.random.Generator) -> tuple["Likelihood", Ints]:
        """New data over the same spans and conditions, and the state at each step's end."""

    @abstractmethod
    def fastest_rate(self) -> float:
        """A rate beyond any that these data can tell apart."""

    @property
    def n_steps(self) -> int:
        return len(self.timeline)

    @property
    def outcome_steps(self) -> Ints:
        """The step of each outcome, and so of each of a mark's values. Most steps have one."""
        return np.arange(self.n_steps)

    @property
    def n_terms(self) -> int:
        """About how many roundings the log-likelihood is the sum of."""
        return self.n_steps

    @cached_property
    def cut(self) -> tuple[Pieces, Regimes]:
        return cut(self.timeline, closed=self.has_event_steps)

    @property
    def regimes(self) -> Regimes:
        """Those that the statistics of `run` are by."""
        return self.cut[1]

    def request(self, p: Parameters, task: Task, **more: Any) -> tuple[Request, float]:
        initial = p.initial / p.initial.sum()
        request = Request(task, initial, self.timeline.kinds, self.n_threads, **more)
        return request, self.evidence.attach(request, p.marks) if self.evidence.marks else 0.0

    def run(self, p: Parameters, task: Task, **more: Any) -> Result:
        request, constant = self.request(p, task, **more)
        result = self._call(request, p)
        result.log_likelihood += constant
        if task == "expect" and self.evidence.marks:
            result.mark_sums = self._mark_sums(result)
            vars(result).pop("smoothed", None)
        return result

    def _mark_sums(self, result: Result) -> list[Floats]:
        return list(self.evidence.sums(result))

    def total(self, p: Parameters) -> float:
        with _within_limits():
            return self.run(p, "likelihood").log_likelihood

    def infer(self, p: Parameters, task: Task, **more: Any) -> Result:
        """As `run`, but a record that the model cannot produce is an error."""
        with _within_limits():
            result = self.run(p, task, **more)
        if result.log_likelihood == -np.inf:
            step = int(np.argmin(self.run(p, "score", **more).scores > -np.inf))
            row = self.rows.row_of(step)
            raise RowError(
                f"row {row} is impossible under this model: no state that the chain can be in "
                "could produce it; check the rates, initial, transitions and departure_rate",
                row,
            )
        return result

    def take(self: AnyLikelihood, steps: Ints) -> AnyLikelihood:
        """Part of the record; see `Timeline.take`. Its steps stand for no rows."""
        return replace(self, timeline=self.timeline.take(steps), evidence=self.evidence.take(steps))

    def between(self: AnyLikelihood, first: int, stop: int) -> AnyLikelihood:
        """A run of steps, whose errors still name the right rows."""
        steps = self.rows.of(np.arange(len(self.timeline))) - first
        return replace(self.take(np.arange(first, stop)), rows=replace(self.rows, steps=steps))

    def ahead(self, step: int, lengths: Floats) -> Timeline:
        """What follows a sequence's last step; see `Timeline.ahead`."""
        return self.timeline.ahead(step, lengths)

    def anchor(self) -> int | None:
        """The last step of a single sequence that no later row can change, and from whose row on
        the sequence can be laid out again."""
        return len(self.timeline) - 1

    def followed_by_silence(self: AnyLikelihood, length: float) -> AnyLikelihood:
        """The same steps, knowing that no row came for this long after the last of them."""
        return self

    def after_silence(self, p: Parameters, log_law: Floats, length: float) -> Floats:
        """The state's law when this long has passed since the last step, and no row has come."""
        last = np.array([len(self.timeline) - 1])
        return carry(self.timeline, p, np.exp(log_law)[None], last, np.array([length]))[0]

    def on(self: AnyLikelihood, n_threads: int) -> AnyLikelihood:
        return self if n_threads == self.n_threads else replace(self, n_threads=n_threads)

    @property
    def is_long(self) -> bool:
        """Whether one pass can keep several threads busy."""
        return False

    def is_dear(self, p: Parameters) -> bool:
        """Whether a pass takes long however short the record, so that no sketch would help."""
        return False

    @property
    def slack(self) -> float:
        """How far a step's end may lie beyond its row's stamp."""
        return 0.0

    def adapted(self: AnyLikelihood) -> AnyLikelihood:
        """The record, once its families have seen the scale of their values."""
        for mark in self.evidence.marks:
            if mark.seen.size == 0:
                raise ValueError(f"mark {mark.column!r} has no values")
            try:
                mark.family._adapt(mark.seen)
            except OverflowError as error:
                raise ValueError(
                    f"mark {mark.column!r} has {error}, which is beyond what doubles can fit; "
                    "rescale them, and write a missing one as NaN"
                ) from None
        return self

    def centred(self: AnyLikelihood) -> tuple[AnyLikelihood, Floats]:
        """The record with its covariates measured from their means, and those means."""
        covariates = self.timeline.covariates
        if covariates is None:
            return self, np.empty(0)
        centre = covariates.mean(axis=0)
        return replace(
            self, timeline=replace(self.timeline, covariates=covariates - centre)
        ), centre

    def span(self, p: Parameters) -> float:
        """All observed time."""
        return float(self.activity(p, np.array([len(self.timeline)]))[1][0])

    def sketch(self, like: Parameters) -> "Likelihood | None":
        """A cheap stand-in to compare starts on, if the record itself is too dear for that."""
        n, size = len(self.timeline), self._sketch_size(like)
        if n < 3 * size:
            return None
        firsts = np.linspace(0, n - size // 32, 32).astype(np.intp)
        return self.take((firsts[:, None] + np.arange(size // 32)).ravel())

    def _sketch_size(self, like: Parameters) -> int:
        return max(16_384, 512 * like.n_states**2)

    def by_row(self, by_outcome: Any) -> Any:
        """Values for the outcomes, in the caller's rows."""
        return self.rows.of(by_outcome)

    def scores(self, p: Parameters) -> Floats:
        """Each outcome's log density given the past."""
        return self.infer(p, "score").scores

    def states(self, p: Parameters) -> Ints:
        """Each outcome's state on the Viterbi path."""
        return self.infer(p, "viterbi").states

    def filtered(self, p: Parameters) -> Floats:
        """The state's law at each step's end, given that step and those before."""
        return self.infer(p, "filter").filtered

    def smoothed_at(self, p: Parameters, steps: Ints, depths: Floats) -> Floats:
        """The state's law, given the whole record, at these depths into these steps."""
        instant = 1e-13 / max(p.jumps.max(), p.mu, 1 / max(self.timeline.lengths.max(), 1e-200))
        request, _ = self.request(p, "smooth")

        def probe(some: Ints) -> Floats:
            if len(some) <= _PROBES_AT_ONCE:
                probed = with_probes(*self.cut, steps[some], depths[some], instant)
                try:
                    return self._call_on(request, p, *probed).time_in_state[len(self.cut[1]) :]
                except OverflowError:  # each probe in a bin adds lattices
                    if len(some) == 1:
                        raise
            return np.concatenate([probe(half) for half in np.array_split(some, 2)])

        with _within_limits():
            stays = probe(np.arange(len(steps)))
        return stays / stays.sum(axis=1, keepdims=True)

    def filtered_rows(self, p: Parameters, by_step: Floats) -> Floats:
        """Filtered laws in the caller's rows, from those by step."""
        by_row = self.rows.of(by_step)
        if self.rows.loose.size:
            steps = self.rows.step_of(self.rows.loose)
            is_first = self.timeline.has(RESTART)[steps, None]
            before = np.where(is_first, p.initial, by_step[steps - 1])
            by_row[self.rows.loose] = carry(self.timeline, p, before, steps, self.rows.depths)
        return by_row

    def smoothed_outcomes(self, p: Parameters) -> Floats:
        """The law of each outcome's state, given the whole record."""
        return self.infer(p, "smooth").smoothed

    def smoothed_rows(self, p: Parameters) -> Floats:
        by_row = self.rows.of(self.smoothed_outcomes(p))
        if self.rows.loose.size:
            steps = self.rows.step_of(self.rows.loose)
            by_row[self.rows.loose] = self.smoothed_at(p, steps, self.rows.depths)
        return by_row
