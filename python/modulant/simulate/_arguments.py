"""Checks that the simulators share."""

from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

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


def check_whole(value: Any, name: str) -> int:
    if not isinstance(value, Integral) or int(value) < 0:
        raise ValueError(f"{name} must be a whole number, zero or more; got {value!r}")
    return int(value)


def _is_number(value: Any) -> bool:
    is_real = isinstance(value, Real) and not isinstance(value, np.timedelta64)
    return is_real and bool(np.isfinite(float(value)))
