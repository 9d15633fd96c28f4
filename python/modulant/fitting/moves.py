"""Models with marks that have one state more, or one fewer, than a fit."""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from modulant._typing import Ints
from modulant.fitting.clusters import band_law, clustered
from modulant.fitting.objective import Point
from modulant.fitting.starts import merged, twinned
from modulant.likelihoods.parameters import Parameters

_SPLITS, _RARE_STATES = 3, 28  # for each state, and in all


def pair_merges(point: Point) -> list[Parameters]:
    """Each pair of states as one, with laws for the marks of both."""
    p, expected, models = point.parameters, point.expected, []
    time = expected.time_in_state.sum(axis=0) + 1e-300
    tables = point.objective.likelihood.evidence.split(p.marks)
    parts = list(zip(tables, expected.mark_sums, strict=True))
    for kept, gone in combinations(range(p.n_states), 2):
        marks, share = p.marks.copy(), time[gone] / (time[gone] + time[kept])
        marks[kept] = np.hstack(
            [m.update(own[[kept]], sums[:, [kept]] + sums[:, [gone]]) for (m, own), sums in parts]
        )
        models.append(merged(p._replace(marks=marks), kept, gone, share))
    return models


def cluster_splits(point: Point, rng: np.random.Generator) -> Iterator[Parameters]:
    """Each state as two, which come from clustering the steps that it holds."""
    p, likelihood, states = point.parameters, point.objective.likelihood, _states(point)
    for state in np.unique(states):
        own, twins = likelihood.take(np.flatnonzero(states == state)), [state, p.n_states]
        (n_events,), (span,) = own.activity(p, np.array([own.n_steps]))
        if n_events < 2 or span <= 0:
            continue
        for pair in islice(clustered(own, p.take(np.full(2, state)), rng), _SPLITS):
            new = twinned(p, state)
            new.rates[twins] *= pair.rates * span / n_events
            new.marks[twins], new.jumps[np.ix_(twins, twins)] = pair.marks, pair.jumps
            yield new


def rare_states(point: Point, rng: np.random.Generator) -> Iterator[Parameters]:
    """With a further state, brief and rare, for a narrow band of another's marks.

    Every other one is also a burst, or a lull.
    """
    p, likelihood = point.parameters, point.objective.likelihood
    states = _states(point)[likelihood.outcome_steps]
    tables = list(likelihood.evidence.split(p.marks))
    for k, state in enumerate(rng.choice(states, _RARE_STATES)):
        share, pace = 0.01 * 30 ** rng.random(), np.exp(k % 2 * rng.uniform(-2, 5))
        new = p.take(np.r_[np.arange(p.n_states), state])
        new.rates[-1] *= pace
        entering = share * p.rates[state] * np.exp(rng.uniform(-2, 1))
        laws = [band_law(mark, states == state, share, own[state], rng) for mark, own in tables]
        new.marks[-1], new.initial[-1] = np.hstack(laws), share * p.initial[state]
        new.jumps[:-1, -1] = 1e-3 * entering
        new.jumps[state, -1], new.jumps[-1, state] = entering / 2, entering * pace / share
        yield new


def _states(point: Point) -> Ints:
    return point.objective.likelihood.run(point.parameters, "smooth").smoothed.argmax(axis=1)
