from pathlib import Path

import pandas as pd
import pytest


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fix visits.csv", "invalid choice"),
        ("fit", "FILE"),
        ("fit visits.csv --states 4:1", "must rise"),
        ("fit visits.csv --states 1:100000000000", "within 1 to 128"),
        ("fit visits.csv --states two", "like 3, 1:4"),
        ("fit visits.csv --time-unit month", "not a length of time"),
        ("fit visits.csv --time-unit 5", "not a length of time"),
        ("fit visits.csv --max-gap 5", "--max-gap 5 has no unit"),
        ("fit visits.csv --jobs 0", "-1 for all cores"),
        ("fit visits.csv --departure-rate 1", "is for --model population, not events"),
        ("fit counts.csv --model population --period day", "is for --model events or counts"),
        ("fit counts.csv --model counts --bayes", "--bayes is for --model events"),
        ("fit visits.csv --bayes --period day", "--bayes takes no --period"),
        ("fit visits.csv --mark size:weibull", "none of normal"),
        ("fit visits.csv --where north", "site=north"),
        ("fit visits.csv --window 2021-04-01 2021-03-01", "must end after"),
        ("fit visits.csv --json --output -", "both want standard output"),
        ("fit visits.csv --output a.csv --save ./a.csv", "different files"),
        ("fit visits.csv --plot report.doc", "must end in .png"),
        ("forecast visits.csv", "--horizon"),
        ("forecast visits.csv --horizon 1h --quantiles 95", "between 0 and 1"),
        ("simulate", "--load FILE, or --rates"),
        ("simulate --rates 1,2", "--stays or --generator"),
        ("simulate --rates 1,2 --stays 1", "2 positive numbers"),
        ("simulate --rates 1 --model population", "needs --departure-rate"),
    ],
)
def test_misuse_is_one_line_and_status_2(command, message, run):
    result = run(command)
    assert message in result.error
    assert result.status == 2


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit absent.csv", "absent.csv"),
        ("fit examples", "examples"),
        ("fit visits.csv --time Sean", "did you mean 'Seen'"),
        ("fit visits.csv --model counts", "a fractional value (9.04) in count column 'size'"),
        ("fit examples/coal.csv --model counts --time date", "use --model events"),
        ("fit visits.csv --count door", "holds no numbers"),
        ("fit visits.csv --where door=west", "the values are '"),
        ("fit visits.csv --where size=big", "does not suit column 'size'"),
        ("fit visits.csv --window 1 2", "write a date like"),
        ("fit visits.csv --window 2021-03-02 2021-04-01", "line 2 has an event outside the window"),
        ("fit visits.csv --mark wind:gamma", "needs positive values\n"),
        ("fit examples/coal.csv --period day", "name their unit with --time-unit\n"),
        ("fit visits.csv --output visits.csv", "is the input"),
        ("fit visits.csv --save ./visits.csv", "is the input"),
        ("fit visits.csv --output absent/states.csv", "does not exist"),
        ("fit visits.csv --output states.doc", "no table format"),
        ("decode visits.csv --load counts.csv", "is not a model"),
        ("decode visits.csv --load absent.json", "'absent.json': no such file"),
        ("decode visits.csv --load counts.csv --output counts.csv", "is the input"),
        ("simulate --rates 1,2 --generator '1,1;1,1'", "must sum to zero"),
    ],
)
def test_bad_input_is_one_line_and_changes_no_file(command, message, run):
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    result = run(command)
    assert message in result.error
    assert result.status == 1
    assert {path: path.read_bytes() for path in Path().glob("*.*")} == before


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("time\n", "no rows"),
        ("time\n1\n", "the file has only one row; "),
        ("time\n1\n1\n1\n", "all times are equal"),
        ("time,a\n1,x\n,y\n3,z\n", "line 3 has no value in time column 'time'"),
        ("time\n1\ninf\n3\n", "line 3 has"),
    ],
)
def test_a_file_with_nothing_to_fit(text, message, run):
    Path("bad.csv").write_text(text)
    assert message in run("fit bad.csv").error


def test_bad_rows_are_named_by_line_and_keep_their_place_when_skipped(run):
    Path("bad.csv").write_text(
        "# door\n\nt,k,n\n1,a,4\n1,b,0\n2,a,-1\n3,a,oops\n4,a,2\n4,a,7\n5,a,6\n"
    )
    command = "fit bad.csv --count n --where k=a --states 1"
    assert "line 7 has 'oops'" in run(command).error
    assert run(command).error.endswith("skip 1 row with --skip-bad-rows\n")
    result = run(f"{command} --skip-bad-rows --json --output rows.csv")
    assert result.json["skipped_lines"] == [6, 7, 9]
    assert result.json["rates"] == [pytest.approx(4)]  # 4, 2 and 6, each in a bin of width 1
    assert "skipped 1 row: line 6 has a negative value (-1)" in result.err
    assert len(result.json["warnings"]) == result.err.count("\n") == 3
    assert pd.read_csv("rows.csv")["n"].fillna(-9).tolist() == [4, -9, -9, 2, 6]


def test_a_warning_names_a_line(run):
    Path("twice.csv").write_text("t,n\n1,4\n2,3\n2,3\n3,5\n")
    assert "such as line 4\n" in run("fit twice.csv --count n --states 1").err


def test_the_users_text_stays_text(run, visits):
    openpyxl = pytest.importorskip("openpyxl")
    labels = {"north": "=1+1", "south": "\x1b[31mset max_gap"}
    name = "\x1b[2Jdoor"
    visits.assign(door=visits["door"].map(labels)).rename(columns={"door": name}).to_csv(
        "odd.csv", index=False
    )
    result = run("fit odd.csv --states 1 --mark 2 --output rows.csv")
    assert "\x1b" not in result.out + result.err
    assert r"\x1b[31mset max_gap" in result.out
    assert "'=1+1" in set(pd.read_csv("rows.csv")[name])
    assert r"'\x1b[31mset max_gap'" in run("fit odd.csv --where 2=none").error
    run("decode odd.csv --states 1 --output rows.xlsx")
    cells = openpyxl.load_workbook("rows.xlsx").active["C"]
    assert {cell.data_type for cell in cells} == {"s"}
    found = run("fit odd.csv --states 1 --mark 2 --json").json
    assert set(found["marks"][0]["categories"]) == set(labels.values())
