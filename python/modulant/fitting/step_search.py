"""The search for the best steps among given nodes, at which alone a step may end."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from modulant.engine import _core
from modulant.parameters.space import Space
from modulant.utils.typing import Floats, Ints

USUAL_MIN_EVENTS = 5


@dataclass(frozen=True)
class StepSearch:
    """In the methods, `exposure` and `events` are the totals before each node. A step that ends at
    node i starts at a node before `reach[i]`."""

    n_steps: int | None  # None: any number, at the cost of `penalty` for each
    min_events: int | None
    penalty: float
    min_stay: float = 0.0
    space: Space | None = None  # of the rates, if some are fixed or tied

    def rates(self, events: Floats | Ints, exposure: Floats) -> Floats:
        """The best for steps that hold so many events in so much time."""
        ones = np.ones(len(events))
        if self.space is not None:
            events, exposure = self.space.pull_back(ones, ones, events * 1.0, exposure)
        rates = np.divide(events, exposure, out=np.zeros(len(events)), where=exposure > 0)
        return rates if self.space is None else self.space.flat(rates, ones)

    def with_min_stay(self, reach: Ints, times: Floats) -> Ints:
        if not self.min_stay:
            return reach
        return np.minimum(reach, np.searchsorted(times, times - self.min_stay, "right"))

    def remedy(self, least: int) -> str:
        return (
            "lower n_states" + " or min_events" * (least > 2) + " or min_stay" * (self.min_stay > 0)
        )

    def bounds(self, exposure: Floats, events: Ints, reach: Ints) -> Ints:
        """The nodes between the steps, with the first and the last.

        They are exactly the best unless rates are fixed or tied. Then the search takes turns, from
        several starts, between the best steps for given rates and the best rates for given steps.
        """
        d, scaled = self.n_steps or 0, exposure / exposure[-1]
        bounds = _core.step_bounds(scaled, events, reach, d, self.penalty)
        if self.space is None:
            return bounds
        starts = [bounds, np.searchsorted(scaled, np.linspace(0, 1, d + 1))]
        for n in range(d + 1, count_steps(reach, d + 2) + 1):
            finer = _core.step_bounds(scaled, events, reach, n, 0.0)
            starts += [np.delete(finer, np.arange(k, k + n - d)) for k in range(1, d + 1)]
        climbs = (self._climb(exposure, events, reach, start) for start in starts)
        return max(climbs, key=lambda climb: climb[0])[1]

    def _climb(
        self, exposure: Floats, events: Ints, reach: Ints, bounds: Ints
    ) -> tuple[float, Ints]:
        rates = self.rates(np.diff(events[bounds]), np.diff(exposure[bounds]))
        best = -np.inf, bounds
        while True:
            bounds = _bounds_for(rates, exposure, events, reach)
            counts, times = np.diff(events[bounds]), np.diff(exposure[bounds])
            rates = self.rates(counts, times)
            total = float((special.xlogy(counts, rates.clip(1e-300)) - rates * times).sum())
            if total <= best[0]:
                return best
            best = total, bounds


def _bounds_for(rates: Floats, exposure: Floats, events: Ints, reach: Ints) -> Ints:
    """With its rate known, a step's log-likelihood is a difference of two values at its ends."""
    totals, choices = np.r_[0.0, np.full(len(events) - 1, -np.inf)], []
    for rate in rates:
        gains = events * np.log(max(rate, 1e-300)) - rate * exposure
        choices.append(totals - gains)
        totals = gains + np.r_[-np.inf, np.maximum.accumulate(choices[-1])][reach.clip(0)]
    bounds = [len(events) - 1]
    for choice in reversed(choices):
        bounds.append(int(choice[: reach[bounds[-1]]].argmax()))
    return np.array(bounds[::-1])


def count_steps(reach: Ints, needed: int) -> int:
    """How many steps there is room for, up to `needed`."""
    node, count = len(reach) - 1, 0
    while count < needed and reach[node] > 0:
        node, count = min(reach[node], node) - 1, count + 1
    return count
