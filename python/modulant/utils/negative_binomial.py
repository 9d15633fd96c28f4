"""The negative-binomial law by its mean μ and its size r, with the variance μ + μ² / r.

A log probability is `log_peak`, its value where μ is the count, plus a part that depends on μ,
which the engine gives. Neither subtracts numbers as large as the count.
"""

from typing import Any

import numpy as np
from scipy import special

from modulant.utils.typing import Floats

POISSON_SIZE = 1e100
_SERIES_FROM = 15.0
_STIRLING = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188])  # of x⁻¹, x⁻³, ...
_STIRLING_SLOPE = -_STIRLING * np.arange(1, 10, 2)
_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def size_of(dispersion: Any, time: Any = 1.0) -> Floats:
    return time / np.maximum(dispersion, time / POISSON_SIZE)


def log_peak(counts: Floats, sizes: Floats) -> Floats:
    y = np.maximum(counts, 1.0)
    errors = _stirling_error(y + sizes) - _stirling_error(sizes) - _stirling_error(y)
    return np.where(counts > 0, errors - 0.5 * np.log(2 * np.pi * y * (1 + y / sizes)), 0.0)


def log_peak_slope(counts: Floats, sizes: Floats) -> Floats:
    """The derivative of `log_peak` by 1 / r."""
    share = sizes / (counts + sizes)
    return _scaled_slope(sizes) - share**2 * _scaled_slope(counts + sizes) - counts * share / 2


def at_most(counts: Floats, means: Floats, sizes: Floats) -> Floats:
    """The distribution function, which is 0 below a count of 0."""
    counts, means, sizes = np.broadcast_arrays(counts, means, sizes)
    result, is_poisson = np.zeros(means.shape), sizes > 1e10 * means
    for rows, law in (
        (is_poisson, lambda y, m, r: special.gammaincc(y + 1, m)),
        (~is_poisson & (means < sizes), lambda y, m, r: 1 - special.betainc(y + 1, r, m / (m + r))),
        (~is_poisson & (means >= sizes), lambda y, m, r: special.betainc(r, y + 1, r / (m + r))),
    ):
        rows = rows & (counts >= 0)
        result[rows] = law(counts[rows], means[rows], sizes[rows])
    return result


def draw_factors(sizes: Floats, rng: np.random.Generator) -> Floats:
    """A Poisson count whose mean is multiplied by such a factor has this law."""
    return rng.gamma(sizes) / sizes


def _stirling_error(x: Floats) -> Floats:
    """log x! less Stirling's formula for it."""
    values, near = _series(_STIRLING, x) / x, x[is_near := x < _SERIES_FROM]
    values[is_near] = special.gammaln(near + 1) - (near + 0.5) * np.log(near) + near - _LOG_ROOT_2PI
    return values


def _scaled_slope(x: Floats) -> Floats:
    """x² times the derivative of `_stirling_error`."""
    values, near = _series(_STIRLING_SLOPE, x), x[is_near := x < _SERIES_FROM]
    values[is_near] = near**2 * (special.digamma(near) - np.log(near)) + near / 2
    return values


def _series(coefficients: Floats, x: Floats) -> Floats:
    """In the powers of 1 / x²."""
    values, power = np.full(x.shape, coefficients[-1]), np.maximum(1 / (x * x), 1e-30)
    for coefficient in coefficients[-2::-1]:
        values *= power
        values += coefficient
    return values
