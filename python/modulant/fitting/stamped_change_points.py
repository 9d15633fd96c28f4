"""Where a step-function rate changes on a coarse clock: only between two ticks."""

from collections.abc import Sequence
from itertools import product
from typing import cast

import numpy as np

from modulant import _core
from modulant._typing import Bools, Floats, Ints
from modulant.data.ties import rounding_error
from modulant.fitting.change_points import USUAL_MIN_EVENTS, kmeans_steps
from modulant.likelihoods.stamped_steps import StampedTraces
from modulant.likelihoods.step_rate import StepRate


def optimal_stamped_steps(
    record: StampedTraces, n_steps: int | None, min_events: int | None, penalty: float
) -> StepRate:
    """As `optimal_steps`, with the edges of the ticks that hold events as the nodes.

    Of a tick that was watched in part, the search counts as much as its neighbour's rate suggests.
    """
    if n_steps == 1:
        return _with_rates(record, np.empty(0))
    traces = record.watched(record.watched_shares(_neighbouring_rates(record)))
    times, needed = np.sort(traces.times), n_steps or 1
    sizes: Sequence[int] = [min_events or USUAL_MIN_EVENTS]
    if n_steps and not min_events:
        sizes = range(USUAL_MIN_EVENTS, 1, -1)
    edges, is_inner = _edges(record)
    # A partial tick at either end is a step by itself only if there is no other way.
    for places, least in product([edges[is_inner], edges], sizes):
        nodes = np.r_[-np.inf, places, np.inf]
        events = np.searchsorted(times, nodes)
        # Groups whose clocks are out of step have edges closer than a tick.
        earlier = np.searchsorted(nodes, nodes - 0.75 * cast(float, record.events.tick), "right")
        reach = np.minimum(np.searchsorted(events, events - least, "right"), earlier)
        if (most := _count_steps(reach, needed)) == needed:
            exposure = traces.exposure(nodes)
            bounds = _core.step_bounds(
                exposure / exposure[-1], events, reach, n_steps or 0, penalty
            )
            return _with_rates(record, nodes[bounds[1:-1]])
    if n_steps is None:
        return _with_rates(record, np.empty(0))
    raise ValueError(
        f"{needed} steps of at least {least} events need as many runs of whole ticks, but X has "
        f"room for {most}; lower n_states" + (" or min_events" if least > 2 else "")
    )


def kmeans_stamped_steps(record: StampedTraces, n_steps: int, rng: np.random.Generator) -> StepRate:
    """As `kmeans_steps`, with each cut moved to the nearest edge of a tick."""
    ticks, tick = record.events.ticks, cast(float, record.events.tick)
    cuts, order = kmeans_steps(record.watched(), n_steps, rng).cuts, np.argsort(ticks.starts)
    before = order[np.maximum(np.searchsorted(ticks.starts[order], cuts) - 1, 0)]
    starts, widths = ticks.starts[before], ticks.widths[before]
    widths = np.where(cuts < starts + widths, widths, tick)
    cuts = starts + np.round((cuts - starts) / widths) * widths
    if (np.diff(cuts) <= 0).any():
        raise ValueError(f"X spans too few ticks of its clock for {n_steps} steps; lower n_states")
    return _with_rates(record, cuts)


def _edges(record: StampedTraces) -> tuple[Floats, Bools]:
    """Also which of them leave more than a partial tick on either side."""
    ticks = record.events.ticks
    ends = ticks.starts + ticks.widths
    noise = min(2 * rounding_error(ends), ticks.widths.min() / 4)
    starts = np.unique(ticks.starts)
    following = starts[np.minimum(np.searchsorted(starts, ends - noise), len(starts) - 1)]
    edges = np.union1d(starts, ends[np.abs(following - ends) > noise])
    first, last = ticks.starts.argmin(), ticks.starts.argmax()
    low = ends[first] + noise if record.opens[first] else -np.inf
    high = ticks.starts[last] - noise if record.closes[last] else np.inf
    return edges, (edges > low) & (edges < high)


def _count_steps(reach: Ints, needed: int) -> int:
    """How many steps there is room for, up to `needed`."""
    node, count = len(reach) - 1, 0
    while count < needed and reach[node] > 0:
        node, count = min(reach[node], node) - 1, count + 1
    return count


def _neighbouring_rates(record: StampedTraces) -> Floats:
    """For each partial tick, the rate up to and in the next tick on its watched side."""
    ticks, own = record.events.ticks, record.partial
    other = own + record.opens[own] - record.closes[own]
    other = np.clip(
        other,
        ticks.group_offsets[ticks.groups[own]],
        ticks.group_offsets[ticks.groups[own] + 1] - 1,
    )
    distances = np.abs(ticks.starts[other] - ticks.starts[own])
    return ticks.counts[other] / np.maximum(distances, ticks.widths[other])


def _with_rates(record: StampedTraces, cuts: Floats) -> StepRate:
    """The rates of greatest likelihood, by EM over how much of each partial tick was watched."""
    steps, n = np.searchsorted(cuts, record.middles), len(cuts) + 1
    events = np.bincount(steps, record.explained, n)
    whole = np.diff(record.watched().exposure(np.r_[-np.inf, cuts, np.inf]))
    steps, widths = steps[record.partial], record.events.ticks.widths[record.partial]
    exposure = whole
    for _ in range(500):
        rates = np.divide(events, exposure, out=np.zeros(n), where=exposure > 0)
        unseen = np.bincount(steps, (1 - record.watched_shares(rates[steps])) * widths, n)
        exposure, before = whole - unseen, exposure
        if np.allclose(exposure, before, rtol=1e-13, atol=0):
            break
    return StepRate(cuts, rates)
