"""D0_ and D1_ of the other models, and the long-run statistics that follow from them."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import NotFittedError

import arrival_twins as slow
import modulant
import twins
from modulant import GapHMMEstimator, MAPEstimator, MMPPCountEstimator, MMPPEstimator


def test_erlang_gaps_have_their_closed_forms():
    model = MAPEstimator.from_parameters(*slow.erlang(2, 3))
    law, t = stats.gamma(2, scale=1 / 3), np.array([1e-6, 0.2, 5, 1e12])
    assert_allclose(model.gap_moments([0, 1, 2, 5]), [law.moment(k) for k in (0, 1, 2, 5)])
    assert_allclose(model.gap_autocorrelation([0, 1, 7]), [1, 0, 0], atol=1e-15)
    assert_allclose(model.index_of_dispersion(t), 0.5 - np.expm1(-6 * t) / (12 * t), rtol=1e-12)
    assert model.index_of_dispersion() == pytest.approx(0.5)
    assert model.index_of_dispersion(0) == 1


@pytest.mark.parametrize("speed", [1e-9, 1, 1e6])
@pytest.mark.parametrize("kind", [MMPPEstimator, MMPPCountEstimator])
def test_an_mmpp_of_two_states_has_its_closed_form(kind, speed):
    model = kind.from_parameters([2, 15], speed * np.array([[-0.5, 0.5], [2, -2]]), time_unit="s")
    x = np.array([0.01, 1, 49, 51, 1e9])
    excess = 2 * 0.8 * 0.2 * 13**2 / (4.6 * 2.5 * speed)
    expected = 1 + excess * (1 + np.expm1(-x) / x)
    assert_allclose(model.index_of_dispersion(x / (2.5 * speed)), expected, rtol=1e-6)
    assert model.index_of_dispersion() == pytest.approx(1 + excess, rel=1e-6)
    assert model.gap_moments(1) == pytest.approx(1 / 4.6)
    assert_array_equal(model.index_of_dispersion(["1min", 2]), model.index_of_dispersion([60, 2]))


def test_gaps_that_alternate_are_negatively_correlated():
    model = GapHMMEstimator.from_parameters([1, 10], [[0.1, 0.9], [0.9, 0.1]])
    lags, variance = np.array([1, 2, 200]), 1.01 - 0.55**2
    assert_allclose(model.gap_autocorrelation(lags), 0.45**2 * (-0.8) ** lags / variance, 1e-9)


def test_the_limit_of_the_counts_is_that_of_the_gaps():
    model = MAPEstimator.from_parameters(*slow.dense(4))
    mean, square = model.gap_moments([1, 2])
    limit = (square / mean**2 - 1) * (1 + 2 * model.gap_autocorrelation(range(1, 200)).sum())
    assert model.index_of_dispersion() == pytest.approx(limit, rel=1e-10)


def test_old_files_and_pickles_have_the_matrices():
    folder = Path(__file__).parents[1] / "saving"
    old = pickle.loads((folder / "pickles/mmpp.pkl").read_bytes())
    for model in old, modulant.load(folder / "version_2/magnitudes.json"):
        assert_array_equal(model.D1_, np.diag(model.rates_))
        assert_allclose(model.D0_ + model.D1_, model.generator_)


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [
        (MMPPEstimator, {"period": 2, "period_slots": 2, "profile": [0.5, 1.5]}, "period"),
        (MMPPEstimator, {"covariates": ["x"], "rate_coefficients": [[0], [1]]}, "covariates"),
        (
            MMPPEstimator,
            {"excitation": "exponential", "branching_ratio": 0.4, "excitation_time": 1},
            "excitation",
        ),
        (MMPPCountEstimator, {"dispersion": 0.1}, "overdispersion"),
    ],
)
def test_a_model_that_is_no_map_says_why(kind, options, cause):
    model = kind.from_parameters(**twins.KOSLIK, **options)
    for ask in (lambda: model.D0_, lambda: model.D1_, model.gap_moments):
        with pytest.raises(AttributeError, match=f"with {cause}, the model is no Markovian"):
            ask()


def test_other_misuse_is_named():
    with pytest.raises(AttributeError, match="lognormal"):
        GapHMMEstimator.from_parameters([1], [[1]], log_std=[1]).index_of_dispersion()
    with pytest.raises(NotFittedError):
        MAPEstimator().gap_moments()
    model = MMPPEstimator.from_parameters(**twins.KOSLIK)
    for lags in (-1, 1.5, "a", [np.nan]):
        with pytest.raises(ValueError, match="lags must be whole numbers"):
            model.gap_autocorrelation(lags)
    with pytest.raises(ValueError, match="durations must not be negative"):
        model.index_of_dispersion(pd.Series([1, -1]))
    with pytest.raises(ValueError, match="several closed classes"):
        MMPPEstimator.from_parameters([1, 2], np.zeros((2, 2)), [0.5, 0.5]).gap_moments()
    with pytest.raises(ValueError, match="falls silent"):
        MMPPEstimator.from_parameters([1, 0], [[-1, 1], [0, 0]], [1, 0]).gap_moments()
