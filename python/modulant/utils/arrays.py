"""Runs of uneven length, laid end to end in one array."""

from typing import Any

import numpy as np

from modulant.utils.typing import Floats, Ints


def ragged_range(sizes: Ints) -> tuple[Ints, Ints]:
    """For the runs 0 .. size - 1 laid end to end: each element's run, and its place in it."""
    owners = np.repeat(np.arange(len(sizes)), sizes)
    return owners, np.arange(len(owners)) - (np.cumsum(sizes) - sizes)[owners]


def sort_keys(groups: Ints, times: Floats) -> Any:
    """Complex numbers, which NumPy sorts and searches by group and then by time."""
    keys = np.empty(len(times), complex)
    keys.real, keys.imag = groups, times
    return keys


def integral(edges: Floats, ends: Floats, lengths: Floats, values: Floats | float) -> Floats:
    """Between edges, of a function with these values on spans in order, and 0 elsewhere."""
    if len(ends) == 0:
        return np.zeros(len(edges) - 1)
    values = np.broadcast_to(values, ends.shape)
    span = np.minimum(np.searchsorted(ends, edges), len(ends) - 1)
    to_come = np.clip(ends[span] - edges, 0, lengths[span])
    return np.diff(np.cumsum(values * lengths)[span] - values[span] * to_come)


def column_sums(values: Floats) -> Floats:
    """The sum over the first axis, which NumPy takes slowly if the others are short."""
    if len(values) == 1:
        return values[0]
    return (np.ones(len(values)) @ values.reshape(len(values), -1)).reshape(values.shape[1:])


def numbered(keys: Ints) -> tuple[Ints, Ints]:
    """The distinct keys in order, and the place of each key among them. None is negative."""
    if keys.max(initial=0) > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    is_used = np.bincount(keys) > 0
    return np.flatnonzero(is_used), (is_used.cumsum() - 1)[keys]
