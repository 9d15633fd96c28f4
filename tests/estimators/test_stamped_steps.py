"""`StepPoissonEstimator` on a coarse clock."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from modulant import GapHMMEstimator, StepPoissonEstimator


def poisson_stamps(rate, n_rows, seed):
    """They begin and end inside a tick."""
    rng = np.random.default_rng(seed)
    return np.floor(rng.random() + rng.exponential(1 / rate, n_rows).cumsum())


@pytest.mark.parametrize(
    ("stamps", "window", "max_gap"),
    [
        ([0, 0, 1, 4, 4, 4], None, None),
        ([2, 2, 2], None, None),
        ([1, 1, 2, 4], (0.5, 7), None),
        ([1, 1, 2, 4, 4], (0, 4), None),
        ([0, 1, 1, 9, 9, 20], (0, 30), 5),
    ],
)
def test_the_likelihood_is_the_literal_one_averaged_over_the_ticks(stamps, window, max_gap):
    stamps, rates = np.array(stamps, float), np.array([1.5, 0.4, 2.5])
    model = StepPoissonEstimator.from_parameters(rates, [2, 4], resolution=1, max_gap=max_gap)
    times = np.sort(stamps + stats.qmc.Sobol(len(stamps), seed=0).random(2**14), axis=1)
    logs = np.log(rates[np.searchsorted([2, 4], times)])
    edges, marks = times, stamps
    if window is not None:
        start, end = np.full((2, len(times)), np.array(window)[:, None])
        edges, marks = (
            np.c_[start, times, np.maximum(end, times[:, -1])],
            np.r_[window[0], stamps, window[1]],
        )
        logs = np.c_[logs[:, :1], logs, np.zeros(len(times))]
    areas = np.interp(edges, [0, 2, 4, 40], np.cumsum([0, *(rates * [2, 2, 36])]))
    terms = (logs[:, 1:] - np.diff(areas))[:, np.diff(marks) <= (max_gap or np.inf)]
    right = special.logsumexp(terms.sum(axis=1)) - np.log(len(times))
    assert model.log_likelihood(stamps, window=window) == pytest.approx(right, abs=1e-3)


@pytest.mark.parametrize("rate", [0.1, 1.6, 150])
def test_one_step_is_one_exponential_state(rate):
    stamps = poisson_stamps(rate, 1000, 0)
    steps, gaps = StepPoissonEstimator(1).fit(stamps), GapHMMEstimator(1).fit(stamps)
    assert steps.rates_ == pytest.approx(gaps.rates_, rel=1e-6)
    assert steps.bic(stamps) == pytest.approx(gaps.bic(stamps), abs=1e-6)
    assert steps.score_samples(stamps) == pytest.approx(gaps.score_samples(stamps), abs=1e-4)


def test_change_points_are_the_best_edges_of_ticks():
    rng = np.random.default_rng(0)
    for _ in range(10):
        counts = rng.poisson(rng.gamma(1.5, 3, 14))
        best = max(
            special.xlogy(sums, sums / np.diff(edges)).sum() - counts.sum()
            for cuts in itertools.combinations(range(1, 14), 2)
            if (sums := np.add.reduceat(counts, (edges := [0, *cuts, 14])[:-1])).min() >= 5
        )
        stamps = np.repeat(np.arange(14) / 10, counts)
        model = StepPoissonEstimator(3, resolution=0.1).fit(stamps, window=(0, 1.4))
        assert model.log_likelihood_ == pytest.approx(best + counts.sum() * np.log(10))


def test_rates_are_the_best_for_their_steps():
    stamps = np.repeat(np.arange(8), [3, 40, 38, 45, 9, 12, 8, 2])
    model = StepPoissonEstimator(2).fit(stamps)
    assert model.change_points_.tolist() == [4]

    def loss(logs):
        return -StepPoissonEstimator.from_parameters(np.exp(logs), [4]).log_likelihood(stamps)

    assert model.rates_ == pytest.approx(np.exp(optimize.minimize(loss, [3, 2]).x), rel=1e-4)
    assert model.predict(stamps).tolist() == (stamps >= 4).tolist()
    episodes = model.segments(stamps)[["start", "end", "events"]]
    assert episodes.to_numpy().tolist() == [[0, 4, 126], [4, 8, 31]]


@pytest.mark.parametrize("rate", [1.6, 20, 300])
def test_ticks_make_no_change_points(rate):
    found = [
        len(StepPoissonEstimator("auto").fit(poisson_stamps(rate, 3000, k)).rates_)
        for k in range(20)
    ]
    assert found.count(1) >= 17


@pytest.mark.parametrize("method", ["optimal", "kmeans"])
def test_dates_groups_and_holes(method):
    truth = StepPoissonEstimator.from_parameters([4, 12], [100])
    X = pd.concat(
        pd.DataFrame({"t": np.floor(truth.sample(duration=200, random_state=k)[0]), "trial": k})
        for k in range(3)
    ).query("not 30 <= t < 50")
    X["t"] = pd.Timestamp("2024") + pd.to_timedelta(X["t"], "s")
    model = StepPoissonEstimator(2, method, time="t", group="trial", max_gap="10s")
    cut = model.fit(X.sample(frac=1, random_state=0)).change_points_[0]
    assert cut == cut.floor("s")
    assert model.segments(X)["events"].sum() == len(X)
    if method == "optimal":
        assert cut == pd.Timestamp("2024-01-01 00:01:40")
        assert model.rates_ == pytest.approx([4, 12], rel=0.08)
    fit = model.goodness_of_fit(X, n_bootstrap=5, random_state=1)
    assert 0 < fit.bootstrap_pvalue <= 1


@pytest.mark.parametrize("scale", [0.1, 1.6, 20])
def test_residuals_are_uniform_and_no_row_looks_ahead(scale):
    model = StepPoissonEstimator.from_parameters([scale, 3 * scale], [3000.5 / scale], resolution=1)
    stamps = np.floor(model.sample(10_000, random_state=0)[0])
    fit = model.goodness_of_fit(stamps, random_state=1)
    assert min(fit.pvalue, fit.serial_pvalue) > 0.003
    scores = model.score_samples(stamps)
    assert scores.sum() == pytest.approx(model.log_likelihood(stamps))
    for stop in range(1, 30):
        assert model.score_samples(stamps[:stop]) == pytest.approx(scores[:stop], abs=1e-12)


def test_too_few_ticks_are_named():
    with pytest.raises(ValueError, match="room for 3; lower n_states"):
        StepPoissonEstimator(4).fit(np.repeat([0, 1, 2], 50))
