"""Lognormal gaps on a coarse clock: a climb on a rough grid, and then on the one that suits it."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from modulant.fitting.objective import Objective
from modulant.fitting.race import Race
from modulant.fitting.solvers import Climb
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.stamped_gaps import Grid, StampedGaps

_ROUNDS = 3


def climb_on_grids(
    race: Race,
    objective: Objective,
    starts: list[Parameters],
    objective_of: Callable[[Likelihood, Parameters], Objective],
) -> Climb | None:
    """The climb ends with the likelihood that its parameters have by themselves."""
    data, like = cast(StampedGaps, objective.likelihood), objective.like
    grid = data.grid or data.grid_for(starts[0])
    climb = race.run(objective_of(replace(data, grid=grid), like), starts)
    for remaining in reversed(range(_ROUNDS)):
        if climb is None or (wanted := data.grid_for(climb.point.parameters)) == grid:
            break
        p, finer = climb.point.parameters, objective_of(replace(data, grid=wanted), like)
        if remaining and race.max_iter:
            if wanted.n_cells > grid.n_cells:
                p = _unsharpened(p, data.tick, grid)
            climb, grid = race.run(finer, [p]), wanted
        else:
            climb.point, grid = finer.at(climb.point.theta), wanted
            climb.history[-1:] = [climb.point.log_likelihood] * bool(climb.history)
    return climb


def _unsharpened(p: Parameters, tick: float, grid: Grid) -> Parameters:
    """A spread far below a cell is lost in it, and has no slope to climb back by."""
    log_means, spreads = p.marks.T
    least = np.exp(np.minimum(np.log(tick / grid.n_cells / 4) - log_means, np.log(0.5)))
    return p._replace(marks=np.column_stack([log_means, np.maximum(spreads, least)]))
