"""A lone start on a long record climbs on a subsample first.

The maximum of a fair subsample lies a few standard errors from that of the whole, and the curvature
there is the same but for a factor. So a few passes over the whole record finish the fit.
"""

from collections.abc import Callable

import numpy as np

from modulant.fitting.objective import Objective
from modulant.fitting.solvers import Climb
from modulant.likelihoods.base import Likelihood
from modulant.models.model import Model

_MOST_PASSES, _BETWEEN_CHECKS, _TOLERANCE = 40, 8, 1e-4  # on the subsample
_FEWEST = 10  # events or jumps there, of each kind
_FLATTEST = 40  # the information with the hidden path known, over that without


def head_start(
    objective: Objective, start: Model, advance: Callable[[Climb, int, float], None]
) -> Climb | None:
    """A climb at the subsample's maximum. None if that cannot be trusted, or would not help."""
    data = objective.data
    if not isinstance(data, Likelihood) or data.is_expensive(start):
        return None
    if (subsample := data.subsample(start)) is None:
        return None
    part, theta = objective.on(subsample.on(1)), objective.theta(start)
    first, n_free = part.at(theta), len(theta)
    if first.log_likelihood == -np.inf or first.ascent.gain < n_free:  # as near as chance allows
        return None
    rough = Climb(first)
    while not rough.converged:
        advance(rough, len(rough.history) + _BETWEEN_CHECKS, _TOLERANCE)
        if len(rough.history) > _MOST_PASSES or not _is_pinned_down(rough):
            return None
    if (curvature := rough.curvature) is None:
        return None

    # The whole record must bear out the subsample's gain, but for chance.
    top, point = rough.point, objective.at(rough.point.theta)
    gain = point.log_likelihood - objective.at(theta, expect=False).log_likelihood
    ratio, promised = data.n_steps / subsample.n_steps, top.log_likelihood - first.log_likelihood
    chance = 2 * n_free + 4 * np.sqrt(2 * promised)
    if not max(ratio * (promised - chance), 0) < gain < np.inf:
        return None
    curvature.scale(ratio)
    return Climb(point, [point.log_likelihood], curvature=curvature)


def _is_pinned_down(climb: Climb) -> bool:
    """A state that the subsample hardly has, or cannot tell from another, may matter elsewhere."""
    ascent, is_positive = climb.point.ascent, climb.point.objective.is_positive
    counts = ascent.roots**2 / ascent.variances / 4  # the root of a count has a variance of 1/4
    if (counts[is_positive] < _FEWEST).any():
        return False
    return not climb.curvature or climb.curvature.flatness(ascent.variances) < _FLATTEST
