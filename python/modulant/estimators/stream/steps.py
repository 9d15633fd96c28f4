"""A model's steps under constant rates, each worked out once and kept in a bounded cache."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from modulant.engine import _core
from modulant.estimators.stream.timetable import Slots
from modulant.likelihoods.ticks.table import TickTable
from modulant.models.model import Model
from modulant.records.conditions import Conditions
from modulant.utils.typing import Floats

_BLOCK = 32  # counts whose matrices are found at once, since they share one lattice


class Steps:
    def __init__(self, model: Model) -> None:
        cache = lru_cache(min(2**16 // model.n_states**2, 1024))  # at most 16 MB of matrices each
        self.under = cache(partial(_step, model))  # these slots and covariates
        self._logs, self._emissions = (cache(partial(f, model)) for f in (_logs, _emissions))

    def logs(self, slots: Slots, width: float, edges: int, count: int) -> Floats:
        """The logarithm of the matrix of a tick or a bin. See `TickTable`."""
        return self._logs(slots, width, edges, count // _BLOCK)[count % _BLOCK]

    def emission(self, slots: Slots, width: float, edges: int, count: int) -> Floats:
        """By the state at the tick's start: in proportion, each state's share of its events."""
        return self._emissions(slots, width, edges, count // _BLOCK)[count % _BLOCK]


def condition(slots: Slots, covariates: tuple[float, ...] = ()) -> Conditions:
    return Conditions(np.ones(1), np.array([slots], np.intp), np.array([covariates], float))


def _step(model: Model, slots: Slots, covariates: tuple[float, ...] = ()) -> _core.EventStep:
    conditions = condition(slots, covariates)
    return _core.EventStep(model.rates_in(conditions)[0], model.jumps_in(conditions)[0])


def _table(slots: Slots, width: float, edges: int, block: int) -> TickTable:
    counts = (block * _BLOCK + np.arange(_BLOCK)).clip(edges > 0)  # an event makes a tick partial
    table = TickTable.of_widths(np.full(_BLOCK, width), counts, np.full(_BLOCK, edges))
    return replace(table, conditions=condition(slots))


def _logs(model: Model, slots: Slots, width: float, edges: int, block: int) -> list[Floats]:
    table = _table(slots, width, edges, block)
    return list(table.logs(model)[table.entries])


def _emissions(model: Model, slots: Slots, width: float, edges: int, block: int) -> list[Floats]:
    table = _table(slots, width, edges, block)
    logs = table.logs(model)
    matrices = np.exp(logs - logs.max(axis=(1, 2), keepdims=True).clip(-1e300))
    return list(np.einsum("cij,cijk->cik", matrices, table.emitting_states(model))[table.entries])
