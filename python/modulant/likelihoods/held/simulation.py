"""New counts over the bins of a record, and over those that follow it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from modulant.engine import _core
from modulant.likelihoods.forecast import MOST_EVENTS, check_pieces, n_paths_for
from modulant.likelihoods.held.bins import Bins, Past, kernel_of
from modulant.likelihoods.paths import LARGEST_VALUE
from modulant.models.model import Model
from modulant.parameters.checks import with_diagonal
from modulant.records.conditions import cut
from modulant.records.record import RESTART, Record
from modulant.simulate._limits import check_draws
from modulant.utils.negative_binomial import draw_factors
from modulant.utils.typing import Floats, Ints


def draw_counts(bins: Bins, model: Model, states: Ints, rng: np.random.Generator) -> Floats:
    """`states` and the result have a row for each observed bin, and a column for each path."""
    factors = draw_factors(np.broadcast_to(bins.sizes(model)[:, None], states.shape), rng)

    def draw(rows: Any, means: Floats) -> Floats:
        means = means * factors[rows]
        check_draws(means.max(initial=0), "events in one row", LARGEST_VALUE)
        return rng.poisson(means)

    return _in_turn(bins, model, np.take_along_axis(bins.background(model), states, axis=1), draw)


def _in_turn(
    bins: Bins, model: Model, background: Floats, count: Callable[[Any, Floats], Floats]
) -> Floats:
    """Each bin's `count(row, means)`, where the means follow from the counts before."""
    if (kernel := kernel_of(model)) is None:
        return count(slice(None), background) * 1.0
    (decays, weights), found = kernel, np.empty(background.shape)
    sums, exposures = (0 * decays,) * 2 if bins.past is None else bins.past[:2]
    sums, firsts = sums * np.ones((background.shape[1], 1)), set(bins.firsts.tolist())
    for k, (gap, exposure) in enumerate(zip(bins.gaps, bins.profile(model), strict=True)):
        is_first = k in firsts
        added = 0.0 if is_first else sums @ (exposure * weights / exposures)
        found[k] = count(k, background[k] + added)
        kept = 0.0 if is_first else np.exp(-decays * gap)
        sums, exposures = kept * sums + found[k, :, None], kept * exposures + exposure
    return found


@dataclass(frozen=True)
class Outlook:
    """Bins of this `width` from the end of the one step of `now`, and the law `model.initial`.

    The means are exact, and the quantiles come from paths.
    """

    now: Record
    model: Model
    width: float
    past: Past | None

    def counts(self, horizons: Floats, levels: Floats) -> tuple[Floats, Ints]:
        bins, places = self._bins_to(horizons)
        moves, rng = self._moves(bins), np.random.default_rng(0)
        means = np.cumsum(self._means(bins, moves)[0])[places]
        if not means.max() <= MOST_EVENTS:
            raise ValueError(f"that horizon holds over {MOST_EVENTS:.0e} events; check its unit")
        n_paths, law = n_paths_for(len(moves)), self.model.initial
        states, state = (
            np.empty((len(moves), n_paths), np.intp),
            rng.choice(len(law), n_paths, p=law),
        )
        for k, edges in enumerate(moves.cumsum(axis=2)[:, :, :-1]):
            states[k] = state = (rng.random((n_paths, 1)) > edges[state]).sum(axis=1)
        totals = draw_counts(bins, self.model, states, rng).cumsum(axis=0)[places]
        return means, np.quantile(totals, levels, axis=1, method="inverted_cdf").T.astype(np.int64)

    def added_rates(self, times: Floats) -> Floats:
        """The mean of what excitation adds to the rate, at these times ahead."""
        bins, places = self._bins_to(np.ceil(times / self.width) * self.width)
        return (np.subtract(*self._means(bins, self._moves(bins))) / bins.widths)[places]

    def _bins_to(self, horizons: Floats) -> tuple[Bins, Ints]:
        """A horizon inside a bin cuts it in two. Also returns the bin that each horizon ends."""
        check_pieces(horizons.max() / self.width)
        marks = (horizons / self.width).round(9).clip(1e-9)
        edges = np.union1d(np.arange(np.ceil(marks.max())), marks)
        n, now = len(edges), self.now
        kinds, lengths = np.zeros(n, np.uint8), np.diff(edges, prepend=0.0) * self.width
        kinds[0] = RESTART
        record = now.recut(np.zeros(n, np.intp), kinds, now.ends[0] + edges * self.width, lengths)
        return Bins(record, *cut(record, closed=False), self.past), np.searchsorted(
            edges, marks
        ) - 1

    def _moves(self, bins: Bins) -> Floats:
        generator = with_diagonal(self.model.jumps_in(bins.conditions)[0])
        widths, places = np.unique(bins.widths, return_inverse=True)
        return _core.expm(generator * widths[:, None, None]).clip(0)[places]

    def _means(self, bins: Bins, moves: Floats) -> tuple[Floats, Floats]:
        """Each bin's mean count, and the background's part of it."""
        laws, law = np.empty(moves.shape[:2]), self.model.initial
        for k, move in enumerate(moves):
            laws[k] = law = law @ move
        background = (laws * bins.background(self.model)).sum(axis=1, keepdims=True)
        return _in_turn(bins, self.model, background, lambda _, means: means)[:, 0], background[
            :, 0
        ]
