"""Huge requests are refused at once, and large ones come in portions that join rightly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg

from modulant import MMISEstimator, MMPPCountEstimator, MMPPEstimator, simulate
from modulant.estimators import sampling
from modulant.simulate import _limits

RATES, GENERATOR = np.array([2.0, 15.0]), np.array([[-0.1, 0.1], [0.3, -0.3]])
EVENTS = MMPPEstimator.from_parameters(RATES, GENERATOR)
FAST = MMPPEstimator.from_parameters(RATES, 1e10 * GENERATOR)
RARE = MMPPEstimator.from_parameters(RATES / 1e9, GENERATOR / 1e9, period=1, profile=[1, 1])
SIZES = MMISEstimator.from_parameters(RATES, GENERATOR, departure_rate=0.5)


@pytest.mark.parametrize(
    "call",
    [
        lambda: EVENTS.sample(10**10),
        lambda: EVENTS.sample(duration=1e9),
        lambda: FAST.sample(100),
        lambda: FAST.sample(duration=100),
        lambda: RARE.sample(100),
        lambda: RARE.sample(duration=1e12),
        lambda: MMPPCountEstimator.from_parameters(RATES, GENERATOR).sample(10**9),
        lambda: MMPPCountEstimator.from_parameters(RATES, 1e9 * GENERATOR).sample(100),
        lambda: MMPPCountEstimator.from_parameters(RATES, 1e9 * GENERATOR).sample(1),
        lambda: MMPPCountEstimator.from_parameters(1e20 * RATES, GENERATOR).sample(1),
        lambda: SIZES.sample(10**400),
        lambda: SIZES.sample(3, initial_size=10**30),
        lambda: EVENTS.sample_paths([0, 1, 50], 10**7),
        lambda: EVENTS.sample_paths([0, 1, 50], 10**12),
        lambda: simulate.continuous_chain([[-1e9, 1e9, 0], [1e9, -1e9, 0], [1, 0, -1]], 1000),
        lambda: simulate.immigration_death(20, 1, 1e7),
    ],
)
def test_refused(call):
    with pytest.raises(ValueError, match=r"the limit is 2\^"):
        call()


def test_the_slots_of_all_groups_count():
    X = np.c_[np.tile([0, 1e5], 1000), np.arange(2000) // 2]
    with pytest.raises(ValueError, match="200,000,000 slots of the period, and the limit"):
        MMPPEstimator.from_parameters([1], [[0]], period=1, profile=[1, 1], group=1).score(X)


def test_a_fast_state_that_is_rare_is_not_refused():
    generator = [[-1e-3, 1e-3], [1e9, -1e9]]
    assert 1700 < len(simulate.continuous_chain(generator, 1e6, random_state=0).times) < 2300
    model = MMPPEstimator.from_parameters([1e-3, 1e9], generator)
    assert 1700 < len(model.sample(duration=1e6, random_state=0)[0]) < 2300


@pytest.mark.parametrize("decay", [0, 0.2])
def test_expected_totals(decay):
    def rate(t):
        return linalg.expm(GENERATOR * t) @ RATES * np.exp(-decay * (30 - t))

    found = _limits.expected_totals(GENERATOR.clip(0), RATES, 30, decay)
    assert_allclose(found, integrate.quad_vec(rate, 0, 30)[0], rtol=1e-10)


@pytest.fixture
def small_portions(monkeypatch):
    monkeypatch.setattr(_limits, "PORTION", 100)
    monkeypatch.setattr(sampling, "PORTION", 9)


def share_of_changes(states):
    return np.mean(states[1:] != states[:-1])


@pytest.mark.usefixtures("small_portions")
def test_portions_of_a_path_and_of_events():
    path = simulate.continuous_chain(GENERATOR, 4e4, random_state=0)
    assert share_of_changes(path.states) == 1
    stays = np.bincount(path.states, path.durations) / np.bincount(path.states)
    assert_allclose(stays, [10, 10 / 3], rtol=0.06)
    times, _ = EVENTS.sample(duration=4000, random_state=0)
    assert 0 < times[0] < times[-1] < 4000
    assert EVENTS.goodness_of_fit(times).pvalue > 0.01


@pytest.mark.usefixtures("small_portions")
@pytest.mark.parametrize(
    "model",
    [
        MMPPCountEstimator.from_parameters(
            RATES, GENERATOR, width=0.5, period=3, profile=[1, 2, 3]
        ),
        SIZES,
    ],
)
def test_portions_of_rows(model):
    X, states = model.sample(1500, random_state=0)
    expected = 2 * 0.75 * linalg.expm(GENERATOR)[0, 1]
    assert share_of_changes(states) == pytest.approx(expected, abs=0.03)
    check = model.goodness_of_fit(X)
    assert min(check.pvalue, check.serial_pvalue) > 0.01
