"""Counts in channels, from their definition, with SciPy."""

import numpy as np
from scipy import linalg, special, stats


def densities(counts, means, size=None):
    """By bin and state. `means` are by bin, state and channel, and a missing count is NaN."""
    is_seen, counts = ~np.isnan(counts)[:, None], np.nan_to_num(counts)[:, None]
    if size is None:
        return np.where(is_seen, stats.poisson.pmf(counts, means), 1.0).prod(axis=2)
    # The Poisson laws, integrated over one gamma factor with a mean of 1.
    total, mean = counts.sum(axis=2), (means * is_seen).sum(axis=2)
    logs = (special.xlogy(counts, means) - special.gammaln(counts + 1)).sum(axis=2)
    logs += special.gammaln(total + size) - special.gammaln(size) + size * np.log(size)
    return np.exp(logs - (total + size) * np.log(mean + size))


def steps(model, counts, widths, factors=1.0):
    """Each bin's matrix. `factors` scale the rates, by bin and state."""
    means = (widths[:, None] * factors)[:, :, None] * model.channel_rates_
    size = widths[:, None] / model.dispersion_ if model.overdispersion else None
    moves = linalg.expm(model.generator_ * widths[:, None, None])
    return moves * densities(counts, means, size)[:, None]
