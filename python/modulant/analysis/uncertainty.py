"""Standard errors from the observed information, and the intervals that follow from them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from modulant.fitting.objective import Objective, Point
from modulant.likelihoods.base import Likelihood
from modulant.models.model import Model
from modulant.parameters.space import Space
from modulant.utils.typing import Bools, Floats

OK, BOUNDARY, UNIDENTIFIED, FIXED = "ok", "boundary", "not identified", "fixed"

# A direction counts as flat if the data hold less than this share of the information on it that
# the hidden path would hold.
_FLAT = 1e-6
_MOST_VALUES = 4000  # the information is a dense matrix, and each column of it takes two passes


class Quantity(NamedTuple):
    """Positive values that follow from a model's parameters, or their logarithms."""

    index: pd.Index
    of: Callable[[Model], Floats]
    is_share: bool = False
    is_logarithm: bool = False

    def shown(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(values) if self.is_logarithm else values

    def sizes(self, values: Floats) -> Floats:
        """A change that is far below these is rounding."""
        if self.is_share:
            return np.minimum(values, np.maximum(1 - values, 1e-8))
        return values * (not self.is_logarithm)


def objective_at(data: Likelihood, model: Model) -> Objective:
    """The objective of a fit to these data. Its template has the values of `model`."""
    model.space().require(model.values)
    data.infer(model, "likelihood")
    return Objective(model.adapted(data.adapted()), data)


def error_table(objective: Objective, model: Model) -> pd.DataFrame:
    """The `estimate`, `standard_error` and `status` of each parameter of a fitted model."""
    space = objective.space
    if len(space.listed) > _MOST_VALUES:
        raise ValueError(
            f"standard errors and intervals are for at most {_MOST_VALUES:,} parameters, and this "
            f"model has {len(space.listed):,}; pool the rare labels of its marks, or use fewer "
            "states"
        )
    errors, status = np.full(len(space.listed), np.nan), np.full(len(space.listed), FIXED, object)
    if (is_free := space.owners >= 0).any():
        point = objective.at(objective.theta(objective.template))
        errors[is_free], status[is_free] = _standard_errors(point, is_free)
    names = pd.Index(map(space.layout.label, space.listed), name="parameter")
    columns = {
        "estimate": objective.listed(model),
        "standard_error": errors,
        "status": status.tolist(),
    }
    return pd.DataFrame(columns, names)


def interval_table(
    data: Likelihood, model: Model, quantity: Quantity, level: float
) -> pd.DataFrame:
    """A quantity's `estimate`, the `lower` and `upper` ends of its interval, and its `status`."""
    check_level(level)
    objective, values = objective_at(data, model), quantity.of(model)
    errors, (is_open, is_edge) = np.zeros_like(values), np.zeros((2, len(values)), bool)
    if len(objective.low):
        curvature = _Curvature(objective.at(objective.theta(objective.template)))
        # The parameters are reported too, so that the quantity's errors allow for all of theirs.
        errors, is_open = curvature.errors(
            lambda model: np.r_[quantity.of(model), objective.listed(model)],
            np.r_[quantity.sizes(values), np.abs(objective.listed(model))],
        )
        errors, is_open = errors[: len(values)], is_open[: len(values)]
        is_edge = curvature.changes_at_edges(quantity.of) > errors + 1e-12 * np.abs(values)
    is_open |= (errors > 30 * values) & (not quantity.is_logarithm)
    status = np.select([is_edge, is_open, errors > 0], [BOUNDARY, UNIDENTIFIED, OK], FIXED)
    errors = np.where(is_open | is_edge, np.nan, errors)
    ends = _ends(values, errors, quantity.is_share, not quantity.is_logarithm, level)
    numbers = quantity.shown(np.column_stack([values, *ends]))
    table = pd.DataFrame(numbers, quantity.index, ["estimate", "lower", "upper"])
    return table.assign(status=status.tolist())


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise ValueError(f"level is {level!r}; give a probability between 0 and 1, such as 0.95")


def _standard_errors(point: Point, is_free: Bools) -> tuple[Floats, np.ndarray]:
    """The errors of the free values, and their status.

    Those on the boundary, and those that the data leave open, have no error.
    """
    objective, curvature = point.objective, _Curvature(point)
    owners, values = objective.space.owners[is_free], objective.listed(point.model.normalised())
    errors, is_open = curvature.errors(
        lambda model: objective.listed(model)[is_free],
        np.minimum(np.abs(values[is_free]), curvature.unit[owners]),
    )
    is_open |= objective.is_positive[owners] & (errors > 30 * np.abs(values[is_free]))
    is_edge = curvature.is_edge[owners] | (errors == 0)
    status = np.where(is_edge, BOUNDARY, np.where(is_open, UNIDENTIFIED, OK))
    return np.where(status == OK, errors, np.nan), status


class _Curvature:
    """The observed information at a maximum, with the values on the boundary held fixed."""

    def __init__(self, point: Point) -> None:
        objective, theta = point.objective, point.theta
        unit = 1 / np.sqrt(point.slope.information)  # each value's error, were the path known
        steps = 3e-4 * np.where(objective.is_positive, np.minimum(unit, theta), unit)
        matrix, nudges = np.zeros((len(theta), len(theta))), np.diag(steps)
        is_low = objective.is_positive & (theta - objective.low < 1e-2 * unit)
        is_edge = point.is_at_ceiling | is_low
        for k in np.flatnonzero(~is_edge):
            low, high = (objective.at(theta + sign * nudges[k]).slope.gradient for sign in (-1, 1))
            matrix[:, k] = (low - high) * unit * unit[k] / (2 * steps[k])
        # Still sliding towards the floor: Newton's step would pass it.
        fall = -point.slope.gradient * unit
        is_edge |= (
            objective.is_positive
            & (theta < unit)
            & (fall > 0)
            & (fall > np.abs(matrix.diagonal()) * theta / unit)
        )
        self.unit, self.is_edge = unit, is_edge
        self._point, self._matrix, self._steps = point, matrix, steps

    def errors(self, report: Callable[[Model], Floats], sizes: Floats) -> tuple[Floats, Bools]:
        """By the delta method: the errors of what is reported, and which the data leave open.

        A change that is far below a value's size is rounding.
        """
        point, objective, inside = self._point, self._point.objective, np.flatnonzero(~self.is_edge)
        # With the others on the floor, a share that is left alone is 1 and cannot move either.
        held = np.where(self.is_edge & ~point.is_at_ceiling, objective.low, point.theta)
        jacobian, nudges = np.zeros((len(sizes), len(inside))), np.diag(self._steps)
        for column, k in enumerate(inside):
            low, high = (
                report(objective.model(held + sign * nudges[k]).normalised()) for sign in (-1, 1)
            )
            jacobian[:, column] = (high - low) * self.unit[k] / (2 * self._steps[k])
        return _propagate(self._matrix[np.ix_(inside, inside)], jacobian, sizes)

    def changes_at_edges(self, report: Callable[[Model], Floats]) -> Floats:
        """How far what is reported moves when the values on the boundary barely leave it."""
        point = self._point
        inward = np.where(point.is_at_ceiling, -self._steps, 1e-2 * self.unit) * self.is_edge
        moved = point.objective.model(point.theta + inward).normalised()
        return np.abs(report(moved) - report(point.model.normalised()))


def _propagate(curvature: Floats, jacobian: Floats, sizes: Floats) -> tuple[Floats, Bools]:
    lengths = np.linalg.norm(jacobian, axis=1, keepdims=True)
    moves = lengths > 1e-7 * sizes[:, None]
    directions = np.where(moves, jacobian / np.maximum(lengths, 1e-300), 0.0)
    if not moves.any():
        return np.zeros(len(sizes)), np.zeros(len(sizes), bool)
    # Leave out the directions that change nothing that is reported, such as the sum of weights.
    _, weights, axes = np.linalg.svd(directions, full_matrices=False)
    basis = axes[weights > 1e-6].T
    information, axes = np.linalg.eigh(basis.T @ (curvature + curvature.T) / 2 @ basis)
    loads, is_flat = directions @ basis @ axes, information < _FLAT
    variances = (loads[:, ~is_flat] ** 2 / information[~is_flat]).sum(axis=1)
    is_open = (loads[:, is_flat] ** 2).sum(axis=1) > 1e-4
    return np.sqrt(variances + is_open) * lengths[:, 0], is_open


def wald(table: pd.DataFrame, space: Space, level: float) -> Floats:
    """Lower and upper ends: on the log scale for a positive value, and the logit for a share."""
    estimates, layout = table["estimate"].to_numpy(), space.layout
    errors = table["standard_error"].mask(table["status"] == FIXED, 0.0).to_numpy()
    is_share, is_positive = (layout.by_entry(x)[space.listed] for x in ("is_share", "is_positive"))
    return _ends(estimates, errors, is_share, is_positive, level)


def _ends(
    estimates: Floats, errors: Floats, is_share: Any, is_positive: Any, level: float
) -> Floats:
    reach = special.ndtri((1 + level) / 2) * np.outer([-1, 1], errors)
    with np.errstate(all="ignore"):
        logits = special.expit(special.logit(estimates) + reach / (estimates * (1 - estimates)))
        return np.select(
            [errors == 0, is_share, is_positive],
            [estimates + 0 * reach, logits, estimates * np.exp(reach / estimates)],
            estimates + reach,
        )
