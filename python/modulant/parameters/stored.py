"""The fitted attributes of a model, as its parts read them back.

What a part asks for here is the schema of the model file: `save` writes just the attributes that
were asked for, and `load` checks each with the rule that came with the question.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.clock import Clock
from modulant.parameters.checks import check_shaped
from modulant.utils.typing import Floats

Check = Callable[[Any, str], Any]  # takes a value and its name, and raises or returns the value
_SECOND = pd.Timedelta(1, "s")


class Stored:
    """`attributes` are by their names in the estimator, or with `is_checked` by those in a file."""

    def __init__(
        self,
        attributes: Mapping[str, Any],
        clock: Callable[[], Clock] = Clock,
        is_checked: bool = False,
    ) -> None:
        self._attributes, self._clock, self.is_checked = attributes, clock, is_checked
        self.used: dict[str, Any] = {}
        self.version = 1  # the oldest format that can hold what was asked for

    @property
    def clock(self) -> Clock:
        """The model's clock. If it has no unit, seconds serve to compare "D" with "W"."""
        clock = self._clock()
        return replace(clock, unit=_SECOND) if clock.unit is None else clock

    def __contains__(self, name: str) -> bool:
        return self._key(name) in self._attributes

    def peek(self, name: str) -> Any:
        """An attribute that is no part of the file, or None."""
        return None if self.is_checked else self._attributes.get(name)

    def value(self, name: str, check: Check) -> Any:
        if name not in self.used:
            value = self._attributes[key := self._key(name)]
            self.used[name] = check(value, key) if self.is_checked else value
        return self.used[name]

    def array(self, name: str, shape: tuple[int, ...], check: Check | None = None) -> Floats:
        """The numbers stay exactly as they were written, whatever `check` returns."""

        def checked(value: Any, key: str) -> Any:
            if check is not None:
                check(value, key)
            array = check_shaped(value, key, shape)
            return array if shape else float(array)

        return np.asarray(self.value(name, checked), float)

    def needs_version(self, version: int) -> None:
        self.version = max(self.version, version)

    def unused(self) -> set[str]:
        return set(self._attributes) - set(map(self._key, self.used))

    def _key(self, name: str) -> str:
        return name.strip("_") if self.is_checked else name
