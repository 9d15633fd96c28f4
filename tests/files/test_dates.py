import datetime

import numpy as np
import pandas as pd
import pytest

from modulant.data.dates import parse_dates


def parse(*values, **options):
    return parse_dates(pd.Series(values), column="when", **options)


def written(*values, **options):
    return [date.isoformat() for date in parse(*values, **options)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2021-03-24", "2021-03-24T00:00:00"),
        ("2021-03", "2021-03-01T00:00:00"),
        (" 2021/3/4 5:06 ", "2021-03-04T05:06:00"),
        ("2021-03-24T13:55:36.123456789Z", "2021-03-24T13:55:36.123456789+00:00"),
        ("2021-03-24 13:55:36,25", "2021-03-24T13:55:36.250000"),
        ("2021-03-24 13:55:36+05:30", "2021-03-24T13:55:36+05:30"),
        ("2021-03-24 24:00", "2021-03-25T00:00:00"),
        ("1492-10-12", "1492-10-12T00:00:00"),
        ("20210324T135536Z", "2021-03-24T13:55:36+00:00"),
        ("3/24/2021 12:05 AM", "2021-03-24T00:05:00"),
        ("3/24/21, 12:05\u202fPM", "2021-03-24T12:05:00"),
        ("24/03/1999 13:55", "1999-03-24T13:55:00"),
        ("04.03.2021 13.55.36", "2021-03-04T13:55:36"),
        ("24-Mar-99", "1999-03-24T00:00:00"),
        ("4. März 2021", "2021-03-04T00:00:00"),
        ("March 4th, 2021 at 1 pm", "2021-03-04T13:00:00"),
        ("Thu Mar  4 13:55:36 2021", "2021-03-04T13:55:36"),
        ("Thu Mar  4 13:55:36 PST 2021", "2021-03-04T13:55:36-08:00"),
        ("Thu, 04 Mar 2021 13:55:36 GMT", "2021-03-04T13:55:36+00:00"),
        ("Thu Mar 04 2021 13:55:36 GMT+0100 (CET)", "2021-03-04T13:55:36+01:00"),
        ("[10/Oct/2000:13:55:36 -0700]", "2000-10-10T13:55:36-07:00"),
        (datetime.date(2021, 3, 4), "2021-03-04T00:00:00"),
    ],
)
def test_forms(text, expected):
    assert written(text) == [expected]


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %I:%M:%S %p", "%c"])
def test_inverts_strftime_over_several_blocks(form):
    seconds = np.random.default_rng(0).integers(-(10**9), 4 * 10**9, 35_000)
    dates = pd.Series(seconds.astype("M8[s]"))
    assert (parse_dates(dates.dt.strftime(form), column="when") == dates).all()


def test_missing_values_and_index_are_kept():
    values = pd.Series(["2021-03-04", None, " ", "NA"], index=list("abcd"))
    assert parse_dates(values, column="when").dropna().index.tolist() == ["a"]
    assert parse(None, None).isna().all()
    assert parse().empty


@pytest.mark.parametrize(
    "text",
    [
        "now",
        "12",
        "2021-02-29",
        "2021-03-04 25:00",
        "2021-03-04 13:00 AM",
        "13:55:36",
        "Mar  4 10:00:00",
        "x" * 500,
    ],
)
def test_bad_value_is_named(text):
    with pytest.raises(ValueError, match=f"'when' has '{text[:20]}.* in row 1, which"):
        parse("2021-03-04", text)


def test_any_row_settles_the_order_of_day_and_month():
    assert written("03/04/2021", "13/04/2021")[0] == "2021-04-03T00:00:00"
    assert written("03/04/2021", "03/13/2021")[0] == "2021-03-04T00:00:00"
    assert written("03/04/2021", dayfirst=True) == ["2021-04-03T00:00:00"]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["03/04/2021", "05/04/2021"], "'03/04/2021' in row 0.*dayfirst=True.*read_table"),
        (["13/04/2021", "04/13/2021"], "day first.*row 0.*month first.*row 1"),
        (["21-03-04", "21-03-05"], "year first or last.*date_format"),
        (["2021-03-04 10:00Z", "2021-03-04 11:00"], "without.*row 1.*timezone="),
    ],
)
def test_ambiguity_is_refused(values, message):
    with pytest.raises(ValueError, match=message):
        parse(*values)


def test_mixed_offsets_are_instants():
    values = "2021-03-28 01:30+01:00", "2021-03-28 03:30+02:00"
    assert written(*values) == ["2021-03-28T00:30:00+00:00", "2021-03-28T01:30:00+00:00"]
    assert written(*values, "2021-03-28 04:00", timezone="Europe/Berlin")[1:] == [
        "2021-03-28T03:30:00+02:00",
        "2021-03-28T04:00:00+02:00",
    ]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("spacing", ["20min", "1h"])
def test_row_order_decides_the_repeated_hour(step, spacing):
    true = pd.date_range("2021-10-31", periods=16, freq=spacing, tz="Europe/Berlin")[::step]
    assert list(parse(*true.strftime("%Y-%m-%d %H:%M"), timezone="Europe/Berlin")) == list(true)


@pytest.mark.parametrize(
    ("text", "zone", "message"),
    [
        ("2021-10-31 02:30", "Europe/Berlin", "came twice"),
        ("2021-03-28 02:30", "Europe/Berlin", "never was"),
        ("2021-03-28 02:30", "Europe/Nowhere", "no time zone"),
    ],
)
def test_impossible_local_times(text, zone, message):
    with pytest.raises(ValueError, match=message):
        parse(text, timezone=zone)
