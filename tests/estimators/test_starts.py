"""Starting values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import twins
from internals import at_estimates, objective_of, starts_of
from modulant import MMPPCountEstimator, MMPPEstimator, marks
from modulant.fitting.clusters import clustered
from modulant.fitting.screening import shortlist
from modulant.fitting.starts import _windows


def test_no_start_gives_a_state_to_one_short_gap():
    gaps, _ = MMPPEstimator.from_parameters(**twins.KOSLIK_3, gaps=True).sample(
        3000, random_state=0
    )
    gaps[1500] = 1e-10
    starts = starts_of(MMPPEstimator(5, gaps=True), gaps)
    assert np.max([start.rates for start in starts]) < 1e4


def test_no_start_has_two_states_alike():
    for start in starts_of(MMPPCountEstimator(4), np.full(50, 3)):
        assert len(set(start.rates)) == 4


def test_states_that_the_chain_names_are_tried_in_any_order():
    gaps = np.random.default_rng(0).exponential(np.repeat([0.1, 3, 1], 60))
    model = MMPPEstimator(3, gaps=True, transitions=np.eye(3, k=1), initial=[1, 0, 0]).fit(gaps)
    assert_allclose(model.rates_, 1 / gaps.reshape(3, 60).mean(axis=1), rtol=0.2)
    assert any(tuple(np.argsort(start.rates)) == (2, 1, 0) for start in starts_of(model, gaps))


def test_windows_widen_until_one_holds_some_time():
    times = np.repeat([0.0, 1.0], [200, 50_000])
    objective, p = at_estimates(MMPPEstimator.from_parameters([1], [[0]], resolution=0), times)
    assert _windows(objective.data, p, 1)[1].sum() == pytest.approx(1)


def test_a_label_that_the_start_does_not_see_can_still_grow():
    labels = np.zeros(12_000)
    labels[1] = 1
    X = np.column_stack([np.arange(12_000), labels])
    (start,) = starts_of(MMPPEstimator(marks={1: "categorical"}, n_init=1), X)
    assert start["marks"].min() >= 1e-6


def test_a_start_sees_regimes_that_differ_only_in_their_labels():
    """Sorting by rate cannot find them, nor can bands of the labels' numbers."""
    shares = np.tile(np.eye(3), 4) / 4
    jumps = twins.with_diagonal(np.full((3, 3), 0.01))
    family = marks.Categorical(range(12), shares)
    X, _ = MMPPEstimator.from_parameters([1, 1, 1], jumps, marks={1: family}).sample(
        1500, random_state=0
    )
    starts = starts_of(MMPPEstimator(3, marks={1: "categorical"}), X)
    assert max((start["marks"] @ shares.T * 4).max(axis=0).min() for start in starts) > 0.8


def ten_regimes():
    """Nine of them drive two of 15 units each."""
    rng = np.random.default_rng(4)
    rates = np.full((10, 15), 0.3)
    for k in range(10):
        rates[k, rng.choice(15, 2, replace=False)] += rng.uniform(5, 40, 2)
    rates[0] = 0.3
    jumps = np.zeros((10, 10))
    jumps[0, 1:], jumps[1:, 0] = 0.15, rng.uniform(1, 6, 9)
    units = marks.Categorical(range(15), rates / rates.sum(axis=1, keepdims=True))
    truth = MMPPEstimator.from_parameters(
        rates.sum(axis=1), twins.with_diagonal(jumps), time="t", marks={"unit": units}
    )
    return truth.sample(4000, random_state=4)[0]


def test_ten_regimes_in_three_states():
    model = MMPPEstimator(3, time="t", marks={"unit": "categorical"})
    assert model.fit(ten_regimes()).log_likelihood_ >= 1692.48


@pytest.mark.parametrize("is_named", [False, True])
def test_two_states_for_one_regime_give_way_to_one_for_each(is_named):
    ring = np.roll(np.eye(4), 1, axis=1)
    chain = {"rates": np.ones(4), "generator": twins.with_diagonal(ring / 30)}
    options = {"transitions": ring if is_named else None, "max_iter": 40}
    truth, trap = (
        MMPPEstimator.from_parameters(**chain, marks={1: marks.Normal(*laws)}, **options)
        for laws in [([0, 20, 25, 45], 1), ([-1, 1, 22, 45], [1, 1, 3, 1])]
    )
    X, _ = truth.sample(400, random_state=0)
    objective, p = at_estimates(trap, X)
    stuck, freed = (
        trap._options().race().run(objective, starts).point.log_likelihood
        for starts in ([p], shortlist(objective, objective.data, [p] * 4, trap._options()))
    )
    assert stuck < truth.log_likelihood(X) < freed


def test_a_spare_state_is_tried_on_a_narrow_band_of_marks():
    rng = np.random.default_rng(1)
    values = np.where(rng.random(600) < 0.025, rng.normal(0.7, 0.004, 600), rng.normal(size=600))
    X = np.column_stack([rng.exponential(size=600).cumsum(), values])
    family = MMPPEstimator(marks={1: "normal"}).fit(X).marks_[1]
    assert family.mean_[family.std_.argmin()] == pytest.approx(0.7, abs=0.005)


def test_a_mark_that_is_missing_in_the_part_that_is_clustered_keeps_its_law():
    X = np.random.default_rng(0).normal(size=(100, 4)).cumsum(axis=0)
    X[:, 0], X[:50, 2:] = np.arange(100), np.nan
    model = MMPPEstimator(marks={(1, 2): "normal", 3: "normal"}, n_init=1)
    (template,), part = starts_of(model, X), objective_of(model, X).data.take(np.arange(50))
    start = next(clustered(part, template, np.random.default_rng(0)))
    assert np.isfinite(start["marks"]).all()
    assert_allclose(start["marks"][:, -2:], [[np.nanmean(X[:, 3]), np.nanstd(X[:, 3])]] * 2)


def test_earthquakes_by_place(real_data):
    X = pd.read_csv(real_data / "phuket.csv")
    model = MMPPEstimator(3, time="time", marks={"latitude": "normal", "longitude": "normal"})
    assert model.fit(X).log_likelihood_ > -5684.408


def test_spikes_by_unit(real_data):
    X = pd.read_csv(real_data / "linear_track_spikes.csv")
    model = MMPPEstimator(3, time="time", marks={"unit": "categorical"})
    assert model.fit(X).log_likelihood_ > -17624.958
