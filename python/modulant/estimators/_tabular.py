"""The caller's columns, on their way into an estimator and back out."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cache
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils._param_validation import validate_parameter_constraints

from modulant._random import as_generator
from modulant._typing import Column, Seed
from modulant._warn import warn
from modulant.data.durations import as_number, misread_as
from modulant.data.input_warnings import about_bare_columns, about_times_in_index
from modulant.data.table import Table
from modulant.likelihoods.base import Likelihood


class TabularEstimator(BaseEstimator, ABC):
    group: Column | None
    random_state: Seed

    def _store(self, arguments: dict[str, Any]) -> None:
        """Keep the constructor's arguments as they came, which is scikit-learn's convention."""
        self.__dict__.update({name: value for name, value in arguments.items() if name != "self"})

    @abstractmethod
    def _positions(self) -> list[Any]:
        """Every column that the parameters name."""

    def _validate_params(self) -> None:
        """Checking every default would take as long as a small fit."""
        defaults = _defaults(type(self))
        stated = {k: v for k in defaults if (v := getattr(self, k)) is not defaults[k]}
        validate_parameter_constraints(self._parameter_constraints, stated, type(self).__name__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "n_features_in_" in state:
            self._keep_old_durations()

    def _keep_old_durations(self) -> None:
        """A model that was fitted with a misread duration still needs the length that it had."""
        for name in ("time_unit", "max_gap", "resolution", "interval", "width", "period"):
            value = getattr(self, name, None)
            if (name == "time_unit" or as_number(value) is None) and (old := misread_as(value)):
                warn(f"this model was fitted with {name}={value!r} taken as {old}; fit it again")
                setattr(self, name, old)

    def _index_warnings(self, table: Table) -> Iterator[str]:
        """What to say if X's index holds times that the parameters pass over."""
        if (time := getattr(self, "time", None)) is not None:
            yield from about_times_in_index(table, time)

    def _warn_of_unused_input(self, table: Table, is_new_shape: bool) -> None:
        unused = about_bare_columns(table, self._positions()) if is_new_shape else ()
        for message in (*unused, *self._index_warnings(table)):
            warn(message)

    def _note_columns(self, table: Table) -> None:
        self._warn_of_unused_input(table, is_new_shape=True)
        self.n_features_in_ = table.n_columns
        self.__dict__.pop("feature_names_in_", None)
        if table.names and not table.is_flat and all(isinstance(n, str) for n in table.names):
            self.feature_names_in_ = np.array(table.names, dtype=object)

    def _check_columns(self, table: Table) -> None:
        """A column that is given by position must still be the one that was fitted."""
        self._warn_of_unused_input(table, is_new_shape=not hasattr(self, "n_features_in_"))
        positions = [c for c in self._positions() if isinstance(c, int | np.integer)]
        if table.is_flat or not positions or not hasattr(self, "n_features_in_"):
            return
        if table.names is not None and hasattr(self, "feature_names_in_"):
            for column in positions:
                was, now = (
                    self.feature_names_in_[column],
                    table.names[table.position(int(column), "a")],
                )
                if was != now:
                    raise ValueError(
                        f"column {column} is {now!r}, but it was {was!r} in fit; "
                        "give columns by name, or keep their order"
                    )
        elif table.n_columns != self.n_features_in_:
            raise ValueError(
                f"X has {table.n_columns} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input"
            )

    def _with_groups(self, frame: pd.DataFrame, likelihood: Likelihood, codes: Any) -> pd.DataFrame:
        if likelihood.rows.labels is not None:
            frame.insert(0, "group", likelihood.rows.labels[codes])
        return frame

    def _as_input(self, columns: Mapping[Column, Any]) -> Any:
        """Columns in the form that `fit` takes: an array where that can hold them, else a frame."""
        n_rows = len(next(iter(columns.values())))
        if self.group is not None:
            columns = {**columns, self.group: np.zeros(n_rows, dtype=np.int64)}
        if list(columns) == [0]:
            return columns[0] if isinstance(columns[0], np.ndarray) else pd.Series(columns[0])
        names = list(getattr(self, "feature_names_in_", range(getattr(self, "n_features_in_", 0))))
        positions = [c for c in columns if not isinstance(c, str)]
        if not positions:
            return pd.DataFrame(dict(columns))
        names += range(len(names), max(*positions, -1 - min(positions)) + 1)
        filled = {c if isinstance(c, str) else names[c]: values for c, values in columns.items()}
        frame = pd.DataFrame(dict.fromkeys(names, np.zeros(n_rows)) | filled)
        is_plain = all(dtype.kind in "fiu" for dtype in frame.dtypes)
        return (
            frame.to_numpy(copy=True)
            if is_plain and list(frame) == list(range(len(names)))
            else frame
        )

    def _generator(self, random_state: Seed) -> np.random.Generator:
        seeds = [random_state, self.random_state, 0]
        return as_generator(next(seed for seed in seeds if seed is not None))


@cache
def _defaults(kind: Any) -> dict[str, Any]:
    return {name: parameter.default for name, parameter in signature(kind).parameters.items()}
