"""How a fit searches. None of this changes the model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from modulant.fitting.objective import Objective
from modulant.fitting.race import Race
from modulant.fitting.solvers import Climb
from modulant.models.model import Model
from modulant.utils.arguments import from_arguments
from modulant.utils.random import as_rng
from modulant.utils.typing import Seed


@dataclass(frozen=True)
class Options:
    """Those up to `verbose` are described in `MMPPEstimator`."""

    solver: str = "auto"
    n_init: int | str = "auto"
    max_iter: int = 2000
    tol: float = 1e-10
    rates_init: Any = None
    generator_init: Any = None
    random_state: Seed = None
    n_jobs: int | None = None
    verbose: int = 0
    stall: float = 0.0  # see `Climb`
    cutoff: float = -np.inf  # likewise
    starts_are_close: bool = False  # see `Race`
    climb: Callable[[Race, Objective, Sequence[Model]], Climb | None] = Race.run
    needs_rows: str = ""  # what keeps `climb` from running on a cluster, if anything does

    def race(self) -> Race:
        return from_arguments(Race, vars(self), n_workers=effective_n_jobs(self.n_jobs))

    def rng(self) -> np.random.Generator:
        """The seed is fixed by default, so that the same data give the same model."""
        return as_rng(0 if self.random_state is None else self.random_state)
