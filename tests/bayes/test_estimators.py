"""What all four estimators promise: seeds, threads, Ctrl-C, summaries, paths and pickling."""

import _thread
import pickle
import signal
import threading

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from modulant import MMPPEstimator
from modulant.bayes import CTBN, BayesianMJP, BayesianMMPP, BayesianSemiMarkov, _chains

pytestmark = pytest.mark.filterwarnings("ignore:the chains disagree")

X = pd.DataFrame(
    {
        "when": pd.Timestamp("2025-01-01") + pd.to_timedelta([5, 0, 2, 3, 9, 1, 4, 7.5], "h"),
        "level": [1, 0, 0, np.nan, 1, 1, 0, 1],
        "unit": list("aabbabab"),
    }
)


def miscount(seen, size):
    return poisson.pmf(seen, size + 0.1)


FLIP = np.array([[-1, 1], [2, -2]])
OPTIONS = {"time_unit": "h", "group": "unit", "n_draws": 60, "n_warmup": 20, "n_chains": 3}
MODELS = {
    "mmpp": BayesianMMPP(**OPTIONS),
    "mjp": BayesianMJP(initial="stationary", **OPTIONS),
    "birth-death": BayesianMJP(
        birth_death={"immigration": None, "death": 1},
        emission=miscount,
        **OPTIONS,
    ),
    "semi-markov": BayesianSemiMarkov(**OPTIONS),
    "ctbn": CTBN(
        {"level": 2, "cause": 2},
        {"level": ["cause"]},
        {"level": [FLIP, FLIP / 5], "cause": FLIP},
        **OPTIONS,
    ),
}


@pytest.fixture(params=MODELS)
def model(request):
    return clone(MODELS[request.param]).set_params(random_state=0)


def test_draws_depend_on_the_seed_and_not_on_threads_batches_or_row_order(model, monkeypatch):
    first = clone(model).fit(X)
    monkeypatch.setattr(_chains, "_BATCH_SECONDS", 1e-4)
    second = clone(model).set_params(n_jobs=2).fit(X[::-1])
    np.testing.assert_equal(second.draws_, first.draws_)
    np.testing.assert_equal(second.time_in_state_, first.time_in_state_)
    name = next(iter(first.draws_))
    assert not np.array_equal(first.draws_[name][0], first.draws_[name][1])
    other = model.set_params(random_state=1).fit(X)
    assert not np.array_equal(other.draws_[name], first.draws_[name])


def test_a_fitted_model_survives_pickling_and_leaves_the_data_alone(model):
    before = X.copy()
    copy = pickle.loads(pickle.dumps(model.fit(X)))
    np.testing.assert_equal(copy.predict_proba(X), model.predict_proba(X))
    assert len(copy.set_params(n_draws=99).predict(X)) == len(X)
    pd.testing.assert_frame_equal(X, before)


def test_paths_tile_each_record(model):
    paths = model.fit(X).sample_paths(X, 3, random_state=0)
    pd.testing.assert_frame_equal(paths, model.sample_paths(X, 3, random_state=0))
    keys = [name for name in ("path", "group", "node") if name in paths]
    assert paths["path"].unique().tolist() == [0, 1, 2]
    for (_, unit, *_), stays in paths.groupby(keys):
        times = X.loc[X["unit"] == unit, "when"]
        assert [*stays["start"], times.max()] == [times.min(), *stays["end"]]
        assert (stays["state"] != stays["state"].shift()).all()
    with pytest.raises(ValueError, match="n_paths"):
        model.sample_paths(X, 0)


def test_summary_and_arviz(model):
    with pytest.raises(NotFittedError):
        model.summary()
    summary = model.fit(X).summary(level=0.5)
    name = next(name for name in model.draws_ if name.endswith("n_jumps"))
    draws = model.draws_[name]
    expected = [draws.mean(), *np.quantile(draws, [0.25, 0.75])]
    np.testing.assert_allclose(summary.loc[name, ["mean", "lower", "upper"]], expected)
    pytest.importorskip("arviz")
    posterior = model.to_arviz().posterior
    for name, draws in model.draws_.items():
        np.testing.assert_array_equal(posterior[name], draws)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_all_chains(n_jobs, request):
    # A process that a shell started in the background ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    model = clone(MODELS["mjp"]).set_params(n_warmup=10**8, n_jobs=n_jobs)
    n_threads, timer = threading.active_count(), threading.Timer(0.2, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        model.fit(X)
    timer.join()
    assert threading.active_count() <= n_threads + 1  # tqdm may start its monitor
    assert not hasattr(model, "draws_")


def test_progress_is_shown_on_request(capsys):
    clone(MODELS["mmpp"]).fit(X)
    assert capsys.readouterr().err == ""
    clone(MODELS["mmpp"]).set_params(verbose=1).fit(X)
    assert "240/240" in capsys.readouterr().err


def test_chains_that_disagree_are_reported_at_the_callers_line():
    times = np.random.default_rng(0).exponential(size=3000).cumsum()
    with pytest.warns(ConvergenceWarning, match="R-hat") as caught:
        BayesianMMPP(3, n_draws=20, n_warmup=0, random_state=0).fit(times)
    assert caught[0].filename == __file__


def test_posterior_predictive_samples_have_the_form_of_the_data_and_the_spread_of_the_posterior():
    model = BayesianMMPP(1, rates_prior=(1, 1), **OPTIONS, random_state=0).fit(X)
    sample, states = model.sample(5, random_state=0)
    assert sample["when"].iloc[0] == X["when"].min()
    assert len(model.predict(sample)) == len(states) == 5

    model = BayesianMMPP(1, rates_prior=(1, 1), n_draws=500, random_state=0).fit([0, 1, 2, 3])
    counts = [len(model.sample(duration=100, random_state=seed)[0]) for seed in range(200)]
    # The rate is Gamma(4, 4). Poisson noise alone would give a deviation of 10.
    assert np.mean(counts) == pytest.approx(100, abs=12)
    assert np.std(counts) == pytest.approx(np.sqrt(100 + 2500), rel=0.2)


def test_the_model_is_that_of_the_maximum_likelihood_estimator():
    """Ties, holes, windows and groups with no events mean the same to both.

    The tick is short, since they condition on the first event of a tick in different ways.
    """
    rows = pd.DataFrame({"t": [1, 1.2, 1.2, 5, 5.1, 0.3, 0.4, np.nan], "id": [0] * 5 + [1, 1, 2]})
    rows["from"], rows["to"] = 0, rows["id"].map({0: 6, 1: 4, 2: 1})
    known = {"rates": [0.5, 4], "generator": FLIP, "group": "id", "max_gap": 2, "resolution": 0.001}
    known["window_columns"] = "from", "to"
    exact = MMPPEstimator.from_parameters(**known).predict_proba(rows)
    sampled = (
        BayesianMMPP(**known, n_draws=2500, n_warmup=100, random_state=0)
        .fit(rows)
        .predict_proba(rows)
    )
    np.testing.assert_allclose(sampled, exact, atol=0.03)
