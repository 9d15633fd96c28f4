"""Starting values for a jump process that is seen at visits."""

import numpy as np
from scipy.sparse import csgraph

from modulant.models.model import Model
from modulant.models.visits import coding_of
from modulant.parameters.coding import Coding
from modulant.utils.typing import Bools, Floats, Ints


def visit_starts(
    template: Model,
    pairs: tuple[Ints, Ints, Floats],
    gap: float,
    n_starts: int | None,
    rng: np.random.Generator,
) -> list[Model]:
    """From pairs of successive values with the time between them, and the mean gap.

    The first start takes the values at their word, and the others are scattered about it. One is
    enough if the states are seen as they are, and most visits find them unchanged.
    """
    coding, d, allowed = coding_of(template), template.n_states, template.jumps > 0
    before, after, gaps = pairs
    if coding.shows_states:
        jumps = _crude_jumps(before, after, gaps, allowed, gap)
        is_easy = not coding.is_noisy and (before != after).sum() < 0.5 * len(before)
    else:
        jumps, is_easy = allowed * 0.1 / gap / max(d - 1, 1), False
    if n_starts is None:
        n_hidden = min(8 * d, 256 // d) * coding.estimates_emission
        n_starts = 1 if is_easy or d == 1 else max(n_hidden, 4)
    shares = np.bincount(after, minlength=len(coding.values)) + 1.0
    return [
        template.replace(
            jumps=jumps * np.exp(rng.normal(rng.uniform(-1, 1.5), 0.7, (d, d)) * (k > 0)),
            emission=_emission(coding, template["emission"], shares, k, rng),
        )
        for k in range(n_starts)
    ]


def _crude_jumps(before: Ints, after: Ints, gaps: Floats, allowed: Bools, gap: float) -> Floats:
    """As if each change between two visits had taken the fewest jumps."""
    d = len(allowed)
    changes = np.bincount(before * d + after, minlength=d * d).reshape(d, d)
    time = np.bincount(before, gaps / 2, d) + np.bincount(after, gaps / 2, d)
    previous = csgraph.shortest_path(allowed, unweighted=True, return_predecessors=True)[1]
    counts = 0.3 * allowed
    for source, target in np.argwhere(changes * (previous >= 0)):
        state = target
        while state != source:
            counts[previous[source, state], state] += changes[source, target]
            state = previous[source, state]
    return counts / (time + gap)[:, None]


def _emission(
    coding: Coding, chances: Floats, shares: Floats, number: int, rng: np.random.Generator
) -> Floats:
    if not coding.is_free.any():
        return chances
    if not coding.shows_states:
        weights = (chances > 0) * shares * rng.gamma((1, 4)[number % 2], size=chances.shape)
    else:
        own = np.eye(len(chances))
        errors = (chances > 0) * (1 - own) * rng.uniform(0.2, 2, chances.shape) ** (number > 0)
        weights = own + 0.15 * errors / np.maximum((errors > 0).sum(axis=1, keepdims=True), 1)
    return weights / weights.sum(axis=1, keepdims=True)
