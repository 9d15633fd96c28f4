"""Where a step-function rate changes."""

import numpy as np
from sklearn.cluster import KMeans

from modulant import _core
from modulant.likelihoods.step_rate import StepRate, Traces

USUAL_MIN_EVENTS = 5


def optimal_steps(
    traces: Traces, n_steps: int | None, min_events: int | None, penalty: float
) -> StepRate:
    """The steps of greatest likelihood; with no `n_steps`, less `penalty` for each.

    Between two events the log-likelihood is convex in a change point, so the best lie at events:
    just before one, or just after. Those are the nodes of the search.
    """
    times = np.sort(traces.times)
    exposure, firsts = np.unique(traces.exposure(times), return_index=True)
    total = traces.exposure(traces.ends.max(keepdims=True))
    needed = n_steps or 1
    least = min_events or int(np.clip(len(firsts) // needed, 2, USUAL_MIN_EVENTS))
    if n_steps == 1 or (n_steps is None and len(firsts) < 2 * least):
        return StepRate(np.empty(0), len(times) / total)
    if len(firsts) < needed * least:
        raise ValueError(
            f"{needed} steps of at least {least} events need {needed * least} at distinct times, "
            f"but X has {len(firsts)} to explain; lower n_states"
            + (" or min_events" if least > 2 else "")
        )
    exposure = np.r_[0.0, np.repeat(exposure, 2), total]
    events = np.repeat(np.r_[firsts, len(times)], 2)
    n_distinct = np.arange(len(events)) // 2
    bounds = _core.step_bounds(
        exposure / total, events, 2 * (n_distinct - least + 1), n_steps or 0, penalty
    )
    cuts = times[firsts[(bounds[1:-1] - 1) // 2]]
    return StepRate(cuts, np.diff(events[bounds]) / np.diff(exposure[bounds]))


def kmeans_steps(traces: Traces, n_steps: int, rng: np.random.Generator) -> StepRate:
    """Jones's method: cluster the points (time, gap), and cut midway between the centres."""
    origin, end = traces.starts.min(), traces.ends.max()
    if (n_distinct := len(np.unique(traces.times))) < n_steps:
        raise ValueError(
            f"{n_steps} steps need as many events at distinct times, but X has {n_distinct} to "
            "explain; lower n_states"
        )
    points = np.column_stack([traces.times - origin, traces.gaps])
    clusters = KMeans(n_steps, n_init=4, random_state=rng.integers(2**31)).fit(points)
    centres = origin + np.sort(clusters.cluster_centers_[:, 0])
    cuts = (centres[1:] + centres[:-1]) / 2
    events = np.bincount(np.searchsorted(cuts, traces.times, "right"), minlength=n_steps)
    exposure = np.diff(traces.exposure(np.r_[origin, cuts, end]))
    return StepRate(cuts, np.divide(events, exposure, out=np.zeros(n_steps), where=exposure > 0))
