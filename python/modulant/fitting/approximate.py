"""A population fitted with the update of the departure rate that de Gunst et al. (2019) give."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from scipy import optimize

from modulant.engine import Result
from modulant.fitting.objective import Objective
from modulant.fitting.race import Race
from modulant.fitting.solvers import Climb
from modulant.likelihoods.population import PopulationLikelihood
from modulant.models.model import Model


def climb_approximately(race: Race, objective: Objective, starts: Sequence[Model]) -> Climb | None:
    """Plain EM with the approximate update, which does not always lead uphill."""
    if race.solver == "lbfgs":
        raise ValueError("departure_update='approximate' is a step of EM; use solver='em'")
    if not (climbs := race.screen_starts(objective, starts)):
        return None
    climb = Climb(climbs[0].point)
    likelihood = cast(PopulationLikelihood, objective.data)
    while len(climb.history) < race.max_iter and not climb.converged:
        point = climb.point
        mu = _approximate_update(likelihood, point.model, point.expected)
        theta = objective.theta(objective.model(point.update).replace(departure_rate=np.array(mu)))
        step = point.chart.x(theta) - point.chart.x(point.theta)
        climb.visit(theta, force=True)
        climb.converged = bool(step @ step / 2 < race.tol)
    return climb


def _approximate_update(likelihood: PopulationLikelihood, model: Model, e: Result) -> float:
    """de Gunst et al.'s (42), which takes every departure to be of one present at the last row.

    The survivors of each step are then binomial. For equal steps the root is their closed form.
    """
    is_seen = likelihood.record.observed > 0
    time = likelihood.record.observed[is_seen]
    before, after = likelihood.before[is_seen], likelihood.after[is_seen]
    if np.ptp(time) == 0:
        stayed = after.sum() - e.events.sum()
        return float(np.log(before.sum() / stayed) / time[0]) if stayed > 0 else np.inf
    stayers = after - likelihood.arrivals(model)[is_seen]

    def score(log_mu: float) -> float:
        odds = np.expm1(np.minimum(np.exp(log_mu) * time, 700))
        return float(time @ ((before - stayers) / odds - stayers))

    low, high = np.log(model.departure_rate) - 30, np.log(model.departure_rate) + 30
    if score(low) <= 0 or score(high) >= 0:
        return 0.0 if score(low) <= 0 else np.inf
    return float(np.exp(optimize.brentq(score, low, high, xtol=1e-13)))
