"""A column that shows a state, exactly or through noise, as the samplers take it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.events import read_events
from modulant.data.input_warnings import about_times_in_index
from modulant.data.table import Field, RowError, Table
from modulant.engine._jumps import Sampler
from modulant.parameters.checks import check_distribution
from modulant.sampling.sequences import Sequences, Stamps
from modulant.utils.typing import Column, Floats, Ints, Window
from modulant.utils.warnings import warn

_MOST_INFERRED_STATES = 100


@dataclass(frozen=True)
class Sightings:
    """The rows of `field` that have a value, in the order of the record."""

    field: Field
    rows: Ints
    stamps: Stamps
    codes: Ints
    table: Any = None  # log p(code | state), by code; None if a code is the state

    @property
    def arrays(self) -> tuple[Stamps, Ints, Any]:
        return self.stamps, self.codes, self.table


class Panel(Sequences):
    """A record of visits, with the sightings of each track."""

    def __init__(self, estimator: Any, X: Any, window: Window, schedule: Any) -> None:
        self.table = Table(X)
        names = ("time", "time_unit", "group", "window_columns")
        options = {name: getattr(estimator, name) for name in names}
        super().__init__(
            read_events(self.table, window=window, schedule=schedule, resolution=0, **options)
        )
        for message in about_times_in_index(self.table, estimator.time):
            warn(message)
        self._roles = {
            self.table.position(options[role], role): role
            for role in ("time", "group")
            if options[role] is not None
        }
        self.tracks: list[Sightings] = []

    def typical_gap(self) -> float:
        """The mean time between visits, which scales the default priors."""
        if not self.spans.any():
            raise ValueError(
                "no time was observed, since no sequence has two different times (1 sample); "
                "nothing can be learned of the rates"
            )
        n_gaps = np.count_nonzero(self.events.gaps()) + np.count_nonzero(self.events.tails())
        return float(self.spans.sum() / n_gaps)

    def state_field(self, column: Column) -> Field:
        """A column of observed values. Naming that of the times or groups is a slip."""
        position = self.table.position(column, "state")
        if role := self._roles.get(position):
            raise ValueError(
                f"column {column!r} cannot hold both the {role} and a state; name each"
            )
        return self.table.field(column, "state")

    def sight(self, field: Field, encode: Callable[[Field], tuple[Ints, Any]]) -> None:
        """Add a track. `encode` gives each row's code, -1 if it has no value, and the table."""
        codes, table = encode(field)
        groups, blank = self.events.groups, self.events.blank_rows
        field.refuse(blank[codes[blank] >= 0], "a value ({}) with no time", "fill in the time")
        seen = codes[groups.rows()] >= 0
        kept = groups.keeping(seen)
        stamps = kept.offsets, self.times[seen]
        self.tracks.append(Sightings(field, kept.rows(), stamps, codes[kept.rows()], table))

    def start(self, sampler: Sampler, verdict: str = "the model cannot produce") -> Sampler:
        """Give the sampler its first paths, or name the row that rules out every path."""
        if failure := sampler.start():
            track, position = self.tracks[failure[0]], failure[1]
            remedy = "check the data, the allowed jumps, the emission and initial"
            if position >= 0:
                problem = f"a value ({{}}) that {verdict}, given the other rows,"
                track.field.refuse(track.rows[[position]], problem, remedy)
            raise RowError(
                f"{track.field.label} must make a jump that its parents forbid; {remedy}"
            )
        return sampler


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
        if seen.dtype.kind == "f" or not 0 < len(seen) <= _MOST_INFERRED_STATES:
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


def encoder(
    states: pd.Index, emission: Any = None, symbols: pd.Index | None = None
) -> Callable[[Field], tuple[Ints, Any]]:
    """For `Panel.sight`. `emission` is None, a function, or a checked matrix over `symbols`."""

    def encode(field: Field) -> tuple[Ints, Any]:
        if callable(emission):
            codes, tabulate = tabulator(field, emission)
            return codes, tabulate(states.to_numpy())
        labels = states if symbols is None else symbols
        codes = labels.get_indexer(field.values)
        known = ", ".join(map(repr, labels[:12].tolist())) + (", ..." if len(labels) > 12 else "")
        unknown = (codes < 0) & field.values.notna().to_numpy()
        field.refuse(unknown, "an unknown value ({})", f"the model knows {known}")
        return codes, None if emission is None else logarithms(emission.T)

    return encode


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
