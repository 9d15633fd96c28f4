"""The search names what made the data, and no more."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import twins
from modulant import (
    GapHMMEstimator,
    MMISEstimator,
    MMPPCountEstimator,
    MMPPEstimator,
    RegimeSearch,
)

ONE = {"rates": [1.0], "generator": [[0]]}
TWO = {"rates": [1.0, 4.0], "generator": [[-0.01, 0.01], [0.03, -0.03]]}
CLUSTERS = {"excitation": "exponential", "branching_ratio": 0.6, "excitation_time": 0.2}
DAILY = {"time_unit": "h", "period": "D", "harmonics": 1, "harmonic_coefficients": [[0.6, 0.3]]}
NOISY = {"dispersion": 0.2}


def scaled(chain, factor):
    return chain | {"rates": factor * np.array(chain["rates"])}


def structure_of(search):
    best = search.best_estimator_
    return best.n_states, best.period, best.excitation, getattr(best, "overdispersion", False)


@pytest.mark.parametrize(
    ("kind", "truth", "expected"),
    [
        (MMPPEstimator, ONE, (1, None, None, False)),
        (MMPPEstimator, TWO, (2, None, None, False)),
        (MMPPEstimator, twins.KOSLIK, (2, None, None, False)),
        (MMPPEstimator, ONE | CLUSTERS, (1, None, "exponential", False)),
        (MMPPEstimator, TWO | CLUSTERS, (2, None, "exponential", False)),
        (MMPPEstimator, scaled(ONE, 5) | DAILY, (1, "D", None, False)),
        (MMPPCountEstimator, scaled(TWO, 5), (2, None, None, False)),
        (MMPPCountEstimator, scaled(ONE, 30) | NOISY, (1, None, None, True)),
        (MMPPCountEstimator, scaled(TWO, 30) | NOISY, (2, None, None, True)),
        (MMPPCountEstimator, scaled(TWO, 30) | NOISY | DAILY, (2, "D", None, True)),
    ],
)
def test_the_truth_is_named(kind, truth, expected):
    X = kind.from_parameters(**truth).sample(3000, random_state=0)[0]
    search = RegimeSearch(kind(time_unit=truth.get("time_unit"))).fit(X)
    assert structure_of(search) == expected
    best = search.results_.iloc[0]
    assert best["n_states"] == search.best_n_states_
    assert best["bic"] == pytest.approx(search.bic(X))
    relief = 2 * np.log(3000 / (30 + best["changes"])) * (search.best_n_states_ > 1)
    if kind is MMPPEstimator or search.best_estimator_.overdispersion:
        assert best["stable_bic"] == pytest.approx(best["bic"] - relief)
    assert search.results_["stable_bic"].is_monotonic_increasing


def test_states_that_only_follow_the_noise_are_charged():
    """Each bin is low or high by a coin's toss, which two states describe and no person needs."""
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.choice([10, 60], 1500) * rng.gamma(8, 1 / 8, 1500))
    stable = RegimeSearch(MMPPCountEstimator()).fit(counts)
    assert stable.best_n_states_ == 1
    results = RegimeSearch(MMPPCountEstimator(), [2]).fit(counts).results_.query("changes > 100")
    assert len(results) > 0
    charges = (results["changes"] - 10) * np.log(1500)
    assert (results["stable_bic"] - results["bic"]).tolist() == pytest.approx(charges.tolist())
    by_bic = RegimeSearch(MMPPCountEstimator(), range(1, 3), "bic").fit(counts)
    assert by_bic.best_n_states_ == 2
    assert by_bic.results_["changes"][0] > 500


def test_options_that_are_set_are_kept():
    X = MMPPEstimator.from_parameters(**TWO).sample(600, random_state=0)[0]
    estimator = MMPPEstimator(
        excitation="power", period=7, period_slots=2, time_unit="h", min_stay=5
    )
    search = RegimeSearch(estimator, [2, 3]).fit(X)
    assert search.best_params_ == {"n_states": 2}
    assert set(search.results_["excitation"]) == {"power"}
    assert set(search.results_["period"]) == {7}
    assert search.best_estimator_.get_params() == estimator.get_params()
    assert not hasattr(estimator, "rates_")


@pytest.mark.parametrize("seed", range(3))
def test_changes_on_the_edges_of_bins_are_no_extra_noise(seed):
    counts = np.random.default_rng(seed).poisson(np.where(np.arange(672) % 200 < 50, 50, 10))
    assert structure_of(RegimeSearch(MMPPCountEstimator()).fit(counts)) == (2, None, None, False)


def test_many_short_windows_are_no_misfit():
    times = MMPPEstimator.from_parameters(**twins.KOSLIK).sample(duration=1500, random_state=0)[0]
    X = pd.DataFrame({"t": times % 3, "g": times // 3, "from": 0, "to": 3})
    silent = pd.DataFrame({"g": np.setdiff1d(np.arange(500), X["g"]), "from": 0, "to": 3})
    estimator = MMPPEstimator(time="t", group="g", window_columns=("from", "to"))
    search = RegimeSearch(estimator).fit(pd.concat([X, silent]))
    assert structure_of(search) == (2, None, None, False)


def test_a_fixed_value_implies_its_part():
    X = MMPPEstimator.from_parameters(**ONE, **CLUSTERS).sample(500, random_state=0)[0]
    search = RegimeSearch(MMPPEstimator(fixed={"branching_ratio": 0.5}), [1]).fit(X)
    assert search.branching_ratio_ == 0.5
    assert search.results_["excitation"].notna().all()


def test_daily_counts_get_a_week():
    days = pd.date_range("2022-01-03", periods=300)
    counts = np.random.default_rng(0).poisson(np.where(days.dayofweek < 5, 50, 15))
    X = pd.DataFrame({"day": days, "n": counts})
    search = RegimeSearch(MMPPCountEstimator(time="day", count="n", stamp="start")).fit(X)
    assert structure_of(search) == (1, "W", None, False)
    assert search.profile_[:5].min() > 3 * search.profile_[5:].max()


def test_huge_poisson_counts_need_no_lattice():
    counts = np.random.default_rng(0).poisson(np.repeat([1e7, 2e7, 1e7], 100))
    search = RegimeSearch(MMPPCountEstimator()).fit(counts)
    assert search.best_n_states_ == 2
    assert search.dispersion_ == 0
    assert not search.results_["overdispersion"][0]
    assert clone(search.estimator).set_params(**search.best_params_).fit(counts).bic(counts) == (
        pytest.approx(search.bic(counts))
    )


def test_it_stands_for_its_best_estimator():
    X = MMPPEstimator.from_parameters(**TWO).sample(500, random_state=0)[0].reshape(-1, 1)
    pipeline = make_pipeline(RegimeSearch(MMPPEstimator(), [1, 2]))
    assert pipeline.fit_transform(X).shape == (500, 2)
    search = pickle.loads(pickle.dumps(pipeline[0]))
    assert (search.predict(X) == search.best_estimator_.predict(X)).all()
    assert search.incidents(X).equals(search.best_estimator_.incidents(X))


def test_other_estimators():
    sizes = MMISEstimator.from_parameters(**twins.DE_GUNST, interval=0.25).sample(
        400, random_state=0
    )[0]
    assert RegimeSearch(MMISEstimator(interval=0.25), [1, 2]).fit(sizes).best_params_ == {
        "n_states": 2
    }
    with pytest.raises(TypeError, match="not GapHMMEstimator; use StateCountSearch"):
        RegimeSearch(GapHMMEstimator()).fit(np.arange(9.0))
    with pytest.raises(ValueError, match="n_states must hold whole numbers"):
        RegimeSearch(MMPPEstimator(), []).fit(np.arange(9.0))


@pytest.mark.filterwarnings("ignore:.*far wider than the usual")
@pytest.mark.parametrize(
    ("name", "least", "most_episodes"),
    [("elb_requests", -5.03, 40), ("twitter_aapl", -4.45, None), ("nyc_taxi", -9.7, None)],
)
def test_the_rest_of_a_real_series_is_predicted(real_data, name, least, most_episodes):
    X = pd.read_csv(real_data / f"nab_{name}.csv", parse_dates=["timestamp"])
    n = int(0.7 * len(X))
    search = RegimeSearch(MMPPCountEstimator(time="timestamp", count="value")).fit(X[:n])
    assert search.score_samples(X)[n:].mean() > least
    assert len(search.segments(X)) <= (most_episodes or len(X) / 40)
    assert name != "twitter_aapl" or search.best_n_states_ == 2
