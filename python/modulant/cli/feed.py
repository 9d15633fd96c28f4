"""Rows that arrive, made ready for a stream: put in order of time, and converted as they come."""

from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from modulant.cli.conversions import convert_rows
from modulant.cli.dataset import Dataset
from modulant.convert._grids import Grid
from modulant.utils.typing import Floats, Ints

_MOST_LATE = 10  # rows in a run. After so many, it is the clock that was set back
_N_KEPT = 50  # rows of each group, by which a counter's fall is judged
_MOST_EMPTY_BINS = 100_000


class Order:
    """A row that is a little late counts as on time, and one that is very late is dropped."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self._n_late = tolerance, 0
        self._latest: dict[Any, float] = {}

    def take(self, times: Floats, labels: list[Any]) -> Floats:
        """The times to use, or NaN. They stop short where the clock turns out to be set back."""
        used = []
        for time, label in zip(times.tolist(), labels, strict=True):
            latest = self._latest.get(label, time)
            if time >= latest - self._tolerance:
                self._n_late, self._latest[label] = 0, max(time, latest)
            elif (n_late := self._n_late + 1) < _MOST_LATE:
                self._n_late = n_late
            else:
                break
            used.append(np.nan if self._n_late else self._latest[label])
        return np.array(used)


@dataclass
class _OpenBin:
    number: int
    count: int
    is_whole: bool  # the first is not, since the watch began inside it


class Bins:
    """`--bin`: events are counted until their bin ends."""

    def __init__(self, grid: Grid, stamp: str) -> None:
        self._grid, self._shift = grid, int(stamp == "end")
        self._open: dict[Any, _OpenBin] = {}
        self._closed: list[tuple[int, int, Any]] = []

    def open(self, first: pd.Series) -> None:
        """Any line shows that the watch has begun, even one that is not counted."""
        for place in self._grid.places(first).tolist():
            self._begin(None, place)

    def add(self, times: pd.Series, labels: list[Any]) -> None:
        """An event whose bin has closed counts in the open one."""
        for place, label in zip(self._grid.places(times).tolist(), labels, strict=True):
            self._begin(label, place)
            self._move_on(label, int(place // 1))
            self._open[label].count += 1

    def close(self, now: pd.Series) -> pd.DataFrame:
        """The `time`, `count` and `group` of those that have ended since the last call."""
        number = int(self._grid.places(now)[0] // 1)
        for label in self._open:
            self._move_on(label, number)
        bins, self._closed = pd.DataFrame(self._closed, columns=["time", "count", "group"]), []
        bins = bins.sort_values("time", ignore_index=True)
        return bins.assign(time=self._grid.stamps(bins["time"].to_numpy(float) + self._shift))

    def _begin(self, label: Any, place: float) -> None:
        if label not in self._open:
            self._open[label] = _OpenBin(int(place // 1), 0, place % 1 < 0.01)

    def _move_on(self, label: Any, number: int) -> None:
        if number > (own := self._open[label]).number:
            self._closed += [(own.number, own.count, label)] * own.is_whole
            empty = range(own.number + 1, min(number, own.number + _MOST_EMPTY_BINS))
            self._closed += [(k, 0, label) for k in empty]
            self._open[label] = _OpenBin(number, 0, True)


class Series:
    """`--counter`, `--per` and `--absent`, which need the rows before."""

    def __init__(self, args: Namespace, group: str | None) -> None:
        self._args, self._group = args, group
        self._kept: pd.DataFrame | None = None

    def convert(self, data: Dataset) -> None:
        table, old = data.table, self._kept
        rows = pd.concat([old, table.frame.set_axis(table.lines)])
        self._kept = rows.groupby(self._keys(rows)).tail(_N_KEPT)
        table.frame, table.lines = rows.reset_index(drop=True), rows.index
        convert_rows(data, self._args)
        if old is not None:
            is_new = np.asarray(table.lines > old.index.max())
            if data.time is not None:  # an added row has the line of the row before it
                lasts = old[data.time].groupby(self._keys(old)).max()
                is_new = ~(
                    data.frame[data.time].array <= lasts.reindex(self._keys(data.frame)).array
                )
            table.keep(is_new)

    def _keys(self, frame: pd.DataFrame) -> Ints:
        return np.zeros(len(frame), int) if self._group is None else frame[self._group].to_numpy()
