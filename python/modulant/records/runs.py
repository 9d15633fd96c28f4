"""Runs of one state that tile the observed time, and how they join into episodes."""

import heapq
from typing import NamedTuple

import numpy as np

from modulant.utils.typing import Bools, Floats, Ints


class Trace(NamedTuple):
    """The runs of the likeliest state, and integrals over the observed time between edges."""

    runs: "Runs"
    smoothed: Floats  # at each step's end
    time_in_state: Floats = np.empty((0, 0))  # (columns, states)
    expected_events: Floats = np.empty(0)  # the integral of the rate


class Runs(NamedTuple):
    """Runs in the order of the record. A stretch is observed time without a hole or a restart."""

    steps: Ints  # in which each run begins
    stretches: Ints
    states: Ints
    starts: Floats
    ends: Floats
    events: Floats
    time_in_state: Floats  # (runs, states), as the posterior expects

    def take(self, index: Ints | Bools) -> "Runs":
        return Runs._make(values[index] for values in self)

    def joined(self) -> "Runs":
        """Neighbours in one state become one run. So does a run of no length with a neighbour."""
        is_long, is_head = self.ends > self.starts, np.diff(self.stretches, prepend=-1) != 0
        if is_long.all() and (is_head[1:] | (self.states[1:] != self.states[:-1])).all():
            return self
        long = np.flatnonzero(is_long)
        leads = np.diff(self.stretches[long], prepend=-1) != 0
        states, firsts = self.states.copy(), np.flatnonzero(is_head)
        leaders = long[leads]
        states[firsts[np.searchsorted(firsts, leaders, "right") - 1]] = states[leaders]
        is_head[long[~leads & (np.diff(states[long], prepend=-1) != 0)]] = True
        heads = np.flatnonzero(is_head)
        owners = np.cumsum(is_head) - 1
        by_state = [np.bincount(owners, times) for times in self.time_in_state.T]
        return Runs(
            self.steps[heads],
            self.stretches[heads],
            states[heads],
            self.starts[heads],
            self.ends[np.r_[heads[1:], len(states)] - 1],
            np.bincount(owners, self.events).astype(float),
            np.array(by_state, float).reshape(len(by_state), len(heads)).T,
        )

    def absorbing_states(self, min_duration: float) -> Ints:
        """The state of each run, once those shorter than this have gone to their neighbours.

        The shortest goes first, to the neighbour whose state is the more probable in it, or else to
        the longer one. A stretch that is itself too short is left as one run.
        """
        n, states, times = len(self.states), self.states.tolist(), self.time_in_state.tolist()
        starts, ends, stretches = self.starts.tolist(), self.ends.tolist(), self.stretches.tolist()
        # A joined run is known by its first part. The lists link those that remain.
        before, after, is_head = list(range(-1, n)), list(range(1, n + 1)), [True] * n

        def length(run: int) -> float:
            return float(ends[run] - starts[run])

        def join(run: int, later: int) -> None:
            times[run] = [a + b for a, b in zip(times[run], times[later], strict=True)]
            ends[run], after[run], is_head[later] = ends[later], after[later], False
            before[after[later]] = run

        queue = [(length(run), run) for run in range(n) if length(run) < min_duration]
        heapq.heapify(queue)
        while queue:
            queued, run = heapq.heappop(queue)
            if not is_head[run] or queued != length(run):
                continue
            sides = [
                k
                for k in (before[run], after[run])
                if 0 <= k < n and stretches[k] == stretches[run]
            ]
            if not sides:
                continue
            support = [(times[run][states[k]] if times[run] else 0, length(k), k) for k in sides]
            states[run] = states[max(support)[2]]
            for side in reversed(sides):
                if states[side] == states[run]:
                    join(min(run, side), max(run, side))
                    run = min(run, side)
            if length(run) < min_duration:
                heapq.heappush(queue, (length(run), run))
        return np.array(states)[np.flatnonzero(is_head)][np.cumsum(is_head) - 1]
