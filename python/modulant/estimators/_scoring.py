"""The methods that follow from a log-likelihood, a `predict` and a `transform`."""

from abc import abstractmethod
from typing import Any

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import _check_feature_names_in, check_is_fitted

from modulant._typing import Floats, Ints, Window
from modulant._warn import each_warning_once


class Scoring(TransformerMixin):
    rates_: Floats
    n_parameters_: int

    def log_likelihood(self, X: Any, *, window: Window = None) -> float:
        """The log-likelihood of all of X, or -inf if the model cannot produce it."""
        return self._total(X, window)[0]

    def score(self, X: Any, y: Any = None, *, window: Window = None) -> float:
        """The log-likelihood per row."""
        total, n_rows = self._total(X, window)
        return total / n_rows

    def bic(self, X: Any, *, window: Window = None) -> float:
        """-2 log L + k ln(rows), for k free parameters. Lower is better."""
        total, n_rows = self._total(X, window)
        return -2 * total + self.n_parameters_ * float(np.log(n_rows))

    def aic(self, X: Any, *, window: Window = None) -> float:
        """-2 log L + 2k, for k free parameters. Lower is better."""
        return -2 * self._total(X, window)[0] + 2 * self.n_parameters_

    @each_warning_once()
    def fit_transform(self, X: Any, y: Any = None, *, window: Window = None) -> Floats:
        """`fit`, and then `transform`."""
        return self.fit(X, window=window).transform(X, window=window)

    @each_warning_once()
    def fit_predict(self, X: Any, y: Any = None, *, window: Window = None) -> Ints:
        """`fit`, and then `predict`."""
        return self.fit(X, window=window).predict(X, window=window)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of `transform`'s columns: ``state_0``, ``state_1``, ..."""
        check_is_fitted(self, "rates_")
        _check_feature_names_in(self, input_features, generate_names=False)
        return np.array([f"state_{i}" for i in range(len(self.rates_))], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.estimator_type = "density_estimator"
        return tags

    @abstractmethod
    def _total(self, X: Any, window: Window) -> tuple[float, int]:
        """The log-likelihood, and the number of rows."""
