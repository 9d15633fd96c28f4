"""A sequence's past is how many events its last tick has had, and the weight of each state and place
within that tick. This engine takes one such entry, so it is called for each sequence in turn."""

from typing import Any

import numpy as np
from scipy import special

from modulant.likelihoods.resumed.base import Anchors, Filter
from modulant.likelihoods.stamped_gaps.likelihood import StampedGaps
from modulant.likelihoods.stamped_gaps.steps import Filtered, Steps
from modulant.utils.typing import Floats, Ints


def packed(entry: Filtered) -> Floats:
    return np.append(entry.rank, entry.places)


class StampedGapFilter(Filter[StampedGaps]):
    def advance(self, steps: Ints) -> tuple[Floats, Anchors]:
        """The new anchors are the sequences' last rows."""
        data, start, whole = self.data, self.start, self._steps()
        is_fresh = start.steps < data.record.offsets[:-1]
        firsts = whole.rows[start.steps + is_fresh] + ~is_fresh
        log_masses, places = np.zeros((len(whole.moves), self.model.n_states)), []
        for sequence, own in enumerate(
            map(slice, firsts.tolist(), (whole.rows[steps] + 1).tolist())
        ):
            entry = None if is_fresh[sequence] else self._entry(sequence)
            part = Steps._make([*(values[own] for values in whole[:6]), *whole[6:]])
            out = data._pass(self.model, part, "filter", entry)
            if not out["total"] > -np.inf:  # for the error that names the row
                rest = data.between(start.steps[sequence] + 1, steps[sequence] + 1)
                rest.infer(self.model, "filter", log_entry=entry)
            log_masses[own] = out["log_masses"]
            places.append(out["alpha"].ravel())
        logs = special.log_softmax(log_masses[whole.rows], axis=1)
        pasts = np.column_stack([whole.counts[steps], np.array(places)])
        return np.exp(logs), Anchors(steps, logs[steps], pasts)

    def after_silence(self, step: int, length: float) -> Floats:
        return self.data.after_silence(self.model, self._entry(0), length)

    def _entry(self, sequence: int) -> Any:
        log_law, past = self.start.log_laws[sequence], self.start.pasts[sequence]
        if past.size == 0 or past[0] == 0:  # an old pickle kept only the law
            return log_law
        return Filtered(log_law, past[1:].reshape(len(log_law), -1), int(past[0]))

    def _steps(self) -> Steps:
        """Those of all sequences, counting the forgotten events of each anchor's tick."""
        steps, pasts = self.data._lay_out(1, closes=False), self.start.pasts
        if pasts.size == 0:
            return steps
        rows = np.arange(len(steps.counts))
        forgotten = np.zeros(len(rows), np.intp)
        forgotten[self.data.record.offsets[:-1]] = (pasts[:, 0] - 1).clip(0)
        forgotten = forgotten[rows + 1 - steps.counts]
        rows_before = steps.rows.searchsorted(np.arange(len(steps.ranks))) - 1
        ranks = np.where(steps.ranks > 0, steps.ranks + forgotten[rows_before], 0)
        return steps._replace(ranks=ranks, counts=steps.counts + forgotten)
