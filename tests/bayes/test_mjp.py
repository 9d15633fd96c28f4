"""BayesianMJP with finitely many states."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import minimize
from scipy.stats import norm

from bayes.exact import (
    CYCLE,
    assert_mean,
    assert_paths,
    assert_probabilities,
    birth_death_generator,
    indicators,
    smooth,
    stationary,
)
from modulant.bayes import BayesianMJP
from modulant.data.table import RowError
from modulant.parameters.checks import with_diagonal

TIMES = np.array([0, 0.4, 1.0, 1.1, 2.5, 3.0, 4.5])
VALUES = np.array([1, np.nan, 0, 2, np.nan, 2, np.nan])
VISITS = np.c_[TIMES, VALUES]
UNIFORM = np.full(3, 1 / 3)
NOISE = np.array([[0.7, 0.2, 0.1], [0.1, 0.8, 0.1], [0.0, 0.4, 0.6]])
RUN = {"n_warmup": 100, "random_state": 0}
QUICK = {"n_draws": 50, "n_warmup": 20, "n_chains": 1, "random_state": 0}
METHODS = ["auto", "uniformization", "thinning"]

quiet = pytest.mark.filterwarnings("ignore:the chains disagree")


@pytest.mark.parametrize("method", METHODS)
def test_exact_observations_match_matrix_exponentials(method):
    model = BayesianMJP(generator=CYCLE, method=method, **RUN).fit(VISITS)
    truth = smooth(CYCLE, UNIFORM, TIMES, indicators(VALUES, 3))
    assert_paths(model, truth)
    assert_probabilities(model.predict_proba(VISITS[::-1]), truth.marginals[::-1])
    np.testing.assert_allclose(model.jump_counts_, model.draws_["jump_counts"].mean(axis=(0, 1)))


def test_a_misclassification_matrix():
    model = BayesianMJP(generator=CYCLE, emission=NOISE, initial="stationary", **RUN).fit(VISITS)
    truth = smooth(CYCLE, stationary(CYCLE), TIMES, indicators(VALUES, 3) @ NOISE.T)
    assert_paths(model, truth)
    assert_probabilities(model.predict_proba(VISITS), truth.marginals)


def test_continuous_noise_and_two_readings_at_one_time():
    times, values = np.array([0, 1, 1, 2.0]), np.array([0.2, 1.7, 2.4, 0.9])
    model = BayesianMJP(generator=CYCLE, emission=norm.pdf, **RUN).fit(np.c_[times, values])
    assert_paths(model, smooth(CYCLE, UNIFORM, times, norm.pdf(values[:, None], range(3))))


@pytest.mark.parametrize("method", METHODS)
def test_the_time_of_absorption_mixes(method):
    generator = np.array([[-1.0, 1, 0], [0.5, -2.5, 2], [0, 0, 0]])
    model = BayesianMJP(generator=generator, method=method, **RUN).fit([[0, 0], [3, 2]])
    assert_paths(model, smooth(generator, UNIFORM, [0, 3], indicators([0, 2], 3)))


def test_a_sparse_generator_with_a_long_way_between_observations():
    generator = birth_death_generator(40, immigration=6, death=0.2)
    model = BayesianMJP(generator=sparse.csr_array(generator), n_draws=1000, **RUN)
    model.fit([[0, 0], [2, 30]])
    truth = smooth(generator, np.ones(40), [0, 2], indicators([0, 30], 40))
    assert_mean(model.draws_["n_jumps"], truth.jump_counts.sum())
    assert_mean(model.draws_["mean_state"], truth.time_in_state @ np.arange(40) / 2)
    assert sparse.issparse(model.jump_counts_)
    np.testing.assert_allclose(model.generator_.toarray(), generator)


def test_a_sampled_rate_matches_quadrature():
    """Five subjects die within a unit of time, and seven do not."""
    X = pd.DataFrame({"t": [0, 1] * 12, "s": [0, 1] * 5 + [0, 0] * 7, "id": np.arange(24) // 2})
    model = BayesianMJP(transitions=[[0, 1], [0, 0]], generator_prior=(2, 1), group="id", **RUN)
    q = np.linspace(0, 6, 6001)
    density = q * np.exp(-8 * q) * (1 - np.exp(-q)) ** 5
    draws = model.fit(X).draws_["generator"][..., 0, 1]
    assert_mean(draws, q @ density / density.sum())
    assert_mean(draws**2, q**2 @ density / density.sum())


@quiet
def test_a_sampled_emission_is_recovered():
    rng = np.random.default_rng(0)
    states = np.repeat([0, 1] * 5, 60)
    seen = np.where(rng.random(600) < np.array([0.1, 0.7])[states], "high", "low")
    X = pd.DataFrame({"time": np.arange(600), "reading": seen})
    prior = pd.DataFrame([[4, 1], [1, 4]], index=["well", "ill"], columns=["low", "high"])
    model = BayesianMJP(emission_prior=prior, n_draws=300, n_chains=1, random_state=0).fit(X)
    means = model.summary()["mean"]
    assert means["emission[well, high]"] == pytest.approx(0.1, abs=0.05)
    assert means["emission[ill, high]"] == pytest.approx(0.7, abs=0.07)
    assert (model.predict_states(X) == np.array(["well", "ill"])[states]).mean() > 0.93


def test_cav_agrees_with_the_maximum_of_the_likelihood(real_data):
    X = pd.read_csv(real_data / "cav.csv")
    mask = np.array([[0, 1, 0, 1], [1, 0, 1, 1], [0, 1, 0, 1], [0, 0, 0, 0]], dtype=bool)
    inner = (X["PTNUM"].diff() == 0).to_numpy()
    gaps, states = X["years"].diff().to_numpy()[inner], X["state"].to_numpy() - 1

    def deviance(logs):
        jumps = np.zeros((4, 4))
        jumps[mask] = np.exp(logs)
        values, vectors = np.linalg.eig(with_diagonal(jumps))
        left, right = vectors[np.roll(states, 1)[inner]], np.linalg.inv(vectors).T[states[inner]]
        return -2 * np.log((left * np.exp(gaps[:, None] * values) * right).sum(axis=1).real).sum()

    best = minimize(deviance, np.log(np.linspace(0.1, 0.3, 7)), method="BFGS")
    assert best.fun == pytest.approx(3986.087, abs=0.01)
    columns = {"time": "years", "state": "state", "group": "PTNUM"}
    model = BayesianMJP(transitions=mask, n_draws=300, n_chains=1, **columns, **RUN).fit(X)
    draws = model.draws_["generator"][..., mask]
    assert model.states_.tolist() == [1, 2, 3, 4]
    assert (abs(draws.mean(axis=(0, 1)) - np.exp(best.x)) < 0.5 * draws.std(axis=(0, 1))).all()


@quiet
@pytest.mark.parametrize(
    ("values", "options", "labels"),
    [
        (["b", "a", None], {}, ["a", "b"]),
        ([True, False, True], {}, [False, True]),
        (pd.array([2, 1, None], "Int64"), {"n_states": 3}, [0, 1, 2]),
        ([3, 1, 1], {"n_states": 3}, [1, 2, 3]),
        (pd.Categorical(["lo", "hi", "lo"], ["lo", "mid", "hi"]), {}, ["lo", "mid", "hi"]),
        (["y", "x", "x"], {"states": ["z", "y", "x"]}, ["z", "y", "x"]),
        (["y", "x", "z"], {"generator": pd.DataFrame(CYCLE, [*"zyx"], [*"zyx"])}, ["z", "y", "x"]),
    ],
)
def test_labels(values, options, labels):
    X = pd.DataFrame({"time": [0, 1, 2], "state": values})
    model = BayesianMJP(**options, **QUICK).fit(X)
    assert model.states_.tolist() == labels
    assert model.predict_states(X)[:2].tolist() == list(values[:2])
    assert model.sample_paths(X)["state"].iloc[0] == values[0]


@quiet
def test_many_sampled_rates_are_kept_by_jump():
    mask = birth_death_generator(30, immigration=1, death=1) > 0
    model = BayesianMJP(transitions=mask, **QUICK).fit([[0, 3], [1, 5]])
    assert model.draws_["jump_rates"].shape == (1, 50, 58)
    assert model.summary().loc["jump_rates[3 -> 4]", "mean"] == pytest.approx(
        model.generator_[3, 4]
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[2, 0], [0, 0], [1, 1]], r"\(0\) that the model cannot produce.* row 0"),
        ([[0, 0], [1, 0], [1, 1]], "cannot produce.* row 2"),
        ([[0, 0], [1, 7], [2, 1]], r"unknown value \(7\) in row 1"),
    ],
)
def test_impossible_rows_are_named(rows, message):
    with pytest.raises(RowError, match=message):
        BayesianMJP(generator=[[-1, 1], [0, 0]]).fit(rows)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"emission": NOISE * 2}, "row 0 of emission"),
        ({"emission": norm.pdf}, "give n_states"),
        ({"emission": norm.logpdf, "n_states": 3}, "not their logarithms"),
        ({"emission": lambda seen, states: 1.0, "n_states": 3}, "must broadcast"),
        ({"emission": NOISE, "emission_prior": NOISE}, "emission_prior to sample"),
        ({"emission_prior": -NOISE}, "pseudocounts"),
        ({"states": "abc"}, "list of labels"),
        ({"states": [0, 1], "generator": CYCLE}, "2 labels"),
        ({"generator": sparse.csr_array(-CYCLE)}, "negative jump rate"),
        ({"generator": pd.DataFrame(CYCLE, [0, 2, 1], [0, 1, 2])}, "one order"),
        ({"n_states": 4, "emission": NOISE}, r"row per state \(4\)"),
        ({"emission": [[1, 0], [1]]}, "row per state"),
        ({"state": 0}, "both the time and a state"),
    ],
)
def test_bad_settings_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        BayesianMJP(**options).fit(VISITS)
