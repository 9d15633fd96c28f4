"""A model is an immutable value that is built from parts. This is what each kind of part states."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from modulant.engine import Result
from modulant.marks import Family
from modulant.models.data import Data
from modulant.parameters.checks import check_not_negative, check_rates
from modulant.parameters.constraints import Constraints
from modulant.parameters.layout import take_states
from modulant.parameters.parameter import Parameter, Values
from modulant.parameters.space import Space, new_space
from modulant.parameters.stored import Stored
from modulant.records.conditions import Conditions
from modulant.utils.typing import Floats, Ints

AnyPart = TypeVar("AnyPart", bound="Part")


class Slope(NamedTuple):
    """The log-likelihood's gradient, and the information that the hidden path would hold."""

    gradient: Floats
    information: Floats


class Guess(NamedTuple):
    """What the local rate of events suggests for one start."""

    number: int  # of the start, from 0
    rates: Floats  # by state, and by channel if there are channels
    jumps: Floats
    data: Data
    rng: np.random.Generator


class Part(ABC):
    """Some of a model's parameters, with all that is known about them.

    A part holds no values, and reads its own from the model. The dictionaries below are by the
    names of its parameters. `expected` is the result of one pass over the data.
    """

    has_m_step: ClassVar[bool] = True  # if not, EM moves it by its `slopes`
    fewest_starts: ClassVar[int] = 1  # more if it has local maxima even with one state

    @property
    def names_states(self) -> bool:
        """Whether its arguments tell the states apart, so that they must not be renumbered."""
        return False

    @abstractmethod
    def parameters(self, n_states: int) -> list[Parameter]: ...

    @abstractmethod
    def bounds(self, model: "Model", data: Data) -> dict[str, tuple[Any, Any]]:
        """The least and the greatest values that a fit to these data may try."""

    def update(self, model: "Model", data: Data, expected: Result) -> Values:
        """One step of EM. Where values are fixed or tied, a step is made from `slopes` instead."""
        raise NotImplementedError

    @abstractmethod
    def slopes(self, model: "Model", data: Data, expected: Result) -> dict[str, Slope]: ...

    def information(self, model: "Model", data: Data, expected: Result) -> Values:
        """The information of `slopes`, without the gradient, which EM does not need."""
        return {name: s.information for name, s in self.slopes(model, data, expected).items()}

    def adapted(self: AnyPart, model: "Model", data: Data) -> AnyPart:
        """The part, with what it takes from data that is about to be fitted."""
        return self

    def for_any_states(self: AnyPart) -> AnyPart:
        """The part without its arguments that name states, to suit any number of them."""
        return self

    def start(self, model: "Model", guess: Guess) -> "Model":
        """The model with this part's starting values, by default those of `parameters`."""
        return model

    def normalised(self, model: "Model") -> "Model":
        """The same model in the form that is reported, in which weights have their sums."""
        return model

    def denormalised(self, model: "Model") -> "Model":
        """The reverse of `normalised`: from reported values to the form that is fitted."""
        return model

    def scale_rates(self, model: "Model", conditions: Conditions, factors: Floats) -> Floats:
        """`factors`, of shape (conditions, states or 1), times this part's."""
        return factors

    def scale_jumps(self, model: "Model", conditions: Conditions, factors: Floats) -> Floats:
        return factors

    def response(self, model: "Model", frequencies: Floats) -> Floats:
        """By what this part multiplies the information on a cycle of each frequency."""
        return np.ones(len(frequencies))

    def sort_keys(self, model: "Model") -> list[Floats]:
        """Keys to sort the states by. They break the ties that earlier parts leave."""
        return []

    def laws(self, model: "Model") -> dict[Any, Family]:
        """The fitted family of each mark, to draw."""
        return {}

    def attributes(self, model: "Model") -> dict[str, Any]:
        """The estimator's fitted attributes."""
        names = (parameter.name for parameter in self.parameters(model.n_states))
        return {f"{n}_": model[n].copy() if model[n].ndim else float(model[n]) for n in names}

    def restored(self: AnyPart, stored: Stored, n_states: int) -> tuple[AnyPart, Values]:
        """The part and its values, from `attributes`. This also states its entries in a file."""
        return self, {
            p.name: stored.array(
                f"{p.name}_", p.start.shape, check_not_negative if p.is_positive is True else None
            )
            for p in self.parameters(n_states)
        }

    def tables(self, model: "Model") -> dict[str, pd.DataFrame]:
        """The part's tables for `summary`, by title."""
        names = (parameter.name for parameter in self.parameters(model.n_states))
        return {name.capitalize(): pd.DataFrame({name: model[name].ravel()}) for name in names}

    def warnings(self, model: "Model", data: Data) -> Iterator[str]:
        """Warnings for a fit that ended on one of the `bounds`."""
        yield from ()


class Law(Part):
    """What is observed in each state."""

    flows: ClassVar[tuple[str, ...]] = ()  # its arrays of rates from state to state, as jumps are

    @abstractmethod
    def rates(self, model: "Model") -> Floats:
        """Each state's events per unit of time."""

    @abstractmethod
    def with_rates(self, model: "Model", rates: Floats) -> "Model": ...

    def checked_rates(self, rates: Any, name: str, n_states: int) -> Floats:
        """The caller's, for `with_rates`."""
        return check_rates(rates, name, n_states)

    def n_starts(self, n_states: int) -> int:
        """How many a fit of several states makes by default."""
        return min(6 * n_states - 4, 256 // n_states)

    def n_drawn(self, n_states: int) -> int:
        """If this is more, those are the likeliest of so many, as they stand."""
        return 0

    def alike(self, model: "Model") -> Sequence[Any]:
        """The pairs of states that might be one: by default, neighbours in rate."""
        return list(pairwise(model.order()))

    def pooled(self, model: "Model", kept: int, gone: int, share: float) -> "Model":
        """The model in which the law of `kept` has this share of that of `gone`."""
        rates = self.rates(model).copy()
        rates[kept] += share * (rates[gone] - rates[kept])
        return self.with_rates(model, rates)

    def event_jumps(self, model: "Model") -> Floats | None:
        """The rates of the jumps that come with an event, if any do. The chain has the others."""
        return None

    def departure_rate(self, model: "Model") -> float:
        """The rate at which each arrival leaves again, if the model has a population."""
        return 0.0

    def templates(self, model: "Model", data: Data) -> list["Model"]:
        """Starting values that are needed to tell the local rate. The starts cycle through them."""
        return [model]

    def sort_keys(self, model: "Model") -> list[Floats]:
        return [self.rates(model)]


class Chain(Part):
    """How the state moves."""

    def completed(self, model: "Model") -> "Model":
        """The model with its dependent values filled in, such as a stationary start."""
        return model

    def tidied(self, jumps: Floats) -> Floats:
        """Valid jumps, from a matrix whose diagonal may hold anything."""
        return jumps

    def linked(self, jumps: Floats, pair: list[int], rate: float) -> Floats:
        """The jumps, with this rate between the two halves of a state that was split."""
        return jumps


@dataclass(frozen=True)
class Model:
    """Estimators state the first five fields. `adapted` or `restored` then gives the values."""

    n_states: int
    chain: Chain
    law: Law
    modifiers: tuple[Part, ...] = ()
    constraints: Constraints = field(default_factory=Constraints)
    values: Values = field(default_factory=dict)
    state_axes: dict[str, int] = field(default_factory=dict)  # of each array, once they are known

    def __getitem__(self, name: str) -> Floats:
        return self.values[name]

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.law, self.chain, *self.modifiers

    @property
    def rates(self) -> Floats:
        return self.law.rates(self)

    @property
    def jumps(self) -> Floats:
        """Jump rates, with a zero diagonal. For a chain in discrete time, its whole matrix."""
        return self.values["jumps"]

    @property
    def all_jumps(self) -> Floats:
        """`jumps`, and those that come with an event."""
        at_events = self.law.event_jumps(self)
        return self.jumps if at_events is None else self.jumps + at_events

    @property
    def flows(self) -> dict[str, Floats]:
        """The arrays of rates from state to state."""
        return {name: self[name] for name in ("jumps", *self.law.flows)}

    @property
    def initial(self) -> Floats:
        """Weights in proportion to the probabilities of the first state."""
        return self.values["initial"]

    @property
    def marks(self) -> Floats:
        """The parameters of all families side by side, with a row for each state."""
        return self.values["marks"] if "marks" in self.values else np.empty((self.n_states, 0))

    @property
    def departure_rate(self) -> float:
        return self.law.departure_rate(self)

    def find(self, kind: Callable[..., AnyPart]) -> AnyPart | None:
        """The modifier of this class, if there is one."""
        return next((p for p in self.modifiers if isinstance(p, kind)), None)  # type: ignore

    def part(self, kind: Callable[..., AnyPart]) -> AnyPart:
        part = self.find(kind)
        assert part is not None
        return part

    def parameters(self) -> list[Parameter]:
        """All arrays in the order of `standard_errors`: the rates, the chain's, and the rest."""
        parts = self.chain, self.law, *self.modifiers
        declared = (parameter for part in parts for parameter in part.parameters(self.n_states))
        return sorted(declared, key=lambda parameter: parameter.name != "rates")

    def space(self) -> Space:
        return new_space(self.parameters(), self.constraints, self.n_states)

    def replace(self, **values: Floats) -> "Model":
        stated = self.n_states, self.chain, self.law, self.modifiers, self.constraints
        return Model(*stated, {**self.values, **values}, self.state_axes)

    def with_rates(self, rates: Floats) -> "Model":
        return self.law.with_rates(self, rates)

    def with_modifier(self, old: Part, new: Part) -> "Model":
        return replace(
            self, modifiers=tuple(new if part is old else part for part in self.modifiers)
        )

    def take(self, states: Ints) -> "Model":
        """These states, in this order. One may be left out or taken twice."""
        axes = self.state_axes or {p.name: p.state_axes for p in self.parameters()}
        values = {name: take_states(self[name], n, states) for name, n in axes.items()}
        return Model(
            len(states), self.chain, self.law, self.modifiers, self.constraints, values, axes
        )

    def order(self) -> Ints:
        """The states by rising rate; where rates are equal, by their marks and then their stays."""
        parts = (self.law, *self.modifiers, self.chain)
        return np.lexsort([key for part in parts for key in part.sort_keys(self)][::-1])

    def for_any_states(self) -> "Model":
        """The model without its mask, its initial vector and the constraints that name states."""
        model = replace(self, constraints=self.constraints.for_any_states())
        return model._of([part.for_any_states() for part in self.parts], self.values)

    def adapted(self, data: Data) -> "Model":
        """Ready to be fitted to these data. It keeps any values that it has."""
        template = self._of([part.adapted(self, data) for part in self.parts], {})
        return template.adopt(self) if self.values else template

    def adopt(self, other: "Model") -> "Model":
        """This model with the values of another, which is `normalised`."""
        model = self.replace(**other.values)
        for part in self.parts:
            model = part.denormalised(model)
        return model

    def normalised(self) -> "Model":
        model = self
        for part in self.parts:
            model = part.normalised(model)
        return model

    def attributes(self) -> dict[str, Any]:
        return {name: value for part in self.parts for name, value in part.attributes(self).items()}

    def families(self) -> dict[Any, Family]:
        return {column: family for part in self.parts for column, family in part.laws(self).items()}

    def restored(self, stored: Stored) -> "Model":
        found = [part.restored(stored, self.n_states) for part in self.parts]
        values = {name: array for _, own in found for name, array in own.items()}
        parts: list[Any] = [part for part, _ in found]
        law, chain, *modifiers = parts
        return Model(self.n_states, chain, law, tuple(modifiers), self.constraints, values)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Tables of one title are set side by side."""
        tables: dict[str, pd.DataFrame] = {}
        for part in self.parts:
            for title, table in part.tables(self).items():
                tables[title] = pd.concat([tables.get(title), table], axis=1)
        return tables

    def rate_factors(self, conditions: Conditions) -> Floats:
        """What multiplies each state's rate in each condition."""
        factors = conditions.observed[:, None]
        for part in self.modifiers:
            factors = part.scale_rates(self, conditions, factors)
        return factors

    def jump_factors(self, conditions: Conditions) -> Floats:
        factors: Floats = _ONE
        for part in self.modifiers:
            factors = part.scale_jumps(self, conditions, factors)
        return factors

    def rates_in(self, conditions: Conditions) -> Floats:
        return self.rate_factors(conditions) * self.rates

    def jumps_in(self, conditions: Conditions) -> Floats:
        """The rates of the jumps that come with no recorded event, of shape (conditions, d, d),
        or (1, d, d) if they do not vary."""
        jumps, at_events = self.jump_factors(conditions) * self.jumps, self.law.event_jumps(self)
        if at_events is None:
            return jumps
        return jumps + (1 - conditions.observed)[:, None, None] * at_events

    def all_jumps_in(self, conditions: Conditions) -> Floats:
        return self.jump_factors(conditions) * self.all_jumps

    def _of(self, parts: list[Any], values: Values) -> "Model":
        law, chain, *modifiers = parts
        declared = [p for part in parts for p in part.parameters(self.n_states)]
        values = {p.name: values.get(p.name, p.start) for p in declared}
        axes = {p.name: p.state_axes for p in declared}
        return Model(self.n_states, chain, law, tuple(modifiers), self.constraints, values, axes)


_ONE = np.ones((1, 1, 1))
