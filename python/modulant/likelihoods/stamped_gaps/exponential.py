"""Exponential gaps between ticks, exactly: see cpp/sampling/points/exponential_gaps.hpp."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from modulant.engine import _points
from modulant.likelihoods.stamped_gaps.steps import GAP, Steps
from modulant.marks import Exponential
from modulant.utils.typing import Floats

MOST_PER_TICK = 100_000


@dataclass(frozen=True)
class ExponentialFilter:
    emission: Exponential
    tick: float

    @property
    def ceiling(self) -> float:
        """The rate of candidates in a tick."""
        fastest = float(self.emission.rate_.max() * self.tick)
        if not fastest <= MOST_PER_TICK:
            raise OverflowError(
                f"a state has {fastest:.3g} events in a tick of the clock, and the limit is "
                f"{MOST_PER_TICK:,}; check resolution, or count the events with MMPPCountEstimator"
            )
        return fastest * (1 + 1e-6)

    @property
    def n_places(self) -> int:
        most = 1.5 * self.ceiling  # in the widest tick
        return int(most + 9 * np.sqrt(most) + 8)

    def run(
        self, steps: Steps, task: str, transitions: Floats, initial: Floats, places: Floats
    ) -> dict[str, Any]:
        record, rates = steps.record(transitions, initial, places), self.emission.rate_ * self.tick
        out = _points.exponential_gaps(record, task, rates, self.ceiling)
        if task == "filter":
            out["log_widths"] = np.log(steps.widths)
        if task == "smooth":
            n_gaps = (steps.actions == GAP) @ out["smoothed"]
            out["sums"] = np.array([n_gaps, out["times"] * self.tick])
        return out
