"""The allowed jumps of a chain, as the samplers take them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from modulant.utils.typing import Floats, Ints


@dataclass(frozen=True)
class Jumps:
    """The allowed jumps, sorted by target and then by source."""

    n_states: int
    sources: Ints
    targets: Ints

    @classmethod
    def where(cls, mask: Any) -> "Jumps":
        """The true entries of a dense or sparse square matrix."""
        sources, targets = mask.nonzero()
        order = np.lexsort((sources, targets))
        return cls(mask.shape[0], sources[order], targets[order])

    def __len__(self) -> int:
        return len(self.sources)

    @property
    def graph(self) -> tuple[int, Ints, Ints]:
        return self.n_states, self.sources, self.targets

    @property
    def rivals(self) -> Ints:
        """For each jump, how many leave its source."""
        return np.bincount(self.sources, minlength=self.n_states)[self.sources]

    def pick(self, matrix: Any) -> Floats:
        """A value per jump, from a sparse matrix or from matrices of shape (..., d, d)."""
        if sparse.issparse(matrix):
            return np.ravel(matrix[self.sources, self.targets]) if len(self) else np.empty(0)
        return matrix[..., self.sources, self.targets]

    def sparse(self, values: Floats) -> Any:
        """A sparse matrix from a value per jump."""
        return sparse.csr_array((values, (self.sources, self.targets)), (self.n_states,) * 2)

    def spread(self, values: Floats) -> Floats:
        """Matrices of shape (..., d, d) from a value per jump, with zeros elsewhere."""
        matrices = np.zeros((*values.shape[:-1], self.n_states, self.n_states))
        matrices[..., self.sources, self.targets] = values
        return matrices
