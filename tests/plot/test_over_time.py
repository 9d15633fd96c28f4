"""What the plots over time show, against the estimators' own answers."""

import numpy as np
import pandas as pd
import pytest

from modulant import MMISEstimator, MMPPCountEstimator, MMPPEstimator, StepPoissonEstimator, plot
from modulant.plot._style import state_colours
from modulant.plot._view import COLUMNS

CHAIN = {"rates": [2, 15], "generator": [[-0.1, 0.1], [0.3, -0.3]]}
MODEL = MMPPEstimator.from_parameters(**CHAIN)
TIMES = MODEL.sample(400, random_state=0)[0]


def drawn(ax, label):
    artists = [*ax.lines, *ax.patches, *ax.collections]
    return next(artist for artist in artists if artist.get_label().startswith(label))


def rate_line(ax):
    """The middle, the width and the height of each level."""
    x, y = drawn(ax, "expected").get_data()
    return (x[::2] + x[1::2]) / 2, x[1::2] - x[::2], y[::2]


def boxes(collection):
    """Left, bottom, right and top."""
    return np.array([path.get_extents().extents for path in collection.get_paths()])


@pytest.mark.parametrize("window", [None, (-5, TIMES[-1] + 10)])
def test_rate_and_probabilities_are_the_posterior(window):
    x, _, y = rate_line(plot.states(MODEL, TIMES, window=window))
    widths = x[1] - x[0]
    inside = (x[::20, None] + widths * (np.arange(40) - 19.5) / 40).ravel()
    laws = MODEL.state_probabilities(TIMES, inside, window=window).reshape(-1, 40, 2).mean(axis=1)
    np.testing.assert_allclose(y[::20], laws @ MODEL.rates_, rtol=1e-3)
    lowest = plot.probabilities(MODEL, TIMES, window=window).patches[-1]
    np.testing.assert_allclose(lowest.get_data().values[::20], laws[:, 0], atol=1e-3)


def test_shading_is_the_decoded_episodes():
    ax, episodes = plot.states(MODEL, TIMES), MODEL.segments(TIMES)
    for bands in ax.collections[:2]:
        np.testing.assert_allclose(boxes(bands)[:, [0, 2]], episodes[["start", "end"]])
        colours = state_colours(MODEL.rates_)[episodes["state"]]
        np.testing.assert_allclose(bands.get_facecolor()[:, :3], colours)
    heights, edges, _ = drawn(ax, "observed").get_data()
    assert heights @ np.diff(edges) == pytest.approx(len(TIMES))


@pytest.mark.parametrize("max_gap", [None, 15])
def test_a_long_record_is_averaged_truly_and_drawn_small(max_gap, monkeypatch):
    """No event falls in the silent state, so the laws at the events say nothing of it."""
    model = MMPPEstimator.from_parameters([0, 9], [[-0.3, 0.3], [0.3, -0.3]], max_gap=max_gap)
    times = model.sample(60_000, random_state=0)[0]
    ax = plot.states(model, times)
    assert sum(len(bands.get_paths()) for bands in ax.collections) <= 2 * COLUMNS
    quick = rate_line(ax)[2]
    monkeypatch.setattr("modulant.likelihoods.events.EventLikelihood.is_long", False)
    exact = rate_line(plot.states(model, times))[2]
    assert np.nanmean(exact) == pytest.approx(4.5, rel=0.1)
    assert np.nanmean(quick) == pytest.approx(np.nanmean(exact), rel=2e-3)
    assert np.nanmedian(np.abs(quick - exact)) < 0.05


def test_the_rate_follows_a_period():
    model = MMPPEstimator(1, period=10, period_slots=4).fit(TIMES)
    x, widths, y = rate_line(plot.states(model, TIMES))
    is_right = np.isclose(y, model.expected_rate(TIMES, x))
    assert np.average(is_right, weights=widths) > 0.95  # all but at the slots' edges


def test_dates_lie_on_a_date_axis_in_their_zone():
    dates = pytest.importorskip("matplotlib.dates")
    stamps = pd.Timestamp("2024-03-01", tz="Asia/Tokyo") + pd.to_timedelta(TIMES / 10, unit="h")
    model = MMPPEstimator.from_parameters(**CHAIN, time_unit="6min")
    ax = plot.states(model, stamps)
    np.testing.assert_allclose(ax.get_xlim(), dates.date2num([stamps[0], stamps[-1]]), rtol=1e-12)
    assert "02:00" in [label.get_text() for label in ax.get_xticklabels()]
    assert ax.get_ylabel() == "events per 6 minutes"
    ax.set_xlim(stamps[10], stamps[20])
    assert ax.get_xlim()[0] == pytest.approx(dates.date2num(stamps[10]), rel=1e-12)


def test_counts_are_shown_and_missing_bins_are_blank():
    model = MMPPCountEstimator.from_parameters(**CHAIN, interval=2)
    counts = np.array([3, 5, np.nan, 31, 28, 4])
    ax = plot.states(model, counts)
    np.testing.assert_allclose(drawn(ax, "observed").get_data().values, counts)
    middles, _, heights = rate_line(ax)
    is_missing = (middles > 2) & (middles < 4)
    expected = np.where(is_missing, np.nan, 2 * model.expected_rate(counts, middles))
    np.testing.assert_allclose(heights, expected, rtol=5e-3)
    left, _, right, _ = boxes(ax.collections[0]).T
    assert (right - left).sum() == pytest.approx(10)
    assert not ((left < 3) & (right > 3)).any()


def test_many_sizes_keep_their_peaks():
    model = MMISEstimator.from_parameters(**CHAIN, departure_rate=0.6, interval=0.05)
    sizes = model.sample(20_000, random_state=0)[0]
    y = drawn(plot.states(model, sizes), "observed").get_ydata()
    assert len(y) <= 2 * COLUMNS + 2
    assert (y.min(), y.max()) == (sizes.min(), sizes.max())


def test_steps_are_drawn_exactly():
    model = StepPoissonEstimator.from_parameters([5, 10, 5], [30, 50])
    ax = plot.states(model, model.sample(duration=100, random_state=0)[0], window=(0, 100))
    np.testing.assert_allclose(rate_line(ax), [[15, 40, 75], [30, 20, 50], [5, 10, 5]])


@pytest.mark.parametrize("model", [MODEL, StepPoissonEstimator.from_parameters([5, 10], [30])])
def test_the_holes_of_a_schedule_stay_blank(model):
    spells = pd.DataFrame({"start": [0, 25.3], "end": [20.1, 50]})
    times = TIMES[(TIMES < 20.1) | ((TIMES > 25.3) & (TIMES < 50))]
    ax = plot.states(model, times, schedule=spells)
    _, widths, y = rate_line(ax)
    left, _, right, _ = boxes(ax.collections[0]).T
    assert widths[np.isnan(y)].sum() == pytest.approx(5.2)
    assert (right - left).sum() == pytest.approx(44.8)


def test_groups_get_lanes_or_one_is_chosen():
    X = pd.DataFrame({"t": TIMES, "site": np.repeat(["b", "a"], [300, 100])})
    model = MMPPEstimator.from_parameters(**CHAIN, time="t", group="site")
    ax = plot.states(model, X)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "b"]
    assert boxes(ax.collections[0])[0, 0] == TIMES[300]
    alone = rate_line(plot.states(MODEL, TIMES[300:]))
    np.testing.assert_allclose(rate_line(plot.states(model, X, group="a")), alone)
    assert plot.probabilities(model, X).get_xlabel().endswith("site: b")
    mean = drawn(plot.forecast(model, X, 5, group="a"), "mean").get_ydata()
    assert mean[-1] == pytest.approx(model.forecast(X, 5)["mean"][0])
    with pytest.raises(ValueError, match="no group 'c'"):
        plot.states(model, X, group="c")
    many = plot.states(model, X.assign(site=np.arange(400) // 4))
    assert many.get_ylabel() == "site (first 40 of 100)"


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        MMPPCountEstimator.from_parameters(**CHAIN),
        MMISEstimator.from_parameters(**CHAIN, departure_rate=0.6),
    ],
    ids=["events", "counts", "sizes"],
)
def test_the_fan_is_the_forecast(model):
    X = model.sample(100, random_state=0)[0]
    ax, row = plot.forecast(model, X, 4), model.forecast(X, 4).iloc[0]
    mean, past = drawn(ax, "mean").get_xydata(), drawn(ax, "observed").get_xydata()
    np.testing.assert_allclose(mean[-1], row[["time", "mean"]].to_numpy(float))
    np.testing.assert_allclose(mean[0], past[-1])
    x, y = drawn(ax, "90%").get_paths()[0].vertices.T
    assert set(y[x == x.max()]) == {row["q0.05"], row["q0.95"]}
    with pytest.raises(ValueError, match="horizon must be positive"):
        plot.forecast(model, X, 0)


@pytest.mark.parametrize("form", ["dates", "missing"])
def test_nothing_is_drawn_in_a_hole_among_sizes(form):
    steps = np.r_[:20, 500:520]
    X = pd.DataFrame({"n": steps % 3, "t": pd.to_datetime(steps, unit="D")}, steps)
    options = {"time": "t"} if form == "dates" else {}
    X = X if form == "dates" else X[["n"]].reindex(range(520))
    model = MMISEstimator.from_parameters(**CHAIN, departure_rate=1, count="n", **options)
    with pytest.warns(UserWarning, match="have a hole"):
        ax = plot.states(model, X)
    middles, _, heights = rate_line(ax)
    assert (np.isnan(heights) == ((middles > 19) & (middles < 500))).all()
    left, _, right, _ = boxes(ax.collections[0]).T
    assert (right - left).sum() == pytest.approx(38)
    assert np.isnan(drawn(ax, "observed").get_ydata()).sum() == 1
