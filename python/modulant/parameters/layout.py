"""All of a model's arrays as one flat vector."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from modulant.parameters.parameter import Parameter, Values, label
from modulant.utils.typing import Floats, Ints


class Layout:
    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.parameters = {parameter.name: parameter for parameter in parameters}
        self.spans: dict[str, slice] = {}
        self.size = 0
        for parameter in parameters:
            self.spans[parameter.name] = slice(self.size, self.size + parameter.start.size)
            self.size += parameter.start.size
        self._shapes = [(p.name, self.spans[p.name], p.start.shape) for p in parameters]

    def flatten(self, values: Values) -> Floats:
        return np.concatenate([values[name] for name in self.spans], axis=None)

    def unflatten(self, flat: Floats) -> dict[str, Floats]:
        return {name: flat[span].reshape(shape) for name, span, shape in self._shapes}

    def gather(self, values: Values) -> Floats:
        """As `flatten`, with zeros for the arrays that are absent."""
        flat = np.zeros(self.size)
        for name, array in values.items():
            flat[self.spans[name]] = array.ravel()
        return flat

    def by_entry(self, field: str) -> Any:
        """A field of `Parameter`, for every entry."""
        return np.concatenate([p.by_entry(getattr(p, field)) for p in self.parameters.values()])

    def places(self, name: str) -> Ints:
        """Where an array's entries lie in the vector, in the shape of that array."""
        span = self.spans[name]
        return np.arange(span.start, span.stop).reshape(self.parameters[name].start.shape)

    def renumbered(self, order: Ints) -> Ints:
        """Where each entry comes from, when the states are put in this order."""
        moved = (
            take_states(self.places(p.name), p.state_axes, order) for p in self.parameters.values()
        )
        return np.concatenate(list(moved), axis=None)

    @cached_property
    def entries(self) -> list[tuple[str, tuple[int, ...]]]:
        return [entry for parameter in self.parameters.values() for entry in parameter.labels()]

    def label(self, place: int | np.integer[Any]) -> str:
        return label(*self.entries[place])


def take_states(values: Any, state_axes: int, states: Ints) -> Any:
    for axis in range(state_axes):
        values = values.take(states, axis)
    return values
