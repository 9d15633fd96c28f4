"""Filtering of rows as they arrive."""

from functools import cached_property
from typing import Any

import numpy as np

from modulant.data.groups import group_key
from modulant.data.joined import JoinedTable
from modulant.data.table import Table
from modulant.estimators.base import Estimator
from modulant.estimators.stream.chunks import anchors_in, read, take_chunk
from modulant.estimators.stream.memories import UNSEEN, Memories
from modulant.estimators.stream.old_pickles import Memory, upgraded
from modulant.estimators.stream.one_count import Counts
from modulant.estimators.stream.one_event import ExactEvents, StampedEvents
from modulant.estimators.stream.single import SingleRows
from modulant.likelihoods.resumed import resume
from modulant.readers.arrivals import ArrivalReader
from modulant.readers.channels import ChannelReader
from modulant.readers.counts import BinReader
from modulant.utils.typing import Floats

__all__ = ["Memory", "Stream"]  # older pickles name the first


class Stream:
    """A filter that takes rows in chunks, and gives what `transform` would on them all.

    It keeps a few rows for each group, and can be pickled. Get one from an estimator's `stream`.
    """

    def __init__(self, model: Estimator) -> None:
        self._estimator, self._model, self._reader = model, model._fitted_model(), model._reader()
        self._memories = Memories.empty(self._model.initial)

    def __getstate__(self) -> dict[str, Any]:
        return {"_model": self._estimator, "_memories": self._memories.state(), "_version": 3}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Stream.__init__(self, state["_model"])
        memories, version = state["_memories"], state.get("_version", 1)
        if version < 3:
            self._memories = upgraded(memories, version, self._reader, self._model)
        else:
            self._memories = Memories.from_state(memories)

    def update(self, chunk: Any) -> Floats:
        """Take the next rows, none of which may precede an earlier chunk's in their group.

        Returns
        -------
        ndarray of shape (n_rows, n_states)
            The filtered state probabilities. If the chunk is refused, the stream is as it was.
        """
        single = self._single if self._memories.slots else None
        if single and (law := single.take(chunk, self._memories)) is not None:
            return law
        if np.shape(chunk)[:1] == (0,):
            return np.empty((0, self._model.n_states))
        table = Table(chunk)
        self._reader.check_columns(table, type(self._estimator).__name__)
        reader = self._reader
        if isinstance(reader, ChannelReader):  # the first chunk says which columns are "all"
            reader = reader.for_table(table, learns=False)
        laws = take_chunk(table, self._memories, reader, self._model)
        if reader is not self._reader:
            self._reader = reader
            self._estimator.set_params(count=vars(reader)["count"])
        return laws

    def state_probabilities(self, time: Any, *, group: Any = None) -> Floats:
        """The state probabilities now, at `time`, if no row has come since the last.

        For events the silence is evidence. With ``gaps=True``, give the time since the last event.
        The stream does not change.
        """
        memories, reader = self._memories, self._reader
        if (slots := memories.find([group := group_key(group)]))[0] == UNSEEN:
            raise ValueError(
                "the stream has had no rows"
                + (f" of group {group!r}" if reader.group is not None else "")
            )
        known = memories.summaries.take(slots)
        offsets = np.append(0, known.sizes)
        table = JoinedTable(memories.rows(slots), None, None, offsets, memories.periods)
        data = read(reader, table, known, known.sizes)
        last = int(np.max(data.rows.step_of(np.arange(table.n_rows))))
        length = reader.time_since(data.record.ends[last], time, data)
        if length < -data.overhang * (1 + 1e-6):
            raise ValueError(f"time {time} is before the last row")
        start = anchors_in(data, known, offsets[:1])
        resumed = resume(data.followed_by_silence(length), self._model, start)
        return resumed.after_silence(last, max(length, 0.0))

    @cached_property
    def _single(self) -> SingleRows[Any] | None:
        """The quick way to take one row, if the model has one. It is for after the first chunk."""
        reader, model = self._reader, self._model
        has_covariates, has_period = (
            bool(reader.variation.columns),
            reader.variation.period is not None,
        )
        if type(reader) is BinReader:
            return None if has_covariates or reader.excitation else Counts(reader, model)
        if type(reader) is not ArrivalReader or reader.window_columns is not None:
            return None
        if reader.excitation and (has_covariates or has_period or reader.productivity is not None):
            return None
        if reader.filters_literally:
            return None if reader.fitted.get("covariate_levels_") else ExactEvents(reader, model)
        is_plain = not (has_covariates or reader.excitation or reader.marks or reader.gaps)
        return StampedEvents(reader, model) if is_plain else None
