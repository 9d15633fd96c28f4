"""A way off a local maximum: split one state in two, climb, and merge two others.

With marks, the usual local maximum has two states for one regime and one state for two, or has put
a regime with the wrong neighbours. No small step mends either.
"""

from dataclasses import dataclass

import numpy as np

from modulant.fitting.moves import cluster_splits, pair_merges, rare_states
from modulant.fitting.objective import Objective, Point
from modulant.fitting.race import Race, is_degenerate, merit
from modulant.fitting.solvers import Climb
from modulant.models.model import Model

MOST_STATES = 16  # the passes of a round grow as the square
_GROWN, _MERGED = 4, 12  # how many of each go on
_LEAST_GAIN, _PATIENCE = 0.01, 2  # it ends after so many rounds in a row that gain less
_REPLACEMENTS = 3  # at most, while each gains
_WEAK = 25  # a state that adds less log-likelihood than this could be spent in many ways


@dataclass(frozen=True)
class Regrouping:
    race: Race
    rng: np.random.Generator

    def improve(self, best: Point) -> Point:
        """A point that is no worse."""
        d, n_failures = best.model.n_states, 0
        if not 2 <= d <= MOST_STATES:
            return best
        for _ in range(40 // d):
            last, best = best, _better(self._split_and_merge(best), best)
            n_failures = n_failures + 1 if best is last else 0
            if n_failures == _PATIENCE:
                break
        for _ in range(0 if best.objective.names_states else _REPLACEMENTS):
            last, best = best, _better(self._replace_weak(best), best)
            if best is last:
                break
        return best

    def _split_and_merge(self, best: Point) -> list[Climb]:
        race, splits = self.race, list(cluster_splits(best, self.rng))
        if not splits:
            return []
        # The jumps that a mask forbids are allowed here, and begin at their floor.
        more = race.eased(for_other_count(best, splits[0]), best.objective.names_states)
        grown = race.short_climbs(more, splits, 8)
        starts = [model for climb in grown[:_GROWN] for model in pair_merges(climb.point)]
        return race.screen_starts(best.objective, race.likeliest(best.objective, starts)[:_MERGED])

    def _replace_weak(self, best: Point) -> list[Climb]:
        """Other uses of a state that adds little. They gain slowly, so none drops out early."""
        race, merges = self.race, pair_merges(best)
        fewer = for_other_count(best, merges[0])
        bases = race.short_climbs(fewer, race.likeliest(fewer, merges)[:2], 16)
        if not bases or merit(best) - merit(base := bases[0].point) > _WEAK:
            return []
        starts = [*cluster_splits(base, self.rng), *rare_states(base, self.rng)]
        return race.short_climbs(best.objective, starts, 80)


def for_other_count(point: Point, model: Model) -> Objective:
    """The objective on the same data, for a model with more or fewer states."""
    return Objective(model.for_any_states(), point.objective.data)


def _better(climbs: list[Climb], old: Point) -> Point:
    new = climbs[0].point if climbs else old
    if is_degenerate(new) != is_degenerate(old):
        return old if is_degenerate(new) else new
    return new if merit(new) > merit(old) + _LEAST_GAIN else old
