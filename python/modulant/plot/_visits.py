"""States seen at visits, over time and beyond it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from modulant.likelihoods.visits.likelihood import VisitLikelihood
from modulant.plot._bands import state_bands
from modulant.plot._style import INK, legend_above, plain, state_colours, unit_word
from modulant.plot._view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 20


def draw_visits(view: View, data: VisitLikelihood, ax: Axes) -> Axes:
    """The values that were seen, over bands of the most probable true state."""
    bands, across = state_bands(view)[0], ax.get_xaxis_transform()
    bands.tint(ax, transform=across)
    bands.stack(ax, 0.965, 1, transform=across)
    names = [*data.coding.values, *(data.coding.censored or ())]
    steps = np.flatnonzero(data.codes >= 0)
    heights = data.codes[steps] if len(data.coding.values) else 0 * steps
    style: dict[str, Any] = {"ms": float(np.clip(60 / np.sqrt(len(steps) + 1), 1, 5)), "ls": ""}
    dots = ax.plot(
        view.x(data.record.ends[steps]), heights, "o", c=INK, clip_on=False, label="seen", **style
    )
    if not len(data.coding.values):  # under a function, the values have no order
        names = []
    named = range(0, len(names), len(names) // _MOST_NAMED + 1)
    ax.set_yticks(named, [plain(names[k]) for k in named])
    ax.set(ylim=(-0.5, max(len(names), 1) - 0.3), ylabel=view.column_name("state", "value"))
    view.label_time(ax, *view.span)
    legend_above(ax, [*dots, *view.keys()])
    return ax


def mark_final_states(view: View, data: VisitLikelihood, n_lanes: int, ax: Axes) -> None:
    """A lane that ends in a state that is never left has no time in which to show its colour."""
    last = data.record.offsets[1 : n_lanes + 1] - 1
    states = data.filtered(view.model)[last].argmax(axis=1)
    lanes = np.flatnonzero(data.coding.is_absorbing[states])
    colours = state_colours(view.model.rates)[states[lanes]]
    x = view.x(data.record.ends[last[lanes]])
    ax.scatter(x, lanes, 36, colours, marker="s", edgecolors=INK, lw=0.5, zorder=3, clip_on=False)


def draw_chances_ahead(view: View, data: VisitLikelihood, length: float, ax: Axes) -> Axes:
    """The state probabilities after each sequence's end, averaged over the sequences."""
    horizons = np.linspace(0, length, 41)
    laws = np.array([data.laws_ahead(view.model, np.array([h])).mean(axis=0) for h in horizons])
    ax.stackplot(horizons, laws.T, colors=state_colours(view.model.rates), lw=0)
    share = "probability" if view.n_groups == 1 else f"expected share of {view.n_groups:,} groups"
    unit = "" if view.clock.unit is None else f" (unit: {unit_word(view.clock)})"
    ax.set(xlim=(0, length), ylim=(0, 1), xlabel=f"time since the last row{unit}", ylabel=share)
    legend_above(ax, view.keys())
    return ax
