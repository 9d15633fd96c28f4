"""Credible bands for the event rate of an MMPP, at any times."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from modulant.bayes._base import interval_quantiles
from modulant.bayes._chains import Draws
from modulant.data.events import Events
from modulant.engine import _core
from modulant.sampling.sequences import EventSequences, Stamps, stamped_spans
from modulant.utils.typing import Floats, Ints

_GRID_POINTS = 200
_BLOCK_VALUES = 1 << 21

Visit = Callable[[EventSequences, Stamps], Iterator[tuple[tuple[int, int], Ints]]]


def place_times(
    events: Events, marks: Any, times: Any, may_precede: bool
) -> tuple[EventSequences, Floats]:
    """The record, widened towards the times, and those times with a row per group.

    It grows by no more than the longest sequence on either side, so that its paths stay short.
    """
    starts, ends = stamped_spans(events)
    if times is None:
        return EventSequences(events, marks=marks), np.linspace(starts, ends, _GRID_POINTS, axis=1)
    if np.ndim(times) > 1 or np.size(times) == 0:
        raise ValueError(f"times must be a list of one time or more; got shape {np.shape(times)}")
    at = events.clock.instants(times, "times")
    if at.min() < starts.max() and not may_precede:
        start = events.clock.stamps(starts[[starts.argmax()]])[0]
        raise ValueError(
            f"times has a value before a record starts, at {start}; only with "
            "initial='stationary' does the model say anything of what came before"
        )
    reach = (ends - starts).max()
    wider = np.clip(at.min(), starts - reach, starts), np.clip(at.max(), ends, ends + reach)
    sequences = EventSequences(events, *wider, marks)
    return sequences, np.tile(at, (len(starts), 1))


def rate_bands(
    sequences: EventSequences, at: Floats, visit: Visit, draws: Draws, level: float
) -> pd.DataFrame:
    """Summarise the drawn rates along the paths that `visit` yields, and beyond their ends."""
    quantiles = interval_quantiles(level)
    codes = np.repeat(np.arange(len(at)), at.shape[1])
    times = (at - sequences.starts[:, None]).ravel()
    within = np.clip(times, 0, sequences.spans[codes])
    stamps, order = sequences.stamps(codes, within)
    leads, rng = (times - within)[order], np.random.default_rng(0)
    far, small = np.flatnonzero(leads), np.min_scalar_type(draws["rates"].shape[-1])
    visits = []
    for draw, (states,) in visit(sequences, stamps):
        if far.size:
            states[far] = _states_after(draws["generator"][draw], states[far], leads[far], rng)
        visits.append((draws["rates"][draw], states.astype(small)))

    band = np.empty((at.size, 4))
    size = max(1, _BLOCK_VALUES // len(visits))
    for first in range(0, at.size, size):
        block = slice(first, first + size)
        x = np.array([values[states[block]] for values, states in visits])
        band[order[block]] = np.c_[x.mean(axis=0), x.std(axis=0), np.quantile(x, quantiles, 0).T]
    columns = sequences.group_column(codes) | {"time": sequences.events.clock.stamps(at.ravel())}
    return pd.DataFrame(columns | dict(zip(("mean", "sd", "lower", "upper"), band.T, strict=True)))


def _states_after(generator: Floats, states: Ints, leads: Floats, rng: np.random.Generator) -> Ints:
    """A draw of the state so much later, or for a stationary chain, earlier."""
    speed = max(-generator.diagonal().min(), 1e-300)
    amounts = np.minimum(np.abs(leads), 2.0**60 / max(speed, 1e-280)) * speed
    n_doublings = max(int(np.frexp(amounts.max())[1]), 0)
    laws = np.empty((len(states), len(generator)))
    size = max(1, _BLOCK_VALUES // generator.size)
    for first in range(0, len(states), size):
        some = slice(first, first + size)
        instants = np.ldexp(amounts[some], -n_doublings)
        moves = _core.expm(instants[:, None, None] * (generator / speed)).clip(0)
        for _ in range(n_doublings):  # rows are kept whole, so that a long time costs no digits
            moves = moves @ moves
            moves /= moves.sum(axis=2, keepdims=True)
        if (is_earlier := leads[some] < 0).any():
            moves[is_earlier] = moves[is_earlier].transpose(0, 2, 1) * _core.stationary(generator)
        laws[some] = moves[np.arange(len(moves)), states[some]]
    sums = laws.cumsum(axis=1)
    return (sums < rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1)
