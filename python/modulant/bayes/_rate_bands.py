"""Credible bands for the event rate of an MMPP, at any times."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from modulant._paths import EventRecord, Stamps
from modulant._typing import Floats, Ints
from modulant.bayes._base import interval_quantiles
from modulant.data.events import Events

_GRID_POINTS = 200
_BLOCK_VALUES = 1 << 21

Visit = Callable[[EventRecord, Stamps], Iterator[tuple[tuple[int, int], Ints]]]


def place_times(events: Events, times: Any, may_precede: bool) -> tuple[EventRecord, Floats]:
    """The record, widened to cover the times, and those times with a row per group."""
    starts, ends = events.spans()
    if times is None:
        return EventRecord(events), np.linspace(starts, ends, _GRID_POINTS, axis=1)
    if np.ndim(times) > 1 or np.size(times) == 0:
        raise ValueError(f"times must be a list of one time or more; got shape {np.shape(times)}")
    at = events.clock.instants(times, "times")
    if at.min() < starts.max() and not may_precede:
        start = events.clock.stamps(starts[[starts.argmax()]])[0]
        raise ValueError(
            f"times has a value before a record starts, at {start}; only with "
            "initial='stationary' does the model say anything of what came before"
        )
    record = EventRecord(events, np.minimum(starts, at.min()), np.maximum(ends, at.max()))
    return record, np.tile(at, (len(starts), 1))


def rate_bands(
    record: EventRecord, at: Floats, visit: Visit, rates: Floats, level: float
) -> pd.DataFrame:
    """Summarise `rates`, shaped (chains, draws, states), along the paths that `visit` yields."""
    quantiles = interval_quantiles(level)
    codes = np.repeat(np.arange(len(at)), at.shape[1])
    stamps, order = record.stamps(codes, (at - record.starts[:, None]).ravel())
    small = np.min_scalar_type(rates.shape[-1])
    visits = [(rates[draw], states[0].astype(small)) for draw, states in visit(record, stamps)]

    band = np.empty((at.size, 4))
    size = max(1, _BLOCK_VALUES // len(visits))
    for first in range(0, at.size, size):
        block = slice(first, first + size)
        x = np.array([values[states[block]] for values, states in visits])
        band[order[block]] = np.c_[x.mean(axis=0), x.std(axis=0), np.quantile(x, quantiles, 0).T]
    columns = record.group_column(codes) | {"time": record.events.clock.stamps(at.ravel())}
    return pd.DataFrame(columns | dict(zip(("mean", "sd", "lower", "upper"), band.T, strict=True)))
