"""The path of a process that jumps between whole numbers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from modulant.utils.typing import Floats, Ints


@dataclass(frozen=True, eq=False)
class JumpPath:
    """A path that holds `states[k]` from `times[k]` until the next time, or until `end`.

    Attributes
    ----------
    times : ndarray of shape (n_jumps + 1,)
        The window's start, then the time of each jump.
    states : ndarray of shape (n_jumps + 1,)
    end : float

    Examples
    --------
    >>> path = JumpPath(np.array([0.0, 2.0]), np.array([1, 0]), end=5.0)
    >>> path.at([1.0, 2.0]), path.durations
    (array([1, 0]), array([2., 3.]))
    """

    times: Floats
    states: Ints
    end: float

    @property
    def durations(self) -> Floats:
        """The length of each stay. The window's end cuts the last one short."""
        return np.diff(self.times, append=self.end)

    def at(self, times: ArrayLike) -> Ints:
        """The state at each of `times`. At a jump it is the new one."""
        instants = np.asarray(times, dtype=float)
        outside = ~((instants >= self.times[0]) & (instants <= self.end))
        if outside.any():
            raise ValueError(
                f"time {instants[outside][0]} is outside the window ({self.times[0]}, {self.end})"
            )
        return self.states[np.searchsorted(self.times, instants, side="right") - 1]
