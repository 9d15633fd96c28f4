"""Many starts, of which only the promising are followed to the top."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from joblib import Parallel, delayed

from modulant.fitting.collapse import spike_gains
from modulant.fitting.head_start import head_start
from modulant.fitting.objective import Objective, Point
from modulant.fitting.solvers import Climb, em, lbfgs
from modulant.models.chains import ContinuousChain
from modulant.models.model import Model

_ROUNDS, _CLOSE_ROUNDS = (6, 24), (10, 20)  # the passes after which the worse half drops out
_PATIENCE = 96  # passes, for which a finalist may linger near a saddle
_ROUGH = 1e-5  # the tolerance that serves to compare maxima
_AMPLE = 200  # iterations: with fewer, the caller means to watch them, or to stop early
_MANY = 10_000  # parameters, beyond which a step of L-BFGS costs more than it saves
_MANY_STATES, _FEWEST_JUMPS = 5, 0.03  # of each kind in the whole record, while starts race


@dataclass(frozen=True)
class Race:
    solver: str
    max_iter: int
    tol: float
    n_workers: int = 1
    stall: float = 0.0  # see `Climb`
    cutoff: float = -np.inf  # likewise
    starts_are_close: bool = False  # to a maximum: they need no EM, and no final round

    def run(self, objective: Objective, starts: Sequence[Model]) -> Climb | None:
        """The best climb, finished. None if every start makes the data impossible."""
        if len(starts) == 1:
            return self._run_alone(objective, starts[0])
        if not (climbs := self.screen_starts(eased := self.eased(objective), starts)):
            return None
        best = climbs[0]
        if eased is not objective:
            self._advance(best, self.max_iter - 1, self._rough)
            if len(best.history) < self.max_iter:
                best.move_to(objective)
            best.converged = False
        self._advance(best, self.max_iter, self.tol, is_final=True)
        return best

    def eased(self, objective: Objective, is_sparse: bool = False) -> Objective:
        """The objective that starts are compared on.

        Among many states most jumps die out. Some states are then so improbable at times that only
        the exact kernel may do, at twenty times the cost. A higher floor puts that off to the end.
        """
        template = objective.template
        is_sparse = is_sparse or template.n_states >= _MANY_STATES
        if not is_sparse or not isinstance(template.chain, ContinuousChain):
            return objective
        if "jumps" in objective.space.constrained or not self.is_open_ended:
            return objective
        return objective.with_floor("jumps", _FEWEST_JUMPS / objective.data.facts.span)

    def screen_starts(self, objective: Objective, starts: Sequence[Model]) -> list[Climb]:
        """The distinct maxima of the starts that do best, in order, each to a rough tolerance."""
        climbs = self._begin(objective, starts)
        for limit in _CLOSE_ROUNDS if self.starts_are_close else _ROUNDS:
            if len(climbs) > 1:
                self._advance_all(climbs, limit)
                climbs = self._distinct(climbs)[: (len(climbs) + 1) // 2]
        return climbs if self.starts_are_close or len(climbs) <= 1 else self._final_round(climbs)

    def for_other_data(self) -> "Race":
        """The cutoff means nothing there. If there is one, any climb ends once it is slow."""
        return self if self.cutoff == -np.inf else replace(self, cutoff=np.inf)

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

    @property
    def _rough(self) -> float:
        return max(self.tol, _ROUGH) if self.tol else 0.0

    @property
    def is_open_ended(self) -> bool:
        """Whether the caller asks for a maximum, and leaves the way there to us."""
        return self.tol > 0 and self.max_iter >= _AMPLE

    def _final_round(self, climbs: list[Climb]) -> list[Climb]:
        """Each goes to its top, unless it meets another or is too slow to catch the best."""
        limit, running, n_kept = _ROUNDS[-1], climbs, (len(climbs) + 1) // 2
        while running and limit < self.max_iter:
            self._advance_all(running, limit := 2 * limit)
            climbs = self._distinct(climbs)
            best = merit(climbs[0].point)
            running = [c for c in climbs if len(c.history) == limit and _may_reach(c, best)]
        return climbs[:n_kept]

    def _advance_all(self, climbs: list[Climb], limit: int) -> None:
        advance = partial(self._advance, limit=min(limit, self.max_iter), tol=self._rough)
        self._each(advance, [climb for climb in climbs if not climb.converged])

    def _run_alone(self, objective: Objective, start: Model) -> Climb | None:
        climb = None
        if self.solver == "auto" and self.is_open_ended and not self._keeps_to_em(objective):
            climb = head_start(objective, start, partial(self._advance, is_final=True))
        if climb is not None:
            climb.stall, climb.cutoff = self.stall, self.cutoff
        elif (climb := next(iter(self._begin(objective, [start])), None)) is None:
            return None
        self._advance(climb, self.max_iter, self.tol, is_final=True)
        return climb

    def _keeps_to_em(self, objective: Objective) -> bool:
        needs_em = not objective.data.evidence.is_boxed or len(objective.low) > _MANY
        return self.solver == "em" or (self.solver == "auto" and needs_em)

    def _begin(self, objective: Objective, starts: Sequence[Model]) -> list[Climb]:
        points = self._each(lambda model: objective.at(objective.theta(model)), starts)
        return [
            Climb(point, stall=self.stall, cutoff=self.cutoff)
            for point in points
            if point.log_likelihood > -np.inf
        ]

    def _advance(self, climb: Climb, limit: int, tol: float, is_final: bool = False) -> None:
        objective = climb.point.objective
        if tol > 0:  # no gain can be told from the rounding of the sum
            tol = max(tol, objective.rounding, 1e-15 * abs(climb.point.log_likelihood))
        if self._keeps_to_em(objective):
            em(climb, limit, tol, is_final)
            return
        # EM is the surer guide among rough starts. A lone start needs only its first, long step.
        n_first = 0 if self.starts_are_close else 1 if is_final else _ROUNDS[0]
        if self.solver == "auto" and len(climb.history) < n_first:
            em(climb, min(limit, n_first), tol)
            if climb.converged or len(climb.history) == limit:
                return
        if len(climb.history) < limit:
            lbfgs(climb, limit, tol)

    def _distinct(self, climbs: list[Climb]) -> list[Climb]:
        """Best first, without those that are within a standard error of a better one."""
        kept: list[tuple[Climb, Callable[[Model], float]]] = []
        for climb in sorted(climbs, key=lambda c: (is_degenerate(c.point), -merit(c.point))):
            model = climb.point.model
            if not climb.point.objective.names_states:
                model = model.take(model.order())
            if not any(distance(model) < 1 for _, distance in kept):
                kept.append((climb, _distance_from(climb.point)))
        return [climb for climb, _ in kept]

    def _each(self, work: Callable, items: Sequence) -> list:
        if self.n_workers == 1 or len(items) < 2:
            return [work(item) for item in items]
        # The work changes its arguments, so this overrides whatever the caller's joblib prefers.
        in_threads = Parallel(self.n_workers, prefer="threads", require="sharedmem")
        return in_threads(map(delayed(work), items))


def _may_reach(climb: Climb, goal: float) -> bool:
    """Whether it is near the goal, or would be if it gained twice more what it lately has."""
    history = climb.history
    if len(history) < _PATIENCE:
        return True
    return history[-1] + 2 * (history[-1] - history[len(history) // 2]) + 1 > goal


def _distance_from(point: Point) -> Callable[[Model], float]:
    """In standard errors, of a model whose states are in order, unless they have names."""
    objective, chart = point.objective, point.chart
    ranks, x = point.model.order().argsort(), chart.x(point.theta)

    def distance(other: Model) -> float:
        matched = other if objective.names_states else other.take(ranks)
        return float(np.linalg.norm(chart.x(objective.theta(matched)) - x))

    return distance


def merit(point: Point) -> float:
    """The score that ranks climbs: the log-likelihood, less any gain from a spike on few marks."""
    return point.log_likelihood - float(spike_gains(point).sum())


def is_degenerate(point: Point) -> bool:
    """Whether a state has run off to explain a few ties alone, which gains without bound."""
    facts = point.objective.data.facts
    return facts.has_event_steps and bool(point.model.rates.max() > 0.01 * facts.fastest_rate)
