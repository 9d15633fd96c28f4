"""Ticks too full for the exact likelihood are spread, and the fit says so."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from modulant import GapHMMEstimator, MMPPEstimator, StateCountSearch
from modulant.likelihoods.crowded import log_at_least

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RATES = np.array([6_000, 18_000])
STATES = np.array([0, 0, 0, 1, 1, 0, 0, 1, 1, 1, 0, 0])
COUNTS = np.random.default_rng(0).poisson(RATES[STATES])
STAMPS = np.arange(len(STATES), dtype=float).repeat(COUNTS)


def fit(X, **options):
    with pytest.warns(UserWarning, match=f"{COUNTS.max()} events share one stamp"):
        return MMPPEstimator(**options).fit(X)


@pytest.fixture(scope="module")
def model():
    return fit(STAMPS)


def test_the_rates_are_the_mean_counts(model):
    assert_allclose(
        model.rates_,
        [part.mean() for part in (COUNTS[STATES == 0], COUNTS[STATES == 1])],
        rtol=1e-3,
    )
    assert model.resolution_ == 1
    assert model.score_samples(STAMPS).sum() == pytest.approx(model.log_likelihood_)
    assert_allclose(model.segments(STAMPS)["end"], [3, 5, 7, 10, 12], atol=0.01)


def test_the_true_model_passes_its_checks(model):
    assert model.goodness_of_fit(STAMPS, random_state=0).pvalue > 0.01


def test_a_log_that_starts_and_stops_inside_a_tick_has_no_quiet_state():
    stamps = np.floor(np.sort(np.random.default_rng(0).uniform(0.9, 6.2, 60_000)))
    with pytest.warns(UserWarning, match="share one stamp"):
        search = StateCountSearch(MMPPEstimator(), [1, 2]).fit(stamps)
    assert search.best_n_states_ == 1
    assert search.best_estimator_.rates_[0] == pytest.approx(60_000 / 5.3, rel=0.01)


def test_a_filter_does_not_look_ahead(model):
    laws, stream = model.transform(STAMPS), model.stream()
    chunks = np.array_split(STAMPS, 17)
    assert_allclose(np.concatenate([stream.update(chunk) for chunk in chunks]), laws, atol=1e-9)
    # A busy tick shows as it fills, and a quiet one only once the next has begun.
    lasts = COUNTS.cumsum() - 1
    assert (laws[lasts[STATES == 1], 1] > 0.99).all()
    assert (laws[lasts[:-1] + 1].argmax(axis=1) == STATES[:-1]).all()


def test_marks_in_order_are_no_regime():
    marks = np.random.default_rng(1).normal(size=len(STAMPS))
    frame = pd.DataFrame({"t": STAMPS, "y": marks}).sort_values(["t", "y"])
    model = fit(frame, time="t", marks={"y": "normal"}, n_init=2)
    assert_allclose(model.marks_["y"].parameters_, [[0, 1], [0, 1]], atol=0.02)
    assert model.score_samples(frame[::-1]).sum() == pytest.approx(model.log_likelihood_)


def test_a_few_rows_are_decoded_under_any_rates():
    model = MMPPEstimator.from_parameters([1, 1e9], [[-1, 1], [1, -1]], resolution=1)
    assert model.transform([0.0, 1, 3, 4]).argmax(axis=1)[1:].tolist() == [1, 1, 1]
    assert np.isfinite(model.score([0.0, 0, 1, 3, 3]))


@pytest.mark.parametrize("emission", ["exponential", "lognormal"])
def test_a_gap_model_gives_way_sooner(emission):
    counts = COUNTS // 30
    stamps = np.arange(len(counts), dtype=float).repeat(counts)
    with pytest.warns(UserWarning, match="likelihood takes 200|too coarse for these gaps") as said:
        model = GapHMMEstimator(emission=emission).fit(stamps)
    assert len(said) == 1 + (emission == "lognormal")
    assert model.resolution_ == 1
    assert model.log_likelihood(stamps) == pytest.approx(model.log_likelihood_)
    if emission == "exponential":
        assert_allclose(model.rates_, RATES / 30, rtol=0.05)
        assert model.goodness_of_fit(stamps, random_state=0).pvalue > 0.01
    stream = model.stream()
    laws = np.concatenate([stream.update(chunk) for chunk in np.array_split(stamps, 17)])
    assert_allclose(laws, model.transform(stamps), atol=1e-9)


def test_the_poisson_tail():
    counts = np.array([1, 40, 300])
    assert_allclose(log_at_least(counts, 30.0), stats.poisson.logsf(counts - 1, 30.0), rtol=1e-9)
