"""The likelihood of events on a coarse clock, against SciPy, and its statistics."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

import stamped
from internals import at_estimates
from modulant import MMPPCountEstimator, MMPPEstimator
from modulant.marks import Categorical, Normal


def random_model(d, seed=0, **options):
    rng = np.random.default_rng([d, seed])
    generator = rng.uniform(0.05, 0.6, (d, d)) / d
    generator -= np.diag(generator.sum(axis=1))
    return MMPPEstimator.from_parameters(np.geomspace(0.2, 5, d), generator, **options)


def stamps_of(model, n, width=1.0):
    plain = MMPPEstimator.from_parameters(model.rates_, model.generator_)
    return np.floor(plain.sample(n, random_state=1)[0] / width) * width


@pytest.mark.parametrize("d", [1, 2, 3, 4, 6])
@pytest.mark.parametrize(("n", "width"), [(12, 1.0), (3000, 1.0), (1000, 0.1)])
def test_likelihood_against_dense_exponentials(d, n, width):
    model = random_model(d, resolution=width)
    t = stamps_of(model, n, width)
    window = (-3 * width, t[-1] + 5 * width)
    assert_allclose(model.log_likelihood(t), stamped.log_likelihood(model, t, width), rtol=1e-10)
    expected = stamped.log_likelihood(model, t, width, window)
    assert_allclose(model.log_likelihood(t, window=window), expected, rtol=1e-10)


@pytest.mark.parametrize("stamps", [[4.0], [4.0, 4.0, 4.0], [4.0, 5.0]])
def test_the_shortest_records(stamps):
    model = random_model(2, resolution=1)
    assert_allclose(model.log_likelihood(stamps), stamped.log_likelihood(model, stamps), atol=1e-12)


def test_a_chain_that_cannot_return():
    generator = [[-0.1, 0.1, 0], [0, -0.05, 0.05], [0, 0, 0]]
    model = MMPPEstimator.from_parameters([0, 4, 0.5], generator, initial=[1, 0, 0], resolution=1)
    t = np.floor(model.sample(duration=80, random_state=0)[0])
    expected = stamped.log_likelihood(model, t, window=(0, 80))
    assert_allclose(model.log_likelihood(t, window=(0, 80)), expected, rtol=1e-10)


@pytest.mark.parametrize("rate", [0.05, 3.0, 400.0])
def test_poisson_in_closed_form(rate):
    model = MMPPEstimator.from_parameters([rate], [[0]], resolution=1)
    t = np.floor(0.7 + model.sample(3000, random_state=0)[0])
    assert_allclose(model.log_likelihood(t), stamped.poisson_log_likelihood(rate, t), rtol=1e-11)


def test_it_is_the_likelihood_of_the_counts_times_a_constant():
    model = random_model(3, resolution=1)
    t = stamps_of(model, 2000)
    counts = np.bincount(t.astype(int))
    binned = MMPPCountEstimator.from_parameters(model.rates_, model.generator_)
    expected = binned.log_likelihood(counts) + special.gammaln(counts + 1).sum()
    assert_allclose(model.log_likelihood(t, window=(0, len(counts))), expected, rtol=1e-11)


@pytest.mark.parametrize("window", [None, (-1, 400)])
def test_a_finer_clock_tends_to_the_literal_likelihood(window):
    literal, fine = random_model(3, resolution=0), random_model(3, resolution=1e-8)
    t = np.sort(np.r_[literal.sample(200, random_state=0)[0], 7.5, 7.5])
    expected = literal.log_likelihood(t, window=window)
    assert_allclose(fine.log_likelihood(t, window=window), expected, atol=1e-5)
    for method in ("predict_proba", "score_samples"):
        expected = getattr(literal, method)(t, window=window)
        assert_allclose(getattr(fine, method)(t, window=window), expected, atol=1e-5)


def test_a_hole_splits_the_record_like_a_group():
    model = random_model(2, resolution=1, max_gap=500)
    t = stamps_of(model, 200)
    whole = model.log_likelihood(np.r_[t, t + 5000])
    assert_allclose(whole, 2 * stamped.log_likelihood(model, t), rtol=1e-10)


def test_groups_with_their_own_windows_and_one_without_events():
    model = random_model(2, resolution=1, time="t", group="g", window_columns=("a", "b"))
    t = stamps_of(model, 60)
    parts = [(t, (0, t[-1] + 1)), ([], (2, 9)), (t[:9] + 3, (1, t[8] + 9))]
    frame = pd.concat(
        pd.DataFrame({"t": own if len(own) else [np.nan], "g": g, "a": a, "b": b})
        for g, (own, (a, b)) in enumerate(parts)
    ).sample(frac=1, random_state=0)
    expected = sum(stamped.log_likelihood(model, own, window=window) for own, window in parts)
    assert_allclose(model.log_likelihood(frame), expected, rtol=1e-10)
    assert_allclose(model.predict_proba(frame).sum(axis=1), 1)


def test_a_period():
    profile = np.array([0.5, 1.5, 0.2, 1.8])
    model = random_model(2, resolution=1, period=12, profile=profile)
    t = stamps_of(model, 300)
    expected = stamped.log_likelihood(
        model, t, rates_in=lambda k: model.rates_ * profile[k % 12 // 3]
    )
    assert_allclose(model.log_likelihood(t), expected, rtol=1e-10)


def test_covariates_hold_from_their_row_on():
    options = {"covariates": ["x"], "rate_coefficients": [[0.5], [-0.3]]}
    model = random_model(2, resolution=1, time="t", **options)
    t = stamps_of(model, 80)
    frame = pd.DataFrame({"t": t, "x": np.random.default_rng(0).normal(size=len(t))})
    means, counts = frame.groupby("t")["x"].mean(), frame["t"].value_counts()

    def rates_in(k):
        x = means.loc[: k if counts.get(k, 0) > 1 else max(k - 1, 0)].iloc[-1]
        return model.rates_ * np.exp(model.rate_coefficients_[:, 0] * x)

    expected = stamped.log_likelihood(model, t, rates_in=rates_in)
    assert_allclose(model.log_likelihood(frame), expected, rtol=1e-10)


def test_the_law_of_a_ticks_labels_sums_to_one():
    law = Categorical(["a", "b"], [[0.9, 0.1], [0.5, 0.5], [0.0, 1.0]])
    marked = random_model(3, resolution=1, time="t", marks={"y": law})
    t = [0, 2, 2, 2, 3, 3]
    labels = [[("a", "b")[k >> i & 1] for i in range(len(t))] for k in range(2 ** len(t))]
    total = special.logsumexp(
        [marked.log_likelihood(pd.DataFrame({"t": t, "y": y})) for y in labels]
    )
    assert_allclose(total, stamped.log_likelihood(marked, t), rtol=1e-10)


@pytest.mark.parametrize(("d", "pace", "tolerance"), [(2, 1, 1e-5), (2, 8, 1e-5), (3, 0.1, 0.02)])
def test_marks_against_the_sum_over_their_orders(d, pace, tolerance):
    means, model = np.arange(d), random_model(d)
    options = {"resolution": 1, "time": "t", "marks": {"y": Normal(means, np.ones(d))}}
    model = MMPPEstimator.from_parameters(model.rates_, pace * model.generator_, **options)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"t": np.repeat(np.arange(8), [1, 0, 3, 4, 2, 1, 0, 4])})
    frame["y"] = rng.normal(1, 1, len(frame))
    densities = stats.norm.pdf(frame["y"].to_numpy()[:, None], means)
    law, flow = model.initial_, model.generator_ - np.diag(model.rates_)
    for k in range(8):
        own, total = densities[frame["t"] == k] * model.rates_, 0.0
        for order in permutations(own):
            block = np.kron(np.eye(len(own) + 1), flow) + np.diag(np.ravel(order), d)
            total += linalg.expm(block)[:d, -d:]
        law = law @ total
    assert_allclose(model.log_likelihood(frame, window=(0, 8)), np.log(law.sum()), atol=tolerance)


FORMS = {
    "plain": {},
    "groups": {"group": "g"},
    "holes": {"max_gap": 6},
    "period": {"period": 10, "period_slots": 4},
    "covariates": {"covariates": ["x"], "jump_covariates": ["x"]},
    "marks": {"marks": {"y": "normal", "label": "categorical"}},
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("n", [150, 6000])
@pytest.mark.parametrize("form", FORMS)
def test_gradient_against_differences(form, n):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"t": stamps_of(random_model(3), n), "y": rng.normal(size=n)})
    frame = frame.assign(g=np.arange(n) // 7, x=frame["t"] // 9 % 3, label=rng.integers(3, size=n))
    model = MMPPEstimator(3, time="t", n_init=1, max_iter=2, **FORMS[form]).fit(frame)
    objective, p = at_estimates(model, frame)
    point = objective.at(objective.theta(p))

    def value(theta):
        return objective.at(theta, expect=False).log_likelihood

    steps = 1e-5 * np.eye(len(point.theta))
    slopes = [(value(point.theta + step) - value(point.theta - step)) / 2e-5 for step in steps]
    assert_allclose(point.slope.gradient, slopes, rtol=1e-5, atol=2e-8 * n)


def test_the_state_of_an_event_sums_to_the_expected_events():
    model = random_model(3, resolution=1)
    t = stamps_of(model, 3000)
    likelihood, p = model._load(t, (0, t[-1] + 1))
    expected = likelihood.run(p, "expect").events[0]
    assert_allclose(likelihood.smoothed_rows(p).sum(axis=0), expected, rtol=1e-8)
