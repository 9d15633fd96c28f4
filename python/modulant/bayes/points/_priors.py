"""Checks of the priors and sizes that both point processes take."""

from numbers import Real
from typing import Any

import numpy as np

from modulant.utils.sklearn import Interval
from modulant.utils.warnings import warn

Pair = tuple[float, float]

POSITIVE = Interval(Real, 0, np.inf, closed="neither")
MAX_DENSE_POINTS = 2500
_SLOW_DENSE_POINTS = 600
_MAX_SPREAD = 3


def positive(value: Any, name: str) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < np.inf):
        raise ValueError(f"{name} must be a positive, finite number; got {value!r}")
    return float(value)


def unpack(prior: Any, name: str, form: str) -> tuple[Any, Any]:
    try:
        first, second = prior
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair {form}; got {prior!r}") from None
    return first, second


def gamma_prior(prior: Any, name: str, default: Pair) -> Pair:
    if prior is None:
        return default
    shape, rate = unpack(prior, name, "(shape, rate)")
    return positive(shape, f"the shape in {name}"), positive(rate, f"the rate in {name}")


def log_normal_prior(fixed: Any, prior: Any, name: str) -> Pair:
    """The median and the standard deviation of the logarithm, which is 0 for a fixed value."""
    if fixed is not None:
        return positive(fixed, name), 0.0
    median, spread = unpack(prior, f"{name}_prior", "(median, spread)")
    if positive(spread, f"the spread in {name}_prior") > _MAX_SPREAD:
        raise ValueError(
            f"the spread in {name}_prior is {spread!r}; it is the standard deviation of the "
            f"logarithm, and must be at most {_MAX_SPREAD}"
        )
    return positive(median, f"the median in {name}_prior"), float(spread)


def check_dense_size(n_points: int, remedy: str) -> None:
    """Refuse a size at which the cubic cost of the dense kernel rules it out, and warn before."""
    cause = "the squared-exponential kernel is dense, so its cost is cubic in the number of points"
    if n_points > MAX_DENSE_POINTS:
        raise ValueError(
            f"{cause}: it handles {MAX_DENSE_POINTS:,} at most, and X has {n_points:,}; {remedy}"
        )
    if n_points > _SLOW_DENSE_POINTS:
        warn(f"{cause}, and {n_points:,} will be slow; {remedy}")
