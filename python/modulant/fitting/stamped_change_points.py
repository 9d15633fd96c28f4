"""Where a step-function rate changes on a coarse clock: only between two ticks."""

from collections.abc import Sequence
from itertools import product
from typing import cast

import numpy as np

from modulant.data.ties import rounding_error
from modulant.fitting.change_points import kmeans_steps
from modulant.fitting.step_search import USUAL_MIN_EVENTS, StepSearch, count_steps
from modulant.likelihoods.stamped_steps import StampedTraces
from modulant.likelihoods.step_rate import StepRate
from modulant.utils.typing import Bools, Floats


def optimal_stamped_steps(stamped: StampedTraces, search: StepSearch) -> StepRate:
    """As `optimal_steps`, with the edges of the ticks that hold events as the nodes.

    Of a tick that was watched in part, the search counts as much as its neighbour's rate suggests.
    """
    n_steps, min_events = search.n_steps, search.min_events
    if n_steps == 1:
        return _with_rates(stamped, search, np.empty(0))
    traces = stamped.watched(stamped.watched_shares(_neighbouring_rates(stamped)))
    times, needed = np.sort(traces.times), n_steps or 1
    sizes: Sequence[int] = [min_events or USUAL_MIN_EVENTS]
    if n_steps and not min_events:
        sizes = range(USUAL_MIN_EVENTS, 1, -1)
    edges, is_inner = _edges(stamped)
    # A partial tick at either end is a step by itself only if there is no other way.
    for places, least in product([edges[is_inner], edges], sizes):
        nodes = np.r_[-np.inf, places, np.inf]
        events = np.asarray(np.searchsorted(times, nodes))
        # Groups whose clocks are out of step have edges closer than a tick.
        earlier = np.searchsorted(nodes, nodes - 0.75 * cast(float, stamped.events.tick), "right")
        reach = np.minimum(np.searchsorted(events, events - least, "right"), earlier)
        reach = search.with_min_stay(reach, nodes.clip(traces.starts.min(), traces.ends.max()))
        if (most := count_steps(reach, needed)) == needed:
            bounds = search.bounds(traces.exposure(nodes), events, reach)
            return _with_rates(stamped, search, nodes[bounds[1:-1]])
    if n_steps is None:
        return _with_rates(stamped, search, np.empty(0))
    raise ValueError(
        f"{needed} steps of at least {least} events need as many runs of whole ticks, but X has "
        f"room for {most}; {search.remedy(least)}"
    )


def kmeans_stamped_steps(
    stamped: StampedTraces, n_steps: int, search: StepSearch, rng: np.random.Generator
) -> StepRate:
    """As `kmeans_steps`, with each cut moved to the nearest edge of a tick."""
    ticks, tick = stamped.events.ticks, cast(float, stamped.events.tick)
    cuts = kmeans_steps(stamped.watched(), n_steps, search, rng).cuts
    order = np.argsort(ticks.starts)
    before = order[np.maximum(np.searchsorted(ticks.starts[order], cuts) - 1, 0)]
    starts, widths = ticks.starts[before], ticks.widths[before]
    widths = np.where(cuts < starts + widths, widths, tick)
    cuts = starts + np.round((cuts - starts) / widths) * widths
    if (np.diff(cuts) <= 0).any():
        raise ValueError(f"X spans too few ticks of its clock for {n_steps} steps; lower n_states")
    return _with_rates(stamped, search, cuts)


def _edges(stamped: StampedTraces) -> tuple[Floats, Bools]:
    """The edges of the ticks, and which of them have more than a partial tick on both sides."""
    ticks = stamped.events.ticks
    ends = ticks.starts + ticks.widths
    noise = min(2 * rounding_error(ends), ticks.widths.min() / 4)
    starts = np.unique(ticks.starts)
    following = starts[np.minimum(np.searchsorted(starts, ends - noise), len(starts) - 1)]
    edges = np.union1d(starts, ends[np.abs(following - ends) > noise])
    first, last = ticks.starts.argmin(), ticks.starts.argmax()
    low = ends[first] + noise if stamped.opens[first] else -np.inf
    high = ticks.starts[last] - noise if stamped.closes[last] else np.inf
    return edges, (edges > low) & (edges < high)


def _neighbouring_rates(stamped: StampedTraces) -> Floats:
    """For each partial tick, the rate up to and in the next tick on its watched side."""
    ticks, own = stamped.events.ticks, stamped.partial
    other = own + stamped.opens[own] - stamped.closes[own]
    other = np.clip(
        other,
        ticks.group_offsets[ticks.groups[own]],
        ticks.group_offsets[ticks.groups[own] + 1] - 1,
    )
    distances = np.abs(ticks.starts[other] - ticks.starts[own])
    return ticks.counts[other] / np.maximum(distances, ticks.widths[other])


def _with_rates(stamped: StampedTraces, search: StepSearch, cuts: Floats) -> StepRate:
    """The rates of greatest likelihood, by EM over how much of each partial tick was watched."""
    steps, n = np.searchsorted(cuts, stamped.middles), len(cuts) + 1
    events = np.bincount(steps, stamped.explained, n)
    whole = np.diff(stamped.watched().exposure(np.r_[-np.inf, cuts, np.inf]))
    steps, widths = steps[stamped.partial], stamped.events.ticks.widths[stamped.partial]
    exposure = whole
    for _ in range(500):
        rates = search.rates(events, exposure)
        unseen = np.bincount(steps, (1 - stamped.watched_shares(rates[steps])) * widths, n)
        exposure, before = whole - unseen, exposure
        if np.allclose(exposure, before, rtol=1e-13, atol=0):
            break
    return StepRate(cuts, rates)
