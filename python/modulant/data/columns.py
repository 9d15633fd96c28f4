"""The columns that a fit saw: whether a later table has them, and how to write a table like it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.table import Table
from modulant.utils.typing import Column


def feature_attributes(table: Table) -> dict[str, Any]:
    attributes: dict[str, Any] = {"n_features_in_": table.n_columns}
    if table.names and not table.is_flat and all(isinstance(n, str) for n in table.names):
        attributes["feature_names_in_"] = np.array(table.names, dtype=object)
    return attributes


def check_positions(
    table: Table, columns: list[Any], fitted: Mapping[str, Any], estimator_name: str
) -> None:
    """A column that is given by position must still be the one that was fitted."""
    positions = [c for c in columns if isinstance(c, int | np.integer)]
    if table.is_flat or not positions or "n_features_in_" not in fitted:
        return
    if table.names is not None and "feature_names_in_" in fitted:
        for column in positions:
            was = fitted["feature_names_in_"][column]
            if was != (now := table.names[table.position(int(column), "a")]):
                raise ValueError(
                    f"column {column} is {now!r}, but it was {was!r} in fit; "
                    "give columns by name, or keep their order"
                )
        return
    # Columns that a schedule gave to the fit may now be in X, under their names.
    n_named = len({c for c in columns if isinstance(c, str)} & set(table.names or ()))
    if fitted["n_features_in_"] not in (table.n_columns, table.n_columns - n_named):
        raise ValueError(
            f"X has {table.n_columns} features, but {estimator_name} is expecting "
            f"{fitted['n_features_in_']} features as input"
        )


def as_input(columns: Mapping[Column, Any], group: Column | None, fitted: Mapping[str, Any]) -> Any:
    """Columns in the form that `fit` takes: an array where that can hold them, else a frame."""
    n_rows = len(next(iter(columns.values())))
    if group is not None:
        columns = {**columns, group: np.zeros(n_rows, dtype=np.int64)}
    if list(columns) == [0]:
        return columns[0] if isinstance(columns[0], np.ndarray) else pd.Series(columns[0])
    names = list(fitted.get("feature_names_in_", range(fitted.get("n_features_in_", 0))))
    positions = [c for c in columns if not isinstance(c, str)]
    if not positions:
        return pd.DataFrame(dict(columns))
    names += range(len(names), max(*positions, -1 - min(positions)) + 1)
    filled = {c if isinstance(c, str) else names[c]: values for c, values in columns.items()}
    frame = pd.DataFrame(dict.fromkeys(names, np.zeros(n_rows)) | filled)
    is_plain = all(dtype.kind in "fiu" for dtype in frame.dtypes)
    return (
        frame.to_numpy(copy=True) if is_plain and list(frame) == list(range(len(names))) else frame
    )
