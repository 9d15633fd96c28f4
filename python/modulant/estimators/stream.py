"""Filtering of rows as they arrive."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.groups import group_key, read_groups
from modulant.data.table import RowError, Table
from modulant.estimators.base import Estimator
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.ticks import TickLikelihood
from modulant.models.model import Model
from modulant.readers.base import Reading
from modulant.utils.typing import Floats


@dataclass(frozen=True)
class Memory:
    """All that is kept of one sequence: its last few rows, and the state's law at one of them."""

    rows: pd.DataFrame
    n_forgotten: int = 0
    anchor: int | None = None  # the position of that row
    log_law: Floats | None = None
    initial: Floats | None = None  # the law at the first row, if it stands in for the model's
    past: Floats | None = None  # the excitation that the forgotten rows have left


class Stream:
    """A filter that takes rows in chunks, and gives what `transform` would on them all.

    It keeps a few rows for each group, and can be pickled. Get one from an estimator's `stream`.
    """

    def __init__(self, model: Estimator) -> None:
        self._estimator, self._model, self._reader = model, model._fitted_model(), model._reader()
        self._memories: dict[Any, Memory] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"_model": self._estimator, "_memories": self._memories, "_version": 2}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Stream.__init__(self, state["_model"])
        self._memories = dict(state["_memories"])
        if "_version" not in state:
            self._memories = {group_key(k): self._upgraded(v) for k, v in self._memories.items()}

    def _upgraded(self, memory: Memory) -> Memory:
        """Version 1 kept the law at the first event of its last tick: start from there."""
        data, _ = self._lay_out(memory, memory.rows)
        if memory.log_law is None or not isinstance(data, TickLikelihood):
            return memory
        rows, arguments = memory.rows.copy(), vars(self._estimator)
        if arguments["gaps"]:
            column = Table(rows).position(arguments["time"], "time")
            rows.iloc[0, column] = rows.iloc[0, column] * 0
        return Memory(rows, memory.n_forgotten, initial=np.exp(memory.log_law))

    def update(self, chunk: Any) -> Floats:
        """Take the next rows, none of which may precede an earlier chunk's in their group.

        Returns
        -------
        ndarray of shape (n_rows, n_states)
            The filtered state probabilities. If the chunk is refused, the stream is as it was.
        """
        if np.shape(chunk)[:1] == (0,):
            return np.empty((0, self._model.n_states))
        table, column = Table(chunk), self._reader.group
        self._reader.check_columns(table, type(self._estimator).__name__)
        groups = read_groups(None if column is None else table.field(column, "group"), table.n_rows)
        frame, laws, memories = table.to_frame(), np.empty((table.n_rows, self._model.n_states)), {}
        for g, rows in enumerate(np.split(groups.rows(), groups.offsets[1:-1])):
            label = None if column is None else group_key(groups.labels[g])
            memory = self._memories.get(label, Memory(frame.iloc[:0]))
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
                + (f" of group {group!r}" if self._reader.group is not None else "")
            )
        memory = self._memories[group]
        likelihood, first = self._lay_out(memory, memory.rows)
        stop = int(np.max(likelihood.rows.step_of(np.arange(len(memory.rows))))) + 1
        length = self._reader.time_since(likelihood.record.ends[stop - 1], time, likelihood)
        if length < -likelihood.overhang * (1 + 1e-6):
            raise ValueError(f"time {time} is before the last row")
        likelihood = likelihood.followed_by_silence(length)
        log_law = self._law_at(likelihood, first, stop, memory)
        return likelihood.after_silence(self._model, log_law, max(length, 0.0))

    def _advance(self, memory: Memory, chunk: pd.DataFrame) -> tuple[Floats, Memory]:
        n_old = len(memory.rows)
        frame = pd.concat([memory.rows, chunk], ignore_index=True) if n_old else chunk
        likelihood, first = self._lay_out(memory, frame)
        n_steps, rows = len(likelihood.record), likelihood.rows
        steps = rows.step_of(np.arange(len(frame)))
        is_late = steps[n_old:] < np.delete(steps[:n_old], rows.loose[rows.loose < n_old]).max(
            initial=0
        )
        if is_late.any():
            row = n_old + int(is_late.argmax())
            raise RowError(
                f"row {row} is earlier than a row that the stream has had; send rows in order", row
            )

        model = self._model_for(memory)
        by_step = np.full((n_steps, model.n_states), 1 / model.n_states)
        if memory.log_law is not None:
            by_step[first - 1] = np.exp(memory.log_law)
        if first < n_steps:
            new = likelihood.between(first, n_steps)
            by_step[first:] = new.infer(model, "filter", log_entry=memory.log_law).filtered
        laws = likelihood.filtered_rows(model, by_step)[n_old:]

        anchor = likelihood.anchor()
        if anchor is None:
            return laws, replace(memory, rows=frame.copy(), anchor=None, log_law=None)
        steps = steps.astype(float)
        steps[rows.loose] -= 0.5
        steps[rows.duplicates] = -1
        kept = np.flatnonzero(steps >= anchor)
        log_law = self._law_at(likelihood, first, anchor + 1, memory)
        n_forgotten = memory.n_forgotten + len(frame) - len(kept)
        past, place = likelihood.handed_on(model, anchor), int(steps[kept].argmin())
        return laws, Memory(frame.iloc[kept].copy(), n_forgotten, place, log_law, past=past)

    def _lay_out(self, memory: Memory, frame: pd.DataFrame) -> tuple[Likelihood, int]:
        """The rows as steps, and the first step that `memory` does not account for."""
        likelihood = self._reader.read(
            Table(frame), Reading("filter", first_row=memory.n_forgotten)
        ).resumed(memory.past)
        return likelihood, 0 if memory.anchor is None else int(
            likelihood.rows.step_of(memory.anchor)
        ) + 1

    def _model_for(self, memory: Memory) -> Model:
        return (
            self._model if memory.initial is None else self._model.replace(initial=memory.initial)
        )

    def _law_at(self, likelihood: Likelihood, first: int, stop: int, memory: Memory) -> Floats:
        if memory.log_law is not None and stop <= first:
            return memory.log_law
        part = likelihood.between(first, stop)
        return part.run(self._model_for(memory), "likelihood", log_entry=memory.log_law).log_last
