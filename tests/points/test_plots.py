import numpy as np
import pandas as pd
import pytest

from modulant import plot
from modulant.bayes import BayesianMatern, BayesianRenewal

Figure = pytest.importorskip("matplotlib.figure").Figure

TINY = {"n_chains": 2, "n_warmup": 5, "n_draws": 3, "random_state": 0}
HOURS = np.random.default_rng(0).gamma(3, 1 / 3, 40).cumsum()
DURATIONS = pd.to_timedelta(HOURS, unit="h")


@pytest.mark.parametrize("X", [HOURS, DURATIONS, pd.Timestamp("2024-05-01", tz="CET") + DURATIONS])
def test_rate_band_shows_the_mean_over_the_events(X):
    model, ax = BayesianRenewal(time_unit="h", **TINY).fit(X), Figure().subplots()
    assert plot.rate_band(model, X, level=0.8, ax=ax) is ax
    ax.figure.draw_without_rendering()
    band, (mean, ticks) = model.intensity(level=0.8), ax.lines
    np.testing.assert_allclose(mean.get_ydata(), band["mean"])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == band["upper"].max()
    assert len(ticks.get_xdata()) == 40
    np.testing.assert_allclose(ticks.get_xydata()[[0, -1], 0], mean.get_xydata()[[0, -1], 0])
    assert ax.get_ylabel() == "intensity (per h)"


def test_pattern_puts_x_across_and_y_up():
    model = BayesianMatern.from_parameters(
        intensity=lambda x, y: x,
        bound=9,
        radius=0.4,
        window=((1, 9), (0, 3)),
        coordinates=("e", "n"),
    )
    X, _ = model.sample(random_state=0)
    ax = plot.pattern(model, X, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    mesh, _, dots = ax.collections
    np.testing.assert_allclose(mesh.get_array(), mesh.get_coordinates()[..., 0])
    np.testing.assert_array_equal(dots.get_offsets(), X)
    assert (ax.get_xlim(), ax.get_ylim(), ax.get_xlabel()) == ((1, 9), (0, 3), "e")


def test_each_plot_names_the_model_that_it_needs():
    with pytest.raises(TypeError, match="BayesianMatern; got BayesianRenewal"):
        plot.pattern(BayesianRenewal())
    with pytest.raises(TypeError, match="BayesianRenewal; got BayesianMatern"):
        plot.rate_band(BayesianMatern())
