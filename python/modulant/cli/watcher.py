"""From lines to changes of state, in memory that does not grow with the lines."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from modulant.cli.changes import Change, Tracker, usual_confidences
from modulant.cli.console import wording
from modulant.cli.dataset import Dataset
from modulant.cli.feed import Bins, Order, Series
from modulant.cli.lookalikes import check_counts
from modulant.cli.models import adapt, settle_kind
from modulant.cli.reading import (
    columns_named,
    read_count_column,
    reading_options,
    refuse_other_rows,
)
from modulant.cli.report import time_unit_of
from modulant.cli.selection import rows_meeting
from modulant.cli.values import given
from modulant.convert._grids import Grid
from modulant.data.clock import Clock, read_times, rounded
from modulant.data.files.follow import Batch, Follower
from modulant.data.remedies import InputError
from modulant.data.table import Field, RowError, listed
from modulant.models.rates import shown_rates
from modulant.utils.typing import Bools, Floats

Facts = dict[str, Any]

_N_CHECKED = 30
_LATE_GAPS, _LATE_SECONDS = 10, 60  # a line may be this late, and still count


@dataclass
class _Run:
    """All that begins again if the clock is set back."""

    order: Order
    tracker: Tracker
    bins: Bins | None
    series: Series | None


class Watcher:
    def __init__(self, args: Namespace, warn: Callable[[object], None]) -> None:
        self._args, self._warn, self._model = args, warn, settle_kind(args)
        if vars(self._model).get("window_columns"):  # a watch has no end
            self._model.window_columns = args.window_columns = None
        self._has_counts = args.model != "events" and args.bin is None
        columns = [name for name in columns_named(args) if name not in listed(args.count)]
        columns += map(str, listed(args.count or "count") * self._has_counts)
        self._follower = Follower(reading_options(args), columns)
        self._clock, self._is_timed, self._unit = Clock(), False, ""
        self._rates = rates = shown_rates(self._model.rates_)
        self._confidences = (
            usual_confidences(self._model)
            if args.confidence is None
            else np.full(len(rates), args.confidence)
        )
        self._first_rows: list[pd.DataFrame] = []
        self._run: _Run | None = None
        self.now = -np.inf  # the latest time of any line, on the clock

    def take(self, data: bytes) -> list[Facts]:
        try:
            if (batch := self._follower.take(data)) is None:
                return []
            changes = self._take(batch)
        except ValueError as error:
            # Once it runs, it stops only for what would go on until a flag settles it.
            if self._run is None or "is ambiguous" in str(error):
                raise
            self._warn(f"passed over lines up to {self._follower.n_lines}: {wording(error)}")
            return []
        for warning in batch.table.report.warnings:
            self._warn(warning)
        return changes

    def wait(self, seconds: float) -> list[Facts]:
        """So long has passed, by the wall clock, since the latest line."""
        if self._run is None or not self._is_timed or self._clock.unit is None or seconds <= 0:
            return []
        return self._facts(
            self._pass(self._run, self.now + seconds / self._clock.unit.total_seconds())
        )

    def finish(self) -> None:
        if self._run is None and self._follower.n_lines:
            raise InputError("no line of standard input has a stamp, or is a row for this model")

    def _take(self, batch: Batch) -> list[Facts]:
        table, args = batch.table, self._args
        data = Dataset("standard input", args.model, table)
        if self._has_counts:
            refuse_other_rows(table, args)
            data.count = read_count_column(table, args)
            if isinstance(data.count, list):  # a later batch may be too short to tell "all"
                args.count = data.count
            self._check_counts(data)
        elif table.time is None:
            table.require_time()
        run = self._run = self._run or self._begin(data)
        is_kept = batch.is_kept & rows_meeting(table, args.where)
        if not self._is_timed:
            return self._facts(self._feed(run, _some(data, is_kept)))
        times = self._times(data.frame[data.time])
        is_kept, data, times = is_kept[known := ~np.isnan(times)], _some(data, known), times[known]
        changes: list[Facts] = []
        while len(times):
            used = run.order.take(times, self._labels(data.frame))
            is_used = np.arange(len(times)) < len(used)
            if (is_late := np.isnan(used)).any():
                lines = table.report.name(data.table.lines[is_used][is_late])
                self._warn(f"passed over {lines}, for a time long before an earlier line's")
            part = _some(data, is_used)
            if run.bins is not None and self._model.group is None:
                run.bins.open(part.frame[data.time][:1])
            self._restamp(part, used, used > times[is_used])
            found = self._feed(run, _some(part, is_kept[is_used] & ~is_late))
            self.now = float(np.fmax.reduce(used, initial=self.now))
            changes += self._facts(found + self._pass(run, self.now))
            data, times, is_kept = _some(data, ~is_used), times[~is_used], is_kept[~is_used]
            if len(times):
                self._warn(f"began afresh in line {data.table.lines[0]}, as the clock went back")
                run, self.now = self._new_run(), -np.inf
                self._run = run
        return changes

    def _check_counts(self, data: Dataset) -> None:
        """A total or a rate shows only in several rows."""
        if sum(map(len, self._first_rows)) < _N_CHECKED:
            self._first_rows.append(data.frame.set_axis(data.table.lines)[:_N_CHECKED])
            rows = pd.concat(self._first_rows)
            table = replace(data.table, frame=rows.reset_index(drop=True), lines=rows.index)
            check_counts(replace(data, table=table), self._args)

    def _begin(self, data: Dataset) -> _Run:
        args, model = self._args, self._model
        if args.bin is not None:
            args.width, args.stamp = args.bin, model.stamp
            data = replace(data, count=args.count or "count")
            data.table = replace(data.table, frame=data.frame.assign(**{str(data.count): 0}))
        elif given(args, ["per", "absent"]) and args.interval is None:
            args.width = model.width or model.interval_
        data.has_whole_bins = True
        adapt(model, args, data)
        self._unit, self._is_timed = time_unit_of(model, data) or "", model._reader().sorts_by_time
        if self._is_timed:
            field = Field(data.frame[data.time].dropna().iloc[:1], "time")
            self._clock = read_times(field, model.time_unit or model._clock.unit)[1]
        return self._new_run()

    def _new_run(self) -> _Run:
        args, model, clock = self._args, self._model, self._clock
        tolerance = 0.0  # a count cannot be moved to another bin
        if not self._has_counts:
            gaps = _LATE_GAPS / max(model.stationary_ @ model.rates_, 1e-300)
            tolerance = max(gaps, clock.duration(f"{_LATE_SECONDS}s", "") if clock.unit else 0)
        bins = series = None
        if args.bin is not None:
            bins = Bins(Grid.of(clock, clock.duration(args.bin, "--bin")), model.stamp)
        elif given(args, ["counter", "per", "absent"]):
            series = Series(args, model.group)
        has_silences = args.model == "events" and self._is_timed
        return _Run(
            Order(tolerance), Tracker(model, clock, self._confidences, has_silences), bins, series
        )

    def _feed(self, run: _Run, data: Dataset) -> list[Change]:
        if data.frame.empty:
            return []
        if run.bins is not None:
            run.bins.add(data.frame[data.time], self._labels(data.frame))
            return []
        if run.series is not None:
            run.series.convert(data)
        while len(data.frame):
            times = self._times(data.frame[data.time]) if self._is_timed else data.table.lines
            try:
                return run.tracker.take(
                    data.frame, np.array(times, float), self._labels(data.frame)
                )
            except RowError as error:
                lines = data.table.report.name(data.table.lines[error.rows])
                self._warn(f"passed over {lines}: {wording(error)}")
                data = _some(data, ~np.isin(np.arange(len(times)), error.rows))
        return []

    def _pass(self, run: _Run, now: float) -> list[Change]:
        if run.bins is None:
            return run.tracker.wait(now)
        model, bins = self._model, run.bins.close(pd.Series(self._clock.stamps(np.array([now]))))
        if bins.empty:
            return []
        frame = bins.rename(
            columns={"time": model.time, "count": model.count, "group": model.group}
        )
        return run.tracker.take(frame, self._times(bins["time"]), bins["group"].tolist())

    def _times(self, stamps: pd.Series) -> Floats:
        return self._clock.read(Field(stamps, "time"))

    def _labels(self, frame: pd.DataFrame) -> list[Any]:
        return (
            [None] * len(frame) if (group := self._model.group) is None else frame[group].tolist()
        )

    def _restamp(self, data: Dataset, times: Floats, is_late: Bools) -> None:
        """All stamps in the zone of the first, and a late one at the time that it counts for."""
        stamps = data.frame[data.time]
        if self._clock.timezone is not None and stamps.dt.tz is not None:
            stamps = stamps.dt.tz_convert(self._clock.timezone)
        if is_late.any():
            moved = rounded(pd.Series(self._clock.stamps(np.where(is_late, times, 0))))
            stamps = pd.concat([stamps[~is_late], moved[is_late]]).sort_index()
        data.frame[data.time] = stamps

    def _facts(self, changes: list[Change]) -> list[Facts]:
        return [self._facts_of(change) for change in sorted(changes, key=lambda c: c.time)]

    def _facts_of(self, change: Change) -> Facts:
        facts: Facts = {"line": int(change.time)}
        if self._is_timed:
            facts = {"time": rounded(pd.Series(self._clock.stamps(np.array([change.time])))).item()}
        facts |= {} if change.group is None else {"group": change.group}
        facts |= {name: getattr(change, name) for name in ("state", "previous", "probability")}
        rate = float(self._rates[change.state])
        if "channels_" in vars(model := self._model):
            by_channel = model.channel_rates_[change.state].tolist()
            facts["channel_rates"] = dict(zip(model.channels_, by_channel, strict=True))
        return facts | {"rate": rate, "time_unit": self._unit or None, "silence": change.silence}


def _some(data: Dataset, is_kept: Bools) -> Dataset:
    part = replace(data, table=replace(data.table))
    part.table.keep(is_kept)
    return part
