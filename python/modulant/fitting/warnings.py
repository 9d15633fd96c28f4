"""What the caller should know of how a fit ended."""

from collections.abc import Iterator

from sklearn.exceptions import ConvergenceWarning

from modulant.fitting.collapse import spike_gains
from modulant.fitting.driver import Fit
from modulant.fitting.moves import pair_merges
from modulant.fitting.race import is_degenerate
from modulant.fitting.regroup import MOST_STATES, for_other_count
from modulant.fitting.solvers import Climb, em
from modulant.fitting.starts import merges
from modulant.models.chains import long_run_law


def fit_warnings(fit: Fit) -> Iterator[str | Warning]:
    climb, point = fit.climb, fit.climb.point
    if not climb.converged:
        yield ConvergenceWarning(
            f"the fit did not converge in {len(climb.history)} iterations; raise max_iter or tol, "
            "or lower n_states"
        )
    if is_degenerate(point):
        yield "a state's rate grew without bound to explain tied times; set resolution"
    elif at_bounds := [
        w for part in point.model.parts for w in part.warnings(point.model, point.objective.data)
    ]:
        yield from at_bounds
    elif _has_spare_state(climb):
        yield (
            f"n_states={fit.model.n_states} is more states than the data support: fewer fit about "
            "as well, so some estimates mean little; compare with StateCountSearch"
        )
    elif point.objective.data.marks and spike_gains(point.with_statistics()).any():
        yield (
            "a state holds only a few marks, and its law has shrunk onto them; drop them if "
            "they are outliers, or lower n_states"
        )


def _has_spare_state(climb: Climb) -> bool:
    """Whether a model with two states merged has an AIC that is no worse."""
    point, objective = climb.point, climb.point.objective
    model, n_parameters = point.model, objective.space.n_parameters
    if model.n_states > 1 and n_parameters >= objective.data.rows.n_used:
        return True
    if model.n_states == 1 or objective.names_states or not climb.converged:
        return False
    if objective.data.marks and model.n_states <= MOST_STATES:  # their rates need not be neighbours
        candidates = pair_merges(point.with_statistics())
    else:
        candidates = list(merges(model, long_run_law(model.all_jumps, model.initial)))
    fewer = for_other_count(point, candidates[0])
    target = point.log_likelihood - (n_parameters - fewer.space.n_parameters)
    points = [fewer.at(fewer.theta(candidate), expect=False) for candidate in candidates]
    best = max(points, key=lambda merged: merged.log_likelihood)
    if target - 20 < best.log_likelihood < target:
        em(climb := Climb(fewer.at(best.theta)), 12, 1e-3)
        best = climb.point
    return best.log_likelihood >= target
