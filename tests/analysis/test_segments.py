"""Episodes follow the likeliest state, tile the observed time and hold every event."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from modulant import (
    GapHMMEstimator,
    MMISEstimator,
    MMPPCountEstimator,
    MMPPEstimator,
    StepPoissonEstimator,
)
from modulant.records.runs import Runs
from twins import with_diagonal

ONE = {"rates": [2], "generator": [[0]]}
ON_OFF = {"rates": [0.01, 10], "generator": [[-0.1, 0.1], [0.05, -0.05]]}
CHAINS = {
    "Jones": ([0.01, 0.5, 2], [[0, 1 / 60, 1 / 30], [0.1, 0, 1 / 30], [0.1, 1 / 60, 0]]),
    "Koslik": ([1, 5, 20], [[0, 0.3, 0.2], [0.7, 0, 0.3], [1, 1, 0]]),
    "short bursts": ([0, 100], [[0, 0.2], [5, 0]]),
    "switches within gaps": ([0.02, 0.1, 3], [[0, 0.05, 0], [0.3, 0, 0.4], [0, 0.5, 0]]),
}
HOLED = [[3, 1], [3, 2], [3, 3], [3, 50], [3, 51]]


@pytest.mark.parametrize(
    ("model", "X", "spans"),
    [
        (MMPPEstimator.from_parameters(**ONE, time=1, max_gap=5), HOLED, [[1, 3], [50, 51]]),
        (MMPPCountEstimator.from_parameters(**ONE, time=1, max_gap=5), HOLED, [[0, 3], [49, 51]]),
        (
            MMISEstimator.from_parameters(**ONE, departure_rate=1, time=1, max_gap=5),
            HOLED,
            [[1, 3], [50, 51]],
        ),
        (
            MMPPCountEstimator.from_parameters(**ONE),
            [np.nan, np.nan, 1, 2, np.nan, np.nan, 3, np.nan],
            [[1, 3], [5, 6]],
        ),
    ],
)
def test_episodes_split_at_holes(model, X, spans):
    segments = model.segments(X)
    assert_allclose(segments[["start", "end"]], spans)
    assert_allclose(segments["observed_rate"] * np.diff(spans).ravel(), segments["events"])


def test_a_group_that_was_never_watched_keeps_one_empty_episode():
    model = MMPPCountEstimator.from_parameters(**ONE, group=1)
    segments = model.segments([[np.nan, 0], [np.nan, 0], [4, 1]])
    assert segments[["group", "events"]].to_numpy().tolist() == [[0, 0], [1, 4]]


def states_at(episodes, times):
    return episodes["state"].to_numpy()[np.searchsorted(episodes["end"], times)]


def assert_tiles(episodes, start, end, n_events):
    edges = np.r_[episodes["start"], episodes["end"].iloc[-1]]
    assert_allclose(edges[[0, -1]], [start, end], atol=1e-9)
    assert (edges[1:] == episodes["end"]).all()
    assert (np.diff(edges) > 0).all()
    assert np.diff(episodes["state"]).all()
    assert episodes["events"].sum() == pytest.approx(n_events, rel=1e-12)


def test_a_silence_between_events_is_an_episode():
    times = np.r_[np.arange(0, 10, 0.1), np.arange(40, 50, 0.1)]
    model = MMPPEstimator.from_parameters(**ON_OFF)
    episodes = model.segments(times)
    assert episodes[["state", "events"]].to_numpy().tolist() == [[1, 100], [0, 0], [1, 100]]
    assert_allclose(episodes["end"], [10, 40, 49.9], atol=0.1)
    assert_allclose(model.state_probabilities(times, episodes["end"][:2]), 0.5, atol=1e-4)
    assert (model.predict_states(times) == 1).all()


def test_a_window_has_silent_edges():
    episodes = MMPPEstimator.from_parameters(**ON_OFF).segments(
        np.arange(100) / 10, window=(-30, 40)
    )
    assert episodes[["state", "events"]].to_numpy().tolist() == [[0, 0], [1, 100], [0, 0]]
    assert_tiles(episodes, -30, 40, 100)


def test_a_run_of_empty_bins_gets_no_events():
    episodes = MMPPCountEstimator.from_parameters(**ON_OFF).segments(
        [10] * 10 + [0] * 30 + [10] * 10
    )
    assert episodes[["state", "events"]].to_numpy().tolist() == [[1, 100], [0, 0], [1, 100]]


@pytest.mark.parametrize(("rate", "leaving"), [(20, 0.5), (60, 4), (300, 20), (1e4, 500)])
def test_a_burst_inside_a_bin_gets_its_events(rate, leaving):
    """But for the first, the burst is too short to be the likeliest state at any one moment."""
    model = MMPPCountEstimator.from_parameters([0.1, rate], [[-0.05, 0.05], [leaving, -leaving]])
    counts = [0] * 10 + [15] + [0] * 10
    episodes = model.segments(counts)
    assert episodes[["state", "events"]].to_numpy().tolist() == [[0, 0], [1, 15], [0, 0]]
    start, end, probability = episodes.loc[1, ["start", "end", "mean_probability"]]
    assert 9 < start < end < 10
    assert episodes["observed_rate"][1] == pytest.approx(rate, rel=0.25)
    inside = model.state_probabilities(counts, np.linspace(start, end, 401)[1::2])
    assert probability == pytest.approx(inside[:, 1].mean(), abs=2e-3)


def simulated(chain, kind, rng):
    """A model, its data, their span and events, and the true state as a function of time."""
    rates, generator = np.array(chain[0]), with_diagonal(chain[1])
    states = [0]
    for _ in range(150):
        jumps = generator[states[-1]].clip(0)
        states.append(rng.choice(len(rates), p=jumps / jumps.sum()))
    stays = rng.exponential(-1 / generator.diagonal()[states])
    edges, sizes = np.r_[0, stays.cumsum()], rng.poisson(rates[states] * stays)
    times = np.sort(edges[:-1].repeat(sizes) + stays.repeat(sizes) * rng.random(sizes.sum()))
    looks = np.linspace(0, edges[-1], 151)
    if kind == "events":
        model, X, looks = MMPPEstimator.from_parameters(rates, generator), times, times
    elif kind == "stamps":
        model = MMPPEstimator.from_parameters(rates, generator, resolution=looks[1])
        X = np.floor(times / looks[1]) * looks[1]
        looks = X[[0, -1]] + [0, looks[1]]
    elif kind == "counts":
        model = MMPPCountEstimator.from_parameters(rates, generator, time=1)
        X = np.column_stack([np.histogram(times, looks)[0], looks[1:]])
    else:
        exits = np.sort(times + rng.exponential(2 * looks[1], len(times)))
        X = np.column_stack([np.searchsorted(times, looks) - np.searchsorted(exits, looks), looks])
        model = MMISEstimator.from_parameters(
            rates, generator, time=1, departure_rate=0.5 / looks[1]
        )
    return (
        model,
        X,
        looks[[0, -1]],
        len(times),
        lambda t: np.take(states, edges.searchsorted(t) - 1),
    )


@pytest.mark.parametrize("kind", ["events", "stamps", "counts", "sizes"])
@pytest.mark.parametrize("chain", CHAINS)
def test_episodes_are_right_as_often_as_the_likeliest_state(chain, kind):
    model, X, span, n_events, truth = simulated(CHAINS[chain], kind, np.random.default_rng(0))
    episodes, grid = model.segments(X), np.linspace(*span, 2001)[1:-1] + 1e-3
    laws = model.state_probabilities(X, grid)
    shown, best = states_at(episodes, grid), laws.argmax(axis=1)
    assert (shown == truth(grid)).mean() > (best == truth(grid)).mean() - 0.01
    # Only a burst that a count proves may be shown where it is not the likeliest.
    losses = laws.max(axis=1) - laws[range(len(grid)), shown]
    assert losses.mean() < (1e-6 if kind == "events" else 0.01)
    if kind == "sizes":
        likelihood, p = model._load(X, None)
        n_events = likelihood.arrivals(p).sum()
    assert_tiles(episodes, *span, n_events)
    if kind == "events":
        edges = np.r_[episodes["start"], span[1]]
        assert (episodes["events"] == np.histogram(X, edges)[0]).all()


@pytest.mark.parametrize("kind", ["events", "stamps", "counts", "sizes"])
def test_the_probability_is_a_mean_over_time(kind):
    model, X, *_ = simulated(CHAINS["Jones"], kind, np.random.default_rng(1))
    episodes = model.segments(X, min_duration=8).iloc[1:9]  # a first tick is approximate
    grid = np.linspace(episodes["start"], episodes["end"], 401)[1::2].T
    laws = model.state_probabilities(X, grid.ravel()).reshape(8, 200, 3).mean(axis=1)
    assert_allclose(episodes["mean_probability"], laws[range(8), episodes["state"]], atol=2e-3)


def test_groups_are_decoded_apart():
    alone = MMPPEstimator.from_parameters(**ON_OFF)
    parts = [alone.sample(n, random_state=n)[0] for n in (300, 1, 500)]
    X = pd.DataFrame({"t": np.concatenate(parts), "g": np.repeat([0, 1, 2], [300, 1, 500])})
    model = MMPPEstimator.from_parameters(**ON_OFF, time="t", group="g")
    for min_duration in (None, 5):
        episodes = model.segments(X.sample(frac=1, random_state=0), min_duration=min_duration)
        apart = pd.concat([alone.segments(part, min_duration=min_duration) for part in parts])
        assert_allclose(episodes.drop(columns="group"), apart, atol=1e-4)


def test_a_tick_cut_short_is_no_quiet_episode():
    model = MMPPEstimator.from_parameters([2, 100], [[-0.1, 0.1], [0.1, -0.1]])
    stamps = np.repeat(np.arange(12.0), [3, *[100] * 10, 2])
    assert_allclose(model.segments(stamps).iloc[:, :4], [[0, 12, 1, 1005]])
    assert_allclose(
        model.segments(stamps[3:], window=(1, 11.02)).iloc[:, :4], [[1, 11.02, 1, 1002]]
    )


def test_states_that_are_alike_do_not_flicker():
    model = MMPPEstimator.from_parameters([3, 3, 3], with_diagonal(np.ones((3, 3))))
    episodes = model.segments(model.sample(500, random_state=0)[0])
    assert_allclose(episodes["mean_probability"], [1 / 3])


def test_a_gap_model_holds_its_state_through_each_gap():
    times = MMPPEstimator.from_parameters([1, 20], [[-0.2, 0.2], [1, -1]]).sample(
        400, random_state=0
    )[0]
    model = GapHMMEstimator(2).fit(times)
    episodes, laws = model.segments(times), model.predict_proba(times)[1:]
    assert_tiles(episodes, times[0], times[-1], 400)
    assert (states_at(episodes, (times[1:] + times[:-1]) / 2) == laws.argmax(axis=1)).all()
    right = episodes["mean_probability"] @ (episodes["end"] - episodes["start"])
    assert right == pytest.approx(laws.max(axis=1) @ np.diff(times))
    assert_tiles(model.segments(times, min_duration=3), times[0], times[-1], 400)


@pytest.mark.parametrize("kind", ["events", "stamps", "counts"])
def test_short_episodes_are_absorbed(kind):
    model, X, span, n_events, _ = simulated(CHAINS["Jones"], kind, np.random.default_rng(2))
    every, long = model.segments(X), model.segments(X, min_duration=15)
    assert 5 < len(long) < len(every)
    assert_tiles(long, *span, n_events)
    assert (long["end"] - long["start"]).min() >= 15
    kept = every[every["end"] - every["start"] >= 15]
    assert (states_at(long, (kept["start"] + kept["end"]) / 2) == kept["state"]).all()
    assert len(model.segments(X, min_duration=np.inf)) == 1
    pd.testing.assert_frame_equal(model.segments(X, min_duration=0), every)


def test_a_short_run_goes_to_the_more_probable_neighbour_in_its_stretch():
    edges, states = np.array([0.0, 9, 10, 15, 16, 17]), np.array([0, 1, 2, 1, 0])
    times = np.array([[9, 0, 0], [0.1, 0.5, 0.4], [0, 0, 5], [0, 1, 0], [0.9, 0.1, 0]])
    runs = Runs(
        np.arange(5), np.array([0, 0, 0, 1, 2]), states, edges[:-1], edges[1:], edges[1:], times
    )
    assert runs.absorbing_states(2).tolist() == [0, 2, 2, 1, 0]


def test_short_steps_are_absorbed():
    model = StepPoissonEstimator.from_parameters([1, 4, 2], [3, 4])
    episodes = model.segments([1, 3.5, 5], window=(0, 6), min_duration=1.5)
    assert_allclose(episodes, [[0, 4, 0, 2, 0.5, 0.75], [4, 6, 2, 1, 0.5, 1]])


def test_min_duration_may_have_a_unit():
    model = MMPPEstimator.from_parameters(**ON_OFF, time_unit="min")
    times = model.sample(3000, random_state=0)[0]
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(times, unit="min")
    sizes = {
        len(model.segments(dates, min_duration=m)) for m in (5, "5min", pd.Timedelta(300, "s"))
    }
    assert sizes == {len(model.segments(times, min_duration=5))}
    assert sizes != {len(model.segments(times))}
    for bad in (-1, np.nan, "soon"):
        with pytest.raises(ValueError, match="min_duration"):
            model.segments(dates, min_duration=bad)
    with pytest.raises(ValueError, match="name their unit with time_unit"):
        MMPPEstimator.from_parameters(**ON_OFF).segments(times, min_duration="5min")
