"""The intensity of a point process, with the points that it explains."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from modulant.bayes import BayesianMatern, BayesianRenewal
from modulant.plot._style import BLUE, axes, plain, show_dates
from modulant.utils.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def rate_band(
    model: BayesianRenewal,
    X: Any = None,
    *,
    times: Any = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the posterior mean of the intensity and its credible band, over the events.

    Parameters
    ----------
    model : BayesianRenewal
        A fitted model.
    X : array-like or frame, optional
        The events, as given to `fit`. Each is a tick along the bottom.
    times : array-like of shape (n_times,), optional
        Where to draw the band. By default, over the fitted span.
    level : float, default=0.95
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> times = np.random.default_rng(0).gamma(3, 1 / 3, 30).cumsum()
    >>> ax = rate_band(BayesianRenewal(n_chains=1, random_state=0).fit(times), times)
    """
    _require_model(model, BayesianRenewal)
    band = model.intensity(times, level=level).sort_values("time")
    clock, ax = model._clock, axes(ax)
    at = band["time"] / clock.unit if clock.kind == "timedelta" else band["time"]
    ax.plot(at, band["mean"], color=BLUE, label="posterior mean")
    label = f"{100 * level:g}% credible band"
    ax.fill_between(at, band["lower"], band["upper"], color=BLUE, alpha=0.25, lw=0, label=label)
    if X is not None:
        events = model._read(X, clock=clock, resolution=0).times
        ticks = events if clock.kind == "timedelta" else clock.stamps(events)
        style: dict[str, Any] = {"color": "black", "alpha": np.clip(150 / len(ticks), 0.02, 0.7)}
        heights = np.full(len(ticks), 0.025)
        ax.plot(ticks, heights, "|", ms=10, mew=0.7, transform=ax.get_xaxis_transform(), **style)
    show_dates(ax, clock)
    unit = model.time_unit or ("unit of time" if clock.unit is None else "s")
    name = model.time if isinstance(model.time, str) and not model.gaps else "time"
    ax.set(xlabel=plain(name), ylabel=f"intensity (per {unit})")
    ax.set_ylim(0, max(ax.get_ylim()[1], 1.15 * band["upper"].max()))
    ax.margins(x=0.01)
    ax.legend(frameon=False, loc="upper right", ncols=2)
    return ax


def pattern(model: BayesianMatern, X: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw a pattern over the posterior mean of its primary intensity.

    Each point has a ring whose diameter is the mean radius of repulsion, so the rings of a hard
    core never overlap.

    Parameters
    ----------
    model : BayesianMatern
        A fitted model.
    X : array-like or frame, optional
        The points, as given to `fit`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> truth = BayesianMatern.from_parameters(intensity=3, radius=0.5, window=((0, 9), (0, 6)))
    >>> ax = pattern(truth, truth.sample(random_state=0)[0])
    """
    _require_model(model, BayesianMatern)
    mean = model.intensity().pivot(index="y", columns="x", values="mean")
    points = None if X is None else model._read(X)
    ax = axes(ax)
    values = mean.to_numpy()
    mesh = ax.pcolormesh(mean.columns, mean.index, values, cmap="cividis", shading="gouraud")
    mesh.set_clim(0, max(values.max(), 2 * values.min()))  # a nearly flat intensity looks flat
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label="primary intensity")
    if points is not None:
        radius = model.draws_["radius"].mean()
        rings = require("matplotlib.collections", "plot").EllipseCollection(
            radius, radius, 0, units="xy", offsets=points, offset_transform=ax.transData
        )
        rings.set(facecolor=(1, 1, 1, 0.3), edgecolor=(0, 0, 0, 0.4), linewidth=0.5)
        ax.add_collection(rings, autolim=False)
        size = min(14, 4000 / len(points))
        ax.scatter(points[:, 0], points[:, 1], size, "black", edgecolors="white", lw=size / 25)
    names = model.coordinates
    x, y = map(plain, names) if all(isinstance(name, str) for name in names) else "xy"
    ax.set(xlim=model.window_[0], ylim=model.window_[1], xlabel=x, ylabel=y, aspect="equal")
    return ax


def _require_model(model: Any, kind: type) -> None:
    if not isinstance(model, kind):
        raise TypeError(f"this plot needs a fitted {kind.__name__}; got {type(model).__name__}")
