"""Durations in all their spellings, and spans that 64 bits of nanoseconds cannot hold."""

import datetime as dt
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from modulant import MMPPCountEstimator, MMPPEstimator, read_table
from modulant.data.durations import nanoseconds, parse_duration

pytestmark = pytest.mark.filterwarnings("error")

DATES = pd.Series(pd.Timestamp("2024-03-29") + pd.to_timedelta(np.arange(40) ** 1.1, unit="h"))
YEARS = [dt.datetime(year, 6, 1) for year in range(1700, 2021, 10)]


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        *{"h": 3600, "d": 86_400, "W": 604_800, "5min": 300, "5m": 300, "5T": 300}.items(),
        *{"1.5h": 5400, ".5 Hours": 1800, "1h 30m": 5400, "250ms": 0.25, "1e3s": 1000}.items(),
        *{"01:30:00": 5400, "1 day, 2:00:00": 93_600, "0 days 00:00:01.500000": 1.5}.items(),
        ("365250D", 31_557_600_000),
        (dt.timedelta(minutes=2), 120),
        (np.timedelta64(3, "5m"), 900),
        (pd.offsets.Hour(2), 7200),
    ],
)
def test_spellings(value, seconds):
    assert nanoseconds(parse_duration(value, "width")) == seconds * 10**9


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        *[(value, "no unit") for value in (3600, 0.5, "6", np.int64(60), np.timedelta64(5))],
        *[(value, "months and years differ") for value in ("MS", "3MS", "M", "YS", "month")],
        *[(value, "comma is ambiguous") for value in ("1,5h", "1,500s")],
        *[(value, "use one like") for value in ("1 5h", "1.5.5h", "1h30", "-1h", "0s", "", [1])],
    ],
)
def test_a_doubtful_unit_is_refused(value, cause):
    with pytest.raises(ValueError, match=f"time_unit=.*{cause}"):
        MMPPEstimator(1, time_unit=value).fit(DATES)


@pytest.mark.parametrize("name", ["max_gap", "period", "width", "interval"])
@pytest.mark.parametrize("text", ["MS", "1,5h"])
def test_every_duration_is_read_alike(name, text):
    with pytest.raises(ValueError, match=f"{name}='{text}' is not"):
        MMPPCountEstimator(1, time_unit="h", **{name: text}).fit([1, 2, 3])


def test_a_number_in_quotes_is_in_the_unit_of_the_rates():
    model = MMPPEstimator(1, time_unit="h").fit(DATES)
    pd.testing.assert_frame_equal(model.forecast(DATES, "6"), model.forecast(DATES, "6h"))
    assert MMPPCountEstimator(1, interval="2").fit([4, 8]).rates_ == pytest.approx(3)


def test_a_pickle_keeps_the_unit_that_it_was_fitted_with():
    model = MMPPEstimator(1, time_unit="3600ns").fit(DATES)
    score = model.score(DATES)
    with pytest.warns(UserWarning, match="fitted with time_unit=3600 taken as"):
        opened = pickle.loads(pickle.dumps(model.set_params(time_unit=3600)))
    assert opened.score(DATES) == score


def in_a_file(dates):
    return read_table(io.StringIO("\n".join(["date", *(f"{date:%Y-%m-%d}" for date in dates)])))


@pytest.mark.parametrize(
    "X",
    [
        in_a_file(YEARS),
        YEARS,
        *(np.array(YEARS, f"M8[{tick}]") for tick in ("D", "s", "us", "ns")),
        pd.to_datetime(YEARS).tz_localize("Europe/Berlin"),
        [date.replace(year=date.year - 800) for date in YEARS],
        [date - YEARS[0] for date in YEARS],
    ],
)
def test_centuries(X):
    model = MMPPEstimator(1, time_unit="365.25D").fit(X)
    assert_allclose(model.rates_, 0.1, rtol=1e-4)
    episode = model.segments(X).iloc[0]
    days = (nanoseconds(episode["end"]) - nanoseconds(episode["start"])) / 86_400e9
    assert days == pytest.approx((YEARS[-1] - YEARS[0]).days, abs=1)
    ahead = model.forecast(X, "365250D").iloc[0]
    assert ahead["mean"] == pytest.approx(100, rel=1e-4)
    assert nanoseconds(ahead["time"]) - nanoseconds(episode["end"]) == pytest.approx(
        365250 * 864e11
    )


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_a_period_over_centuries(zone):
    dates = pd.DatetimeIndex(np.array(YEARS, "M8[ns]"), tz=zone)
    model = MMPPEstimator.from_parameters(
        [1], [[0]], period="W", profile=np.arange(1, 8), time_unit="D"
    )
    noons = dates[[0, 15, -2]] + pd.Timedelta(12, "h")
    assert_allclose(model.expected_rate(dates, noons), noons.day_of_week + 1)


def test_a_stream_finds_a_group_that_is_a_date():
    X = pd.DataFrame({"t": DATES, "g": DATES.dt.floor("D")})
    stream = MMPPEstimator(1, time="t", group="g").fit(X).stream()
    stream.update(X)
    for group in (X["g"].iloc[-1], X["g"].to_numpy()[-1]):
        assert_allclose(stream.state_probabilities(DATES.iloc[-1], group=group), 1)
