"""Periods and covariates, against products of dense exponentials."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from sklearn.base import clone

import twins
from modulant import MMPPCountEstimator, MMPPEstimator

RATES, GENERATOR = map(np.array, twins.KOSLIK.values())
EFFECTS = {
    "covariates": ["z"],
    "jump_covariates": ["z"],
    "rate_coefficients": np.array([[0.5], [-0.3]]),
    "jump_coefficients": np.array([[[0], [0.6]], [[-0.4], [0]]]),
}
PROFILE = {"period": 1, "period_slots": 2, "profile": [0.5, 1.5]}


def regime(factor, z):
    rates = factor * RATES * np.exp(EFFECTS["rate_coefficients"][:, 0] * z)
    return rates, twins.with_diagonal(GENERATOR * np.exp(EFFECTS["jump_coefficients"][..., 0] * z))


def test_events_across_slots_with_covariates_carried_forward():
    X = pd.DataFrame({"t": [0.25, 0.5, 1.75], "z": [1.0, -1.0, 2.0]})
    model = MMPPEstimator.from_parameters(**twins.KOSLIK, **EFFECTS, **PROFILE)

    def silence(length, factor, z):
        rates, generator = regime(factor, z)
        return linalg.expm((generator - np.diag(rates)) * length)

    steps = [
        silence(0.25, 0.5, 1) * regime(0.5, 1)[0],
        silence(0.25, 0.5, 1) * regime(1.5, 1)[0],
        silence(0.5, 1.5, -1) @ silence(0.5, 0.5, -1) @ silence(0.25, 1.5, -1) * regime(1.5, -1)[0],
        silence(0.25, 1.5, 2) @ silence(0.1, 0.5, 2),
    ]
    expected, _ = twins.dense_filter(model.initial_, steps)
    assert model.log_likelihood(X, window=(0, 2.1)) == pytest.approx(expected, rel=1e-12)


def test_a_bin_that_spans_two_slots():
    model = MMPPCountEstimator.from_parameters(
        **twins.KOSLIK, **EFFECTS, **PROFILE, time="t", width=0.5
    )
    early, late = (
        linalg.expm(twins.capped_generator(*regime(f, 0.7), 0, 8) * t)
        for f, t in [(0.5, 0.2), (1.5, 0.3)]
    )
    expected = np.log(model.initial_ @ (early @ late)[:2, 10:12].sum(axis=1))
    X = pd.DataFrame({"n": [5], "t": [0.8], "z": [0.7]})
    assert model.log_likelihood(X) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin", "America/St_Johns", "Australia/Lord_Howe"])
def test_the_profile_follows_the_local_clock_through_daylight_saving(zone):
    rng = np.random.default_rng(0)
    ends = pd.date_range("2023-03-01 00:15", "2023-11-15", freq="15min", tz=zone)
    starts = ends - pd.Timedelta("15min")
    profile = rng.uniform(0.5, 2, 168)
    means = 3 * profile[24 * starts.day_of_week + starts.hour] / 4
    X = pd.DataFrame({"n": rng.poisson(means), "t": ends})
    model = MMPPCountEstimator.from_parameters(
        [3], [[0]], time="t", time_unit="h", period="W", profile=profile
    )
    assert model.log_likelihood(X) == pytest.approx(
        stats.poisson.logpmf(X["n"], means).sum(), rel=1e-10
    )


def test_one_state_with_a_period_is_the_table_of_hourly_means():
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2024-01-03") + pd.to_timedelta(
        rng.integers(10, size=2000) + rng.beta(2, 2, 2000), "D"
    )
    window = ("2024-01-03", "2024-01-13")
    model = MMPPEstimator(1, time_unit="h", period="D").fit(times, window=window)
    assert_allclose(model.rates_ * model.profile_, np.bincount(times.hour) / 10, rtol=1e-6)
    assert model.profile_.mean() == pytest.approx(1)
    assert model.n_parameters_ == 24


@pytest.mark.parametrize("solver", ["auto", "em"])
def test_effects_are_recovered_wherever_the_covariate_has_its_zero(solver):
    truth = MMPPCountEstimator.from_parameters(**twins.KOSLIK, **EFFECTS, count="n", interval=0.2)
    z = np.random.default_rng(0).integers(-1, 2, 6000)
    X, _ = truth.sample(6000, covariates={"z": z}, random_state=0)
    model = clone(truth).set_params(solver=solver, n_init=2).fit(X)
    errors = model.standard_errors(X)
    expected = [2, 15, 0.5, 2, 0.5, -0.3, 0.6, -0.4]
    assert (np.abs(errors["estimate"] - expected) < 3 * errors["standard_error"]).all()
    moved = clone(model).fit(X.assign(z=100 * X["z"] + 2000))
    assert moved.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=1e-6)
    assert moved.log_likelihood(X.assign(z=100 * X["z"] + 2000)) == pytest.approx(
        model.log_likelihood_, abs=1e-6
    )
    assert_allclose(100 * moved.rate_coefficients_, model.rate_coefficients_, atol=1e-4)


def test_events_with_covariates_fit_and_bootstrap():
    truth = MMPPEstimator.from_parameters(**twins.KOSLIK, **EFFECTS, time="t", group="g")
    parts = [
        truth.sample(400, covariates={"z": z}, random_state=k)[0] for k, z in enumerate([-1, 0, 1])
    ]
    X = pd.concat([part.assign(g=k) for k, part in enumerate(parts)])
    model = clone(truth).set_params(n_init=2).fit(X)
    assert 0 < model.log_likelihood_ - truth.log_likelihood(X) < 13
    intervals = model.confidence_intervals(X, "bootstrap", n_bootstrap=12)
    assert intervals["estimate"].between(intervals["lower"], intervals["upper"]).mean() > 0.8
