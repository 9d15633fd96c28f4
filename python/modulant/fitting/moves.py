"""Models with marks that have one state more, or one fewer, than a fit."""

from collections.abc import Iterator
from itertools import combinations, islice
from typing import cast

import numpy as np

from modulant.fitting.clusters import band_law, clustered
from modulant.fitting.objective import Point
from modulant.fitting.starts import merged, twinned
from modulant.likelihoods.base import Likelihood
from modulant.models.model import Model
from modulant.utils.typing import Ints

_SPLITS, _RARE_STATES = 3, 28  # for each state, and in all


def pair_merges(point: Point) -> list[Model]:
    """Each pair of states as one, with laws for the marks of both."""
    model, expected, models = point.model, point.expected, []
    time = expected.time_in_state.sum(axis=0) + 1e-300
    tables = point.objective.data.evidence.split(model.marks)
    parts = list(zip(tables, expected.mark_sums, strict=True))
    for kept, gone in combinations(range(model.n_states), 2):
        marks, share = model.marks.copy(), time[gone] / (time[gone] + time[kept])
        marks[kept] = np.hstack(
            [m.update(own[[kept]], sums[:, [kept]] + sums[:, [gone]]) for (m, own), sums in parts]
        )
        models.append(merged(model.replace(marks=marks), kept, gone, share))
    return models


def cluster_splits(point: Point, rng: np.random.Generator) -> Iterator[Model]:
    """Each state as two, which come from clustering the steps that it holds."""
    model, likelihood, states = point.model, _likelihood(point), _states(point)
    for state in np.unique(states):
        own, twins = likelihood.take(np.flatnonzero(states == state)), [state, model.n_states]
        (n_events,), (span,) = own.activity(model, np.array([own.n_steps]))
        if n_events < 2 or span <= 0:
            continue
        for pair in islice(clustered(own, model.take(np.full(2, state)), rng), _SPLITS):
            new = twinned(model, state)
            rates, marks, jumps = new.rates.copy(), new["marks"].copy(), new.jumps.copy()
            rates[twins] *= pair.rates * span / n_events
            marks[twins], jumps[np.ix_(twins, twins)] = pair["marks"], pair.jumps
            yield new.replace(marks=marks, jumps=jumps).with_rates(rates)


def rare_states(point: Point, rng: np.random.Generator) -> Iterator[Model]:
    """Starts with one more state, which is rare and takes a narrow band of another's marks.

    Every other one is also a burst, or a lull.
    """
    model, likelihood = point.model, _likelihood(point)
    states = _states(point)[likelihood.outcome_steps]
    tables = list(likelihood.evidence.split(model.marks))
    for k, state in enumerate(rng.choice(states, _RARE_STATES)):
        share, speed = 0.01 * 30 ** rng.random(), np.exp(k % 2 * rng.uniform(-2, 5))
        new = model.take(np.r_[np.arange(model.n_states), state])
        entering = share * model.rates[state] * np.exp(rng.uniform(-2, 1))
        laws = [band_law(mark, states == state, share, own[state], rng) for mark, own in tables]
        jumps = new.jumps.copy()
        jumps[:-1, -1] = 1e-3 * entering
        jumps[state, -1], jumps[-1, state] = entering / 2, entering * speed / share
        marks = np.vstack([model.marks, np.hstack(laws)])
        initial = np.r_[model.initial, share * model.initial[state]]
        new = new.replace(marks=marks, initial=initial, jumps=jumps)
        yield new.with_rates(np.r_[model.rates, speed * model.rates[state]])


def _likelihood(point: Point) -> Likelihood:
    """These moves look at the rows, so they are made only where those are at hand."""
    return cast(Likelihood, point.objective.data)


def _states(point: Point) -> Ints:
    return _likelihood(point).run(point.model, "smooth").smoothed.argmax(axis=1)
