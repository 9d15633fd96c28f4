"""The likelihood of a jump process that is seen at visits (Jackson, 2011)."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from modulant.engine import Request, Result
from modulant.likelihoods.base import Likelihood, carry
from modulant.likelihoods.trace import trace
from modulant.likelihoods.visits.changes import Changes
from modulant.likelihoods.visits.layout import first_values, value_pairs
from modulant.likelihoods.visits.passes import MISSING, Passes, Silent
from modulant.likelihoods.visits.residuals import outcome_bounds
from modulant.likelihoods.visits.simulation import draw_codes, draw_columns, draw_path
from modulant.likelihoods.visits.starts import visit_starts
from modulant.models.model import Model
from modulant.models.visits import coding_of, emission_of
from modulant.parameters.coding import Coding
from modulant.records.conditions import Conditions
from modulant.records.record import Rows
from modulant.records.runs import Trace
from modulant.records.splits import Split, split_steps
from modulant.utils.typing import Floats, Ints

_BY_STEP = {"filter": "filtered", "smooth": "smoothed", "viterbi": "states"}


@dataclass(frozen=True)
class VisitLikelihood(Likelihood):
    """δ ∏ₖ [exp(Q τₖ) P(yₖ)] 1.

    A step's code is its column of the emission matrix, or else counts on through the rows of
    `stated`. Those have the likelihood in each state of a censored value, or of one under a
    function.
    """

    coding: Coding = field(kw_only=True)
    codes: Ints = field(kw_only=True)
    stated: Floats = field(kw_only=True)
    entered: Ints = field(kw_only=True)  # by step: the exact state that it enters, or `MISSING`

    summed = ("starts", "value_counts")
    suspects = "that row and those before it, initial, transitions and the noise"

    @cached_property
    def passes(self) -> Passes:
        return Passes.of(self.record, self.codes, self.entered)

    @cached_property
    def _changes(self) -> Changes | None:
        return None if self.coding.is_noisy else Changes.of(self.passes, len(self.coding.states))

    @property
    def conditions(self) -> Conditions:
        return self.passes.cut[1]

    @property
    def is_long(self) -> bool:
        return len(self.record) > 30_000

    def _call(self, request: Request, model: Model) -> Result:
        passes, chances = self.passes, self._chances(model)
        if request.task in ("likelihood", "expect") and self._changes is not None:
            result = self._changes.run(request, model)
        else:
            result = passes.run(request, model, chances)
        given = self._given
        shares = np.maximum(chances.mean(axis=1), 1e-300)
        constants = -np.log(shares)[self.codes[given]]
        result.log_likelihood += float(constants.sum())
        if request.task == "expect":
            result.value_counts = self._value_counts(result, chances, shares, given)
        if request.task == "score":
            result.scores = np.bincount(passes.hosts, result.scores) * 1.0
            result.scores[given] += constants
        if name := _BY_STEP.get(request.task):
            setattr(result, name, getattr(result, name)[passes.ends])
        return result

    def _chances(self, model: Model) -> Floats:
        """Each code's likelihood in each state."""
        stated = self.stated.reshape(-1, model.n_states)
        return np.vstack([emission_of(model).T, stated, np.ones(model.n_states)])

    @cached_property
    def _given(self) -> Ints:
        """The first values on which the likelihood is conditioned."""
        return first_values(self.record, self.codes)[: None if self.coding.is_conditional else 0]

    def _value_counts(self, result: Result, chances: Floats, shares: Floats, given: Ints) -> Floats:
        """How often each state shows each value. To condition on a first value is to drop the
        sequences that began with another, so EM counts the first values of those too."""
        m, d = len(self.coding.values), chances.shape[1]
        dropped = np.bincount(self.codes[given], minlength=len(shares))[:m] / shares[:m] / d
        return (result.value_counts[:m] + (dropped.sum() - dropped)[:, None] * chances[:m]).T

    @cached_property
    def pairs(self) -> tuple[Ints, Ints, Ints]:
        """Each value that is not censored, the next in its sequence, and the two's steps."""
        steps = value_pairs(self.record, self.codes, self.coding)
        return self.codes[steps[0]], self.codes[steps[1]], steps

    def own_starts(
        self, template: Model, n_starts: int | None, rng: np.random.Generator
    ) -> list[Model]:
        (before, after, steps), lengths = self.pairs, self.record.lengths
        pairs = before, after, np.diff(self.record.ends[steps], axis=0)[0]
        return visit_starts(template, pairs, lengths[lengths > 0].mean(), n_starts, rng)

    def fastest_rate(self) -> float:
        gaps = self.record.lengths[self.record.lengths > 0]
        shortest = gaps.min() if (self.entered != MISSING).any() else np.inf
        return 1e3 / min(float(np.quantile(gaps, 0.1)), shortest)

    def warnings(self, model: Model) -> Iterator[str]:
        coding, gaps = coding_of(model), self.record.lengths[self.record.lengths > 0]
        expected = self.run(model, "expect")
        time, n_left = expected.time_in_state.sum(axis=0), expected.jump_counts.sum(axis=(0, 2))
        is_brief = (n_left * np.quantile(gaps, 0.1) > 5 * time) & ~coding.is_exact
        for state in np.flatnonzero(is_brief & (n_left > 0.5) & (coding.generator is None))[:1]:
            yield (
                f"stays in state {coding.name(state)} are far shorter than the time between "
                "visits, so the rates of its jumps are known only to be high; visit more often, "
                "allow fewer transitions, or merge states"
            )
        is_stated = coding.transitions is not None or coding.generator is not None
        if is_stated or not coding.shows_states:
            return
        before, after, _ = self.pairs
        is_left = np.isin(np.arange(model.n_states), before[before != after]) | coding.is_exact
        for state in np.flatnonzero(~is_left & (model.n_states > 1))[:1]:
            yield (
                f"state {coding.name(state)} is never seen to be left, yet the model allows jumps "
                "from it; if there are none, say so with transitions or exact_states"
            )

    # Parts of the record.

    def take(self, steps: Ints) -> "VisitLikelihood":
        return replace(super().take(steps), codes=self.codes[steps], entered=self.entered[steps])

    def subsample(self, template: Model) -> Likelihood | None:
        """A run that began inside a sequence would not begin with δ."""
        return None if len(self.record.offsets) > 2 else super().subsample(template)

    def anchors(self) -> Ints:
        """The last row with a value that can tell whether the next is an entry."""
        is_plain = (self.codes < len(self.coding.values)) | ~self.coding.is_exact.any()
        seen = np.where((self.codes != MISSING) & is_plain, np.arange(self.n_steps), -1)
        return np.maximum.accumulate(seen)[self.record.offsets[1:] - 1]

    def blanked(self, steps: Ints) -> "VisitLikelihood":
        codes, entered = self.codes.copy(), self.entered.copy()
        codes[steps] = entered[steps] = MISSING
        return replace(super().blanked(steps), codes=codes, entered=entered)

    def _probed(self, steps: Ints, depths: Floats) -> tuple["VisitLikelihood", Split]:
        """The same, with a step that sees nothing at each depth. Its steps stand for no rows."""
        split = split_steps(self.record, steps, depths)
        codes, entered = np.full((2, len(split.record)), MISSING)
        codes[split.ends], entered[split.ends] = self.codes, self.entered
        return replace(self, record=split.record, codes=codes, entered=entered), split

    # The state between visits, and after them.

    def laws_at(self, model: Model, times: Floats, sequence: int) -> tuple[Floats, Floats]:
        self.refuse_times_before(times, sequence)
        part = self.between(*self.record.offsets[sequence : sequence + 2])
        part.infer(model, "likelihood")
        record = part.record
        steps = np.searchsorted(record.ends, times, side="right")
        is_past = steps < len(record)
        own, later = steps[is_past], times[~is_past] - record.ends[-1]
        probed, split = part._probed(own, times[is_past] - record.begins[own])
        smoothed, laws = probed.smoothed_outcomes(model), np.empty((len(times), model.n_states))
        laws[is_past] = smoothed[split.cuts]
        if later.size:
            last = np.full(len(later), -1)
            laws[~is_past] = carry(record, model, smoothed[last], last, later)
        return laws, 0 * laws

    def laws_ahead(self, model: Model, horizons: Floats) -> Floats:
        """By sequence and then by horizon, the state's law that long after the sequence ends."""
        last = (self.record.offsets[1:] - 1).repeat(len(horizons))
        lengths = np.resize(horizons, len(last))
        return carry(self.record, model, self.filtered(model)[last], last, lengths)

    def trace(self, model: Model, edges: Floats | None = None) -> Trace:
        self.infer(model, "likelihood")
        passes, (request, _) = self.passes, self.request(model, "smooth", keeps_filtered=True)
        ends = passes.run(request, model, self._chances(model))
        even = Silent.of(model.replace(initial=np.ones(model.n_states)))
        found = trace(passes.record, passes.cut, None, even, ends, edges)
        runs = found.runs._replace(steps=passes.hosts[found.runs.steps])
        runs = runs._replace(stretches=self.record.sequence_of(runs.steps), events=0 * runs.events)
        return found._replace(runs=runs, smoothed=found.smoothed[passes.ends])

    # What the model predicts.

    def predictive(self, model: Model) -> tuple[Floats, Floats]:
        return self._bounds(model, self._laws_before(model), self.codes)

    def residuals(self, model: Model, rng: np.random.Generator) -> Floats:
        """A censored row first gets a value, which is drawn given the past and its set."""
        laws, codes = self._laws_before(model), self.codes
        if n_values := len(self.coding.values):
            drawn = draw_columns(laws * self._chances(model)[codes] @ emission_of(model), rng)
            codes = np.where(codes < n_values, codes, drawn)
        below, at_most = self._bounds(model, laws, codes)
        return below + rng.random(len(below)) * (at_most - below)

    def _laws_before(self, model: Model) -> Floats:
        self.infer(model, "likelihood")
        probed, split = self._probed(np.arange(self.n_steps), self.record.lengths)
        return (probed.filtered(model) * np.exp(probed.scores(model))[:, None])[split.cuts]

    def _bounds(self, model: Model, laws: Floats, codes: Ints) -> tuple[Floats, Floats]:
        codes = np.where(self.record.lengths > 0, codes, MISSING)
        return outcome_bounds(model, laws, codes, self.entered != MISSING)

    def simulate(self, model: Model, rng: np.random.Generator) -> tuple["VisitLikelihood", Ints]:
        """The same visits, and a row for each entry. A first row that is given is kept."""
        if callable(self.coding.emission):
            raise ValueError("emission is a function, from which no values can be drawn")
        record, given = self.record, self._given
        first_laws = np.tile(model.initial, (len(record.offsets) - 1, 1))
        first_laws[record.sequence_of(given)] = self._chances(model)[self.codes[given]]
        path = draw_path(record, self.cut, model, first_laws, rng)
        codes = draw_codes(path, model, self.codes, self.stated, rng)
        codes[path.split.ends[given]] = self.codes[given]
        seen = np.flatnonzero(codes != MISSING)
        new = replace(
            self, record=path.split.record, rows=Rows(len(seen), self.rows.clock, None, seen)
        )
        stated = np.vstack([self.stated, 1 - self.stated, np.eye(model.n_states)])
        return replace(new, codes=codes, stated=stated, entered=path.entered), path.states
