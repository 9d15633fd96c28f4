"""A fitted model and its data, reduced to what a picture can show."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from modulant._typing import Floats, Ints, Window
from modulant.analysis.runs import Runs
from modulant.analysis.segments import decode
from modulant.analysis.steps import step_runs
from modulant.analysis.trace import Trace, trace
from modulant.data.clock import Clock
from modulant.data.groups import choose_group
from modulant.data.spacing import max_gap_of_sizes
from modulant.estimators._scoring import Scoring
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.population import PopulationLikelihood
from modulant.likelihoods.step_rate import StepRate
from modulant.likelihoods.step_record import with_placed_events
from modulant.likelihoods.ticks import TickLikelihood
from modulant.likelihoods.timeline import CLOSING
from modulant.plot._style import plain, positions, show_dates, state_keys, unit_word
from modulant.search import StateCountSearch

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLUMNS = 1200  # time is never drawn finer than this, which is about a pixel


def fitted(model: Any) -> Any:
    """The estimator that `model` stands for."""
    if isinstance(model, StateCountSearch):
        model = model._best()
    if not isinstance(model, Scoring):
        raise TypeError(
            "this plot needs a fitted maximum-likelihood estimator, such as MMPPEstimator, or a "
            f"StateCountSearch; got {type(model).__name__}"
        )
    model.get_feature_names_out()  # raises if it is not fitted
    return model


class Course(NamedTuple):
    """The posterior's means between `edges`, which are NaN where nothing was watched."""

    edges: Floats
    laws: Floats
    rate: Floats


@dataclass(frozen=True)
class Record:
    """Times are floats on `clock`."""

    model: Any
    data: Likelihood
    p: Parameters | StepRate
    label: Any = None  # of the group, once one is chosen

    @classmethod
    def of(cls, model: Any, X: Any, window: Window) -> Record:
        model = fitted(model)
        data, p = model._load(X, window)
        if isinstance(p, StepRate):
            data = with_placed_events(data)
        elif getattr(data, "sizes", None) is not None and model.max_gap is None:
            # A hole that the model warns of stays blank.
            lengths = data.timeline.lengths
            if (limit := max_gap_of_sizes(np.where(lengths > 0, lengths, np.nan))) is not None:
                data, p = copy.copy(model).set_params(max_gap=limit)._load(X, window)
        return cls(model, data, p)

    @property
    def clock(self) -> Clock:
        return self.data.rows.clock

    @property
    def n_groups(self) -> int:
        return len(self.data.timeline.offsets) - 1

    @property
    def has_events(self) -> bool:
        return not isinstance(self.data, PopulationLikelihood)

    @cached_property
    def events(self) -> tuple[Ints, Floats]:
        """The step and the time of each event. Those of one tick are spread evenly over it."""
        data, timeline = self.data, self.data.timeline
        steps = data.outcome_steps[~timeline.has(CLOSING)[data.outcome_steps]]
        if not isinstance(data, TickLikelihood):
            return steps, timeline.ends[steps]
        shares = (np.arange(len(steps)) - np.searchsorted(steps, steps) + 0.5) / data.counts[steps]
        return steps, timeline.begins[steps] + shares * timeline.lengths[steps]

    @property
    def sizes(self) -> Floats | None:
        return getattr(self.data, "sizes", None)

    @cached_property
    def span(self) -> tuple[float, float]:
        timeline = self.data.timeline
        start, end = timeline.begins.min(), timeline.ends.max()
        return (start, end) if start < end else (start - 0.5, end + 0.5)

    def sequence(self, group: Any) -> int:
        """The place of a group; by default, of that with the most rows."""
        if group is None:
            return int(np.diff(self.data.timeline.offsets).argmax())
        return choose_group(self.data.rows.labels, group)

    def one(self, group: Any) -> Record:
        k, labels = self.sequence(group), self.data.rows.labels
        if self.n_groups == 1:
            return self
        data = self.data.between(*self.data.timeline.offsets[k : k + 2])
        return replace(self, data=data, label=labels[k])

    @cached_property
    def runs(self) -> Runs:
        """The episodes, of all sequences."""
        if isinstance(self.p, StepRate):
            return step_runs(self.data.timeline, self.p)
        if self.p.is_discrete or self.n_groups > 1:
            return decode(self.data, self.p)[0].joined()
        return self._trace.runs.joined()

    @cached_property
    def course(self) -> Course:
        """Of a single sequence."""
        p, timeline = self.p, self.data.timeline
        if isinstance(p, StepRate):
            edges = self._around_holes(np.r_[p.cuts, self.span].clip(*self.span))
            states = p.state((edges[1:] + edges[:-1]) / 2)
            blank = self.average(edges, np.zeros(len(timeline)))
            laws = (states[:, None] == range(len(p.rates))) + blank[:, None]
            return Course(edges, laws, p.rates[states] + blank)
        if p.is_discrete:
            laws, edges = self.data.infer(p, "smooth").smoothed, self.edges()
            by_state = np.column_stack([self.average(edges, law) for law in laws.T])
            return Course(
                edges, by_state, self.average(edges, 1 / (laws @ (1 / self.model.rates_)))
            )
        edges, times = self._columns, self._trace.time_in_state
        watched = times.sum(axis=1)
        watched[watched <= 1e-6 * np.diff(edges)] = np.nan
        return Course(edges, times / watched[:, None], self._trace.expected_events / watched)

    @cached_property
    def _trace(self) -> Trace:
        return trace(self.data, cast(Parameters, self.p), self._columns)

    @cached_property
    def _columns(self) -> Floats:
        """Even ones, which are cut again at the edges of a few bins or holes."""
        edges = np.linspace(*self.span, COLUMNS + 1)
        if not self.has_events and self.sizes is None:
            edges = np.r_[edges, self.edges()]
        return self._around_holes(edges)

    def _around_holes(self, edges: Floats) -> Floats:
        """These edges in order, with those of the widest unobserved stretches."""
        timeline = self.data.timeline
        if timeline.blind is not None:
            holes = np.flatnonzero(timeline.blind > 0)
            holes = holes[np.argsort(-timeline.blind[holes], kind="stable")[:COLUMNS]]
            begins = timeline.begins[holes]
            edges = np.r_[edges, begins, begins + timeline.blind[holes]]
        return _distinct(edges)

    def edges(self) -> Floats:
        """Those of the rows and of the unobserved stretches, or else of the columns."""
        timeline = self.data.timeline
        if len(timeline) > COLUMNS:
            return self._around_holes(np.linspace(*self.span, COLUMNS + 1))
        return _distinct(np.r_[self.span, timeline.ends - timeline.observed, timeline.ends])

    def average(self, edges: Floats, by_step: Floats) -> Floats:
        """The mean over the watched time between edges."""
        return average(edges, self.data.timeline.ends, self.data.timeline.observed, by_step)

    def x(self, times: Floats) -> Floats:
        return positions(self.clock, times)

    def keys(self) -> list[Any]:
        return state_keys(self.model.rates_, "step" if isinstance(self.p, StepRate) else "state")

    def label_time(self, ax: Axes, start: float, end: float) -> None:
        model, clock = self.model, self.clock
        is_named = isinstance(model.time, str) and not getattr(model, "gaps", False)
        name = plain(model.time) if is_named else "time"
        if clock.kind != "datetime" and clock.unit is not None:
            name += f" (unit: {unit_word(clock)})"
        if self.label is not None:
            name += f"\n{self.group_name}: {plain(self.label)}"
        show_dates(ax, clock)
        ax.set(xlabel=name, xlim=self.x(np.array([start, end])))

    @property
    def group_name(self) -> str:
        return plain(self.model.group) if isinstance(self.model.group, str) else "group"

    @property
    def count_name(self) -> str:
        if isinstance(self.model.count, str):
            return plain(self.model.count)
        return "count" if self.sizes is None else "population"


def _distinct(edges: Floats) -> Floats:
    edges = np.sort(edges)
    return edges[np.diff(edges, prepend=-np.inf) > 1e-9 * np.ptp(edges)]


def integral(edges: Floats, ends: Floats, lengths: Floats, values: Floats | float) -> Floats:
    """Between edges, of a function with these values on spans in order, and 0 elsewhere."""
    if len(ends) == 0:
        return np.zeros(len(edges) - 1)
    values = np.broadcast_to(values, ends.shape)
    span = np.minimum(np.searchsorted(ends, edges), len(ends) - 1)
    to_come = np.clip(ends[span] - edges, 0, lengths[span])
    return np.diff(np.cumsum(values * lengths)[span] - values[span] * to_come)


def average(edges: Floats, ends: Floats, lengths: Floats, values: Floats) -> Floats:
    time = integral(edges, ends, lengths, 1.0)
    total = integral(edges, ends, lengths, values)
    return total / np.where(time > 1e-6 * np.diff(edges), time, np.nan)
