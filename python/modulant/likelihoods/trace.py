"""The state's posterior along all observed time, inside gaps and bins too.

cpp/models/bridge computes it from the laws at the ends of the steps.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from modulant.engine import Pieces, Result, kernels
from modulant.models.model import Model
from modulant.records.conditions import Conditions
from modulant.records.record import Record
from modulant.records.runs import Runs, Trace
from modulant.utils.typing import Floats, Ints


class _Steps(NamedTuple):
    """As in cpp/models/bridge/steps.hpp."""

    kinds: NDArray[np.uint8]
    ends: Floats
    lengths: Floats | None
    pieces: Pieces | None
    observed: Floats
    rates: Floats
    jumps: Floats
    initial: Floats
    filtered: Floats
    smoothed: Floats


class Bins(NamedTuple):
    """A step in which nobody can have come or gone is a silence, which needs no lattice."""

    before: Ints
    after: Ints
    departure_rate: float
    events: Floats  # for a step's runs to share
    are_whole: bool


def trace(
    record: Record,
    cut: tuple[Pieces, Conditions] | None,
    bins: Bins | None,
    model: Model,
    ends: Result,
    edges: Floats | None,
) -> Trace:
    """`ends` has the state's law at each step's end: given the past, and given the whole record.

    Nothing else is asked of the engine. So any evidence may weigh on a step's two end states, and
    the path between them follows from its silence or its count alone.
    """
    d, filtered, smoothed = model.n_states, ends.filtered, ends.smoothed
    pieces, conditions = cut or (None, Conditions.plain(1, 0))
    steps = _Steps(
        record.kinds,
        record.ends,
        record.stated_lengths,
        pieces,
        conditions.observed,
        model.rates_in(conditions),
        model.jumps_in(conditions),
        model.initial / model.initial.sum(),
        filtered,
        smoothed,
    )
    tolerance = _tolerance(len(record), d)
    found = kernels.trace(steps, bins, np.empty(0) if edges is None else edges, tolerance)
    found["time_in_state"] = found["time_in_state"].reshape(-1, d)
    runs = Runs(*(found[name] for name in Runs._fields))
    return Trace(
        runs,
        smoothed,
        found["column_time_in_state"].reshape(-1, d).clip(0),
        found["column_events"].clip(0),
    )


def _tolerance(n_steps: int, n_states: int) -> float:
    """About the largest error of a probability. A short record can afford a small one."""
    return min(max(1e-8 * n_steps * n_states, 1e-5), 0.03)
