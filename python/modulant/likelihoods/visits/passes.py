"""Visits as the engine of events takes them: a silence, and then evidence on the state.

An exactly timed entry into k is two steps. The first ends in an event, whose rate in state j is
qⱼₖ. The second takes no time, and restarts the chain in k. So the engine restarts from an even
law, and evidence turns that into k, or into δ where a sequence begins.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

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
        if not coding.names_states:  # then none is exact, and there may be any number of them
            return np.zeros(self.n_states, bool)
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
        steps.kinds[entries + 1] |= RESTART
        return cls(steps, hosts, ends, own, entries, entered[entering])

    @cached_property
    def cut(self) -> tuple[Pieces, Conditions]:
        return cut(self.record, closed=True)

    def run(self, request: Request, model: Model, chances: Floats) -> Result:
        """Results by step. `chances` has each code's probability in each state, `MISSING` last.

        An expectation also has the posterior summed by code, as `value_counts`.
        """
        (kinds, pieces, *_), d = self.with_events, model.n_states
        starts = np.array([np.ones(d), d * request.initial / request.initial.sum(), np.full(d, d)])
        table = logarithms(starts[:, None] * chances).reshape(-1, d)
        evidence = Lookup(table, self._starts * len(chances) + self.codes % len(chances))
        inner = replace(request, initial=np.full(d, 1 / d), kinds=kinds, labels=(evidence,))
        if request.features is not None:
            inner.features = np.zeros((len(self.record), d))
            inner.features[self.ends] = request.features
        result = Result(
            kernels.events(inner, self.record.lengths, False, pieces, *self.chain(model))
        )
        if request.task == "expect":
            sums = result.label_sums[0].reshape(3, -1, d)
            result.starts, result.value_counts = sums[1].sum(axis=0), sums.sum(axis=0)
            self.count_entries(result)
        return result

    def chain(self, model: Model) -> tuple[Floats, Floats]:
        """The engine's rates and generators, in the conditions of `with_events`."""
        conditions, (*_, places, targets), silent = self.cut[1], self.with_events, Silent.of(model)
        jumps, generators = model.jumps_in(conditions), silent.jumps_in(conditions)
        rates = np.vstack([silent.rates_in(conditions), jumps[places % len(jumps), :, targets]])
        if len(generators) > 1:
            generators = np.vstack([generators, generators[places]])
        return rates, generators

    def count_entries(self, result: Result) -> None:
        """Turn the engine's events into jumps, and drop their conditions."""
        n, (*_, places, targets) = len(self.cut[1]), self.with_events
        result.jump_counts[places, :, targets] += result.events[n:]
        for name in ("events", "observed_time", "time_in_state", "jump_counts"):
            setattr(result, name, getattr(result, name)[:n])

    @cached_property
    def _starts(self) -> Ints:
        """By step: 1 if it begins a sequence, 2 if it restarts one after an entry, and else 0."""
        starts = self.record.has(RESTART).astype(np.intp)
        starts[self.entries + 1] = 2
        return starts

    @cached_property
    def with_events(self) -> tuple[NDArray[np.uint8], Pieces, Ints, Ints]:
        """The kinds and the pieces, where each entry is an event in a last piece of no length.

        That piece has a further condition, for which there is the one that it lies in, and the
        state that is entered.
        """
        (pieces, conditions), width = self.cut, self.targets.max(initial=0) + 1
        at = pieces.offsets[self.entries + 1]
        keys, places = numbered(pieces.conditions[at - 1] * width + self.targets)
        more = Pieces(
            pieces.offsets + np.searchsorted(self.entries, np.arange(len(pieces.offsets))),
            np.insert(pieces.durations, at, 0.0),
            np.insert(pieces.conditions, at, len(conditions) + places),
        )
        kinds = self.record.kinds.copy()
        kinds[self.entries] = CLOSING  # so that Viterbi sums over the state that was left
        return kinds, more, *np.divmod(keys, width)
