"""The likelihood of counts in channels, and the fit, against slow twins and closed forms."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats
from sklearn.base import clone

import channel_twins as slow
import twins
from internals import assert_gradient
from modulant import MMPPCountEstimator, RegimeSearch, StateCountSearch, distributed

NAMES = ["a", "b", "c"]
RATES = pd.DataFrame([[4.0, 1.0, 2.0], [1.0, 4.0, 2.0]], columns=NAMES)  # with equal totals
GENERATOR = np.array([[-0.03, 0.03], [0.06, -0.06]])
CYCLE = {"period": 8, "period_slots": 2, "profile": [0.5, 1.5]}
EFFECT = {"covariates": ["x"], "rate_coefficients": [[0.3], [-0.2]]}
KINDS = {"plain": {}, "noisy": {"dispersion": 0.2}, "varying": CYCLE | EFFECT}
KINDS["all"] = KINDS["noisy"] | KINDS["varying"]


def stated(rates=RATES, **options):
    return MMPPCountEstimator.from_parameters(rates, GENERATOR, time="t", **options)


def drawn(model, n_rows, missing=0.0):
    rng = np.random.default_rng(1)
    covariates = {"x": rng.normal(1, 1, n_rows)} if model.covariates else None
    X, states = model.sample(n_rows, covariates=covariates, random_state=rng)
    X[NAMES] = X[NAMES].mask(rng.random((n_rows, 3)) < missing)
    return X, states


@pytest.mark.parametrize("missing", [0, 0.4])
@pytest.mark.parametrize("kind", KINDS)
def test_the_likelihood_and_its_gradient(kind, missing):
    model = stated(**KINDS[kind])
    X, factors = drawn(model, 80, missing)[0], 1.0
    if model.period:
        factors = np.where((X[["t"]] - 0.5) % 8 < 4, 0.5, 1.5) * np.exp(
            np.outer(X["x"], [0.3, -0.2])
        )
    steps = slow.steps(model, X[NAMES].to_numpy(float), np.ones(80), factors)
    total, laws = twins.dense_filter(model.initial_, steps)
    assert model.log_likelihood(X) == pytest.approx(total, rel=1e-11)
    assert model.score_samples(X).sum() == pytest.approx(total, rel=1e-11)
    assert_allclose(model.transform(X), laws, atol=1e-10)
    stream = model.stream()
    assert_allclose(
        np.vstack([stream.update(X[k : k + 27]) for k in (0, 27, 54)]), laws, atol=1e-10
    )
    assert_gradient(model, X)


def test_every_path_of_uneven_bins():
    model, widths = stated(), np.array([3.0, 3, 0.5, 9, 1, 2])
    counts = np.array([[9, 4, 5], [6, 8, 7], [0, np.nan, 1], [10, 30, 20], [np.nan] * 3, [7, 3, 4]])
    X = pd.DataFrame(counts, columns=NAMES).assign(t=widths.cumsum())
    steps, paths = slow.steps(model, counts, widths), np.array(list(product([0, 1], repeat=6)))
    weights = (model.initial_ @ steps[0])[paths[:, 0]]
    weights *= steps[np.arange(1, 6), paths[:, :-1], paths[:, 1:]].prod(axis=1)
    assert model.log_likelihood(X) == pytest.approx(np.log(weights.sum()), rel=1e-12)
    assert_array_equal(model.predict(X), paths[weights.argmax()])
    assert_allclose(model.predict_proba(X)[:, 1], weights @ paths / weights.sum(), atol=1e-12)


def test_hmmlearn_gives_the_same_score():
    hmm = pytest.importorskip("hmmlearn.hmm")
    model = MMPPCountEstimator.from_parameters(RATES.to_numpy(), GENERATOR, interval=0.5)
    X, peer = model.sample(300, random_state=0)[0], hmm.PoissonHMM(2)
    peer.startprob_, peer.transmat_ = model.initial_, linalg.expm(0.5 * GENERATOR)
    peer.lambdas_ = 0.5 * model.channel_rates_
    assert model.log_likelihood(X) == pytest.approx(peer.score(X), rel=1e-12)
    assert_array_equal(model.predict(X), peer.predict(X))


def test_one_state_has_the_means_and_their_errors():
    X = drawn(stated(), 200, 0.3)[0]
    model = MMPPCountEstimator(1, count="all", time="t").fit(X)
    assert_allclose(model.channel_rates_[0], X[NAMES].mean(), rtol=1e-7)
    errors = model.standard_errors(X)["standard_error"]
    assert list(errors.index) == [f"channel_rates[0, {k}]" for k in range(3)]
    assert_allclose(errors, np.sqrt(X[NAMES].mean() / X[NAMES].count()), rtol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_default_starts_find_states_that_differ_only_in_pattern(seed):
    rates, jumps = 0.3 + 1.5 * np.eye(4).repeat(2, axis=1), np.full((4, 4), 0.01) - 0.04 * np.eye(4)
    truth = MMPPCountEstimator.from_parameters(rates, jumps)
    X = truth.sample(1000, random_state=seed)[0]
    model = clone(truth).fit(X)
    assert model.log_likelihood_ > truth.log_likelihood(X)
    assert sorted(model.channel_rates_.argmax(axis=1) // 2) == [0, 1, 2, 3]


@pytest.mark.parametrize("solver", ["em", "lbfgs"])
@pytest.mark.parametrize("kind", ["varying", "all"])
def test_both_solvers_reach_one_maximum_with_gaps_and_a_silent_channel(kind, solver):
    truth = stated(RATES.assign(c=0.0), **KINDS[kind])
    X = drawn(truth, 300, 0.2)[0]
    model = clone(truth).set_params(solver=solver).fit(X)
    assert model.converged_
    assert model.log_likelihood_ == pytest.approx(clone(truth).fit(X).log_likelihood_, abs=1e-6)
    assert model.log_likelihood_ == pytest.approx(model.log_likelihood(X), abs=1e-8)
    assert model.log_likelihood_ > truth.log_likelihood(X)
    assert_allclose(model.channel_rates_[:, 2] * X["c"].count(), 0.5, rtol=0.5)


def test_a_silent_channel_has_its_floor_and_only_a_stated_zero_rules_out():
    X = drawn(stated(), 200)[0]
    model = MMPPCountEstimator(count="all", time="t").fit(X.assign(c=0))
    assert_allclose(model.channel_rates_[:, 2], 0.5 / 200, rtol=1e-6)
    assert model.standard_errors(X.assign(c=0))["status"]["channel_rates[0, 2]"] == "boundary"
    assert np.isfinite(model.score(X))
    closed = stated(RATES.assign(c=0.0))
    assert closed.log_likelihood(X) == -np.inf
    with pytest.raises(ValueError, match=r"row \d+ is impossible"):
        closed.predict(X)


@pytest.mark.parametrize("options", [{}, EFFECT])
def test_fixed_and_tied(options):
    truth = stated(RATES.assign(a=[4.0, 0]), **options)
    X = drawn(truth, 400)[0]
    held = {
        "fixed": {"channel_rates[1, 0]": 0},
        "tied": [("channel_rates[0, 2]", "channel_rates[1, 2]")],
    }
    model = clone(truth).set_params(**held).fit(X)
    assert model.channel_rates_[1, 0] == 0
    assert model.channel_rates_[0, 2] == model.channel_rates_[1, 2]
    assert model.n_parameters_ == truth.n_parameters_ - 2
    assert model.log_likelihood_ > truth.log_likelihood(X)
    assert model.goodness_of_fit(X).pvalue > 0.01


def test_the_searches_count_states_of_one_total():
    X, estimator = drawn(stated(), 300)[0], MMPPCountEstimator(count="all", time="t")
    assert StateCountSearch(estimator, [1, 2, 3]).fit(X).best_n_states_ == 2
    search = RegimeSearch(estimator, [1, 2, 3]).fit(X)
    assert search.best_n_states_ == 2
    assert search.channels_ == NAMES
    assert not search.best_estimator_.overdispersion


def test_a_forecast_is_of_the_total():
    model = stated()
    table = model.forecast(drawn(model, 50)[0], 10)
    assert table["mean"][0] == pytest.approx(70)
    assert_allclose(
        table.iloc[0, -3:].astype(float), stats.poisson.ppf([0.05, 0.5, 0.95], 70), atol=1
    )


def test_a_change_of_pattern_is_an_incident_and_a_missing_channel_is_not():
    model = stated(10 * RATES)
    X = pd.DataFrame([[40.0, 10, 20]] * 200, columns=NAMES).assign(t=np.arange(200.0) + 1)
    X.loc[50:59, NAMES], X.loc[100:139, ["a", "c"]], X.loc[170:179, NAMES] = (10, 40, 20), np.nan, 0
    incidents = model.incidents(X).sort_values("start")
    assert incidents[["start", "end", "state"]].to_numpy().tolist() == [[50, 60, 1], [170, 180, 0]]
    assert_allclose(incidents["expected"], 700)
    assert incidents["evidence"].iloc[0] == pytest.approx(300 * np.log(4))


def test_the_bootstrap_keeps_the_gaps():
    X = drawn(stated(), 200)[0]
    X.loc[20:, "c"] = np.nan
    model = clone(stated()).fit(X)
    table = model.confidence_intervals(X, "bootstrap", n_bootstrap=10, random_state=0)
    widths = table["upper"] - table["lower"]
    assert widths.filter(like=", 2]").min() > widths.filter(regex=r"channel.*, [01]\]").min()


def test_dask_gives_the_local_fit():
    dd = pytest.importorskip("dask.dataframe")
    X, estimator = drawn(stated(), 300, 0.1)[0], MMPPCountEstimator(count="all", time="t", n_init=2)
    found = distributed.fit(clone(estimator), dd.from_pandas(X, npartitions=2))
    assert found.channels_ == NAMES
    assert found.log_likelihood_ == pytest.approx(estimator.fit(X).log_likelihood_, abs=1e-6)
