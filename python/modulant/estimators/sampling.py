"""Samples of counts or sizes, in the form that `fit` takes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from modulant.data.table import Table
from modulant.likelihoods.paths import STAYS
from modulant.models.model import Model
from modulant.readers.base import Reading
from modulant.readers.counts import CountReader
from modulant.records.conditions import Conditions
from modulant.simulate._limits import MOST_STAYS, PORTION, check_draws, check_size, expected_at_most
from modulant.utils.typing import Column, Ints
from modulant.utils.warnings import each_warning_once

MOST_ROWS = 2**26


@each_warning_once()
def sample_counts(
    model: Model,
    reader: CountReader,
    n_rows: int,
    rng: np.random.Generator,
    covariates: Mapping[Column, Any] | None = None,
    size: int = 0,
) -> tuple[Any, Ints]:
    """Rows from a first `size`, drawn in portions that each begin with the row before."""
    n_rows = check_size(n_rows, "n_rows", "rows", MOST_ROWS)
    counted = reader.sample_columns()
    check_size(n_rows * len(counted), "n_rows times the channels", "counts", 4 * MOST_ROWS)
    values, states = np.zeros((len(counted), n_rows), np.int64), np.empty(n_rows, np.int64)
    columns: dict[Column, Any] = dict(zip(counted, values, strict=True))
    if reader.time is not None:
        columns[reader.time] = reader.clock.stamps(np.arange(n_rows) * reader.fitted["interval_"])
    columns |= reader.variation.sample_columns(covariates, n_rows, reader.fitted)

    n_stays = _stays_in(model, reader, n_rows, columns)
    check_draws(n_stays, STAYS, MOST_STAYS)
    n_at_once = max(int(PORTION * n_rows / (n_stays + values.size)), 1)
    past = None
    for first in range(0, n_rows, n_at_once):
        own, n_before = slice(first, first + n_at_once), min(first, 1)
        part = {column: rows[first - n_before : own.stop] for column, rows in columns.items()}
        part |= {column: np.zeros_like(part[column]) for column in counted}
        data = reader.read(
            Table(reader.as_input(part)), Reading("evaluate", first_row=first - n_before)
        )
        if n_before:  # that row takes no time, and only hands on its state and its size
            lengths = data.record.lengths.copy()
            unobserved = lengths - data.record.observed
            lengths[0] = unobserved[0] = 0.0
            data = replace(
                data, record=replace(data.record, stated_lengths=lengths, unobserved=unobserved)
            )
            model = model.replace(initial=np.eye(model.n_states)[states[first - 1]])
            size = values[0, first - 1]
        if data.sizes is not None:
            data = replace(data, sizes=np.full(data.n_steps, float(size)))
        drawn, visited = data.resumed(past).simulate(model, rng)
        past = drawn.handed_on(model, drawn.n_steps - 1)
        observed = drawn.bin_counts if drawn.sizes is None else drawn.sizes
        observed = observed if drawn.channel_counts is None else drawn.channel_counts.T
        values[:, own] = np.asarray(observed)[..., n_before:]
        states[own] = visited[n_before:]
    return reader.as_input(columns), states


def _stays_in(model: Model, reader: CountReader, n_rows: int, columns: dict[Column, Any]) -> float:
    """About how many jumps and slots lie in so many rows."""
    variation, length = reader.variation, n_rows * reader.fitted["interval_"]
    rows = np.linspace(0, n_rows - 1, 100).astype(np.intp)
    some = variation.coded({c: columns[c][rows] for c in variation.columns}, reader.fitted)
    conditions = Conditions.over_cycle((), np.empty((1, 0)) if some is None else some)
    jumps = model.jumps_in(conditions).mean(axis=0)
    n_slots = sum(
        length / period.slot_width for period in variation.periods(reader.clock, reader.fitted)
    )
    return n_slots + expected_at_most(jumps, jumps.sum(axis=1), model.initial, length)
