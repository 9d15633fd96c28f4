"""Many starts, of which only the promising are followed to the top."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed

from modulant.fitting.collapse import spike_gains
from modulant.fitting.objective import Objective, Point
from modulant.fitting.solvers import Climb, em, lbfgs
from modulant.models.model import Model

_ROUNDS = (6, 24)  # the passes after each of which the worse half drops out
_MANY = 10_000  # parameters, beyond which SciPy's L-BFGS costs far more than the passes


@dataclass(frozen=True)
class Race:
    solver: str
    max_iter: int
    tol: float
    n_workers: int = 1
    stall: float = 0.0  # see `Climb`

    def run(self, objective: Objective, starts: Sequence[Model]) -> Climb | None:
        """The best climb, finished. None if every start makes the data impossible."""
        climbs = self.screen_starts(objective, starts)
        if not climbs:
            return None
        if not (climbs[0].converged and len(starts) == 1):
            self._advance(climbs[0], self.max_iter, self.tol, is_final=True)
        return climbs[0]

    def screen_starts(self, objective: Objective, starts: Sequence[Model]) -> list[Climb]:
        """The distinct maxima of the starts that do best, in order, each to a rough tolerance."""
        climbs = self._begin(objective, starts)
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

    def short_climbs(
        self, objective: Objective, starts: Sequence[Model], n_passes: int
    ) -> list[Climb]:
        """Every start after a few passes: the distinct ones, best first."""
        climbs = self._begin(objective, starts)
        self._each(lambda climb: self._advance(climb, min(n_passes, self.max_iter), 1e-3), climbs)
        return self._distinct(climbs)

    def likeliest(self, objective: Objective, starts: Sequence[Model]) -> list[Model]:
        """The starts as they stand, best first."""
        points = self._each(
            lambda model: objective.at(objective.theta(model), expect=False), starts
        )
        return [point.model for point in sorted(points, key=lambda x: -x.log_likelihood)]

    def _begin(self, objective: Objective, starts: Sequence[Model]) -> list[Climb]:
        points = self._each(lambda model: objective.at(objective.theta(model)), starts)
        return [
            Climb(point, stall=self.stall) for point in points if point.log_likelihood > -np.inf
        ]

    def _advance(self, climb: Climb, limit: int, tol: float, is_final: bool = False) -> None:
        objective = climb.point.objective
        needs_em = not objective.data.evidence.is_boxed or len(objective.low) > _MANY
        if tol > 0:  # no gain can be told from the rounding of the sum
            tol = max(tol, objective.rounding, 1e-15 * abs(climb.point.log_likelihood))
        if self.solver == "em" or (self.solver == "auto" and needs_em):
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
        for climb in sorted(climbs, key=lambda c: (is_degenerate(c.point), -merit(c.point))):
            if not any(self._distance(other.point, climb.point) < 1 for other in kept):
                kept.append(climb)
        return kept

    def _distance(self, a: Point, b: Point) -> float:
        other = b.model
        if not a.objective.names_states:
            other = other.take(other.order()[a.model.order().argsort()])
        return float(np.linalg.norm(a.chart.x(a.objective.theta(other)) - a.chart.x(a.theta)))

    def _each(self, work: Callable, items: Sequence) -> list:
        if self.n_workers == 1 or len(items) < 2:
            return [work(item) for item in items]
        return in_threads(self.n_workers)(map(delayed(work), items))


def in_threads(n_workers: int) -> Parallel:
    """For work that changes its arguments. It overrides whatever the caller's joblib prefers."""
    return Parallel(n_workers, prefer="threads", require="sharedmem")


def merit(point: Point) -> float:
    """The score that ranks climbs: the log-likelihood, less any gain from a spike on few marks."""
    return point.log_likelihood - float(spike_gains(point).sum())


def is_degenerate(point: Point) -> bool:
    """Whether a state has run off to explain a few ties alone, which gains without bound."""
    facts = point.objective.data.facts
    return facts.has_event_steps and bool(point.model.rates.max() > 0.01 * facts.fastest_rate)
