"""Matérn processes, thinning, envelopes and the AR(1) chain, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from scipy.spatial.distance import pdist, squareform

from modulant.bayes import BayesianMatern
from modulant.simulate import (
    autoregressive_chain,
    matern_process,
    planar_poisson_process,
    poisson_process,
    thin,
)


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) < 4 * stats.sem(values)


@pytest.mark.parametrize("kind", [1, 2])
@pytest.mark.parametrize(("d", "ball"), [(1, 2), (2, np.pi), (3, 4 * np.pi / 3)])
def test_intensities_hold_in_a_window_that_is_all_edge(kind, d, ball):
    rate, window, rng = 1.5 / ball, [(0, 0.5)] * (d - 1) + [(5, 505)], np.random.default_rng(0)
    counts = [len(matern_process(rate, 1, window, kind=kind, random_state=rng)) for _ in range(12)]
    intensity = rate * np.exp(-1.5) if kind == 1 else -np.expm1(-1.5) / ball
    assert_mean(counts, intensity * 500 * 0.5 ** (d - 1))


@pytest.mark.parametrize("kind", [1, 2, 3])
@pytest.mark.parametrize("radius", [0, 0.2, 0.7])
def test_survivors_follow_the_definition(kind, radius):
    margin = radius * (kind != 3)
    primary = planar_poisson_process(8, [(-margin, 8 + margin)] * 2, random_state=1)
    is_close, is_kept = squareform(pdist(primary) < radius), np.zeros(len(primary), bool)
    for i, row in enumerate(is_close):
        is_kept[i] = not [row, row[:i], row & is_kept][kind - 1].any()
    expected = primary[is_kept & (abs(primary - 4) <= 4).all(axis=1)]
    points = matern_process(8, radius, [(0, 8)] * 2, kind=kind, random_state=1)
    np.testing.assert_array_equal(points, expected)
    assert (pdist(points) > radius).all()


def test_type_3_on_a_line_parks_cars_as_renyi_found():
    def free(t):
        return np.exp(-2 * (special.exp1(t) + np.log(t) + np.euler_gamma))

    times = matern_process(5, 1, 10_000, random_state=0)
    assert np.diff(times).min() > 1
    assert_mean(np.histogram(times, 50)[0], 200 * integrate.quad(free, 0, 5)[0])


def test_type_3_is_the_model_of_bayesian_matern():
    window, rng = ((0, 2), (1, 4)), np.random.default_rng(0)
    model = BayesianMatern.from_parameters(intensity=8, radius=0.6, window=window)
    theirs = [len(model.sample(random_state=rng)[0]) for _ in range(100)]
    ours = [len(matern_process(8, 0.6, window, random_state=rng)) for _ in range(100)]
    assert stats.ttest_ind(ours, theirs).pvalue > 1e-3


def test_a_primary_rate_that_varies():
    def rate(x, y, z):
        return 5 * (z > 1)

    points = matern_process(rate, 0.3, [(0, 2)] * 3, kind=2, bound=5, random_state=0)
    assert points[:, 2].min() > 1


def assert_rescaled(times, integral, end):
    assert (np.diff(times) > 0).all()
    assert stats.kstest(np.diff(integral(times)), "expon").pvalue > 1e-3
    assert abs(len(times) - integral(end)) < 4 * np.sqrt(integral(end))


def rate(t):
    return t * (1 + np.sin(t))


def integral(t):
    return t**2 / 2 + np.sin(t) - t * np.cos(t)


def test_thinning_multiplies_the_rate():
    times = poisson_process(200, 100, random_state=0)
    assert_rescaled(thin(times, 0.3, random_state=1), lambda t: 60 * t, 100)
    kept = thin(times, lambda t: rate(t) / 200, random_state=1)
    assert_rescaled(kept, integral, 100)
    np.testing.assert_array_equal(thin(list(times), rate(times) / 200, random_state=1), kept)


def test_thinning_takes_dates_points_and_frames():
    dates = pd.Series(pd.date_range("2025-01-01", periods=48, freq="h", tz="Europe/Oslo"))
    assert thin(dates, lambda t: t.hour == 3).equals(dates[[3, 27]])
    assert len(thin(dates.to_numpy("M8[ns]"), lambda t: t.hour < 2)) == 4
    assert thin([[1, 2], [4, 3]], lambda x, y: x > y).tolist() == [[4, 3]]
    frame = pd.DataFrame({"time": dates, "level": ["info", "error"] * 24})
    assert thin(frame, lambda time, level: level.startswith("e")).equals(frame[1::2])
    assert thin([], np.sqrt).shape == (0,)


@pytest.mark.parametrize(
    "envelope",
    [
        {"bound": lambda t: 2 * t, "cumulative_bound": np.square},
        {"bound": ([-np.inf, 0, 10, 10, 50, 500], [7, 20, 0, 100, 200])},
    ],
)
def test_an_envelope_that_varies(envelope):
    assert_rescaled(poisson_process(rate, 100, **envelope, random_state=0), integral, 100)


def test_steps_may_be_the_rate_itself_with_a_spike_that_no_grid_would_find():
    def spike(t):
        return 1e9 * ((t >= 3) & (t < 3 + 1e-6))

    times = poisson_process(spike, 10, bound=([0, 3, 3 + 1e-6, 10], [0, 1e9, 0]), random_state=0)
    assert_rescaled(times - 3, lambda t: 1e9 * t, 1e-6)


@pytest.mark.parametrize("coefficient", [-0.7, 0, 0.9])
def test_the_autoregressive_chain_is_stationary(coefficient):
    rng, variance = np.random.default_rng(0), 4 / (1 - coefficient**2)
    runs = np.array(
        [autoregressive_chain(coefficient, 5, noise_sd=2, random_state=rng) for _ in range(1000)]
    )
    assert_mean(runs[:, 5] ** 2, variance)
    for lag in range(6):
        assert_mean(runs[:, 0] * runs[:, lag], variance * coefficient**lag)


@pytest.mark.parametrize("coefficient", [0.999, -1, 1.001])
def test_a_long_autoregressive_chain_obeys_its_recursion(coefficient):
    values = autoregressive_chain(coefficient, 4096, initial=3, random_state=0)
    noise = autoregressive_chain(0, 4096, initial=3, random_state=0)
    assert values[0] == 3
    np.testing.assert_allclose(values[1:] - coefficient * values[:-1], noise[1:], atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: matern_process(1, 1, 5, kind="II"), "kind must be 1, 2 or 3"),
        (lambda: matern_process(1, -1, 5), "radius must be"),
        (lambda: matern_process(1, 1, ((0, 1), 2)), "window must be"),
        (lambda: matern_process(1, 1e5, [(0, 1)] * 2, kind=1), r"the limit is 2\^25"),
        (lambda: thin([1, 2], 1.5), "keep is 1.5;"),
        (lambda: thin([1, 2], lambda t: t), "keep is 2 for event 1"),
        (lambda: thin([1, 2], [0.5, np.nan]), "keep is nan for event 1"),
        (lambda: thin([1, 2], [0.5]), "each of the 2 events"),
        (lambda: thin(3, 0.5), "a row for each"),
        (lambda: poisson_process(rate, 9, bound=np.exp), "goes with cumulative_bound"),
        (lambda: poisson_process(1, 9, bound=np.cos, cumulative_bound=np.sin), "passes its bound"),
        (lambda: poisson_process(1, 9, bound=np.exp, cumulative_bound=np.square), "no integral"),
        (lambda: poisson_process(3, 9, bound=([0, 1, 1.001, 9], [3, 2, 3])), "1.0005.* bound of 2"),
        (lambda: poisson_process(1, 9, bound=([0, 5], [1])), "cover the window"),
        (lambda: poisson_process(1, 9, bound=([0, 9], [1, 1])), "one more edge"),
        (lambda: poisson_process(0, 9, bound=([0, 9], [-1])), "zero or more"),
        (lambda: poisson_process(1, 9, bound=([0, 9], [1e12])), "the limit is"),
        (lambda: autoregressive_chain(1, 5), "no stationary law"),
        (lambda: autoregressive_chain(2, 5000, initial=1), "overflows"),
        (lambda: autoregressive_chain(np.nan, 5), "coefficient must be"),
        (lambda: autoregressive_chain(0.5, 10**10), "the limit is"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
