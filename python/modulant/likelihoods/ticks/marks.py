"""The routes that the chain may take through a tick, which say how its marks are blended.

A route is known by its two ends and by how it shares the tick's time among the states. It stays in
one state; or it goes to and fro between two, where the share's density is a Bessel function, taken
at the nodes of a quadrature; or it passes a third state, and is then taken to share the time evenly
among all. The chances are normalised given the ends and the count, so the times keep their exact
likelihood. See cpp/models/tick_marks.hpp.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from modulant.engine import Routes, kernels
from modulant.likelihoods.ticks.table import TickStatistics, TickTable
from modulant.models.model import Model
from modulant.utils.typing import Floats, Ints

_NODES, _WEIGHTS = special.roots_sh_legendre(16)  # with 8, brief bursts get a false maximum
_ANY_ROUTE = 1e-30  # the weight of the longer routes, so that every two ends have one


class _Layout(NamedTuple):
    """The routes in order: stays; then for each ordered pair of states and each node, those that
    end in the second, and those that return to the first; and those through a third state."""

    times: Floats  # by blend
    blends: Ints
    ends: Ints
    first: Ints  # of each pair
    second: Ints


@cache
def _layout(d: int) -> _Layout:
    units, size = np.eye(d), len(_NODES)
    low, high = np.triu_indices(d, 1)
    lines = (1 - _NODES[:, None]) * units[low, None] + _NODES[:, None] * units[high, None]
    times = np.vstack([units, lines.reshape(-1, d), np.full(d, 1 / d)])
    forth = d + np.arange(len(low) * size).reshape(-1, size)
    pairs = np.r_[forth, forth[:, ::-1]].ravel()  # a node is the share of the second state
    first, second = np.r_[low, high], np.r_[high, low]
    blends = np.r_[np.arange(d), pairs, pairs, np.full(d * d, len(times) - 1)]
    switches, returns = (np.repeat(first * d + last, size) for last in (second, first))
    ends = np.r_[np.arange(d) * (d + 1), switches, returns, np.arange(d * d)]
    return _Layout(times, blends, ends, first, second)


def sums_by(labels: Ints, values: Floats, n_labels: int) -> Floats:
    """The sum of the rows with each label."""
    sums = np.empty((n_labels, *values.shape[1:]))
    for index in np.ndindex(values.shape[1:]):
        sums[(slice(None), *index)] = np.bincount(labels, values[(slice(None), *index)], n_labels)
    return sums


class TickMarks:
    """The marks of a record's events, under one set of parameters.

    `cells` is each event's in `table`, and tick k holds the events ``offsets[k]:offsets[k + 1]``.
    """

    def __init__(
        self, table: TickTable, model: Model, log_densities: Floats, offsets: Ints, cells: Ints
    ) -> None:
        self._table, self._data = table, (log_densities, offsets, cells)
        self._layout = layout = _layout(model.n_states)
        d, n_cells, widths = model.n_states, len(table), table.widths[:, None]
        conditions = table.conditions.take(table.main_conditions)
        self._rates = model.rates_in(conditions)
        self._jumps = jumps = model.jumps_in(conditions) * widths[:, None]  # per tick

        there = jumps[:, layout.first, layout.second, None]
        back = jumps[:, layout.second, layout.first, None]
        self._z = z = np.maximum(2 * np.sqrt(there * back * _NODES * (1 - _NODES)), 1e-100)
        self._thirds = jumps @ jumps * (1 - np.eye(d)) / 2 + _ANY_ROUTE
        means = self._rates @ layout.times.T
        leaving = (self._rates * widths + jumps.sum(axis=2)) @ layout.times.T
        with np.errstate(divide="ignore"):
            switches = np.log(_WEIGHTS * there * special.i0e(z)) + z
            returns = np.log(_WEIGHTS * there * back * (1 - _NODES) * 2 * special.i1e(z) / z) + z
            by_blend = table.counts[:, None] * np.log(means) - leaving
        parts = (np.zeros((n_cells, d)), switches, returns, np.log(self._thirds))
        logs = np.hstack([part.reshape(n_cells, part.size // n_cells) for part in parts])
        logs = (logs + by_blend[:, layout.blends]).clip(-1e300)

        order = np.argsort(layout.ends, kind="stable")
        starts = np.searchsorted(layout.ends[order], np.arange(d * d))
        logs -= np.logaddexp.reduceat(logs[:, order], starts, axis=1)[:, layout.ends]
        chances = np.maximum(np.exp(logs), 1e-200)
        self._routes = Routes(layout.times, layout.blends, layout.ends, self._rates, chances)

    def logs(self, is_running: bool = False) -> Floats:
        """The log density by start and end state: of each tick's marks, or else of each event's
        and those before it in its tick."""
        return kernels.mark_logs(self._routes, *self._data, is_running)

    def backward(self, tick_uses: Floats, cell_uses: Floats) -> tuple[Floats, TickStatistics]:
        """From the probabilities of each tick's ends, and their sums by cell: each event's state
        probabilities, and what the marks change in the expected statistics of the ticks."""
        table, layout, n_cells = self._table, self._layout, len(self._table)
        weights, uses = kernels.mark_weights(self._routes, *self._data, tick_uses)
        unmarked = self._routes.chances * cell_uses.reshape(n_cells, -1)[:, layout.ends]
        times = layout.times[layout.blends]
        means = np.maximum(self._rates @ times.T, 1e-300)
        usual = table.counts[:, None] * self._rates * (unmarked / means @ times)
        events = sums_by(self._data[2], weights, n_cells) - usual
        change = uses - unmarked
        by_cell = events, table.widths[:, None] * (change @ times), self._jump_counts(change)
        by_condition = (sums_by(table.main_conditions, x, len(table.conditions)) for x in by_cell)
        return weights, TickStatistics(*by_condition)

    def _jump_counts(self, uses: Floats) -> Floats:
        jumps, z, layout = self._jumps, self._z, self._layout
        d = jumps.shape[1]
        switches, returns = np.moveaxis(uses[:, d : -d * d].reshape(len(z), 2, *z.shape[1:]), 1, 0)
        round_trips = switches * (z / 2 * special.i1e(z) / special.i0e(z))
        round_trips += returns * (z / 2 * special.i0e(z) / special.i1e(z))
        counts = np.zeros_like(jumps)
        counts[:, layout.first, layout.second] += (switches + round_trips).sum(axis=2)
        counts[:, layout.second, layout.first] += round_trips.sum(axis=2)
        slopes = uses[:, -d * d :].reshape(-1, d, d) / self._thirds * (1 - np.eye(d)) / 2
        turned = jumps.transpose(0, 2, 1)
        return counts + jumps * (slopes @ turned + turned @ slopes)
