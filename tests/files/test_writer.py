import csv
import io
import json
import os

import numpy as np
import pandas as pd
import pytest

from modulant.data.files import atomic_output, printable, read_table, write_table

FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1", "-1+1"]


@pytest.fixture(params=["csv", "tsv", "jsonl", "csv.gz", "xlsx", "parquet"])
def target(request, tmp_path):
    if library := {"xlsx": "openpyxl", "parquet": "pyarrow"}.get(request.param):
        pytest.importorskip(library)
    return tmp_path / f"out.{request.param}"


@pytest.mark.parametrize(
    "times",
    [
        pd.to_datetime([1616594136123456789, 1616594137000000000], utc=True),
        pd.to_datetime(["2021-03-24 13:55:36", "2021-03-25 00:00:00"]),
        pd.to_timedelta([1.5, 90000], unit="s"),
        [0.125, 1e-20],
    ],
)
def test_round_trip(target, times):
    frame = pd.DataFrame(
        {"time": times, "id": [2**60 + 1, -3], "p": [np.nan, 0.25], "note": ['é,"x"\ny', "b"]}
    )
    write_table(frame, target)
    table = read_table(target)
    assert table.time.tolist() == frame.time.tolist()
    pd.testing.assert_frame_equal(table.iloc[:, 1:], frame.iloc[:, 1:])
    assert os.listdir(target.parent) == [target.name]


def test_csv_has_no_live_formulas(tmp_path, capsys):
    frame = pd.DataFrame({"=name": pd.Categorical([*FORMULAS, "-1.5", "a\r=1"]), "n": -1})
    write_table(frame, path := tmp_path / "out.csv")
    rows = list(csv.reader(io.StringIO(path.read_bytes().decode(), newline="")))
    defused = [f"'{text}" for text in ["=name", *FORMULAS]]
    assert [row[0] for row in rows] == [*defused, "-1.5", "a\r=1"]
    assert rows[1][1] == "-1"
    write_table(frame[:1], "-")
    assert capsys.readouterr().out == "'=name,n\n'=1+1,-1\n"


def test_workbook_has_no_live_formulas(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    write_table(pd.DataFrame({"=name": [*FORMULAS, "#N/A", "\x07"]}), path := tmp_path / "a.xlsx")
    cells = [cell for (cell,) in openpyxl.load_workbook(path).active]
    assert [cell.value for cell in cells] == ["=name", *FORMULAS, "#N/A", "\\x07"]
    assert {cell.data_type for cell in cells} == {"s"}
    with pytest.raises(ValueError, match="a sheet holds 1,048,575 rows"):
        write_table(pd.DataFrame({"n": np.arange(2**20)}), path)


def test_json_is_strict(tmp_path):
    write_table(pd.DataFrame({"x": [np.nan, np.inf, 0.1 + 0.2]}), path := tmp_path / "out.jsonl")
    values = [json.loads(line)["x"] for line in path.read_text().splitlines()]
    assert values == [None, "inf", 0.1 + 0.2]


def test_terminal_text():
    assert printable("é\x1b[2J\n\u202e") == "é\\x1b[2J\\n\\u202e"


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_never_over_the_input(tmp_path, link):
    source = alias = tmp_path / "in.csv"
    source.write_text("1\n")
    if link:
        link(source, alias := tmp_path / "alias.csv")
    with pytest.raises(ValueError, match="is the input"):
        write_table(pd.DataFrame({"a": [2]}), alias, inputs=[source])
    assert source.read_text() == "1\n"


def test_never_over_redirected_input(tmp_path, monkeypatch):
    (source := tmp_path / "in.csv").write_text("1\n")
    with source.open() as stream:
        monkeypatch.setattr("sys.stdin", stream)
        with pytest.raises(ValueError, match="is the input"):
            write_table(pd.DataFrame({"a": [2]}), source, inputs=["-"])


def test_interruption_leaves_the_old_file(tmp_path):
    def write(interrupt):
        with atomic_output(path) as file:
            file.write(b"new")
            if interrupt:
                raise KeyboardInterrupt

    (path := tmp_path / "out").write_text("old")
    path.chmod(0o600)
    mode = path.stat().st_mode
    with pytest.raises(KeyboardInterrupt):
        write(interrupt=True)
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["out"])
    write(interrupt=False)
    assert (path.read_text(), path.stat().st_mode) == ("new", mode)


@pytest.mark.parametrize(
    ("name", "message"), [("out.doc", "no table format"), ("missing/out.csv", "does not exist")]
)
def test_bad_target(tmp_path, name, message):
    with pytest.raises(ValueError, match=message):
        write_table(pd.DataFrame({"a": [2]}), tmp_path / name)
