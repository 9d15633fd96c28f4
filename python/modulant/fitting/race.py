"""Many starts, of which only the promising are followed to the top."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed

from modulant.fitting.objective import Objective, Point
from modulant.fitting.solvers import Climb, em, lbfgs
from modulant.likelihoods.parameters import Parameters

_ROUNDS = (6, 24)  # the passes after each of which the worse half drops out


@dataclass(frozen=True)
class Race:
    solver: str
    max_iter: int
    tol: float
    n_workers: int = 1
    states_have_names: bool = False

    def run(self, objective: Objective, starts: Sequence[Parameters]) -> Climb | None:
        """The best climb, finished. None if every start makes the data impossible."""
        climbs = self.heats(objective, starts)
        if not climbs:
            return None
        if not (climbs[0].converged and len(starts) == 1):
            self._advance(climbs[0], self.max_iter, self.tol, is_final=True)
        return climbs[0]

    def heats(self, objective: Objective, starts: Sequence[Parameters]) -> list[Climb]:
        """The distinct summits of the finalists, best first, each to within a rough tolerance."""
        climbs = [
            Climb(point) for point in self._each(lambda p: objective.at(objective.theta(p)), starts)
        ]
        climbs = [climb for climb in climbs if climb.point.log_likelihood > -np.inf]
        rough = max(self.tol, 1e-5) if self.tol else 0.0
        for limit in (*_ROUNDS, self.max_iter):
            if len(climbs) <= 1:
                break
            running = [climb for climb in climbs if not climb.converged]
            self._each(
                lambda c, limit=limit: self._advance(c, min(limit, self.max_iter), rough), running
            )
            climbs = self._distinct(climbs)[: (len(climbs) + 1) // 2]
        return climbs

    def shortlist(
        self, objective: Objective, sketch: Objective, starts: Sequence[Parameters]
    ) -> list[Parameters]:
        """The starts worth passes over a large record: the best on a sketch of it, and, for what
        the sketch may have missed, one that is best as it stands."""
        finalists = [climb.point.parameters for climb in self.heats(sketch, starts)]
        ranked = []
        for candidates in (finalists, starts):
            points = [objective.at(objective.theta(p), expect=False) for p in candidates]
            ranked.append(sorted(points, key=lambda point: -point.log_likelihood))
        return [point.parameters for point in ranked[0][:2] + ranked[1][:1]]

    def _advance(self, climb: Climb, limit: int, tol: float, is_final: bool = False) -> None:
        likelihood = climb.point.objective.likelihood
        if tol > 0:  # no gain can be told from the rounding of the sum
            tol = max(tol, climb.point.objective.rounding)
        if self.solver == "em" or (self.solver == "auto" and not likelihood.evidence.is_boxed):
            em(climb, limit, tol, is_final)
            return
        # EM is the surer guide among rough starts. A lone start needs only its first, long step.
        n_first = 1 if is_final else _ROUNDS[0]
        if self.solver == "auto" and len(climb.history) < n_first:
            em(climb, min(limit, n_first), tol)
            if climb.converged or len(climb.history) == limit:
                return
        if len(climb.history) < limit:
            lbfgs(climb, limit, tol)

    def _distinct(self, climbs: list[Climb]) -> list[Climb]:
        """Best first, without those that are within a standard error of a better one."""
        kept: list[Climb] = []
        for climb in sorted(
            climbs, key=lambda c: (is_degenerate(c.point), -c.point.log_likelihood)
        ):
            if not any(self._distance(other.point, climb.point) < 1 for other in kept):
                kept.append(climb)
        return kept

    def _distance(self, a: Point, b: Point) -> float:
        other = b.parameters
        if not self.states_have_names:
            other = other.take(np.argsort(other.rates)[np.argsort(np.argsort(a.parameters.rates))])
        return float(np.linalg.norm(a.chart.x(a.objective.theta(other)) - a.chart.x(a.theta)))

    def _each(self, work: Callable, items: Sequence) -> list:
        if self.n_workers == 1 or len(items) < 2:
            return [work(item) for item in items]
        return Parallel(self.n_workers, require="sharedmem")(map(delayed(work), items))


def is_degenerate(point: Point) -> bool:
    """Whether a state has run off to explain a few ties alone, which gains without bound."""
    objective = point.objective
    is_near_ceiling = point.parameters.rates.max() > 0.01 * objective.fastest_rate
    return objective.likelihood.has_event_steps and bool(is_near_ceiling)
