"""Visits as the engine of events takes them: a silence, and then evidence on the state.

An exactly timed entry into k is two steps. The first has the evidence qⱼₖ on the state j that is
left. The second takes no time, and restarts the chain in k. So the engine restarts from an even
law, and evidence turns that into k, or into δ where a sequence begins.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from modulant.engine import Lookup, Pieces, Request, Result, kernels
from modulant.models.model import Model
from modulant.models.visits import coding_of
from modulant.parameters.states import logarithms
from modulant.records.conditions import Conditions, cut
from modulant.records.record import CLOSING, NO_EVENT, RESTART, Record
from modulant.records.splits import split_steps
from modulant.utils.arrays import numbered
from modulant.utils.typing import Bools, Floats, Ints

MISSING = -1  # the code of a step at which nothing is seen


@dataclass(frozen=True)
class Silent(Model):
    """The chain between rows. An exact state that can be left again is not entered there, since
    that would have made a row: to the engine, its entries are events that did not happen."""

    @classmethod
    def of(cls, model: Model) -> "Silent":
        return cls(*(getattr(model, field.name) for field in fields(model)))

    def rates_in(self, conditions: Conditions) -> Floats:
        return conditions.observed[:, None] * (super().jumps_in(conditions) @ self._is_watched)

    def jumps_in(self, conditions: Conditions) -> Floats:
        jumps = super().jumps_in(conditions)
        if not self._is_watched.any():
            return jumps
        return jumps * (1 - conditions.observed[:, None, None] * self._is_watched)

    @property
    def _is_watched(self) -> Bools:
        coding = coding_of(self)
        return coding.is_exact & ~coding.is_absorbing


@dataclass(frozen=True)
class Passes:
    """The engine's steps for a record of visits."""

    record: Record
    hosts: Ints  # the visit that each step belongs to
    ends: Ints  # the last step of each visit
    codes: Ints  # by step: the row of the evidence that it looks up
    entries: Ints  # the steps that end just before an entry
    targets: Ints  # and the states that they enter

    @classmethod
    def of(cls, record: Record, codes: Ints, entered: Ints) -> "Passes":
        """By visit, `entered` has the state that it enters, or `MISSING`."""
        entering = np.flatnonzero(entered != MISSING)
        late = np.flatnonzero(record.has(RESTART) & ((record.lengths > 0) | (entered != MISSING)))
        depths = np.r_[np.zeros(len(late)), record.lengths[entering]]
        steps, hosts, ends, cuts = split_steps(record, np.r_[late, entering], depths)
        entries, own = cuts[len(late) :], np.full(len(steps), MISSING)
        own[ends] = codes
        steps.kinds[:] |= NO_EVENT
        steps.kinds[entries] |= CLOSING  # Viterbi sums over the state that was left
        steps.kinds[entries + 1] |= RESTART
        return cls(steps, hosts, ends, own, entries, entered[entering])

    @cached_property
    def cut(self) -> tuple[Pieces, Conditions]:
        return cut(self.record, closed=True)

    def run(self, request: Request, model: Model, chances: Floats) -> Result:
        """Results by step. `chances` has each code's probability in each state, `MISSING` last.

        An expectation also has the posterior summed by code, as `label_sums[0]`.
        """
        (pieces, conditions), d = self.cut, model.n_states
        (places, targets, rows), silent = self._lookups, Silent.of(model)
        jumps = model.jumps_in(conditions)
        hazards = jumps[places if len(jumps) > 1 else 0, :, targets]
        law = request.initial / request.initial.sum()
        table = np.vstack([np.ones(d), d * law, np.full(d, d), hazards])
        lookups = (
            Lookup(logarithms(chances), self.codes % len(chances)),
            Lookup(logarithms(table), rows),
        )
        inner = replace(request, initial=np.full(d, 1 / d), kinds=self.record.kinds, labels=lookups)
        if request.features is not None:
            inner.features = np.zeros((len(self.record), d))
            inner.features[self.ends] = request.features
        chain = silent.rates_in(conditions), silent.jumps_in(conditions)
        result = Result(kernels.events(inner, self.record.lengths, False, pieces, *chain))
        if request.task == "expect":
            sums = result.label_sums[1]
            result.starts = sums[1]
            result.jump_counts[places, :, targets] += sums[3:]
        return result

    @cached_property
    def _lookups(self) -> tuple[Ints, Ints, Ints]:
        """The distinct entries, by condition and target; and each step's row in the table of
        `run`, which has those after the rows for nothing, for a start and for a restart."""
        pieces, width = self.cut[0], self.targets.max(initial=0) + 1
        conditions = pieces.conditions[pieces.offsets[self.entries + 1] - 1]
        keys, places = numbered(conditions * width + self.targets)
        rows = np.zeros(len(self.record), np.intp)
        rows[self.record.has(RESTART)] = 1
        rows[self.entries], rows[self.entries + 1] = 3 + places, 2
        return *np.divmod(keys, width), rows
