"""The coming number of excited events. Its mean is exact, and its quantiles come from paths."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from modulant.engine import _core
from modulant.likelihoods.excited.cascade import Cascade
from modulant.likelihoods.forecast import MOST_EVENTS, Future, check_pieces, n_paths_for
from modulant.likelihoods.paths import draw_stays, expected_jumps
from modulant.models.excitation import Excitation, surviving_share
from modulant.models.model import Model
from modulant.models.productivity import Productivity
from modulant.parameters.checks import with_diagonal
from modulant.records.conditions import cut
from modulant.utils.typing import Floats, Ints

_MOST_ON_PATH, _N_STEPS = 4000, 128


class Means(NamedTuple):
    total: float
    added_rate: float  # by excitation, at the end


@dataclass(frozen=True)
class Outlook:
    """From the state's law `model.initial`, and the sums `past` that the record has left."""

    ahead: Future
    model: Model
    past: Floats

    def means(self, length: float) -> Means:
        """The state's law, each term's mean rate and the mean count obey one linear equation."""
        model, d = self.model, self.model.n_states
        decays, weights = model.part(Excitation).kernel(model)
        pieces, conditions = cut(self.ahead(np.array([length])), closed=False)
        keys = np.column_stack([pieces.conditions, pieces.durations.astype(np.float32)])
        _, firsts, order = np.unique(keys, return_index=True, return_inverse=True, axis=0)
        check_pieces(len(order := order.ravel()))
        own, times = conditions.take(pieces.conditions[firsts]), pieces.durations[firsts]

        # Each term is counted in the offspring that it has still to give.
        size = d + len(decays) + 1
        rates, drift = np.zeros((len(own), size)), np.zeros((len(own), size, size))
        rates[:, :d], rates[:, d:-1] = model.rates_in(own), decays
        drift[:, :d, :d] = with_diagonal(model.jumps_in(own))
        drift[:, :, d:] = rates[:, :, None] * np.r_[weights, 1.0]
        drift[:, d:-1, d:-1] -= np.diag(decays)
        state = np.r_[model.initial, weights * self.past, 0.0]
        with np.errstate(all="ignore"):
            flows = _core.expm(drift * times[:, None, None])
            for k in order:
                state = state @ flows[k]
        if not 0 <= state[-1] <= MOST_EVENTS:
            raise ValueError(
                f"at a branching ratio of {weights.sum():.3g} that horizon holds over "
                f"{MOST_EVENTS:.0e} events; forecast a shorter time"
            )
        return Means(float(state[-1]), float(state[d:-1] @ decays))

    def count(self, length: float, levels: Floats) -> tuple[float, Ints]:
        mean, rng = self.means(length).total, np.random.default_rng(0)
        one = self.ahead(np.array([length]))
        pieces, conditions = cut(one, closed=False)
        n_stays = len(pieces.durations) + expected_jumps(one, pieces, conditions, self.model)
        check_pieces(n_stays)
        if mean <= _MOST_ON_PATH:
            counts = self._by_events(length, n_paths_for(mean + n_stays), rng)
        else:
            counts = self._by_steps(length, n_paths_for(8 * _N_STEPS + n_stays), mean, rng)
        return mean, np.quantile(counts, levels, method="inverted_cdf").round().astype(np.int64)

    def _by_events(self, length: float, n_paths: int, rng: np.random.Generator) -> Floats:
        paths = self.ahead(np.full(n_paths, length))
        stays = draw_stays(paths, *cut(paths, closed=False), self.model, rng)
        stay = Cascade(self.model, rng, False).draw(paths, stays, past=self.past)[0]
        return np.bincount(stays.steps[stay], minlength=n_paths) * 1.0

    def _by_steps(
        self, length: float, n_paths: int, mean: float, rng: np.random.Generator
    ) -> Floats:
        """Too many events to draw one by one. Each of many steps is then taken as a tick (see
        `timeline`), whose count tends to the inverse Gaussian law as it grows."""
        model, width = self.model, length / _N_STEPS
        whole, hosts = self.ahead(np.full(n_paths, length)), np.arange(n_paths).repeat(_N_STEPS)
        ends = whole.begins[hosts] + width * np.tile(np.arange(1, _N_STEPS + 1), n_paths)
        paths = whole.recut(hosts, np.zeros(len(ends), np.uint8), ends, np.full(len(ends), width))
        stays = draw_stays(paths, *cut(paths, closed=False), model, rng)
        background = np.bincount(stays.steps, stays.rates * stays.lengths).reshape(n_paths, -1)
        # One more path has no noise. It tells what the steps do to the mean.
        background = np.vstack([background, background.mean(axis=0)])

        decays, weights = model.part(Excitation).kernel(model)
        share, kept = surviving_share(decays, width)[0], np.exp(-decays * width)
        own, part = min(float(weights @ (1 - share)), 1 - 1e-9), model.find(Productivity)
        spread = 1 + min(float(weights.sum()), 1) ** 2 * (
            0 if part is None else part.variance(model)
        )
        sums, totals = np.tile(self.past, (n_paths + 1, 1)), np.zeros(n_paths + 1)
        for outside in background.T:
            outside = np.maximum(outside + sums @ (weights * (1 - kept)), 1e-30)
            counts = outside / (1 - own)
            counts[:-1] *= rng.wald(1, np.maximum(outside[:-1] * (1 - own) / spread, 1e-12))
            sums = sums * kept + counts[:, None] * share
            totals += counts
        return (totals[:-1] * mean / totals[-1]).clip(0, 4 * MOST_EVENTS)
