"""The two matrices of a Markovian arrival process: D₁ as a law, and D₀ as a chain.

Every entry is a rate with an expected count and an exposure. A step along the slopes is then the
M-step itself, unless the start is stationary, so neither part has an `update`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from modulant.engine import Result, _core
from modulant.models.chains import ContinuousChain, long_run_law, stationary_law
from modulant.models.data import Data
from modulant.models.model import Guess, Law, Model, Slope
from modulant.models.rates import FEWEST, rate_slope, shown_rates
from modulant.parameters.checks import (
    check_distribution,
    check_generator,
    check_not_negative,
    check_shaped,
    require,
    with_diagonal,
)
from modulant.parameters.parameter import Parameter, Values
from modulant.parameters.stored import Stored
from modulant.utils.matrices import off_diagonal
from modulant.utils.typing import Floats, Ints

_LOOSE = 0.02  # the share of a start's rates that is spread over all entries
_FEW_STATES = 6  # up to which a fit has about as many starts as there are divisions into runs


class Arrivals(Law):
    """D₁: the rate of an event in state i that leaves the chain in state j."""

    has_m_step = False
    flows = ("D1",)

    def parameters(self, n_states: int) -> list[Parameter]:
        return [Parameter("D1", np.eye(n_states), state_axes=2)]

    def rates(self, model: Model) -> Floats:
        return model["D1"].sum(axis=1)

    def with_rates(self, model: Model, rates: Floats) -> Model:
        old = self.rates(model)[:, None]
        targets = np.divide(model["D1"], old, out=np.eye(len(old)), where=old > 0)
        return model.replace(D1=rates[:, None] * targets)

    def event_jumps(self, model: Model) -> Floats:
        return off_diagonal(model["D1"])

    def start(self, model: Model, guess: Guess) -> Model:
        jumps, d1 = _in_phases(guess) if guess.number else (guess.jumps, np.diag(guess.rates))
        loose = _LOOSE / model.n_states * (jumps + d1).sum(axis=1, keepdims=True)
        more = loose * guess.rng.uniform(0.5, 1.5, (2, *d1.shape))
        return model.replace(jumps=jumps + off_diagonal(more[0]), D1=d1 + more[1])

    def bounds(self, model: Model, data: Data) -> dict[str, tuple[Any, Any]]:
        return {"D1": (FEWEST / data.facts.span, data.facts.fastest_rate)}

    def slopes(self, model: Model, data: Data, expected: Result) -> dict[str, Slope]:
        return {"D1": _slope(model["D1"], expected.event_counts, model, data, expected)}

    def warnings(self, model: Model, data: Data) -> Iterator[str]:
        if model.jumps.max() > 0.999 * data.facts.fastest_rate:
            yield "a state is left at the highest rate that is tried; lower n_states"

    def attributes(self, model: Model) -> dict[str, Any]:
        return {"rates_": self.rates(model), "D1_": model["D1"].copy()}

    def restored(self, stored: Stored, n_states: int) -> tuple["Arrivals", Values]:
        stored.needs_version(5)
        d1 = stored.array("D1_", (n_states, n_states), check_not_negative)
        if stored.is_checked:
            rates = stored.array("rates_", (n_states,))
            require(np.allclose(rates, d1.sum(axis=1), 1e-9, 0), "rates", "the row sums of D1")
        return self, {"D1": d1}

    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        rates = shown_rates(self.rates(model))
        return {"States": pd.DataFrame({"rate": rates})}


@dataclass(frozen=True)
class SilentChain(ContinuousChain):
    """D₀: the jumps that come without an event. The state's law also follows those with one."""

    has_m_step = False
    matrix = "D0"

    def start(self, model: Model, guess: Guess) -> Model:
        return model  # `Arrivals` has set both matrices, which go together

    def completed(self, model: Model) -> Model:
        if not self.is_stationary:
            return model
        return model.replace(initial=stationary_law(model.all_jumps, "fixed"))

    def slopes(self, model: Model, data: Data, expected: Result) -> dict[str, Slope]:
        counts = expected.jump_counts[data.conditions.observed > 0].sum(axis=0)
        own = _slope(model.jumps, counts, model, data, expected)
        return {"jumps": own} | self._initial_slope(model, expected)

    def attributes(self, model: Model) -> dict[str, Any]:
        law = model.initial / model.initial.sum()
        return {
            "D0_": with_diagonal(model.jumps) - np.diag(model.rates),
            "generator_": with_diagonal(model.all_jumps),
            "initial_": law,
            "stationary_": long_run_law(model.all_jumps, law),
        }

    def entries(self, d0: Any, d1: Any) -> dict[str, Any]:
        """The entries of a file for matrices that the caller states."""
        d0, d1 = check_matrices(d0, d1)
        jumps = off_diagonal(d0 + d1)
        if isinstance(self.initial, str):
            first = stationary_law(jumps, "D0 + D1")
        else:
            first = check_distribution(self.initial, "initial", len(d1))
        laws = {"initial": first, "stationary": long_run_law(jumps, first)}
        return {"rates": d1.sum(axis=1), "D0": d0, "D1": d1} | laws

    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        found, least = self.attributes(model), 1e-7 * model.rates.max()
        with np.errstate(divide="ignore"):
            stays = 1 / model.all_jumps.sum(axis=1)
        matrices = {"D0, without an event": found["D0_"], "D1, with an event": model["D1"]}
        return {
            "States": pd.DataFrame({"mean stay": stays, "share of time": found["stationary_"]}),
            **{name: pd.DataFrame(np.where(abs(m) < least, 0, m)) for name, m in matrices.items()},
        }

    def _read_matrix(self, stored: Stored, n_states: int) -> Floats:
        d0 = stored.array("D0_", shape := (n_states, n_states))
        if stored.is_checked:
            check_matrices(d0, stored.array("D1_", shape))
        return off_diagonal(d0)


def check_matrices(d0: Any, d1: Any) -> tuple[Floats, Floats]:
    """Copies of a valid pair, in which the diagonal of D₀ makes the rows' sums exactly zero."""
    try:
        shape = (max(len(d1), 1),) * 2
    except TypeError:
        raise ValueError(f"D1 must be a square matrix with a row per state; got {d1!r}") from None
    d1, d0 = check_shaped(d1, "D1", shape), check_shaped(d0, "D0", shape)
    for name, rates in ("D1", d1), ("D0", off_diagonal(d0)):
        for i, j in np.argwhere(rates < 0):
            raise ValueError(
                f"{name}[{i}, {j}] is {rates[i, j]:g}, but only the diagonal of D0 may be negative"
            )
    if not d1.any():
        raise ValueError("D1 is all zero, so the process has no events")
    # As a generator whose last state is "an event has come", so that rounded values pass alike.
    d, rates = len(d1), d1.sum(axis=1)
    leaving = np.block([[d0, rates[:, None]], [np.zeros(d + 1)]])
    return check_generator(leaving, "D0 + D1")[:d, :d], d1


def _slope(rates: Floats, seen: Floats, model: Model, data: Data, expected: Result) -> Slope:
    """`seen` counts observed time. In the rest, a jump of either kind is only a change of state."""
    is_hole, time, all_jumps = (
        data.conditions.observed == 0,
        expected.time_in_state,
        model.all_jumps,
    )
    counts, exposure = seen, time[~is_hole].sum(axis=0)[:, None]
    if is_hole.any():
        shares = np.divide(rates, all_jumps, out=0 * rates, where=all_jumps > 0)
        counts = counts + shares * expected.jump_counts[is_hole].sum(axis=0)
        exposure = exposure + time[is_hole].sum(axis=0)[:, None] * (all_jumps > 0)
    gradient, information = rate_slope(rates, counts, exposure, 1e-9 * data.facts.span)
    if isinstance(model.chain, ContinuousChain) and model.chain.is_stationary:
        pull = off_diagonal(_core.stationary_gradient(all_jumps, expected.starts))
        gradient, information = gradient + pull, information + pull**2 / expected.starts.sum()
    return Slope(gradient, information)


def _in_phases(guess: Guess) -> tuple[Floats, Floats]:
    """The guess's states, pooled into fewer regimes whose gaps pass through a run of phases each.

    Such Erlang gaps are what is more regular than chance, and EM seldom finds them by itself.
    """
    d, rng = len(guess.rates), guess.rng
    firsts = _first_phases(d, guess.number, rng)
    sizes = np.diff(firsts, append=d)
    places = (np.arange(len(sizes)) + rng.uniform(0.25, 0.75, len(sizes))) / len(sizes) * d - 0.5
    levels = np.exp(np.interp(places, np.arange(d), np.log(np.sort(guess.rates))))
    speeds, lasts = np.repeat(sizes * levels, sizes), firsts + sizes - 1
    jumps, d1 = np.diag(speeds[:-1], 1), np.zeros((d, d))
    jumps[lasts] = 0.0
    staying = rng.uniform(0.3, 0.95)
    moves = staying * np.eye(len(sizes)) + (1 - staying) / len(sizes)
    d1[np.ix_(lasts, firsts)] = speeds[lasts, None] * moves
    return jumps, d1


def _first_phases(d: int, number: int, rng: np.random.Generator) -> Ints:
    """The states that begin a run. The starts take every way to divide few states, and each number
    of runs among many. The first has a single run."""
    if d <= _FEW_STATES:
        cuts = (number - 1) * 11  # an odd stride passes through all patterns of d - 1 bits
        return np.flatnonzero((2 * cuts + 1) >> np.arange(d) & 1)
    n_runs = (number - 1) % d + 1
    return np.r_[0, np.sort(rng.choice(np.arange(1, d), n_runs - 1, replace=False))]
