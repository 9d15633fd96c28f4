"""What all plots share: colours, axes of time, legends, and the caller's text kept as text."""

from __future__ import annotations

from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from modulant.analysis.summary import _printable
from modulant.data.clock import Clock
from modulant.utils.extras import require
from modulant.utils.typing import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette from quiet to busy, each with the fewest states that call for it.
BLUE = "#0072B2"
_PALETTE = {
    BLUE: 1,
    "#56B4E9": 6,
    "#009E73": 3,
    "#F0E442": 7,
    "#E69F00": 2,
    "#D55E00": 5,
    "#CC79A7": 4,
}
INK, GREY = "#1A1A1A", "#8C8C8C"

_LONGEST_LABEL = 40
_MOST_IN_LEGEND = 8


def mpl(module: str) -> ModuleType:
    return require(f"matplotlib.{module}", "plot")


def axes(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    if ax is None:
        ax = mpl("pyplot").subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(label: object) -> str:
    """The caller's text, of a length that fits, in which a dollar sign starts no formula."""
    text = _printable(label)
    if len(text) > _LONGEST_LABEL:
        text = f"{text[: _LONGEST_LABEL - 11]}…{text[-10:]}"
    return text.replace("$", r"\$") if mpl("pyplot").rcParams["text.parse_math"] else text


def number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"


def by_rate(rates: Floats) -> Ints:
    return np.argsort(rates, kind="stable")


def state_colours(rates: Floats) -> Floats:
    """RGB of shape (n_states, 3). A colour tells the rank of a state's rate."""
    d = len(rates)
    if d <= len(_PALETTE):
        colours = mpl("colors").to_rgba_array([c for c, least in _PALETTE.items() if least <= d])
    else:
        colours = mpl("pyplot").get_cmap("viridis")(np.linspace(0.1, 1, d))
    return colours[np.argsort(by_rate(rates)), :3]


def state_keys(rates: Floats, names: Sequence[str]) -> list[Any]:
    """Legend entries for the states; of very many, for some from the quietest to the busiest."""
    shown = np.arange(len(rates))
    if len(rates) > _MOST_IN_LEGEND:
        shown = by_rate(rates)[np.linspace(0, len(rates) - 1, _MOST_IN_LEGEND - 2).astype(int)]
    colours = state_colours(rates)
    return [mpl("patches").Patch(color=colours[s], label=names[int(s)]) for s in shown]


def legend_above(ax: Axes, handles: Sequence[Any]) -> None:
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    n_columns, transforms = max(int(inches / 0.72), 1), mpl("transforms")
    # A title keeps clear of an inset, though not of a legend.
    above = ax.figure.dpi_scale_trans + transforms.ScaledTranslation(0, 1, ax.transAxes)
    room = (0, 0, 1, 0.2 * np.ceil(len(handles) / n_columns))
    blended = transforms.blended_transform_factory(ax.transAxes, above)
    ax.inset_axes(room, transform=blended).set_axis_off()
    ax.legend(
        handles=handles,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=n_columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.1,
        handlelength=1.2,
        handletextpad=0.5,
        columnspacing=1.2,
    )


def unit_word(clock: Clock) -> str:
    return "unit of time" if clock.unit is None else clock.unit_name


def positions(clock: Clock, times: Floats) -> Floats:
    """Where times on a clock lie on a Matplotlib axis."""
    if clock.kind == "datetime":
        return mpl("dates").date2num(clock.origin) + times * (clock.unit / pd.Timedelta(1, "D"))
    return times + clock.origin if clock.kind == "number" else times


def show_dates(ax: Axes, clock: Clock) -> None:
    if clock.kind == "datetime":
        dates = mpl("dates")
        ax.xaxis_date(clock.timezone)
        locator = dates.AutoDateLocator(tz=clock.timezone, minticks=3, maxticks=9)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=clock.timezone))


def whole_ticks(axis: Any) -> None:
    ticks = mpl("ticker").MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    axis.set_major_locator(ticks)
