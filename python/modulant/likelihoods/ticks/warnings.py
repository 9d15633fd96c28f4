"""The two cases in which a tick's matrix is approximate, and enough so to matter."""

from collections.abc import Iterator

import numpy as np

from modulant.data.events import Events
from modulant.utils.typing import Floats


def about_third_states(jumps: Floats, shares: Floats, tick: float) -> Iterator[str]:
    """Warn if a tick often holds three states. `shares` are the states' shares of the time."""
    by_third = jumps @ jumps * (1 - np.eye(len(jumps))) * tick**2 / 2
    if shares @ by_third.sum(axis=1) > 0.15:
        yield (
            "the chain often passes three states within one clock tick, where the "
            "likelihood of the marks is approximate: the jump rates may be too high by 5% or "
            "more; use finer times or fewer states"
        )


def about_mixed_covariates(events: Events, covariates: Floats) -> Iterator[str]:
    """`covariates` are by the caller's rows."""
    values, heads = events.groups.arrange(covariates), events.ticks.offsets[:-1]
    is_mixed = np.maximum.reduceat(values, heads) > np.minimum.reduceat(values, heads)
    if (share := is_mixed.any(axis=1).mean()) > 0.15:
        yield (
            f"rows that share a stamp differ in their covariates, in {share:.0%} of the stamps. "
            "Their order is unknown, so each tick takes their mean, which biases the "
            "coefficients; use finer times"
        )
