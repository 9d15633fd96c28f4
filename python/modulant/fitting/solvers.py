"""Two ways uphill, on the same kernel. An iteration of either is one pass over the data.

Both stop when a step of EM would gain less than `tol`, which in a `Chart` is half its squared
length.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

from modulant.fitting.objective import Point
from modulant.utils.typing import Floats

_PASSES_PER_CHART, _HALVINGS = 100, 12


@dataclass
class Climb:
    """One start's way up, which either solver can take further."""

    point: Point
    history: list[float] = field(default_factory=list)
    converged: bool = False
    reach: float = 1.0  # the longest extrapolation that EM may try
    stall: float = 0.0  # a rough fit also ends once a dozen passes gain less than this

    @property
    def has_stalled(self) -> bool:
        history = self.history
        return self.stall > 0 and len(history) > 20 and history[-1] - history[-13] < self.stall

    def visit(self, theta: Floats, force: bool = False, expect: bool = True) -> Point:
        """Evaluate θ, and move there if that is uphill."""
        objective = self.point.objective
        point = objective.at(theta, expect)
        level = self.point.log_likelihood - objective.rounding / 4
        if point.log_likelihood >= (-1e300 if force else level):
            self.point = point
        self.history.append(self.point.log_likelihood)
        return point

    def can_use(self, point: Point) -> bool:
        """False for a point so far below that rounding has taken every digit of its statistics."""
        return point.log_likelihood > self.point.log_likelihood - 1e12


def em(climb: Climb, limit: int, tol: float, is_final: bool = False) -> None:
    """EM (Rydén, 1996) until the history has `limit` entries, with the squared extrapolation of
    Varadhan and Roland (2008). With `is_final`, the last pass gathers no statistics."""

    def step(theta: Floats, force: bool) -> Point:
        # Under constraints an update may overshoot. It is then halved until it leads uphill.
        n_halvings = _HALVINGS if force and climb.point.objective.stepped else 0
        for _ in range(n_halvings + 1):
            is_last = len(climb.history) + 1 >= limit
            point = climb.visit(theta, force and not n_halvings, expect=not (is_final and is_last))
            if point is climb.point or is_last:
                break
            theta = (theta + climb.point.theta) / 2
        return point

    climb.converged = False
    while len(climb.history) < limit:
        start = climb.point
        chart = start.chart
        x = chart.x(start.theta)
        first = chart.x(start.update) - x
        middle = step(start.update, force=True)
        if first @ first / 2 < tol:
            climb.converged = len(climb.history) == limit or not _revive(climb, tol)
            if climb.converged:
                return
            continue
        if len(climb.history) >= limit or middle is not climb.point:
            return
        bend = chart.x(middle.update) - x - 2 * first
        length = min(float(np.sqrt(first @ first / (bend @ bend + 1e-300))), climb.reach)
        if length <= 1 or len(climb.history) + 2 > limit:
            step(middle.update, force=True)
            climb.reach = max(climb.reach, 4.0)
            continue
        leap = step(chart.theta(x + 2 * length * first + length**2 * bend), force=False)
        if climb.can_use(leap):
            step(leap.update, force=False)
        if climb.point is middle:
            climb.reach = max(length / 4, 1.0)
        elif length == climb.reach:
            climb.reach *= 4


def lbfgs(climb: Climb, limit: int, tol: float) -> None:
    """L-BFGS until the history has `limit` entries, in a new chart whenever it stalls."""
    climb.converged = False
    while len(climb.history) < limit:
        before = climb.point.log_likelihood
        _search(climb, min(limit, len(climb.history) + _PASSES_PER_CHART), tol)
        point = climb.point
        gain = _gain(point, point.chart.gradient(point.chart.x(point.theta), point.slope.gradient))
        if len(climb.history) == limit or climb.has_stalled:
            climb.converged = gain < tol or climb.has_stalled
        elif gain < tol:
            climb.converged = not _revive(climb, tol)
        elif climb.point.log_likelihood - before <= tol / 10:
            # A line search needs differences that rounding has not drowned. EM does not.
            em(climb, min(limit, len(climb.history) + 10), tol)
        if climb.converged:
            return


class _Finished(Exception):
    pass


def _search(climb: Climb, limit: int, tol: float) -> None:
    start = climb.point
    chart = start.chart
    origin = chart.x(start.theta)
    is_first = True

    def loss(x: Floats) -> tuple[float, Floats]:
        nonlocal is_first
        point, is_first = start if is_first else climb.visit(chart.theta(x)), False
        fall = start.log_likelihood - point.log_likelihood
        if not climb.can_use(point):  # a bowl around the start leads the search back
            return 1 + 10 * float(np.square(x - origin).sum()), 20 * (x - origin)
        gradient = chart.gradient(x, point.slope.gradient)
        is_done = point is climb.point and point is not start and _gain(point, gradient) < tol
        if is_done or len(climb.history) >= limit or climb.has_stalled:
            raise _Finished
        return fall, -gradient

    options = {"maxcor": 25, "ftol": 0.0, "gtol": 0.0, "maxls": 8}
    passes = len(climb.history)
    try:
        bounds = optimize.Bounds(*chart.box(origin))
        optimize.minimize(loss, origin, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    except _Finished:
        return
    if len(climb.history) == passes:
        climb.visit(start.update, force=True)


def _gain(point: Point, gradient: Floats) -> float:
    """What a step of EM would gain, to second order, from the gradient in a chart."""
    is_stopped = point.is_at_ceiling & (point.slope.gradient > 0)
    return float(np.square(gradient[~is_stopped]).sum() / 2)


def _revive(climb: Climb, tol: float) -> bool:
    """Lift the values that have sunk to their floor though the likelihood would have them higher.

    Neither solver can leave such a saddle. Returns whether that led uphill.
    """
    point, objective = climb.point, climb.point.objective
    gradient, information = point.slope
    x = point.chart.x(point.theta)
    pull = gradient / (information * np.where(objective.is_positive, point.theta, 1.0))
    is_sunk = objective.is_positive & (x < 0.05) & (pull > 1e-4) & ~point.is_at_ceiling
    for size in (0.3, 0.05) if is_sunk.any() else ():
        trial = objective.at(point.chart.theta(np.where(is_sunk, size, x)))
        if trial.log_likelihood > point.log_likelihood + 10 * tol:
            climb.point = trial
            climb.history.append(trial.log_likelihood)
            return True
    return False
