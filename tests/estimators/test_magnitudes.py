"""Exponential marks that start at a threshold and are rounded."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import twins
from modulant import MMPPEstimator, marks
from modulant.marks._magnitudes import find_step, misfit

LN_10 = np.log(10)
EXCESS = np.random.default_rng(0).exponential(1 / LN_10, 20_000)
MAGNITUDES = (2.95 + EXCESS).round(1)  # with b = 1, and complete from the bin 3.0


def fit(values, family):
    X = pd.DataFrame({"t": np.sqrt(np.arange(len(values))), "mag": values})
    return MMPPEstimator(1, time="t", marks={"mag": family}).fit(X).marks_["mag"]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("rounding", [0.1, "auto"])
@pytest.mark.parametrize("threshold", [3.0, 2.95, "auto"])
def test_the_rate_is_that_of_what_was_recorded(threshold, rounding, dtype):
    stated = marks.Exponential(threshold, rounding=rounding)
    family = fit(MAGNITUDES.astype(dtype), stated)
    values, counts = np.unique(MAGNITUDES, return_counts=True)

    def loss(rate):
        law = stats.expon(2.95, 1 / rate)
        return -counts @ np.log(law.sf(values - 0.05) - law.sf(values + 0.05))

    assert_allclose(family.rate_, optimize.minimize_scalar(loss, bounds=(1, 4)).x, rtol=1e-5)
    assert_allclose(family.rate_ / LN_10, 1, atol=3 / np.sqrt(len(MAGNITUDES)))
    assert_allclose(family.mean_, MAGNITUDES.mean(), rtol=1e-6)
    assert (family.threshold, family.rounding) == (3.0, 0.1)
    assert (stated.threshold, stated.rounding) == (threshold, rounding)


def test_values_that_are_not_rounded_start_at_the_least():
    family = fit(3 + EXCESS, marks.Exponential("auto", rounding="auto"))
    least, scale = stats.expon.fit(3 + EXCESS)
    assert (family.threshold, family.rounding) == (least, 0)
    assert_allclose(family.rate_, 1 / scale)


@pytest.mark.parametrize("step", [0.1, 0.25, 0.01, 1 / 3, 5, 1e-9])
@pytest.mark.parametrize("steps", [[0, 1, 1, 2, 7], [0, 2, 5, 9, 40, 300]])
def test_the_step_of_a_grid_is_found(step, steps):
    assert find_step(step * (17.5 + np.array(steps))) == pytest.approx(step, rel=1e-3)


def test_samples_can_be_recorded_and_follow_the_law():
    family = marks.Exponential(-0.5, [2.0], rounding=0.1)
    draws = family.sample(np.zeros(20_000, int), np.random.default_rng(0))
    assert (draws == draws.round(1)).all()
    law, steps = stats.geom(-np.expm1(-0.2), -1), np.round((draws + 0.5) / 0.1)
    seen = np.bincount(steps.clip(0, 20).astype(int))
    assert stats.chisquare(seen, len(draws) * np.r_[law.pmf(range(20)), law.sf(19)]).pvalue > 0.01


@pytest.mark.parametrize(
    ("values", "family", "message"),
    [
        (MAGNITUDES, "exponential", r"starts at 3, far above .*\(threshold=3, rounding=0.1\)"),
        (3 + EXCESS[:50], "exponential", r"far above .*\(threshold=3.00\d*\)"),
        (MAGNITUDES, marks.Exponential(3), r"1[23]% too high.*\(threshold=3, rounding=0.1\)"),
        (MAGNITUDES, marks.Exponential("auto"), r"too high.*\(threshold=3, rounding=0.1\)"),
        (MAGNITUDES, marks.Exponential(2.5, rounding=0.1), r"far above .*threshold=3,"),
        (np.ceil(EXCESS * 2), "exponential", r"too low.*\(threshold=1, rounding=1\)"),
        ((3 + EXCESS).round(1), marks.Exponential(3, rounding=0.1), "too few values near"),
        (
            MAGNITUDES[(MAGNITUDES > 3.45) | (np.arange(20_000) % 9 == 0)],
            marks.Exponential(2.95),
            r"too few.*threshold=3.5,",
        ),
    ],
)
def test_settings_that_are_plainly_wrong_are_named(values, family, message):
    with pytest.warns(UserWarning, match=message) as caught:
        fit(values, family)
    assert len(caught) == 1


def test_the_advice_for_values_that_are_not_rounded_can_be_followed():
    values = 3.14159 + EXCESS[:50]
    with pytest.warns(UserWarning, match="far above") as caught:
        fit(values, "exponential")
    threshold = float(str(caught[0].message).split("=")[-1].strip(")"))
    assert_allclose(fit(values, marks.Exponential(threshold)).rate_, 1 / stats.expon.fit(values)[1])


@pytest.mark.parametrize("n", [3, 10, 100, 3000])
def test_right_settings_give_no_warning(n):
    rng = np.random.default_rng(n)
    for _ in range(50):
        excess = rng.exponential(rng.choice([0.4, rng.uniform(0.2, 5)], n))
        assert misfit(excess, 0, 0, "y") is None
        assert misfit((2.95 + excess).round(1), 2.95, 0, "y") is None
        assert misfit((2.95 + excess).round(1), 3.0, 0.1, "y") is None
        assert misfit(excess.round(3), 0, 0, "y") is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: marks.Exponential("least"), "threshold must be finite, or 'auto'"),
        (lambda: marks.Exponential(rounding=-1), "rounding must be 0 or more"),
        (lambda: marks.Exponential(rounding=np.nan), "rounding must be finite"),
        (lambda: fit([3, 3.1, 3.25], marks.Exponential(3, rounding=0.1)), "3.25.*steps.*row 2"),
        (lambda: fit([3, 2.9, 3.2], marks.Exponential(3, rounding=0.1)), "below.*row 1"),
        (lambda: fit([np.nan] * 3, marks.Exponential("auto")), "no values"),
        (
            lambda: MMPPEstimator.from_parameters(
                **twins.KOSLIK, marks={1: marks.Exponential("auto", [1, 2])}
            ),
            "only fit.*'auto'",
        ),
    ],
)
def test_bad_settings(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_pickle_from_before_rounding_still_works():
    family = marks.Exponential(4, [0.5])
    del family.rounding
    loaded = pickle.loads(pickle.dumps(family))
    assert_allclose(loaded.log_density(np.array([5.0])), stats.expon(4, 2).logpdf(5))


def test_real_catalogues(real_data):
    magnitudes = pd.read_csv(real_data / "phuket.csv")["magnitude"]
    family = fit(magnitudes, marks.Exponential("auto", rounding="auto"))
    assert (family.threshold, family.rounding) == (5.0, 0.1)
    assert_allclose(family.rate_, 1 / (magnitudes.mean() - 4.95), rtol=0.01)  # Utsu's estimate
    week = pd.read_csv(real_data / "usgs_all_week.csv")["mag"]
    with pytest.warns(UserWarning, match="too few values near the threshold -1.14"):
        fit(week, marks.Exponential("auto", rounding="auto"))
