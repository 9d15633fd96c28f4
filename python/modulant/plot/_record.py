"""A fitted model and its data, reduced to what a picture can show."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from modulant._engine import Pieces
from modulant._typing import Floats, Window
from modulant.data.clock import Clock
from modulant.data.groups import choose_group
from modulant.estimators._scoring import Scoring
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.population import PopulationLikelihood
from modulant.likelihoods.step_rate import StepRate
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
    """The posterior's means between `edges`. The rate is NaN where nothing was watched."""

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
        return cls(model, *model._load(X, window))

    @property
    def clock(self) -> Clock:
        return self.data.rows.clock

    @property
    def n_groups(self) -> int:
        return len(self.data.timeline.offsets) - 1

    @property
    def has_events(self) -> bool:
        return not isinstance(self.data, PopulationLikelihood)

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
    def course(self) -> Course:
        """Of a single sequence."""
        data, p, timeline = self.data, self.p, self.data.timeline
        if isinstance(p, StepRate):
            edges = np.unique(np.r_[p.cuts, self.span].clip(*self.span))
            states = p.state((edges[1:] + edges[:-1]) / 2)
            return Course(edges, 1.0 * (states[:, None] == range(len(p.rates))), p.rates[states])
        if data.has_event_steps and timeline.lengths.any():
            means = _by_runs if data.is_long else _by_pieces
            return means(data, p, np.linspace(*self.span, COLUMNS + 1))
        laws = data.infer(p, "smooth").smoothed
        if p.is_discrete:
            rate = 1 / (laws @ (1 / self.model.rates_))
        else:
            rate = (laws * _mean_rates(data, p)).sum(axis=1)
        edges = self.edges()
        by_state = [average(edges, timeline.ends, timeline.lengths, law) for law in laws.T]
        return Course(edges, np.column_stack(by_state), self.average(edges, rate))

    def edges(self) -> Floats:
        """Those of the rows and of the unobserved stretches, or else of the columns."""
        timeline = self.data.timeline
        if len(timeline) > COLUMNS:
            return np.linspace(*self.span, COLUMNS + 1)
        edges = np.sort(np.r_[self.span, timeline.ends - timeline.observed, timeline.ends])
        return edges[np.diff(edges, prepend=-np.inf) > 1e-9 * np.ptp(edges)]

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


def _mean_rates(data: Likelihood, p: Parameters) -> Floats:
    """Each state's rate over the watched part of each step."""
    timeline = data.timeline
    if not timeline.varies:
        return p.rates
    pieces, regimes = data.cut
    amounts = regimes.rates(p)[pieces.regimes] * pieces.durations[:, None]
    totals = np.vstack([np.zeros(p.n_states), amounts.cumsum(axis=0)])[pieces.offsets]
    return np.diff(totals, axis=0) / np.where(timeline.observed > 0, timeline.observed, 1)[:, None]


def _by_pieces(data: Likelihood, p: Parameters, edges: Floats) -> Course:
    """Exact means. With regimes of its own for each column, the E-step gives its time in state."""
    (pieces, regimes), inner = data.cut, edges[1:-1] - edges[0]
    reach = np.cumsum(pieces.durations)
    at = np.minimum(np.searchsorted(reach, inner), len(reach) - 1)
    reach = np.insert(reach, at, inner)
    kinds = np.insert(pieces.regimes, at, pieces.regimes[at])
    codes, keys = pd.factorize(np.searchsorted(inner, reach) * len(regimes) + kinds)
    column, kind = np.divmod(keys, len(regimes))
    offsets = pieces.offsets + np.searchsorted(at, pieces.offsets)
    split, regimes = Pieces(offsets, np.diff(reach, prepend=0).clip(0), codes), regimes.take(kind)
    stays = data._call_on(data.request(p, "smooth")[0], p, split, regimes).time_in_state

    def by_column(values: Floats) -> Floats:
        return np.bincount(column, values, len(edges) - 1).astype(float)

    laws = np.column_stack([by_column(stay) for stay in stays.T])
    watched = by_column(stays.sum(axis=1) * regimes.observed)
    rate = by_column((stays * regimes.rates(p)).sum(axis=1)) / np.where(watched, watched, np.nan)
    return Course(edges, laws / laws.sum(axis=1, keepdims=True), rate)


def _by_runs(data: Likelihood, p: Parameters, edges: Floats) -> Course:
    """The same on the engine's fast path: one E-step for each column's run of whole gaps, given
    all before and after it. A gap that crosses an edge is a run of its own, spread evenly."""
    timeline, filtered = data.timeline, data.filtered(p).clip(1e-300)
    smoothed = data.infer(p, "smooth").smoothed.clip(1e-300)
    crossing = np.searchsorted(timeline.ends, edges[1:-1])
    bounds = np.unique(np.r_[0, crossing, crossing + 1, len(timeline)])
    stays, amounts = [], []
    for first, stop in pairwise(bounds):
        result = data.take(np.arange(first, stop)).run(
            p,
            "expect",
            log_entry=np.log(filtered[first - 1]) if first else None,
            log_terminal=np.log(smoothed[stop - 1] / filtered[stop - 1]),
        )
        stays.append(result.time_in_state[0])
        amounts.append(result.observed_time[0] @ p.rates)
    ends, firsts = timeline.ends[bounds[1:] - 1], bounds[:-1]
    lengths = np.add.reduceat(timeline.lengths, firsts).clip(1e-300)
    watched = np.add.reduceat(timeline.observed, firsts)
    laws = [average(edges, ends, lengths, stay / lengths) for stay in np.transpose(stays)]
    rate = average(edges, ends, watched, np.array(amounts) / watched.clip(1e-300))
    return Course(edges, np.column_stack(laws), rate)
