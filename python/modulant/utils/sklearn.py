"""All that we take from scikit-learn's private modules, so that a change there is mended here."""

from typing import Any

from sklearn.utils import _safe_indexing as take_rows
from sklearn.utils._param_validation import (
    HasMethods,
    Interval,
    StrOptions,
    validate_parameter_constraints,
)
from sklearn.utils.validation import _check_feature_names_in as check_feature_names_in

from modulant.utils.arguments import defaults

__all__ = [
    "HasMethods",
    "Interval",
    "StrOptions",
    "check_feature_names_in",
    "take_rows",
    "validate_arguments",
]


def validate_arguments(estimator: Any) -> None:
    """Only those that were stated, since checking every default takes as long as a small fit."""
    usual = defaults(kind := estimator.__class__)
    stated = {k: v for k in usual if (v := getattr(estimator, k)) is not usual[k]}
    validate_parameter_constraints(estimator._parameter_constraints, stated, kind.__name__)
