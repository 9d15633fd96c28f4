"""Dates that are spread over columns, lack a part, or are a spreadsheet's."""

import io

import numpy as np
import pandas as pd
import pytest

from modulant import MMPPEstimator, StateCountSearch, read_table
from modulant.data.dates import parse_dates

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

T = pd.Timestamp
TIMES = pd.Series(
    T("2022-12-27") + pd.to_timedelta(np.random.default_rng(0).exponential(3600, 240).cumsum(), "s")
).dt.floor("s")


def saved(times, header, form):
    return "\n".join([header, *times.dt.strftime(form)]).lstrip("\n") + "\n"


def shuffled_a_little(times, seed):
    """A few rows are up to three places from their own."""
    order, rng = np.arange(len(times), dtype=float), np.random.default_rng(seed)
    order[rng.choice(np.arange(5, len(times) - 5, 12), 8, replace=False)] += rng.choice(
        [-3.5, 2.5], 8
    )
    return times.iloc[np.argsort(order)].reset_index(drop=True)


@pytest.mark.parametrize(
    ("header", "form", "name"),
    [
        ("Month,Day,Time,Message", "%b,%d,%H:%M:%S,ok", "Time"),
        ("Date,Day,Time", "%B,%d,%H:%M:%S", "Time"),
        ("month,date,time", "%m,%d,%I:%M:%S %p", "time"),
        ("", "%b,%d,%H:%M:%S,ok", "column_2"),
        ("Date,Time", "%m-%d,%H:%M:%S.000", "Time"),
        ("Tag;Monat;Jahr;Uhrzeit", "%d;%m;%Y;%H:%M:%S", "Uhrzeit"),
        ("YY MM DD hh mm ss", "%y %m %d %H %M %S", "time"),
        ("year,month,day,hour,minute,second,n", "%Y,%m,%d,%H,%M,%S.0,7", "time"),
        ("month,day,year,time,ampm", "%m,%d,%Y,%I:%M:%S,%p", "time"),
        ("date,time,half", "%Y-%m-%d,%I:%M:%S,%p", "time"),
        ("year,month,day,hours,minutes,seconds,ampm", "%Y,%m,%d,%I,%M,%S,%p", "time"),
        ("day,hour,min,sec", "%Y-%m-%d,%H,%M,%S", "time"),
        ("time", "%y/%m/%d %H:%M:%S", "time"),
        ("date,time", "%y-%m-%d,%H:%M:%S", "time"),
        ("time,n", "%Y%m%d-%H:%M:%S:0,1", "time"),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_parts_make_the_times(read, header, form, name, step):
    times = shuffled_a_little(TIMES, 0)[::step]
    table = read(saved(times, header, form), year=2022)
    assert table.attrs["time"] == name
    assert table[name].tolist() == times.tolist()


def test_parts_can_be_named_and_stay_as_columns(read):
    table = read(saved(TIMES, "a,b,c,d", "%Y,%m,%d,%H:%M:%S"), time=("a", "b", "c", "d"))
    assert table.d.tolist() == TIMES.tolist()
    assert table.a[0] == 2022
    months = read("year,month,n\n2020,1,5\n2020,2,6\n", time=("year", "month"))
    assert months.attrs["periods"] == {"time": "M"}
    with pytest.raises(ValueError, match="'a', 'b', 'c' do not make a time"):
        read("a,b,c\nx,y,1\n", time=("a", "b", "c"))


def test_parts_give_way_to_whole_times(read):
    text = saved(TIMES, "year,month,day,seen", "%Y,%m,%d,%Y-%m-%d %H:%M:%S")
    assert read(text).attrs["time"] == "seen"
    assert read("year,month,day,time\n2020,1,5,0.5\n2020,1,5,0.7\n").time.tolist() == [0.5, 0.7]


def test_a_bad_part_is_a_bad_row(read):
    text = "year,month,day\n" + "2021,2,3\n" * 5 + "2021,2,30\n"
    with pytest.raises(ValueError, match="line 7 has '2021-02-30'"):
        read(text, time=(0, 1, 2))
    with pytest.warns(UserWarning, match="line 7"):
        assert read(text).time.isna().tolist() == [False] * 5 + [True]


def test_no_part_is_dropped(read):
    assert read("year,month,day,hour\n2021,2,3,9.25\n2021,2,3,9.5\n").shape == (2, 4)
    table = read("year,month,day,time\n2021,2,3,0005\n2021,2,3,914\n")
    assert table.time.tolist() == [T("2021-02-03 00:05"), T("2021-02-03 09:14")]


def test_stamps_from_before_1980_are_told(read):
    with pytest.warns(UserWarning, match="Unix stamps.*1965-01-01.*unix='ms'"):
        read('{"time":{"0":-157766400000,"1":104505600000}}')


def test_rows_in_no_order_lie_within_a_year(read):
    for start in ("2022-03-01", "2022-11-15"):
        times = pd.Series(pd.date_range(start, periods=90, freq="25h")).sample(
            frac=1, random_state=0
        )
        assert read(saved(times, "time", "%b %d %H:%M:%S"), year=2022).time.tolist() == list(times)


def test_a_long_step_back_is_told(read):
    times = pd.concat([TIMES + pd.Timedelta(days=-90), TIMES + pd.Timedelta(days=200)])
    with pytest.warns(UserWarning, match="goes back by months in line 242"):
        assert read(saved(times, "time", "%b %d %H:%M:%S"), year=2022).time.tolist() == list(times)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("step", [1, -1])
def test_times_of_day_pass_midnight_despite_disorder(read, seed, step):
    times = shuffled_a_little(TIMES, seed)[::step]
    with pytest.warns(UserWarning, match="pass midnight.*12 days in a row"):
        table = read(saved(times, "time", "%H:%M:%S"))
    assert table.time.tolist() == (times - T("2022-12-27")).tolist()


def test_waiting_times_pass_no_midnight(read):
    waits = pd.to_timedelta(np.random.default_rng(0).integers(86_400, size=50), "s")
    assert read(saved(pd.Series(T(0) + waits), "wait", "%H:%M:%S")).wait.tolist() == list(waits)


def test_a_year_of_two_digits_is_not_guessed(read):
    day = "time\n23/05/08 00:55:29\n23/05/08 01:11:15\n"
    with pytest.raises(ValueError, match=r"year first or last.*yearfirst=True"):
        read(day)
    assert read(day, yearfirst=True).time[0] == T("2023-05-08 00:55:29")
    assert read(day, dayfirst=True).time[0] == T("2008-05-23 00:55:29")
    assert read("time\n99/05/08\n").time[0] == T("1999-05-08")
    assert read("time\n24.03.21\n").time[0] == T("2021-03-24")
    assert read("time\n24/03/21\n25/03/21\n").time[0] == T("2021-03-24")
    with pytest.raises(ValueError, match="year first or last"):
        read(saved(pd.Series(pd.date_range("2022", periods=24, freq="MS")), "time", "%y/%m/%d"))
    with pytest.warns(UserWarning, match="taken to come last"):
        assert parse_dates(pd.Series(["24/03/21"]), column="t")[0] == T("2021-03-24")


@pytest.mark.parametrize("decimals", [8, 10, 15])
def test_serial_days(read, decimals):
    days = (TIMES - T("1899-12-30")) / pd.Timedelta(1, "D")
    text = days.round(decimals).rename("time").to_csv(index=False)
    with pytest.warns(
        UserWarning, match="serial days, where 44922 is 2022-12-27.*serial_days=True"
    ):
        assert read(text).time.dtype == float
    assert read(text, serial_days=False).time.dtype == float
    assert read(text, serial_days=True).time.tolist() == TIMES.tolist()
    local = read(text, serial_days=True, timezone="Asia/Tokyo").time
    assert local.tolist() == TIMES.dt.tz_localize("Asia/Tokyo").tolist()


def test_seconds_are_no_serial_days(read):
    assert read("time_s\n45360.5\n45361.25\n").time_s.tolist() == [45360.5, 45361.25]
    with pytest.raises(ValueError, match=r"line 3 has '3.0'.*no serial day"):
        read("time\n45360.5\n3\n", serial_days=True)


def test_merged_cells_hold_for_each_of_their_rows(read):
    book = pytest.importorskip("openpyxl").Workbook()
    times, sheet = TIMES[:60], book.active
    for row in (["Door counter"], ["Date", "Time", "Site"]):
        sheet.append(row)
    for time in times:
        sheet.append([time.date(), time.time(), "north"])
    sheet.merge_cells("A1:C1")
    sheet.merge_cells("C3:C62")
    for rows in times.groupby(times.dt.date).indices.values():
        sheet.merge_cells(f"A{rows[0] + 3}:A{rows[-1] + 3}")
    book.save(file := io.BytesIO())
    assert read(file.getvalue()).to_dict("list") == {"Time": list(times), "Site": ["north"] * 60}

    days = times.dt.strftime("%Y-%m-%d")
    export = pd.DataFrame({"Date": days.mask(days.duplicated()), "Time": times.dt.time})
    assert read(export.to_csv(index=False)).Time.tolist() == times.tolist()


def test_a_parquet_folder(tmp_path):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"time": TIMES, "site": np.repeat(["north", "south"], 120)})
    frame.to_parquet(tmp_path / "events", partition_cols=["site"])
    (tmp_path / "events" / "_SUCCESS").touch()
    assert read_table(tmp_path / "events").to_dict("list") == frame.to_dict("list")

    (tmp_path / "parts").mkdir()
    for k, rows in ((2, frame[["time"]][:100]), (10, frame[100:])):
        rows.to_parquet(tmp_path / "parts" / f"part.{k}.parquet")
    table = read_table(tmp_path / "parts")
    assert table.time.tolist() == TIMES.tolist()
    assert table.site.count() == 140
    (tmp_path / "empty").mkdir()
    with pytest.raises(IsADirectoryError, match="not of Parquet files"):
        read_table(tmp_path / "empty")


def test_json_of_numbers(read):
    assert read("[1.5, 2.5, 4]").column_0.tolist() == [1.5, 2.5, 4]
    assert read('{"unit": "s", "times": [1, 2.5]}').times.tolist() == [1, 2.5]
    assert read('{"time": 3, "tags": [1, 2]}').time.tolist() == [3]


def test_a_lazy_frame_is_its_rows():
    lazy = pytest.importorskip("polars").LazyFrame({"time": TIMES.to_numpy().astype("M8[us]")})
    frame, model = TIMES.to_frame("time"), MMPPEstimator(1, time="time")
    search = StateCountSearch(model, [1, 2], cv=2).fit(lazy)
    assert search.score(lazy) == StateCountSearch(model, [1, 2], cv=2).fit(frame).score(frame)
    assert search.best_estimator_.stream().update(lazy).shape == (240, search.best_n_states_)
