"""The departure rate of a population, as a block of free parameters."""

from typing import Any, cast

import numpy as np
from scipy import optimize

from modulant._engine import Result
from modulant._typing import Floats
from modulant.fitting.blocks import FEWEST, Block, Slope
from modulant.fitting.objective import Point
from modulant.fitting.solvers import Climb
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.population import PopulationLikelihood


class DepartureRate(Block):
    """μ, whose exact update is expected departures over expected person-time."""

    def __init__(self, likelihood: PopulationLikelihood) -> None:
        self.growth, self.rough_exposure, shortest = likelihood.totals()
        # Beyond this nobody is there at two observations, and only λ / μ is left to learn.
        self.fastest = 20 / shortest

    def bounds(self) -> dict[str, tuple[Any, Any]]:
        return {"departure_rate": (FEWEST / self.rough_exposure, self.fastest)}

    def update(self, p: Parameters, e: Result) -> dict[str, Floats]:
        return {"departure_rate": p.departure_rate + e.departure_score / self._exposure(p, e)}

    def slopes(self, p: Parameters, e: Result) -> dict[str, Slope]:
        mu = p.departure_rate
        return {"departure_rate": Slope(e.departure_score / mu, self._exposure(p, e) / mu)}

    def _exposure(self, p: Parameters, e: Result) -> float:
        # The score is departures - μ · person-time. Near μ = 0 that difference is all rounding.
        expected = float(e.events.sum()) - self.growth - e.departure_score
        return expected / p.mu if expected > 1e-3 else self.rough_exposure


def guess_departure_rate(data: PopulationLikelihood) -> float:
    """From the mean square of a step, which in equilibrium is 2 m (1 - exp(-μΔ))."""
    time = data.timeline.observed
    usual = np.median(time[time > 0])
    near = (time > 0) & (time < 2 * usual)
    squares = ((data.after - data.before)[near] ** 2.0).sum() + 1
    left = squares / ((data.after + data.before)[near].sum() + 1)
    return float(-np.log1p(-min(left, 0.6)) / usual)


def iterate_approximately(point: Point, max_iter: int, tol: float) -> Climb:
    """Plain EM with the approximate update, which does not always lead uphill."""
    climb, objective = Climb(point), point.objective
    likelihood = cast(PopulationLikelihood, objective.likelihood)
    while len(climb.history) < max_iter and not climb.converged:
        point = climb.point
        mu = _approximate_update(likelihood, point.parameters, point.expected)
        theta = objective.theta(
            objective.parameters(point.update)._replace(departure_rate=np.array([mu]))
        )
        step = point.chart.x(theta) - point.chart.x(point.theta)
        climb.visit(theta, force=True)
        climb.converged = bool(step @ step / 2 < tol)
    return climb


def _approximate_update(likelihood: PopulationLikelihood, p: Parameters, e: Result) -> float:
    """de Gunst et al.'s (42), which takes every departure to be of one present at the last row.

    The survivors of each step are then binomial. For equal steps the root is their closed form.
    """
    is_seen = likelihood.timeline.observed > 0
    time = likelihood.timeline.observed[is_seen]
    before, after = likelihood.before[is_seen], likelihood.after[is_seen]
    if np.ptp(time) == 0:
        stayed = after.sum() - e.events.sum()
        return float(np.log(before.sum() / stayed) / time[0]) if stayed > 0 else np.inf
    stayers = after - likelihood.arrivals(p)[is_seen]

    def score(log_mu: float) -> float:
        odds = np.expm1(np.minimum(np.exp(log_mu) * time, 700))
        return float(time @ ((before - stayers) / odds - stayers))

    low, high = np.log(p.mu) - 30, np.log(p.mu) + 30
    if score(low) <= 0 or score(high) >= 0:
        return 0.0 if score(low) <= 0 else np.inf
    return float(np.exp(optimize.brentq(score, low, high, xtol=1e-13)))
