"""The transition matrix of a discrete-time chain, as a block of free parameters."""

from typing import Any

import numpy as np

from modulant import _core
from modulant._engine import Result
from modulant._typing import Bools, Floats
from modulant.fitting.blocks import Block, Slope, starting_stationary
from modulant.likelihoods.gaps import transition_matrix
from modulant.likelihoods.parameters import Parameters


class Transitions(Block):
    """P, as weights whose row sums are free. Its stationary law is that of the generator P - I."""

    def __init__(self, allowed: Bools, is_stationary: bool) -> None:
        self.allowed, self.is_stationary = allowed | np.eye(len(allowed), dtype=bool), is_stationary
        self.n_constraints = len(allowed)

    def bounds(self) -> dict[str, tuple[Any, Any]]:
        return {"jumps": (np.where(self.allowed, 1e-15, np.nan), 1e6)}

    def complete(self, p: Parameters) -> Parameters:
        return starting_stationary(p, transition_matrix(p)) if self.is_stationary else p

    def normalise(self, p: Parameters) -> Parameters:
        return p._replace(jumps=transition_matrix(p))

    def update(self, p: Parameters, e: Result) -> dict[str, Floats]:
        counts = self._counts(p, e) + 1e-100 * p.jumps
        return {"jumps": counts * (p.jumps.sum(axis=1) / counts.sum(axis=1))[:, None]}

    def slopes(self, p: Parameters, e: Result) -> dict[str, Slope]:
        counts, weights = self._counts(p, e), np.where(self.allowed, p.jumps, 1.0)
        exposure = ((counts.sum(axis=1) + 1e-9) / p.jumps.sum(axis=1))[:, None]
        return {"jumps": Slope(counts / weights - exposure, exposure / weights)}

    def _counts(self, p: Parameters, e: Result) -> Floats:
        """The expected moves, with the pull of a stationary start as further ones."""
        if not self.is_stationary:
            return e.jump_counts[1]
        matrix = transition_matrix(p)
        pull = _core.stationary_gradient(matrix, e.starts)
        # A row sums to one, so a constant added to its pull changes no stationary point.
        return e.jump_counts[1] + matrix * (
            pull - pull.min(axis=1, keepdims=True, where=self.allowed, initial=0)
        )
