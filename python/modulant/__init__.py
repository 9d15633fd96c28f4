"""Find the hidden regimes behind event streams and population counts."""

from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from types import ModuleType

from modulant import marks
from modulant._engine import instruction_set
from modulant._expm import expm
from modulant._loading import load
from modulant.data.files import read_table
from modulant.estimators.gap_hmm import GapHMMEstimator
from modulant.estimators.mmis import MMISEstimator
from modulant.estimators.mmpp import MMPPEstimator
from modulant.estimators.mmpp_counts import MMPPCountEstimator
from modulant.estimators.step_poisson import StepPoissonEstimator
from modulant.search import StateCountSearch

__all__ = [
    "GapHMMEstimator",
    "MMISEstimator",
    "MMPPCountEstimator",
    "MMPPEstimator",
    "StateCountSearch",
    "StepPoissonEstimator",
    "expm",
    "instruction_set",
    "load",
    "marks",
    "read_table",
]

try:
    __version__ = version(__name__)
except PackageNotFoundError:  # run from a checkout
    __version__ = "unknown"


def __getattr__(name: str) -> ModuleType:
    if name in ("bayes", "distributed", "plot", "simulate"):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
