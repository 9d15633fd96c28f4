"""Two ways uphill, on the same kernel. An iteration of either is one pass over the data.

Both stop when a step of EM would gain less than `tol`, which in a `Chart` is half its squared
length.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from modulant.fitting.curvature import Curvature
from modulant.fitting.objective import Objective, Point
from modulant.utils.typing import Floats

_TRIALS, _HALVINGS = 8, 12  # of one step of L-BFGS, and of EM
_SLOW = 0.2  # the gain, over a dozen passes or more, at which a climb that has lost ends
_REACH = 1e3  # of a step, in standard errors


@dataclass
class Climb:
    """One start's way up, which either solver can take further."""

    point: Point
    history: list[float] = field(default_factory=list)
    converged: bool = False
    reach: float = 1.0  # the longest extrapolation that EM may try
    stall: float = 0.0  # a rough fit also ends once a dozen passes gain less than this
    cutoff: float = -np.inf  # a log-likelihood below which the exact maximum is of no interest
    curvature: Curvature | None = None  # in the objective's roots

    @property
    def has_stalled(self) -> bool:
        history = self.history
        return self.stall > 0 and len(history) > 20 and history[-1] - history[-13] < self.stall

    @property
    def has_lost(self) -> bool:
        """Whether it is below the cutoff and has nearly stopped rising. That is not convergence."""
        history = self.history
        if len(history) < 20 or history[-1] >= self.cutoff:
            return False
        return history[-1] - history[-max(12, len(history) // 4)] < _SLOW

    def move_to(self, objective: Objective) -> None:
        """Go on under lower floors. What rests on the old ones follows them, if that is uphill."""
        old = self.point
        self.point = replace(old, objective=objective)
        self.visit(objective.from_roots(old.ascent.roots))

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
    while len(climb.history) < limit and not climb.has_lost:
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
    """L-BFGS until the history has `limit` entries. It goes on with what the climb has learnt."""
    climb.converged = False
    while len(climb.history) < limit and not climb.has_lost:
        n_trials = 1 if climb.point.ascent.gain < tol else _TRIALS
        has_moved = _search_line(climb, min(n_trials, limit - len(climb.history)))
        is_level = climb.point.ascent.gain < tol
        if len(climb.history) == limit or climb.has_stalled:
            climb.converged = is_level or climb.has_stalled
        elif is_level:
            climb.converged = not _revive(climb, tol)
        elif not has_moved:
            # A line search needs differences that rounding has not drowned. EM does not.
            climb.curvature = None
            em(climb, min(limit, len(climb.history) + 10), tol)
        if climb.converged:
            return


def _search_line(climb: Climb, n_trials: int) -> bool:
    """One step of L-BFGS, to where Wolfe's conditions hold. Returns whether it did any good."""
    start, objective = climb.point, climb.point.objective
    if (curvature := climb.curvature) is None:
        curvature = climb.curvature = Curvature(len(start.theta))
    origin, gradient, variances, is_free, gain = start.ascent
    direction = curvature.direction(gradient, variances) * is_free
    # The information says little of places that are far away.
    reach = 10 * origin * objective.is_positive + _REACH * np.sqrt(variances)
    longest = 1 / (np.abs(direction) / reach).max(initial=1e-300)
    length, rise = min(longest, 1.0), max(float(gradient @ direction), 1e-300)
    for _ in range(n_trials):
        roots = objective.roots_inside(origin + length * direction)
        point = climb.visit(objective.from_roots(roots))
        if point is climb.point:
            step, signs = roots - origin, np.where(objective.is_positive & (roots < 0), -1.0, 1.0)
            fall = (gradient - signs * point.ascent.gradient) * (is_free & point.ascent.is_free)
            if fall @ direction > 0.1 * rise or length == longest or rise < objective.rounding:
                break
            length = min(4 * length, longest)
        elif climb.point is start:  # back to the top of a parabola
            loss = start.log_likelihood - point.log_likelihood
            length = longest = length * max(rise * length / (rise * length + loss) / 2, 0.1)
        else:
            break
    if climb.point is start:
        return False
    curvature.add(step, fall, variances)
    curvature.reflect(signs)
    return climb.point.log_likelihood > start.log_likelihood or climb.point.ascent.gain < gain


def _revive(climb: Climb, tol: float) -> bool:
    """Lift the values that have sunk to their floor though the likelihood would have them higher.

    Neither solver can leave such a saddle. Returns whether that led uphill.
    """
    point, objective = climb.point, climb.point.objective
    gradient, information = point.slope
    x = point.ascent.roots / np.sqrt(point.ascent.variances)
    pull = gradient / (information * np.where(objective.is_positive, point.theta, 1.0))
    is_sunk = objective.is_positive & (x < 0.05) & (pull > 1e-4) & ~point.is_at_ceiling
    for size in (0.3, 0.05) if is_sunk.any() else ():
        trial = objective.at(point.chart.theta(np.where(is_sunk, size, x)))
        if trial.log_likelihood > point.log_likelihood + 10 * tol:
            climb.point = trial
            climb.history.append(trial.log_likelihood)
            return True
    return False
