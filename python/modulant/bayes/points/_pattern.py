"""A table of locations in a rectangle, checked against the repulsion that is to explain it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import xlogy

from modulant.bayes.points._priors import unpack
from modulant.data.table import RowError, Table
from modulant.utils.typing import Column, Floats, Ints

_MAX_PAIRS = 2e7


def read_rectangle(window: Any) -> Floats:
    """Rows (low, high) for x and for y."""
    try:
        edges = np.array(window, dtype=float)
    except (TypeError, ValueError):
        edges = np.empty(0)
    if edges.shape != (2, 2) or not np.isfinite(edges).all() or (np.diff(edges) <= 0).any():
        raise ValueError(
            f"window must be ((x0, x1), (y0, y1)), finite, with x0 < x1 and y0 < y1; got {window!r}"
        )
    return edges


def read_locations(
    table: Table, coordinates: Sequence[Column], window: Floats | None = None
) -> Floats:
    """Rows (x, y), all inside the window if there is one."""
    columns = unpack(coordinates, "coordinates", "of columns (x, y)")
    if table.n_columns < 2:
        raise ValueError("X has one column; a pattern needs a row (x, y) for each point")
    if table.position(columns[0], "x") == table.position(columns[1], "y"):
        raise ValueError(f"coordinates={coordinates!r} names one column twice")
    points = np.empty((table.n_rows, 2))
    for axis, column in enumerate(columns):
        field = table.field(column, "xy"[axis])
        points[:, axis] = values = field.numbers()
        field.refuse_missing(np.isnan(values))
        if window is not None:
            low, high = window[axis]
            field.refuse(
                (values < low) | (values > high),
                f"a point outside the window ({{}}, not in [{low:g}, {high:g}])",
                "widen the window or drop that row",
            )
    return points


@dataclass(frozen=True)
class Pattern:
    points: Floats
    window: Floats

    @classmethod
    def read(cls, table: Table, coordinates: Sequence[Column], window: Any) -> "Pattern":
        if window is not None:
            edges = read_rectangle(window)
            return cls(read_locations(table, coordinates, edges), edges)
        points = read_locations(table, coordinates)
        low, high = points.min(axis=0), points.max(axis=0)
        if (low == high).any():
            raise ValueError("the points span no area; give window=((x0, x1), (y0, y1))")
        margin = (high - low) / (len(points) - 1)  # the mean gap between an edge and the points
        return cls(points, np.column_stack([low - margin, high + margin]))

    def __len__(self) -> int:
        return len(self.points)

    @property
    def area(self) -> float:
        return float(np.prod(np.diff(self.window)))

    @property
    def spacing(self) -> float:
        """The side of a square that holds one point on average."""
        return float(np.sqrt(self.area / len(self)))

    @cached_property
    def _neighbours(self) -> tuple[Floats, Ints]:
        """Distances and rows of the points nearest to each, itself among them."""
        distances, rows = KDTree(self.points).query(self.points, k=8)
        return distances, rows

    def require_distinct(self) -> None:
        order = np.lexsort(self.points.T)
        same = np.flatnonzero((np.diff(self.points[order], axis=0) == 0).all(axis=1))
        if same.size:
            first, second = order[same[0]], order[same[0] + 1]
            x, y = self.points[first]
            raise RowError(
                f"rows {first} and {second} are duplicates, both at ({x:g}, {y:g}), and a point "
                "that always removes its neighbours allows none; drop the duplicates, jitter "
                "them, or set thinning_probability below 1 or to None",
                np.sort(order[same + 1]),
            )

    def require_apart(self, radius: float) -> None:
        distances, rows = self._neighbours
        first = distances[:, 1].argmin()
        if (closest := distances[first, 1]) < radius:
            raise RowError(
                f"rows {first} and {rows[first, 1]} are {closest:.6g} apart, inside the hard core "
                f"of radius={radius:g}; lower the radius, leave it out, or use kind='softcore'",
                np.flatnonzero(distances[:, 1] < radius),
            )

    def require_few_pairs(self, reach: float) -> None:
        if len(self) * min(len(self), np.pi * (reach / self.spacing) ** 2) / 2 > _MAX_PAIRS:
            raise ValueError(
                f"too many pairs of points lie within reach ({reach:g}) of each other, since "
                f"neighbours are about {self.spacing:.3g} apart; check the unit of the radius"
            )

    def closest(self) -> float:
        """The smallest distance between two points."""
        return float(self._neighbours[0][:, 1].min())

    def guess_core(self) -> tuple[float, float]:
        """The distance below which pairs are most clearly missing, and the share that is."""
        distances = np.sort(self._neighbours[0][:, 1:], axis=None)
        distances = distances[(distances > 0) & (distances < self.spacing)]
        seen = np.arange(len(distances)) / 2
        expected = len(self) * np.pi * (distances / self.spacing) ** 2 / 2
        deviance = np.where(seen < expected, xlogy(seen, seen / expected) - seen + expected, 0)
        if not deviance.any():
            return self.spacing / 2, 0.5
        best = deviance.argmax()
        return float(distances[best]), float(1 - seen[best] / expected[best])
