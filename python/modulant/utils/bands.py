"""Numbers sorted into bands, for starting values."""

import numpy as np

from modulant.utils.typing import Floats


def band_edges(levels: Floats, d: int, rule: int, rng: np.random.Generator) -> Floats:
    """Borders between d classes: by k-means, at equal shares, or at random."""
    levels = np.sort(levels)
    if rule == 1:
        return levels[np.arange(1, d) * len(levels) // d]
    if rule == 2:
        return np.sort(rng.uniform(levels[0], levels[-1], d - 1))
    cuts, sums = np.linspace(levels[0], levels[-1], d + 1), np.r_[0.0, np.cumsum(levels)]
    for _ in range(4):
        stops = np.r_[0, np.searchsorted(levels, cuts[1:-1]), len(levels)]
        sizes = np.diff(stops)
        means = np.where(
            sizes, np.diff(sums[stops]) / np.maximum(sizes, 1), (cuts[1:] + cuts[:-1]) / 2
        )
        cuts[1:-1] = (means[1:] + means[:-1]) / 2
    return cuts[1:-1]
