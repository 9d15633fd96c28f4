"""Samples of visits, in the form that `fit` takes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.columns import as_input
from modulant.data.table import Table, listed
from modulant.likelihoods.visits.passes import MISSING
from modulant.models.model import Model
from modulant.models.visits import coding_of
from modulant.readers.base import Reading
from modulant.readers.visits import VisitReader
from modulant.simulate._limits import check_size
from modulant.utils.typing import Column, Ints


def sample_visits(
    model: Model,
    reader: VisitReader,
    shape: tuple[int, int],
    interval: Any,
    covariates: Mapping[Column, Any] | None,
    rng: np.random.Generator,
) -> tuple[Any, Ints]:
    """`shape` is the number of groups, and of the visits of each."""
    n_groups, n_visits = check_size(shape[0], "n_groups"), check_size(shape[1], "n_visits")
    check_size(n_groups * n_visits, "the number of rows", limit=2**24)
    coding, clock = coding_of(model), reader.clock
    if not 0 < (gap := clock.duration(interval, "interval")) < np.inf:
        raise ValueError(f"interval must be positive and finite, got {interval!r}")
    if reader.time is None and gap != 1:
        raise ValueError("with time=None the rows are one unit apart; leave interval out")
    if reader.group is None and n_groups > 1:
        raise ValueError("n_groups needs a column for the groups' labels; set group")
    for state in set(np.flatnonzero(coding.returns_unseen).tolist()) - set(
        coding.values_for_staying
    ):
        raise ValueError(
            f"a row of {coding.name(state)} is a new entry, so a visit that finds the subject "
            f"still there needs another value; set censored={{'still': [{coding.name(state)}]}}"
        )
    by_group = reader.variation.sample_columns(covariates, n_groups, reader.fitted)
    if reader.group is not None:
        by_group[reader.group] = np.arange(n_groups)
    for column, edge in zip(listed(reader.window_columns), (0, n_visits - 1), strict=False):
        by_group[column] = clock.stamps(np.full(n_groups, edge * gap))

    def table(groups: Ints, times: Any, values: Any) -> Any:
        columns = {} if reader.time is None else {reader.time: clock.stamps(times)}
        columns |= {reader.state: values} | {c: x[groups] for c, x in by_group.items()}
        return as_input(columns, None, reader.fitted)

    groups, visits = np.divmod(np.arange(n_groups * n_visits), n_visits)
    blank = table(groups, visits * gap, np.full(len(groups), np.nan))
    data = reader.read(Table(blank), Reading("evaluate"))
    codes, is_left = data.codes.copy(), ~coding.is_absorbing | coding.is_absorbing.all()
    codes[data.rows.step_of(np.arange(len(groups)))] = 0
    if coding.is_conditional:
        codes[data.record.offsets[:-1]] = rng.choice(np.flatnonzero(is_left), n_groups)
    drawn, states = replace(data, codes=codes).simulate(model, rng)
    steps, record = np.flatnonzero(drawn.codes != MISSING), drawn.record
    times = record.ends[steps] - record.begins[0]
    codes = drawn.codes[steps]
    values = coding.values.to_numpy()[np.where(codes < len(coding.values), codes, 0)]
    for state, value in coding.values_for_staying.items():
        is_staying = (codes >= len(coding.values)) & (states[steps] == state)
        values = pd.Series(values, dtype=object).mask(is_staying, value).infer_objects().to_numpy()
    return table(record.sequence_of(steps), times, values), states[steps]
