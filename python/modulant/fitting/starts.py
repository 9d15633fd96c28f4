"""Starting values that come from the data.

Regimes show in the local rate, once it is averaged over about as long as they last. That length is
unknown, so each start tries another, and sorts the windows into states by their rate.
"""

from collections.abc import Iterator
from itertools import count, cycle

import numpy as np

from modulant.fitting.patterns import Windows
from modulant.likelihoods.base import Likelihood
from modulant.models.excitation import Excitation
from modulant.models.model import Guess, Model
from modulant.utils.bands import band_edges
from modulant.utils.typing import Floats, Ints

_MOST_WINDOWS, _RUN = 8192, 128
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples fill the unit interval evenly, however many


def data_driven(
    likelihood: Likelihood, template: Model, rng: np.random.Generator, shuffle: bool
) -> Iterator[Model]:
    """Starts without end. With `shuffle`, their states do not always rise in rate."""
    n, d = likelihood.n_steps, template.n_states
    templates = template.law.templates(template, likelihood)
    (_, total), (_, span) = likelihood.activity(templates[0], np.array([0, n]))
    narrowest = float(np.clip(n / max(total, 1), 1, max(n / (4 * d), 1)))
    widest, mean_rate = max(n / (3 * d), narrowest), max(total, 1) / span
    # Excitation explains what is short, which leaves the long stays to the states.
    lengths = widths(narrowest, widest, 1.5 if template.find(Excitation) is None else 0.6)
    by_channel, record = likelihood.channel_counts, likelihood.record
    totals = None if by_channel is None else Windows.running(by_channel, record.exposure)
    for k, model, width in zip(count(), cycle(templates), lengths):
        if totals is None:
            found = _from_windows(*_windows(likelihood, model, width), d, k % 3, rng, mean_rate)
        else:
            found = _from_patterns(totals.of_width(width), d, rng, mean_rate)
        guess = Guess(k, *found, likelihood, rng)
        for part in template.parts:
            model = part.start(model, guess)
        if shuffle and k > 0:
            model = model.take(np.arange(d)[::-1] if k == 1 else rng.permutation(d))
        yield model


def widths(narrowest: float, widest: float, power: float = 1.5) -> Iterator[int]:
    """Lengths of windows without end. With a `power` above 1 more are short, as most stays are."""
    for k in count():
        yield round(narrowest * (widest / narrowest) ** (((0.5 + k * _GOLDEN) % 1) ** power))


def _windows(likelihood: Likelihood, model: Model, width: int) -> tuple[Floats, Floats]:
    """Events and time in windows of `width` steps: all, or runs of them across a long record."""
    n = len(likelihood.record)
    if n <= width * _MOST_WINDOWS:
        edges = np.r_[np.arange(0, max(n - width // 2, 1), width), n][None]
    else:
        firsts = np.linspace(0, n - width * _RUN, _MOST_WINDOWS // _RUN).astype(np.intp)
        edges = firsts[:, None] + width * np.arange(_RUN + 1)
    counts, times = (
        np.diff(x.reshape(edges.shape)).ravel() for x in likelihood.activity(model, edges.ravel())
    )
    is_seen = times > 0
    if not is_seen.any():
        return _windows(likelihood, model, 2 * width)
    counts, times = np.maximum(counts[is_seen], 0), times[is_seen]
    if likelihood.has_event_steps:
        # The very shortest gaps are chance. A state of their own would be a stiff and slow start.
        times = np.maximum(times, np.quantile(times, 0.02 / width**2))
    return counts, times


def _from_windows(
    counts: Floats, times: Floats, d: int, rule: int, rng: np.random.Generator, mean_rate: float
) -> tuple[Floats, Floats]:
    levels = np.log((counts + 0.5) / times)
    labels = np.searchsorted(band_edges(levels, d, rule, rng), levels)
    return from_labels(counts, times, labels, d, mean_rate)


def _from_patterns(
    windows: Windows, d: int, rng: np.random.Generator, mean_rate: float
) -> tuple[Floats, Floats]:
    labels, rates = windows.sorted_into(d, rng)
    counts, times = windows.counts.sum(axis=0), windows.times.max(axis=0)
    return rates, from_labels(counts, times, labels, d, mean_rate)[1]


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


def splits(model: Model, span: float) -> Iterator[Model]:
    """Models with one state more. The first has exactly the likelihood of `model`."""
    yield split(model, 0, 1.0, 1.0, span)
    for state in range(model.n_states):
        yield split(model, state, 1.5, 1.0, span)
        yield split(model, state, 3.0, 0.1, span)


def split(model: Model, state: int, ratio: float, speed: float, span: float) -> Model:
    """A state as two, with its rate over and times `ratio`.

    They pass into each other `speed` times as fast as the state was left.
    """
    d = model.n_states
    new, twins, factors = twinned(model, state), [state, d], np.ones(d + 1)
    leaving = max(model.jumps[state].sum(), 3 / span)
    factors[twins] = 1 / ratio, ratio
    new = new.replace(jumps=model.chain.linked(new.jumps, twins, speed * leaving))
    return new.with_rates(new.rates * factors)


def twinned(model: Model, state: int) -> Model:
    """The same model, with a copy of this state as its last."""
    new, shares = model.take(np.r_[np.arange(model.n_states), state]), np.ones(model.n_states + 1)
    shares[[state, -1]] = 0.5
    flows = {name: flow * shares for name, flow in new.flows.items()}
    return new.replace(**flows, initial=new.initial * shares)


def merges(model: Model, shares: Floats) -> Iterator[Model]:
    """Models with one state fewer: each pair of states that are alike, as one."""
    time = shares + 1e-12
    for pair in model.law.alike(model):
        gone, kept = sorted(pair, key=time.__getitem__)
        yield merged(model, kept, gone, time[gone] / (time[gone] + time[kept]))


def merged(model: Model, kept: int, gone: int, share: float) -> Model:
    """Two states as one, in which `gone` has this share of the time."""
    initial, flows = model.initial.copy(), {name: x.copy() for name, x in model.flows.items()}
    for flow in flows.values():
        flow[kept] += share * (flow[gone] - flow[kept])
    for by_target in (initial, *flows.values()):
        by_target[..., kept] += by_target[..., gone]
    flows["jumps"] = model.chain.tidied(flows["jumps"])
    new = model.law.pooled(model, kept, gone, share).replace(**flows, initial=initial)
    return new.take(np.delete(np.arange(model.n_states), gone))
