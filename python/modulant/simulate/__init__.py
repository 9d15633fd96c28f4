"""Exact simulators of Markov chains, Poisson processes and the immigration-death process."""

from modulant.simulate._chains import continuous_chain, discrete_chain
from modulant.simulate._path import JumpPath
from modulant.simulate._poisson import (
    planar_poisson_process,
    poisson_process,
    poisson_process_by_inversion,
)
from modulant.simulate._population import immigration_death

__all__ = [
    "JumpPath",
    "continuous_chain",
    "discrete_chain",
    "immigration_death",
    "planar_poisson_process",
    "poisson_process",
    "poisson_process_by_inversion",
]
