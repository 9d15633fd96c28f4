"""The hidden chain, in continuous time or moving once for each event, and the law of its start."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from modulant.data.clock import Clock
from modulant.engine import Result, _core
from modulant.models.data import Data
from modulant.models.model import Chain, Guess, Model, Slope
from modulant.models.rates import FEWEST, rate_slope, rate_update
from modulant.parameters.checks import (
    check_distribution,
    check_generator,
    check_rows,
    check_transitions,
    with_diagonal,
)
from modulant.parameters.parameter import Parameter, Values
from modulant.parameters.stored import Stored
from modulant.utils.arrays import column_sums
from modulant.utils.matrices import reachable
from modulant.utils.typing import Bools, Floats

AnyChain = TypeVar("AnyChain", bound="MarkovChain")


@dataclass(frozen=True)
class MarkovChain(Chain):
    """Its parameters are "jumps" and "initial". The fields are the estimators' arguments."""

    transitions: Any = None
    initial: Any = "stationary"
    min_stay: Any = None
    clock: Clock | None = None  # that `min_stay` is read on

    matrix: ClassVar[str]  # what the caller calls the jumps

    @abstractmethod
    def _jumps(self, allowed: Bools) -> Parameter: ...

    @abstractmethod
    def _read_matrix(self, stored: Stored, n_states: int) -> Floats: ...

    @abstractmethod
    def _write_matrix(self, jumps: Floats) -> Floats: ...

    @property
    def names_states(self) -> bool:
        return self.transitions is not None or not isinstance(self.initial, str)

    @property
    def is_stationary(self) -> bool:
        return isinstance(self.initial, str) and self.initial == "stationary"

    @property
    def is_estimated(self) -> bool:
        return isinstance(self.initial, str) and self.initial == "estimate"

    def shortest_stay(self) -> float:
        if self.min_stay is None or self.clock is None:
            return 0.0
        if (length := self.clock.duration(self.min_stay, "min_stay")) == np.inf:
            raise ValueError("min_stay must be finite; to forbid jumps, use transitions")
        return length

    def parameters(self, n_states: int) -> list[Parameter]:
        law = np.full(n_states, 1 / n_states)
        if not isinstance(self.initial, str):
            law = check_distribution(self.initial, "initial", n_states)
        jumps = self._jumps(check_transitions(self.transitions, n_states))
        return [jumps, Parameter("initial", law, 1, self.is_estimated, is_share=True, sums=0)]

    def for_any_states(self: AnyChain) -> AnyChain:
        return replace(
            self,
            transitions=None,
            initial=self.initial if isinstance(self.initial, str) else "estimate",
        )

    def adapted(self: AnyChain, model: Model, data: Data) -> AnyChain:
        return replace(self, clock=data.rows.clock)

    def completed(self, model: Model) -> Model:
        if not self.is_stationary:
            return model
        name = "transitions" if self.transitions is not None else "fixed"
        return model.replace(initial=stationary_law(self._moves(model.jumps), name))

    def normalised(self, model: Model) -> Model:
        return model.replace(
            jumps=self._moves(model.jumps), initial=model.initial / model.initial.sum()
        )

    def attributes(self, model: Model) -> dict[str, Any]:
        law = model.initial / model.initial.sum()
        matrix = {f"{self.matrix}_": self._write_matrix(model.jumps)}
        return matrix | {"initial_": law, "stationary_": long_run_law(model.jumps, law)}

    def restored(self: AnyChain, stored: Stored, n_states: int) -> tuple[AnyChain, Values]:
        jumps = self._read_matrix(stored, n_states)
        law = stored.array("initial_", (n_states,), check_distribution)
        stored.array("stationary_", (n_states,), check_distribution)
        part = self if self.min_stay is None else replace(self, clock=stored.clock)
        return part, {"jumps": jumps, "initial": law}

    def stated(self, matrix: Any, n_states: int) -> dict[str, Any]:
        """The entries of a file for a chain that the caller states."""
        stored = Stored({self.matrix: matrix}, is_checked=True)
        jumps = self._moves(self._read_matrix(stored, n_states))
        moving, law = self.parameters(n_states)
        if (jumps * ~(moving.is_free | np.eye(n_states, dtype=bool))).any():
            raise ValueError("the chain has a jump that transitions does not allow")
        is_unknown = self.is_stationary or self.is_estimated
        first = stationary_law(jumps, "the chain") if is_unknown else law.start
        return {
            self.matrix: self._write_matrix(jumps),
            "initial": first,
            "stationary": long_run_law(jumps, first),
        }

    def _moves(self, jumps: Floats) -> Floats:
        return jumps

    def _initial_update(self, model: Model, expected: Result) -> dict[str, Floats]:
        if not self.is_estimated:
            return {}
        return {"initial": expected.starts * (model.initial.sum() / expected.starts.sum())}

    def _initial_slope(self, model: Model, expected: Result) -> dict[str, Slope]:
        if not self.is_estimated:
            return {}
        exposure = expected.starts.sum() / model.initial.sum()
        return {"initial": rate_slope(model.initial, expected.starts, exposure, 0.0)}


@dataclass(frozen=True)
class ContinuousChain(MarkovChain):
    """The jump rates qᵢⱼ. With a stationary start δ depends on them, and that term is kept."""

    matrix = "generator"

    def _jumps(self, allowed: Bools) -> Parameter:
        jumps = Parameter("jumps", allowed * 1.0, 2, allowed, title=self.matrix)
        if not (stay := self.shortest_stay()):
            return jumps
        return jumps._replace(sums=np.arange(len(allowed))[:, None], total=1 / stay, is_limit=True)

    def start(self, model: Model, guess: Guess) -> Model:
        return model.replace(jumps=guess.jumps)

    def bounds(self, model: Model, data: Data) -> dict[str, tuple[Any, Any]]:
        return {
            "jumps": (FEWEST / data.facts.span, data.facts.fastest_rate),
            "initial": (1e-14, 1e6),
        }

    def update(self, model: Model, data: Data, expected: Result) -> Values:
        counts, exposure = _totals(model, data, expected)
        if self.is_stationary:
            floor = (model.jumps > 0) * (FEWEST / data.facts.span)
            return {
                "jumps": _core.stationary_update(
                    model.jumps, counts, exposure, expected.starts, floor
                )
            }
        return {"jumps": rate_update(model.jumps, counts, exposure)} | self._initial_update(
            model, expected
        )

    def slopes(self, model: Model, data: Data, expected: Result) -> dict[str, Slope]:
        totals = _totals(model, data, expected)
        gradient, information = rate_slope(model.jumps, *totals, 1e-9 * data.facts.span)
        if self.is_stationary:
            pull = _core.stationary_gradient(model.jumps, expected.starts)
            gradient, information = gradient + pull, information + pull**2 / expected.starts.sum()
        return {"jumps": Slope(gradient, information)} | self._initial_slope(model, expected)

    def tidied(self, jumps: Floats) -> Floats:
        jumps = jumps.copy()
        jumps.flat[:: len(jumps) + 1] = 0.0
        return jumps

    def linked(self, jumps: Floats, pair: list[int], rate: float) -> Floats:
        jumps = jumps.copy()
        jumps[pair, pair[::-1]] = rate
        return jumps

    def sort_keys(self, model: Model) -> list[Floats]:
        return [-model.jumps.sum(axis=1)]

    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        with np.errstate(divide="ignore"):
            stays = 1 / model.jumps.sum(axis=1)
        shares = long_run_law(model.jumps, model.initial)
        tables = {"States": pd.DataFrame({"mean stay": stays, "share of time": shares})}
        if model.n_states > 1:
            tables["Jump rates, from row to column"] = pd.DataFrame(with_diagonal(model.jumps))
        return tables

    def _read_matrix(self, stored: Stored, n_states: int) -> Floats:
        def check(value: Any, name: str) -> Floats:
            return check_generator(value, name, n_states)

        return self.tidied(stored.array("generator_", (n_states, n_states), check))

    def _write_matrix(self, jumps: Floats) -> Floats:
        return with_diagonal(jumps)


def _totals(model: Model, data: Data, expected: Result) -> tuple[Floats, Floats]:
    factors, time = model.jump_factors(data.conditions), expected.time_in_state[:, :, None]
    exposure = factors[0] * column_sums(time) if len(factors) == 1 else column_sums(factors * time)
    return column_sums(expected.jump_counts), exposure * (model.jumps > 0)


@dataclass(frozen=True)
class DiscreteChain(MarkovChain):
    """P, as weights whose row sums are free. Its stationary law is that of the generator P - I.

    A mean stay is the mean length of a state's steps over its chance of leaving. So with
    `min_stay` those chances have limits, and the diagonal is what they leave.
    """

    mean_steps: Callable[[Values], Floats] | None = None

    matrix = "transition_matrix"

    def _jumps(self, allowed: Bools) -> Parameter:
        is_free, rows = allowed | np.eye(len(allowed), dtype=bool), np.arange(len(allowed))[:, None]
        jumps = Parameter(
            "jumps", is_free * 1.0, 2, is_free, is_share=True, sums=rows, title=self.matrix
        )
        if not self.shortest_stay():
            return jumps
        return jumps._replace(is_free=allowed, total=self._most_leaving, is_limit=True)

    def _most_leaving(self, values: Values) -> Floats:
        assert self.mean_steps is not None
        return np.minimum(self.mean_steps(values) / self.shortest_stay(), 1 - 1e-12)

    def start(self, model: Model, guess: Guess) -> Model:
        rates = np.maximum(guess.rates, 1e-6 * guess.rates.max())
        return model.replace(jumps=self._moves(guess.jumps / rates[:, None] + np.eye(len(rates))))

    def completed(self, model: Model) -> Model:
        if self.min_stay is not None and self.shortest_stay():
            model = model.replace(jumps=model.jumps + np.diag(1 - model.jumps.sum(axis=1)))
        return super().completed(model)

    def bounds(self, model: Model, data: Data) -> dict[str, tuple[Any, Any]]:
        return {"jumps": (1e-15, 1e6), "initial": (1e-14, 1e6)}

    def update(self, model: Model, data: Data, expected: Result) -> Values:
        counts = self._counts(model, expected) + 1e-100 * model.jumps
        jumps = counts * (model.jumps.sum(axis=1) / counts.sum(axis=1))[:, None]
        return {"jumps": jumps} | self._initial_update(model, expected)

    def slopes(self, model: Model, data: Data, expected: Result) -> dict[str, Slope]:
        counts = self._counts(model, expected)
        exposure = ((counts.sum(axis=1) + 1e-9) / model.jumps.sum(axis=1))[:, None]
        gradient, information = rate_slope(model.jumps, counts, exposure, 0.0)
        if self.min_stay is not None and self.shortest_stay():
            gradient = gradient - gradient.diagonal()[:, None]
        return {"jumps": Slope(gradient, information)} | self._initial_slope(model, expected)

    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        shares = pd.DataFrame({"share of events": long_run_law(model.jumps, model.initial)})
        return {"States": shares, "Transitions, from row to column": pd.DataFrame(model.jumps)}

    def _counts(self, model: Model, expected: Result) -> Floats:
        """The expected moves, with the pull of a stationary start as further ones."""
        if not self.is_stationary:
            return expected.jump_counts[1]
        matrix = self._moves(model.jumps)
        pull = _core.stationary_gradient(matrix, expected.starts)
        # A row sums to one, so a constant added to its pull changes no stationary point.
        least = pull.min(axis=1, keepdims=True, where=matrix > 0, initial=0)
        return expected.jump_counts[1] + matrix * (pull - least)

    def _moves(self, jumps: Floats) -> Floats:
        return jumps / jumps.sum(axis=1, keepdims=True)

    def _read_matrix(self, stored: Stored, n_states: int) -> Floats:
        return stored.array("transition_matrix_", (n_states, n_states), check_rows)

    def _write_matrix(self, jumps: Floats) -> Floats:
        return jumps.copy()


def stationary_law(jumps: Floats, name: str) -> Floats:
    law = _core.stationary(jumps)
    if law is None:
        raise ValueError(
            f"{name} splits the states into closed classes, so there is no single stationary law; "
            "set initial to a vector of probabilities, or to 'estimate'"
        )
    return law


def chances_after(jumps: Floats, length: float) -> Floats:
    """exp(Q t). Each squaring keeps the rows' sums, so that a long time costs no digits."""
    n_squarings = max(int(np.frexp(jumps.sum(axis=1).max())[1] + np.frexp(length)[1]), 0)
    chances = _core.expm(with_diagonal(jumps)[None] * np.ldexp(length, -n_squarings))[0].clip(0)
    chances *= reachable(jumps > 0)
    for _ in range(n_squarings):
        chances = chances @ chances
        chances /= chances.sum(axis=1, keepdims=True)
    return chances


def long_run_law(jumps: Floats, initial: Floats) -> Floats:
    """The stationary law, or where there are several, the one that `initial` leads to."""
    law = _core.stationary(jumps)
    if law is not None:
        return law
    # A chain that restarts from δ at a vanishing rate has one stationary law, with this limit.
    slowest = jumps.min(initial=1.0, where=jumps > 0)
    return stationary_law(jumps + 1e-30 * slowest * initial, "generator")
