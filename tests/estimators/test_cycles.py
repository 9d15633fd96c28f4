"""Smooth profiles, and several periods at once."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import PoissonRegressor

import twins
from modulant import MMPPCountEstimator, MMPPEstimator

HOURS = np.arange(24 * 7 * 6)
DAILY = np.exp(0.6 * np.sin(2 * np.pi * HOURS / 24) + 0.2 * np.cos(4 * np.pi * HOURS / 24))
ROWS = pd.DataFrame(
    {
        "t": pd.Timestamp("2024-01-01") + pd.to_timedelta(HOURS, "h"),
        "n": np.random.default_rng(0).poisson(5 * DAILY * np.where(HOURS // 24 % 7 < 5, 1, 0.5)),
    }
)
HOURLY = {"time": "t", "count": "n", "stamp": "start", "time_unit": "h"}


def waves(length, orders):
    angles = 2 * np.pi * np.outer(HOURS + 0.5, orders) / length
    return np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(len(HOURS), -1)


def dummies(codes):
    return np.eye(codes.max() + 1)[codes, 1:]


@pytest.mark.parametrize(
    ("options", "design"),
    [
        ({"period": "D", "harmonics": 2}, waves(24, [1, 2])),
        (
            {"period": ("D", "W"), "harmonics": (2, 3)},
            np.c_[waves(24, [1, 2]), waves(168, [1, 2, 3])],
        ),
        (
            {"period": ("D", "W"), "harmonics": (1, 8)},
            waves(168, range(1, 9)),
        ),  # the day is the seventh
        ({"period": ["D", "W"]}, np.c_[dummies(HOURS % 24), dummies(HOURS // 24 % 7)]),
    ],
)
def test_one_state_is_a_poisson_regression(options, design):
    model = MMPPCountEstimator(1, **HOURLY, **options).fit(ROWS)
    regression = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12).fit(
        design, ROWS["n"]
    )
    assert model.n_parameters_ == 1 + design.shape[1]
    rates = model.expected_rate(ROWS, ROWS["t"] + pd.Timedelta("30min"))
    assert_allclose(rates, regression.predict(design), rtol=1e-5)


def test_the_coefficients_and_their_errors_are_the_regressions():
    model, design = (
        MMPPCountEstimator(1, **HOURLY, period="D", harmonics=2).fit(ROWS),
        waves(24, [1, 2]),
    )
    regression = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12).fit(
        design, ROWS["n"]
    )
    full = np.c_[np.ones(len(design)), design]
    errors = np.sqrt(np.linalg.inv(full.T * regression.predict(design) @ full).diagonal())
    assert_allclose(model.harmonic_coefficients_.ravel(), regression.coef_, atol=1e-6)
    assert_allclose(model.standard_errors(ROWS)["standard_error"][1:], errors[1:], rtol=1e-3)
    assert model.profile_.shape == (24,)
    assert model.profile_.mean() == pytest.approx(1)


def test_regimes_are_recovered_under_two_smooth_cycles():
    options = {"period": (24, 100), "harmonics": (2, 1)}
    stated = [[[0.5, 0.2], [-0.3, 0]], [[0, 0.4]]]
    truth = MMPPEstimator.from_parameters(**twins.KOSLIK, harmonic_coefficients=stated, **options)
    times, _ = truth.sample(12_000, random_state=0)
    model = clone(truth).fit(times)
    errors = model.standard_errors(times)
    values = np.r_[2, 15, 0.5, 2, np.ravel(stated[0]), np.ravel(stated[1])]
    assert model.n_parameters_ == truth.n_parameters_ == 10
    assert errors.index[-1] == "harmonic_coefficients[1, 0, 1]"
    assert (np.abs(errors["estimate"] - values) < 3 * errors["standard_error"]).all()
    em = clone(truth).set_params(solver="em", n_init=1).fit(times)
    assert em.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=1e-5)


@pytest.mark.parametrize("solver", ["em", "lbfgs"])
def test_more_harmonics_never_fit_opening_hours_worse(solver):
    times = MMPPEstimator.from_parameters(**twins.KOSLIK).sample(4000, random_state=1)[0]
    times, days = times[(times % 24 > 9) & (times % 24 < 17)], np.arange(0, times[-1], 24)
    spells = pd.DataFrame({"start": days + 9, "end": days + 17})
    models = [
        MMPPEstimator(period=24, harmonics=k, solver=solver, n_init=1) for k in (1, 2, 3, None)
    ]
    totals = [model.fit(times, schedule=spells).log_likelihood_ for model in models]
    assert np.diff(totals).min() > 0
    assert models[2].log_likelihood(times, schedule=spells) == pytest.approx(totals[2], rel=1e-10)
    assert np.flatnonzero(models[2].profile_observed_).tolist() == list(range(9, 17))
    with pytest.raises(ValueError, match="more than 8 slots, and 8 of the period's are observed"):
        models[0].set_params(harmonics=4).fit(times, schedule=spells)


@pytest.mark.parametrize("periods", [(4, 12), (4, 10)])
def test_forecasts_and_streams_follow_both_periods(periods):
    profiles = [[0.5, 1.5], [0.2, 1.8]]
    model = MMPPEstimator.from_parameters([3], [[0]], period=periods, profile=profiles)
    middles = np.arange(1, 1001) + 0.5
    factors = [
        np.take(x, (middles // (p / 2) % 2).astype(int))
        for x, p in zip(profiles, periods, strict=True)
    ]
    means = model.forecast([0, 1], [7, 1000])["mean"]
    assert_allclose(means, 3 * np.cumsum(np.prod(factors, axis=0))[[6, 999]], rtol=1e-9)
    model = MMPPEstimator.from_parameters(**twins.KOSLIK, period=periods, profile=profiles)
    times, stream = model.sample(200, random_state=0)[0], model.stream()
    assert_allclose(
        np.vstack([stream.update(x) for x in np.split(times, 5)]), model.transform(times), atol=1e-9
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"harmonics": 2}, "set period too"),
        ({"period": "D", "harmonics": 12}, "need more than 24 slots"),
        ({"period": "D", "harmonics": 0}, "harmonics"),
        ({"period": ("D", "W"), "harmonics": (1, 2, 3)}, "one for each of the 2"),
        ({"period": ("D", "24h")}, "one length twice"),
        ({"period": ("D", "W"), "period_slots": (24, 168)}, "give it 7 in period_slots"),
        ({"period": ()}, "period must be positive"),
    ],
)
def test_bad_cycles_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        MMPPCountEstimator(1, **HOURLY, **options).fit(ROWS)
