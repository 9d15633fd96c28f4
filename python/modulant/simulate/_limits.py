"""How much a simulation may draw, and how much it will."""

from numbers import Integral
from typing import Any

import numpy as np

from modulant.engine import _core
from modulant.parameters.checks import with_diagonal
from modulant.utils.typing import Floats

MOST_DRAWS = 2**28  # that are kept
MOST_STAYS = 2**30  # of a hidden chain, which are drawn in portions and then forgotten
PORTION = 2**21  # of either, at a time


def check_draws(expected: float, what: str = "draws", limit: int = MOST_DRAWS) -> float:
    """Refuse at once what would exhaust the memory, or take hours."""
    if not expected <= limit:
        size = f"{expected:.3g}" if expected < 1e300 else "1e+300 or more"
        raise ValueError(
            f"this would take about {size} {what}, and the limit is 2^{limit.bit_length() - 1}; "
            "simulate less, or check the units of the rates"
        )
    return expected


def expected_totals(jumps: Floats, rates: Floats, length: float, decay: float = 0.0) -> Floats:
    """From each state, the expected integral over this time of the rate of the chain's state.

    With `decay`, what came a time t before the end counts exp(-decay t). The time is reached by
    doubling, and the chain's law kept whole, so that a long one costs no digits.
    """
    d, speed = len(jumps), jumps.sum(axis=1).max() + decay
    n_doublings = max(int(np.frexp(speed)[1] + np.frexp(length)[1]), 0)
    instant, unit = np.ldexp(length, -n_doublings), max(rates.max(), 1e-300)
    drift = np.zeros((1, d + 1, d + 1))
    drift[0, :d, :d], drift[0, :d, d] = with_diagonal(jumps) * instant, rates / unit
    drift[0, d, d] = -decay * instant
    flow = _core.expm(drift)[0, :d]
    moves, means = flow[:, :d].clip(0), flow[:, d].clip(0)
    for k in range(n_doublings):
        kept = np.exp(-decay * np.ldexp(instant, k))
        means, moves = (kept * means + moves @ means) / 2, moves @ moves
        moves /= moves.sum(axis=1, keepdims=True)
    with np.errstate(over="ignore"):
        return means * unit * length


def expected_at_most(jumps: Floats, rates: Floats, law: Floats, length: float) -> float:
    """The expected total from this law, or a quick bound on it if that is small."""
    if (bound := float(rates.max()) * length) <= PORTION:
        return bound
    return float(law[law > 0] @ expected_totals(jumps, rates, length)[law > 0])


def portion_of(length: float, jumps: Floats, rates: Floats, state: int) -> float:
    """As much of this time as brings no more than about a portion, at these rates."""
    law = np.eye(1, len(jumps), state)[0]
    while (total := expected_at_most(jumps, rates, law, length)) > 2 * PORTION:
        length *= max(PORTION / total, 1 / 64)
    return length


def check_size(size: Any, name: str, what: str = "rows", limit: int = 2**28) -> int:
    if not (isinstance(size, Integral) and int(size) > 0):
        raise ValueError(f"{name} must be a positive whole number, got {size!r}")
    check_draws(int(size), what, limit)
    return int(size)
