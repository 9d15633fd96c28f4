"""`GapHMMEstimator` on a coarse clock.

The likelihood of stamps is the literal one, averaged over times that are uniform in their ticks.
"""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from internals import at_estimates
from modulant import GapHMMEstimator, StateCountSearch
from modulant.fitting.objective import Objective
from modulant.readers.gaps import GapReader

MATRIX, INITIAL = np.array([[0.8, 0.2], [0.3, 0.7]]), np.array([0.4, 0.6])
FAMILIES = pytest.mark.parametrize("log_std", [None, [0.5, 0.9]], ids=["exponential", "lognormal"])


@pytest.fixture
def exact_at_any_count(monkeypatch):
    monkeypatch.setattr(GapReader, "is_crowded", lambda *_: False)


def known(log_std, rates=(0.6, 3), **options):
    return GapHMMEstimator.from_parameters(rates, MATRIX, INITIAL, log_std=log_std, **options)


def stamps_of(model, n_rows, seed=0):
    return np.floor(model.sample(n_rows, random_state=seed)[0] + 0.37)


def paths_of(model, stamps, max_gap=np.inf, from_zero=False):
    """Every path of the gaps' states, and its joint density with the stamps."""
    times = np.sort(stamps + stats.qmc.Sobol(len(stamps), seed=0).random(2**15), axis=1)
    if from_zero:
        stamps, times = np.r_[0, stamps], np.c_[np.zeros(len(times)), times]
    gaps, law = np.diff(times)[..., None], model.emission_
    if model.emission == "exponential":
        densities = stats.expon.pdf(gaps, scale=1 / law.rate_)
    else:
        densities = stats.lognorm.pdf(gaps, law.log_std_, scale=np.exp(law.log_mean_))
    densities[:, np.diff(stamps) > max_gap] = 1
    paths = np.array(list(itertools.product(range(2), repeat=gaps.shape[1])))
    chances = INITIAL[paths[:, 0]] * MATRIX[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    means = [densities[:, np.arange(len(path)), path].prod(axis=1).mean() for path in paths]
    return paths, chances * means


@FAMILIES
@pytest.mark.parametrize(
    ("stamps", "max_gap"),
    [
        ([0, 0, 1, 4, 4, 4], None),
        ([2, 2, 2, 2], None),
        ([0, 1, 1, 9, 9, 10], 5),
        ([0, 300, 300], None),
    ],
)
def test_the_likelihood_and_the_states_are_those_of_the_scattered_times(log_std, stamps, max_gap):
    model, stamps = known(log_std, resolution=1, max_gap=max_gap), np.array(stamps, float)
    paths, joint = paths_of(model, stamps, max_gap or np.inf)
    error = 3e-3 if log_std is None else 3e-2
    assert model.log_likelihood(stamps) == pytest.approx(np.log(joint.sum()), abs=error)
    busy = joint @ paths / joint.sum()
    assert model.predict_proba(stamps)[1:, 1] == pytest.approx(busy, abs=error / 3)
    assert model.predict(stamps)[1:].tolist() == paths[joint.argmax()].tolist()


@FAMILIES
def test_gaps_follow_an_event_at_zero(log_std):
    model, gaps = known(log_std, resolution=1, gaps=True), np.array([2.0, 0, 1, 0])
    _, joint = paths_of(model, gaps.cumsum(), from_zero=True)
    error = 3e-3 if log_std is None else 5e-2
    assert model.log_likelihood(gaps) == pytest.approx(np.log(joint.sum()), abs=error)


@pytest.mark.parametrize("rate", [0.01, 1.6, 20, 3000])
@pytest.mark.usefixtures("exact_at_any_count")
def test_one_exponential_state_is_poisson(rate):
    stamps = np.floor(np.random.default_rng(0).exponential(1 / rate, 9000).cumsum() + 0.5)
    stamps = np.r_[stamps, stamps[-1] + 1, stamps[-1] + 2]  # a nearly empty tick, and a last one
    first, span = (stamps == stamps[0]).sum(), stamps[-1] - stamps[0] - 1
    total = (len(stamps) - first - 2) * np.log(rate) - rate * span + np.log(-np.expm1(-rate))
    total += stats.poisson.logsf(first - 1, rate) + np.log(np.arange(1, first + 1)).sum()
    model = GapHMMEstimator.from_parameters([rate], [[1]], resolution=1)
    assert model.log_likelihood(stamps) == pytest.approx(total, rel=1e-10)


@FAMILIES
@pytest.mark.parametrize("rates", [(0.002, 1), (4, 30)])
def test_the_gradient_is_exact(log_std, rates):
    model = known(log_std, rates, resolution=1, max_gap=900)
    objective, p = at_estimates(model, stamps_of(model, 200))
    data = objective.data
    objective = Objective(p, replace(data, grid=data.rough().grid))
    theta = objective.theta(p)
    slopes = [
        (objective.at(theta + step).log_likelihood - objective.at(theta - step).log_likelihood)
        / (2 * step.sum())
        for step in np.diag(1e-5 * theta)
    ]
    assert objective.at(theta).slope.gradient * theta == pytest.approx(slopes * theta, abs=1e-5)


@pytest.mark.usefixtures("exact_at_any_count")
def test_a_record_too_long_to_hold_is_smoothed_in_blocks():
    model = known(None, (150, 400), resolution=1, group=1)
    stamps = stamps_of(known(None, (150, 400)), 1000)
    X = np.column_stack([np.tile(stamps, 6), np.repeat(np.arange(6), 1000)])
    alone = model.predict_proba(X[:1000])
    assert model.predict_proba(X) == pytest.approx(np.tile(alone, (6, 1)), abs=1e-12)


@FAMILIES
@pytest.mark.parametrize("gaps", [False, True])
def test_no_row_looks_ahead_and_a_stream_agrees(log_std, gaps):
    model = known(log_std, resolution=1, gaps=gaps, max_gap=4)
    X = stamps_of(known(log_std), 60)
    X = np.diff(X, prepend=0) if gaps else X
    scores, laws, stream = model.score_samples(X), model.transform(X), model.stream()
    assert scores.sum() == pytest.approx(model.log_likelihood(X))
    for first, stop in itertools.pairwise([0, 1, 2, 3, 7, 8, 20, 21, 22, 60]):
        assert model.score_samples(X[:stop]) == pytest.approx(scores[:stop], abs=1e-12)
        assert model.transform(X[:stop]) == pytest.approx(laws[:stop], abs=1e-12)
        assert stream.update(X[first:stop]) == pytest.approx(laws[first:stop], abs=1e-12)
        stream = pickle.loads(pickle.dumps(stream))


@FAMILIES
def test_a_stream_takes_silence_as_evidence(log_std):
    model, stamps = known(log_std, resolution=1), np.array([0.0, 1, 1, 1])
    stream = model.stream()
    law = stream.update(stamps)[-1]
    assert stream.state_probabilities(1.5) == pytest.approx(law @ MATRIX)
    joints = [paths_of(model, np.r_[stamps, later]) for later in range(3, 24)]
    busy = sum(joint @ paths[:, -1] for paths, joint in joints) / sum(j.sum() for _, j in joints)
    assert stream.state_probabilities(3)[1] == pytest.approx(busy, rel=0.02)


@FAMILIES
@pytest.mark.parametrize("scale", [0.1, 1, 10])
def test_residuals_are_uniform_and_independent(log_std, scale):
    model = known(log_std, (0.6 * scale, 3 * scale), resolution=1)
    fit = model.goodness_of_fit(stamps_of(model, 10_000), random_state=1)
    assert min(fit.pvalue, fit.serial_pvalue) > 0.003


@pytest.mark.parametrize("rate", [0.1, 1.6, 20])
def test_lognormal_gaps_lose_on_a_stamped_poisson_stream(rate):
    stamps = np.floor(np.random.default_rng(0).exponential(1 / rate, 3000).cumsum())
    poisson = GapHMMEstimator(1).fit(stamps)
    rival = StateCountSearch(GapHMMEstimator(emission="lognormal"), [1, 2][: 1 + (rate < 5)])
    assert rival.fit(stamps).bic(stamps) > poisson.bic(stamps)
    assert poisson.rates_[0] == pytest.approx(rate, rel=0.06)


def test_lognormal_gaps_are_recovered_and_win():
    truth = known([0.3, 0.5], (0.4, 2))
    stamps = stamps_of(truth, 3000)
    model = GapHMMEstimator(2, "lognormal").fit(stamps)
    errors = model.standard_errors(stamps)
    values = np.r_[MATRIX.ravel(), truth.emission_.parameters_.ravel()]
    assert (np.abs(errors["estimate"] - values) < 3 * errors["standard_error"]).all()
    assert (errors["standard_error"] < 0.05).all()
    assert model.resolution_ == 1
    assert model.log_likelihood_ == pytest.approx(model.log_likelihood(stamps), abs=1e-8)
    assert model.bic(stamps) < GapHMMEstimator(2).fit(stamps).bic(stamps)
    shuffled = GapHMMEstimator(2, "lognormal").fit(np.random.default_rng(0).permutation(stamps))
    assert shuffled.emission_.parameters_.tolist() == model.emission_.parameters_.tolist()
    episodes = model.segments(stamps)
    assert episodes["events"].sum() == len(stamps)
    assert [episodes["start"].iloc[0], episodes["end"].iloc[-1]] == [stamps[0], stamps[-1] + 1]


def test_a_spread_far_below_the_tick_is_recovered():
    truth = GapHMMEstimator.from_parameters([0.3], [[1]], log_std=[0.02])
    model = GapHMMEstimator(1, "lognormal", resolution=1).fit(stamps_of(truth, 2000))
    assert model.emission_.log_std_[0] == pytest.approx(0.02, rel=0.12)


@pytest.mark.parametrize("emission", ["exponential", "lognormal"])
def test_ticks_of_uneven_width_keep_the_rate(emission):
    days = np.sort(np.random.default_rng(0).uniform(0, 3652, 2000))
    months = (pd.Timestamp("2000") + pd.to_timedelta(days, "D")).to_period("M").to_timestamp()
    model = GapHMMEstimator(1, emission, time_unit="D").fit(months)
    assert model.rates_[0] == pytest.approx(2000 / 3652, rel=0.01)
    assert model.goodness_of_fit(months, random_state=1).pvalue > 0.003


@FAMILIES
def test_the_bootstrap_simulates_stamps(log_std):
    truth = GapHMMEstimator.from_parameters([2], [[1]], log_std=log_std and [0.5])
    stamps = stamps_of(truth, 500)
    model = GapHMMEstimator(1, truth.emission).fit(stamps)
    wald, drawn = (
        model.confidence_intervals(stamps, method, level=0.68, n_bootstrap=40).filter(
            like="gap", axis=0
        )
        for method in ("wald", "bootstrap")
    )
    assert (drawn["upper"] - drawn["lower"]).tolist() == pytest.approx(
        (wald["upper"] - wald["lower"]).tolist(), rel=0.45
    )


@pytest.mark.usefixtures("exact_at_any_count")
def test_clocks_too_coarse_are_named():
    stamps = np.floor(np.random.default_rng(0).exponential(1 / 600, 3000).cumsum())
    with pytest.warns(UserWarning, match="too coarse for these gaps"):
        GapHMMEstimator(1, "lognormal", tol=1e-2).fit(stamps)
    with pytest.raises(ValueError, match="limit is 100,000"):
        GapHMMEstimator.from_parameters([1e6], [[1]], resolution=1).score(stamps)
