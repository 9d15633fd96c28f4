"""Coefficients that act on the logarithm of a rate: the steps of a Poisson regression.

`counts` and `means` are the expected and the predicted counts, with a row for each row of
`design`. Each of their further places has coefficients of its own.
"""

from collections.abc import Callable

import numpy as np

from modulant.models.model import Slope
from modulant.utils.typing import Floats


def coefficient_bounds(design: Floats) -> tuple[Floats, Floats]:
    most = 100 / np.maximum(np.abs(design).max(axis=0), 1e-300) / max(design.shape[1], 1)
    return -most, most


def coefficient_slope(design: Floats, counts: Floats, means: Floats) -> Slope:
    squares = design**2
    information = np.moveaxis(means, 0, -1) @ squares + 1e-3 * squares.mean(axis=0) + 1e-300
    return Slope(np.moveaxis(counts - means, 0, -1) @ design, information)


def coefficient_step(
    design: Floats, counts: Floats, means: Floats, effect: Callable[[Floats], Floats] | None = None
) -> Floats:
    """A step of Newton's method, halved until it leads uphill.

    `effect` gives what a step adds to the log rates, if that is not quite linear.
    """
    steps, columns = np.zeros((*counts.shape[1:], design.shape[1])), design.T.copy()
    ridge = np.diag(1e-6 * (columns**2).mean(axis=1) + 1e-300)
    for index in np.ndindex(counts.shape[1:]):
        count, mean = (np.ascontiguousarray(x[(slice(None), *index)]) for x in (counts, means))
        step = np.linalg.solve(columns * mean @ columns.T + ridge, columns @ (count - mean))
        largest = np.abs(np.dot(step, columns)).max()
        if largest <= 1 and effect is None:  # so near, the quadratic term cannot mislead
            steps[index] = step
            continue
        step /= max(largest / 3, 1)
        for _ in range(20):
            change = np.dot(step, columns) if effect is None else effect(step)
            if count @ change >= mean @ np.expm1(change):
                steps[index] = step
                break
            step /= 2
    return steps
