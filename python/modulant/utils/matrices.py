"""Square matrices whose rows and columns are states."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from modulant.utils.typing import Bools, Floats


def dense(value: Any) -> Any:
    """A sparse matrix as an array, and anything else as it is."""
    return value.toarray() if sparse.issparse(value) else value


def off_diagonal(matrix: Floats) -> Floats:
    return matrix - np.diag(matrix.diagonal())


def reachable(allowed: Bools) -> Bools:
    """From each state, those to which any number of the allowed jumps lead, itself included."""
    return np.isfinite(csgraph.shortest_path(allowed, unweighted=True))
