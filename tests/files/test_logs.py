"""Logs, and where a text stops being one."""

import gzip
import io
import os
import subprocess

import pandas as pd
import pytest

from modulant import read_table
from modulant.data.files import inputs
from modulant.data.files.logs import events

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

T = pd.Timestamp


def written(folder, name, text, modified="2023-06-01"):
    path = folder / name
    path.write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
    os.utime(path, (T(modified).timestamp(),) * 2)
    return path


@pytest.mark.parametrize(
    ("line", "time", "level", "message"),
    [
        ("2023-05-18T13:55:36.25Z INFO up", "13:55:36.25Z", "INFO", "INFO up"),
        ("2023-05-18 13:55:36,116 - app - WARNING - a", "13:55:36.116", "WARNING", None),
        ("2023-05-18 13:55:36.116 CEST [7] LOG:  ready", "11:55:36.116Z", "LOG", "[7] LOG:  ready"),
        ("2023-05-18 13:55:36.1 | ERROR    | a:b:3 - x", "13:55:36.1", "ERROR", None),
        ("2023-05-18T13:55:36.000+0200\tinfo\tmain.go:3\tup", "11:55:36Z", "INFO", None),
        ("[2023-05-18 13:55:36 +0000] [9] [INFO] up", "13:55:36Z", "INFO", "[9] [INFO] up"),
        ("[2023-05-18 13:55:36] local.ERROR: down", "13:55:36", "ERROR", "local.ERROR: down"),
        ("[2023-05-18 13:55:36 WARN] slow", "13:55:36", "WARN", "[WARN] slow"),
        ("INFO 2023-05-18 13:55:36,116 views up", "13:55:36.116", "INFO", "INFO views up"),
        ("E, [2023-05-18T13:55:36.5 #41] ERROR -- : x", "13:55:36.5", "ERROR", None),
        ('time="2023-05-18T13:55:36Z" level=warn msg=x', "13:55:36Z", "WARN", "level=warn msg=x"),
        ("web_1  | 2023-05-18T13:55:36Z up", "13:55:36Z", None, "web_1  | up"),
        ("app.log:2023-05-18 13:55:36 up", "13:55:36", None, "app.log:up"),
        ("<34>1 2023-05-18T13:55:36.003Z host su - x", "13:55:36.003Z", None, None),
        ("2023/05/18 13:55:36 listening", "13:55:36", None, "listening"),
        ("2023/05/18 13:55:36 [error] 7#7: no file", "13:55:36", "ERROR", None),
        ("2023-05-18 13:55:36.1 +0200 CEST m=+0.1 up", "11:55:36.1Z", None, "m=+0.1 up"),
        ("E0518 13:55:36.123456   17 a.go:9] down", "13:55:36.123456", "ERROR", "17 a.go:9] down"),
        ("W20230518 13:55:36.123456 17 a.cc:9] slow", "13:55:36.123456", "WARNING", None),
        ("May 18 13:55:36 host cron[4]: ran", "13:55:36", None, "host cron[4]: ran"),
        ("May 18 13:55:36.123456 host kernel: x", "13:55:36.123456", None, "host kernel: x"),
        ("2023-05-18T13:55:36+0200 host cron[4]: ran", "11:55:36Z", None, "host cron[4]: ran"),
        ("Thu 2023-05-18 13:55:36 UTC host cron[4]: ran", "13:55:36Z", None, "host cron[4]: ran"),
        ("1684418136.123456 host cron[4]: ran", "13:55:36.123456Z", None, "host cron[4]: ran"),
        ("[1684418136123] saved", "13:55:36.123Z", None, "saved"),
        ("type=CWD msg=audit(1684418136.243:24): cwd=/", "13:55:36.243Z", None, None),
        ("[Thu May 18 13:55:36.5 2023] [core:error] x", "13:55:36.5", "ERROR", "[core:error] x"),
        ('::1 - - [18/May/2023:13:55:36 -0700] "GET /"', "20:55:36Z", None, '::1 - - "GET /"'),
        ("18-May-2023 13:55:36.123 SEVERE [main] x", "13:55:36.123", "SEVERE", None),
        ("May 18, 2023 1:55:36 PM org.app.Main run", "13:55:36", None, "org.app.Main run"),
        ("May 18, 2023 1:55:36\u202fPM org.app.Main run", "13:55:36", None, "org.app.Main run"),
        ("2023-05-18 | 13:55:36 | INFO | a", "13:55:36", "INFO", "INFO | a"),
        ("[2023-05-18][13:55:36][app][INFO] a", "13:55:36", "INFO", "[app][INFO] a"),
        ("date=2023-05-18 time=13:55:36 a=1", "13:55:36", None, "a=1"),
        ("13:55:36 2023-05-18 INFO a", "13:55:36", "INFO", "INFO a"),
        ("2023-05-18 13:55:36 BST [7] LOG: a", "12:55:36Z", "LOG", None),
        ("[1:2:0518/135536.123:INFO:a.cc(3)] a", "13:55:36.123", "INFO", None),
        ("7:M 18 May 2023 13:55:36.123 * Ready", "13:55:36.123", None, "7:M * Ready"),
        ("mai 18 13:55:36 hôte cron[4]: fini", "13:55:36", None, "hôte cron[4]: fini"),
        ("1684418136123 Hello, world", "13:55:36.123Z", None, "Hello, world"),
        ("18.05.2023 13:55:36 Fehler im Netz", "13:55:36", None, "Fehler im Netz"),
        ("5/18/2023 1:55:36 PM job ended", "13:55:36", None, "job ended"),
        ("05-18 13:55:36.811  170  239 D Wifi: on", "13:55:36.811", "DEBUG", None),
        ("[05.18 13:55:36] a.exe - open", "13:55:36", None, "a.exe - open"),
        ("230518 135536 148 INFO node: up", "13:55:36", "INFO", "148 INFO node: up"),
        ("20230518T135536Z job ended", "13:55:36Z", None, "job ended"),
        ("20230518135536 job ended", "13:55:36", None, "job ended"),
        ("20230518-13:55:36:7|Step|3|on", "13:55:36.007", None, "Step|3|on"),
        ("a1b2c3d Thu May 18 13:55:36 2023 +0200 Fix", "11:55:36Z", None, "a1b2c3d Fix"),
        ("a1b2c3d 2023-05-18 13:55:36 +0200 Fix", "11:55:36Z", None, "a1b2c3d Fix"),
        ("a1b2c3d Thu, 18 May 2023 13:55:36 +0200 Fix", "11:55:36Z", None, "a1b2c3d Fix"),
        ("a1b2c3d 2023-05-18 Fix", "00:00", None, "a1b2c3d Fix"),
        ("\x1b[2m2023-05-18T13:55:36Z\x1b[0m \x1b[32mINFO\x1b[0m x", "13:55:36Z", "INFO", "INFO x"),
    ],
)
def test_forms(read, line, time, level, message):
    table = read(f"{line}\n{line} and,\tthen, more\n{line} too\n", year=2023)
    assert list(table) == ["time", *["level"] * bool(level), "message"]
    assert table.time.tolist() == [T(f"2023-05-18 {time}")] * 3
    assert level is None or table.level.tolist() == [level] * 3
    assert message is None or table.message[0] == message


TRACE = """\
-- Logs begin at Thu 2023-05-18 09:00:00 UTC, end at Thu 2023-05-18 11:00:00 UTC. --
2023-05-18 10:00:00,001 ERROR failed
Traceback (most recent call last):
  File "a.py", line 3, in <module>

    2020-01-01 00:00:00 was the deadline
ValueError: 1684418136
2023-05-18 10:00:01,002 INFO on, again
"""


def test_a_line_without_a_stamp_continues_the_event(read):
    table = read(TRACE)
    assert table.message[0].splitlines() == ["ERROR failed", *TRACE.splitlines()[2:7]]
    assert table.attrs["notes"] == [
        "read a log with ISO stamps, like '2023-05-18 10:00:00,001'; 4 lines continued another",
        "passed over 1 line before the first stamp",
    ]
    assert len(read(TRACE, skip_bad_rows=True)) == 2


def test_a_stamp_further_in_is_told(read):
    with pytest.warns(UserWarning, match="such as line 9, have a time in another place"):
        assert len(read(TRACE + "Caused by: no reply since 2023-05-18 09:59:00\n")) == 2


def test_match_sees_the_whole_event_and_keeps_the_span(read):
    table = read(TRACE, match="^ValueError")
    assert table.level.tolist() == ["ERROR"]
    assert table.attrs["window"] == (T("2023-05-18 10:00:00.001"), T("2023-05-18 10:00:01.002"))
    assert read("t,what\n1,ok\n2,timed out\n", match="out$").t.tolist() == [2]
    with pytest.raises(ValueError, match="none of the 2 rows has text that matches 'panic'"):
        read(TRACE, match="panic")
    with pytest.raises(ValueError, match=r"'\(' is not a regular expression"):
        read(TRACE, match="(")


def test_only_the_columns_in_use_are_kept(read):
    assert list(read(TRACE, columns=[])) == ["time"]
    assert list(read(TRACE, columns="Level", match="again")) == ["time", "level"]
    assert list(read("a,time,b\nx,1,y\n", columns=["b"])) == ["time", "b"]
    with pytest.raises(ValueError, match="did you mean 'message'"):
        read(TRACE, columns=["mesage"])


def test_programs_that_share_a_file_keep_their_own_forms(read):
    table = read(
        "[2023-12-31 23:59:58] [INFO] up\n"
        "[2023-12-31 23:59:59] [INFO] up on port 80\n"
        "Jan  1 00:00:01 host cron: ran\n"
        '::1 - - [01/Jan/2024 00:00:02] "GET /" 200\n'
    )
    assert table.time.diff().dt.total_seconds().tolist()[1:] == [1, 2, 1]


def test_half_of_an_unknown_stamp_is_not_taken(read):
    for text in ("2023-05-18 ~ 13:55:3{} a", "13:55:3{} 18 May 2023 a"):
        with pytest.raises(ValueError, match="no stamp was found"):
            read("\n".join(map(text.format, range(5))), log=True)


def test_prefixes_of_any_length(read):
    assert (
        len(read("CRITICAL 2023-05-18 09:00:01 a\n" * 3 + "    INFO 2023-05-18 09:00:02 c\n")) == 4
    )
    names = ["Ann"] * 30 + ["A B C de la D"]
    assert len(read("".join(f"a1b2c3d {n} 2023-05-18T09:00:01Z Fix it\n" for n in names))) == 31


def test_rare_levels_are_there_on_request(read):
    text = "May 18 10:00:00 h a: up\n" * 4 + "May 18 10:00:01 h a: ERROR: down\n"
    assert "level" not in read(text)
    assert read(text, columns=["level"]).level.count() == 1


def test_files_without_years_take_the_shortest_time_together(tmp_path):
    months = [["Jan", "Feb", "Apr"], ["May", "Jun", "Aug"], ["Feb", "Jun", "Oct"]]
    texts = ["".join(f"{month} 10 10:00:00 h x\n" for month in own) for own in months]
    paths = [written(tmp_path, str(k), text) for k, text in enumerate(texts)]
    for order in (paths, paths[::-1], paths[1::-1]):
        assert set(read_table(order, year=2021).time.dt.year) == {2021}


def test_months_in_other_languages(read):
    table = read("Feb 28 10:00:00 h a\nMär  1 10:00:00 h b\nfévr. 27 10:00:00 h c\n", year=2023)
    assert table.time.dt.day_of_year.tolist() == [59, 60, 58]


def test_words_after_a_stamp_are_no_zone(read):
    table = read("".join(f"2023-05-18 10:00:0{k} {w}\n" for k, w in enumerate(WORDS)))
    assert table.message.tolist() == WORDS
    assert table.time.dt.tz is None


WORDS = ["all is well", "EST is a zone", "-10 degrees", "PMTU is low", "up", "down"]


def test_serial_numbers_are_not_the_stamps(read):
    numbers = [1700000001, 1200000002, 1900000003, 1100000004, 1800000005, 1300000006]
    table = read("".join(f"{n} 2023-05-18 10:00:0{n % 10} INFO x\n" for n in numbers))
    assert table.time.dt.second.tolist() == [1, 2, 3, 4, 5, 6]


def test_stamps_without_dates_are_durations(read):
    kernel = read("[    0.000000] Linux version 6\n[   12.500000] usb 1-1: new\n[90000.000001] x\n")
    assert kernel.time.dt.total_seconds().tolist() == [0, 12.5, 90000.000001]
    with pytest.warns(UserWarning, match="pass midnight, first in line 2"):
        table = read("23:59:59.500 [main] INFO a\n00:00:00.250 [main] INFO b c\n")
    assert table.time.diff()[1].total_seconds() == 0.75


def test_an_impossible_stamp_is_a_bad_row(read):
    text = TRACE + "2023-13-18 10:00:02,000 INFO odd\n"
    with pytest.raises(
        ValueError, match=r"line 9 has a stamp that is not on the calendar.*2023-13"
    ):
        read(text)
    with pytest.warns(UserWarning, match="skipped 1 row"):
        assert read(text, skip_bad_rows=True).attrs["skipped"] == [9]


def test_an_unusual_form_can_be_stated(read):
    text = "at 13h55m36 on 18/05/2023: up\nat 13h55m40 on 18/05/2023: down again\n"
    with pytest.raises(ValueError, match=r"no stamp was found.*date_format"):
        read(text, log=True)
    table = read(text, date_format="%Hh%Mm%S on %d/%m/%Y")
    assert table.time[1] == T("2023-05-18 13:55:40")


def test_the_order_of_a_log_s_numbers_is_not_guessed(read):
    with pytest.raises(ValueError, match=r"the log is ambiguous.*line 1.*dayfirst"):
        read("03/04/2023 10:00:00 up\n03/04/2023 10:00:01 up again\n")
    with pytest.raises(ValueError, match="year first or last"):
        read("23/05/08 10:00:00 up\n23/05/08 10:00:01 up again\n")
    with pytest.warns(UserWarning, match="year first, as in 2023.*yearfirst=False"):
        assert read("23/05/08 10:00:00 INFO up\n").time[0] == T("2023-05-08 10:00")


def test_damage_and_foreign_bytes_lose_no_event(read):
    data = (
        b"2023-05-18 10:00:00 INFO caf\xc3\xa9\n\0\0\0\0"
        b"2023-05-18 10:00:01 INFO caf\xe9\n"
        b'2023-05-18 10:00:02 INFO "10%\r50%\r100%\n'
        b"2023-05-18 10:00:03 INFO " + b"x" * (3 << 20) + b"\n2023-05-1"
    )
    with pytest.warns(UserWarning, match="not UTF-8, as in line 2"):
        table = read(data)
    assert table.time.dt.second.tolist() == [0, 1, 2, 3]
    assert table.message[:2].tolist() == ["INFO café"] * 2


def test_an_endless_event_is_refused(read, monkeypatch):
    monkeypatch.setattr(inputs, "_BLOCK", 64)
    monkeypatch.setattr(events, "MAX_EVENT_BYTES", 1000)
    with pytest.raises(ValueError, match="event in line 8 is longer than the limit of 1,000"):
        read(TRACE + "  more\n" * 500)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("2023-05-18T10:00:00 north 3.5\n2023-05-18T10:00:01 south 4\n", 3),
        ("2023-05-18 10:00:00 north 3.5\n2023-05-18 10:00:01 south 4\n", 3),
        ("2023-05-18 10:00:00,ERROR,x y\n2023-05-18 10:00:01,INFO,z\n", 3),
        ("2023-05-18 10:00:00,116,north\n2023-05-18 10:00:01,204,south\n", 3),
        ("time level n\n2023-05-18T10:00:00 INFO 1\n2023-05-18T10:00:01 WARN 2\n", 3),
        ("time;note\n1;seen 2023-05-18 10:00:00 at sea\n2;seen 2023-05-18 10:00:01\n", 2),
        ("Start: 2023-05-18 10:00:00\nEnd: 2023-05-18 11:00:00\nt,n\n1,2\n3,4\n", 2),
        ("admitted sex age\n2023-05-18T10:00:00 F 34\n2023-05-18T10:00:01 F 2\n", 3),
        ("# seen kind n\n2023-05-18T10:00:00 ERROR 34\n2023-05-18T10:00:01 INFO 2\n", 3),
        ('2023-05-18T10:00:00,ERROR,"a\nb",4\n2023-05-18T10:00:01,INFO,"c",5\n', 4),
        ("1684418136 north\n1684418137 south\n", 2),
    ],
)
def test_a_table_with_stamps_stays_a_table(read, text, columns):
    table = read(text)
    assert table.shape == (2, columns)
    assert "message" not in table


def test_a_long_row_of_a_table_can_still_be_skipped(read):
    text = "2023-05-18 10:00:00,north\n" * 5 + "2023-05-18 10:00:01,south,east\n"
    assert len(read(text)) == 6
    with pytest.warns(UserWarning, match="skipped 1 row"):
        assert read(text, skip_bad_rows=True).column_1.tolist() == ["north"] * 5
    assert read("a1b2c3d north 0.5\n" * 3).shape == (3, 3)


def test_rows_that_turn_ragged_far_down_are_a_log(read):
    text = "2023-05-18T10:00:00 job done\n" * 1500 + "2023-05-18T10:00:01 job lost its link\n"
    for options in ({}, {"skip_bad_rows": True}):
        assert read(text, **options).message.iloc[-1] == "job lost its link"


def test_the_times_alone_of_a_long_access_log_are_the_table_s(read):
    line = '10.0.0.{0} - - [18/May/2023:13:55:{0:02} -0700] "GET /a HTTP/1.0" 200 26\n'
    text = "".join(map(line.format, range(60))) * 80
    for options in ({}, {"time": "column_3"}):
        alone = read(text, columns=[], **options)
        assert "read a log" in alone.attrs["notes"][0]
        pd.testing.assert_frame_equal(alone, read(text)[["column_3"]])
    assert read(text, columns=[], time="column_6").column_6[0] == 26


def test_either_reading_can_be_asked_for(read):
    text = "2023-05-18T10:00:00 INFO up\n2023-05-18T10:00:01 WARN down\n"
    assert list(read(text)) == ["time", "level", "message"]
    for options in ({"log": False}, {"separator": "space"}, {"time": "column_0"}, {"time": 0}):
        assert read(text, **options).column_2.tolist() == ["up", "down"]
    ragged = "time,text\n" + "2023-05-18 10:00:00,ok\n2023-05-18 10:00:01,lost, again\n" * 5
    with pytest.raises(ValueError, match=r"line 3 has 3 fields.*log=True") as error:
        read(ragged)
    assert "skip" not in str(error.value)
    assert read(ragged, log=True).message[1] == "lost, again"


def test_git_log(tmp_path):
    dates = ["2023-08-04T05:29:45+01:00", "2023-08-18T22:32:50-07:00", "2023-09-01T00:00:01+00:00"]

    def git(*arguments, date=""):
        names = {f"GIT_{who}_{what}": "a" for who in ("AUTHOR", "COMMITTER") for what in NAMES}
        environment = (
            os.environ | names | {"GIT_AUTHOR_DATE": date, "GIT_CONFIG_GLOBAL": os.devnull}
        )
        run = subprocess.run(
            ["git", *arguments], cwd=tmp_path, env=environment, capture_output=True
        )
        return io.BytesIO(run.stdout)

    git("init")
    for k, date in enumerate(dates):
        text = f"Step {k}{' of three' * k}\n\nDate: Mon Jan 1 00:00:00 2001 +0000\n2001-01-01 00:00"
        git("commit", "--allow-empty", "-m", text, date=date)
    formats = ["%ad", "%ai", "%aI", "%at", "%aD", "%h %ad %s", "%H %at %s", "%h %an %aI %s"]
    for flag in [
        "--stat",
        "--graph",
        "--format=fuller",
        "--date=iso",
        *(f"--format={f}" for f in formats),
    ]:
        table = read_table(git("log", flag))
        assert table[table.attrs["time"]].tolist() == list(map(T, dates[::-1])), flag
    last = git("rev-parse", "HEAD").read().decode().strip()
    assert read_table(git("log"), match=last).time.tolist() == [T(dates[-1])]
    with pytest.raises(ValueError, match="--oneline, which has no dates"):
        read_table(io.StringIO("a1b2c3d Step 1\n0f1e2d3 Step 2 of it\n9c8b7a6 Done\n"))


NAMES = ("NAME", "EMAIL")


def test_rotated_logs_are_one(tmp_path):
    paths = [
        written(tmp_path, "syslog", "Jan  2 00:00:00 h d\n  more\n", "2024-01-02"),
        written(tmp_path, "syslog.1", "Dec 31 23:59:59 h b\nJan  1 00:00:01 h c\n", "2024-01-01"),
        written(tmp_path, "syslog.2.gz", "Dec 20 10:00:00 h a", "2024-01-01"),
        written(tmp_path, "syslog.3", ""),
    ]
    for source in (paths, paths[::-1], tmp_path / "syslog*", [*paths, paths[0]]):
        table = read_table(source)
        assert table.message.tolist() == ["h a", "h b", "h c", "h d\n  more"]
        assert table.time.dt.year.tolist() == [2023, 2023, 2024, 2024]
    assert read_table(paths, match="[ad]").message.str[2].tolist() == ["a", "d"]


def test_a_fault_among_several_files_names_its_own(tmp_path):
    good = written(tmp_path, "a.log", TRACE)
    bad = written(tmp_path, "b.log", "2023-05-18 10:00:00 INFO x\n2023-05-48 10:00:00 INFO y\n")
    with pytest.raises(ValueError, match=r"line 2 of '.*b\.log' has a stamp .*2023-05-48"):
        read_table([good, bad])
    with pytest.raises(ValueError, match=r"c\.csv' is a table or has no stamps"):
        read_table([good, written(tmp_path, "c.csv", "t\n1\n2\n")])


def test_several_tables_are_one(tmp_path):
    first = written(tmp_path, "a.csv", "time;n\n01/02/2023;1,5\n")
    second = written(tmp_path, "b.csv.gz", "n;time\n1 000;13/02/2023\n2;14/02/2023\n")
    table = read_table([first, second])
    assert table.time.dt.day.tolist() == [1, 13, 14]
    assert table.n.tolist() == [1.5, 1000, 2]
    with pytest.raises(ValueError, match=r"line 3 of '.*c\.csv' has 'soon'"):
        read_table([second, written(tmp_path, "c.csv", "time;n\n15/02/2023;1\nsoon;2\n")])
    with pytest.raises(ValueError, match=r"d\.csv', the columns are not those of"):
        read_table([first, written(tmp_path, "d.csv", "time;m\n15/02/2023;1\n")])


@pytest.mark.parametrize(
    ("days", "modified", "first_year"),
    [
        (["May  8", "May  9"], "2023-06-01", 2023),
        (["Dec 30", "Dec 31"], "2023-06-01", 2022),
        (["Feb 28", "Feb 29", "Mar  1"], "2023-06-01", 2020),
        (["Feb 28", "Mar  1"], "2024-06-01", 2023),
    ],
)
def test_the_year_is_the_latest_that_fits(tmp_path, days, modified, first_year):
    path = written(tmp_path, "log", "".join(f"{day} 10:00:00 h x\n" for day in days), modified)
    times = read_table(path).time
    assert times[0].year == first_year
    assert (times.diff().dropna() == pd.Timedelta(1, "D")).all()
