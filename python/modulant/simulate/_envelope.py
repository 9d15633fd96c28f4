"""Bounds on a rate that vary with time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from modulant.simulate._arguments import Function, evaluate
from modulant.utils.typing import Floats


@dataclass(frozen=True)
class Steps:
    """`heights[k]` from `edges[k]` to the next edge, and the integral up to each edge."""

    edges: Floats
    heights: Floats
    totals: Floats

    @classmethod
    def read(cls, bound: Any, start: float, end: float) -> "Steps":
        """The part of (edges, heights) that lies in the window."""
        try:
            edges, heights = (np.asarray(part, dtype=float) for part in bound)
            is_pair = heights.ndim == 1 and heights.size > 0 and edges.shape == (heights.size + 1,)
        except (TypeError, ValueError):
            is_pair = False
        if not is_pair:
            raise ValueError(
                "bound must be a number, a function, or (edges, heights) with one more edge than "
                f"heights; got {bound!r:.200}"
            )
        if not ((edges[1:] >= edges[:-1]).all() and edges[0] <= start and end <= edges[-1]):
            raise ValueError(
                f"the edges of bound must rise, and cover the window ({start:.6g}, {end:.6g}); "
                f"they run from {edges[0]:.6g} to {edges[-1]:.6g}"
            )
        if (bad := ~((heights >= 0) & (heights < np.inf))).any():
            raise ValueError(
                f"the heights of bound must be finite, zero or more; one is {heights[bad][0]:.6g}"
            )
        edges = edges.clip(start, end)
        return cls(edges, heights, np.r_[0, np.cumsum(heights * np.diff(edges))])

    @property
    def middles(self) -> Floats:
        return (self.edges[:-1] + np.diff(self.edges) / 2)[np.diff(self.edges) > 0]

    def at(self, times: Floats) -> Floats:
        """At an edge it is the higher side, so the rate may step at either side of that time."""
        inner = self.edges[1:-1]
        sides = (np.searchsorted(inner, times, "left"), np.searchsorted(inner, times, "right"))
        return np.maximum(self.heights[sides[0]], self.heights[sides[1]])

    def times(self, levels: Floats) -> Floats:
        """When the integral reaches each level."""
        return np.interp(levels, self.totals, self.edges)


def check_integral(bound: Function, integral: Function, probes: Floats, spacing: float) -> None:
    """Its slope must lie among the bound's values nearby. A few probes may fall on a spike."""
    before, after = probes - spacing / 1024, probes + spacing / 1024
    low, high = (evaluate(integral, "cumulative_bound", times) for times in (before, after))
    heights = np.array([evaluate(bound, "bound", times) for times in (before, probes, after)])
    widths, top = after - before, heights.max(axis=0)
    slack = (np.ptp(heights, axis=0) + 1e-3 * top) * widths
    slack += 1e-13 * (np.abs(high).max() + np.abs(probes) * top)  # for rounding
    is_wrong = np.abs(high - low - heights[1] * widths) > slack
    if is_wrong.mean() > 0.05:
        k = is_wrong.argmax()
        raise ValueError(
            f"cumulative_bound is no integral of bound: at {probes[k]:.6g} its slope is "
            f"{(high[k] - low[k]) / widths[k]:.6g}, and bound is {heights[1, k]:.6g}"
        )
