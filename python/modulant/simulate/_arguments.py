"""Checks that the simulators share."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from modulant.utils.typing import Floats

Function: TypeAlias = Callable[..., Any]
Span: TypeAlias = float | tuple[float, float]


def check_span(window: Any, name: str = "window") -> tuple[float, float]:
    """The ends of `(start, end)`, where a lone number is the end of a span that starts at 0."""
    ends = tuple(window) if np.iterable(window) else (0, window)
    if len(ends) != 2 or not all(map(_is_number, ends)) or not ends[0] <= ends[1]:
        raise ValueError(
            f"{name} must be (start, end), two finite numbers in order, or a length; got {window!r}"
        )
    return float(ends[0]), float(ends[1])


def check_rate(value: Any, name: str) -> float:
    if not _is_number(value) or value < 0:
        raise ValueError(f"{name} must be a finite number, zero or more; got {value!r}")
    return float(value)


def check_number(value: Any, name: str) -> float:
    if not _is_number(value):
        raise ValueError(f"{name} must be a finite number; got {value!r}")
    return float(value)


def check_whole(value: Any, name: str) -> int:
    if not isinstance(value, Integral) or int(value) < 0:
        raise ValueError(f"{name} must be a whole number, zero or more; got {value!r}")
    return int(value)


def evaluate(function: Function, name: str, *coordinates: Any) -> Floats:
    """Finite values of a function, which may have been written for one point at a time."""
    if not callable(function):
        raise TypeError(f"{name} must be a function; got {function!r}")
    n = len(coordinates[0])
    if n == 0:
        return np.empty(0)
    try:
        values = np.asarray(function(*(axis.copy() for axis in coordinates)), dtype=float)
    except (AttributeError, TypeError, ValueError):
        values = np.empty(())
    if values.ndim == 0:
        values = np.array(list(map(function, *(axis.tolist() for axis in coordinates))), float)
    if values.shape != (n,):
        raise ValueError(f"{name} must give one value a point: {n} gave shape {values.shape}")
    if (bad := ~np.isfinite(values)).any():
        where = place(coordinates, bad.argmax())
        raise ValueError(f"{name} is {values[bad][0]} at {where}; it must be finite")
    return values


def place(coordinates: tuple[Any, ...], index: int | np.intp) -> str:
    values = [axis[index] for axis in coordinates]
    text = ", ".join(f"{x:.6g}" if isinstance(x, float) else str(x) for x in values)
    return text if len(values) == 1 else f"({text})"


def _is_number(value: Any) -> bool:
    is_real = isinstance(value, Real) and not isinstance(value, np.timedelta64)
    return is_real and bool(np.isfinite(float(value)))
