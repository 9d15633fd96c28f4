"""Requests that are too large, fits that fail, and joblib's settings."""

import joblib
import numpy as np
import pytest
from scipy.linalg import expm
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from bayes.exact import CYCLE, stationary
from modulant import GapHMMEstimator, StepPoissonEstimator
from modulant.bayes import (
    CTBN,
    BayesianMatern,
    BayesianMJP,
    BayesianMMPP,
    BayesianRenewal,
    BayesianSemiMarkov,
)

pytestmark = pytest.mark.filterwarnings("ignore:the chains disagree")

BRIEF = {"n_draws": 5, "n_warmup": 5, "n_chains": 2, "random_state": 0}
TIMES = np.floor(np.random.default_rng(0).exponential(size=40).cumsum())
VISITS = np.column_stack([np.arange(6), [0, 1, 1, 0, 1, 0]])
NETWORK = {"states": {"a": 2}, "generators": {"a": [[-1, 1], [2, -2]]}}
FITS = [
    (BayesianMMPP(**BRIEF), TIMES),
    (BayesianRenewal(**BRIEF), TIMES),
    (BayesianMatern(**BRIEF), np.random.default_rng(0).random((20, 2))),
    (BayesianMJP(**BRIEF), VISITS),
    (BayesianSemiMarkov(**BRIEF), VISITS),
]
EACH_FIT = pytest.mark.parametrize(("model", "X"), FITS, ids=[type(m).__name__ for m, _ in FITS])


@pytest.mark.parametrize(
    "request_",
    [
        lambda: GapHMMEstimator.from_parameters([1], [[1]]).sample(10**12),
        lambda: StepPoissonEstimator.from_parameters([1]).sample(10**12),
        lambda: StepPoissonEstimator.from_parameters([1]).sample(duration=1e12),
        lambda: BayesianRenewal.from_parameters(intensity=1).sample(10**8),
        lambda: BayesianRenewal.from_parameters(intensity=1, shape=1e3).sample(duration=1e5),
        lambda: BayesianMatern.from_parameters(intensity=1, radius=1).sample(((0, 1e4), (0, 1e4))),
        lambda: BayesianMMPP(**BRIEF).fit(TIMES).sample(duration=1e12),
        lambda: CTBN(**NETWORK).sample(1e12),
    ],
)
def test_a_huge_sample_is_refused_at_once(request_):
    with pytest.raises(ValueError, match="limit"):
        request_()


def test_a_far_forecast_follows_the_chain_without_drawing_it():
    rates = np.array([1.0, 3, 9])
    model = BayesianMMPP(rates=rates, generator=CYCLE, n_warmup=0, n_draws=500, random_state=0)
    times = np.linspace(0, 0.2, 8)
    first, last = model.fit(times).predict_proba(times)[[0, -1]]
    law = stationary(CYCLE)
    earlier = (expm(CYCLE * 0.8) @ (first / law)) * law
    right = np.array([earlier, last @ expm(CYCLE * 0.8), law, law]) @ rates
    band = model.intensity([-0.8, 1.0, -1e15, 1e300])
    assert (np.abs(band["mean"] - right) < 5 * band["sd"] / np.sqrt(1000)).all()


@EACH_FIT
def test_a_fit_that_fails_late_leaves_no_model(model, X):
    model = type(model)(**model.get_params())
    model._warn_if_chains_disagree = lambda: 1 / 0
    with pytest.raises(ZeroDivisionError):
        model.fit(X)
    with pytest.raises(NotFittedError):
        check_is_fitted(model)


@EACH_FIT
@pytest.mark.parametrize("config", [{"prefer": "processes"}, {"backend": "multiprocessing"}])
def test_the_draws_ignore_the_settings_of_joblib(model, X, config):
    alone = model.fit(X).summary()["mean"]
    with joblib.parallel_config(n_jobs=2, **config):
        assert model.fit(X).summary()["mean"].equals(alone)


def test_the_bootstrap_of_steps_runs_in_other_processes():
    model = StepPoissonEstimator().fit(TIMES)
    alone = model.goodness_of_fit(TIMES, n_bootstrap=6).bootstrap_pvalue
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        assert model.goodness_of_fit(TIMES, n_bootstrap=6).bootstrap_pvalue == alone
