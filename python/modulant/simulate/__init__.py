"""Exact simulators of Markov chains, point processes and the immigration-death process."""

from modulant.simulate._chains import autoregressive_chain, continuous_chain, discrete_chain
from modulant.simulate._path import JumpPath
from modulant.simulate._poisson import (
    planar_poisson_process,
    poisson_process,
    poisson_process_by_inversion,
)
from modulant.simulate._population import immigration_death
from modulant.simulate._thinning import matern_process, thin

__all__ = [
    "JumpPath",
    "autoregressive_chain",
    "continuous_chain",
    "discrete_chain",
    "immigration_death",
    "matern_process",
    "planar_poisson_process",
    "poisson_process",
    "poisson_process_by_inversion",
    "thin",
]
