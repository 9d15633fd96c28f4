"""The input of the estimators that read event times."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from modulant._typing import Column, Floats, Window
from modulant.data.clock import Clock
from modulant.data.events import Events, is_auto, read_events
from modulant.data.table import Table
from modulant.estimators._base import Estimator
from modulant.estimators._model import Purpose
from modulant.fitting.objective import Point
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.crowded import warn_of_crowding
from modulant.likelihoods.events import EventLikelihood
from modulant.likelihoods.parameters import Parameters
from modulant.simulate._limits import check_draws

_MOST_EXPECTED = 30_000  # events in a tick, which is beyond the rates of any exact fit
_LIMITS = {"n_rows": ("rows", 2**28), "n_bootstrap": ("fits", 2**20)}


class EventInput(Estimator):
    time: Column
    gaps: bool
    resolution: Any
    _most_in_tick: int  # that the exact likelihood takes

    def _read_events(
        self,
        table: Table,
        window: Window,
        purpose: Purpose,
        window_columns: Sequence[Column] | None = None,
        tie_breakers: Sequence[Floats] = (),
    ) -> Events:
        resolution = self.resolution
        if is_auto(resolution) and purpose in ("evaluate", "filter"):
            # A filter cannot wait for the whole record to tell its tick.
            resolution = self.resolution_ or (0 if purpose == "filter" else resolution)
        # Rows that share a tick are scored in the order in which they came.
        is_ordered = purpose == "filter" or (purpose == "evaluate" and not _is_zero(resolution))
        events = read_events(
            table,
            time=self.time,
            time_unit=self.time_unit,
            gaps=self.gaps,
            group=self.group,
            resolution=resolution,
            max_gap=self.max_gap,
            window_columns=window_columns,
            window=window,
            tie_breakers=() if is_ordered else tie_breakers,
        )
        if purpose == "fit":
            events.require_information()
        return events

    def _is_crowded(self, events: Events, purpose: Purpose) -> bool:
        """Whether the ticks are too full for their exact likelihood, which a fit warns of."""
        limit, most = self._most_in_tick, events.ticks.counts.max(initial=0)
        if purpose == "fit" and most > limit:
            warn_of_crowding(most, limit)
        if purpose in ("fit", "part"):
            return most > limit
        expected = self.rates_.max() * events.tick
        if purpose == "filter":  # which must choose alike for every chunk
            return expected > limit
        return most > limit or expected > _MOST_EXPECTED

    def _keep(self, p: Parameters, likelihood: Likelihood | None) -> None:
        super()._keep(p, likelihood)
        tick = likelihood.events.tick if isinstance(likelihood, EventLikelihood) else None
        self.resolution_ = float(tick or 0)

    def _report(self, point: Point) -> None:
        super()._report(point)
        if isinstance(likelihood := point.objective.likelihood, EventLikelihood):
            likelihood.events.warn_of_batches(self.rates_.max())

    def _time_column(self, times: Floats, clock: Clock) -> Any:
        return clock.spans(np.diff(times, prepend=0.0)) if self.gaps else clock.stamps(times)


def _is_zero(resolution: Any) -> bool:
    return isinstance(resolution, Real) and resolution == 0


def check_size(size: Any, name: str) -> int:
    if not (isinstance(size, Integral) and int(size) > 0):
        raise ValueError(f"{name} must be a positive whole number, got {size!r}")
    check_draws(int(size), *_LIMITS[name])
    return int(size)
