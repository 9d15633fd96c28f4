"""Decoded states as bands of colour."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from modulant.plot._style import mpl, state_colours
from modulant.plot._view import COLUMNS, View
from modulant.utils.arrays import integral
from modulant.utils.typing import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Bands(NamedTuple):
    """Each state's share of the watched time between the positions `x`; 0 if there is none."""

    x: Floats
    shares: Floats
    colours: Floats

    def tint(self, ax: Axes, **style: Any) -> None:
        """A pale background from 0 to 1, in which states that share a band are mixed."""
        band = np.flatnonzero(self.shares.any(axis=1))
        mixed = (self.shares[band] @ self.colours).clip(0, 1)
        self._draw(ax, band, 0.0, 1.0, facecolors=mixed, alpha=0.16, **style)

    def stack(self, ax: Axes, low: float, high: float, **style: Any) -> None:
        """A solid strip, in which states that share a band lie one above another."""
        band, state = np.nonzero(self.shares)
        tops = low + (high - low) * self.shares.cumsum(axis=1)[band, state]
        bottoms = tops - (high - low) * self.shares[band, state]
        self._draw(ax, band, bottoms, tops, facecolors=self.colours[state], **style)

    def _draw(self, ax: Axes, band: Ints, low: Any, high: Any, **style: Any) -> None:
        left, right = self.x[band], self.x[band + 1]
        corners = np.broadcast_arrays(left, low, left, high, right, high, right, low)
        boxes = mpl("collections").PolyCollection(
            np.column_stack(corners).reshape(-1, 4, 2), lw=0, antialiased=False, zorder=0, **style
        )
        ax.add_collection(boxes, autolim=False)


def state_bands(view: View, n_sequences: int = 1) -> list[Bands]:
    """For the first sequences: a band for each episode, or if they are too many, each column."""
    rates, runs = view.model.rates, view.runs
    sequences = view.data.record.sequence_of(runs.steps)
    colours, bands = state_colours(rates), []
    for k in range(n_sequences):
        own = runs.take(np.flatnonzero((sequences == k) & (runs.ends > runs.starts)))
        cuts = np.unique(np.r_[own.starts, own.ends])
        widths, shares = np.diff(cuts), np.zeros((max(len(cuts) - 1, 0), len(rates)))
        shares[np.searchsorted(cuts, own.starts), own.states] = 1.0
        if len(widths) > COLUMNS // 2:
            columns = np.linspace(*view.span, COLUMNS // 2 + 1)
            times = np.column_stack([integral(columns, cuts[1:], widths, s) for s in shares.T])
            times[times < 1e-6 * (columns[1] - columns[0])] = 0.0
            cuts, shares = columns, times / times.sum(axis=1, keepdims=True).clip(1e-300)
        bands.append(Bands(view.x(cuts), shares, colours))
    return bands
