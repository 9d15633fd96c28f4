"""Lognormal gaps on a coarse clock: a climb on a rough grid, and then on the one that suits it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from modulant.fitting.objective import Objective
from modulant.fitting.race import Race
from modulant.fitting.solvers import Climb
from modulant.likelihoods.stamped_gaps import Grid, StampedGaps
from modulant.models.model import Model

_ROUNDS = 3


def climb_on_grids(race: Race, objective: Objective, starts: Sequence[Model]) -> Climb | None:
    """The climb ends with the likelihood that its parameters have by themselves."""
    data, template = objective.data, objective.template
    if not (isinstance(data, StampedGaps) and data.has_grid):
        return race.run(objective, starts)
    grid = data.grid or data.grid_for(starts[0])
    climb = race.run(Objective(template, replace(data, grid=grid)), starts)
    for remaining in reversed(range(_ROUNDS)):
        if climb is None or (wanted := data.grid_for(climb.point.model)) == grid:
            break
        model, finer = climb.point.model, Objective(template, replace(data, grid=wanted))
        if remaining and race.max_iter:
            if wanted.n_cells > grid.n_cells:
                model = _unsharpened(model, data.tick, grid)
            climb, grid = race.run(finer, [model]), wanted
        else:
            climb.point, grid = finer.at(climb.point.theta), wanted
            climb.history[-1:] = [climb.point.log_likelihood] * bool(climb.history)
    return climb


def _unsharpened(model: Model, tick: float, grid: Grid) -> Model:
    """A spread far below a cell is lost in it, and has no slope to climb back by."""
    log_means, spreads = model.marks.T
    least = np.exp(np.minimum(np.log(tick / grid.n_cells / 4) - log_means, np.log(0.5)))
    return model.replace(marks=np.column_stack([log_means, np.maximum(spreads, least)]))
