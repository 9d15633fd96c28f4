"""States that are all seen exactly. Each change between two visits is then a factor by itself,
and changes that are alike are evaluated once."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from modulant.engine import Pieces, Request, Result, kernels
from modulant.likelihoods.visits.passes import MISSING, Passes
from modulant.models.model import Model
from modulant.records.record import RESTART
from modulant.utils.arrays import ragged_range
from modulant.utils.typing import Floats, Ints

_ROUNDING_BITS = 8  # gaps that differ only in these last bits are differences of rounded times


@dataclass(frozen=True)
class Changes:
    passes: Passes
    kinds: NDArray[np.uint8]
    pieces: Pieces
    sources: Ints
    targets: Ints  # `MISSING` for the state that an entry leaves
    counts: Floats
    starts: Floats  # how many sequences begin in each state

    @classmethod
    def of(cls, passes: Passes, n_states: int) -> "Changes | None":
        """None unless every step's code is a state, but for steps that only close a sequence."""
        record, codes, (kinds, pieces, *_) = passes.record, passes.codes, passes.with_events
        is_head, is_entry = record.has(RESTART), np.zeros(len(codes), bool)
        is_entry[passes.entries] = True
        is_idle = (codes == MISSING) & (record.lengths == 0) & np.roll(is_head, -1) & ~is_entry
        is_state = (codes != MISSING) & (codes < n_states)
        steps = np.flatnonzero(~is_head & ~is_idle)
        if not (steps.size and (is_state | is_entry | (is_idle & ~is_head)).all()):
            return None

        sizes, firsts = np.diff(pieces.offsets)[steps], pieces.offsets[steps]
        own = steps * (sizes > 1 + is_entry[steps])  # a step of several spells is like no other
        gaps = record.lengths[steps].view(np.int64) >> _ROUNDING_BITS
        last_conditions = pieces.conditions[firsts + sizes - 1]
        keys = np.array(
            [codes[steps - 1], codes[steps], gaps, own, pieces.conditions[firsts], last_conditions]
        )
        order = np.lexsort(keys)
        heads = np.flatnonzero(np.diff(keys[:, order], prepend=-2).any(axis=0))
        kept, counts = order[heads], np.diff(heads, append=len(order)) * 1.0
        owners, places = ragged_range(sizes[kept])
        taken, steps = firsts[kept][owners] + places, steps[kept]
        offsets = np.r_[0, sizes[kept].cumsum()]
        pieces = Pieces(offsets, pieces.durations[taken], pieces.conditions[taken])
        starts = np.bincount(codes[record.offsets[:-1]], minlength=n_states) * 1.0
        return cls(passes, kinds[steps], pieces, codes[steps - 1], codes[steps], counts, starts)

    def run(self, request: Request, model: Model) -> Result:
        """As `Passes.run`, for the likelihood and its expected statistics."""
        steps, chain = replace(request, kinds=self.kinds), self.passes.chain(model)
        result = Result(
            kernels.changes(steps, self.pieces, *chain, self.sources, self.targets, self.counts)
        )
        result.log_likelihood += float(special.xlogy(self.starts, request.initial).sum())
        if request.task == "expect":
            result.starts, result.value_counts = self.starts, np.zeros((model.n_states,) * 2)
            self.passes.count_entries(result)
        return result
