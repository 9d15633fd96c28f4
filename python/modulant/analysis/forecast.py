"""The law of the coming count or population."""

import numpy as np

from modulant import _core
from modulant._engine import Cells, Pieces, Request, kernels
from modulant._typing import Floats, Ints
from modulant.data.parameters import with_diagonal
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.paths import draw_newcomers, draw_stays
from modulant.likelihoods.regimes import Regimes, cut

LARGEST_EXACT = 4096  # beyond this count, quantiles come from simulated paths
_PATHS, _MOST_STAYS = 40_000, 4e6


def forecast(
    likelihood: Likelihood, p: Parameters, horizons: Floats, levels: Floats
) -> tuple[Floats, Ints]:
    """The mean, by sequence and horizon, and the quantiles."""
    timeline, filtered = likelihood.timeline, likelihood.filtered(p)
    sizes = getattr(likelihood, "sizes", None)
    means, quantiles = [], []
    for first, stop in zip(timeline.offsets[:-1], timeline.offsets[1:], strict=True):
        step, size = stop - 1, 0
        if sizes is not None:
            known = np.flatnonzero(~np.isnan(sizes[first:stop]))
            if known.size == 0:
                raise ValueError("a forecast needs at least one known size in every group")
            step = first + known[-1]
            size = int(sizes[step])
        now = p._replace(initial=filtered[step] / filtered[step].sum())
        for length in horizons + (timeline.ends[stop - 1] - timeline.ends[step]):
            pieces, regimes = cut(likelihood.ahead(step, np.array([length])), closed=False)
            mean = _mean(now, pieces, regimes, size)
            found = _exact_quantiles(now, pieces, regimes, size, mean, levels)
            if found is None:
                stays = len(pieces.durations) + length * regimes.jumps(p).sum(axis=2).max()
                n_paths = int(np.clip(_MOST_STAYS / stays, 200, _PATHS))
                found = _simulated_quantiles(
                    likelihood, now, step, np.full(n_paths, length), size, levels
                )
            means.append(mean)
            quantiles.append(found)
    return np.array(means), np.array(quantiles)


def _mean(p: Parameters, pieces: Pieces, regimes: Regimes, size: int) -> float:
    """The law α and the mean m solve (α, m)' = (α Q, α λ - μ m)."""
    d = p.n_states
    drift = np.zeros((len(regimes), d + 1, d + 1))
    drift[:, :d, :d] = with_diagonal(regimes.jumps(p))
    # The mean is counted in units that keep its column no larger than the rest of the matrix.
    unit = max(regimes.rates(p).max() * pieces.durations.sum(), 1.0)
    drift[:, :d, d], drift[:, d, d] = regimes.rates(p) / unit, -p.mu
    state = np.r_[p.initial, size / unit]
    for move in _core.expm(drift[pieces.regimes] * pieces.durations[:, None, None]):
        state = state @ move
    return float(state[d] * unit)


def _exact_quantiles(
    p: Parameters, pieces: Pieces, regimes: Regimes, size: int, mean: float, levels: Floats
) -> Ints | None:
    stop = int(1.5 * mean) + 32
    while stop <= LARGEST_EXACT:
        counts = np.arange(stop)
        cells = Cells(pieces, np.zeros_like(counts), np.full(stop, size), counts)
        request = Request(
            "mass", p.initial, np.zeros(stop, np.uint8), filtered=np.tile(p.initial, (stop, 1))
        )
        result = kernels.population(
            request, cells, counts, regimes.rates(p), regimes.jumps(p), p.mu, True
        )
        at_most = np.maximum.accumulate(np.asarray(result["mass"]))
        if at_most[-1] >= levels.max(initial=0):
            return np.searchsorted(at_most, levels)
        stop *= 2
    return None


def _simulated_quantiles(
    likelihood: Likelihood, p: Parameters, step: int, lengths: Floats, size: int, levels: Floats
) -> Ints:
    rng, timeline = np.random.default_rng(0), likelihood.ahead(step, lengths)
    stays = draw_stays(timeline, *cut(timeline, closed=False), p, rng)
    draws = draw_newcomers(stays, p.mu, rng) + rng.binomial(size, np.exp(-p.mu * lengths))
    return np.quantile(draws, levels, method="inverted_cdf")
