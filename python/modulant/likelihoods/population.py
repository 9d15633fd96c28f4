"""Population sizes and counts per bin: a step takes a size to the next.

A count is a population that starts each step at 0 and that nobody leaves.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from modulant._engine import Cells, Pieces, Request, Result, kernels
from modulant._typing import Floats, Ints
from modulant.data.counts import snap
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.paths import draw_newcomers, draw_stays
from modulant.likelihoods.regimes import Regimes, ragged_range


@dataclass(frozen=True)
class PopulationLikelihood(Likelihood):
    """Step k goes from `before[k]` to `after[k]`. Both are 0 if it was not observed."""

    before: Ints = field(kw_only=True)
    after: Ints = field(kw_only=True)
    sizes: Floats | None = field(default=None, kw_only=True)  # at each step's end; None for counts
    settled: Ints = field(
        default_factory=lambda: np.empty(0, np.intp), kw_only=True
    )  # see `anchor`

    @cached_property
    def _cells(self) -> tuple[Cells, Ints]:
        pieces = self.cut[0]
        if self.timeline.period is not None and pieces.durations.size:
            pieces = pieces._replace(
                durations=snap(pieces.durations, np.abs(self.timeline.ends).max())
            )
        return distinct_cells(pieces, self.before, self.after)

    def _call(self, request: Request, p: Parameters) -> Result:
        return _run(request, p, self._cells, self.regimes)

    def _call_on(self, request: Request, p: Parameters, pieces: Pieces, regimes: Regimes) -> Result:
        return _run(request, p, distinct_cells(pieces, self.before, self.after), regimes)

    def take(self, steps: Ints) -> "PopulationLikelihood":
        sizes = None if self.sizes is None else self.sizes[steps]
        part = super().take(steps)
        return replace(part, before=self.before[steps], after=self.after[steps], sizes=sizes)

    @property
    def n_terms(self) -> int:
        return self.n_steps + 10 * int(np.abs(self.after - self.before).sum())

    def is_dear(self, p: Parameters) -> bool:
        try:
            return self.run(p, "likelihood").n_products * p.n_states**2 > 1e7
        except OverflowError:
            return False

    def anchor(self) -> int | None:
        return int(self.settled[-1]) if self.settled.size else None

    def activity(self, p: Parameters, edges: Ints) -> tuple[Floats, Floats]:
        time, counts = self.timeline.observed, self.after * 1.0
        if p.mu > 0:
            left = -np.expm1(-p.mu * time)
            counts = (
                (self.after - self.before * (1 - left)) * p.mu * time / np.maximum(left, 1e-300)
            )
        return np.r_[0.0, np.cumsum(counts)][edges], np.r_[0.0, np.cumsum(time)][edges]

    def totals(self) -> tuple[float, float, float]:
        """Over the observed steps: the growth, roughly the person-time, and the shortest length."""
        time = self.timeline.observed
        person_time = ((self.before + self.after) / 2 + 0.01) @ time
        return float((self.after - self.before).sum()), float(person_time), time[time > 0].min()

    def fastest_rate(self) -> float:
        """Bursts far shorter than a bin can pull a rate up without end, at ever more cost."""
        time = self.timeline.observed
        return float(
            (
                np.maximum(self.after + 10 * np.sqrt(self.after), 1e4)[time > 0] / time[time > 0]
            ).max()
        )

    def predictive(self, p: Parameters) -> tuple[Floats, Floats]:
        request = Request("mass", p.initial, self.timeline.kinds, filtered=self.filtered(p))
        at_most = np.minimum(_run(request, p, self._cells, self.regimes).mass, 1.0)
        at_most[self.timeline.observed == 0] = np.nan
        return np.maximum(at_most - np.exp(self.run(p, "score").scores), 0.0), at_most

    def arrivals(self, p: Parameters) -> Floats:
        """The expected number in each step, given the whole record."""
        if self.sizes is None:
            return self.after * 1.0
        rates, jumps = self.regimes.rates(p), self.regimes.jumps(p)
        return kernels.arrivals(self.request(p, "expect")[0], *self._cells, rates, jumps, p.mu)

    def simulate(
        self, p: Parameters, rng: np.random.Generator
    ) -> tuple["PopulationLikelihood", Ints]:
        stays = draw_stays(self.timeline, *self.cut, p, rng)
        after = draw_newcomers(stays, p.mu, rng)
        if self.sizes is None:
            return replace(self, after=after), stays.last_states
        is_seen = self.timeline.observed > 0
        survival = np.exp(-p.mu * self.timeline.lengths)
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


def _run(request: Request, p: Parameters, cells: tuple[Cells, Ints], regimes: Regimes) -> Result:
    rates, jumps, at_most = regimes.rates(p), regimes.jumps(p), request.task == "mass"
    return Result(kernels.population(request, *cells, rates, jumps, p.mu, at_most))


def distinct_cells(pieces: Pieces, before: Ints, after: Ints) -> tuple[Cells, Ints]:
    """The distinct steps, each to be computed once, and the place of every step among them."""
    is_kept = pieces.durations > 0
    offsets = np.r_[0, np.cumsum(is_kept)][pieces.offsets]
    durations, regimes = pieces.durations[is_kept], pieces.regimes[is_kept]
    sizes = np.diff(offsets)
    lengths, length_codes = np.unique(durations, return_inverse=True)
    kinds = regimes * len(lengths) + length_codes

    # A stretch of one piece is known by that piece; a longer one gets a negative number.
    keys = np.where(sizes == 1, np.r_[kinds, 0][offsets[:-1]], -1)
    known: dict[bytes, int] = {}
    for k in np.flatnonzero(sizes > 1):
        keys[k] = known.setdefault(kinds[offsets[k] : offsets[k + 1]].tobytes(), -2 - len(known))
    _, examples, intervals = np.unique(keys, return_index=True, return_inverse=True)
    owner, place = ragged_range(sizes[examples])
    chosen = offsets[examples][owner] + place
    stretches = Pieces(np.r_[0, np.cumsum(sizes[examples])], durations[chosen], regimes[chosen])

    keys = (intervals * (before.max() + 1) + before) * (after.max() + 1) + after
    _, examples, entries = np.unique(keys, return_index=True, return_inverse=True)
    return Cells(stretches, intervals[examples], before[examples], after[examples]), entries
