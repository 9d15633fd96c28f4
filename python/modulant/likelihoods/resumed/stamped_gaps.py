"""Gaps between stamps. A sequence's past is how many events its last tick has had, and the weight
of each state and place within that tick.

This engine takes only one such entry, so it is called for each sequence in turn.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from modulant.likelihoods.base import within_limits
from modulant.likelihoods.gaps import transition_matrix
from modulant.likelihoods.resumed.base import Anchors, Filter
from modulant.likelihoods.stamped_gaps.exponential import ExponentialFilter
from modulant.likelihoods.stamped_gaps.likelihood import StampedGaps
from modulant.likelihoods.stamped_gaps.lognormal import _FLAT, _TIE, Kernels, LogNormalFilter
from modulant.likelihoods.stamped_gaps.steps import Filtered, Steps
from modulant.marks import Exponential
from modulant.utils.typing import Floats, Ints


def packed(entry: Filtered) -> Floats:
    return np.append(entry.rank, entry.places)


@dataclass(frozen=True)
class _Tabulated(LogNormalFilter):
    """For a few steps of a record whose kernels have all been tabulated."""

    tables: tuple[Floats, Floats, Floats]

    def _tabulate(self, with_tails: bool) -> tuple[Floats, Floats, Floats]:
        return self.tables


class StampedGapFilter(Filter[StampedGaps]):
    def advance(self, steps: Ints) -> tuple[Floats, Anchors]:
        """The new anchors are the sequences' last rows."""
        data, model, start, whole = self.data, self.model, self.start, self._steps()
        is_fresh = start.steps < data.record.offsets[:-1]
        firsts, stops = whole.rows[start.steps + is_fresh] + ~is_fresh, whole.rows[steps] + 1
        chain = transition_matrix(model), model.initial / model.initial.sum()
        log_masses = np.zeros((len(whole.moves), model.n_states))
        with within_limits(), np.errstate(over="ignore", invalid="ignore"):
            law_for, n_places = self._laws(whole)
            places = self._places(n_places)
            for k, own in enumerate(map(slice, firsts.tolist(), stops.tolist())):
                part = Steps._make([values[own] for values in whole[:6]] + [*whole[6:]])
                out = law_for(own).run(part, "filter", *chain, places[k])
                if not out["total"] > -np.inf:  # for the error that names the row
                    entry = None if is_fresh[k] else self._entry(k)
                    rest = data.between(start.steps[k] + 1, steps[k] + 1)
                    rest.infer(model, "filter", log_entry=entry)
                log_masses[own], places[k] = out["log_masses"], out["alpha"]
        logs = special.log_softmax(log_masses[whole.rows], axis=1)
        pasts = np.column_stack([whole.counts[steps], places.reshape(len(steps), -1)])
        return np.exp(logs), Anchors(steps, logs[steps], pasts)

    def after_silence(self, step: int, length: float) -> Floats:
        return self.data.after_silence(self.model, self._entry(0), length)

    def _entry(self, sequence: int) -> Any:
        log_law, past = self.start.log_laws[sequence], self.start.pasts[sequence]
        if not past.any():
            return log_law
        return Filtered(log_law, past[1:].reshape(len(log_law), -1), int(past[0]))

    def _places(self, n_places: int) -> Floats:
        """By sequence, state and place. Where only the state's law is known, they are even."""
        log_laws, pasts = self.start.log_laws, self.start.pasts
        places = np.exp(log_laws)[:, :, None].repeat(n_places, axis=2) / n_places
        if pasts.size:
            is_known = pasts[:, 0] > 0
            places[is_known] = pasts[is_known, 1:].reshape(-1, *places.shape[1:])
        is_fresh = self.start.steps < self.data.record.offsets[:-1]
        places[is_fresh] *= n_places * (np.arange(n_places) == 0)
        return places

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

    def _laws(self, whole: Steps) -> tuple[Callable[[slice], Any], int]:
        """The law of the gaps for any run of these steps, and its number of places."""
        emission, tick = self.data.emission(self.model), self.data.tick
        if isinstance(emission, Exponential):
            exact = ExponentialFilter(emission, tick)
            return lambda _: exact, exact.n_places
        grid = self.data.grid_for(self.model)
        kernels = Kernels.of(whole, grid)
        logs, moments, tails = LogNormalFilter(emission, tick, grid, kernels)._tabulate(True)

        def law_for(steps: slice) -> _Tabulated:
            entries = kernels.entries[steps]
            used = np.array(sorted({_TIE, _FLAT, *entries.tolist()}))
            own = Kernels(used.searchsorted(entries), kernels.offsets[used], kernels.widths[used])
            return _Tabulated(emission, tick, grid, own, (logs[used], moments, tails[used]))

        return law_for, grid.n_cells
