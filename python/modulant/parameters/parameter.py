"""One named array of parameters, as a part of a model declares it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from modulant.utils.typing import Floats

Values = Mapping[str, Floats]


class Parameter(NamedTuple):
    """The fields that are by entry may be anything that broadcasts to the shape of `start`."""

    name: str
    start: Floats  # its shape, and its value until a start or a fit sets one
    state_axes: int = 0  # how many of its first axes run over the states
    is_free: Any = True  # by entry: False where an argument such as `transitions` has set it
    is_positive: Any = True  # by entry: whether it cannot be negative
    may_be_zero: Any = True  # by entry
    is_share: Any = False  # by entry: whether it is a probability
    has_floor: bool = False  # whether its lower bound is high enough to be part of the model
    multiplies: str = ""  # the name of the array whose values this one scales

    # Entries with the same number here add up to `total`, and -1 is in no sum. The model must not
    # change when all values of a sum are scaled, for solvers move them as free weights.
    sums: Any = None
    # With `is_limit` they may add up to less. The limits may depend on the model's other values.
    total: float | Callable[[Values], Floats] = 1.0
    is_limit: bool = False

    title: str = ""  # what the caller calls it, if not `name`
    prefix: tuple[int, ...] = ()  # comes before each entry's index in its label
    columns: Callable[[], Sequence[str]] | None = None  # a title for each place on the last axis

    def by_entry(self, values: Any) -> Any:
        return np.full(self.start.shape, values).ravel()

    def labels(self) -> list[tuple[str, tuple[int, ...]]]:
        """Each entry's title and index, which make a label such as ``rates[0]``."""
        indices = np.ndindex(self.start.shape)
        if self.columns is None:
            return [(self.title or self.name, self.prefix + index) for index in indices]
        titles = self.columns()
        return [(titles[index[-1]], index[:-1]) for index in indices]


def label(title: str, index: tuple[int, ...]) -> str:
    return f"{title}{list(index)}" if index else title
