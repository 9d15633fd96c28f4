"""Streams that were pickled with a frame of rows for each group."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.groups import group_key
from modulant.data.joined import as_array
from modulant.data.table import Table
from modulant.estimators.stream.memories import Memories, Summaries
from modulant.likelihoods.resumed.stamped_gaps import packed
from modulant.likelihoods.stamped_gaps.steps import Filtered
from modulant.likelihoods.ticks import TickLikelihood
from modulant.models.model import Model
from modulant.readers.base import Reader, Reading
from modulant.readers.events import EventReader
from modulant.utils.typing import Floats


@dataclass(frozen=True)
class Memory:
    """All that was kept of one sequence: its last few rows, and the state's law at one of them."""

    rows: pd.DataFrame
    n_forgotten: int = 0
    anchor: int | None = None  # the position of that row
    log_law: Any = None
    initial: Floats | None = None  # the law at the first row, if it stands in for the model's
    past: Floats | None = None  # the excitation that the forgotten rows have left


def upgraded(old: Mapping[Any, Memory], version: int, reader: Reader, model: Model) -> Memories:
    memories, named = Memories.empty(model.initial), reader.columns()
    if reader.group is not None:
        named.remove(reader.group)
    for label, memory in old.items():
        memory = _from_first_version(memory, reader) if version == 1 else memory
        table, labels = Table(memory.rows), [group_key(label)]
        fields = {column: table.field(column, "a") for column in named if column is not None}
        rows = {column: as_array(field.values) for column, field in fields.items()}
        memories.store(labels, memories.find(labels), _summary(memory, memories), rows)
        memories.has_initials |= memory.initial is not None
        memories.periods = {
            c: table.periods[field.name]
            for c, field in fields.items()
            if field.name in table.periods
        }
    return memories


def _summary(memory: Memory, memories: Memories) -> Summaries:
    unseen = memories.summaries.take(np.zeros(1, np.intp))
    log_law, past = memory.log_law, memory.past
    if isinstance(log_law, Filtered):
        past, log_law = packed(log_law), log_law.log_law
    elif log_law is None and memory.initial is not None:
        with np.errstate(divide="ignore"):
            log_law = np.log(memory.initial)
    return Summaries(
        np.array([len(memory.rows)]),
        np.array([memory.n_forgotten]),
        np.array([-1 if memory.anchor is None else memory.anchor]),
        unseen.log_laws if log_law is None else log_law[None],
        unseen.pasts if past is None else past[None],
    )


def _from_first_version(memory: Memory, reader: Reader) -> Memory:
    """On a coarse clock it kept the law at the first event of its last tick: start from there."""
    table = Table(memory.rows)
    data = reader.read(table, Reading("filter", first_row=memory.n_forgotten))
    if memory.log_law is None or not isinstance(data, TickLikelihood):
        return memory
    rows = memory.rows.copy()
    if isinstance(reader, EventReader) and reader.gaps:
        column = table.position(reader.time, "time")
        rows.iloc[0, column] = rows.iloc[0, column] * 0
    return Memory(rows, memory.n_forgotten, initial=np.exp(memory.log_law))
