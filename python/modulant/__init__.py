"""Find the hidden regimes behind event streams and population counts."""

from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING, Any

from modulant.engine import instruction_set
from modulant.engine.expm import expm
from modulant.saving.old_names import register_old_modules as _register_old_modules

if TYPE_CHECKING:
    from modulant import marks
    from modulant.data.files import read_table
    from modulant.estimators.gap_hmm import GapHMMEstimator
    from modulant.estimators.loading import load
    from modulant.estimators.map import MAPEstimator
    from modulant.estimators.mjp import MJPEstimator
    from modulant.estimators.mmis import MMISEstimator
    from modulant.estimators.mmpp import MMPPEstimator
    from modulant.estimators.mmpp_counts import MMPPCountEstimator
    from modulant.estimators.regimes.search import RegimeSearch
    from modulant.estimators.search import StateCountSearch
    from modulant.estimators.step_poisson import StepPoissonEstimator

__all__ = [
    "GapHMMEstimator",
    "MAPEstimator",
    "MJPEstimator",
    "MMISEstimator",
    "MMPPCountEstimator",
    "MMPPEstimator",
    "RegimeSearch",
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

_register_old_modules()

# Imported on first use: scikit-learn takes seconds to load, and `--help` needs none of it.
_SUBPACKAGES = ("bayes", "convert", "distributed", "marks", "plot", "search", "simulate")
_HOMES = {
    "GapHMMEstimator": "estimators.gap_hmm",
    "MAPEstimator": "estimators.map",
    "MJPEstimator": "estimators.mjp",
    "MMISEstimator": "estimators.mmis",
    "MMPPCountEstimator": "estimators.mmpp_counts",
    "MMPPEstimator": "estimators.mmpp",
    "RegimeSearch": "estimators.regimes.search",
    "StateCountSearch": "estimators.search",
    "StepPoissonEstimator": "estimators.step_poisson",
    "load": "estimators.loading",
    "read_table": "data.files",
}


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
