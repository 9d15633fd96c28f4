"""The labels of states that a column shows, and the noise through which it shows them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from modulant.data.table import Field, Table
from modulant.parameters.checks import check_distribution
from modulant.utils.typing import Column, Floats, Ints

MOST_INFERRED_STATES = 100


def state_field(table: Table, column: Column, time: Column | None, group: Column | None) -> Field:
    """A column of observed values. Naming that of the times or groups is a slip."""
    position = table.position(column, "state")
    for role, other in {"time": time, "group": group}.items():
        if other is not None and table.position(other, role) == position:
            raise ValueError(
                f"column {column!r} cannot hold both the {role} and a state; name each"
            )
    return table.field(column, "state")


def count_states(n_states: int | None, *arrays: Any) -> int | None:
    """`n_states`, or else the length of the first of `arrays` that has one per state."""
    if n_states is not None:
        return n_states
    for array in arrays:
        shape = array.shape if sparse.issparse(array) else np.asarray(array, dtype=object).shape
        if shape:
            return int(shape[0])
    return None


def name_states(states: Any, name: str = "states") -> pd.Index:
    """Distinct labels from a list of them, or from their number."""
    if isinstance(states, int | np.integer) and not isinstance(states, bool) and states > 0:
        return pd.RangeIndex(states)
    if isinstance(states, str | set | frozenset) or not np.iterable(states):
        raise ValueError(f"{name} must be a list of labels, or their number; got {states!r}")
    labels = pd.Index(list(states), tupleize_cols=False)
    if labels.empty or labels.has_duplicates or labels.hasnans:
        raise ValueError(f"{name} must hold distinct labels, at least one; got {list(labels)}")
    return labels


def infer_labels(field: Field, size: int | None) -> pd.Index:
    """The labels that a column uses: 0, 1, ... if they can be, or else its own, sorted."""
    values = field.values
    if isinstance(values.dtype, pd.CategoricalDtype) and size in (None, len(values.cat.categories)):
        return values.cat.categories
    seen = pd.Index(pd.factorize(values.astype(object), sort=True)[1].tolist())
    if seen.dtype.kind == "f" and (seen % 1 == 0).all():
        seen = seen.astype(np.int64)
    if size is None:
        if seen.dtype.kind == "f" or not 0 < len(seen) <= MOST_INFERRED_STATES:
            raise ValueError(
                f"{field.label} has {len(seen)} distinct values, which do not look like states; "
                "list them in states, or describe the noise with emission"
            )
        return seen
    if len(seen) == size:
        return seen
    counted = pd.RangeIndex(size), pd.RangeIndex(1, size + 1)
    if seen.empty or seen.dtype.kind in "iuf":  # a stray value will be refused by its row
        return max(counted, key=lambda labels: values.isin(labels).sum())
    raise ValueError(
        f"{field.label} has {len(seen)} distinct values, but the model has {size}; "
        "list the labels in order, in states"
    )


def stated_labels(states: Any, **matrices: Any) -> Any:
    """`states`, or else the row labels of those matrices that are frames. All must agree."""
    for name, matrix in matrices.items():
        if not isinstance(matrix, pd.DataFrame):
            continue
        is_square = not name.startswith("emission")
        for axis in matrix.axes[: 1 + is_square]:
            if isinstance(axis, pd.RangeIndex):
                continue
            if states is not None and not name_states(states).equals(axis):
                raise ValueError(
                    f"{name} is labelled {axis.tolist()}, but the states are "
                    f"{name_states(states).tolist()}; put them in one order"
                )
            states = axis
    return states


def read_labels(
    field: Field, states: Any, n_states: int | None, emission: Any
) -> tuple[pd.Index, pd.Index | None]:
    """The labels of the states, and those of an emission matrix's columns."""
    labels = None if states is None else name_states(states)
    if labels is not None and n_states not in (None, len(labels)):
        raise ValueError(f"states has {len(labels)} labels, but the model has {n_states} states")
    if emission is None:
        return infer_labels(field, n_states) if labels is None else labels, None
    if labels is None and n_states is None:
        raise ValueError("emission is not a matrix, so give n_states or states")
    named = name_states(n_states) if labels is None else labels
    shape = np.asarray(emission, dtype=object).shape
    if len(shape) != 2:
        return named, None
    if isinstance(emission, pd.DataFrame):
        return named, name_states(emission.columns, "the columns of emission")
    if shape[1] == len(named):
        return (infer_labels(field, shape[1]) if labels is None else labels,) * 2
    return named, infer_labels(field, shape[1])


def label_codes(field: Field, labels: pd.Index) -> Ints:
    """Each row's place among the labels, or -1 if it has no value."""
    codes = labels.get_indexer(field.values)
    known = ", ".join(map(repr, labels[:12].tolist())) + (", ..." if len(labels) > 12 else "")
    unknown = (codes < 0) & field.values.notna().to_numpy()
    field.refuse(unknown, "an unknown value ({})", f"the model knows {known}")
    return codes


def read_emission(emission: Any, n_states: int, name: str = "emission") -> Any:
    """None, a function, or a matrix with each state's law of the observed values in its row."""
    if emission is None or callable(emission):
        return emission
    rows = np.asarray(emission, dtype=object)
    if rows.ndim != 2 or len(rows) != n_states:
        raise ValueError(
            f"{name} must be a function, or a matrix with a row per state ({n_states}) and a "
            f"column per observed value; got shape {rows.shape}"
        )
    return np.array([check_distribution(row, f"row {i} of {name}") for i, row in enumerate(rows)])


def tabulator(field: Field, emission: Callable[..., Any]) -> tuple[Ints, Callable[[Any], Floats]]:
    """Codes for the distinct values, and a function from states to their log likelihoods."""
    codes, distinct = pd.factorize(field.values)
    values = np.asarray(distinct)

    def tabulate(states: Sequence[Any]) -> Floats:
        shape = len(values), len(states)
        table = np.asarray(emission(values[:, None], np.asarray(states)[None]), dtype=float)
        if table.shape != shape:
            raise ValueError(
                f"emission(observed, states) must broadcast its arguments, to shape {shape}; "
                f"it returned shape {table.shape}"
            )
        bad = np.flatnonzero(~((table >= 0) & (table < np.inf)).all(axis=1))
        field.refuse(
            np.isin(codes, bad),
            "a value ({}) whose likelihood is negative or not finite",
            "emission must return probabilities or densities, not their logarithms",
        )
        return logarithms(table)

    return codes, tabulate


def logarithms(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values)
