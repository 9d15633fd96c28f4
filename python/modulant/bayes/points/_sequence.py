"""Exact simulation of a modulated gamma renewal process, by thinning."""

import numpy as np

from modulant.bayes.points._intensity import Intensity
from modulant.engine import _points
from modulant.simulate import poisson_process
from modulant.simulate._limits import check_draws
from modulant.utils.typing import Floats

MOST_CANDIDATES = 2**25  # each takes about 100 bytes
_MAX_SEARCHED = 2**24  # candidates in one stretch, while a number of events is still wanted


def draw_sequence(
    intensity: Intensity,
    shape: float,
    base_rate: float,
    span: tuple[float, float],
    n_rows: int | None,
    from_event: bool,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Event times and the intensity at each, given a single draw of the intensity.

    With `n_rows`, ever longer stretches are added to the span until it holds so many.
    """
    ceiling = shape * intensity.bounds[0]  # h stays below the shape
    origin, (start, end) = span[0], span
    check_draws(ceiling * (end - start), "candidate events", MOST_CANDIDATES)
    candidates = np.empty((3, 0))
    while True:
        fresh = np.r_[start, poisson_process(ceiling, (start, end), random_state=rng), end]
        values, intensity = intensity.pinned(fresh, rng)
        stretch = np.array([fresh, values, rng.uniform(0, ceiling, len(fresh))])[:, 1:-1]
        candidates = np.c_[candidates, stretch[:, stretch[2] < shape * stretch[1]]]
        times, values, heights = candidates
        ticks = (times - origin) * base_rate
        kept = _points.thin_renewal(ticks, heights / values, shape, from_event)[:n_rows]
        if n_rows in (None, len(kept)):
            return times[kept], values[kept]
        start, end = end, end + (end - origin)
        if ceiling * (end - start) > _MAX_SEARCHED:
            raise ValueError(
                f"only {len(kept):,} of {n_rows:,} events came within a time of "
                f"{start - origin:.3g}; give a duration or a window instead of n_rows"
            )
