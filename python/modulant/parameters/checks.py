"""Checks of the model parameters that a caller states."""

from numbers import Real
from typing import Any

import numpy as np

from modulant.utils.typing import Bools, Floats

_TYPED_DIGITS = 1e-4  # a sum may be off by this share, as it is when values were rounded in print


def check_rates(rates: Any, name: str = "rates", n_states: int | None = None) -> Floats:
    values = _finite(rates, name)
    if values.ndim != 1 or values.size == 0 or n_states not in (None, values.size):
        expected = "one rate per state" if n_states is None else f"{n_states} rates, one per state"
        raise ValueError(f"{name} must hold {expected}; got shape {values.shape}")
    if (values < 0).any():
        raise ValueError(f"{name} has a negative rate, {values.min()}, for state {values.argmin()}")
    return values


def check_generator(generator: Any, name: str = "generator", n_states: int | None = None) -> Floats:
    """A copy of a valid generator, whose diagonal is exactly minus the rest of its row."""
    matrix = _finite(generator, name)
    _check_square(matrix, name, n_states)
    jumps = matrix - np.diag(matrix.diagonal())
    if (jumps < 0).any():
        i, j = np.argwhere(jumps < 0)[0]
        raise ValueError(f"{name} has a negative jump rate, {jumps[i, j]}, from state {i} to {j}")
    sums = matrix.sum(axis=1)
    if (off := np.abs(sums) > _TYPED_DIGITS * np.abs(matrix).sum(axis=1)).any():
        raise ValueError(
            f"each row of {name} must sum to zero, but row {off.argmax()} sums to "
            f"{sums[off.argmax()]:.6g}; the diagonal is minus the rest of its row"
        )
    return with_diagonal(jumps)


def check_distribution(values: Any, name: str = "initial", n_states: int | None = None) -> Floats:
    law = _finite(values, name)
    if law.ndim != 1 or n_states not in (None, law.size):
        raise ValueError(f"{name} must hold one probability per state; got shape {law.shape}")
    if (law < 0).any() or abs(law.sum() - 1) > _TYPED_DIGITS:
        raise ValueError(f"{name} must hold probabilities that sum to one; got {law.tolist()}")
    return law / law.sum()


def check_transitions(transitions: Any, n_states: int, name: str = "transitions") -> Bools:
    """The mask of allowed jumps. Its diagonal is ignored, and None allows all."""
    off_diagonal = ~np.eye(n_states, dtype=bool)
    if transitions is None:
        return off_diagonal
    mask = _finite(transitions, name)
    _check_square(mask, name, n_states)
    if not np.isin(mask[off_diagonal], (0, 1)).all():
        raise ValueError(f"{name} must be a mask: True or 1 for what is allowed, else 0")
    return (mask != 0) & off_diagonal


def check_shaped(values: Any, name: str, shape: tuple[int, ...]) -> Floats:
    if values is None:
        raise ValueError(f"{name} must be given, with shape {shape}")
    array = _finite(values, name)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}; got {array.shape}")
    return array


def check_rows(values: Any, name: str) -> Floats:
    """A matrix whose rows are distributions."""
    return np.array(
        [check_distribution(row, f"each row of {name}") for row in np.atleast_2d(values)]
    )


def check_not_negative(values: Any, name: str) -> Any:
    if (_finite(values, name) < 0).any():
        raise ValueError(f"{name} has a negative value; it must be 0 or more")
    return values


def check_number(value: Any, name: str) -> float:
    require(isinstance(value, Real) and not isinstance(value, bool), name, "a number")
    return float(value)


def check_amount(value: Any, name: str) -> float:
    require(0 <= check_number(value, name) < np.inf, name, "0 or more, and finite")
    return float(value)


def check_count(value: Any, name: str) -> int:
    require(type(value) is int and value >= 0, name, "a whole number")
    return int(value)


def require(holds: Any, name: str, need: str) -> None:
    if not holds:
        raise ValueError(f"{name} must be {need}")


def with_diagonal(jumps: Floats) -> Floats:
    """Generators from jump rates, of shape (..., d, d), whose diagonals are zero."""
    return jumps - jumps.sum(axis=-1, keepdims=True) * np.eye(jumps.shape[-1])


def _finite(values: Any, name: str) -> Floats:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers; got {values!r}") from error
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite; it has a NaN or an infinite value")
    return array


def _check_square(matrix: Floats, name: str, n_states: int | None) -> None:
    size = len(matrix) if n_states is None and matrix.ndim else n_states
    if matrix.shape != (size, size) or size == 0:
        raise ValueError(
            f"{name} must be a square matrix with a row per state ({size}); "
            f"got shape {matrix.shape}"
        )
