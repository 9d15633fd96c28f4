"""Arrivals at a rate that a chain sets in continuous time, however they are observed."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from modulant.engine import Pieces, Request, Result
from modulant.likelihoods.base import Likelihood, carry, within_limits
from modulant.likelihoods.forecast import forecast
from modulant.likelihoods.trace import Bins, trace
from modulant.models.model import Model
from modulant.records.conditions import Conditions, with_probes
from modulant.records.runs import Trace
from modulant.utils.typing import Floats, Ints

_PROBES_AT_ONCE = 5000


@dataclass(frozen=True)
class PoissonLikelihood(Likelihood):
    """There is a state at every moment, so these questions have exact answers between rows too."""

    @abstractmethod
    def _call_on(
        self, request: Request, model: Model, pieces: Pieces, conditions: Conditions
    ) -> Result:
        """Run the kernel on another cut of the same steps."""

    def _bins(self, model: Model, ends: Result) -> Bins | None:
        """The counts or sizes for `trace`, or None if the steps are gaps between events."""
        return None

    def trace(self, model: Model, edges: Floats | None = None) -> Trace:
        ends = self.infer(model, "smooth", keeps_filtered=True)
        bins = self._bins(model, ends)
        is_plain = bins is None and not self.record.varies
        return trace(self.record, None if is_plain else self.cut, bins, model, ends, edges)

    def breaks(self, model: Model) -> Floats:
        return np.empty(0) if self.bin_counts is None else self.record.ends

    def smoothed_at(self, model: Model, steps: Ints, depths: Floats) -> Floats:
        """The state's law, given the whole record, at these depths into these steps."""
        instant = 1e-13 / max(
            model.all_jumps.max(), model.departure_rate, 1 / max(self.record.lengths.max(), 1e-200)
        )
        request, _ = self.request(model, "smooth")

        def probe(some: Ints) -> Floats:
            if len(some) <= _PROBES_AT_ONCE:
                probed = with_probes(*self.cut, steps[some], depths[some], instant)
                try:
                    return self._call_on(request, model, *probed).time_in_state[len(self.cut[1]) :]
                except OverflowError:  # each probe in a bin adds lattices
                    if len(some) == 1:
                        raise
            return np.concatenate([probe(half) for half in np.array_split(some, 2)])

        with within_limits():
            stays = probe(np.arange(len(steps)))
        return stays / stays.sum(axis=1, keepdims=True)

    def smoothed_rows(self, model: Model) -> Floats:
        by_row = super().smoothed_rows(model)
        if self.rows.loose.size:
            steps = self.rows.step_of(self.rows.loose)
            by_row[self.rows.loose] = self.smoothed_at(model, steps, self.rows.depths)
        return by_row

    def laws_at(self, model: Model, times: Floats, sequence: int) -> tuple[Floats, Floats]:
        first, stop = self.record.offsets[sequence : sequence + 2]
        part, future = self.between(first, stop), self.ahead(stop - 1, np.zeros(1))
        self.refuse_times_before(times, sequence)
        record = part.record
        last = np.exp(part.infer(model, "likelihood").log_last)
        steps = np.searchsorted(record.ends, times)
        laws, rates = np.empty((2, len(times), model.n_states))
        if (is_past := steps < len(record)).any():
            own, when = steps[is_past], times[is_past]
            laws[is_past] = part.smoothed_at(model, own, when - record.begins[own])
            rates[is_past] = model.rates_in(Conditions.at(record, own, when))
        if not is_past.all():
            own, when = 0 * steps[~is_past], times[~is_past]
            laws[~is_past] = carry(future, model, last[None][own], own, when - record.ends[-1])
            rates[~is_past] = model.rates_in(Conditions.at(future, own, when))
        return laws, rates

    def forecast(self, model: Model, horizons: Floats, levels: Floats) -> tuple[Floats, Ints]:
        record, filtered, found = self.record, self.filtered(model), []
        for first, stop in zip(record.offsets[:-1], record.offsets[1:], strict=True):
            step, size = self._last_known(first, stop)
            now = model.replace(initial=filtered[step] / filtered[step].sum())
            for length in horizons + (record.ends[stop - 1] - record.ends[step]):
                found.append(forecast(partial(self.ahead, step), now, float(length), size, levels))
        means, quantiles = map(np.array, zip(*found, strict=True))
        return means, quantiles

    def _last_known(self, first: int, stop: int) -> tuple[int, int]:
        """The step of a sequence that a forecast starts from, and how many are present then."""
        return stop - 1, 0
