"""Forecasts whose counts or horizons are beyond the lattice."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, linalg, stats

import twins
from modulant import MMISEstimator, MMPPEstimator
from modulant.likelihoods import forecast

RATES, GENERATOR = np.array([2.0, 15.0]), np.array([[-0.1, 0.1], [0.3, -0.3]])
LEVELS = [0.001, 0.05, 0.5, 0.95, 0.999]


def quantiles(model, X, horizon):
    return model.forecast(X, horizon, LEVELS).iloc[0, 3:].to_numpy(float)


@pytest.fixture
def without_lattice(monkeypatch):
    monkeypatch.setattr(forecast, "_LARGEST_LATTICE", 0)


@pytest.mark.usefixtures("without_lattice")
def test_many_cycles_are_the_dense_law():
    profile, cap = [0.2, 1.0, 0.3], 110
    model = MMPPEstimator.from_parameters(RATES, GENERATOR, period=0.9, profile=profile)
    moves = [twins.capped_generator(RATES * factor, GENERATOR, 0, cap) for factor in profile]
    law = np.r_[model.transform([0.4])[-1], np.zeros(2 * cap)] @ linalg.expm(moves[1] * 0.2)
    whole = [linalg.expm(move * 0.3) for move in moves]
    for slot in range(2, 22):
        law = law @ whole[slot % 3]
    law = (law @ linalg.expm(moves[22 % 3] * 0.1)).reshape(-1, 2).sum(axis=1)
    assert model.forecast([0.4], 6.3)["mean"][0] == pytest.approx(
        law @ np.arange(cap + 1), rel=1e-9
    )
    assert_array_equal(quantiles(model, [0.4], 6.3), np.searchsorted(law.cumsum(), LEVELS))


@pytest.mark.usefixtures("without_lattice")
@pytest.mark.parametrize("horizon", [0.5, 4, 1e9, 1e300])
def test_a_population_is_the_dense_law(horizon):
    model, X = MMISEstimator.from_parameters(RATES, GENERATOR, departure_rate=0.6), [3, 9, 14]
    move = linalg.expm(twins.capped_generator(RATES, GENERATOR, 0.6, 90) * min(horizon, 500))
    law = (model.transform(X)[-1] @ move[28:30]).reshape(-1, 2).sum(axis=1)
    assert model.forecast(X, horizon)["mean"][0] == pytest.approx(law @ np.arange(91), rel=1e-9)
    assert_array_equal(quantiles(model, X, horizon), np.searchsorted(law.cumsum(), LEVELS))


@pytest.mark.parametrize("horizon", [1e9, 1e15])
@pytest.mark.parametrize("speed", [1, 1e9])
def test_a_far_count_is_normal_with_the_known_variance(horizon, speed):
    model = MMPPEstimator.from_parameters(RATES, GENERATOR * speed)
    variance = (5.25 + 2 * 0.75 * 0.25 * 13**2 / (0.4 * speed)) * horizon
    assert model.forecast([0], horizon)["mean"][0] == pytest.approx(5.25 * horizon, rel=1e-13)
    scores = (quantiles(model, [0], horizon) - 5.25 * horizon) / variance**0.5
    assert_allclose(scores, stats.norm.ppf(LEVELS), atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"period": 1e-3, "profile": [1, 1]}])
def test_a_law_with_a_sharp_peak(options):
    """The rate falls for good at an exponential time, or with a chance of 1/e it does not."""
    model = MMPPEstimator.from_parameters([1e9, 2e9], [[0, 0], [1, -1]], [0, 1], **options)
    expected = 1e9 * (1 + np.minimum(stats.expon.ppf(LEVELS), 1))
    deviation = (
        1e9 * (2 * integrate.quad(lambda t: t / np.e**t, 0, 1)[0] - (1 - 1 / np.e) ** 2) ** 0.5
    )
    assert_allclose(quantiles(model, [0], 1), expected, atol=0.03 * deviation)


@pytest.mark.parametrize(("days", "tolerance"), [(1000, 1e-9), (40_000, 1e-5)])
def test_a_far_horizon_follows_the_local_clock(days, tolerance):
    profile, now = np.arange(1.0, 25), pd.Timestamp("2024-03-01 07:00", tz="Europe/Berlin")
    model = MMPPEstimator.from_parameters([1], [[0]], period="D", profile=profile, time_unit="h")
    mean = profile[pd.date_range(now, periods=24 * days, freq="h").hour].sum()
    assert model.forecast([now], f"{days}D")["mean"][0] == pytest.approx(mean, rel=tolerance)
    expected = stats.poisson.ppf(LEVELS, mean)
    assert_allclose(quantiles(model, [now], f"{days}D"), expected, rtol=tolerance)


def test_the_limit():
    with pytest.raises(ValueError, match=r"limit is 1e\+18"):
        MMPPEstimator.from_parameters(RATES, GENERATOR).forecast([0], 1e300)
