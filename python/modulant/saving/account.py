"""The entries of a file that tell how the fit went and what it was given. Each may be absent."""

from typing import Any

import numpy as np

from modulant.parameters.checks import check_count, check_number, require
from modulant.parameters.stored import Stored


def restore_account(stored: Stored) -> None:
    for name, check in _CHECKS.items():
        if name in stored:
            stored.value(name, check)
    if "feature_names_in_" in stored:
        n_names = len(stored.used["feature_names_in_"])
        n_features = stored.value("n_features_in_", check_count)
        require(n_names == n_features, "feature_names_in", "n_features_in names")


def _check_history(value: Any, name: str) -> Any:
    require(np.ndim(value) == 1, name, "a list of numbers")
    return np.array(value, dtype=float)


def _check_flag(value: Any, name: str) -> Any:
    require(isinstance(value, bool), name, "true or false")
    return value


def _check_names(value: Any, name: str) -> Any:
    require(isinstance(value, list) and all(isinstance(x, str) for x in value), name, "names")
    return np.array(value, dtype=object)


_CHECKS = {
    "n_parameters_": check_count,
    "log_likelihood_": check_number,
    "history_": _check_history,
    "n_iter_": check_count,
    "converged_": _check_flag,
    "n_features_in_": check_count,
    "feature_names_in_": _check_names,
}
