"""A way off a local maximum: split one state in two, climb, and merge two others.

With marks, the usual local maximum has two states for one regime and one state for two, or has put
a regime with the wrong neighbours. No small step mends either.
"""

from collections.abc import Callable, Iterator
from itertools import combinations, islice

import numpy as np

from modulant.fitting.clusters import clustered
from modulant.fitting.objective import Objective, Point
from modulant.fitting.race import Race, is_degenerate, merit
from modulant.fitting.starts import merged, twinned
from modulant.likelihoods.parameters import Parameters

MOST_STATES = 16  # the passes of a round grow as the square
_SPLITS, _PASSES = 3, 8  # of each state, and for each split
_GROWN, _MERGED = 4, 12  # how many of each go on
_LEAST_GAIN, _PATIENCE = 0.01, 2  # it ends after so many rounds in a row that gain less


def regroup(
    race: Race,
    best: Point,
    unconstrained: Callable[[Parameters], Objective],
    rng: np.random.Generator,
) -> Point:
    """A point that is no worse. `unconstrained` gives an objective for any number of states."""
    objective, d, n_failures = best.objective, best.parameters.n_states, 0
    for _ in range(40 // d if d <= MOST_STATES else 0):
        if n_failures == _PATIENCE or not (splits := list(_splits(best, rng))):
            break
        grown = race.short_climbs(unconstrained(splits[0]), splits, _PASSES)[:_GROWN]
        starts = [p for climb in grown for p in mark_merges(climb.point)]
        if race.states_have_names:
            starts = [other for p in [best.parameters, *starts] for other in _reordered(p)]
        rivals = race.heats(objective, race.likeliest(objective, starts)[:_MERGED])
        if rivals and _is_better(rivals[0].point, best):
            best, n_failures = rivals[0].point, 0
        else:
            n_failures += 1
    return best


def mark_merges(point: Point) -> Iterator[Parameters]:
    """Models with one state fewer: each pair as one, with laws for the marks of both."""
    p, expected = point.parameters, point.expected
    time = expected.time_in_state.sum(axis=0) + 1e-300
    tables = point.objective.likelihood.evidence.split(p.marks)
    parts = list(zip(tables, expected.mark_sums, strict=True))
    for kept, gone in combinations(range(p.n_states), 2):
        marks = p.marks.copy()
        marks[kept] = np.hstack(
            [m.update(own[[kept]], sums[:, [kept]] + sums[:, [gone]]) for (m, own), sums in parts]
        )
        yield merged(p._replace(marks=marks), kept, gone, time[gone] / (time[gone] + time[kept]))


def _is_better(new: Point, old: Point) -> bool:
    return (not is_degenerate(new), merit(new) - _LEAST_GAIN) > (not is_degenerate(old), merit(old))


def _splits(point: Point, rng: np.random.Generator) -> Iterator[Parameters]:
    """Models with one state more: the steps that a state holds are clustered in two."""
    p, likelihood = point.parameters, point.objective.likelihood
    states = likelihood.run(p, "smooth").smoothed.argmax(axis=1)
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


def _reordered(p: Parameters) -> Iterator[Parameters]:
    """With the last state in each place."""
    last = p.n_states - 1
    for place in range(p.n_states):
        yield p.take(np.insert(np.arange(last), place, last))
