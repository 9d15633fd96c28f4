"""The conversions, against pandas and against counting by hand."""

import numpy as np
import pandas as pd
import pytest

from modulant import MMISEstimator, MMPPCountEstimator, convert

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

T = pd.Timestamp
MINUTES = pd.date_range("2023-05-08", periods=200, freq="min")
COUNTS = np.random.default_rng(0).poisson(np.repeat([0.7, 9, 0.7, 2], 50))
COUNTS[[0, -1]] = 1


def rate_of(frame, count, **options):
    time = frame.attrs["time"]
    return (
        MMPPCountEstimator(1, time=time, count=count, time_unit="min", **options)
        .fit(frame)
        .rates_[0]
    )


@pytest.mark.parametrize("zone", [None, "Europe/Berlin", "Asia/Kolkata"])
@pytest.mark.parametrize(("width", "stamp"), [("1h", "end"), ("6h", "start"), ("1D", "end")])
def test_bins_are_those_of_pandas(zone, width, stamp):
    hours = np.random.default_rng(1).integers(24 * 20, size=60)
    times = T("2023-03-17", tz=zone) + pd.to_timedelta(hours, "h")
    found = convert.counts_from_events(pd.DataFrame({"at": times}), width, stamp=stamp)
    label = {"end": "right", "start": "left"}[stamp]
    expected = pd.Series(1, times).resample(width, label=label).sum()
    assert (list(found["at"]), list(found["count"])) == (list(expected.index), list(expected))


def test_an_event_on_an_edge_is_in_the_later_bin():
    found = convert.counts_from_events(np.arange(1, 8) / 10, 0.1, stamp="start")
    assert found.to_dict("list") == {"time": list(np.arange(1, 8) / 10), "count": [1] * 7}


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_a_partial_bin_is_no_outage(stamp):
    times = pd.date_range("2023-05-08 00:04:30", "2023-05-08 00:30:20", freq="s")
    counts = convert.counts_from_events(times, "5min", stamp=stamp)
    assert counts["count"].dropna().tolist() == [30, *[300] * 5, 21]
    assert rate_of(counts, "count", stamp=stamp) == pytest.approx(60, rel=1e-3)


def test_groups_and_windows_of_bins():
    events = pd.DataFrame({"t": [4.5, 1.2, 1.4, 3.5], "site": list("baaa")})
    own = convert.counts_from_events(events, 1, time="t", group="site").dropna()
    assert own.to_numpy().tolist() == [[2, 2, "a"], [3, 0, "a"], [4, 1, "a"], [5, 1, "b"]]
    shared = convert.counts_from_events(events, 2, time="t", group="site", window=(0, 7))
    assert shared.t.tolist() == [2, 4, 6, 7] * 2
    assert shared["count"].tolist() == [2, 1, 0, 0, 0, 0, 1, 0]
    with pytest.raises(ValueError, match=r"\(4.5\) outside the window in row 0"):
        convert.counts_from_events(events, 1, window=(0, 4))


def test_bins_that_make_no_sense():
    with pytest.warns(UserWarning, match="narrower than a tick"):
        convert.counts_from_events(MINUTES.repeat(3), "10s")
    with pytest.raises(ValueError, match="would make 1,000,000,001 rows"):
        convert.counts_from_events([0, 1e9], 1)
    with pytest.raises(ValueError, match="width must be positive"):
        convert.counts_from_events([0, 1], 0)


def test_counters_with_resets_in_any_order():
    totals = np.r_[10**9 + COUNTS[:70].cumsum(), COUNTS[70:].cumsum()]
    one = pd.DataFrame({"time": MINUTES, "total": totals, "host": "a"})
    rows = pd.concat([one, one.assign(host="b", total=2 * totals), one[:3]])
    before = (rows := rows.sample(frac=1, random_state=0)).copy()
    found = convert.counts_from_counter(rows, "total", time="time", group="host")
    expected = np.r_[np.nan, COUNTS[1:]]
    np.testing.assert_array_equal(found.total, np.r_[expected, 2 * expected])
    pd.testing.assert_frame_equal(rows, before)
    with pytest.raises(ValueError, match=r"second, different value.*set group"):
        convert.counts_from_counter(rows, "total", time="time")


def test_a_missed_reading_loses_no_event():
    rows = pd.DataFrame({"time": MINUTES, "total": COUNTS.cumsum() * 1.0})
    rows.loc[60:62, "total"] = np.nan
    found = convert.counts_from_counter(rows, "total", time="time")
    assert rate_of(found, "total") == pytest.approx(COUNTS[1:].mean())


@pytest.mark.parametrize(
    ("totals", "counts"),
    [
        ([1000, 1003, 1001, 1004], [np.nan, 3, np.nan, 3]),
        ([1000, 1003, 0, 1008, 1010], [np.nan, 3, np.nan, np.nan, 2]),
    ],
)
def test_a_correction_or_a_dropout_is_no_burst(totals, counts):
    with pytest.warns(UserWarning, match="falls without beginning again.*row 2"):
        np.testing.assert_array_equal(convert.counts_from_counter(totals, 0)[0], counts)


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize(("per", "factor", "decimals"), [("s", 1 / 60, 2), ("h", 60, 0)])
def test_rates_give_back_their_counts(stamp, per, factor, decimals):
    rows = pd.DataFrame({"time": MINUTES, "rate": (COUNTS * factor).round(decimals)})
    kept = np.r_[:55, 90:200]
    found = convert.counts_from_rate(rows.iloc[kept], "rate", per, time="time", stamp=stamp)
    assert found.rate.dropna().tolist() == COUNTS[kept].tolist()
    assert rate_of(found, "rate", stamp=stamp) == pytest.approx(COUNTS[kept].mean())


def test_smoothed_rates_keep_their_total():
    with pytest.warns(UserWarning, match="come to no whole counts"):
        found = convert.counts_from_rate(np.full(100, 0.0051), 0, "s", width="min")
    assert found[0].sum() == 31


def test_rates_of_months():
    rows = pd.DataFrame({"month": pd.period_range("2023-01", periods=3, freq="M"), "daily": 2.0})
    found = convert.counts_from_rate(rows, "daily", "D", time="month")
    assert found.daily.tolist() == [62, 56, 62]
    assert rate_of(found, "daily") == pytest.approx(2 / 1440)


@pytest.mark.parametrize(
    "times",
    [
        MINUTES,
        pd.date_range("2023-03-01", periods=200, freq="D", tz="Europe/Berlin"),
        pd.date_range("2003-01-01", periods=200, freq="MS"),
        pd.date_range("2003-01-31", periods=200, freq="ME"),
        MINUTES - MINUTES[0],
        np.arange(200) * 5,
    ],
    ids=["minutes", "days", "months", "ends", "durations", "numbers"],
)
def test_absent_rows_come_back(times):
    rows = pd.DataFrame({"time": times, "n": COUNTS, "site": "a"})
    found = convert.fill_absent(rows[rows.n > 0], "n", time="time", group="site")
    assert found.to_dict("list") == rows.to_dict("list")


@pytest.mark.parametrize(("stamp", "first"), [("start", 0), ("end", 1)])
def test_absent_rows_fill_a_window(stamp, first):
    rows = pd.DataFrame({"t": [2, 3, 5], "n": [7, 8, 9], "host": list("aab")})
    found = convert.fill_absent(rows, "n", time="t", group="host", window=(0, 6), stamp=stamp)
    assert found.t.tolist() == list(range(first, first + 6)) * 2
    assert found[found.n > 0].reset_index(drop=True).equals(rows)


def test_bins_in_a_long_gap_were_not_observed():
    found = convert.counts_from_events([0.5, 1.2, 1.5, 4.5, 5.1, 5.5], 1, max_gap=2)
    np.testing.assert_array_equal(found["count"], [1, *[np.nan] * 4, 2])


def test_two_counters_in_one_column_are_refused():
    totals = np.ravel([COUNTS.cumsum(), 9000 + COUNTS.cumsum()], order="F")
    with pytest.raises(ValueError, match=r"falls in 199 of 400 rows.*set group"):
        convert.counts_from_counter(totals, 0)


def test_the_step_of_absent_rows():
    assert len(convert.fill_absent([[0, 1], [2, 1], [5, 1]], 1, time=0)) == 6
    assert len(convert.fill_absent([[0, 1], [61, 1], [120, 1], [299, 1]], 1, time=0)) == 6
    assert len(convert.fill_absent([[0, 1], [4, 1]], 1, time=0, width=1)) == 5
    with pytest.raises(ValueError, match="no even grid"):
        convert.fill_absent(np.c_[np.random.default_rng(0).random(30), np.ones(30)], 1, time=0)


def test_spells_are_counted_and_give_back_their_rates():
    rng = np.random.default_rng(0)
    starts = T("2023-05-08") + pd.to_timedelta(rng.exponential(120, 1500).cumsum().round(), "s")
    spells = pd.DataFrame(
        {"in": starts, "out": starts + pd.to_timedelta(rng.exponential(600, 1500), "s")}
    )
    spells["out"] = spells.out.mask(spells.out > starts[-1])
    sizes = convert.population_from_spells(spells, "in", "out")
    present = [((spells["in"] <= t) & ~(spells.out <= t)).sum() for t in sizes.time[::20]]
    assert sizes.population[::20].tolist() == present
    model = MMISEstimator(1, time="time", count="population", time_unit="min").fit(sizes)
    assert model.rates_[0] == pytest.approx(0.5, rel=4 / np.sqrt(1500))
    assert model.departure_rate_ == pytest.approx(0.1, rel=4 / np.sqrt(1500))


def test_spells_of_whole_days_are_counted_daily():
    days = T("2023-05-08") + pd.to_timedelta(np.repeat(np.arange(30), 9), "D")
    spells = pd.DataFrame({"a": days, "b": days + pd.Timedelta(2, "D"), "ward": list("xyz") * 90})
    sizes = convert.population_from_spells(spells, "a", "b", group="ward")
    assert sizes.population.tolist() == [3, *[6] * 29] * 3
    with pytest.raises(ValueError, match="before its start in row 0"):
        convert.population_from_spells(spells, "b", "a")
