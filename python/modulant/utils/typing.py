"""Names for the array types that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Column: TypeAlias = int | str
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
Window: TypeAlias = tuple[Any, Any] | None
