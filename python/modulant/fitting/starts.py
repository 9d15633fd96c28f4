"""Starting values that come from the data.

Regimes show in the local rate, once it is averaged over about as long as they last. That length is
unknown, so each start tries another, and sorts the windows into states by their rate.
"""

from collections.abc import Iterator
from itertools import count, cycle, pairwise

import numpy as np

from modulant._typing import Floats, Ints
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.evidence import Mark
from modulant.likelihoods.parameters import Parameters
from modulant.marks import Family

_MOST_WINDOWS, _RUN = 8192, 128
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples fill the unit interval evenly, however many


def data_driven(
    likelihood: Likelihood, likes: list[Parameters], rng: np.random.Generator, shuffle: bool
) -> Iterator[Parameters]:
    """Starts without end. With `shuffle`, their states do not always rise in rate."""
    n, d = len(likelihood.timeline), likes[0].n_states
    (_, total), (_, span) = likelihood.activity(likes[0], np.array([0, n]))
    narrowest = float(np.clip(n / max(total, 1), 1, max(n / (4 * d), 1)))
    widest = max(n / (3 * d), narrowest)
    pooled = [_mark_start(mark, d, None) for mark in likelihood.evidence.marks]
    for k, like, width in zip(count(), cycle(likes), widths(narrowest, widest)):
        windows = _windows(likelihood, like, width)
        rates, jumps = _from_windows(*windows, d, k % 3, rng, max(total, 1) / span)
        p = like._replace(rates=rates, jumps=jumps)
        if pooled:
            order = (None, np.arange(d), np.arange(d)[::-1], rng.permutation(d))[
                k if k < 3 else 3 * (k % 4 > 0)
            ]
            tables = (
                pooled
                if order is None
                else [_mark_start(m, d, rng)[order] for m in likelihood.evidence.marks]
            )
            p = p._replace(marks=np.hstack(tables))
        if shuffle and k > 0:
            p = p.take(np.arange(d)[::-1] if k == 1 else rng.permutation(d))._replace(
                initial=like.initial
            )
        yield p


def widths(narrowest: float, widest: float) -> Iterator[int]:
    """Lengths of windows without end. More are short, as the stays of most records are."""
    for k in count():
        yield round(narrowest * (widest / narrowest) ** (((0.5 + k * _GOLDEN) % 1) ** 1.5))


def _windows(likelihood: Likelihood, p: Parameters, width: int) -> tuple[Floats, Floats]:
    """Events and time in windows of `width` steps: all, or runs of them across a long record."""
    n = len(likelihood.timeline)
    if n <= width * _MOST_WINDOWS:
        edges = np.r_[np.arange(0, max(n - width // 2, 1), width), n][None]
    else:
        firsts = np.linspace(0, n - width * _RUN, _MOST_WINDOWS // _RUN).astype(np.intp)
        edges = firsts[:, None] + width * np.arange(_RUN + 1)
    counts, times = (
        np.diff(x.reshape(edges.shape)).ravel() for x in likelihood.activity(p, edges.ravel())
    )
    is_seen = times > 0
    if not is_seen.any():
        return _windows(likelihood, p, 2 * width)
    counts, times = np.maximum(counts[is_seen], 0), times[is_seen]
    if likelihood.has_event_steps:
        # The very shortest gaps are chance. A state of their own would be a stiff and slow start.
        times = np.maximum(times, np.quantile(times, 0.02 / width**2))
    return counts, times


def _from_windows(
    counts: Floats, times: Floats, d: int, rule: int, rng: np.random.Generator, mean_rate: float
) -> tuple[Floats, Floats]:
    levels = np.log((counts + 0.5) / times)
    labels = np.searchsorted(_cuts(levels, d, rule, rng), levels)
    return from_labels(counts, times, labels, d, mean_rate)


def from_labels(
    counts: Floats, times: Floats, labels: Ints, d: int, mean_rate: float
) -> tuple[Floats, Floats]:
    """The rates of events and of jumps, if these were the states of the windows."""
    time = np.bincount(labels, times, d)
    rates = (np.bincount(labels, counts, d) + 0.1) / np.where(time > 0, time, 0.1 / mean_rate)
    rates *= np.exp(np.linspace(-0.05, 0.05, d) if d > 1 else 0.0)  # equal states would never part
    moves = np.bincount(labels[:-1] * d + labels[1:], minlength=d * d).reshape(d, d) * (
        1 - np.eye(d)
    )
    moves += (0.5 + 0.1 * moves.sum(axis=1, keepdims=True)) / d * (1 - np.eye(d))
    return rates, moves / np.where(time > 0, time, times.mean())[:, None]


def _cuts(levels: Floats, d: int, rule: int, rng: np.random.Generator) -> Floats:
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


def _mark_start(mark: Mark, d: int, rng: np.random.Generator | None) -> Floats:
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
        band: Ints = np.searchsorted(_cuts(key, d, int(rng.integers(2)), rng), key)
        weights = np.eye(d)[band] + 0.05 / d
    return mark_law(family, values, weights)


def mark_law(family: Family, values: Floats, weights: Floats) -> Floats:
    """Weighted estimates, kept off the bounds from which a solver would be slow to return."""
    low, high = family._bounds()
    return np.clip(
        family.estimate(values, weights), np.maximum(low, 1e-6 * family._n_constraints + low), high
    )


def splits(p: Parameters, span: float) -> Iterator[Parameters]:
    """Models with one state more. The first has exactly the likelihood of `p`."""
    d = p.n_states
    for state, ratio, pace in [
        (0, 1.0, 1.0),
        *((s, *how) for s in range(d) for how in ((1.5, 1.0), (3.0, 0.1))),
    ]:
        new, twins = twinned(p, state), [state, d]
        leaving = max(p.jumps[state].sum(), 3 / span)
        if not p.is_discrete:
            new.jumps[state, d] = new.jumps[d, state] = pace * leaving
        new.rates[twins] *= [1 / ratio, ratio]
        yield new


def twinned(p: Parameters, state: int) -> Parameters:
    """The same model, with a copy of this state as its last."""
    new, twins = p.take(np.r_[np.arange(p.n_states), state]), [state, p.n_states]
    new.jumps[:, twins] /= 2
    new.initial[twins] /= 2
    return new


def merges(p: Parameters, shares: Floats) -> Iterator[Parameters]:
    """Models with one state fewer: each pair of neighbours in rate, as one."""
    order, time = np.argsort(p.rates), shares + 1e-12
    for pair in pairwise(order):
        gone, kept = sorted(pair, key=time.__getitem__)
        yield merged(p, kept, gone, time[gone] / (time[gone] + time[kept]))


def merged(p: Parameters, kept: int, gone: int, share: float) -> Parameters:
    """Two states as one, in which `gone` has this share of the time."""
    new = p.take(np.arange(p.n_states))
    for by_state in (new.rates, new.jumps):
        by_state[kept] += share * (by_state[gone] - by_state[kept])
    new.jumps[:, kept] += new.jumps[:, gone]
    new.jumps[kept, kept] *= p.is_discrete
    new.initial[kept] += new.initial[gone]
    return new.take(np.delete(np.arange(p.n_states), gone))
