"""Population sizes and counts per bin: a step takes a size to the next.

A count is a population that starts each step at 0 and that nobody leaves.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from modulant.data.counts import snap
from modulant.engine import Cells, Pieces, Request, Result, kernels
from modulant.likelihoods.paths import draw_newcomers, draw_stays
from modulant.likelihoods.poisson import PoissonLikelihood
from modulant.likelihoods.trace import Bins
from modulant.models.data import Facts
from modulant.models.model import Model
from modulant.records.conditions import Conditions
from modulant.utils.arrays import ragged_range
from modulant.utils.typing import Floats, Ints

_MOST_WORK = 5e6  # entries of block products, with which a pass takes about 10 ms


@dataclass(frozen=True)
class PopulationLikelihood(PoissonLikelihood):
    """Step k goes from `before[k]` to `after[k]`. Both are 0 if it was not observed."""

    before: Ints = field(kw_only=True)
    after: Ints = field(kw_only=True)
    # The steps that later rows cannot change; see `anchors`.
    settled: Ints = field(default_factory=lambda: np.empty(0, np.intp), kw_only=True)

    summed: ClassVar[tuple[str, ...]] = ("starts", "departure_score")

    @property
    def bin_counts(self) -> Ints | None:
        return self.after if self.sizes is None else None

    @cached_property
    def _cells(self) -> tuple[Cells, Ints]:
        pieces = self.cut[0]
        if self.record.varies and pieces.durations.size:
            pieces = pieces._replace(
                durations=snap(pieces.durations, np.abs(self.record.ends).max())
            )
        return distinct_cells(pieces, self.before, self.after)

    def _call(self, request: Request, model: Model) -> Result:
        return _run(request, model, self._cells, self.conditions)

    def _call_on(
        self, request: Request, model: Model, pieces: Pieces, conditions: Conditions
    ) -> Result:
        return _run(request, model, distinct_cells(pieces, self.before, self.after), conditions)

    def take(self, steps: Ints) -> "PopulationLikelihood":
        sizes = None if self.sizes is None else self.sizes[steps]
        part = super().take(steps)
        return replace(part, before=self.before[steps], after=self.after[steps], sizes=sizes)

    @property
    def n_events(self) -> float:
        return float(self.after.sum())

    @property
    def n_terms(self) -> int:
        return self.n_steps + 10 * int(np.abs(self.after - self.before).sum())

    def is_expensive(self, model: Model) -> bool:
        try:
            return self.run(model, "likelihood").n_products * model.n_states**2 > _MOST_WORK
        except OverflowError:
            return False

    def anchors(self) -> Ints:
        return np.append(self.settled, -1)[self.settled.searchsorted(self.record.offsets[1:]) - 1]

    def blanked(self, steps: Ints) -> "PopulationLikelihood":
        before, after = self.before.copy(), self.after.copy()
        before[steps] = after[steps] = 0
        return replace(super().blanked(steps), before=before, after=after)

    def activity(self, model: Model, edges: Ints) -> tuple[Floats, Floats]:
        time, counts = self.record.exposure, self.after * 1.0
        if model.departure_rate > 0:
            left = -np.expm1(-model.departure_rate * time)
            lifetimes = model.departure_rate * time
            counts = (self.after - self.before * (1 - left)) * lifetimes / np.maximum(left, 1e-300)
        return np.r_[0.0, np.cumsum(counts)][edges], np.r_[0.0, np.cumsum(time)][edges]

    @cached_property
    def facts(self) -> Facts:
        if self.sizes is None:
            return super().facts
        time = self.record.observed
        growth, both = self.after - self.before, self.after + self.before
        usual = float(np.median(time[time > 0]))
        is_usual = (time > 0) & (time < 2 * usual)
        sums = {
            "growth": float(growth.sum()),
            "person_time": float((both / 2 + 0.01) @ time),  # roughly
            "squared_changes": float((growth[is_usual] ** 2.0).sum()),
            "sizes": float(both[is_usual].sum()),
        }
        return super().facts._replace(
            sums=sums, least={"step": time[time > 0].min(), "usual_step": usual}
        )

    def _bins(self, model: Model, ends: Result) -> Bins:
        events = np.where(self.record.observed > 0, self.arrivals(model), 0.0)
        return Bins(self.before, self.after, model.departure_rate, events, self.sizes is None)

    def _last_known(self, first: int, stop: int) -> tuple[int, int]:
        if self.sizes is None:
            return super()._last_known(first, stop)
        known = first + np.flatnonzero(~np.isnan(self.sizes[first:stop]))
        if known.size == 0:
            raise ValueError("a forecast needs at least one known size in every group")
        return known[-1], int(self.sizes[known[-1]])

    def fastest_rate(self) -> float:
        """Bursts far shorter than a bin can pull a rate up without end, at ever more cost."""
        time = self.record.exposure
        return float(
            (
                np.maximum(self.after + 10 * np.sqrt(self.after), 1e4)[time > 0] / time[time > 0]
            ).max()
        )

    def predictive(self, model: Model) -> tuple[Floats, Floats]:
        request = Request("mass", model.initial, self.record.kinds, filtered=self.filtered(model))
        at_most = np.minimum(_run(request, model, self._cells, self.conditions).mass, 1.0)
        at_most[self.record.observed == 0] = np.nan
        return np.maximum(at_most - np.exp(self.run(model, "score").scores), 0.0), at_most

    def arrivals(self, model: Model) -> Floats:
        """The expected number in each step, given the whole record."""
        if self.sizes is None:
            return self.after * 1.0
        rates, jumps = model.rates_in(self.conditions), model.jumps_in(self.conditions)
        return kernels.arrivals(
            self.request(model, "expect")[0], *self._cells, rates, jumps, model.departure_rate
        )

    def simulate(
        self, model: Model, rng: np.random.Generator
    ) -> tuple["PopulationLikelihood", Ints]:
        stays = draw_stays(self.record, *self.cut, model, rng)
        after = draw_newcomers(stays, model.departure_rate, rng)
        if self.sizes is None:
            return replace(self, after=after), stays.last_states
        is_seen = self.record.observed > 0
        survival = np.exp(-model.departure_rate * self.record.lengths)
        sizes, size = self.sizes.tolist(), 0.0
        for k, (seen, share, new) in enumerate(
            zip(is_seen.tolist(), survival.tolist(), after.tolist(), strict=True)
        ):
            size = sizes[k] = new + rng.binomial(int(size), share) if seen else sizes[k]
        drawn = np.array(sizes, dtype=float)
        before, after = steps_between(drawn, is_seen)
        return replace(self, before=before, after=after, sizes=drawn), stays.last_states


def steps_between(sizes: Floats, is_seen: np.ndarray) -> tuple[Ints, Ints]:
    """The size before and after each step that was seen."""
    before, after = np.where(is_seen, np.roll(sizes, 1), 0), np.where(is_seen, sizes, 0)
    return before.astype(np.int64), after.astype(np.int64)


def _run(
    request: Request, model: Model, cells: tuple[Cells, Ints], conditions: Conditions
) -> Result:
    rates, jumps = model.rates_in(conditions), model.jumps_in(conditions)
    at_most = request.task == "mass"
    return Result(kernels.population(request, *cells, rates, jumps, model.departure_rate, at_most))


def distinct_cells(pieces: Pieces, before: Ints, after: Ints) -> tuple[Cells, Ints]:
    """The distinct steps, each to be computed once, and the place of every step among them."""
    is_kept = pieces.durations > 0
    offsets = np.r_[0, np.cumsum(is_kept)][pieces.offsets]
    durations, conditions = pieces.durations[is_kept], pieces.conditions[is_kept]
    sizes = np.diff(offsets)
    lengths, length_codes = np.unique(durations, return_inverse=True)
    kinds = conditions * len(lengths) + length_codes

    # A stretch of one piece is known by that piece; a longer one gets a negative number.
    keys = np.where(sizes == 1, np.r_[kinds, 0][offsets[:-1]], -1)
    known: dict[bytes, int] = {}
    for k in np.flatnonzero(sizes > 1):
        keys[k] = known.setdefault(kinds[offsets[k] : offsets[k + 1]].tobytes(), -2 - len(known))
    _, examples, intervals = np.unique(keys, return_index=True, return_inverse=True)
    owner, place = ragged_range(sizes[examples])
    chosen = offsets[examples][owner] + place
    stretches = Pieces(np.r_[0, np.cumsum(sizes[examples])], durations[chosen], conditions[chosen])

    keys = (intervals * (before.max(initial=0) + 1) + before) * (after.max(initial=0) + 1) + after
    _, examples, entries = np.unique(keys, return_index=True, return_inverse=True)
    return Cells(stretches, intervals[examples], before[examples], after[examples]), entries
