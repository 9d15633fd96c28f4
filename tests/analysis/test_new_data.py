"""States between the rows, forecasts and streams."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

import twins
from modulant import MMISEstimator, MMPPCountEstimator, MMPPEstimator

EVENTS = MMPPEstimator.from_parameters(**twins.KOSLIK)
RATES, GENERATOR = EVENTS.rates_, EVENTS.generator_


def silence(length):
    return linalg.expm((GENERATOR - np.diag(RATES)) * length)


def normalised(weights):
    return weights / weights.sum()


def test_the_state_inside_a_gap_and_beyond_the_end():
    times = [0, 0.1, 1.1]
    inside = normalised(
        (EVENTS.initial_ @ silence(0.1) * RATES @ silence(0.3)) * (silence(0.7) @ RATES)
    )
    beyond = EVENTS.transform(times)[-1] @ linalg.expm(GENERATOR * 0.9)
    assert_allclose(EVENTS.state_probabilities(times, [2, 0.4]), [beyond, inside], rtol=1e-10)
    assert_allclose(
        EVENTS.state_probabilities(times, times), EVENTS.predict_proba(times), rtol=1e-10
    )
    assert EVENTS.expected_rate(times, 0.4) == pytest.approx(inside @ RATES)
    with pytest.raises(ValueError, match="before the record starts"):
        EVENTS.state_probabilities(times, [-1])


def test_the_state_inside_a_bin():
    model = MMPPCountEstimator.from_parameters(**twins.KOSLIK)
    early, late = (
        linalg.expm(twins.capped_generator(RATES, GENERATOR, 0, 7) * t) for t in (0.25, 0.75)
    )
    joint = (model.initial_ @ early[:2]) * late[:, 12:14].sum(axis=1)
    assert_allclose(
        model.state_probabilities([6], [-0.75])[0],
        normalised(joint.reshape(-1, 2).sum(0)),
        rtol=1e-10,
    )


def test_the_expected_rate_integrates_to_the_count():
    """At the maximum, each state's expected events equal its rate times its expected time."""
    options = {"period": 10, "period_slots": 2}
    times, _ = MMPPEstimator.from_parameters(**twins.KOSLIK, **options, profile=[0.5, 1.5]).sample(
        duration=60, random_state=0
    )
    model = MMPPEstimator(**options).fit(times, window=(0, 60))
    grid = (np.arange(12_000) + 0.5) / 200
    assert model.expected_rate(times, grid, window=(0, 60)).sum() / 200 == pytest.approx(
        len(times), rel=1e-4
    )


@pytest.mark.parametrize(
    ("model", "X", "size", "mu"),
    [
        (EVENTS, [0, 0.1, 0.15], 0, 0),
        (MMISEstimator.from_parameters(**twins.KOSLIK, departure_rate=0.6), [3, 9, 14], 14, 0.6),
    ],
)
def test_forecasts_are_the_dense_law(model, X, size, mu):
    levels = [0.01, 0.3, 0.5, 0.9, 0.999]
    forecast = model.forecast(X, [0.1, 3], levels)
    for row, horizon in enumerate([0.1, 3]):
        move = linalg.expm(twins.capped_generator(RATES, GENERATOR, mu, 120) * horizon)
        law = (model.transform(X)[-1] @ move[2 * size : 2 * size + 2]).reshape(-1, 2).sum(axis=1)
        assert forecast["mean"][row] == pytest.approx(law @ np.arange(121), rel=1e-10)
        assert_array_equal(forecast.iloc[row, 3:], np.searchsorted(law.cumsum(), levels))


def test_forecasts_are_calibrated():
    model = MMPPCountEstimator.from_parameters([20, 150], GENERATOR, interval=0.25, group=1)
    counts, _ = model.sample(400 * 8, random_state=0)
    rows = counts[:, 0].reshape(400, 8)
    past = np.column_stack([rows[:, :5].ravel(), np.repeat(np.arange(400), 5)])
    forecast, coming = model.forecast(past, 0.75, [0.1, 0.5, 0.9]), rows[:, 5:].sum(axis=1)
    for level in (0.1, 0.5, 0.9):
        margin, quantile = 3 * np.sqrt(level * (1 - level) / 400), forecast[f"q{level}"]
        assert (coming < quantile).mean() - margin < level < (coming <= quantile).mean() + margin


def test_huge_forecasts_come_from_simulation():
    model = MMPPEstimator.from_parameters([1e4, 1e4], GENERATOR, time_unit="h")
    forecast = model.forecast(pd.to_datetime(["2024-01-01"]), "1D")
    assert forecast["time"][0] == pd.Timestamp("2024-01-02")
    assert forecast["mean"][0] == pytest.approx(240_000)
    assert_allclose(
        forecast.iloc[0, 3:].astype(float), stats.poisson.ppf([0.05, 0.5, 0.95], 240_000), atol=20
    )


def test_a_stream_counts_the_silence_since_the_last_event():
    stream = EVENTS.stream()
    law = stream.update([0, 0.1, 0.15])[-1]
    assert_allclose(stream.state_probabilities(0.65), normalised(law @ silence(0.5)), rtol=1e-10)
    assert_allclose(stream.update([0.65])[0], normalised(law @ silence(0.5) * RATES), rtol=1e-10)


@pytest.mark.parametrize(
    ("chunk", "message"),
    [([3, 0.5], "row 1 of the chunk is earlier"), ([3, 4, np.nan], "row 2 of the chunk")],
)
def test_a_refused_chunk_leaves_the_stream_as_it_was(chunk, message):
    stream = EVENTS.stream()
    stream.update([0, 1])
    with pytest.raises(ValueError, match=message):
        stream.update(chunk)
    assert_allclose(stream.update([2]), EVENTS.transform([0, 1, 2])[2:], rtol=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        MMPPEstimator.from_parameters(**twins.KOSLIK, time="t", group="g", max_gap=2.5),
        MMPPEstimator.from_parameters(**twins.KOSLIK, time="t", group="g", gaps=True),
        MMPPEstimator.from_parameters(
            **twins.KOSLIK, time="t", group="g", window_columns=("from", "to")
        ),
        MMPPCountEstimator.from_parameters(
            **twins.KOSLIK, count="n", group="g", period=3, profile=[1, 2]
        ),
        MMPPCountEstimator.from_parameters(
            **twins.KOSLIK, count="n", time="t", group="g", max_gap=2.5
        ),
        MMISEstimator.from_parameters(
            **twins.DE_GUNST, count="n", time="t", group="g", max_gap=3.5
        ),
        MMISEstimator.from_parameters(**twins.DE_GUNST, count="n", group="g"),
    ],
)
def test_streams_with_interleaved_groups_holes_and_missing_rows(model):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "t": np.arange(60) / 2,
            "g": list("aabb") + list(rng.choice(["a", "b"], 56)),
            "from": -1,
            "to": 40,
        }
    )
    X["n"] = np.where(rng.random(60) < 0.25, np.nan, rng.poisson(6, 60))
    stream = model.stream()
    found = np.vstack(
        [
            stream.update(X.iloc[rows])
            for rows in np.split(np.arange(60), [4, 5, 6, 9, 10, 11, 12, 30, 31, 33])
        ]
    )
    assert_allclose(found, model.transform(X), atol=1e-10)
