"""One suite that every hidden-state estimator passes."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError

import twins
from internals import assert_gradient
from modulant import (
    GapHMMEstimator,
    MAPEstimator,
    MJPEstimator,
    MMISEstimator,
    MMPPCountEstimator,
    MMPPEstimator,
    marks,
)

CYCLE = {"period": 20, "period_slots": 2, "profile": [0.5, 1.5]}
MOVES = [[0.9, 0.1], [0.05, 0.95]]
SLOW = {"rates": [2.0, 20.0], "generator": [[-0.05, 0.05], [0.1, -0.1]]}
CLUSTERS = {"excitation": "exponential", "branching_ratio": 0.4, "excitation_time": 0.05}
CHANNELS = SLOW | {"rates": pd.DataFrame({"a": [2.0, 1.0], "b": [0.5, 4.0], "c": [1.0, 3.0]})}
TRUTHS = {
    "events": MMPPEstimator.from_parameters(**twins.KOSLIK, time="t"),
    "marked": MMPPEstimator.from_parameters(
        **twins.KOSLIK, time="t", marks={"y": marks.Normal([0, 2], [1, 2])}
    ),
    "periodic": MMPPEstimator.from_parameters(**twins.KOSLIK, time="t", **CYCLE),
    "counts": MMPPCountEstimator.from_parameters(
        **twins.KOSLIK, time="t", count="n", interval=0.25
    ),
    "periodic counts": MMPPCountEstimator.from_parameters(
        **twins.KOSLIK, time="t", count="n", interval=0.3, stamp="start", **CYCLE
    ),
    "excited": MMPPEstimator.from_parameters(**SLOW, time="t", **CLUSTERS),
    "noisy counts": MMPPCountEstimator.from_parameters(**SLOW, time="t", count="n", dispersion=0.1),
    "excited counts": MMPPCountEstimator.from_parameters(
        **SLOW, time="t", count="n", dispersion=0.05, **CLUSTERS | {"excitation_time": 2.0}
    ),
    "channels": MMPPCountEstimator.from_parameters(**CHANNELS, time="t", count=["a", "b", "c"]),
    "noisy periodic channels": MMPPCountEstimator.from_parameters(
        **CHANNELS, time="t", count=["a", "b", "c"], dispersion=0.1, **CYCLE
    ),
    "population": MMISEstimator.from_parameters(
        **twins.DE_GUNST, time="t", count="n", interval=0.25
    ),
    "arrival process": MAPEstimator.from_parameters(
        [[-2.05, 0.05], [0.1, -20.1]], [[1.9, 0.1], [0.5, 19.5]], time="t"
    ),
    "gaps": GapHMMEstimator.from_parameters([1, 20], MOVES, time="t"),
    "lognormal gaps": GapHMMEstimator.from_parameters([1, 20], MOVES, log_std=[1, 0.5], time="t"),
    "visits": MJPEstimator.from_parameters(
        SLOW["generator"], emission=[[0.8, 0.15, 0.05], [0.1, 0.1, 0.8]], time="t", state="y"
    ).set_params(states=None, transitions=None, n_states=2),
}


def levels(model):
    """What tells the states apart: their rates, or else the chances of their usual values."""
    return model.rates_ if hasattr(model, "rates_") else model.emission_.max(axis=1)


@pytest.fixture(scope="module", params=TRUTHS)
def case(request):
    truth = TRUTHS[request.param]
    X, states = truth.sample(2000, random_state=2)
    return truth, X, states, clone(truth).fit(X)


def test_the_truth_is_recovered_and_the_start_is_not_enough(case):
    truth, X, states, model = case
    assert model.converged_
    assert model.n_parameters_ == truth.n_parameters_
    ratio = 2 * (model.log_likelihood_ - truth.log_likelihood(X))
    limit = stats.chi2.ppf(0.999, model.n_parameters_)
    assert 0 < ratio < limit
    assert_allclose(levels(model), levels(truth), rtol=0.2)
    assert (model.predict(X) == states).mean() > 0.85
    with pytest.warns(ConvergenceWarning):
        start = clone(truth).set_params(max_iter=0, n_init=1).fit(X)
    assert 2 * (model.log_likelihood_ - start.log_likelihood_) > limit
    assert not start.converged_


@pytest.mark.parametrize("initial", ["stationary", "estimate", [0.3, 0.7]])
def test_the_gradient_is_the_likelihoods(case, initial):
    truth, X, _, _ = case
    model = pickle.loads(pickle.dumps(truth)).set_params(initial=initial)
    if isinstance(model, MMISEstimator):
        model.departure_rate = None
    assert_gradient(model, X[:200])


def test_solvers_agree(case):
    _, X, _, model = case
    for solver in ("em", "lbfgs"):
        other = clone(model).set_params(solver=solver, n_init=2).fit(X)
        assert other.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=1e-5)


def test_scores_add_up(case):
    _, X, _, model = case
    total, k = model.log_likelihood(X), model.n_parameters_
    assert total == pytest.approx(model.log_likelihood_, rel=1e-12)
    assert model.score(X) == total / len(X)
    assert model.score_samples(X).sum() == pytest.approx(total, rel=1e-12)
    assert model.bic(X) == pytest.approx(-2 * total + k * np.log(len(X)))
    assert model.aic(X) == pytest.approx(-2 * total + 2 * k)


def test_rows_may_come_in_any_order_and_container(case):
    _, X, _, model = case
    order = np.random.default_rng(0).permutation(len(X))
    shuffled = X.iloc[order].assign(ignored="text")
    kept = shuffled.copy()
    for method in (model.predict, model.predict_proba, model.transform, model.score_samples):
        assert_array_equal(method(shuffled), method(X)[order])
        assert_array_equal(method(pl.from_pandas(X)), method(X))
    assert_array_equal(levels(clone(model).fit(shuffled)), levels(model))
    pd.testing.assert_frame_equal(shuffled, kept)


def test_groups_are_independent(case):
    _, X, _, model = case
    grouped = pickle.loads(pickle.dumps(model)).set_params(group="g")
    parts = X[:700], X[700:]
    both = pd.concat([parts[0].assign(g="b"), parts[1].assign(g="a")])
    assert grouped.log_likelihood(both) == pytest.approx(
        sum(map(model.log_likelihood, parts)), rel=1e-12
    )
    assert_allclose(
        grouped.predict_proba(both), np.vstack([model.predict_proba(x) for x in parts]), atol=1e-9
    )


def test_streaming_in_any_chunks_is_transform(case):
    _, X, _, model = case
    X = X[:300]
    whole, stream, sizes = model.transform(X), model.stream(), []
    for rows in np.split(np.arange(300), [1, 2, 2, 3, 50, 51, 200]):
        stream = pickle.loads(pickle.dumps(stream))
        assert_allclose(stream.update(X.iloc[rows]), whole[rows], atol=1e-10)
        sizes.append(len(pickle.dumps(stream)))
    assert sizes[-1] < sizes[3] + 100
    assert_allclose(model.transform(X[:120]), whole[:120], atol=1e-10)
    assert_allclose(whole[-1], model.predict_proba(X)[-1], atol=1e-10)


def test_residuals_are_uniform_under_the_model(case):
    truth, X, _, _ = case
    residuals = truth.residuals(X)
    assert np.isnan(residuals).sum() <= 1
    fit = truth.goodness_of_fit(X)
    assert fit.statistic == stats.kstest(residuals[~np.isnan(residuals)], "uniform").statistic
    assert min(fit.pvalue, fit.serial_pvalue) > 0.005
    assert fit.by_state["n"].sum() == (~np.isnan(residuals)).sum()
    simpler = {"n_states": 1} | dict.fromkeys(truth.get_params().keys() & {"excitation"})
    too_simple = clone(truth).set_params(**simpler).fit(X).goodness_of_fit(X)
    assert min(too_simple.pvalue, too_simple.serial_pvalue) < 1e-6


def test_segments_tile_the_record(case):
    _, X, _, model = case
    segments = model.segments(X)
    assert np.diff(segments["state"]).all()
    assert_allclose(segments["start"][1:], segments["end"][:-1], rtol=1e-12)
    assert segments["mean_probability"].between(0, 1).all()
    if hasattr(model, "rates_"):
        rates = segments.groupby("state")["observed_rate"].median()
        assert rates[0] < rates[1]


def test_a_warm_start_begins_at_the_last_fit(case):
    _, X, _, model = case
    again = pickle.loads(pickle.dumps(model)).set_params(warm_start=True).fit(X)
    assert again.n_iter_ <= 2
    assert again.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=1e-6)


def test_results_do_not_depend_on_n_jobs(case):
    _, X, _, model = case
    assert_array_equal(clone(model).set_params(n_jobs=2).fit(X).history_, model.history_)


def test_summary_and_unfitted_use(case):
    truth, X, _, model = case
    summary = model.summary(X)
    assert f"{model.log_likelihood_:.3f}" in str(summary)
    assert "<table" in summary._repr_html_()
    for call in (lambda m: m.predict(X), lambda m: m.sample(5), lambda m: m.stream()):
        with pytest.raises(NotFittedError):
            call(clone(truth))
