"""A filter whose sequences each start from a law of their own, all in one pass of the engine.

Each sequence gets a blank first step. The law before it is even, and its evidence is the log of the
sequence's own law, which is therefore the law after it.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple

import numpy as np

from modulant.engine import Result, Task
from modulant.likelihoods.base import AnyLikelihood, Likelihood
from modulant.models.model import Model
from modulant.records.record import RESTART
from modulant.utils.arrays import ragged_range
from modulant.utils.typing import Bools, Floats, Ints

_LEAST_PRECISE = 1e-200  # a smaller probability may have lost digits on its way out of the engine
_RULED_OUT = -1e300  # evidence against a state. With -∞, no later sequence would have any mass
_LARGEST = np.finfo(float).max


class Anchors(NamedTuple):
    """By sequence: a step, and all that it and the steps before say of those after.

    A sequence that starts afresh has the step before its first, and the initial law.
    """

    steps: Ints
    log_laws: Floats
    pasts: Floats  # what a model keeps besides the law. Zeros, or no columns, mean nothing yet


@dataclass(frozen=True)
class Filter(Generic[AnyLikelihood]):
    data: AnyLikelihood
    model: Model
    start: Anchors

    def advance(self, steps: Ints) -> tuple[Floats, Anchors]:
        """The filtered law by step, and anchors at these steps, which precede none of `start`."""
        start, laws = self.start, self._filtered(*self._remaining)
        at_anchors = laws.take(steps, axis=0)
        has_moved = steps > start.steps
        log_laws = np.log(np.maximum(at_anchors, _LEAST_PRECISE))
        if at_anchors.min() < _LEAST_PRECISE:
            self._recover(log_laws, steps, (at_anchors < _LEAST_PRECISE) & has_moved[:, None])
        log_laws = np.where(has_moved[:, None], log_laws, start.log_laws)
        return laws, Anchors(steps, log_laws, self._pasts_at(steps))

    def after_silence(self, step: int, length: float) -> Floats:
        """For a record of one sequence: the state's law this long after its last row's step."""
        log_law = self.advance(np.array([step]))[1].log_laws[0]
        return self.data.after_silence(self.model, log_law, length)

    # What a model with more of a past than its law changes.

    @cached_property
    def _remaining(self) -> tuple[Likelihood, Floats | None]:
        """A likelihood that is right after the anchors, and further log evidence by step."""
        return self.data, None

    def _pasts_at(self, steps: Ints) -> Floats:
        return self.start.pasts

    # The passes.

    def _filtered(self, data: Likelihood, evidence: Floats | None) -> Floats:
        """Steps up to an anchor get an even law, or the anchor's own."""
        start, offsets = self.start, data.record.offsets
        n_known = start.steps + 1 - offsets[:-1]
        if (n_known == 1).all():
            return self._pass("filter", data, offsets, start.log_laws, evidence).filtered
        if not n_known.any() and (start.log_laws == start.log_laws[0]).all():
            model = self.model.replace(initial=np.exp(start.log_laws[0]))
            return data.infer(model, "filter", log_densities=copy(evidence)).filtered
        sizes = offsets[1:] - start.steps
        edges = np.append(0, sizes.cumsum())
        shifts = edges[:-1] - start.steps
        steps = (np.arange(edges[-1]) - shifts.repeat(sizes)).clip(0)
        places = np.arange(offsets[-1]) + shifts.repeat(np.diff(offsets))
        owners, ranks = ragged_range(np.maximum(n_known - 1, 0))
        earlier = offsets[owners] + ranks
        places[earlier] = edges[owners]

        part = replace(
            _runs(data, steps, edges), rows=replace(data.rows, steps=data.rows.of(places))
        )
        evidence = None if evidence is None else evidence.take(steps, axis=0)
        laws = self._pass("filter", part, edges, start.log_laws, evidence).filtered
        laws = laws.take(places, axis=0)
        laws[earlier] = 1 / self.model.n_states
        return laws

    def _recover(self, log_laws: Floats, stops: Ints, is_small: Bools) -> None:
        """Fill in the logs of probabilities that are too small for a double.

        A sequence is run again for each such state, with evidence at its last step that rules out
        the others. That step's score, less the same for the likeliest state, is the log odds.
        """
        (data, evidence), start, d = self._remaining, self.start, self.model.n_states
        needy = np.flatnonzero(is_small.any(axis=1))
        if needy.size == 0:
            return
        likeliest = log_laws.argmax(axis=1)
        sequences, states = np.nonzero(is_small)
        runs, probed = np.append(needy, sequences), np.append(likeliest[needy], states)
        sizes = (stops - start.steps + 1)[runs]
        edges, (owners, ranks) = np.append(0, sizes.cumsum()), ragged_range(sizes)
        steps = (start.steps[runs][owners] + ranks).clip(0)
        evidence = np.zeros((len(steps), d)) if evidence is None else evidence[steps]
        evidence[edges[1:] - 1] += _RULED_OUT * (np.arange(d) != probed[:, None])
        result = self._pass(
            "score", _runs(data, steps, edges), edges, start.log_laws[runs], evidence
        )
        scores = result.scores[edges[1:] - 1]
        odds = scores[len(needy) :] - scores[needy.searchsorted(sequences)]
        odds[odds < _RULED_OUT / 2] = -np.inf
        log_laws[sequences, states] = odds + log_laws[sequences, likeliest[sequences]]

    def _pass(
        self, task: Task, data: Likelihood, edges: Ints, log_laws: Floats, evidence: Floats | None
    ) -> Result:
        """Run sequences that begin at `edges`, with these laws in place of their first steps."""
        d, heads = self.model.n_states, edges[:-1]
        # As features, which no likelihood sets for these tasks. They are halved and then doubled,
        # so that a log of zero overflows to -∞ in its own state, and gives no NaN in the others.
        halves = (
            np.zeros((edges[-1], d)) if evidence is None else np.maximum(evidence / 2, -_LARGEST)
        )
        halves[heads] = np.maximum(log_laws / 2, -_LARGEST)
        model = self.model.replace(initial=np.full(d, 1 / d))
        return data.blanked(heads).infer(model, task, features=halves, coefficients=2 * np.eye(d))


def _runs(data: Likelihood, steps: Ints, edges: Ints) -> Likelihood:
    """These steps, in sequences that begin at `edges` and nowhere else."""
    part = data.take(steps)
    kinds = part.record.kinds & ~np.uint8(RESTART)
    kinds[edges[:-1]] |= RESTART
    return replace(part, record=replace(part.record, kinds=kinds, offsets=edges))
