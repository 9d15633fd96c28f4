"""Poisson processes on a line and in the plane."""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np

from modulant.simulate._arguments import Span, check_rate, check_span
from modulant.simulate._limits import PORTION, check_draws
from modulant.utils.random import as_rng
from modulant.utils.typing import Bools, Floats, Seed

Function: TypeAlias = Callable[..., Any]

_N_PROBES = 1024
_ROUNDING = 1e-12


def poisson_process(
    rate: float | Function,
    window: Span,
    *,
    bound: float | None = None,
    method: Literal["thinning", "ordered_thinning"] = "thinning",
    random_state: Seed = None,
) -> Floats:
    """Simulate the event times of a Poisson process.

    Parameters
    ----------
    rate : float or callable
        Events per unit of time, or a function that gives this for an array of times.
    window : (start, end) or float
        A number is the length of a window that starts at 0.
    bound : float, optional
        A number that the rate never passes. A function needs one: candidates are drawn at this
        rate, and each is kept with probability rate / bound.
    method : {"thinning", "ordered_thinning"}, default="thinning"
        Scatter the candidates and sort them, or draw each as the least of those still to come.
        Both are exact.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    ndarray of shape (n_events,)
        In rising order.

    Raises
    ------
    ValueError
        If the rate is negative or above `bound`, at a candidate or on a grid over the window.

    Examples
    --------
    >>> times = poisson_process(lambda t: 1 + np.sin(t), (0, 1000), bound=2, random_state=0)
    >>> 900 < len(times) < 1100
    True
    """
    methods = {"thinning": _sorted_uniforms, "ordered_thinning": _ordered_uniforms}
    if method not in methods:
        raise ValueError(f"method must be 'thinning' or 'ordered_thinning'; got {method!r}")
    start, end = check_span(window)
    ceiling = _check_ceiling(rate, bound, _midpoints(start, end, _N_PROBES))
    rng = as_rng(random_state)
    n_candidates = rng.poisson(check_draws(ceiling * (end - start)))
    times = methods[method](n_candidates, rng)
    times *= end - start
    times += start
    np.minimum(times, end, out=times)
    return times[_thin(rate, ceiling, rng, times)] if callable(rate) else times


def poisson_process_by_inversion(
    cumulative_rate: Function,
    window: Span,
    *,
    inverse: Function | None = None,
    random_state: Seed = None,
) -> Floats:
    """Simulate a Poisson process by changing the clock of one whose rate is 1.

    No draw is wasted, and the rate needs no bound.

    Parameters
    ----------
    cumulative_rate : callable
        An integral of the rate, from any origin, for an array of times.
    window : (start, end) or float
        A number is the length of a window that starts at 0.
    inverse : callable, optional
        The inverse of `cumulative_rate`. Without it the times are found by bisection.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    ndarray of shape (n_events,)
        In rising order.

    Examples
    --------
    >>> times = poisson_process_by_inversion(np.square, 30, inverse=np.sqrt, random_state=0)
    >>> 800 < len(times) < 1000
    True
    """
    start, end = check_span(window)
    grid = np.linspace(start, end, _N_PROBES + 1)
    totals = _evaluate(cumulative_rate, "cumulative_rate", grid)
    scale = np.abs(totals).max()
    if (falls := np.diff(totals) < -_ROUNDING * scale).any():
        raise ValueError(
            f"cumulative_rate falls after time {grid[falls.argmax()]:.6g}; "
            "it must be the integral of a rate that is never negative"
        )
    totals = np.maximum.accumulate(totals)
    levels = poisson_process(1, (totals[0], totals[-1]), random_state=random_state)
    if inverse is None:
        for some in np.split(levels, range(PORTION, len(levels), PORTION)):
            cells = np.searchsorted(totals, some).clip(1, _N_PROBES)
            some[:] = _bisect(cumulative_rate, some, grid[cells - 1], grid[cells])
        levels.sort()
        return levels
    times = _evaluate(inverse, "inverse", levels).clip(start, end)
    found = _evaluate(cumulative_rate, "cumulative_rate", times)
    if (wrong := np.abs(found - levels) > 1e-6 * scale).any():
        k = wrong.argmax()
        raise ValueError(
            f"inverse does not undo cumulative_rate: it takes {levels[k]:.6g} to a time where "
            f"that is {found[k]:.6g}; correct it, or leave it out"
        )
    return np.sort(times)


def planar_poisson_process(
    rate: float | Function,
    window: tuple[Span, Span],
    *,
    bound: float | None = None,
    random_state: Seed = None,
) -> Floats:
    """Simulate a Poisson process on a rectangle.

    Parameters
    ----------
    rate : float or callable
        Points per unit of area, or a function that gives this for arrays x and y. For a region of
        another shape, let it be zero outside.
    window : ((x0, x1), (y0, y1))
    bound : float, optional
        A number that the rate never passes. A function needs one.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    ndarray of shape (n_points, 2)

    Examples
    --------
    >>> def disc(x, y):
    ...     return 50 * (x**2 + y**2 < 1)
    >>> points = planar_poisson_process(disc, ((-1, 1), (-1, 1)), bound=50, random_state=0)
    >>> bool(np.hypot(*points.T).max() < 1)
    True
    """
    if not np.iterable(window) or len(window) != 2 or not all(map(np.iterable, window)):
        raise ValueError(f"window must be ((x0, x1), (y0, y1)); got {window!r}")
    sides = [check_span(side, "each side of window") for side in window]
    grid = np.meshgrid(*(_midpoints(*side, int(_N_PROBES**0.5)) for side in sides))
    ceiling = _check_ceiling(rate, bound, *(axis.ravel() for axis in grid))
    lows, highs = np.transpose(sides)
    rng = as_rng(random_state)
    n_candidates = rng.poisson(check_draws(ceiling * np.prod(highs - lows)))
    points = rng.uniform(lows, highs, (n_candidates, 2))
    return points[_thin(rate, ceiling, rng, *points.T)] if callable(rate) else points


def _sorted_uniforms(n: int, rng: np.random.Generator) -> Floats:
    uniforms = rng.random(n)
    uniforms.sort()
    return uniforms


def _ordered_uniforms(n: int, rng: np.random.Generator) -> Floats:
    """xᵢ = xᵢ₋₁ + (1 - xᵢ₋₁)(1 - uᵢ^(1/(n-i+1))), so log(1 - xᵢ) is a running sum."""
    return -np.expm1(-np.cumsum(rng.standard_exponential(n) / np.arange(n, 0, -1)))


def _midpoints(start: float, end: float, n: int) -> Floats:
    return start + (end - start) * (np.arange(n) + 0.5) / n


def _check_ceiling(rate: float | Function, bound: float | None, *probes: Floats) -> float:
    """The rate of the candidates. The probes expose a low bound even if no candidate does."""
    if not callable(rate):
        constant = check_rate(rate, "rate")
        if bound is not None and constant > check_rate(bound, "bound"):
            raise ValueError(f"the rate, {constant:.6g}, passes its bound of {bound:.6g}")
        return constant
    if bound is None:
        raise ValueError("a rate that varies needs bound, a number that it never passes")
    ceiling = check_rate(bound, "bound")
    _bounded_rates(rate, ceiling, *probes)
    return ceiling


def _thin(rate: Function, bound: float, rng: np.random.Generator, *coordinates: Floats) -> Bools:
    is_kept = np.empty(len(coordinates[0]), bool)
    for first in range(0, len(is_kept), PORTION):
        rates = _bounded_rates(
            rate, bound, *(axis[first : first + PORTION] for axis in coordinates)
        )
        is_kept[first : first + PORTION] = bound * rng.random(len(rates)) < rates
    return is_kept


def _bounded_rates(rate: Function, bound: float, *coordinates: Floats) -> Floats:
    rates = _evaluate(rate, "rate", *coordinates)
    if rates.max(initial=0) > bound * (1 + _ROUNDING):
        raise ValueError(
            f"the rate is {rates.max():.6g} at {_place(coordinates, rates.argmax())}, which "
            f"passes its bound of {bound:.6g}; raise bound"
        )
    if rates.min(initial=0) < -bound * _ROUNDING:
        where = _place(coordinates, rates.argmin())
        raise ValueError(f"the rate is {rates.min():.6g} at {where}; it must not be negative")
    return rates


def _evaluate(function: Function, name: str, *coordinates: Floats) -> Floats:
    """Finite values of a function, which may have been written for one point at a time."""
    if not callable(function):
        raise TypeError(f"{name} must be a function; got {function!r}")
    n = len(coordinates[0])
    if n == 0:
        return np.empty(0)
    try:
        values = np.asarray(function(*(axis.copy() for axis in coordinates)), dtype=float)
    except (TypeError, ValueError):
        values = np.empty(())
    if values.ndim == 0:
        values = np.array(list(map(function, *(axis.tolist() for axis in coordinates))), float)
    if values.shape != (n,):
        raise ValueError(f"{name} must give one value a point: {n} gave shape {values.shape}")
    if (bad := ~np.isfinite(values)).any():
        where = _place(coordinates, bad.argmax())
        raise ValueError(f"{name} is {values[bad][0]} at {where}; it must be finite")
    return values


def _place(coordinates: tuple[Floats, ...], index: int | np.intp) -> str:
    place = ", ".join(f"{axis[index]:.6g}" for axis in coordinates)
    return place if len(coordinates) == 1 else f"({place})"


def _bisect(function: Function, levels: Floats, lows: Floats, highs: Floats) -> Floats:
    """The first time at which a rising function reaches each level. It may be flat in places."""
    for _ in range(64):
        middles = (lows + highs) / 2
        if ((middles == lows) | (middles == highs)).all():
            break
        below = _evaluate(function, "cumulative_rate", middles) < levels
        lows, highs = np.where(below, middles, lows), np.where(below, highs, middles)
    return highs
