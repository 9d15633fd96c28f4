"""The main plots on one page."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from modulant._typing import Window
from modulant._warn import each_warning_once
from modulant.likelihoods.step_rate import StepRate
from modulant.plot._chain import chain, has_chain
from modulant.plot._checks import criterion, draw_residuals
from modulant.plot._marks import draw_marks, families
from modulant.plot._record import Record
from modulant.plot._states import draw_lanes, draw_probabilities, draw_states, lanes_height
from modulant.plot._style import mpl
from modulant.search import StateCountSearch

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 6


@each_warning_once()
def report(model: Any, X: Any, *, window: Window = None) -> Figure:
    """One page with those of `states`, `probabilities`, `criterion`, `residuals`, `chain` and
    `marks` that apply. Several groups get a lane each, and the largest is drawn in full.

    Parameters
    ----------
    model : estimator or StateCountSearch
        A fitted model.
    X : sequence, array or frame
    window : (start, end), optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from modulant import MMPPEstimator
    >>> model = MMPPEstimator.from_parameters([2, 15], [[-0.1, 0.1], [0.3, -0.3]])
    >>> figure = report(model, model.sample(500, random_state=0)[0])
    """
    whole = Record.of(model, X, window)
    search = model if isinstance(model, StateCountSearch) else None
    model, record, d = whole.model, whole.one(None), len(whole.model.rates_)
    strips: list[tuple[float, Callable[..., Any]]] = [(2.9, partial(draw_states, record))]
    if whole.n_groups > 1:
        strips.insert(0, (lanes_height(whole) - 0.8, partial(draw_lanes, whole)))
    if is_hidden := has_chain(model) and d > 1:
        strips.append((1.0, partial(draw_probabilities, record)))

    panels: list[Callable[..., Any]] = []
    if search is not None and len(search.results_) > 1:
        panels.append(partial(criterion, search))
    if not np.isnan(values := model.residuals(X, window=window)).all():
        panels.append(partial(draw_residuals, values))
    if is_hidden:
        panels.append(partial(chain, model))
    panels += [partial(draw_marks, model, whole, column) for column in families(model)]
    panels = panels[:_MOST_PANELS]

    n_rows = (len(panels) + 2) // 3
    heights = [sum(height for height, _ in strips) + 1.2, 3.3 * n_rows + 0.01]
    figure = mpl("pyplot").figure(figsize=(11, sum(heights) + 0.4), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.1, h_pad=0.06)
    noun = "step" if isinstance(whole.p, StepRate) else "state"
    title = f"{type(model).__name__} with {d} {noun}{'s' * (d > 1)}"
    figure.suptitle(
        f"{title}, on {whole.data.rows.n_used:,} rows", x=0.01, ha="left", weight="bold"
    )
    upper, lower = figure.subfigures(2, height_ratios=heights)
    rows = upper.subplots(len(strips), squeeze=False, height_ratios=[h for h, _ in strips])[:, 0]
    for ax, (_, draw) in zip(rows, strips, strict=True):
        draw(ax=ax)
    if is_hidden:
        rows[-2].set_xlabel("")
        rows[-2].tick_params(labelbottom=False)
        rows[-2].xaxis.get_offset_text().set_visible(False)
    n_columns = 2 if len(panels) in (1, 2, 4) else 3
    for k, draw in enumerate(panels):
        draw(ax=lower.add_subplot(n_rows, n_columns, k + 1))
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure
