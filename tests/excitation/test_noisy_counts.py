"""Negative-binomial counts and marks, against SciPy and mpmath."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.base import clone

import excited_twins as slow
import twins
from internals import assert_gradient
from modulant import MMPPCountEstimator, MMPPEstimator, marks
from modulant.engine import kernels
from modulant.estimators import sampling
from modulant.utils import negative_binomial

CHAIN = {
    "rates": [10.0, 40.0],
    "generator": [[-0.05, 0.05], [0.1, -0.1]],
    "time": "t",
    "count": "n",
}
EXPONENTIAL = {"excitation": "exponential", "branching_ratio": 0.5, "excitation_time": 2.0}
POWER = EXPONENTIAL | {"excitation": "power", "excitation_exponent": 1.4}
NOISE = {"dispersion": 0.1}
CYCLE = {"period": 8, "period_slots": 4, "profile": [0.4, 0.8, 1.6, 1.2]}
KINDS = {"noise": NOISE, "excited": EXPONENTIAL, "both": NOISE | POWER}


def stated(*parts, **more):
    arguments = CHAIN | {k: v for part in parts for k, v in part.items()} | more
    return MMPPCountEstimator.from_parameters(**arguments)


@pytest.mark.parametrize("kind", KINDS)
def test_the_likelihood_with_a_cycle_holes_and_missing_counts(kind):
    model = stated(KINDS[kind], CYCLE, width=1.0)
    X = model.sample(200, random_state=0)[0].drop(index=range(60, 75)).astype(float)
    X.loc[[0, 20, 21, 199], "n"] = np.nan
    ends = X["t"].to_numpy()
    profile = model.profile_[((ends - 0.5) // 2 % 4).astype(int)]
    steps = slow.count_steps(model, X["n"].to_numpy(), ends, np.ones(len(X)), profile)
    total, laws = twins.dense_filter(model.initial_, steps)
    assert model.log_likelihood(X) == pytest.approx(total, rel=1e-9)
    assert_allclose(model.transform(X), laws, atol=1e-9)
    assert_gradient(model, X)
    stream = model.stream()
    chunks = [
        stream.update(X.iloc[rows]) for rows in np.split(np.arange(len(X)), [1, 2, 21, 22, 60])
    ]
    assert_allclose(np.vstack(chunks), laws, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_uneven_bins_with_covariates_and_harmonics(kind):
    rng = np.random.default_rng(0)
    widths = rng.uniform(0.5, 2, 120)
    widths[0] = widths[1]
    X = pd.DataFrame(
        {"t": widths.cumsum(), "n": rng.poisson(30 * widths), "z": rng.normal(size=120)}
    )
    model = stated(KINDS[kind])
    steps = slow.count_steps(model, X["n"].to_numpy() * 1.0, X["t"].to_numpy(), widths)
    total = twins.dense_filter(model.initial_, steps)[0]
    assert model.log_likelihood(X) == pytest.approx(total, rel=1e-9)
    varying = stated(
        KINDS[kind],
        period=12,
        harmonics=1,
        harmonic_coefficients=[[0.2, -0.1]],
        covariates=["z"],
        rate_coefficients=[[0.1], [-0.2]],
        jump_covariates=["z"],
        jump_coefficients=[[[0], [0.3]], [[-0.2], [0]]],
    )
    assert_gradient(varying, X)


@pytest.mark.parametrize(
    ("rates", "dispersion"),
    [([3, 12], 0.1), ([1e-9, 0.3], 2.0), ([1e11, 4e11], 0.01), ([20, 30], 1e-14), ([1, 1e9], 1e-9)],
)
def test_even_bins_give_what_the_pass_by_bin_gives(rates, dispersion):
    """Scores, and the statistics beside a smoothed law, are always taken by bin."""
    model = stated(rates=rates, dispersion=dispersion, width=1.0)
    X = model.sample(200, random_state=0)[0].drop(index=range(60, 75)).astype(float)
    X.loc[[0, 20, 21], "n"] = np.nan
    data, values = model._load(X, None)
    assert data._alike is not None
    request = data.request(values, "smooth")[0]
    request.for_gradient = True
    found, expected = data.run(values, "expect"), data._call(request, values)
    assert found.log_likelihood == pytest.approx(model.score_samples(X).sum(), rel=1e-12)
    for name in ("events", "observed_time", "time_in_state", "jump_counts", "by_dispersion"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("mean", [1e-6, 0.3, 50, 1e6, 1e12])
@pytest.mark.parametrize("size", [1e-3, 0.7, 14.9, 15.1, 1e5, 1e14])
def test_the_law_keeps_its_digits_at_any_size(mean, size):
    spread = np.sqrt(mean + mean**2 / size)
    counts = np.unique(np.clip([0, 1, mean - spread, mean, mean + 3 * spread], 0, 1e12).round())
    means, sizes = np.full((len(counts), 1), mean), np.full(len(counts), size)

    def exact(y, inverse):
        r, mu = 1 / inverse, mp.mpf(mean)
        ways = mp.loggamma(y + r) - mp.loggamma(r) - mp.loggamma(y + 1)
        return ways + r * mp.log(r / (r + mu)) + y * mp.log(mu / (r + mu))

    with mp.workdps(80):
        logs = [float(exact(mp.mpf(y), 1 / mp.mpf(size))) for y in counts]
        slopes = [
            float(mp.diff(lambda x, y=y: exact(mp.mpf(y), x), 1 / mp.mpf(size))) for y in counts
        ]
    found = kernels.count_log_ratios(counts, means, sizes)[:, 0]
    assert_allclose(found + negative_binomial.log_peak(counts, sizes), logs, rtol=1e-10, atol=1e-9)
    found = kernels.count_slopes(counts, means, sizes, np.ones_like(means))[2]
    found += negative_binomial.log_peak_slope(counts, sizes)
    assert_allclose(found, slopes, rtol=1e-8, atol=1e-9)
    totals = np.array([kernels.count_totals(y[None], np.ones(1), mean, size) for y in counts])
    assert_allclose(totals[:, 0] + totals[:, 1], logs, rtol=1e-10, atol=1e-9)
    assert_allclose(totals[:, 2], slopes, rtol=1e-8, atol=1e-9)


def test_counts_of_a_trillion_are_fitted():
    truth = stated(rates=[1e11, 4e11], dispersion=0.01)
    X = truth.sample(1000, random_state=0)[0]
    model = clone(truth).fit(X)
    assert_allclose(model.rates_, truth.rates_, rtol=0.02)
    errors = model.standard_errors(X)
    assert (errors["status"] == "ok").all()
    assert abs(model.dispersion_ - 0.01) < 3 * errors.loc["dispersion", "standard_error"]
    assert model.goodness_of_fit(X).pvalue > 0.01
    with pytest.raises(ValueError, match=r"limit of 100,000.*overdispersion=True"):
        MMPPCountEstimator(count="n").fit(X)
    with pytest.raises(ValueError, match="limit of 1,000,000,000,000"):
        model.fit(X.assign(n=X["n"] * 10))


def test_a_fit_converges_though_its_likelihood_is_huge():
    counts = np.random.default_rng(1).negative_binomial(5, 5 / (5 + 1e6), 400)
    assert MMPPCountEstimator(excitation="exponential").fit(counts).converged_


def test_the_dispersion_means_the_same_at_any_width():
    truth = stated(rates=[30.0], generator=[[0]], **NOISE)
    X = truth.sample(40_000, random_state=0)[0]
    wide = X.groupby(np.arange(len(X)) // 10).agg({"t": "last", "n": "sum"})
    assert clone(truth).fit(X).dispersion_ == pytest.approx(0.1, rel=0.03)
    assert clone(truth).fit(wide).dispersion_ == pytest.approx(0.1, rel=0.09)


def test_poisson_counts_get_no_dispersion():
    counts = np.random.default_rng(0).binomial(40, 0.5, 500)
    model = MMPPCountEstimator(1, overdispersion=True).fit(counts)
    assert model.standard_errors(counts).loc["dispersion", "status"] == "boundary"
    assert model.log_likelihood_ == pytest.approx(stats.poisson.logpmf(counts, counts.mean()).sum())


def test_the_forecast_of_one_level_is_negative_binomial():
    model = stated(rates=[30.0], generator=[[0]], **NOISE)
    table = model.forecast(model.sample(10, random_state=0)[0], [0.5, 20])
    assert_allclose(table["mean"], [15, 600])
    law = stats.nbinom(np.array([[5], [200]]), 10 / 40)
    assert_allclose(
        table[["q0.05", "q0.5", "q0.95"]], law.ppf([0.05, 0.5, 0.95]), atol=1, rtol=0.01
    )


def test_the_forecast_follows_the_last_counts_and_then_forgets_them():
    model = stated(NOISE, EXPONENTIAL, rates=[10.0], generator=[[0]])
    X = pd.DataFrame({"t": np.arange(1.0, 51), "n": 100})
    means = model.forecast(X, [1, 200, 201])["mean"]
    assert means[0] == pytest.approx(10 + 0.5 * 100)
    assert means[2] - means[1] == pytest.approx(20)
    assert_allclose(model.expected_rate(X, [0.5, 30.5, 50.5, 400]), [20, 60, 60, 20])


def test_a_sample_in_portions_carries_its_past(monkeypatch):
    monkeypatch.setattr(sampling, "PORTION", 3)
    model = stated(NOISE, EXPONENTIAL, rates=[10.0], generator=[[0]], branching_ratio=0.9)
    X = model.sample(600, random_state=0)[0]
    check = model.goodness_of_fit(X)
    assert min(check.pvalue, check.serial_pvalue) > 0.01


def test_states_hold_through_bins_and_move_in_holes():
    model = stated(NOISE, width=1.0)
    X = pd.DataFrame({"t": [1.0, 2, 3, 30, 31], "n": [9, 12, 10, 45, 38]})
    laws = model.state_probabilities(X, [1.2, 1.9, 5, 16, 27, 29.5])
    assert_allclose(laws[[0, 1, 5]], model.predict_proba(X)[[1, 1, 3]])
    assert (np.diff(laws[1:, 1]) > 0).all()
    assert model.segments(X)[["start", "end", "state"]].to_numpy().tolist() == [
        [0, 3, 0],
        [29, 31, 1],
    ]


def test_the_mark_family_agrees_with_scipy():
    family = marks.NegativeBinomial(mean=[2, 30], dispersion=[0.5, 0.2])
    values = np.arange(60.0)
    law = stats.nbinom([2, 5], [2 / 4, 5 / 35])
    assert_allclose(family.log_density(values), law.logpmf(values[:, None]), rtol=1e-11)
    truth = MMPPEstimator.from_parameters(**twins.KOSLIK, time="t", marks={"y": family})
    X = truth.sample(1500, random_state=0)[0]
    assert_gradient(truth, X[:200])
    one = MMPPEstimator(1, time="t", marks={"y": "negative_binomial"}).fit(X).marks_["y"]
    best = optimize.minimize_scalar(
        lambda r: -stats.nbinom.logpmf(X["y"], r, r / (r + X["y"].mean())).sum(),
        bounds=(0.01, 100),
        options={"xatol": 1e-9},
    )
    assert_allclose(one.parameters_, [[X["y"].mean(), 1 / best.x]], rtol=1e-5)
    two = MMPPEstimator(time="t", marks={"y": "negative_binomial"}).fit(X)
    errors = two.standard_errors(X).filter(like="y.", axis=0)
    assert (
        abs(errors["estimate"] - family.parameters_.ravel()) < 3 * errors["standard_error"]
    ).all()
