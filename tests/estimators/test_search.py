import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import KFold, TimeSeriesSplit

import twins
from modulant import (
    GapHMMEstimator,
    MMISEstimator,
    MMPPCountEstimator,
    MMPPEstimator,
    StateCountSearch,
    StepPoissonEstimator,
)


def test_results_and_delegation(bundled):
    X = bundled("coal.csv")
    search = StateCountSearch(MMPPEstimator(), range(1, 5)).fit(X)
    assert list(search.results_) == [
        "n_states",
        "log_likelihood",
        "n_parameters",
        "aic",
        "bic",
        "converged",
    ]
    assert search.results_["n_parameters"].tolist() == [1, 4, 9, 16]
    assert search.best_n_states_ == 2
    assert search.results_["converged"].all()
    search = pickle.loads(pickle.dumps(search))
    assert_array_equal(search.rates_, search.best_estimator_.rates_)
    assert search.bic(X) == pytest.approx(search.results_["bic"].min())


@pytest.mark.parametrize(
    "estimator",
    [
        MMPPEstimator(gaps=True, resolution=0.5),
        MMPPEstimator(gaps=True, initial="estimate", marks={1: "normal"}),
        MMPPCountEstimator(),
        MMISEstimator(),
        GapHMMEstimator(gaps=True, emission="lognormal"),
    ],
)
@pytest.mark.filterwarnings("ignore:the best fit")
def test_the_likelihood_never_falls_even_with_poor_fits(estimator):
    rng = np.random.default_rng(0)
    X = np.column_stack([1 + rng.poisson(np.repeat([2, 9, 4, 9], 30)), rng.normal(size=120)])
    search = StateCountSearch(estimator.set_params(n_init=1, max_iter=5), [1, 2, 3, 6]).fit(X)
    assert np.diff(search.results_["log_likelihood"]).min() > -1e-7


@pytest.mark.filterwarnings("ignore:the best fit")
def test_the_likelihood_never_falls_whatever_the_race_prefers(monkeypatch):
    monkeypatch.setattr("modulant.fitting.race.merit", lambda point: -point.log_likelihood)
    search = StateCountSearch(MMPPEstimator(max_iter=1), [1, 2]).fit(np.arange(100.0))
    assert np.diff(search.results_["log_likelihood"]).min() > -1e-7


def test_criteria_and_n_jobs():
    times, _ = MMPPEstimator.from_parameters(**twins.KOSLIK_3).sample(1500, random_state=0)
    by_aic = StateCountSearch(MMPPEstimator(), [1, 2, 3], "aic").fit(times)
    assert by_aic.best_n_states_ == by_aic.results_.set_index("n_states")["aic"].idxmin()
    parallel = StateCountSearch(MMPPEstimator(), [3, 1, 2], n_jobs=2).fit(times)
    pd.testing.assert_frame_equal(parallel.results_, by_aic.results_, check_exact=True)


def test_only_counts_that_have_lost_are_left_rough():
    times, _ = MMPPEstimator.from_parameters(**twins.KOSLIK).sample(2000, random_state=1)
    rough, full, by_aic = (
        StateCountSearch(MMPPEstimator(**options), [1, 2, 3], criterion).fit(times).results_
        for options, criterion in [({}, "bic"), ({"tol": 1e-11}, "bic"), ({}, "aic")]
    )
    assert rough["converged"].tolist() == [True, True, False]
    assert full["converged"].all()
    assert by_aic["converged"].all()  # it is within 20 there
    shortfalls = (full["log_likelihood"] - rough["log_likelihood"]).abs()
    assert shortfalls[:2].max() < 1e-6
    assert shortfalls[2] < 2


def test_a_count_that_only_its_splits_save_is_converged(monkeypatch):
    monkeypatch.setattr("modulant.fitting.growth._needs_own_starts", lambda *_: False)
    times, _ = MMPPEstimator.from_parameters(**twins.KOSLIK).sample(1000, random_state=0)
    search = StateCountSearch(MMPPEstimator(), [1, 2]).fit(times)
    assert search.converged_
    assert search.log_likelihood_ == pytest.approx(MMPPEstimator().fit(times).log_likelihood_)


@pytest.mark.parametrize(
    "options", [{"n_states": []}, {"n_states": [0, 1]}, {"n_states": [1.5]}, {"criterion": "hqc"}]
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        StateCountSearch(MMPPEstimator(), **options).fit([0, 1, 3])


def test_fit_predict_searches_afresh():
    times = np.random.default_rng(0).exponential(np.repeat([1, 0.02], 50)).cumsum()
    search = StateCountSearch(MMPPEstimator(), [1, 2])
    assert search.fit_predict(times).max() == 1
    assert search.fit_predict(np.arange(50.0)).max() == 0
    assert search.best_n_states_ == 1
    assert {"rates_", "segments", "results_"} <= set(dir(search))


@pytest.mark.parametrize("cv", [3, TimeSeriesSplit(2), KFold(2)])
@pytest.mark.parametrize(
    "estimator",
    [
        MMPPEstimator(time="t"),
        MMPPEstimator(time="t", group="g"),
        MMPPCountEstimator(time="t", count="n"),
        StepPoissonEstimator(time="t"),
    ],
)
def test_held_out_scores_do_not_depend_on_the_order_of_the_rows(estimator, cv):
    rng = np.random.default_rng(0)
    times = rng.exponential(np.repeat([1, 0.1] * 6, 15)).cumsum()
    X = pd.DataFrame({"t": times, "n": rng.poisson(2, 180), "g": np.arange(180) // 60})
    shuffled = X.groupby("g").sample(frac=1, random_state=0) if estimator.group else X[::-1]
    scores = [
        StateCountSearch(estimator, [1], cv=cv).fit(rows).results_["score"][0]
        for rows in (X, shuffled)
    ]
    assert scores[1] == pytest.approx(scores[0], rel=1e-9)


def test_folds_that_name_their_rows_keep_them():
    times = np.random.default_rng(0).exponential(np.repeat([1, 0.1], 50)).cumsum()[::-1]
    train, test = np.arange(50), np.arange(50, 100)
    search = StateCountSearch(MMPPEstimator(), [1], cv=[(train, test)]).fit(times)
    expected = MMPPEstimator(1).fit(times[train]).score(times[test])
    assert search.results_["score"][0] == pytest.approx(expected)
