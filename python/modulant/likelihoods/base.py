"""A record with its observations, and what can be asked of them under any model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from modulant.data.table import RowError
from modulant.engine import Pieces, Request, Result, Task, _core
from modulant.marks._evidence import Evidence, Mark
from modulant.models.data import Facts
from modulant.models.model import Model
from modulant.parameters.checks import with_diagonal
from modulant.records.blank import blank_steps
from modulant.records.conditions import Conditions, cut
from modulant.records.record import CLOSING, RESTART, Record, Rows
from modulant.records.runs import Runs, Trace
from modulant.utils.arrays import integral
from modulant.utils.typing import Floats, Ints

AnyLikelihood = TypeVar("AnyLikelihood", bound="Likelihood")


@contextmanager
def within_limits() -> Iterator[None]:
    """To a solver a lattice too large is a step too far; to the caller it is bad input."""
    try:
        yield
    except OverflowError as error:
        raise ValueError(str(error)) from None


@dataclass(frozen=True)
class Likelihood(ABC):
    """One data set, ready to be evaluated under any parameters. It is never changed."""

    record: Record
    rows: Rows
    evidence: Evidence = field(default_factory=Evidence, kw_only=True)
    n_threads: int = field(default=1, kw_only=True)
    # The whole record under a cheaper likelihood, whose maxima lie near this one's.
    stand_in: "Likelihood | None" = field(default=None, kw_only=True)
    sizes: Floats | None = field(default=None, kw_only=True)  # of a population, by step

    # Whether a step ends in an event, at the rate of its last instant.
    has_event_steps: ClassVar[bool] = False
    # The results of a pass, besides those by condition, that Dask adds up over the parts.
    summed: ClassVar[tuple[str, ...]] = ("starts",)
    # What may be wrong if a row is impossible.
    suspects: ClassVar[str] = "the rates, initial, transitions, fixed and departure_rate"

    @abstractmethod
    def _call(self, request: Request, model: Model) -> Result:
        """Run the kernel."""

    def activity(self, model: Model, edges: Ints) -> tuple[Floats, Floats]:
        """About how many events, and how much observed time, lie before each of these steps."""
        return edges * 1.0, np.r_[0.0, self.record.exposure.cumsum()][edges]

    def own_starts(
        self, template: Model, n_starts: int | None, rng: np.random.Generator
    ) -> list[Model]:
        """Starting values, if the `activity` does not tell them. With None, as many as it needs."""
        return []

    @abstractmethod
    def predictive(self, model: Model) -> tuple[Floats, Floats]:
        """Given the past, the probability of less than each outcome, and of no more.

        Both are NaN for a step that has no outcome.
        """

    @abstractmethod
    def simulate(self, model: Model, rng: np.random.Generator) -> tuple["Likelihood", Ints]:
        """New data over the same spans and conditions, and the state at each step's end."""

    @abstractmethod
    def fastest_rate(self) -> float:
        """A rate beyond any that these data can tell apart."""

    @cached_property
    def facts(self) -> Facts:
        span, periods = self.record.span, self.record.periods
        return Facts(span, self.fastest_rate(), self.n_terms, self.has_event_steps, periods)

    @property
    def marks(self) -> Sequence[Mark]:
        return self.evidence.marks

    @property
    def bin_counts(self) -> Ints | None:
        """Each step's count, if the rows are counts."""
        return None

    @property
    def channel_counts(self) -> Floats | None:
        """The same by channel, if there are channels, with NaN where one is missing."""
        return None

    @property
    def n_steps(self) -> int:
        return len(self.record)

    @property
    def n_events(self) -> float:
        """About how many events there are, to find the largest parts."""
        return self.rows.n_used

    @property
    def outcome_steps(self) -> Ints:
        """The step of each outcome, and so of each of a mark's values. Most steps have one."""
        return np.arange(self.n_steps)

    @property
    def n_terms(self) -> int:
        """About how many roundings the log-likelihood is the sum of."""
        return self.n_steps

    @cached_property
    def cut(self) -> tuple[Pieces, Conditions]:
        return cut(self.record, closed=self.has_event_steps)

    @property
    def conditions(self) -> Conditions:
        """The conditions that index the first axis of the statistics of `run`."""
        return self.cut[1]

    def covariate_means(self) -> Floats:
        pieces, conditions = self.cut
        n_pieces = np.bincount(pieces.conditions, minlength=len(conditions))
        return n_pieces @ conditions.covariates / len(pieces.conditions)

    def request(self, model: Model, task: Task, **more: Any) -> tuple[Request, float]:
        initial = model.initial / model.initial.sum()
        request = Request(task, initial, self.record.kinds, self.n_threads, **more)
        request.for_gradient = task == "expect"
        return request, self.evidence.attach(request, model.marks) if self.evidence.marks else 0.0

    def run(self, model: Model, task: Task, **more: Any) -> Result:
        request, constant = self.request(model, task, **more)
        result = self._call(request, model)
        result.log_likelihood += constant
        if task == "expect" and self.evidence.marks:
            result.mark_sums = self._mark_sums(result)
            vars(result).pop("smoothed", None)
        return result

    def _mark_sums(self, result: Result) -> list[Floats]:
        return list(self.evidence.sums(result))

    def total(self, model: Model) -> float:
        with within_limits():
            return self.run(model, "likelihood").log_likelihood

    def path_total(self, model: Model) -> float:
        """The log-likelihood of the data together with the Viterbi path."""
        with within_limits():
            return joint_total(self.run(model, "viterbi", log_entry=np.zeros(model.n_states)))

    def infer(self, model: Model, task: Task, **more: Any) -> Result:
        """As `run`, but a record that the model cannot produce is an error."""
        with within_limits():
            result = self.run(model, task, **more)
        if result.log_likelihood == -np.inf:
            step = int(np.argmin(self.run(model, "score", **more).scores > -np.inf))
            row = self.rows.row_of(step)
            raise RowError(
                f"row {row} is impossible under this model: no state that the chain can be in "
                f"could produce it; check {self.suspects}",
                row,
            )
        return result

    def take(self: AnyLikelihood, steps: Ints) -> AnyLikelihood:
        """Part of the record; see `Record.take`. Its steps stand for no rows."""
        return replace(self, record=self.record.take(steps), evidence=self.evidence.take(steps))

    def recast(self, kind: type[AnyLikelihood], **more: Any) -> AnyLikelihood:
        """A likelihood of another class, with the fields that the two share."""
        shared = {part.name for part in fields(self)} & {part.name for part in fields(kind)}
        return kind(**{name: getattr(self, name) for name in shared} | more)

    def between(self: AnyLikelihood, first: int, stop: int) -> AnyLikelihood:
        """A run of steps, whose errors still name the right rows. No earlier step excites them."""
        steps = self.rows.of(np.arange(len(self.record))) - first
        return replace(self.take(np.arange(first, stop)), rows=replace(self.rows, steps=steps))

    def ahead(self, step: int, lengths: Floats) -> Record:
        """What follows a sequence's last step; see `Record.ahead`."""
        return self.record.ahead(step, lengths)

    def anchors(self) -> Ints:
        """For a stream: each sequence's last step that later rows cannot change.

        Where there is none, it is any number below the sequence's first step.
        """
        return self.record.offsets[1:] - 1

    def blanked(self: AnyLikelihood, steps: Ints) -> AnyLikelihood:
        """For a stream: the same, but these steps take no time and observe nothing."""
        marks = [replace(mark, values=mark.values.copy()) for mark in self.evidence.marks]
        for mark in marks:
            mark.values[steps] = np.nan
        return replace(self, record=blank_steps(self.record, steps), evidence=Evidence(marks))

    def handed_on(self, model: Model, step: int) -> Floats | None:
        """For a sample in portions: what the steps up to this one leave, besides the state."""
        return None

    def resumed(self: AnyLikelihood, past: Floats | None) -> AnyLikelihood:
        """These steps, if the first is that step and this was `handed_on` to it."""
        return self

    def followed_by_silence(self: AnyLikelihood, length: float) -> AnyLikelihood:
        """The same steps, knowing that no row came for this long after the last of them."""
        return self

    def after_silence(self, model: Model, log_law: Floats, length: float) -> Floats:
        """The state's law when this long has passed since the last step, and no row has come."""
        last = np.array([len(self.record) - 1])
        return carry(self.record, model, np.exp(log_law)[None], last, np.array([length]))[0]

    def on(self: AnyLikelihood, n_threads: int) -> AnyLikelihood:
        return self if n_threads == self.n_threads else replace(self, n_threads=n_threads)

    @property
    def is_long(self) -> bool:
        """Whether one pass can keep several threads busy."""
        return False

    def is_expensive(self, model: Model) -> bool:
        """Whether a pass takes long however short the record, so that no subsample would help."""
        return False

    @property
    def overhang(self) -> float:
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

    def subsample(self, template: Model) -> "Likelihood | None":
        """Runs of steps to compare starts on, if the whole record is too long for that."""
        n, size = len(self.record), self._subsample_size(template)
        if n < 3 * size:
            return None
        firsts = np.linspace(0, n - size // 32, 32).astype(np.intp)
        return self.take((firsts[:, None] + np.arange(size // 32)).ravel())

    def _subsample_size(self, template: Model) -> int:
        return max(16_384, 512 * template.n_states**2)

    def by_row(self, by_outcome: Any) -> Any:
        """Values for the outcomes, in the caller's rows."""
        return self.rows.of(by_outcome)

    def scores(self, model: Model) -> Floats:
        """Each outcome's log density given the past."""
        return self.infer(model, "score").scores

    def count_scores(self, model: Model) -> Floats:
        """The same for the `bin_counts` alone, without their pattern across any channels."""
        return self.scores(model)

    def pattern_logs(self, model: Model) -> Floats | None:
        """By outcome and state, the log density of its marks or its channels, if it has any."""
        if not self.marks:
            return None
        return self.evidence.log_densities(model.marks, len(self.outcome_steps))

    def observed_shares(self, model: Model) -> Floats | None:
        """By step, the share of each state's rate that was watched, if that may be a part."""
        return None

    def states(self, model: Model) -> Ints:
        """Each outcome's state on the Viterbi path."""
        return self.infer(model, "viterbi").states

    def approximate_states(self, model: Model) -> Ints:
        raise ValueError("algorithm='approximate' is for MMPPEstimator; use 'viterbi'")

    def residuals(self, model: Model, rng: np.random.Generator) -> Floats:
        """By outcome: the predictive distribution function, drawn at random within its jump."""
        below, at_most = self.predictive(model)
        return below if below is at_most else below + rng.random(len(below)) * (at_most - below)

    def filtered(self, model: Model) -> Floats:
        """The state's law at each step's end, given that step and those before."""
        return self.infer(model, "filter").filtered

    def filtered_rows(self, model: Model, by_step: Floats) -> Floats:
        """Filtered laws in the caller's rows, from those by step."""
        by_row = self.rows.of(by_step)
        if self.rows.loose.size:
            steps = self.rows.step_of(self.rows.loose)
            is_first = self.record.has(RESTART)[steps, None]
            before = np.where(is_first, model.initial, by_step[steps - 1])
            by_row[self.rows.loose] = carry(self.record, model, before, steps, self.rows.depths)
        return by_row

    def smoothed_outcomes(self, model: Model) -> Floats:
        """The law of each outcome's state, given the whole record."""
        return self.infer(model, "smooth").smoothed

    def smoothed_rows(self, model: Model) -> Floats:
        return self.by_row(self.smoothed_outcomes(model))

    def laws_at(self, model: Model, times: Floats, sequence: int) -> tuple[Floats, Floats]:
        """At each time, the state's law given the whole sequence, and every state's rate."""
        raise ValueError("this model has states only at its rows; use predict_proba")

    def refuse_times_before(self, times: Floats, sequence: int) -> None:
        own = slice(*self.record.offsets[sequence : sequence + 2])
        lengths = self.record.lengths[own]
        start = self.record.ends[own][0] - lengths[0]
        if (times < start - 1e-9 * lengths.max()).any():
            when = self.rows.clock.stamps(np.array([times.min(), start]))
            raise ValueError(f"the time {when[0]} is before the record starts, at {when[1]}")

    def forecast(self, model: Model, horizons: Floats, levels: Floats) -> tuple[Floats, Ints]:
        """The mean of the coming count or size, by sequence and horizon, and its quantiles."""
        raise ValueError("this model makes no forecasts")

    def trace(self, model: Model, edges: Floats | None = None) -> Trace:
        """The posterior along all observed time. By default one state holds through each step."""
        record, laws = self.record, self.infer(model, "smooth").smoothed
        ends, lengths = record.ends, record.observed
        is_first = record.has(RESTART) | (lengths < record.lengths)
        runs = Runs(
            np.arange(len(record)),
            np.cumsum(is_first),
            laws.argmax(axis=1),
            np.where(is_first, ends - lengths, np.roll(ends, 1)),
            ends,
            1.0 * (~record.has(CLOSING) if self.bin_counts is None else self.bin_counts),
            laws * lengths[:, None],
        )
        if edges is None:
            return Trace(runs, laws)
        times = np.column_stack([integral(edges, ends, lengths, law) for law in laws.T])
        return Trace(
            runs, laws, times, integral(edges, ends, lengths, self._mean_rates(model, laws))
        )

    def _mean_rates(self, model: Model, laws: Floats) -> Floats:
        return laws @ model.rates

    def breaks(self, model: Model) -> Floats:
        """The times at which a picture of the `trace` should have an edge."""
        return self.record.ends

    def event_times(self) -> tuple[Ints, Floats]:
        """The step and the time of each event."""
        steps = np.flatnonzero(~self.record.has(CLOSING))
        return steps, self.record.ends[steps]

    def warnings(self, model: Model) -> Iterator[str]:
        """Warnings about a model that was fitted to these data."""
        yield from ()


def joint_total(viterbi: Result) -> float:
    """The log-likelihood of the data and the path, from a Viterbi pass with an even entry.

    The pass scales its first and its last weights to a sum of 1, which this undoes.
    """
    if viterbi.log_likelihood == -np.inf:
        return -np.inf
    return viterbi.log_likelihood + float(viterbi.log_last.max() + np.log(len(viterbi.log_last)))


def carry(record: Record, model: Model, laws: Floats, steps: Ints, lengths: Floats) -> Floats:
    """The laws after these lengths of time without evidence, under those steps' covariates."""
    covariates = record.covariates_at(steps, record.ends[steps])
    generators = with_diagonal(model.all_jumps_in(Conditions.over_cycle((), covariates)))
    places: Any = slice(None)
    if len(generators) == 1:
        lengths, places = np.unique(lengths, return_inverse=True)
    return np.einsum("ki,kij->kj", laws, _core.expm(generators * lengths[:, None, None])[places])
