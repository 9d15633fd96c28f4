"""Marks that are labels."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from modulant.data.table import Field
from modulant.marks._family import Family
from modulant.parameters.checks import check_distribution
from modulant.utils.typing import Floats, Ints


class Categorical(Family):
    """Labels, such as species or status codes.

    Parameters
    ----------
    categories : sequence, optional
        All labels that can occur. By default, those in the data that is fitted.
    probabilities : array-like of shape (n_states, n_categories), optional

    Attributes
    ----------
    categories_ : list
    probabilities_ : ndarray of shape (n_states, n_categories)
    """

    _n_constraints = 1
    _is_boxed = True

    def __init__(
        self, categories: Sequence[Any] | None = None, probabilities: ArrayLike | None = None
    ) -> None:
        self.categories = categories
        if categories is not None:
            self._name(categories)
        if probabilities is not None:
            rows = [
                check_distribution(row, "probabilities") for row in np.atleast_2d(probabilities)
            ]
            if len(rows[0]) != len(self.parameter_names):
                raise ValueError("probabilities must have a column for each of the categories")
            self.parameters_ = np.array(rows)

    @property
    def probabilities_(self) -> Floats:
        """Of shape (n_states, n_categories), in the order of `categories_`."""
        return self._normalised()

    def log_density(self, values: Floats) -> Floats:
        """Here the values are positions in `categories_`."""
        with np.errstate(divide="ignore"):
            return np.log(self.probabilities_.T)[np.asarray(values, dtype=np.intp)]

    def estimate(self, values: Floats, weights: Floats) -> Floats:
        return self._totals(values, weights) / weights.sum(axis=0)[:, None]

    def sample(self, states: Ints, rng: np.random.Generator) -> Floats:
        values = np.empty(len(states))
        for state, law in enumerate(self.probabilities_):
            values[states == state] = rng.choice(len(law), (states == state).sum(), p=law)
        return values

    def _learn(self, labels: Iterable[Any]) -> None:
        self._name(sorted(labels, key=lambda label: (isinstance(label, str), label)))

    def _name(self, categories: Sequence[Any]) -> None:
        self.categories_ = pd.Index(categories).tolist()
        if len(set(self.categories_)) < len(self.categories_):
            raise ValueError(f"categories must be distinct; got {self.categories_}")
        self.parameter_names = self.positive = tuple(f"p({label})" for label in self.categories_)

    def _arguments(self) -> dict[str, Any]:
        known = {"categories": "categories_", "probabilities": "probabilities_"}
        return {name: getattr(self, field) for name, field in known.items() if hasattr(self, field)}

    def _read(self, fields: Sequence[Field], learn: bool) -> Floats:
        if len(fields) != 1:
            raise ValueError("the categorical family takes one column")
        values = fields[0].values
        is_plain = values.dtype.kind in "biuf" and getattr(values.dtype, "isnative", True)
        places, labels = pd.factorize(values if is_plain else values.astype(object))
        labels = labels.astype(object)
        if learn and not hasattr(self, "categories_"):
            self._learn(labels.tolist())
        codes = pd.Index(self.categories_, dtype=object).get_indexer(labels)
        codes = np.r_[codes, np.nan][places]
        fields[0].refuse(
            codes < 0,
            "the unknown label {}",
            "list all labels with modulant.marks.Categorical(categories=...)",
        )
        return codes

    def _write(self, values: Floats) -> list[Any]:
        return [pd.Index(self.categories_)[values.astype(np.intp)].to_numpy()]

    def _bounds(self) -> tuple[Floats, Floats]:
        size = len(self.categories_)
        return np.full(size, 1e-14), np.full(size, np.inf)

    def _normalised(self) -> Floats:
        return self.parameters_ / self.parameters_.sum(axis=1, keepdims=True)

    def _sort_key(self) -> Floats:
        return self.probabilities_ @ np.arange(len(self.categories_))

    def _totals(self, values: Floats, weights: Floats) -> Floats:
        """The weight on each category, of shape (n_states, n_categories)."""
        codes, size = values.astype(np.intp), len(self.categories_)
        return np.array([np.bincount(codes, w, size) for w in weights.T])

    def _gradient(self, values: Floats, weights: Floats) -> Floats:
        """The parameters θ are weights: p = θ / Σθ."""
        totals, table = self._totals(values, weights), self.parameters_
        return totals / table.clip(1e-300) - (totals.sum(axis=1) / table.sum(axis=1))[:, None]

    def _information(self) -> Floats:
        return 1 / self.parameters_.clip(1e-100)
