"""The likelihood of a jump process that is seen at visits (Jackson et al., 2003)."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from modulant.engine import Request, Result
from modulant.likelihoods.base import Likelihood, carry
from modulant.likelihoods.paths import Stays, draw_stays
from modulant.likelihoods.trace import trace
from modulant.likelihoods.visits.passes import MISSING, Passes, Silent
from modulant.likelihoods.visits.starts import visit_starts
from modulant.models.model import Model
from modulant.models.visits import coding_of, emission_of
from modulant.parameters.coding import Coding
from modulant.records.conditions import Conditions
from modulant.records.record import RESTART, Rows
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

    @cached_property
    def passes(self) -> Passes:
        return Passes.of(self.record, self.codes, self.entered)

    @property
    def conditions(self) -> Conditions:
        return self.passes.cut[1]

    @property
    def is_long(self) -> bool:
        return len(self.record) > 30_000

    def _call(self, request: Request, model: Model) -> Result:
        passes, chances = self.passes, self._chances(model)
        result = passes.run(request, model, chances)
        given = self._given
        shares = np.maximum(chances.mean(axis=1), 1e-300)
        constants = -np.log(shares)[self.codes[given]]
        result.log_likelihood += float(constants.sum())
        if request.task == "expect":
            result.value_counts = self._value_counts(result, chances, shares, given)
        if request.task == "score":
            result.scores = np.bincount(passes.hosts, result.scores)
            result.scores[given] += constants
        if name := _BY_STEP.get(request.task):
            setattr(result, name, getattr(result, name)[passes.ends])
        return result

    def _chances(self, model: Model) -> Floats:
        stated = self.stated.reshape(-1, model.n_states)
        return np.vstack([emission_of(model).T, stated, np.ones(model.n_states)])

    @cached_property
    def _given(self) -> Ints:
        """The first rows on which the likelihood is conditioned."""
        is_first = self.record.has(RESTART) & (self.record.lengths == 0) & (self.codes != MISSING)
        return np.flatnonzero(is_first & self.coding.is_conditional)

    def _value_counts(self, result: Result, chances: Floats, shares: Floats, given: Ints) -> Floats:
        """How often each state shows each value. To condition on a first value is to drop the
        sequences that began with another, so EM counts the first values of those too."""
        m, d = len(self.coding.values), chances.shape[1]
        dropped = np.bincount(self.codes[given], minlength=len(shares))[:m] / shares[:m] / d
        return (result.label_sums[0][:m] + (dropped.sum() - dropped)[:, None] * chances[:m]).T

    def own_starts(
        self, template: Model, n_starts: int | None, rng: np.random.Generator
    ) -> list[Model]:
        return visit_starts(self.record, self.codes, template, n_starts, rng)

    def fastest_rate(self) -> float:
        gaps = self.record.lengths[self.record.lengths > 0]
        shortest = gaps.min() if (self.entered != MISSING).any() else np.inf
        return float(max(1e3 / np.quantile(gaps, 0.1), 1e3 / shortest))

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
        for state in np.flatnonzero(~coding.is_absorbing & (time < 1e-4 * gaps.mean()))[:1]:
            if not is_stated:
                yield (
                    f"no time is spent in state {coding.name(state)}, so the jumps from it cannot "
                    "be estimated; if it is never left, say so with transitions or exact_states"
                )

    # Parts of the record.

    def take(self, steps: Ints) -> "VisitLikelihood":
        return replace(super().take(steps), codes=self.codes[steps], entered=self.entered[steps])

    def subsample(self, template: Model) -> Likelihood | None:
        """A run that began inside a sequence would not begin with δ."""
        return None if len(self.record.offsets) > 2 else super().subsample(template)

    def anchors(self) -> Ints:
        """The last row with a value, which tells whether the next is an entry."""
        seen = np.where(self.codes != MISSING, np.arange(self.n_steps), -1)
        return np.maximum.accumulate(seen)[self.record.offsets[1:] - 1]

    def blanked(self, steps: Ints) -> "VisitLikelihood":
        codes, entered = self.codes.copy(), self.entered.copy()
        codes[steps] = entered[steps] = MISSING
        return replace(super().blanked(steps), codes=codes, entered=entered)

    def _split(self, steps: Ints, depths: Floats) -> tuple["VisitLikelihood", Split]:
        """The same, with a step at each of these depths at which nothing is seen."""
        split = split_steps(self.record, steps, depths)
        codes, entered = np.full((2, len(split.record)), MISSING)
        codes[split.ends], entered[split.ends] = self.codes, self.entered
        rows = replace(self.rows, steps=self.rows.of(split.ends))
        return replace(self, record=split.record, rows=rows, codes=codes, entered=entered), split

    # The state between visits, and after them.

    def laws_at(self, model: Model, times: Floats, sequence: int) -> tuple[Floats, Floats]:
        self.refuse_times_before(times, sequence)
        part = self.between(*self.record.offsets[sequence : sequence + 2])
        record = part.record
        steps = np.searchsorted(record.ends, times, side="right")
        is_past = steps < len(record)
        own, later = steps[is_past], times[~is_past] - record.ends[-1]
        probed, split = part._split(own, times[is_past] - record.begins[own])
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
        raise NotImplementedError  # a censored value has no one place in the order

    def residuals(self, model: Model, rng: np.random.Generator) -> Floats:
        """The outcomes are in this order: an entry, by its time, and then the values.

        A censored row first gets a value, which is drawn given the past and its set of states.
        """
        if callable(self.coding.emission):
            return np.full(self.n_steps, np.nan)
        self.infer(model, "likelihood")
        probed, split = self._split(np.arange(self.n_steps), self.record.lengths)
        laws, silences = probed.filtered(model)[split.cuts], probed.scores(model)[split.cuts]
        emission, (m, coding) = emission_of(model), (len(self.coding.values), coding_of(model))
        laws *= np.exp(silences)[:, None]
        values = laws * ~(coding.is_exact & coding.is_absorbing) @ emission
        weights = (laws * self._chances(model)[self.codes]) @ emission
        codes = np.where(self.codes < m, self.codes, _draw(weights, rng))
        steps, survival = np.arange(self.n_steps), values.sum(axis=1)
        within = values.cumsum(axis=1)[steps, codes] - rng.random(len(steps)) * values[steps, codes]
        is_over = np.isin(
            codes, coding.exact_values.index[coding.is_absorbing[coding.exact_values]]
        )
        residuals = 1 - survival + np.where(self.entered == MISSING, within, 0.0)
        residuals = np.where(
            is_over & (self.entered == MISSING), rng.random(len(steps)) * residuals, residuals
        )
        is_silent = (self.codes == MISSING) | (self.record.lengths == 0)
        return np.where(is_silent, np.nan, residuals.clip(0, 1))

    def simulate(self, model: Model, rng: np.random.Generator) -> tuple["VisitLikelihood", Ints]:
        """The same visits, and a row for each entry. Nothing is seen after an absorbing entry."""
        coding, record = coding_of(model), self.record
        if callable(coding.emission):
            raise ValueError("emission is a function, from which no values can be drawn")
        stays = draw_stays(record, *self.cut, model, rng, self._first_states(model, rng))
        is_head = record.has(RESTART)[stays.steps] & (np.diff(stays.steps, prepend=-1) != 0)
        has_jumped = ~is_head & (np.diff(stays.states, prepend=-1) != 0)
        is_entry = has_jumped & coding.is_exact[stays.states] & stays.is_observed
        entries = Stays._make(values[is_entry] for values in stays)
        depths = record.lengths[entries.steps] - entries.remaining - entries.lengths
        new, split = self._split(entries.steps, depths)
        states, entered = np.full((2, new.n_steps), MISSING)
        states[split.ends], states[split.cuts] = stays.last_states, entries.states
        entered[split.cuts] = entries.states

        m, n_sets = len(coding.values), len(self.stated)
        is_censored = (new.codes >= m) & ~coding.is_exact[states]
        is_outside = self._chances(model)[new.codes, states] == 0
        drawn = _draw(emission_of(model)[states], rng)
        codes = np.where(is_censored, new.codes + n_sets * is_outside, drawn)
        is_over = (coding.is_exact & coding.is_absorbing)[states] & ~new.record.has(RESTART)
        is_over &= np.roll(states, 1) == states
        codes[((new.codes == MISSING) & (entered == MISSING)) | is_over] = MISSING
        codes[split.ends[self._given]] = self.codes[self._given]
        seen = np.flatnonzero(codes != MISSING)
        stated = np.vstack([self.stated, 1 - self.stated])
        rows = Rows(len(seen), self.rows.clock, steps=seen)
        return replace(new, rows=rows, codes=codes, stated=stated, entered=entered), states

    def _first_states(self, model: Model, rng: np.random.Generator) -> Ints:
        """Where the likelihood takes a first row as given, so does a simulation."""
        heads = self.record.offsets[:-1]
        weights = np.tile(model.initial, (len(heads), 1))
        weights[np.isin(heads, self._given)] = self._chances(model)[self.codes[self._given]]
        return _draw(weights, rng)


def _draw(weights: Floats, rng: np.random.Generator) -> Ints:
    """A column for each row, with probabilities in proportion to its weights."""
    sums = weights.cumsum(axis=1)
    return (sums[:, :-1] <= rng.random(len(sums))[:, None] * sums[:, -1:]).sum(axis=1)
