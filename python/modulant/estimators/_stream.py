"""Filtering of rows as they arrive."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from modulant._typing import Floats
from modulant.data.groups import group_key, read_groups
from modulant.data.table import RowError, Table
from modulant.estimators._model import HiddenModel
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.ticks import TickLikelihood


@dataclass(frozen=True)
class _Memory:
    """All that is kept of one sequence: its last few rows, and the state's law at one of them."""

    rows: pd.DataFrame
    n_forgotten: int = 0
    anchor: int | None = None  # the position of that row
    log_law: Floats | None = None
    initial: Floats | None = None  # the law at the first row, if it stands in for the model's


class Stream:
    """A filter that takes rows in chunks, and gives what `transform` would on them all.

    It keeps a few rows for each group, and can be pickled. Get one from an estimator's `stream`.
    """

    def __init__(self, model: HiddenModel) -> None:
        self._model, self._p = model, model._parameters()
        self._memories: dict[Any, _Memory] = {}
        self._version = 2

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Version 1 kept the law at the first event of its last tick: start from there."""
        vars(self).update(state, _version=2)
        if "_version" in state:
            return
        self._memories = {group_key(label): memory for label, memory in self._memories.items()}
        for label, memory in self._memories.items():
            likelihood, _ = self._lay_out(memory, memory.rows)
            if isinstance(likelihood, TickLikelihood) and memory.log_law is not None:
                rows, model = memory.rows.copy(), cast(Any, self._model)
                if model.gaps:
                    column = Table(rows).position(model.time, "time")
                    rows.iloc[0, column] = rows.iloc[0, column] * 0
                initial = np.exp(memory.log_law)
                self._memories[label] = _Memory(rows, memory.n_forgotten, initial=initial)

    def update(self, chunk: Any) -> Floats:
        """Take the next rows, none of which may precede an earlier chunk's in their group.

        Returns
        -------
        ndarray of shape (n_rows, n_states)
            The filtered state probabilities. If the chunk is refused, the stream is as it was.
        """
        if np.shape(chunk)[:1] == (0,):
            return np.empty((0, self._p.n_states))
        table, column = Table(chunk), self._model.group
        self._model._check_columns(table)
        groups = read_groups(None if column is None else table.field(column, "group"), table.n_rows)
        frame, laws, memories = table.to_frame(), np.empty((table.n_rows, self._p.n_states)), {}
        for g, rows in enumerate(np.split(groups.rows(), groups.offsets[1:-1])):
            label = None if column is None else group_key(groups.labels[g])
            memory = self._memories.get(label, _Memory(frame.iloc[:0]))
            try:
                laws[rows], memories[label] = self._advance(memory, frame.iloc[rows])
            except RowError as error:
                own = rows[np.maximum(error.rows - len(memory.rows), 0)]
                message = str(error).replace(
                    f"row {error.rows[0]}", f"row {own[0]} of the chunk", 1
                )
                raise RowError(message, own) from None
        self._memories |= memories
        return laws

    def state_probabilities(self, time: Any, *, group: Any = None) -> Floats:
        """The state probabilities now, at `time`, if no row has come since the last.

        For events the silence is evidence. With ``gaps=True``, give the time since the last event.
        The stream does not change.
        """
        if (group := group_key(group)) not in self._memories:
            raise ValueError(
                "the stream has had no rows"
                + (f" of group {group!r}" if self._model.group is not None else "")
            )
        memory = self._memories[group]
        likelihood, first = self._lay_out(memory, memory.rows)
        stop = int(np.max(likelihood.rows.step_of(np.arange(len(memory.rows))))) + 1
        clock, last = likelihood.rows.clock, likelihood.timeline.ends[stop - 1]
        if getattr(self._model, "gaps", False):
            length = clock.duration(time, "time") - likelihood.slack
        else:
            length = clock.instants(time, "time")[0] - last
        if length < -likelihood.slack * (1 + 1e-6):
            raise ValueError(f"time {time} is before the last row")
        likelihood = likelihood.followed_by_silence(length)
        log_law = self._law_at(likelihood, first, stop, memory)
        return likelihood.after_silence(self._p, log_law, max(length, 0.0))

    def _advance(self, memory: _Memory, chunk: pd.DataFrame) -> tuple[Floats, _Memory]:
        n_old = len(memory.rows)
        frame = pd.concat([memory.rows, chunk], ignore_index=True) if n_old else chunk
        likelihood, first = self._lay_out(memory, frame)
        n_steps, rows = len(likelihood.timeline), likelihood.rows
        steps = rows.step_of(np.arange(len(frame)))
        is_late = steps[n_old:] < np.delete(steps[:n_old], rows.loose[rows.loose < n_old]).max(
            initial=0
        )
        if is_late.any():
            row = n_old + int(is_late.argmax())
            raise RowError(
                f"row {row} is earlier than a row that the stream has had; send rows in order", row
            )

        p = self._parameters(memory)
        by_step = np.full((n_steps, p.n_states), 1 / p.n_states)
        if memory.log_law is not None:
            by_step[first - 1] = np.exp(memory.log_law)
        if first < n_steps:
            new = likelihood.between(first, n_steps)
            by_step[first:] = new.infer(p, "filter", log_entry=memory.log_law).filtered
        laws = likelihood.filtered_rows(p, by_step)[n_old:]

        anchor = likelihood.anchor()
        if anchor is None:
            return laws, replace(memory, rows=frame.copy(), anchor=None, log_law=None)
        steps = steps.astype(float)
        steps[rows.loose] -= 0.5
        steps[rows.duplicates] = -1
        kept = np.flatnonzero(steps >= anchor)
        log_law = self._law_at(likelihood, first, anchor + 1, memory)
        n_forgotten = memory.n_forgotten + len(frame) - len(kept)
        return laws, _Memory(
            frame.iloc[kept].copy(), n_forgotten, int(steps[kept].argmin()), log_law
        )

    def _lay_out(self, memory: _Memory, frame: pd.DataFrame) -> tuple[Likelihood, int]:
        """The rows as steps, and the first step that `memory` does not account for."""
        likelihood = self._model._read(Table(frame), None, "filter", memory.n_forgotten)
        return likelihood, 0 if memory.anchor is None else int(
            likelihood.rows.step_of(memory.anchor)
        ) + 1

    def _parameters(self, memory: _Memory) -> Parameters:
        return self._p if memory.initial is None else self._p._replace(initial=memory.initial)

    def _law_at(self, likelihood: Likelihood, first: int, stop: int, memory: _Memory) -> Floats:
        if memory.log_law is not None and stop <= first:
            return memory.log_law
        part = likelihood.between(first, stop)
        return part.run(self._parameters(memory), "likelihood", log_entry=memory.log_law).log_last
