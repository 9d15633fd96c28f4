"""Whether a model's states tell a story, or only patch a law that does not fit.

If some model that was tried is true, BIC finds it. On a long real record none is, and every further
state gains by following the noise, in hundreds of episodes. So the changes of state are free only
for a model that passes the checks of its residuals and whose stays span several rows. Otherwise
each after the first few costs what a parameter does, as a change point does in BIC. That cost has a
ceiling, so that a longer record of the same regimes does not lose them.

BIC is also too slow to see any regimes at all. It charges a jump rate ln(rows), though that is
learned from the changes alone. So if such a model's states recur, two jump rates cost less.
"""

import numpy as np
from scipy import special

from modulant.analysis.checks import check_residuals
from modulant.likelihoods.base import Likelihood
from modulant.models.chains import long_run_law
from modulant.models.model import Model
from modulant.records.record import CLOSING
from modulant.utils.typing import Floats

_CLEAR_MISFIT = 0.001  # a true model must seldom be charged
_FREE_CHANGES, _FEWEST_ROWS = 10, 2.0
_HIGHEST_COST = 8.0
_RECURRING, _LEAST_SAMPLE = 4, 30  # changes


def count_changes(data: Likelihood, model: Model) -> int:
    """How often one episode follows another, with no hole between them."""
    if model.n_states == 1:
        return 0
    return int(np.count_nonzero(np.diff(data.trace(model).runs.joined().stretches) == 0))


def charge_for_changes(data: Likelihood, model: Model, n_changes: int) -> float:
    """What the stable BIC adds to BIC."""
    n_rows = data.rows.n_used
    if n_changes < _RECURRING:
        return 0.0
    if rows_in_stay(data, model).min() >= _FEWEST_ROWS and fits(data, model):
        return 2 * float(np.log(min((_LEAST_SAMPLE + n_changes) / n_rows, 1)))
    return max(n_changes - _FREE_CHANGES, 0) * min(float(np.log(n_rows)), _HIGHEST_COST)


def rows_in_stay(data: Likelihood, model: Model) -> Floats:
    """The rows in each state's mean stay. A quiet one also counts the events that it lacks."""
    leaving = model.all_jumps.sum(axis=1).clip(1e-300)
    pace = np.full(model.n_states, data.rows.n_used / data.facts.span)
    if data.bin_counts is None and data.sizes is None:
        usual = long_run_law(model.all_jumps, model.initial) @ model.rates
        pace *= np.maximum(model.rates / usual, 1)
    return pace / leaving


def fits(data: Likelihood, model: Model) -> bool:
    """A window ends in a gap that is cut short and has no residual. Many such gaps bias both
    statistics, by up to about half their share of the rows, and that much is forgiven."""
    values = data.residuals(model, np.random.default_rng(0))
    if (n := np.count_nonzero(~np.isnan(values))) == 0:
        return True
    distance, _, correlation, _ = check_residuals(
        values, data.record.sequence_of(data.outcome_steps)
    )
    record = data.record
    bias = 0.5 * record.has(CLOSING).any() * len(record.stretches.starts) / n
    uniform = special.kolmogorov(max(distance - bias, 0) * np.sqrt(n))
    serial = 2 * special.ndtr(-max(abs(correlation) - bias, 0) * np.sqrt(n))
    return bool(min(uniform, serial) >= _CLEAR_MISFIT)
