"""The immigration-death process, or infinite-server queue."""

from typing import Literal

import numpy as np

from modulant._random import as_generator
from modulant._typing import Seed
from modulant.simulate._arguments import Span, check_draws, check_rate, check_span, check_whole
from modulant.simulate._path import JumpPath
from modulant.simulate._poisson import poisson_process


def immigration_death(
    rate: float,
    departure_rate: float,
    window: Span,
    *,
    initial: int | Literal["stationary"] = "stationary",
    random_state: Seed = None,
) -> JumpPath:
    """Simulate a population whose members arrive at random, and leave independently.

    Parameters
    ----------
    rate : float
        Arrivals per unit of time.
    departure_rate : float
        The rate at which each member leaves: one over the mean stay.
    window : (start, end) or float
        A number is the length of a window that starts at 0.
    initial : int or "stationary", default="stationary"
        The first size. Its stationary law is Poisson, with mean `rate / departure_rate`.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    JumpPath
        Its states are the sizes of the population.

    Examples
    --------
    >>> immigration_death(0, 1, 100, initial=3, random_state=0).states
    array([3, 2, 1, 0])
    """
    rate, departure_rate = check_rate(rate, "rate"), check_rate(departure_rate, "departure_rate")
    start, end = check_span(window)
    rng = as_generator(random_state)
    if initial != "stationary":
        size = check_whole(initial, "initial, unless it is 'stationary',")
        check_draws(size)
    elif departure_rate > 0:
        size = rng.poisson(check_draws(rate / departure_rate))
    else:
        raise ValueError("with no departures there is no stationary law; set initial to a size")

    # Members do not interact, so each one's stay can be drawn alone, and all of them at once.
    arrivals = poisson_process(rate, (start, end), random_state=rng)
    entries = np.r_[np.full(size, start), arrivals] if departure_rate > 0 else np.empty(0)
    departures = entries + rng.standard_exponential(len(entries)) / departure_rate
    times = np.r_[start, arrivals, departures[departures <= end]]
    changes = np.r_[size, np.where(np.arange(len(times) - 1) < len(arrivals), 1, -1)]
    order = np.argsort(times, kind="stable")  # at a tie, the arrival comes first
    return JumpPath(times[order], changes[order].cumsum(), end)
