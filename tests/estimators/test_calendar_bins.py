"""Counts by month, quarter, year and week."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from modulant import MMPPCountEstimator, StateCountSearch, read_table

pytestmark = pytest.mark.filterwarnings("error")

MONTHS = pd.period_range("2019-01", periods=60, freq="M")
QUARTERS = pd.period_range("2019Q1", periods=20, freq="Q")
WEEKS = pd.period_range("2020-11-30", periods=20, freq="W")


def table(periods, stamps=None):
    """Exactly 10 events a day."""
    days = ((periods + 1).start_time - periods.start_time).days
    return pd.DataFrame({"when": periods if stamps is None else stamps, "n": 10 * days})


def estimator(**options):
    return MMPPCountEstimator(1, time="when", count="n", time_unit="D", **options)


def assert_read_rightly(X, periods, **options):
    model = estimator(**options).fit(X)
    assert_allclose(model.rates_, 10, rtol=1e-9)
    edges = model.segments(X)[["start", "end"]].iloc[0].dt.tz_localize(None)
    assert list(edges) == [periods[0].start_time, (periods[-1] + 1).start_time]


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("frequency", ["M", "Q", "Q-MAR", "Y", "W", "D", "2M"])
def test_a_period_is_its_own_bin(frequency, stamp):
    periods = pd.period_range("2019-01-01", periods=9, freq=frequency)
    assert_read_rightly(table(periods), periods, stamp=stamp)


LABELS = [
    *[(MONTHS, MONTHS.strftime(form)) for form in ("%Y-%m", "%b %Y", "%m/%Y", "%YM%m", "%Y %B")],
    *[(QUARTERS, QUARTERS.strftime(form)) for form in ("%YQ%q", "%Y-Q%q", "Q%q %Y")],
    (WEEKS, WEEKS.start_time.strftime("%G-W%V")),
]


@pytest.mark.parametrize(("periods", "labels"), LABELS)
def test_written_periods(periods, labels):
    X = table(periods, labels)
    assert_read_rightly(X, periods)
    for name in ("when", "label"):
        found = read_table(io.StringIO(X.to_csv(index=False, header=[name, "n"])), time=name)
        assert list(found[name]) == list(periods.start_time)
    assert_read_rightly(read_table(io.StringIO(X.to_csv(index=False)))[::-1], periods)


def test_other_forms_of_periods():
    assert_read_rightly(table(MONTHS, MONTHS.astype(object)), MONTHS)
    assert_read_rightly(table(MONTHS, pd.Categorical(MONTHS)), MONTHS)
    text = table(MONTHS, MONTHS.strftime("%Y%m")).to_csv(index=False)
    assert_read_rightly(read_table(io.StringIO(text), date_format="%Y%m"), MONTHS)
    pytest.importorskip("pyarrow")
    saved = table(QUARTERS).set_index("when").to_parquet()
    assert_read_rightly(read_table(io.BytesIO(saved)), QUARTERS)


def test_a_label_beside_dates_stays_text():
    found = read_table(io.StringIO("seen,quarter\n2021-03-04,2021Q1\n2021-05-06,2021Q2\n"))
    assert found.attrs["time"] == "seen"
    assert list(found["quarter"]) == ["2021Q1", "2021Q2"]


@pytest.mark.parametrize("cell", ["03/2021", "2021-W53"])
def test_a_date_cut_short_is_no_period(cell):
    with pytest.raises(ValueError, match="line 3"):
        read_table(io.StringIO(f"date\n2021-03-04\n{cell}\n2021-03-06\n"))


def test_months_of_one_rate_have_one_state():
    search = StateCountSearch(estimator(), [1, 2]).fit(table(MONTHS))
    assert search.best_n_states_ == 1


def test_a_month_left_out_was_not_observed():
    X = table(MONTHS).drop(index=[3, 4, 20])
    model = estimator().fit(X)
    assert_allclose(model.rates_, 10, rtol=1e-9)
    assert len(model.segments(X)) == 3


def test_a_stream_knows_the_periods_of_a_file():
    X = read_table(io.StringIO(table(MONTHS[:9]).to_csv(index=False)))
    options = {"time": "when", "count": "n", "time_unit": "D"}
    model = MMPPCountEstimator.from_parameters(
        [9.5, 10.5], [[-0.01, 0.01], [0.01, -0.01]], **options
    )
    stream = model.stream()
    found = np.vstack([stream.update(X[k : k + 1]) for k in range(9)])
    assert_allclose(found, model.transform(table(MONTHS[:9])), rtol=1e-9)


@pytest.mark.parametrize("periods", [MONTHS, MONTHS[1:], QUARTERS])
def test_dates_on_the_edges_of_months(periods):
    firsts, lasts = periods.start_time, periods.end_time.normalize()
    assert_read_rightly(table(periods, firsts), periods, stamp="start")
    assert_allclose(estimator().fit(table(periods, lasts)).rates_, 10, rtol=1e-9)
    with pytest.warns(UserWarning, match="first of a month.*stamp='start'"):
        estimator().fit(table(periods, firsts))
    with pytest.warns(UserWarning, match="last of a month.*stamp='end'"):
        estimator(stamp="start").fit(table(periods, lasts))


def test_firsts_that_plainly_end_their_months_are_good_input():
    assert_read_rightly(table(MONTHS, (MONTHS + 1).start_time), MONTHS)


def test_years_as_numbers():
    X = pd.DataFrame({"year": range(1851, 1871), "n": 3})
    with pytest.warns(UserWarning, match="1851 is taken to end.*stamp='start'"):
        MMPPCountEstimator(1, time="year", count="n").fit(X)
    model = MMPPCountEstimator(1, time="year", count="n", stamp="start").fit(X)
    assert model.segments(X)["start"][0] == 1851
