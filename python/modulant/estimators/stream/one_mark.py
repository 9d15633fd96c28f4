"""The log density of one event's marks in each state."""

from collections.abc import Callable, Mapping
from functools import partial
from math import inf
from typing import Any, cast

import numpy as np

from modulant.data.one_row import NUMBERS, UnusualRowError
from modulant.data.table import Field
from modulant.marks import Categorical, Family
from modulant.marks._family import SummedFamily
from modulant.marks._names import flatten
from modulant.utils.typing import Bools, Floats

LogDensity = Callable[[list[Any]], Floats]


class _Number:
    """As much of a `Field` as a family needs to check one finite number."""

    def __init__(self, value: float) -> None:
        self._values = np.array([value], float)

    def numbers(self) -> Floats:
        return self._values

    def refuse(self, bad: Bools, problem: str, remedy: str) -> None:
        if bad[0]:
            raise UnusualRowError


def mark_readers(families: Mapping[Any, Family], table: Floats) -> list[tuple[slice, LogDensity]]:
    """For each mark: where its values lie among those of all, and its function."""
    readers: list[tuple[slice, LogDensity]] = []
    column, parameter = 0, 0
    for key, family in families.items():
        own, width = slice(column, column + len(flatten(key))), len(family.parameter_names)
        family = family._with(table[:, parameter : parameter + width])
        column, parameter = own.stop, parameter + width
        if isinstance(family, Categorical):
            logs = np.ascontiguousarray(family.log_density(np.arange(width, dtype=float)))
            by_label = dict(zip(map(_key, family.categories_), logs, strict=True))
            readers.append((own, partial(_of_label, by_label)))
        else:
            readers.append((own, partial(_of_numbers, family, _log_density_of(family))))
    return readers


def _key(label: Any) -> tuple[bool, Any]:
    """To pandas True is not the label 1."""
    return isinstance(label, bool | np.bool_), label


def _of_label(by_label: Mapping[Any, Floats], values: list[Any]) -> Floats:
    is_plain = isinstance(values[0], str | int | float | np.integer | np.bool_)
    if not is_plain or (logs := by_label.get(_key(values[0]))) is None:
        raise UnusualRowError
    return logs


def _log_density_of(family: Family) -> Callable[[Floats], Floats]:
    """Up to a term that is alike in all states."""
    is_inherited = type(family).log_density is SummedFamily.log_density
    if not (isinstance(family, SummedFamily) and is_inherited):
        return family.log_density
    coefficients = family._coefficients()
    return lambda values: np.array([family._features(values[0])]) @ coefficients


def _of_numbers(
    family: Family, log_density: Callable[[Floats], Floats], values: list[Any]
) -> Floats:
    if not all(type(value) in NUMBERS and abs(value) < inf for value in values):
        raise UnusualRowError
    numbers = family._read(cast(list[Field], list(map(_Number, values))), False)
    if (logs := np.asarray(log_density(numbers))).shape != (1, len(family.parameters_)):
        raise UnusualRowError
    return logs[0]
