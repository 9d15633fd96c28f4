"""What scikit-learn and joblib expect of an estimator, whatever the caller has configured."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

import twins
from modulant import (
    GapHMMEstimator,
    MMISEstimator,
    MMPPCountEstimator,
    MMPPEstimator,
    StateCountSearch,
    StepPoissonEstimator,
)

TRUTH = MMPPEstimator.from_parameters(**twins.KOSLIK)
TIMES = TRUTH.sample(300, random_state=0)[0]
WHOLE = np.array([1, 2, 4, 5, 9, 11])


@pytest.mark.parametrize(
    "estimator",
    [
        *(kind(initial=[1, 2, 3]) for kind in (MMPPEstimator, GapHMMEstimator)),
        *(kind(initial=[1, 2, 3]) for kind in (MMPPCountEstimator, MMISEstimator)),
        StepPoissonEstimator(40),
        StateCountSearch(MMPPEstimator(), [1], cv=40),
    ],
)
def test_a_failed_fit_leaves_no_model(estimator):
    with pytest.raises(ValueError, match=r"initial|40|folds"):
        estimator.fit(WHOLE)
    with pytest.raises(NotFittedError):
        check_is_fitted(estimator)


def test_a_failed_fit_leaves_the_last_model_whole():
    X = pd.DataFrame({"t": TIMES})
    model = MMPPEstimator().fit(X)
    score = model.score(X)
    with pytest.raises(ValueError, match="rates_init"):
        model.set_params(rates_init=[1]).fit(pd.DataFrame({"other": TIMES}))
    assert model.score(X) == score


@pytest.mark.parametrize("estimator", [MMPPEstimator(), StateCountSearch(MMPPEstimator(), [1, 2])])
@pytest.mark.parametrize("config", [{"prefer": "processes"}, {"backend": "multiprocessing"}])
def test_fits_do_not_depend_on_the_configuration_of_joblib(estimator, config):
    with joblib.parallel_config(n_jobs=2, **config):
        rates = clone(estimator).fit(TIMES).rates_
    assert_array_equal(rates, clone(estimator).fit(TIMES).rates_)


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_a_bootstrap_runs_on_any_backend(backend):
    def results():
        options = {"n_bootstrap": 4, "random_state": 0}
        intervals = TRUTH.confidence_intervals(TIMES, "bootstrap", **options)
        pvalue = TRUTH.goodness_of_fit(TIMES, **options).bootstrap_pvalue
        return [*intervals["lower"], *intervals["upper"], pvalue]

    expected = results()
    with joblib.parallel_config(backend=backend, n_jobs=2):
        assert results() == expected
