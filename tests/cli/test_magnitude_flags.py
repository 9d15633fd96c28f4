"""`--mark COLUMN:exponential:THRESHOLD:ROUNDING`."""

import numpy as np
import pandas as pd
import pytest

MAGNITUDES = (2.95 + np.random.default_rng(0).exponential(0.43, 2000)).round(1)


@pytest.fixture
def fit(run):
    times = np.random.default_rng(1).exponential(size=2000).cumsum()
    pd.DataFrame({"time": times, "mag": MAGNITUDES}).to_csv("quakes.csv", index=False)
    return lambda mark: run(f"fit quakes.csv --states 1 --mark {mark}")


@pytest.mark.parametrize("settings", ["3:0.1", "auto:auto", "2.95:AUTO"])
def test_the_threshold_and_the_rounding_are_stated_or_found(fit, settings):
    result = fit(f"mag:exponential:{settings} --json")
    (mark,) = result.json["marks"]
    assert (mark["threshold"], mark["rounding"], result.err) == (3, 0.1, "")
    assert mark["rate"] == pytest.approx([np.log1p(0.1 / (MAGNITUDES.mean() - 3)) / 0.1])


@pytest.mark.parametrize(
    ("settings", "message"),
    [("low", "threshold 'low' is not a number"), ("3:-1", "rounding '-1' is negative")],
)
def test_bad_settings_are_named(fit, settings, message):
    assert message in fit(f"mag:exponential:{settings}").error
