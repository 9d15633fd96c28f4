"""A fitted model and its data, reduced to what a picture can show."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from modulant.data.clock import Clock
from modulant.data.groups import choose_group
from modulant.data.spacing import max_gap_of_sizes
from modulant.estimators.base import Estimator
from modulant.estimators.search_base import Search
from modulant.likelihoods.base import Likelihood
from modulant.models.model import Model
from modulant.plot._style import plain, positions, show_dates, state_keys, unit_word
from modulant.records.runs import Runs, Trace
from modulant.utils.arrays import integral
from modulant.utils.typing import Floats, Ints, Window

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLUMNS = 1200  # time is never drawn finer than this, which is about a pixel


def fitted(model: Any) -> Estimator:
    """The estimator that `model` stands for."""
    if isinstance(model, Search):
        model = model._best()
    if not isinstance(model, Estimator):
        raise TypeError(
            "this plot needs a fitted maximum-likelihood estimator, such as MMPPEstimator, or a "
            f"StateCountSearch; got {type(model).__name__}"
        )
    model.get_feature_names_out()  # raises if it is not fitted
    return model


def state_names(estimator: Estimator, word: str) -> list[str]:
    """A state that has a name of its own needs no word before it."""
    labels = getattr(estimator, "states_", range(len(estimator.get_feature_names_out())))
    return [plain(x) if isinstance(x, str) else f"{word} {plain(x)}".strip() for x in labels]


class Course(NamedTuple):
    """The posterior's means between `edges`, which are NaN where nothing was watched."""

    edges: Floats
    laws: Floats
    rate: Floats


@dataclass(frozen=True)
class View:
    """Times are floats on `clock`."""

    estimator: Estimator
    data: Likelihood
    model: Model
    label: Any = None  # of the group, once one is chosen

    @classmethod
    def of(cls, estimator: Any, X: Any, window: Window, schedule: Any) -> View:
        estimator = fitted(estimator)
        data, model = estimator._load(X, window, schedule)
        if data.sizes is not None and estimator.max_gap is None and schedule is None:
            # A hole that the estimator warns of stays blank.
            lengths = data.record.lengths
            if (limit := max_gap_of_sizes(np.where(lengths > 0, lengths, np.nan))) is not None:
                data, model = copy.copy(estimator).set_params(max_gap=limit)._load(X, window)
        return cls(estimator, data, model)

    @property
    def clock(self) -> Clock:
        return self.data.rows.clock

    @property
    def n_groups(self) -> int:
        return len(self.data.record.offsets) - 1

    @property
    def has_events(self) -> bool:
        return self.data.bin_counts is None and self.sizes is None

    @cached_property
    def events(self) -> tuple[Ints, Floats]:
        return self.data.event_times()

    @property
    def sizes(self) -> Floats | None:
        return self.data.sizes

    @cached_property
    def span(self) -> tuple[float, float]:
        record = self.data.record
        start, end = record.begins.min(), record.ends.max()
        return (start, end) if start < end else (start - 0.5, end + 0.5)

    def sequence(self, group: Any) -> int:
        """The place of a group; by default, of that with the most rows."""
        if group is None:
            return int(np.diff(self.data.record.offsets).argmax())
        return choose_group(self.data.rows.labels, group)

    def one(self, group: Any) -> View:
        k, labels = self.sequence(group), self.data.rows.labels
        if self.n_groups == 1:
            return self
        data = self.data.between(*self.data.record.offsets[k : k + 2])
        return replace(self, data=data, label=labels[k])

    @cached_property
    def runs(self) -> Runs:
        """The episodes, of all sequences."""
        return (self.data.trace(self.model) if self.n_groups > 1 else self._trace).runs.joined()

    @cached_property
    def course(self) -> Course:
        """The state probabilities and the rate over time, for a single sequence."""
        edges, times = self._columns, self._trace.time_in_state
        watched = times.sum(axis=1)
        watched[watched <= 1e-6 * np.diff(edges)] = np.nan
        laws, rate = times / watched[:, None], self._trace.expected_events / watched
        table = np.column_stack([laws, rate / (np.nanmax(rate, initial=0) or 1)])
        is_new = np.r_[True, ~np.isclose(table[1:], table[:-1], 1e-9, 1e-9).all(axis=1)]
        return Course(edges[np.r_[is_new, True]], laws[is_new], rate[is_new])

    @cached_property
    def _trace(self) -> Trace:
        return self.data.trace(self.model, self._columns)

    @cached_property
    def _columns(self) -> Floats:
        """Even ones, cut again at holes, and at the model's own breaks if they are few."""
        edges, breaks = np.linspace(*self.span, COLUMNS + 1), self.data.breaks(self.model)
        return self._around_holes(
            np.r_[edges, breaks.clip(*self.span)] if len(breaks) <= COLUMNS else edges
        )

    def _around_holes(self, edges: Floats) -> Floats:
        """These edges in order, with those of the widest unobserved stretches."""
        stretches = self.data.record.stretches
        begins, ends = np.r_[self.span[0], stretches.ends], np.r_[stretches.starts, self.span[1]]
        widest = np.argsort(begins - ends, kind="stable")[:COLUMNS]
        return _distinct(np.r_[edges, begins[widest], ends[widest]])

    def watched(self, edges: Floats) -> Floats:
        """How much time was observed between edges."""
        stretches = self.data.record.stretches
        return integral(edges, stretches.ends, stretches.lengths, 1.0)

    def edges(self) -> Floats:
        """The edges of the rows and the holes, or of even columns if the rows are too many."""
        record = self.data.record
        if len(record) > COLUMNS:
            return self._around_holes(np.linspace(*self.span, COLUMNS + 1))
        return _distinct(np.r_[self.span, record.ends - record.observed, record.ends])

    def average(self, edges: Floats, by_step: Floats) -> Floats:
        """The mean over the watched time between edges."""
        return average(edges, self.data.record.ends, self.data.record.observed, by_step)

    def x(self, times: Floats) -> Floats:
        return positions(self.clock, times)

    def keys(self) -> list[Any]:
        return state_keys(self.model.rates, state_names(self.estimator, self.estimator._state_name))

    def label_time(self, ax: Axes, start: float, end: float) -> None:
        reader, clock = self.estimator._reader(), self.clock
        is_named = isinstance(reader.time, str) and reader.sorts_by_time
        name = plain(reader.time) if is_named else "time"
        if clock.kind != "datetime" and clock.unit is not None:
            name += f" (unit: {unit_word(clock)})"
        if self.label is not None:
            name += f"\n{self.group_name}: {plain(self.label)}"
        show_dates(ax, clock)
        ax.set(xlabel=name, xlim=self.x(np.array([start, end])))

    @property
    def group_name(self) -> str:
        return self.column_name("group", "group")

    @property
    def count_name(self) -> str:
        if "channels_" in vars(self.estimator):
            return "total count"
        return self.column_name("count", "count" if self.sizes is None else "population")

    def column_name(self, argument: str, usual: str) -> str:
        column = self.estimator.get_params()[argument]
        return plain(column) if isinstance(column, str) else usual


def _distinct(edges: Floats) -> Floats:
    edges = np.sort(edges)
    return edges[np.diff(edges, prepend=-np.inf) > 1e-9 * np.ptp(edges)]


def average(edges: Floats, ends: Floats, lengths: Floats, values: Floats) -> Floats:
    time = integral(edges, ends, lengths, 1.0)
    total = integral(edges, ends, lengths, values)
    return total / np.where(time > 1e-6 * np.diff(edges), time, np.nan)
