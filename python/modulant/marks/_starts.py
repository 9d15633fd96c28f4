"""Starting values for a family."""

import numpy as np

from modulant.marks._evidence import Mark
from modulant.marks._family import Family
from modulant.utils.bands import band_edges
from modulant.utils.typing import Floats, Ints


def first_law(mark: Mark, d: int, rng: np.random.Generator | None) -> Floats:
    """The same law in every state; or, with `rng`, laws for bands of the values, lowest first."""
    family = mark.family
    if hasattr(family, "parameters_"):
        return family.parameters_
    values = mark.seen[:: len(mark.seen) // 5000 + 1]
    weights = np.ones((len(values), d))
    if rng is not None:
        key = (
            values if values.ndim == 1 else np.nan_to_num(values[:, rng.integers(values.shape[1])])
        )
        band: Ints = np.searchsorted(band_edges(key, d, int(rng.integers(2)), rng), key)
        weights = np.eye(d)[band] + 0.05 / d
    return mark_law(family, values, weights)


def mark_law(family: Family, values: Floats, weights: Floats) -> Floats:
    """Weighted estimates, kept off the bounds from which a solver would be slow to return."""
    low, high = family._bounds()
    return np.clip(
        family.estimate(values, weights), np.maximum(low, 1e-6 * family._n_constraints + low), high
    )
