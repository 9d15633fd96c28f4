"""The coming number of excited events. Its mean is exact, and its quantiles come from paths."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from modulant.engine import _core
from modulant.likelihoods.excited.cascade import Cascade
from modulant.likelihoods.forecast import MOST_EVENTS, Future, check_pieces, n_paths_for
from modulant.likelihoods.paths import draw_stays, expected_jumps
from modulant.models.excitation import Excitation
from modulant.models.model import Model
from modulant.parameters.checks import with_diagonal
from modulant.records.conditions import cut
from modulant.utils.typing import Floats, Ints

_MOST_ON_PATH = 8000


class Means(NamedTuple):
    count: float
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
        """Where a path would hold too many events, it draws a share of the clusters. Their noise
        about the path's own mean then grows by the square root."""
        mean, rng, one = (
            self.means(length).count,
            np.random.default_rng(0),
            self.ahead(np.array([length])),
        )
        share = _MOST_ON_PATH / max(mean, _MOST_ON_PATH)
        pieces, conditions = cut(one, closed=False)
        n_stays = len(pieces.durations) + expected_jumps(one, pieces, conditions, self.model)
        check_pieces(n_stays)
        paths = self.ahead(np.full(n_paths := n_paths_for(share * mean + n_stays), length))
        stays = draw_stays(paths, *cut(paths, closed=False), self.model, rng)
        thinned = stays._replace(rates=share * stays.rates)
        stay = Cascade(self.model, rng, False).draw(paths, thinned, past=share * self.past)[0]
        counts = np.bincount(stays.steps[stay], minlength=n_paths) * 1.0
        if share < 1:
            background = np.bincount(stays.steps, stays.rates * stays.lengths)
            change = background - background.mean()
            gain = np.clip(
                change @ counts / (share * change @ change + 1e-300),
                0,
                mean / (background.mean() + 1e-300),
            )
            own = mean + gain * change
            counts = (own + (counts - share * own) / np.sqrt(share)).clip(0)
        return mean, np.quantile(counts, levels, method="inverted_cdf").round().astype(np.int64)
