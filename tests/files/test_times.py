"""Finding the time column, and reading it."""

import io

import pandas as pd
import pytest

from modulant.data.files import ReadOptions, find_column, load_table, read_table

STAMPS = pd.Series(pd.to_datetime(["2021-03-24 13:55:36", "2021-03-25 01:02:03"]))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("id,seen\n1,2021-03-04\n2,2021-03-05\n", "seen"),
        ("updated,Event Time\n2021-03-04 10:00,2021-03-04 09:00\n", "Event Time"),
        ("response_time,t (ms),year\n5,1,2004\n", "t (ms)"),
        ("year,count\n1900,3\n1901,4\n", "year"),
        ("response_time,created_at\n5,1616594136\n", "created_at"),
        ("a,b\n5,0.1\n2,0.4\n7,0.9\n", "b"),
        (",x\n0,0.1\n1,0.4\n2,0.9\n", "x"),
        ("gap\n3\n1\n2\n", "gap"),
        ("count\n3\n1\n2\n", None),
        ("x,y\n3,1\n1,5\n2,2\n", None),
        ("start,end\n2021-03-04,2021-03-05\n", None),
        ("date,time\n2021-03-04,0930\n", None),
        ("year,month,n\n2020,1,5\n2020,2,6\n", None),
        ("seen,time\n2021-03-04 10:00,0.25\n", None),
    ],
)
def test_time_column_is_found_if_one_is_plausible(read, text, name):
    assert read(text).attrs["time"] == name


def test_doubt_names_the_candidates():
    table = load_table(io.StringIO("n,start,end\n1,2021-03-04,2021-03-05\n"), ReadOptions())
    with pytest.raises(ValueError, match=r"several .*\('start', 'end'\).*time='start'"):
        table.require_time()


def test_unit_in_the_name():
    table = load_table(io.StringIO("time_us\n1616594136\n1616594137\n"), ReadOptions())
    assert (table.stated_time_unit, table.frame.time_us[0]) == ("us", 1616594136)


def test_find_column():
    names = ["Event Time", "size", "SIZE", "0"]
    assert find_column(names, " event_time ") == "Event Time"
    assert [find_column(names, wanted) for wanted in ("SIZE", 1, "1", "0", -1)] == [
        *("SIZE", "size", "size", "0", "0")
    ]
    for wanted, message in [
        ("Size", "may be 'size' or 'SIZE'"),
        ("event tme", "did you mean 'Event Time'"),
        (4, "out of range"),
    ]:
        with pytest.raises(ValueError, match=f"time column .*{message}"):
            find_column(names, wanted, "time")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Date,Time\n24/03/2021,13:55:36\n25/03/2021,1:02:03\n", {}),
        ("Date,Time\n3/24/21,1:55:36 PM\n3/25/21,1:02:03 AM\n", {"time": "date"}),
        ("date,time\n20210324,13:55:36\n20210325,01:02:03\n", {}),
        ("2021-03-24,13:55:36\n2021-03-25,01:02:03\n", {}),
        ("day,a,b\n2021-03-24,13:55:36,14:00\n2021-03-25,1:02:03,2:00\n", {"time": ("day", "A")}),
        ("Wed Mar 24 13:55:36 2021\nThu Mar 25 01:02:03 2021\n", {}),
        ("time\nMarch 24, 2021 13:55:36\nMarch 25, 2021 01:02:03\n", {}),
        ("time\n20210324135536\n20210325010203\n", {}),
        ("n,at\n1,083 2021 135536\n2,084 2021 010203\n", {"date_format": "%j %Y %H%M%S"}),
    ],
)
def test_dates(read, text, options):
    table = read(text, **options)
    assert table[table.attrs["time"]].tolist() == STAMPS.tolist()


def test_a_year_that_was_chosen_is_told(read):
    text = "Mar  4 10:00:00\nMar  4 10:00:05\n"
    table = read(text)
    assert f"taken to begin in {table.column_0[0].year}" in table.attrs["notes"][-1]
    assert read(text, year=2021).column_0[1] == pd.Timestamp("2021-03-04 10:00:05")
    assert read(text, date_format="%b %d %H:%M:%S").column_0.diff()[1].seconds == 5


def test_half_a_stamp_is_a_bad_row(read):
    with pytest.raises(ValueError, match=r"line 3 has '2021-03-25 \(no time\)'"):
        read("date,time\n2021-03-24,13:55\n2021-03-25,\n")


def test_a_duration_is_not_a_time_of_day(read):
    assert list(read("date,duration\n2021-03-24,00:05:00\n")) == ["date", "duration"]


def test_order_of_day_and_month(read):
    text = "time\n03/04/2021\n05/04/2021\n"
    with pytest.raises(ValueError, match=r"'03/04/2021' in line 2 may have.*dayfirst=True"):
        read(text)
    assert read(text, dayfirst=True).time[0].month == 4
    assert read("time,end\n03/04/2021,14/05/2021\n").time[0].month == 4


@pytest.mark.parametrize(("unit", "zeros"), [("s", 0), ("ms", 3), ("us", 6), ("ns", 9)])
def test_unix_stamps(read, unit, zeros):
    text = f"1616594136{'0' * zeros}\n1616634123{'0' * zeros}\n"
    table = read(text)
    assert table.column_0.tolist() == STAMPS.dt.tz_localize("UTC").tolist()
    assert f"Unix stamps in {unit}" in table.attrs["notes"][-1]
    assert read(text, unix=False).column_0[0] == 1616594136 * 10**zeros
    assert read(text, timezone="Asia/Tokyo").column_0[0].hour == 22


def test_unix_stamps_keep_every_digit(read):
    with pytest.warns(UserWarning, match="no value in line 3"):
        assert read("t,n\n1616594136123456789,1\n,2\n").t[0].value == 1616594136123456789
    assert read("t;n\n1616594136,123456;1\n").t[0].value == 1616594136123456000
    assert read("t\n5\n", unix="ms").t[0] == pd.Timestamp("1970-01-01 00:00:00.005Z")


@pytest.mark.parametrize("stray", [0, 1616594138000])
def test_stray_stamp_is_a_bad_row(read, stray):
    with pytest.raises(ValueError, match=f"line 4 has '{stray}'.*unix=False.*skip_bad_rows"):
        read(f"time\n1616594136\n1616594137\n{stray}\n")


def test_a_long_counter_is_no_unix_stamp(read):
    counter = list(range(0, 4 * 10**9, 10**8))
    assert read("\n".join(map(str, ["time", *counter]))).time.tolist() == counter


def test_times_without_dates(read):
    table = read("time\n0:00:01.5\n13:55:36\n1 days 02:00:00\n")
    assert table.time.dt.total_seconds().tolist() == [1.5, 50136, 93600]
    with pytest.warns(UserWarning, match="pass midnight, first in line 4"):
        table = read("time\n23:58:00\n23:59:00\n00:01:00\n00:02:00\n")
    assert table.time.diff().dt.total_seconds().tolist()[1:] == [60, 120, 60]


def test_daylight_saving(read):
    text = "time\n2021-10-31 02:40\n2021-10-31 02:10\n2021-10-31 03:10+01:00\n"
    gaps = read(text, timezone="Europe/Berlin").time.diff().dt.total_seconds()
    assert gaps.tolist()[1:] == [1800, 3600]


def test_every_public_data_set_loads_whole(real_data):
    times = {}
    for path in real_data.glob("*.csv"):
        table = read_table(path)
        plain = pd.read_csv(path)
        pd.testing.assert_frame_equal(table.select_dtypes("number"), plain.select_dtypes("number"))
        times[path.stem] = table.attrs["time"]
    assert times["usgs_all_week"] == times["phuket"] == times["calit2_counts"] == "time"
    assert times["parking_birmingham"] == "LastUpdated"
    assert times["camtrap_effort"] is times["redwood"] is None
