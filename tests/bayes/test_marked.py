"""BayesianMMPP with marks: each family's conditional, and whole fits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayes.exact import assert_probabilities, smooth, stationary
from modulant import MMPPEstimator, marks
from modulant.bayes import BayesianMMPP
from modulant.bayes._mark_priors import DirichletPrior, WishartPrior, new_prior
from modulant.marks._evidence import Mark

pytestmark = pytest.mark.filterwarnings("ignore:the chains disagree")

FLIP = [[-0.1, 0.1], [0.2, -0.2]]
QUICK = {"time": "t", "n_draws": 80, "n_warmup": 20, "n_chains": 2, "random_state": 0}
LAWS = {
    "normal": marks.Normal([0, 3], [1, 2]),
    "lognormal": marks.LogNormal([0, 1], [0.3, 0.6]),
    "exponential": marks.Exponential(2, [1, 3]),
    "rounded": marks.Exponential(2, [1, 3], rounding=0.5),
    "gamma": marks.Gamma([2, 5], [1, 3]),
    "poisson": marks.Poisson([2, 6]),
    "negative_binomial": marks.NegativeBinomial([3, 9], [0.2, 0.5]),
    "categorical": marks.Categorical(list("abc"), [[0.8, 0.1, 0.1], [0.1, 0.3, 0.6]]),
    ("x", "y"): marks.MultivariateNormal([[0, 0], [2, 9]], [[[1, 0.5], [0.5, 1]], np.eye(2) * 4]),
}


def from_prior(prior, n, rng):
    if isinstance(prior, DirichletPrior):
        return rng.dirichlet(np.ones(3), n)
    if isinstance(prior, WishartPrior):
        matrices = stats.invwishart(3, np.diag(prior.units**2) / 1e4).rvs(n, rng)
        return prior.family._table(rng.normal(prior.centre, 2 * prior.units, (n, 2)), matrices)
    x = rng.normal(prior.centre, prior.spread, (2 * n, len(prior.centre)))
    x[:, prior.is_log] = np.exp(x[:, prior.is_log])
    return x[((x > prior.low) & (x < prior.high)).all(axis=1)][:n]


@pytest.mark.parametrize("column", LAWS, ids=str)
def test_each_family_keeps_its_prior_when_its_marks_are_drawn_again(column):
    """A joint-distribution test (Geweke 2004), in which each state is a run of its own."""
    rng, n = np.random.default_rng(0), 40 if column == ("x", "y") else 120
    family = LAWS[column]._with(LAWS[column].parameters_)
    values = family.sample(np.arange(200) % 2, rng) * 1.0
    del family.parameters_
    family._adapt(values)
    prior, states = new_prior(Mark(column, family, values)), np.repeat(np.arange(n), 2)
    ends, gains = [], []

    def log_joint(table, values):
        """Any function of the two must keep its mean. This one feels a law that is too narrow."""
        total = (
            family._with(table).log_density(values)[np.arange(2 * n), states].reshape(n, 2).sum(1)
        )
        if hasattr(prior, "spread"):
            total += stats.norm.logpdf(prior._coordinates(table), prior.centre, prior.spread).sum(1)
        return total

    for _ in range(2):
        table = first = from_prior(prior, n, rng)
        for _ in range(4):
            values = family._with(table).sample(states, rng) * 1.0
            if values.ndim > 1:
                values[::2, 0] = np.nan
            old, table = (
                table,
                prior.draw(table, Mark(column, family, values), np.eye(n)[states], rng),
            )
            gains.append(log_joint(table, values) - log_joint(old, values))
        assert (table != first).all(axis=1).mean() > 0.7
        ends.append(table)
    assert abs(stats.ttest_1samp(np.ravel(gains), 0).statistic) < 4
    assert stats.ks_2samp(np.vstack(ends), from_prior(prior, 3000, rng)).pvalue.min() > 1e-3


def test_one_state_matches_quadrature():
    sizes = np.array([0.4, 2.5, 1.1, 0.2, 6.0])
    options = QUICK | {"n_draws": 600, "n_chains": 1, "marks": {"size": "lognormal"}}
    model = BayesianMMPP(1, **options).fit(pd.DataFrame({"t": np.arange(5.0), "size": sizes}))
    x = np.log(sizes)
    mean, log_std = np.meshgrid(np.linspace(-8, 8, 200), np.linspace(-2, 3, 200))
    logs = stats.norm.logpdf(x[:, None, None], mean, np.exp(log_std)).sum(axis=0)
    logs -= ((mean - x.mean()) / x.std() / 2) ** 2 / 2 + (
        (log_std - np.log(x.std())) / 1.5
    ) ** 2 / 2
    expected = [np.average(y, weights=np.exp(logs)) for y in (mean, np.exp(log_std))]
    rows = model.summary().loc[["size.log_mean[0]", "size.log_std[0]"]]
    assert (abs(rows["mean"] - expected) < 4 * rows["mcse"]).all()


def assert_near(draws, right):
    assert (abs(draws.mean(axis=(0, 1)) - right) < 4 * draws.std(axis=(0, 1))).all()


def test_states_that_differ_only_in_their_marks_keep_their_labels():
    laws = {column: LAWS[column] for column in ("normal", "categorical")}
    truth = MMPPEstimator.from_parameters([3, 3], FLIP, time="t", marks=laws)
    X, states = truth.sample(300, random_state=0)
    X.loc[::7, "normal"] = np.nan
    model = BayesianMMPP(marks={name: name for name in laws}, **QUICK).fit(X)
    order = np.argsort(model.marks_["normal"].mean_)
    assert 0.05 < (np.diff(model.draws_["rates"]) > 0).mean() < 1
    assert model.draws_["normal.mean"].std(axis=(0, 1)).max() < 0.4
    assert_near(model.draws_["normal.std"][:, :, order], laws["normal"].std_)
    shares = model.draws_["categorical.probabilities"][:, :, order]
    assert_near(shares, laws["categorical"].probabilities_)
    assert "categorical.probabilities[1, b]" in model.summary().index
    model = pickle.loads(pickle.dumps(model))
    assert (model.predict(X[:60]) == order[states[:60]]).mean() > 0.9
    assert model.sample(5, random_state=0)[0].columns.tolist() == X.columns.tolist()


def test_a_vector_of_marks_beside_a_fixed_family():
    laws = {column: LAWS[column] for column in (("x", "y"), "poisson")}
    X, _ = MMPPEstimator.from_parameters([3, 3], FLIP, time="t", marks=laws).sample(
        200, random_state=0
    )
    X.loc[::7, "x"] = np.nan
    stated = laws | {("x", "y"): "multivariate_normal"}
    model = BayesianMMPP(marks=stated, **QUICK | {"n_chains": 1}).fit(X)
    assert_near(model.draws_["x,y.mean"], laws["x", "y"].mean_)
    assert_near(model.draws_["x,y.covariance"], laws["x", "y"].covariance_)
    assert "x,y.covariance[0, x, y]" in model.summary().index
    assert model.marks_["poisson"].mean_.tolist() == [2, 6]


KNOWN = {"rates": [2, 3], "generator": np.multiply(FLIP, 5), "time": "t"}
KNOWN |= {"marks": {"size": LAWS["normal"]}}
TIED = pd.DataFrame({"t": [3.0, 0.5, 1, 1, 1, 2.5], "size": [3, 0, 5, -1, np.nan, 0]})


def test_known_marks_give_the_states_of_the_exact_model():
    X = TIED.assign(t=TIED["t"] + np.arange(6) / 10)
    model = BayesianMMPP(**KNOWN, n_draws=250, n_warmup=20, random_state=0).fit(X)
    exact = MMPPEstimator.from_parameters(**KNOWN)
    assert_probabilities(model.predict_proba(X), exact.predict_proba(X), 1000)
    assert "size.mean" not in model.draws_
    right = exact.expected_rate(X, [2.0])
    assert model.intensity([2.0])["mean"].to_numpy() == pytest.approx(right, abs=0.07)


def test_marks_tell_the_rows_of_one_tick_apart():
    """Against the exact model, averaged over times within the ticks."""
    rng, law = np.random.default_rng(0), stationary(KNOWN["generator"])
    factors = np.nan_to_num(np.exp(LAWS["normal"].log_density(TIED["size"])), nan=1) * [2, 3]
    weights, laws = [], []
    for times in TIED["t"].to_numpy() + 0.5 * rng.random((150, 6)):
        order = np.argsort(times)
        steps = np.r_[0, times[order], 4], np.insert(factors[order], [0, 6], 1, axis=0)
        exact = smooth(KNOWN["generator"], law, *steps, np.array(KNOWN["rates"]))
        weights.append(np.exp(exact.log_likelihood))
        laws.append(exact.marginals[1:-1][np.argsort(order)])
    model = BayesianMMPP(**KNOWN, resolution=0.5, n_draws=250, n_warmup=20, random_state=0)
    found = model.fit(TIED, window=(0, 4)).predict_proba(TIED, window=(0, 4))
    assert_probabilities(found, np.average(laws, axis=0, weights=weights), 1000)


def test_draws_ignore_threads_and_the_order_of_rows():
    X = pd.DataFrame({"t": [0, 1, 1, 2, 4, 4, 5], "size": [1, 7, 0, 2, 9, 3, 1]})
    model = BayesianMMPP(marks={"size": "poisson"}, **QUICK | {"n_draws": 10, "n_warmup": 5})
    model.set_params(rates=[1, 2])
    first = model.fit(X).draws_
    np.testing.assert_equal(model.set_params(n_jobs=2).fit(X[::-1]).draws_, first)


class Custom(marks.Poisson):
    pass


@pytest.mark.parametrize(
    ("family", "values", "message"),
    [
        (Custom(), [1, 2, 3], "no prior to sample from"),
        (marks.Poisson([1, 2, 3]), [1, 2, 3], "values for 3 state"),
        ("gamma", [1, -2, 3], "row 1"),
        ("normal", [np.nan] * 3, "no values"),
        (marks.Categorical(range(5000)), [1, 2, 3], "too many to keep"),
    ],
)
def test_what_cannot_be_sampled_is_refused(family, values, message):
    with pytest.raises(ValueError, match=message):
        BayesianMMPP(marks={1: family}).fit(np.c_[[0, 1, 3], values])
