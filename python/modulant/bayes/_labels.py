"""One numbering of an MMPP's states for all draws, where no argument has named the states."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from modulant.bayes._chains import Draws
from modulant.utils.typing import Floats, Ints


def renumber(draws: Draws, mark_names: Sequence[str]) -> None:
    """In place, for arrays that have a row per draw."""
    rates, marks = draws["rates"], [draws[name] for name in mark_names]
    order = _match_states(rates, marks) if marks else np.argsort(rates)
    rows = np.arange(len(rates))[:, None]
    for name in ("rates", "time_in_state", *mark_names):
        draws[name][:] = draws[name][rows, order]
    for name in ("generator", "jump_counts"):
        draws[name][:] = draws[name][rows[:, None], order[:, :, None], order[:, None, :]]


def _match_states(rates: Floats, marks: Sequence[Floats]) -> Ints:
    """For each draw, its states in an order that agrees with the other draws.

    Sorting by rate would mix up states that differ only in their marks. So each draw is matched to
    a normal law for each state, and those laws are fitted again (after Stephens 2000). The states
    end in order of mean rate. The arrays have the shape (draws, states, ...).
    """
    n, d = rates.shape
    x = np.dstack([np.log(rates), *(values.reshape(n, d, -1) for values in marks)])
    x -= x.mean(axis=(0, 1))
    x /= np.where(x.any(axis=(0, 1)), x.std(axis=(0, 1)), 1)
    means, variances, draws = x[-1], np.ones_like(x[-1]), np.arange(n)[:, None]
    for _ in range(4):
        costs = (x**2 @ (1 / variances).T - 2 * x @ (means / variances).T).swapaxes(1, 2)
        orders = np.array([linear_sum_assignment(cost)[1] for cost in costs])
        means, variances = x[draws, orders].mean(axis=0), x[draws, orders].var(axis=0) + 1e-12
    return orders[:, np.argsort(rates[draws, orders].mean(axis=0))]
