"""One meaning of `random_state` for the whole package."""

import numpy as np

from modulant.utils.typing import Seed


def as_rng(random_state: Seed) -> np.random.Generator:
    """A source of random numbers that can be spawned from, whichever form the seed takes."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1, size=4))
    return np.random.default_rng(random_state)
