"""Where a step-function rate changes."""

import numpy as np
from sklearn.cluster import KMeans

from modulant.fitting.step_search import USUAL_MIN_EVENTS, StepSearch, count_steps
from modulant.likelihoods.step_rate import StepRate, Traces
from modulant.parameters.constraints import ConstraintError


def optimal_steps(traces: Traces, search: StepSearch) -> StepRate:
    """The steps of greatest likelihood.

    Between two events the log-likelihood is convex in a change point, so the best lie at events:
    just before one, or just after. Those are the nodes of the search.
    """
    times = np.sort(traces.times)
    exposure, firsts = np.unique(traces.exposure(times), return_index=True)
    total = traces.exposure(traces.ends.max(keepdims=True))
    n_steps, needed = search.n_steps, search.n_steps or 1
    least = search.min_events or int(np.clip(len(firsts) // needed, 2, USUAL_MIN_EVENTS))

    def single() -> StepRate:
        return StepRate(np.empty(0), search.rates(np.array([len(times)]), total))

    if n_steps == 1 or (n_steps is None and len(firsts) < 2 * least):
        return single()
    if len(firsts) < needed * least:
        raise ValueError(
            f"{needed} steps of at least {least} events need {needed * least} at distinct times, "
            f"but X has {len(firsts)} to explain; {search.remedy(least)}"
        )
    exposure = np.r_[0.0, np.repeat(exposure, 2), total]
    events = np.repeat(np.r_[firsts, len(times)], 2)
    nodes = np.r_[traces.starts.min(), np.repeat(times[firsts], 2), traces.ends.max()]
    reach = search.with_min_stay(2 * (np.arange(len(events)) // 2 - least + 1), nodes)
    if search.min_stay and (most := count_steps(reach, needed)) < needed:
        if n_steps is None:
            return single()
        raise ConstraintError(
            f"X has room for {most} steps as long as min_stay, not {needed}; {search.remedy(least)}"
        )
    bounds = search.bounds(exposure, events, reach)
    return StepRate(
        nodes[bounds[1:-1]], search.rates(np.diff(events[bounds]), np.diff(exposure[bounds]))
    )


def kmeans_steps(
    traces: Traces, n_steps: int, search: StepSearch, rng: np.random.Generator
) -> StepRate:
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
    return StepRate(cuts, search.rates(events, exposure))
